"""Where the analysed genes lie, and the locus of a set of them.

Positions are a table with a row for each gene: `chromosome`, `start` and `band`, as far as known.
"""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from genefactor.errors import InputError, examples
from genefactor.gene_ids import GeneIndex, canonical, genes_of, spellings
from genefactor.gene_sets import GeneSets
from genefactor.inputs.genes.positions import COLUMNS, no_positions, read_positions
from genefactor.names import file_name, natural_order
from genefactor.stages.enrich.collection import GeneNames
from genefactor.stages.enrich.download import fetch_gene_info, find_organism

HUMAN_GENES = Path(__file__).with_name("human_genes.tsv.gz")
_HUMAN = "the human genome (Ensembl 109)"
_LEAST_PLACED = 1 / 3  # of the genes; fewer are ids that match by accident
# Mammals share most symbols, but not those of their MHC, zinc fingers and unnamed genes.
_ONLY_HUMAN = re.compile(r"HLA-|C(\d+|X)ORF\d|ENSG\d")
_NEVER_HUMAN = re.compile(
    r"ENS[A-Z]{3}G\d|.*\dRIK$|GM\d{3}|ZFP\d{3}$|(H2|RT1|BOLA|SLA|DLA)-|C\w+H\w+ORF\d|SI:"
)
_WINDOW, _FEWEST_ON_A_CHROMOSOME = 50, 20  # genes
_NO_DOSAGE = ("M", "MT", "MITO", "PT", "Y")  # organelles and sex are biology
_CHANCE = 0.01  # that a random set gets a locus
_TYPICAL = 0.1, 0.9  # the quantiles of its genes between which a locus lies


def find_positions(
    genes: pd.DataFrame,
    file: str | None = None,
    gene_map: str | None = None,
    organism: str | None = None,
    encoding: str | None = None,
) -> tuple[pd.DataFrame, str]:
    """The positions of `genes` (`gene`, and perhaps `symbol` and `COLUMNS`), and their source.

    The source is "" if there is none. The arguments are the options of those names.
    """
    genes = genes.reset_index(drop=True)
    names = _names(genes["gene"], genes.get("symbol"))
    species = find_organism(organism) if organism else None
    may_be_human = species is None or species.name == "human"
    human = _human_positions(names) if may_be_human else no_positions(len(genes))
    if file and file != "none":
        names = _with_symbols(names, genes, gene_map, encoding) if gene_map else names
        return _with_bands(_from_file(file, genes, names, encoding), human), file_name(file)
    if "chromosome" in genes and is_placed(genes):
        return _with_bands(genes[COLUMNS], human), "the matrix's annotations"
    if is_placed(human):
        return human, _HUMAN
    tables: list[str | Path] = [gene_map] if gene_map else []
    with suppress(InputError):  # the enrichment says so if it cannot be had
        tables += [fetch_gene_info(species)] if species and species.ncbi_group else []
    for table in tables:
        with suppress(InputError):  # a gene map need not have symbols, or positions
            names = _with_symbols(names, genes, table, encoding)
            if may_be_human and is_placed(found := _human_positions(names)):
                return found, _HUMAN
            return _from_file(table, genes, names, encoding), file_name(str(table))
    return human, ""


def is_placed(positions: pd.DataFrame) -> bool:
    """Whether enough genes have a chromosome for the positions to be used."""
    return bool((positions["chromosome"] != "").mean() >= _LEAST_PLACED)


def _names(ids: Iterable[str], symbols: Iterable[object] | None) -> list[list[str]]:
    named = (dict.fromkeys([gene.ids[0], gene.symbol]) for gene in genes_of(ids, symbols))
    return [[key for name in names if name for key in spellings(name)] for names in named]


def _with_symbols(
    names: list[list[str]], genes: pd.DataFrame, table: str | Path, encoding: str | None
) -> list[list[str]]:
    own = genes_of(genes["gene"], genes.get("symbol"))
    symbols = GeneNames(own, [gene.symbol for gene in own]).with_table(table, encoding).symbols
    return [keys + spellings(symbol) for keys, symbol in zip(names, symbols, strict=True)]


def _looked_up(names: list[list[str]], known: pd.DataFrame) -> pd.DataFrame:
    """The first row of `known` under the first of each gene's names that it has, in any case."""
    rows = {name.upper(): row for row, name in reversed(list(enumerate(known.index.tolist())))}
    found = [next((rows[k] for k in map(str.upper, keys) if k in rows), -1) for keys in names]
    table = known.reset_index(drop=True).reindex(found).reset_index(drop=True)
    return table[COLUMNS].fillna({"chromosome": "", "band": ""})


@cache
def _human_genes() -> pd.DataFrame:
    types = dict.fromkeys(["symbol", "chromosome", "band"], object)
    table = pd.read_csv(HUMAN_GENES, sep="\t", comment="#", dtype=types, keep_default_na=False)
    table = table.assign(start=table["kilobases"] * 1000.0)
    ids = [f"ENSG{number:011}" for number in table["ensembl"].tolist()]
    return pd.concat([table.set_axis(ids), table.set_index("symbol")])


def other_human_ids(names: list[str]) -> list[str]:
    """The Ensembl id of each human symbol, and the symbol of each such id, or ""."""
    known = _human_genes().index.tolist()
    other = dict(zip(map(str.upper, known), np.roll(known, len(known) // 2).tolist(), strict=True))
    return [other.get(canonical(name).upper(), "") for name in names]


def _human_positions(names: list[list[str]]) -> pd.DataFrame:
    """No position at all, unless the names are a human's: a mouse has Actb, in another place."""
    written = [[name for name in keys if name.replace("orf", "").isupper()] for keys in names]
    every = [name.upper() for keys in names for name in keys]
    human, other = (sum(map(bool, map(p.match, every))) for p in (_ONLY_HUMAN, _NEVER_HUMAN))
    found = _looked_up(written, _human_genes())
    return found if is_placed(found) and other <= human else no_positions(len(names))


def _from_file(
    path: str | Path, genes: pd.DataFrame, names: list[list[str]], encoding: str | None
) -> pd.DataFrame:
    try:
        known = read_positions(path, GeneIndex(names), encoding)
    except InputError as error:
        raise InputError(f"{error}\n  The matrix has: {examples(genes['gene'])}") from error
    known = known.set_axis([canonical(name) for name in known.index])
    known = known[(known["chromosome"] != "") & (known.index != "")]
    # A gene that is also on an alternative scaffold belongs to the longer sequence.
    size = known.groupby("chromosome")["band"].transform("size").to_numpy()
    found = _looked_up(names, known.iloc[np.argsort(-size, kind="stable")])
    if not is_placed(found):
        absent, ours = genes["gene"][found["chromosome"] == ""], set(chain(*names))
        others = dict.fromkeys(name for name in known.index if name not in ours)
        raise InputError(
            f"{path} places only {len(genes) - len(absent):,} of the {len(genes):,} analysed "
            f"genes.\n  The matrix has: {examples(absent)}\n"
            f"  The file has:   {examples(others or known.index)}\n"
            "Give --positions a file of this organism with the same kind of id, or add --gene-map."
        )
    return found


def _with_bands(positions: pd.DataFrame, human: pd.DataFrame) -> pd.DataFrame:
    """Human genes get their bands, by which people know a locus, if their source has none."""
    agrees = positions["chromosome"] == human["chromosome"]
    both = (positions["chromosome"] != "") & (human["chromosome"] != "")
    if positions["band"].any() or not agrees[both].mean() > 0.9:
        return positions
    return positions.assign(band=human["band"].where(agrees, ""))


def along_genome(positions: pd.DataFrame) -> np.ndarray:
    """The rows of the placed genes, along chromosomes 1, 2, ..., 10, ..., X."""
    placed = positions.reset_index(drop=True).query("chromosome != ''")
    names = sorted(set(placed["chromosome"]), key=natural_order)
    bands = sorted(set(placed["band"]))  # a short arm's count from the centromere outwards
    bands = [b for b in reversed(bands) if b[:1] == "p"] + [b for b in bands if b[:1] != "p"]
    keys = (
        pd.Index(bands).get_indexer(placed["band"]),
        placed["start"].to_numpy(np.float64),
        pd.Index(names).get_indexer(placed["chromosome"]),
    )
    return np.asarray(placed.index[np.lexsort(keys)])


def has_chromosomes(positions: pd.DataFrame) -> bool:
    """False without positions, and for a bacterium, whose neighbours are operons."""
    shares = positions["chromosome"][positions["chromosome"] != ""].value_counts(normalize=True)
    return len(shares) > 1 and shares.iloc[0] <= 0.6


def genome_windows(positions: pd.DataFrame, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Each gene's window, with at most `most` to a chromosome, and each window's chromosome.

    Both count from 1. 0 is for the unplaced genes and those on scaffolds, and for all in bacteria.
    """
    window, chromosome = np.zeros(len(positions), np.int64), [0]
    order = along_genome(positions) if has_chromosomes(positions) else np.empty(0, np.int64)
    codes, names = pd.factorize(positions["chromosome"].to_numpy()[order])
    for code in np.flatnonzero(np.bincount(codes) >= _FEWEST_ON_A_CHROMOSOME):
        if names[code].upper() not in _NO_DOSAGE:
            rows = order[codes == code]
            for part in np.array_split(rows, np.clip(round(len(rows) / _WINDOW), 1, most)):
                window[part] = len(chromosome)
                chromosome.append(int(code) + 1)
    return window, np.array(chromosome)


def loci(sets: GeneSets, positions: pd.DataFrame) -> list[str]:
    """For each set, where over half of its placed genes lie, such as 8q or 20q13; or else ""."""
    if not has_chromosomes(positions):
        return [""] * len(sets)
    order = along_genome(positions)
    chromosome, start, band = (positions[column].to_numpy()[order] for column in COLUMNS)
    codes, place = pd.factorize(chromosome)[0], np.full(len(positions), -1)
    place[order] = np.arange(len(order))
    shares, found = np.bincount(codes) / len(codes), [""] * len(sets)
    for number in sets.numbers:
        rows = np.sort(place[sets.rising.ranked(number)[0]])
        rows = rows[rows >= 0]
        counts = np.bincount(codes[rows], minlength=1)
        most = counts.argmax()
        chance = bdtrc(counts[most] - 1, len(rows), shares[most]) / shares[most]
        if counts[most] > len(rows) / 2 and chance < _CHANCE:
            rows, end = rows[codes[rows] == most], np.fmax.reduce(start[codes == most])
            found[number - 1] = _stretch(chromosome[rows[0]], band[rows], start[rows], end)
    return found


def _stretch(name: str, bands: np.ndarray, starts: np.ndarray, end: float) -> str:
    """The name of the stretch of a chromosome that holds most of some genes, given in order."""

    def typical(values: np.ndarray) -> np.ndarray:
        return values[np.round(np.multiply(_TYPICAL, len(values) - 1)).astype(int)]

    if (bands != "").any():
        first, last = (band.partition(".")[0] for band in typical(bands[bands != ""]))
        if first[0] != last[0]:
            return f"{name}{first}-{last}"
        return name + (first if first == last else first[0])
    name = f"chr{name}" if len(name) <= 3 else name
    first, last = typical(starts) / 1e6
    if not (last - first) < (end / 1e6 - 1) / 2:
        return name
    return f"{name}:{np.floor(first):.0f}-{np.floor(last) + 1:.0f}Mb"


def with_loci(labels: Sequence[str], found: Sequence[str]) -> list[str]:
    """Each label, led by its set's locus."""
    return [": ".join(filter(None, parts)) for parts in zip(found, labels, strict=True)]

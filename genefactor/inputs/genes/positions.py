"""Where genes lie, from a GTF, a GFF3, a BED, NCBI's gene_info or any table."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pandas as pd

from genefactor.errors import InputError, examples
from genefactor.gene_ids import GeneIndex
from genefactor.inputs.genes.ids import is_gene_info, read_gene_info
from genefactor.inputs.tables.cells import held_whole, open_grids
from genefactor.inputs.tables.header import read_text_table
from genefactor.inputs.tables.headings import word

COLUMNS = ["chromosome", "start", "band"]  # "8", 127735434.0 and "q24.21"; "" or NaN if unknown
_CHROMOSOME = re.compile(r"(gene)?(chr|chrom|chromosome|seq|contig)(scaffold)?(names?|id)?")
_START = re.compile(r"(gene|tx|chrom|seq)?(start|tss|pos|position)(pos|position)?(bp)?")
_FEATURE = re.compile(r"[^\t#][^\t]*\t[^\t]*\t[^\t]+\t\d+\t\d+\t[^\t]*\t[-+.?]\t[012.]\t")
_NAME = re.compile(
    r"(?:^|;) *(?:gene_id|gene_name|gene|ID|Name|locus_tag|old_locus_tag)[ =]\"?"
    r"(?:gene-)?([^\";]+)|(GeneID:\d+)"
)
# 8q24.21, 8q24.1-q24.2, q24.21, or the mouse's 15 D1|15 26.19 cM
_BAND = r"^(?:chr)?(\d+|[XY])?(?:([pq](?:[\dA-H][\d.]*)?)| ([A-H][\d.]*))(?:$|[-|;,])"
_UNPLACED = ("-", ".", "na", "nan", "none", "un", "unknown", "unplaced")
_FIRST_LINES = 10_000  # a GFF3 lists every scaffold before its first feature


@held_whole
def read_positions(
    path: str | Path, analysed: GeneIndex, encoding: str | None = None
) -> pd.DataFrame:
    """`COLUMNS`, indexed by each name that the file has for a gene. Names may repeat."""
    if is_gene_info(grid := open_grids(path, encoding)[0]):
        info = read_gene_info(path, analysed)
        names = ["|".join(ids).split("|") for ids in zip(info.keys, *info.others, strict=True)]
        found = positions_in(pd.DataFrame(info.places, columns=["chromosome", "band"]))
        return found.assign(name=names).explode("name").set_index("name")
    if any(map(_FEATURE.match, islice(grid.lines(), _FIRST_LINES))):
        features = pd.DataFrame(_features(grid.lines()), columns=["name", *COLUMNS[:2]])
        return positions_in(features.set_index("name"))
    rows = read_text_table(path, encoding)
    rows = [row for row in rows if row[0].split(" ")[0] not in ("track", "browser")] or rows
    table = pd.DataFrame(rows)
    if any(_CHROMOSOME.fullmatch(word(cell)) for cell in rows[0]):
        table = table.iloc[1:].set_axis(rows[0], axis=1)
    else:
        table = _with_headings(table)
    found = positions_in(table)
    if not (is_placed := found["start"].notna() | (found["band"] != "")).any():
        raise InputError(
            f"{path} gives no positions: it begins with {examples(rows[0])}. Give --positions a "
            "GTF, a GFF3, a BED with names, a gene_info, or a table of genes with the columns "
            "chromosome and start, or band."
        )
    columns = (column for _, column in table.items())
    names = max(columns, key=lambda column: (analysed.count(column), _distinct_words(column)))
    return found.set_axis(names)[is_placed.to_numpy()]


def positions_in(table: pd.DataFrame) -> pd.DataFrame:
    """`COLUMNS` from annotations, such as an AnnData's `var`. Bands are known by their values."""
    chromosome, start, band = (pd.Series("", table.index, str) for _ in COLUMNS)
    for heading, column in reversed(list(table.items())):
        if _CHROMOSOME.fullmatch(word(str(heading))):
            chromosome = _first_listed(column)
        elif _START.fullmatch(word(str(heading))):
            start = _first_listed(column)
        elif _first_listed(column.iloc[:: len(column) // 200 + 1]).str.match(_BAND).mean() > 0.5:
            parts = _first_listed(column).str.extract(_BAND)
            band = parts[1].fillna("q" + parts[2]).fillna("")
            chromosome = chromosome.where(chromosome != "", parts[0].fillna(""))
    chromosome = chromosome.str.replace(r"(?i)^chr(omosome)?[_ ]?(?=.)", "", regex=True)
    placed = (chromosome != "") & ~chromosome.str.lower().isin(_UNPLACED)
    whole = start.str.normalize("NFKC").str.replace(r"[,.'’ ](?=\d{3}(\D|$))", "", regex=True)
    starts = pd.to_numeric(whole.str.replace(",", "."), errors="coerce").astype(np.float64)
    columns = {
        "chromosome": chromosome.where(placed, "").astype(object),
        "start": starts.where(placed & np.isfinite(starts)),
        "band": band.where(placed, "").astype(object),
    }
    return pd.DataFrame(columns)


def no_positions(genes: int) -> pd.DataFrame:
    """The positions of genes that are not placed."""
    return pd.DataFrame({"chromosome": "", "start": np.nan, "band": ""}, range(genes))


def _first_listed(column: pd.Series) -> pd.Series:
    """As text. featureCounts lists a value for each exon, and NCBI has X|Y."""
    text = column.astype(object).where(column.notna(), "").astype(str)
    return text.str.replace(r"[;|].*|\.0$", "", regex=True).str.strip()


def _distinct_words(column: pd.Series) -> int:
    return column[column.str.contains("[A-Za-z]")].nunique()


def _with_headings(table: pd.DataFrame) -> pd.DataFrame:
    """Without a header, as in a BED, the chromosome repeats and the start comes next."""
    for j in range(table.shape[1] - 1):
        repeats = table[j].nunique() <= len(table) / 2 or table[j].str.match("(?i)chr").all()
        if repeats and table[j + 1].str.fullmatch("\\d[\\d,.'’ \xa0\u202f]*").mean() > 0.5:
            return table.rename(columns={j: "chromosome", j + 1: "start"})
    return table


def _features(lines: Iterable[str]) -> Iterator[tuple[str, str, str]]:
    """Name, chromosome and start. A gene's transcripts and exons follow it, and are skipped."""
    last, renamed = "", {}
    for line in lines:
        cells = line.split("\t")
        if len(cells) < 9 or line[0] == "#" or "Parent=" in cells[8]:
            continue
        if cells[2] == "region" and (named := re.search(r"Name=([^;]+).*=chromosome", cells[8])):
            renamed[cells[0]] = named[1]  # NCBI calls chromosome 8 NC_000008.11
        elif (key := cells[8].partition(";")[0]) != last:
            last, chromosome = key, renamed.get(cells[0], cells[0])
            for name in filter(None, chain.from_iterable(_NAME.findall(cells[8]))):
                yield name, chromosome, cells[3]

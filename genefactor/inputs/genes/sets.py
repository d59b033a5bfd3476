"""Which genes carry which terms: GMT, tables of terms and genes, GO's GAF and NCBI's gene2go."""

import re
import sys
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, filterfalse, groupby, islice, product
from operator import itemgetter
from pathlib import Path

from genefactor.errors import InputError, examples
from genefactor.gene_ids import Gene, GeneIndex, canonical
from genefactor.inputs.files import plain_name
from genefactor.inputs.genes.ids import EXAMPLES, Column, columns_of, count_listed, listed_genes
from genefactor.inputs.tables.cells import (
    Grid,
    Row,
    filled_count,
    held_rows,
    held_whole,
    is_comment,
    open_grids,
    padded,
    small_tables,
    tidy,
    usual_separator,
)
from genefactor.inputs.tables.header import read_text_table
from genefactor.inputs.tables.headings import GENE_ID_COLUMNS, word
from genefactor.inputs.tables.numbers import is_missing, looks_measured
from genefactor.names import file_name

_GMT_FORM = "Each line of a GMT file holds a set's name, a description and its genes, between tabs."
_WEIGHT = re.compile(r",[-+]?\d+\.\d+$")  # Enrichr writes TP53,1.0
_GO_SUFFIX = re.compile(r"(.+) \((GO:\d{7})\)")
_GENE_HEADINGS = GENE_ID_COLUMNS | {"target", "targets", "targetgene", "members", "genestableid"}
_TERM_HEADINGS = (  # best first
    *("term", "termid", "gsname", "geneset", "set", "setname", "pathwayid", "pathway", "goid"),
    *("regulator", "regulon", "tf", "signature", "celltype", "program", "module", "category"),
    *("cluster", "cellname", "complexname"),
)
_NAME_HEADINGS = ("termname", "pathwayname", "name", "description", "gsdescription")
_BETWEEN_TERMS = re.compile(r"\s*[,;|]\s*")
_ACCESSION = re.compile(r"[A-Za-z][\w:.-]*\d{4}")  # ko:K02533, PF09103
_SAMPLED = 300  # rows, and cells of a row
_FORM = "Give --gene-sets a GMT file, or a table with a term and a gene in each row."

_TERM = re.compile(r"[A-Za-z_]+:\d+")
_EVIDENCE = re.compile(r"[A-Z]{2,4}")
_DATE = re.compile(r"!\s*(?:date[- ])?generated:\s*(\d{4}[-/]\d\d[-/]\d\d)", re.IGNORECASE)
_GAF_COLUMNS = 15  # the two after these are optional
_GENE2GO_COLUMNS = 8

_GO_ID = re.compile(r"\bGO[:_](\d+)", re.IGNORECASE)
_BEFORE_GO_ID = re.compile(r"([,;|])[\s\"]*GO[:_]\d|(?<=[^\s,;|])( ) *\"?GO[:_]\d", re.IGNORECASE)
# Column 2 of InterProScan (an MD5 digest) and of eggNOG-mapper (taxon.protein). Both have the
# query in column 1; their other columns hold orthologues' names, and numbers that are no ids.
_SEARCH_RESULT = re.compile(r"[0-9a-f]{32}|\d+\.\S*[A-Za-z]\S*|\d+\.\d{6,}", re.IGNORECASE)
_DENIAL = re.compile(
    r"ND|(\w+\|)?(NOT([|_ ]\w+)*|(?i:not)(\|\w+)?)"
)  # an evidence code and a qualifier
_SNIFFED_LINES = 200


@dataclass(frozen=True)
class GeneSet:
    """`term` identifies the set, and `name` describes it."""

    term: str
    name: str
    genes: tuple[str, ...]


@held_whole
def read_gmt(path: str | Path, encoding: str | None = None) -> list[GeneSet]:
    """The gene sets in a GMT file. Lines that share a term are joined."""
    grid, rows = next(small_tables(path, encoding, partial(_gmt_separator, path)))
    rows = [row for row in rows if not is_comment(row[1]) and filled_count(row[1]) > 1]
    margin = min((next(j for j, c in enumerate(cells) if c) for _, cells in rows), default=0)
    names: dict[str, str] = {}
    members: dict[str, dict[str, None]] = {}
    for line, cells in rows:
        term, description, *genes = padded(cells[margin:], 2)
        genes = [_WEIGHT.sub("", gene) if "," in gene else gene for gene in genes if gene]
        is_header = not names and word(description) in ("description", "desc", "name")
        if not genes or (is_header and word(genes[0]) in GENE_ID_COLUMNS):
            continue
        if not term:
            raise InputError(f"{grid.place(line)}: the gene set has no name. {_GMT_FORM}")
        term, name = _term_and_name(term, " ".join(description.split()))
        names.setdefault(term, name)
        members.setdefault(term, {}).update(dict.fromkeys(genes))
    if not names:
        raise InputError(f"{path} holds no gene sets. {_GMT_FORM}")
    some = {gene for genes in islice(members.values(), 50) for gene in islice(genes, 50)}
    if looks_measured(list(some)):
        raise InputError(f"{path} holds measurements, not gene sets. {_GMT_FORM}")
    return [GeneSet(term, name, tuple(members[term])) for term, name in names.items()]


def _gmt_separator(path: str | Path, every: Iterator[str]) -> str:
    """Tabs, unless a spreadsheet has changed them."""
    lines = [line for line in islice(every, 200) if line.strip() and line[0] != "#"]
    if any(line.startswith(("format-version:", "!gaf-version", "[Term]")) for line in lines):
        raise InputError(f"{path} is an OBO or GAF file. Give it with --obo or --annotations.")
    if any("\t" in line.strip() for line in lines):
        return "\t"
    return max(";,|", key=lambda mark: sum(line.count(mark) for line in lines))


def _term_and_name(term: str, description: str) -> tuple[str, str]:
    """A set's id and its name. A link is no name, and Enrichr writes both as `name (GO:...)`."""
    if not is_missing(description) and not description.startswith(("http:", "https:")):
        return term, description
    if match := _GO_SUFFIX.fullmatch(term):
        return match[2], match[1]
    return term, term


@held_whole
def read_gene_sets(
    path: str | Path, analysed: GeneIndex, encoding: str | None = None
) -> list[GeneSet]:
    """The analysed genes show where a table has its genes, so it needs no header."""
    first = islice(open_grids(path, encoding, partial(_gmt_separator, path))[0].rows(), _SAMPLED)
    rows = [list(map(tidy, cells[:_SAMPLED])) for _, cells in first if not is_comment(cells)]
    is_named_gmt = plain_name(Path(file_name(path))).lower().endswith(".gmt")
    by_column = not is_named_gmt and _has_a_column_for_each_set(rows, analysed)
    if not by_column and _is_gmt(rows, analysed, is_named_gmt):
        return read_gmt(path, encoding)
    columns = columns_of(read_text_table(path, encoding))
    if not by_column:
        return _from_pairs(path, columns, analysed)
    # As in GMX, whose second row of descriptions then matches no gene.
    lists = ((term, filterfalse(is_missing, genes)) for term, *genes in columns)
    return [GeneSet(term, term, tuple(dict.fromkeys(genes))) for term, genes in lists]


def _from_pairs(path: str | Path, columns: list[Column], analysed: GeneIndex) -> list[GeneSet]:
    if len(columns) < 2:
        raise InputError(f"{path} holds no gene sets: it has one column. {_FORM}")
    headed = [column for column in columns if word(column[0]) in _GENE_HEADINGS]
    # Where regulators are genes too, they come first and are fewer than their targets.
    genes = max(reversed(headed or columns), key=lambda column: count_listed(column, analysed))
    others = [column for column in columns if column is not genes]
    terms = _term_column(path, others, genes, analysed)
    if looks_measured(genes[1:_SAMPLED]) or _has_fractions(terms):
        raise InputError(f"{path} holds measurements, not gene sets. {_FORM}")
    names = _name_column([column for column in others if column is not terms], terms)

    has_header = bool(headed) or word(terms[0]) in _TERM_HEADINGS
    terms, names = ([" ".join(cell.split()) for cell in column] for column in (terms, names))
    entries = list(zip(terms, names, genes, strict=True))[has_header:]
    sets: dict[str, tuple[str, dict[str, None]]] = {}
    for cell, description, listed in entries:
        members = dict.fromkeys(listed_genes(listed, analysed))
        for written in _listed_terms(cell):
            term, name = _term_and_name(written, description if written == cell else "")
            sets.setdefault(term, (name, {}))[1].update(members)
    if not any(members for _, members in sets.values()):
        raise InputError(f"{path} holds no gene sets. {_FORM}")
    if all(len(members) < 2 for _, members in sets.values()) and "" in terms[1:]:
        raise InputError(f"{path} names each term in only one row. Repeat it beside each gene.")
    return [GeneSet(term, name, tuple(members)) for term, (name, members) in sets.items()]


def _has_a_column_for_each_set(rows: list[list[str]], analysed: GeneIndex) -> bool:
    """Whether terms head lists of genes. In a table of pairs, the terms repeat and are no genes."""
    if not rows or any(word(cell) in (*_GENE_HEADINGS, *_TERM_HEADINGS) for cell in rows[0]):
        return False
    if analysed.count(rows[0]) > filled_count(rows[0]) / 10:
        return False
    lists = [list(filter(None, column[1:])) for column in columns_of(rows) if any(column)]
    listing = [genes for genes in lists if analysed.count(genes) > len(genes) / 10]
    if len(listing) < 2 or listing[0] is not lists[0]:
        return False
    # Two columns may also be the same genes' ids and symbols.
    differ = analysed.count(chain(*listing)) > 1.1 * max(map(analysed.count, listing))
    return differ and all(len(set(genes)) > 0.8 * len(genes) for genes in listing)


def _is_gmt(rows: list[list[str]], analysed: GeneIndex, is_named_gmt: bool) -> bool:
    """A GMT line has several genes after its second cell, where a table's row has at most one."""
    if sum(filled_count(row) > 2 for row in rows) <= len(rows) / 10:
        return False
    if is_named_gmt:
        return True
    margin = min(next((j for j, cell in enumerate(row) if cell), 0) for row in rows)
    rows = [row[margin:] for row in rows]
    if any(word(cell) in _GENE_HEADINGS for cell in rows[0][:2]):
        return False
    counts = [count for row in rows if (count := analysed.count(row[2:]))]
    if not counts:  # another organism's GMT should be refused for its ids, not for its form
        return not any(count_listed(row, analysed) for row in rows)
    return sum(count > 1 for count in counts) > len(counts) / 10


def _term_column(
    path: str | Path, columns: list[Column], genes: Column, analysed: GeneIndex
) -> Column:
    """By its heading, or else the one that the others follow from, as a name does from an id."""
    if headed := _headed(columns, _TERM_HEADINGS):
        return headed
    candidates = [column for column in columns if not _has_fractions(column)] or columns
    some = genes[:_SAMPLED]
    if sum(len(listed_genes(cell, analysed)) > 1 for cell in some) < len(some) / 2:
        # With one gene in a row, a term repeats, unlike a gene's other id or a row's reference.
        repeating = [c for c in candidates if len(set(c)) < 0.8 * len(c) and not _renames(c, genes)]
        candidates = repeating or candidates
    finest = [c for c in candidates if all(_determines(c, other) for other in candidates)]
    if not finest:
        raise InputError(
            f"{path} has several columns that could hold the terms "
            f"({examples(column[-1] for column in candidates)}). Head the right one `term`."
        )
    return min(finest, key=lambda column: sum(" " in cell for cell in column) > len(column) / 10)


def _name_column(columns: list[Column], terms: Column) -> Column:
    """The column with a different text for most terms and one text for each, or blanks."""
    candidates = [column for column in columns if _renames(column, terms)]
    longest = max(candidates, key=lambda column: sum(map(len, column)), default=[""] * len(terms))
    return _headed(candidates, _NAME_HEADINGS) or longest


def _headed(columns: list[Column], headings: Collection[str]) -> Column | None:
    return next((c for heading in headings for c in columns if word(c[0]) == heading), None)


def _determines(column: Column, other: Column) -> bool:
    """Whether rows that agree in `column` nearly always agree in `other`."""
    pairs = Counter((a, b) for a, b in zip(column[1:], other[1:], strict=True) if canonical(a))
    commonest = {a: count for (a, _), count in reversed(pairs.most_common())}
    return sum(commonest.values()) > 0.9 * pairs.total()


def _renames(column: Column, other: Column) -> bool:
    return _determines(other, column) and len(set(column[1:])) > 0.6 * len(set(other[1:]))


def _has_fractions(column: Column) -> bool:
    cells = column[1:_SAMPLED]
    # Catalogues such as MapMan number their terms 1.1, 1.2, ..., but repeat them.
    return looks_measured(list(set(cells))) and len(set(cells)) > len(cells) / 2


def _listed_terms(cell: str) -> list[str]:
    """A cell may list accessions, but a name keeps its commas."""
    terms = _BETWEEN_TERMS.split(cell)
    if all(map(_ACCESSION.fullmatch, terms)):
        return terms
    return [cell] if canonical(cell) else []


@dataclass
class Annotations:
    """The annotations of one taxon."""

    entries: list[Gene] = field(default_factory=list)
    pairs: list[tuple[str, int]] = field(default_factory=list)  # term id, position in `entries`
    skipped: int = 0  # negated (NOT), or stating that nothing is known (ND)
    unlisted: int = 0  # genes that were passed over to save memory
    positions: dict[str, int] = field(default_factory=dict)  # in `entries`, by the gene's own id

    def add(self, key: str, term: str, *notes: str, gene: Gene | None = None) -> None:
        """Annotate a gene, unless one of the `notes`, such as a qualifier, denies the term."""
        if self.positions.setdefault(key, len(self.entries)) == len(self.entries):
            self.entries.append(gene or Gene((key,)))
        if any(map(_DENIAL.fullmatch, notes)):
            self.skipped += 1
        else:
            self.pairs.append((sys.intern(term), self.positions[key]))


@held_whole
def read_annotations(
    path: str | Path, analysed: GeneIndex, encoding: str | None = None
) -> dict[str, Annotations]:
    """The annotations by taxon. Of gene2go, which has thousands, only analysed genes stay."""
    grids = open_grids(path, encoding, partial(_go_separator, path))
    rows = _tabbed(grids[0].lines())
    _, cells = first = next(rows, (0, []))
    if _is_gene2go(cells):
        checked = _checked(path, chain([first], rows), min(len(cells), _GENE2GO_COLUMNS), 2)
        return _read_gene2go(checked, analysed)
    if _is_gaf(cells):
        return _read_gaf(_checked(path, chain([first], rows), min(len(cells), _GAF_COLUMNS), 4))
    return {"": _read_go_table(path, _rows_with_terms(path, grids), analysed)}


def annotation_date(path: str | Path, encoding: str | None = None) -> str:
    """The date in a GAF's header, or ""."""
    lines = islice(open_grids(path, encoding)[0].lines(), 100)
    return next((match[1] for line in lines if (match := _DATE.match(line))), "")


def _is_gene2go(cells: list[str]) -> bool:
    return len(cells) >= 5 and (cells[0] + cells[1]).isdigit() and bool(_TERM.fullmatch(cells[2]))


def _is_gaf(cells: list[str]) -> bool:
    if len(cells) < 7 or cells[3].startswith("GO:"):
        return False
    return bool(_TERM.fullmatch(cells[4]) and _EVIDENCE.fullmatch(cells[6]))


def _tabbed(lines: Iterable[str]) -> Iterator[Row]:
    """The rows of a GAF or gene2go, without comments and column names."""
    for number, line in enumerate(lines, start=1):
        if (line := line.replace('"', "")).lstrip()[:1] not in "!#":
            cells = line.split("\t")
            if cells[0].strip().lower() not in ("tax_id", "db") or ":" in line:
                yield number, [cell.strip() for cell in cells[:7]] + cells[7:]


def _checked(
    path: str | Path, rows: Iterable[Row], width: int, term_column: int
) -> Iterator[list[str]]:
    for number, cells in rows:
        if len(cells) < width or not _TERM.fullmatch(cells[term_column]):
            raise InputError(
                f"{path} is cut short or damaged: line {number:,} should have {width} columns "
                f"between tabs, with a GO id in column {term_column + 1}.\nDownload it again."
            )
        yield cells


def _read_gaf(rows: Iterable[list[str]]) -> dict[str, Annotations]:
    by_taxon: dict[str, Annotations] = defaultdict(Annotations)
    for cells in rows:
        database, accession, symbol, qualifier, term, _, evidence = cells[:7]
        synonyms, _, taxa = padded(cells, _GAF_COLUMNS)[10:13]
        # A second taxon is that of an interacting organism.
        annotations, gene = by_taxon[taxa.split("|")[0].rpartition(":")[2].strip()], None
        if (key := f"{database}:{accession}") not in annotations.positions:
            ids, others = [symbol or accession, key], synonyms.split("|")
            # RGD's accessions are bare numbers, and would match Entrez ids by accident.
            (others if accession.isdigit() else ids).append(accession)
            gene = Gene(tuple(ids), synonyms=tuple(others))
        annotations.add(key, term, qualifier, evidence, gene=gene)
    return by_taxon


def _read_gene2go(rows: Iterable[list[str]], analysed: GeneIndex) -> dict[str, Annotations]:
    by_taxon: dict[str, Annotations] = defaultdict(Annotations)
    for (taxon, gene), own in groupby(rows, itemgetter(0, 1)):
        annotations = by_taxon[taxon]
        # The first few are kept in any case, to show in a message when nothing matches.
        if analysed.has_any([canonical(gene)]) or len(annotations.entries) < EXAMPLES:
            for cells in own:
                annotations.add(gene, *cells[2:5])
        else:
            annotations.unlisted += gene not in annotations.positions
    return by_taxon


def _read_go_table(path: str | Path, rows: list[list[str]], analysed: GeneIndex) -> Annotations:
    if _is_go_gmt(rows):
        rows = [[row[0], gene] for row in rows for gene in row[2:] if gene]
    columns = columns_of(rows)
    term_columns = [column for column in columns if _holds_terms(column)]
    others = [column for column in columns if any(column) and not _holds_terms(column)]
    if not (term_columns and others):
        raise InputError(
            f"{path} does not have its genes and their GO ids in separate columns.\n"
            "Give each row a gene, a tab, and its GO ids."
        )
    is_search = all(map(_SEARCH_RESULT.fullmatch, columns[1][:20]))
    genes = others[0] if is_search else max(others, key=lambda c: count_listed(c, analysed))
    notes = [column for column in others if column is not genes and not is_search]
    annotations = Annotations()
    for row, cell in enumerate(genes):
        numbers = (number for column in term_columns for number in _GO_ID.findall(column[row]))
        for gene, number in product(listed_genes(cell, analysed), numbers):
            annotations.add(gene, f"GO:{number.zfill(7)}", *(column[row] for column in notes))
    return annotations


def _rows_with_terms(path: str | Path, grids: list[Grid]) -> list[list[str]]:
    """Only the rows with a GO id are read, so titles, headers and footers need no rules."""
    for grid in grids:
        found = (
            # InterProScan's column of pathways can fill gigabytes.
            (line, cells[:14] if _is_interproscan(cells) else cells)
            for line, cells in grid.rows()
            if not is_comment(cells) and any(map(_GO_ID.search, cells))
        )
        if rows := held_rows(path, found):
            return [cells for _, cells in rows]
    raise InputError(
        f"{path} holds no annotations: no row has a GO id such as GO:0008150.\n"
        "Give --annotations a GAF, gene2go, a table of genes and GO ids, or the output of "
        "eggNOG-mapper or of InterProScan with --goterms. Other terms go to --gene-sets."
    )


def _go_separator(path: str | Path, every: Iterator[str]) -> str:
    """A list of GO ids has marks of its own, so the table's is the one before the first id."""
    lines = list(islice(filter(_GO_ID.search, every), _SNIFFED_LINES))
    if any(line.startswith(("id: GO:", "is_a: GO:")) for line in lines):
        raise InputError(f"{path} is an OBO file, with no genes. Give it as --obo.")
    if sum("\t" in line.strip() for line in lines) > len(lines) / 2:
        return "\t"
    starts = (line for line in lines if not _GO_ID.match(line.lstrip('" ')))
    marks = Counter(m[1] or m[2] for line in starts if (m := _BEFORE_GO_ID.search(line)))
    return marks.most_common(1)[0][0] if marks else usual_separator(lines)


def _is_interproscan(cells: list[str]) -> bool:
    return len(cells) > 14 and len(cells[1]) == 32 and bool(_SEARCH_RESULT.fullmatch(cells[1]))


def _is_go_gmt(rows: list[list[str]]) -> bool:
    """Whether each row is a term, its name, and any number of genes."""
    sizes = {sum(map(bool, row)) for row in rows}
    one_row_each = len({row[0] for row in rows}) == len(rows)
    return len(sizes) > 2 and one_row_each and all(_GO_ID.search(row[0]) for row in rows)


def _holds_terms(column: Column) -> bool:
    """A column of definitions mentions other terms now and then."""
    cells = [cell for cell in column[:10_000] if len(cell) > 30 or canonical(cell)]
    cells = cells or [cell for cell in column if cell]
    return sum(bool(_GO_ID.search(cell)) for cell in cells) > len(cells) / 2

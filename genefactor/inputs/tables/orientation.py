"""Whether a table has its genes in rows or in columns."""

import re
from collections.abc import Callable, Sequence

from genefactor.errors import InputError, examples
from genefactor.inputs.tables.headings import (
    GENE_ID_COLUMNS,
    SAMPLE_ID_COLUMNS,
    describes_genes,
    word,
)

_ACCESSION = re.compile(
    r"""ENS[A-Z]{0,4}[GTP]\d{9,}.* | FB(gn|tr)\d+ | WBGene\d+ | AT[1-5CM]G\d{5}.* | [NX][MR]_\d+.*
    | Y[A-P][LR]\d{3}[WC].* | .+_(at|st) | ILMN_\d+ | A_\d\d_P\d+ | cg\d{8} | LOC_?(Os)?\d{2}.{3,}
    | (gene|probe|feature|transcript|g)[-_. ]?\d+ | gene[-_:].+ | (hsa|mmu)-(mir|let).+
    | ERCC-\d+ | MSTRG\.\d+.* | XLOC_\d+ | TRINITY_.+ | [a-z][\w.-]*\|\d+ | Zm\d{5}.+
    | [a-z][\w.-]*[ ]\(\d{3,}\)""",
    re.IGNORECASE | re.VERBOSE,
)
# Large families and much-studied genes: a tenth or more of any real list of vertebrate symbols.
_SYMBOL = re.compile(
    r"""(RP[LS]|MRP[LS]|ZNF|ZFP|TMEM|CCDC|FAM|LINC|KRT|CXCL|CCL|CDK|CDC|MMP|TRIM|USP|RAB|DDX|EIF|ATP
        |ANKRD|LRRC|WDR|RNF|KIF|MAPK|SNOR[AD]|OLFR|CYP|ADAM|ADAMTS|ACOT|ARHGAP|SOX|WNT|FGF|MYO|COX
        |ABHD|ALDH|PPP|UBE|CASP|STAT|IRF|TLR|MCM|RBM|MIR)\d+([A-Z]{1,2}\d*)?
    | (SLC|COL)\d+A\d+ | OR\d+[A-Z]\d+P? | C(\d+|X)orf\d+ | IL\d+[A-Z]* | CD\d{1,3}[A-Z]?
    | (ABC|NDUF|PSM|HOX|FOX|KCN|ITG|HSP|DNAJ|SERPIN|TUB|CCN|GST)[A-Z]{1,2}\d+ | Gm\d{3,5} | \w+Rik
    | HLA-\w+ | MT-(ND|CO|ATP|CYB)\w* | \w+-AS\d | RP\d+-\w+\.\d+ | A[CLP]\d{6}\.\d+ | S100[ABP]\d*
    | A1BG | A1CF | A2M | AAAS | AACS | AAGAB | AAK1 | AAMP | ACTB | GAPDH | B2M | TP53 | TRP53
    | BRCA[12] | EGFR | MYC | KRAS | PTEN | ESR1 | ERBB2 | TNF | VEGFA | MKI67 | XIST | MALAT1
    | TSPAN\d+ | DPM1 | SCYL3 | XKR4 | GNAI3 | SAMD11 | NOC2L | ISG15""",
    re.IGNORECASE | re.VERBOSE,
)
_SAMPLE = re.compile(
    r"""(GSM|[SED]R[RXS]|SAM[NED]A?)\d{4,}.* | (TCGA|GTEX|TARGET|ACH)[-.].+ | (NA|HG)\d{5}
    | (.*[-_:])?[ACGT]{12,}([-_.].*)? | .+\.(bam|sam|cram|cel|fastq|fq)(\.gz)? | s[-_. ]?\d+
    | (.*[-_. ])?(sample|patient|subject|donor|cell|mouse|control|ctrl|case|treated|untreated
        |tumou?r|normal|wt|ko|rep|replicate)[-_. ]?(\d+|[-_. ].*)""",
    re.IGNORECASE | re.VERBOSE,
)
_MOST_NAMES = 2000
_MANY_GENES = 500
_LOPSIDED = 4


def by_names(rows: Sequence[str], columns: Sequence[str]) -> tuple[str, str] | None:
    """Where the genes are and why, if the ids show it."""
    across, down = _gene_score(columns), _gene_score(rows)
    if across == down:
        return None
    genes_in, other = ("rows", "columns") if down > across else ("columns", "rows")
    if max(down, across) > 0:
        return genes_in, f"the names of the {genes_in} look like gene ids"
    return genes_in, f"the names of the {other} look like sample ids"


def by_headings(headings: Sequence[str]) -> tuple[str, str] | None:
    """The same, from the headings of the id column and of the annotation columns after it."""
    corner = word(headings[0])
    if corner in GENE_ID_COLUMNS:
        return "rows", f"the ids are headed {headings[0]!r}"
    for heading in headings[1:]:
        if describes_genes(heading) and word(heading) != "description":
            return "rows", f"the column {heading!r} describes genes"
    # UCSC Xena heads its genes "sample", so that word alone settles nothing.
    if corner in SAMPLE_ID_COLUMNS - {"sample", "samples"}:
        return "columns", f"the ids are headed {headings[0]!r}"
    return None


def infer(
    name: str,
    rows: Sequence[str],
    columns: Sequence[str],
    headings: Sequence[str],
    count_rows: Callable[[], int],
) -> tuple[str, str]:
    """Where the genes are and why: by the ids, else by the headings, else by the shape."""
    if found := by_names(rows, columns) or by_headings(headings):
        return found
    height, width = count_rows(), len(columns)
    headed_by_sample = word(headings[0]) in SAMPLE_ID_COLUMNS
    if width == 1 or (height >= max(_MANY_GENES, _LOPSIDED * width) and width < 2 * _MANY_GENES):
        return "rows", f"there are {height:,} rows and only {width:,} columns"
    if width >= max(_MANY_GENES, _LOPSIDED * height) and height < 2 * _MANY_GENES:
        return "columns", f"there are {width:,} columns and only {height:,} rows"
    if headed_by_sample and (width >= height or height < _MANY_GENES):
        return "columns", f"the ids are headed {headings[0]!r}"
    raise InputError(
        f"{name} does not show whether its genes are the {height:,} rows ({examples(rows, 3)}) "
        f"or the {width:,} columns ({examples(columns, 3)}). "
        "Give --genes-in rows or --genes-in columns."
    )


def _gene_score(names: Sequence[str]) -> int:
    """Positive for gene ids, negative for sample ids, and larger for surer signs."""
    names = _some(names)
    if are_accessions(names):
        # G1, G2, ... may as well be groups.
        return 1 if all(len(name.rstrip("0123456789")) < 3 for name in names) else 3
    if sum(bool(_SAMPLE.fullmatch(name)) for name in names) > len(names) / 2:
        return -1
    return 2 if are_symbols(names) else 0


def are_accessions(names: Sequence[str]) -> bool:
    """Whether most names are a database's or an array's ids of genes."""
    names = _some(names)
    return sum(bool(_ACCESSION.fullmatch(name)) for name in names) > len(names) / 2


def are_symbols(names: Sequence[str]) -> bool:
    """Whether well-known symbols are as frequent as in a list of a vertebrate's genes."""
    names = _some(names)
    symbols = [name for name in names if _SYMBOL.fullmatch(name)]
    # Samples called CD4 and CD8, or CD1 to CD20, are one family; real genes come from many.
    families = {re.split(r"\d", name.upper())[0] for name in symbols}
    return len(families) > 1 and len(symbols) >= len(names) / 25


def _some(names: Sequence[str]) -> list[str]:
    return [name[:80] for name in names[:: len(names) // _MOST_NAMES + 1]]

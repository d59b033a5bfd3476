"""What the names in a table say: which are ids, annotations or summaries, and which are genes."""

import re
from collections.abc import Callable, Sequence

from genefactor.errors import InputError, examples
from genefactor.names import words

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


def word(name: str) -> str:
    """A name without its case and punctuation."""
    return re.sub(r"[\W_]+", "", name).lower()


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


SYMBOL_COLUMNS = (  # best first
    *("symbol", "genesymbol", "genesymbols", "symbols", "hugosymbol", "hgncsymbol", "mgisymbol"),
    *("approvedsymbol", "officialsymbol", "officialgenesymbol"),
    *("prgenesymbol", "featurename", "externalgenename", "geneshortname", "genename", "genenames"),
)
GENE_ID_COLUMNS = frozenset(SYMBOL_COLUMNS) | _words(
    """gene genes geneid geneids ensembl ensemblid ensemblgeneid ensemblgene ensgene entrez entrezid
    entrezgene entrezgeneid ncbigeneid locuslinkid locuslink probe probeid probeset probesetid idref
    feature features featureid transcript transcriptid tx txid targetid trackingid locustag
    hybridizationref compositeelementref mirna mirnaid protein proteinid uniprot refseq"""
)
SAMPLE_ID_COLUMNS = _words(
    """sample samples sampleid sampleids samplename samplenames patient patientid subject subjectid
    donor donorid individual cell cells cellid cellline barcode barcodes cellbarcode library
    libraryid run mouse mice specimen modelid depmapid"""
)
ID_COLUMNS = (
    GENE_ID_COLUMNS
    | SAMPLE_ID_COLUMNS
    | _words("id ids name names index identifier rowname rownames rowid unnamed0 x")
)
_ID_ENDINGS = SAMPLE_ID_COLUMNS | _words("id name subjid usubjid case accession")
# These describe genes even when they hold numbers.
_GENE_ANNOTATIONS = GENE_ID_COLUMNS | _words(
    """chr chrom chromosome chromosomename seqname seqnames start end stop strand length width
    genelength genelen exonlength effectivelength efflength transcriptlength transcriptids
    startposition endposition genestart geneend genestartbp geneendbp txstart txend position
    gccontent percentgc percentagegenegccontent description genedescription biotype genebiotype
    genetype hgncid taxid version geneversion gweight locus cytoband
    basemean log2foldchange logfc lfcse stat logcpm aveexpr pvalue pval padj adjpval fdr qvalue"""
)
_GENE_ANNOTATION = re.compile(
    r"(gene|exon|transcript|tx|eff|effective|mean|union)?len(gth)?(bp|kb|nt)?|entrez.*|.*geneid"
    r"|genechr(om)?|.*detectionpval(ue)?\d*"
)
_SAMPLE_ANNOTATIONS = SAMPLE_ID_COLUMNS | _words(
    """age sex gender batch group condition treatment class label time timepoint day dose weight bmi
    replicate rep lane plate stage grade status cluster celltype tissue genotype rin libsize
    librarysize"""
)
_FLY_GENES = _words("run rin tx Rep")
_TOTALS = _words("total totals grandtotal sum rowsum rowsums colsum colsums mean average median")
# Single words of a heading, as `names.words` gives them.
MEASURES = (  # of expression, best first
    *("count", "counts", "readcount", "readcounts", "reads", "numreads", "tpm", "cpm", "fpkm"),
    *("rpkm", "rpm", "signal", "intensity", "abundance", "expression", "expr", "quantity", "ratio"),
)
QUALIFIERS = _words(
    "raw read norm normalized normalised scaled expected est log lfq avg unique unshared"
)
SUMMARIES = _words("total sum mean average avg median ave basemean aveexpr logcpm sd stdev sem max")
STATISTICS = (SUMMARIES - {"avg"}) | _words(
    """pvalue pval padj fdr qvalue logfc fc foldchange fold lfc stderr stddev variance conf
    detection value"""
)
STAR_SUMMARY = ("N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous")
_COUNTER_SUMMARY = _words(
    """nunmapped nmultimapping nnofeature nambiguous
    nofeature ambiguous toolowaqual notaligned alignmentnotunique"""
)


def describes_genes(heading: str) -> bool:
    plain = word(heading)
    known = plain in _GENE_ANNOTATIONS or _GENE_ANNOTATION.fullmatch(plain)
    return bool(known) and heading not in _FLY_GENES


def describes_samples(heading: str) -> bool:
    return word(heading) in _SAMPLE_ANNOTATIONS and heading not in _FLY_GENES


def names_ids(heading: str) -> bool:
    """Whether a heading is one that people put over ids. R's X could also be a sample."""
    return word(heading) in ID_COLUMNS and heading not in _FLY_GENES and heading.lower() != "x"


def is_id_heading(heading: str) -> bool:
    """Whether a sheet's heading ends like one over the ids of samples or subjects."""
    return not _ID_ENDINGS.isdisjoint([word(heading), *words(heading)[-1:]])


def is_row_number_heading(heading: str) -> bool:
    """Whether a heading is what R, pandas or a person puts over row numbers."""
    return word(heading) in ("", "x", "unnamed0", "index", "no", "row")


def any_names_ids(headings: list[str]) -> bool:
    return any(map(names_ids, headings))


def is_summary(name: str) -> bool:
    """Whether a row holds HTSeq's or STAR's unassigned reads, or a spreadsheet's totals."""
    plain = word(name)
    return name.startswith("__") or plain in _COUNTER_SUMMARY or plain in _TOTALS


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

"""What the names in a table say: its tool, its ids and annotations, and where its genes are."""

import fnmatch
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from genefactor.errors import InputError, examples
from genefactor.inputs.request import Request
from genefactor.inputs.tables.cells import some
from genefactor.names import find_name, words

Sign = tuple[int, str]  # a weight, positive for genes in rows, and its reason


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
    hybridizationref compositeelementref mirna mirnaid protein proteinid uniprot refseq
    cladename otuid"""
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
    genetype hgncid taxid version geneversion gweight locus cytoband uniprotid olinkid
    basemean log2foldchange logfc lfcse stat logcpm aveexpr pvalue pval padj adjpval fdr qvalue"""
)
_GENE_ANNOTATION = re.compile(
    r"(gene|exon|transcript|tx|eff|effective|mean|union)?len(gth)?(bp|kb|nt)?|entrez.*|.*geneid"
    r"|genechr(om)?|.*detectionpval(ue)?\d*"
)
_SAMPLE_ANNOTATIONS = SAMPLE_ID_COLUMNS | _words(
    """age sex gender batch group condition treatment class label time timepoint day dose weight bmi
    replicate rep lane plate stage grade status cluster celltype tissue genotype rin libsize
    librarysize totalreads totalcounts mappedreads"""
)
_FLY_GENES = _words("run rin tx Rep")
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
_SUMMARY_ROWS = _words(
    """nunmapped nmultimapping nnofeature nambiguous nofeature ambiguous toolowaqual notaligned
    alignmentnotunique total totals grandtotal sum rowsum rowsums colsum colsums mean average median
    lod llod loq lloq uloq limitofdetection"""
)
_ACCESSION = re.compile(
    r"""ENS[A-Z]{0,4}[GTP]\d{9,}.* | FB(gn|tr)\d+ | WBGene\d+ | AT[1-5CM]G\d{5}.* | [NX][MR]_\d+.*
    | Y[A-P][LR]\d{3}[WC].* | (X?\d{4,}|AFFX).*_(at|st) | ILMN_\d+ | A_\d\d_P\d+ | cg\d{8}
    | LOC_?(Os)?\d{2}.{3,} | (hsa|mmu)-(mir|let).+ | ERCC-\d+ | MSTRG\.\d+.* | XLOC_\d+
    | TRINITY_.+ | Zm\d{5}.+ | [kd]__.+ | OID\d{5} | gene[-_:].+
    | (gene|probe|feature|transcript|otu|asv)[-_. ]?\d+""",
    re.IGNORECASE | re.VERBOSE,
)
# Samples are given such names too: G1 for a group, p1_at for adipose tissue.
_MAYBE_ACCESSION = re.compile(r"[Gg][-_. ]?\d+|.+_[as]t|[A-Za-z][\w.-]*(\|\d+| \(\d{3,}\))")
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
_SAMPLE_ACCESSION = re.compile(
    r"""(GSM|[SED]R[RXS]|SAM[NED]A?)\d{4,}.* | (TCGA|GTEX|TARGET|ACH)[-.].+ | (NA|HG)\d{5}
    | .+\.(bam|sam|cram|cel|fastq|fq)(\.gz)?""",
    re.IGNORECASE | re.VERBOSE,
)
_SAMPLE = re.compile(
    r"""(.*[-_:])?[ACGT]{12,32}([-_.].*)? | (.*[-_. ])?(sample|patient|subject|donor|cell|mouse|case
    |control|ctrl|treated|untreated|tumou?r|normal|wt|ko|rep|replicate)[-_. ]?(\d+|[-_. ].*)""",
    re.IGNORECASE | re.VERBOSE,
)
_MAYBE_SAMPLE = re.compile(r"[Ss][-_. ]?\d+")
_MANY_GENES = 500
_LOPSIDED = 4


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
    """Whether a row holds HTSeq's or STAR's unassigned reads, totals, or an assay's limits."""
    return name.lower().startswith(("__", "subtotal")) or word(name) in _SUMMARY_ROWS


def orient(
    request: Request, rows: Any, columns: Any, sign: Sign, count_rows: Callable[[], int] | None
) -> tuple[str, str]:
    """Where the genes are and why. Unless --genes-in says, the ids, `sign` and the shape vote.

    One side must have twice the weight of the other. Without `count_rows` the shape has no vote.
    """
    if request.options.genes_in:
        return request.options.genes_in, "--genes-in says so"

    def weight(side: int) -> int:
        return sum(max(side * own, 0) for own, _ in signs)

    signs = [by_names(rows, columns), sign]
    if count_rows and weight(1) < 2 * weight(-1) + 2 and weight(-1) < 2 * weight(1) + 2:
        height, width = count_rows(), len(columns)  # which takes a pass over the file
        few, many = sorted((height, width))
        if width == 1 or (many >= max(_MANY_GENES, _LOPSIDED * few) and few < 2 * _MANY_GENES):
            shape = f"there are {height:,} rows and {width:,} columns"
            signs.append((1 if height >= width else -1, shape))
    reasons = {side: " and ".join(why for own, why in signs if own * side > 0) for side in (1, -1)}
    for side, genes_in in ((1, "rows"), (-1, "columns")):
        if weight(side) >= max(2 * weight(-side), 1):
            return genes_in, reasons[side]
    conflict = f": {reasons[1]}, but {reasons[-1]}" * bool(reasons[1])
    raise request.refusal(
        f"does not show whether its genes are the rows ({examples(rows, 3)}) or the columns "
        f"({examples(columns, 3)}){conflict}. Give --genes-in rows or --genes-in columns."
    )


def by_names(rows: Sequence[str], columns: Sequence[str]) -> Sign:
    """What the ids on the two sides show."""
    down, across = _gene_score(rows), _gene_score(columns)
    genes_in, other = ("rows", "columns") if down > across else ("columns", "rows")
    side, kind = (genes_in, "gene") if max(down, across) > 0 else (other, "sample")
    return down - across, f"the names of the {side} look like {kind} ids"


def by_headings(corner: str, columns: Sequence[str], rows: Sequence[str]) -> Sign:
    """What the heading of the ids shows, or else those of the annotation columns and rows."""
    if word(corner) in GENE_ID_COLUMNS:
        return 2, f"the ids are headed {corner!r}"
    # UCSC Xena heads its genes "sample", so that word is no sign.
    if word(corner) in SAMPLE_ID_COLUMNS - {"sample", "samples"}:
        return -2, f"the ids are headed {corner!r}"
    for weight, kind, headings in ((1, "column", columns), (-1, "row", rows)):
        for heading in headings:
            if describes_genes(heading) and word(heading) != "description":
                return weight, f"the {kind} {heading!r} describes genes"
    return 0, ""


def _gene_score(names: Sequence[str]) -> int:
    """Positive for gene ids, negative for sample ids, and larger for surer signs."""
    for score, pattern in ((3, _ACCESSION), (-3, _SAMPLE_ACCESSION), (-2, _SAMPLE)):
        if _mostly(names, pattern):
            return score
    if are_symbols(names):
        return 2
    return _mostly(names, _MAYBE_ACCESSION) - _mostly(names, _MAYBE_SAMPLE)


def are_accessions(names: Sequence[str]) -> bool:
    """Whether most names are a database's or an array's ids of genes."""
    return _mostly(names, _ACCESSION) or _mostly(names, _MAYBE_ACCESSION)


def _mostly(names: Sequence[str], pattern: re.Pattern[str]) -> bool:
    names = some(names)
    return sum(bool(pattern.fullmatch(name)) for name in names) > len(names) / 2


def are_symbols(names: Sequence[str]) -> bool:
    """Whether well-known symbols are as frequent as in a list of a vertebrate's genes."""
    names = some(names)
    symbols = [name for name in names if _SYMBOL.fullmatch(name)]
    # Samples called CD4 and CD8, or CD1 to CD20, are one family; real genes come from many.
    families = {re.split(r"\d", name.upper())[0] for name in symbols}
    return len(families) > 1 and len(symbols) >= len(names) / 25


@dataclass(frozen=True)
class Layout:
    """What a tool or the user declares about a table's columns. The rest is inferred.

    Patterns match whole headings in any case. They allow any mark between words, since R turns
    spaces into points.
    """

    tool: str = ""
    signature: tuple[str, ...] = ()  # each matches a heading of this tool's table
    ids: tuple[str, ...] = ()  # here and in the next two, the first pattern that matches is used
    symbols: tuple[str, ...] = ()
    samples: tuple[str, ...] = ()  # the first group is the sample's id
    annotations: str = ""  # for tools whose samples are all the other columns
    missing: tuple[str, ...] = ()
    rejects: str = ""  # columns in which + marks a row that is no measurement


NO_LAYOUT = Layout()
KNOWN = (
    Layout(
        "GTEx",
        signature=("Name", "Description", "GTEX[-.].+"),
        ids=("Name",),
        symbols=("Description",),
        annotations="id",
    ),
    Layout(
        "featureCounts",
        signature=("Geneid", "Chr", "Start", "End", "Strand", "Length"),
        ids=("Geneid",),
        annotations="Chr|Start|End|Strand|Length",
    ),
    Layout(
        "Cuffdiff",
        signature=("tracking_id", ".+_status"),
        ids=("tracking_id",),
        symbols=("gene_short_name",),
        samples=("(.+)_FPKM", "(.+)_count"),
    ),
    Layout(
        "Ballgown",
        signature=("t_id", "t_name", "FPKM.+"),
        ids=("t_name",),
        symbols=("gene_name",),
        samples=("FPKM.(.+)",),
    ),
    Layout(
        "DIA-NN",
        signature=(r"First\.Protein\.Description|N\.Proteotypic\.Sequences",),
        ids=(r"Precursor\.Id", r"Protein\.Group", "Genes"),
        symbols=("Genes",),
        annotations=r"N\.(Proteotypic\.)?Sequences|Proteotypic|Precursor\.Charge|Protein\..+"
        r"|First\.Protein\.Description",
        missing=("0",),
    ),
    Layout(
        "MaxQuant",  # after DIA-NN, which also has Protein.Ids
        signature=("(Majority.)?protein.IDs|Leading.(razor.protein|proteins)",),
        ids=("Protein.IDs", "Majority.protein.IDs"),
        symbols=("Gene.names",),
        samples=(
            "LFQ.intensity.(.+)",
            r"Reporter.intensity.corrected.(\d+\D.*)",  # a channel of one experiment
            r"Reporter.intensity.corrected.(\d+)",
            r"Reporter.intensity.(\d+\D.*)",
            r"Reporter.intensity.(\d+)",
            "Ratio.H.L.normalized.(.+)",
            r"Intensity.(?!.*__\d$)(.+)",  # but not of each multiplicity of a site
            "iBAQ.(?!peptides)(.+)",
        ),
        missing=("0",),
        rejects="Reverse|Decoy|(Potential.)?contaminant|Only.identified.by.site",
    ),
    Layout(
        "TMT-Integrator",
        signature=("Index", "MaxPepProb", "ReferenceIntensity"),
        ids=("Index",),
        symbols=("Gene",),
        annotations="NumberPSM|MaxPepProb|ReferenceIntensity|Start|End|Spectrum.Number",
    ),
    Layout(
        "FragPipe",
        signature=("Protein.ID", "Entry.Name", "Protein.Probability"),
        ids=("Protein.ID",),
        symbols=("Gene", "Gene.Names?"),
        samples=(
            "(.+).MaxLFQ.Intensity",
            "(.+)(?<!Unique)(?<!Total)(?<!Razor)(?<!MaxLFQ).Intensity",
        ),
        missing=("0",),
    ),
    Layout(
        "Spectronaut",
        signature=(r"PG\.Protein(Groups|Accessions)", r".+\.PG\.Quantity"),
        ids=(r"PG\.ProteinGroups", r"PG\.ProteinAccessions"),
        symbols=(r"PG\.Genes",),
        samples=(r"(?:\[\d+\] |X\.\d+\.\.)?(.+)\.PG\.Quantity",),
        missing=("Filtered",),
    ),
    Layout(
        "Proteome Discoverer",
        signature=("Accession", r"Abundances?\W+(Normalized\W+)?F\d+.*"),
        ids=("Accession",),
        symbols=("Gene.Symbol",),
        samples=(r"Abundances\W+Normalized\W+(F\d+.*)", r"Abundance\W+(F\d+.*)"),
    ),
    Layout(
        "Illumina GenomeStudio",
        signature=(".+.AVG_Signal|AVG_Signal.+",),
        ids=("PROBE_ID", "ProbeID", "ID_REF", "TargetID"),
        symbols=("SYMBOL", "ILMN_GENE"),
        samples=("(.+).AVG_Signal", "AVG_Signal.(.+)"),
    ),
)


def layout_of(request: Request, header: Sequence[str]) -> Layout:
    """The layout of the tool that wrote this header, if any, with what the user declares."""
    known = (each for each in KNOWN if all(matching(p, header) for p in each.signature))
    declared = zip(("ids", "symbols"), named_columns(request, header), strict=True)
    exact: dict[str, Any] = {key: (f"(?-i:{re.escape(name)})",) for key, name in declared if name}
    return replace(next(known, NO_LAYOUT), **exact)


def named_columns(request: Request, header: Sequence[str]) -> list[str | None]:
    """The headings that --id-column and --symbol-column name."""
    options = request.options
    typed = {"--id-column": options.id_column, "--symbol-column": options.symbol_column}
    return [name and heading_named(request.name, f, name, header) for f, name in typed.items()]


def matching(pattern: str, header: Sequence[str]) -> list[int]:
    """The columns whose headings match a layout's pattern."""
    matches = re.compile(pattern, re.IGNORECASE).fullmatch
    return [j for j, heading in enumerate(header) if heading and matches(heading)]


def first_matching(patterns: Sequence[str], header: Sequence[str]) -> int | None:
    """The first column that the first pattern to match any does."""
    return next((j for pattern in patterns for j in matching(pattern, header)), None)


def globbed(name: str, globs: Sequence[str], headings: dict[int, str]) -> list[int]:
    """The columns that --columns selects. A heading as typed comes first, and case counts last."""
    chosen: set[int] = set()
    for glob in globs:
        found = (
            [j for j, heading in headings.items() if heading == glob]
            or [j for j, heading in headings.items() if fnmatch.fnmatchcase(heading, glob)]
            or [j for j, h in headings.items() if fnmatch.fnmatchcase(h.lower(), glob.lower())]
        )
        if not found:
            raise InputError(
                f"{name} has no column of numbers that matches --columns {glob!r}. They are "
                f"{examples(headings.values(), 12)}. In the pattern, * stands for any text."
            )
        chosen.update(found)
    return sorted(chosen)


def heading_named(name: str, flag: str, typed: str, header: Sequence[str]) -> str:
    """The heading that an option names, in its own letter case."""
    if (found := find_name(typed, header)) is None:
        known = examples(filter(None, header), 12)
        remedy = f"Give one of {known}." if known else f"Drop {flag}."
        raise InputError(f"{name} has no column {typed!r}, which {flag} names. {remedy}")
    return found

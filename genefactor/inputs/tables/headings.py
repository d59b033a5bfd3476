"""The names that tools and people give to columns and rows. Compare them through `word`."""

import re

from genefactor.names import words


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

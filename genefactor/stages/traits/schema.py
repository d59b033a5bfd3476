"""The tables of the traits stage."""

from dataclasses import replace

from genefactor.stages.traits.genes import candidate_table
from genefactor.tables import SET, Column, Table, for_each_kind

_TRAIT = Column("trait", str, "The annotation")
_P_VALUE = Column("p_value", float, "Two-sided")
_FDR = Column("fdr", float, "Benjamini-Hochberg over the file")
_SAMPLES = Column("samples", int, "The samples behind the test")
_TEST = (
    _TRAIT,
    Column("level", str, "For a contrast, the level that is set against the reference"),
    Column("test", str, "`correlation`, `t-test`, `anova` or `contrast`"),
    Column("effect", float, "A correlation; for a contrast, a difference in standard deviations"),
    _P_VALUE,
    _FDR,
    Column("reference", str, "The reference level"),
    Column("n", int, "The replicates: samples or subjects"),
    Column("design", str, "What counts as a replicate"),
    _SAMPLES,
    Column("adjusted_for", str, "The covariates and the `--adjust` columns"),
    Column("strength", float, "Adjusted partial R², which can be compared between traits"),
)
_NUMBER = Column(SET, int, "The set's number")

TABLES = (
    *for_each_kind(
        Table(
            "traits",
            "traits.tsv",
            "Test of a {kind} against a trait or one of its levels",
            (_NUMBER, *_TEST, Column("explained_by", str, "A column that accounts for a hit")),
            part="traits",
        )
    ),
    Table(
        "module_levels",
        "module_levels.tsv",
        "Test of a module in one level against all others",
        (
            replace(_NUMBER, name="module"),
            _TRAIT,
            Column("level", str, "The level"),
            Column("mean", float, "The score's mean in the level"),
            Column("effect", float, "The adjusted difference, in standard deviations"),
            _P_VALUE,
            _FDR,
            _SAMPLES,
        ),
        part="module_levels",
    ),
    Table(
        "gene_traits",
        "gene_traits.tsv.gz",
        "Test of a gene against a trait of `--trait`",
        (Column("gene", str, "Its id"), *_TEST),
        part="gene_traits",
        if_empty=False,
    ),
    Table(
        "candidates",
        "candidates.tsv",
        "Trait of `--trait` and gene, the most significant first",
        (
            _TRAIT,
            Column("gene", str, "Its id"),
            Column("module", int, "As in `modules.tsv`"),
            Column("membership", float, "Likewise"),
            Column("hub_rank", int, "Likewise"),
            Column("effect", float, "Of the whole trait, as in `gene_traits.tsv.gz`"),
            _P_VALUE,
            _FDR,
            Column("level", str, "That of the gene's most significant contrast"),
            Column("level_effect", float, "That contrast's effect"),
            Column("level_fdr", float, "That contrast's FDR"),
            Column("symbol", str, "Where known", optional=True),
        ),
        build=lambda run, _: candidate_table(run.tables["gene_traits"], run.tables["modules"]),
        if_empty=False,
    ),
)

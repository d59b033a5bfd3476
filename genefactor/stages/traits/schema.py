"""The tables of the traits stage."""

import numpy as np
import pandas as pd

from genefactor.gene_sets import KINDS
from genefactor.tables import SET, Column, Table, for_each_kind

_TRAIT = Column("trait", str, "The annotation")
_P_VALUE = Column("p_value", float, "Two-sided")
_FDR = Column("fdr", float, "Benjamini-Hochberg over the file's distinct tests")
_SAMPLES = Column("samples", int, "The samples behind the test")
TEST_COLUMNS = (
    _TRAIT,
    Column("level", str, "For a contrast, the level that is set against the reference"),
    Column(
        "test", str, "`correlation`, `t-test`, `anova`, `contrast`, `curve`, `interaction` or `cox`"
    ),
    Column("effect", float, "A correlation; a contrast in standard deviations; a log hazard ratio"),
    _P_VALUE,
    _FDR,
    Column("reference", str, "The reference level"),
    Column("n", int, "The replicates: samples or subjects"),
    Column("design", str, "What counts as a replicate"),
    _SAMPLES,
    Column("adjusted_for", str, "The covariates and the `--adjust` columns"),
    Column("strength", float, "Adjusted partial R², which can be compared between traits"),
)
_EXPLAINED = Column("explained_by", str, "A column that accounts for a hit")
SURVIVAL_COLUMNS = (
    Column("hazard_ratio", float, "For `cox`: for one standard deviation of the score"),
    Column("hazard_lower", float, "Its 95% interval"),
    Column("hazard_upper", float, "Likewise"),
    Column("events", float, "The events that were seen"),
)
LEVEL_COLUMNS = (
    _TRAIT,
    Column("level", str, "The level"),
    Column("mean", float, "The score's mean in the level"),
    Column("effect", float, "The adjusted difference, in standard deviations"),
    _P_VALUE,
    _FDR,
    _SAMPLES,
)


def _candidates(gene_traits: pd.DataFrame, modules: pd.DataFrame) -> pd.DataFrame:
    """For each trait, the genes from most to least significant, with their place in a module.

    `level` is the one whose contrast with the reference is the most significant.
    """
    is_contrast = gene_traits["test"] == "contrast"
    contrasts = gene_traits[is_contrast].sort_values("p_value", kind="stable")
    best = contrasts.drop_duplicates(["trait", "gene"])[["trait", "gene", "level", "effect", "fdr"]]
    best = best.rename(columns={"effect": "level_effect", "fdr": "level_fdr"})
    whole = gene_traits[~is_contrast].drop(columns="level")
    whole = whole.iloc[np.lexsort((whole["p_value"], pd.factorize(whole["trait"])[0]))]
    whole = whole.drop_duplicates(["trait", "gene"])  # the better of a slope and levels
    table = whole.merge(modules, "left", "gene").merge(best, "left", ["trait", "gene"])
    first = ["trait", "gene", "module", "membership", "hub_rank", "effect", "p_value", "fdr"]
    table = table.filter([*first, "level", "level_effect", "level_fdr", "symbol"])
    return table.fillna({"level": ""})


TABLES = (
    *for_each_kind(
        Table(
            "traits",
            "traits.tsv",
            "Test of a {kind} against a trait or one of its levels",
            (Column(SET, int, "The set's number"), *TEST_COLUMNS, _EXPLAINED, *SURVIVAL_COLUMNS),
            part="traits",
        )
    ),
    *(
        Table(
            f"{kind}_levels",
            f"{kind}_levels.tsv",
            f"Test of a {kind} in one level against all others",
            (Column(kind, int, "The set's number"), *LEVEL_COLUMNS),
            part=f"{kind}_levels",
            kind=kind,
            role="levels",
        )
        for kind in KINDS
    ),
    Table(
        "gene_traits",
        "gene_traits.tsv.gz",
        "Test of a gene against a trait of `--trait`",
        (Column("gene", str, "Its id"), *TEST_COLUMNS, *SURVIVAL_COLUMNS),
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
        build=lambda run, _: _candidates(run.tables["gene_traits"], run.tables["modules"]),
        if_empty=False,
    ),
)

"""The trait tables of gene sets, and what a user should rule out before reading them."""

from __future__ import annotations

from functools import partial

import pandas as pd

from genefactor.gene_sets import GeneSets, table_name
from genefactor.names import listed
from genefactor.progress import Decision
from genefactor.stages.declaration import Plan, Request, Run, Stage
from genefactor.stages.traits.choice import Traits, choose_traits
from genefactor.stages.traits.confounders import confounder_warnings
from genefactor.stages.traits.design import study_design
from genefactor.stages.traits.explained import explained_by, explained_warnings
from genefactor.stages.traits.genes import gene_table
from genefactor.stages.traits.options import TraitSettings
from genefactor.stages.traits.outliers import outlier_warnings
from genefactor.stages.traits.replicates import find_subjects, subject_warnings
from genefactor.stages.traits.schema import TABLES
from genefactor.stages.traits.tables import associate, associate_levels, with_fdr
from genefactor.store.expression import Expression
from genefactor.store.network import TRAIT_TESTS, StageResult


def _plan(request: Request) -> Plan:
    return Plan(
        partial(_compute, traits_for(request.expression, request.settings), request.settings)
    )


def _compute(traits: Traits, settings: TraitSettings, run: Run) -> StageResult:
    expression, modules = run.expression, run.sets["module"]
    parts = {
        **{
            table_name(kind, "traits"): trait_table(sets, traits) for kind, sets in run.sets.items()
        },
        "module_levels": level_table(modules, traits),
        "gene_traits": gene_table(expression, traits, run.budget.threads),
    }
    warnings = trait_warnings(
        modules, parts["traits"], traits, expression.quality, single_cell=expression.single_cell
    )
    methods = [_method(traits, settings)] if traits.chosen else []
    return StageResult(parts, [*traits.decisions, *methods], warnings)


def _method(traits: Traits, settings: TraitSettings) -> Decision:
    design = traits.design
    sentences = [
        "The sets' scores were tested against sample traits by least squares"
        f"{', as was every gene' * traits.are_named}: correlation for numbers, the t-test for two "
        "levels and analysis of variance for more.",
        settings.where and f"Tests used the samples with {listed(settings.where)}.",
        design.adjusted_for and f"They were adjusted for {listed(design.adjusted_for)}.",
        design.subject and f"The subjects in {design.subject.name} were the replicates.",
        "P-values were corrected by Benjamini and Hochberg's method over each table.",
    ]
    return Decision("traits", methods=" ".join(text for text in sentences if isinstance(text, str)))


def traits_for(expression: Expression, settings: TraitSettings) -> Traits:
    """The traits to test. Raises for a wrong name, so it is worth calling before other work."""
    design = study_design(
        expression.samples,
        expression.basis,
        expression.covariates,
        adjust=settings.adjust,
        where=settings.where,
        subject=settings.subject,
    )
    return choose_traits(design, settings.trait)


def trait_table(sets: GeneSets, traits: Traits) -> pd.DataFrame:
    """Each set against each trait, as in traits.tsv, with an FDR over these sets alone."""
    table = with_fdr(associate(sets.scores, traits))
    return _numbered(table.assign(explained_by=explained_by(table, sets.scores, traits)), sets)


def level_table(sets: GeneSets, traits: Traits) -> pd.DataFrame:
    """Each set in each level against all others, as in module_levels.tsv."""
    return _numbered(with_fdr(associate_levels(sets.scores, traits)), sets)


def trait_warnings(
    modules: GeneSets,
    table: pd.DataFrame,
    traits: Traits,
    quality: pd.DataFrame,
    *,
    single_cell: bool,
) -> list[str]:
    """What could mislead in the modules and in `table`, their `trait_table`.

    `quality` holds each sample's "depth" and "detected", by sample id.
    """
    found = find_subjects(modules.scores, traits, single_cell=single_cell)
    subject = found.column if found else traits.design.subject
    eigengenes = pd.DataFrame(modules.scores, quality.index, modules.numbers, copy=False)
    return [
        *confounder_warnings(modules, traits, quality, subject.name if subject else None),
        *outlier_warnings(eigengenes, traits.design.spare_samples),
        *traits.warnings,
        *subject_warnings(found, traits, single_cell=single_cell),
        *explained_warnings(table, traits),
    ]


def design_warnings(modules: GeneSets, traits: Traits, *, single_cell: bool) -> list[str]:
    """Only the warnings that no table shows: traits left untested, and subjects left unnamed."""
    found = find_subjects(modules.scores, traits, single_cell=single_cell)
    return [*traits.warnings, *subject_warnings(found, traits, single_cell=single_cell)]


def _numbered(table: pd.DataFrame, sets: GeneSets) -> pd.DataFrame:
    return table.assign(column=table["column"] + 1).rename(columns={"column": sets.kind})


STAGE = Stage("traits", TraitSettings, 2, TRAIT_TESTS, "Traits", TABLES, _plan)

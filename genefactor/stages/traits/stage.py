"""The traits stage: from the options and the annotations to the tables of sets and genes."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from genefactor.gene_sets import KINDS, GeneSets, table_name
from genefactor.inputs import fingerprint, read_sample_sheet, settled_types
from genefactor.inputs.samples.subjects import find_subject
from genefactor.inputs.samples.types import as_variable
from genefactor.inputs.tables.numbers import Typed
from genefactor.machine import in_order, slices
from genefactor.names import DECLARED_TYPES, listed
from genefactor.progress import Decision
from genefactor.settings.values import is_url, is_withheld
from genefactor.stages.declaration import Plan, Request, Run, Stage
from genefactor.stages.prepare.options import ReadSettings
from genefactor.stages.traits import cautions
from genefactor.stages.traits.choice import Traits, choose_traits
from genefactor.stages.traits.design import study_design
from genefactor.stages.traits.options import TraitSettings
from genefactor.stages.traits.tests import BLOCK, LinearTest, Row, in_blocks, standardized, tabulate
from genefactor.store.expression import Expression
from genefactor.store.network import TRAIT_TESTS, StageResult
from genefactor.tables import SET, Column, Table, for_each_kind

_SHEET = "sheet"  # the part that keeps --samples, so that the results outlive the file
_PROBED_GENES = 1000


def _plan(request: Request) -> Plan:
    settings, expression, earlier = request.settings, request.expression, request.earlier
    source, sheet, inputs = settings.samples, None, {}
    if isinstance(source, str) and earlier and source == earlier.provenance.options.get("samples"):
        is_gone = is_withheld(source) or not (is_url(source) or Path(source).exists())
        if is_gone and _SHEET in earlier:
            sheet = Typed(earlier.table(_SHEET), [], [])
            inputs = {"samples": earlier.provenance.inputs["samples"]}
    if source is not None and sheet is None:
        ids = {str(name): column for name, column in expression.samples.items()}
        reading = _reading(expression, settings)
        sheet = read_sample_sheet(source, expression.samples.index, reading, other_ids=ids)
        inputs = {"samples": fingerprint(source)}
    samples = _annotations(expression, settings, sheet and sheet.table)
    traits = traits_for(expression, settings, samples.table)
    subject = traits.design.subject
    resolved = {"subject": subject.name} if subject and not settings.subject else {}
    return Plan(partial(_compute, traits, sheet, samples), inputs, resolved)


def _compute(traits: Traits, sheet: Typed | None, samples: Typed, run: Run) -> StageResult:
    parts = {"gene_traits": gene_table(run.expression, traits, run.budget.threads)}
    rivals = choose_traits(traits.design) if traits.are_named else traits
    warnings = [*(sheet.warnings if sheet else ()), *traits.warnings]
    for kind, sets in run.sets.items():
        drivers = cautions.drivers(sets, traits, run.expression.quality)
        parts[table_name(kind, "cautions")] = pd.DataFrame(
            {"caution": cautions.named(sets, drivers)}, dtype=object
        )
        parts[table_name(kind, "traits")] = trait_table(sets, traits, rivals)
        parts[f"{kind}_levels"] = level_table(sets, traits)
        if kind == "module":
            warnings += cautions.driver_warnings(sets, drivers)
    if sheet:
        parts[_SHEET] = sheet.table
    decisions = [*(sheet.decisions if sheet else ()), *samples.decisions, *traits.decisions]
    if traits.chosen:
        decisions.append(Decision("traits", methods=" ".join(_methods(traits))))
    decisions += cautions.explained_decisions(parts["traits"])
    if any(any(parts[table_name(kind, "cautions")]["caution"]) for kind in run.sets):
        decisions.append(Decision("cautions", methods=cautions.METHODS, heading="Cautions"))
    return StageResult(parts, decisions, warnings)


def _methods(traits: Traits) -> Iterator[str]:
    design = traits.design
    tests = [test for trait in traits.chosen for test in trait.tests]
    linear = [test for test in tests if isinstance(test, LinearTest)]
    units = "cells" if design.single_cell else "samples"
    genes = ", as was every gene" * traits.are_named
    yield f"The sets' scores were tested against the {units}' traits{genes}."
    if not all(trait.event for trait in traits.chosen):
        yield (
            "Linear models had the robust variance CR2 with Satterthwaite's degrees of freedom, "
            "and several coefficients were tested by a Brown-Forsythe statistic with Box's "
            "correction."
        )
    sentences = {
        "A pooled variance was used for {}.": [t.name for t in linear if t.model.pooled],
        "Both a slope and levels were tested for {}.": [
            t.name for t in traits.chosen if t.tests[1:]
        ],
        "Natural splines with 3 degrees of freedom stood for {}.": design.curves,
        "Interactions ({}) were tested given both main effects.": [
            t.name for t in traits.chosen if t.other
        ],
        "Cox's model with Efron's ties and Wald's test was used for {}.": [
            f"{t.name} (event: {t.event.name})" for t in traits.chosen if t.event
        ],
        "Censored times were those of {}.": [
            pair.censored_from for pair in design.survival.values() if pair.censored_from
        ],
        f"Tests used the {units} with {{}}.": design.settings.where,
        "They were adjusted for {}.": design.adjusted_for,
        f"Each subject's {units} ({{}}) were averaged within each group of the design, and "
        "subjects were the replicates.": [design.subject.name] if design.subject else [],
        "No p-values are given for {}, for want of replicate donors.": [
            t.name for t in traits.chosen if t.effects_only
        ],
    }
    for sentence, names in sentences.items():
        if names:
            yield sentence.format(listed(list(dict.fromkeys(names))))
    yield "P-values were corrected by Benjamini and Hochberg's method over each table's tests."


def _reading(expression: Expression, settings: TraitSettings) -> ReadSettings:
    return ReadSettings(
        missing=expression.provenance.options.get("missing", ()),
        categorical=settings.categorical,
        numeric=settings.numeric,
        encoding=settings.encoding,
    )


def _annotations(
    expression: Expression, settings: TraitSettings, sheet: pd.DataFrame | None
) -> Typed:
    """The prepared annotations, with the columns and the types that `traits` was given."""
    table, types = expression.samples, expression.samples.attrs.get(DECLARED_TYPES, {})
    if sheet is None and not (settings.categorical or settings.numeric):
        return Typed(table, [], [])
    if sheet is not None:
        types = {name: kind for name, kind in types.items() if name not in sheet}
        table = table.assign(**dict(sheet.set_axis(table.index).items()))
    table = table.copy(deep=False)
    table.attrs = {DECLARED_TYPES: types}
    return settled_types(table, _reading(expression, settings), expression.source_name)


def stored_settings(run: Run) -> TraitSettings:
    """The options under which the run's traits were tested."""
    return TraitSettings.select(run.store(TRAIT_TESTS).provenance.options)


def samples_of(run: Run) -> pd.DataFrame:
    """The samples' annotations, with those that came later by `traits --samples`."""
    return _annotations(run.expression, stored_settings(run), run.part(TRAIT_TESTS, _SHEET)).table


def stored_traits(run: Run) -> Traits:
    """The traits of a finished run, under its own design."""
    subject = run.store(TRAIT_TESTS).provenance.resolved.get("subject", "")
    return traits_for(run.expression, stored_settings(run), samples_of(run), subject)


def traits_for(
    expression: Expression,
    settings: TraitSettings,
    samples: pd.DataFrame | None = None,
    recognised: str | None = None,
) -> Traits:
    """The traits to test. Raises for a wrong name, so it is worth calling before other work.

    `recognised` is the column of subjects that an earlier call found, or "" if it found none.
    """
    samples = expression.samples if samples is None else samples
    variables = {str(name): as_variable(str(name), column) for name, column in samples.items()}
    subject = variables[recognised].grouped() if recognised else None
    if recognised is None and not settings.subject:
        values = partial(expression.columns, np.arange(min(_PROBED_GENES, expression.n_genes)))
        subject = find_subject(variables.values(), values, single_cell=expression.single_cell)
    design = study_design(
        variables,
        expression.basis,
        settings,
        expression.covariates,
        recognised=subject,
        single_cell=expression.single_cell,
    )
    return choose_traits(design, settings.trait)


def associate(scores: np.ndarray, traits: Traits) -> pd.DataFrame:
    """Each column of `scores` (samples x m) against each trait, with its position in `column`."""
    blocks = (_rows(traits, block) for block in in_blocks(scores))
    return tabulate(blocks, [*TEST_COLUMNS, *SURVIVAL_COLUMNS])


def trait_table(sets: GeneSets, traits: Traits, rivals: Traits | None = None) -> pd.DataFrame:
    """Each set against each trait, as in traits.tsv. `rivals` are all the usable columns."""
    table = alone = associate(sets.scores, traits)
    if traits.are_named:
        rivals = rivals or choose_traits(traits.design)
        alone = associate(sets.scores, rivals)
    explained = cautions.explained_by(table, sets.scores, traits, rivals or traits, alone)
    table.insert(len(TEST_COLUMNS) + 1, "explained_by", explained)
    return _numbered(table, sets)


def level_table(sets: GeneSets, traits: Traits) -> pd.DataFrame:
    """Each set in each level against all others, as in module_levels.tsv."""
    tests = [t for trait in traits.chosen for t in trait.tests if isinstance(t, LinearTest)]
    blocks = ([row for t in tests for row in t.level_rows(b)] for b in in_blocks(sets.scores))
    table = tabulate(blocks, LEVEL_COLUMNS)
    scale, centre = sets.scores.std(axis=0, ddof=1), sets.scores.mean(axis=0)
    table["mean"] = table["mean"] * scale[table["column"]] + centre[table["column"]]
    return _numbered(table, sets)


def gene_table(expression: Expression, traits: Traits, threads: int = 1) -> pd.DataFrame:
    """The trait table of the genes, in the input's order. It is empty unless traits are named."""

    def test_tile(tile: tuple[int, slice]) -> list[Row]:
        return _rows(traits, standardized(expression.block(*tile)))

    width = min(expression.gene_chunk, max(BLOCK // expression.n_samples, 1))
    tiles = [
        (group, genes)
        for group, (start, stop) in enumerate(pairwise(expression.bounds.tolist()))
        for genes in slices(0, stop - start, width)
    ]
    blocks = in_order(test_tile, tiles if traits.are_named else [], threads)
    table = tabulate(blocks, [*TEST_COLUMNS, *SURVIVAL_COLUMNS])
    genes = expression.genes.iloc[table.pop("column")]
    table.insert(0, "gene", genes["gene"].to_numpy(object))
    order = np.argsort(genes["input_position"].to_numpy(), kind="stable")
    return table.iloc[order].reset_index(drop=True)


def _rows(traits: Traits, scores: np.ndarray) -> list[Row]:
    return [row for trait in traits.chosen for test in trait.tests for row in test.rows(scores)]


def _numbered(table: pd.DataFrame, sets: GeneSets) -> pd.DataFrame:
    return table.assign(column=table["column"] + 1).rename(columns={"column": sets.kind})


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
STAGE = Stage("traits", TraitSettings, 3, TRAIT_TESTS, "Traits", TABLES, _plan)

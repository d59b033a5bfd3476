"""The prepare stage: its steps in order.

Every sum runs over blocks whose size follows from the data's shape, with genes in the order of
their ids and BLAS on one thread. So the stored values do not depend on the memory, the cores, the
input's storage or its column order.
"""

import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import zarr

from genefactor.errors import counted
from genefactor.inputs import Matrix, fingerprint, open_matrix
from genefactor.inputs.genes.positions import positions_in
from genefactor.machine import Budget, one_blas_thread
from genefactor.names import find_name, natural_order
from genefactor.normalize.fitted import Normalization
from genefactor.progress import Decision, Said, did
from genefactor.stages.declaration import Run, Stage
from genefactor.stages.enrich.options import EnrichSettings
from genefactor.stages.prepare.cohort import Cohort, gather, open_unscaled
from genefactor.stages.prepare.genes import (
    GeneChoice,
    Scaling,
    drop_unusable,
    fit_scaling,
    keep_informative,
    keep_listed,
    partition,
)
from genefactor.stages.prepare.modelled import modelled_rows
from genefactor.stages.prepare.options import Notes, PrepareSettings
from genefactor.stages.prepare.residuals import adjust, build_design, centred, regress, without_gaps
from genefactor.stages.prepare.samples import (
    aggregate,
    annotate,
    choose,
    column_name,
    level_labels,
    without_unused_levels,
)
from genefactor.stages.prepare.spool import Spool, spool_genes, squares
from genefactor.store.arrays import Chunking
from genefactor.store.expression import (
    KIND,
    Expression,
    ExpressionWriter,
    new_rank_knots,
    put_modelled,
)
from genefactor.store.network import ENRICHMENT
from genefactor.store.provenance import Provenance, key_of, request, said
from genefactor.store.sealed import building
from genefactor.tables import Column, Table


def prepare(
    source: Any,
    path: Path,
    settings: PrepareSettings,
    *,
    budget: Budget,
    provenance: Provenance,
    naming: EnrichSettings | None = None,
) -> None:
    """Write the prepared matrix to `path`. A failure leaves what was there untouched.

    `budget` changes no result. `provenance` is stored as it is. `naming` helps to find --genes.
    """
    with (
        opened_input(source, path, settings, budget) as (matrix, scratch),
        building(path, KIND) as root,
    ):
        notes = Notes(matrix.name, list(matrix.decisions), list(matrix.warnings))
        cohort = gather(matrix, settings, notes, budget=budget, scratch=scratch)
        choice = GeneChoice(matrix.genes, cohort.survey, notes)
        if settings.genes is not None:
            naming = naming or EnrichSettings()
            keep_listed(choice, settings.genes, settings.encoding, naming, notes)
        drop_unusable(choice, cohort.survey)
        if settings.normalize == "auto" and cohort.survey.wild:
            notes.decisions.append("Extreme values swamp many genes. --normalize none keeps them.")
            settings = replace(settings, normalize="rank")
        _prepare(choice, cohort, settings, notes, root, scratch / "normalized", provenance)


@contextmanager
def opened_input(
    source: Any, path: Path, settings: PrepareSettings, budget: Budget
) -> Iterator[tuple[Matrix, Path]]:
    """The user's matrix, and an empty scratch directory beside `path`."""
    scratch = path.with_name(f".scratch.{path.name}")
    shutil.rmtree(scratch, ignore_errors=True)  # left by a kill
    scratch.mkdir(parents=True)
    with ExitStack() as stack, one_blas_thread():
        stack.callback(shutil.rmtree, scratch, ignore_errors=True)

        def open_layer(layer: str | None) -> Matrix:
            reading = settings.reading() | {"layer": layer}
            opened = open_matrix(source, memory=budget.memory // 2, scratch=scratch, **reading)
            return stack.enter_context(opened)

        yield open_unscaled(open_layer, settings, budget), scratch


def _prepare(
    choice: GeneChoice,
    cohort: Cohort,
    settings: PrepareSettings,
    notes: Notes,
    root: zarr.Group,
    file: Path,
    provenance: Provenance,
) -> None:
    found, n, ranked = cohort.survey, len(cohort.samples), settings.normalize == "rank"
    design, basis = build_design(cohort, settings, notes)
    scaling = fit_scaling(cohort, choice, settings.normalize, notes)
    keep_informative(choice, cohort, scaling, settings.top_genes, notes)
    while True:
        order, bounds = partition(len(choice.columns), settings.groups, settings.seed, notes)
        columns, chunking, transform = choice.columns[order], Chunking(n, bounds), scaling.transform
        # Values that stay as they are may have offsets that float32 could not carry.
        shift = found.mean[columns] * (transform.is_identity and not ranked)
        expected = transform.expected(choice.ids[columns])
        spool = spool_genes(file, cohort, scaling, columns, expected, chunking, shift)
        if ranked:
            knots = new_rank_knots(root, chunking)
            for tile in chunking.tiles:
                knots[tile], shift[tile] = spool.rank(tile)
        spool, rest = centred(spool, found.observed[columns])
        mean, fit = shift + rest, regress(spool, basis)
        if not (flat := fit.explained | (fit.scale <= 1e-12 * abs(shift) + 1e-7 * abs(rest))).any():
            break
        # Rare, and it changes the partition: start the spool again.
        failing = np.isin(np.arange(len(choice.ids)), columns[flat])
        choice.drop(failing, "constant after normalisation and covariates")
    cohort.rows.release()
    if ranked:
        notes.did("ranked", "Replaced each gene's values by the normal scores of their ranks.")

    fit, adjustment = adjust(fit, scaling, cohort.single_cell, settings, notes)
    writer, spread = ExpressionWriter(root, chunking), np.zeros(n)
    for tile, band, (values, part) in fit.standardized.map(lambda _, __, v: (v, squares(v.T))):
        writer.put_chunk(tile, band, values)
        spread[band] += part / len(columns)
    gaps = 1 - found.observed[columns] / n
    decisions = [*notes.decisions, *choice.tally(), *_summary(cohort, gaps, bounds)]
    writer.finish(
        tables={
            "genes": _gene_table(choice, columns, mean, fit.scale),
            "samples": without_unused_levels(cohort.samples),
            "quality": _quality(cohort, scaling, spool, mean, np.sqrt(spread.clip(0))),
            "dropped": choice.dropped(),
        },
        basis=fit.basis,
        normalization=Normalization(
            kind=cohort.kind,
            largest=found.largest,
            layer=cohort.layer,
            recoding=cohort.recoding,
            transform=transform,
            ranked=ranked,
            design=design,
            adjustment=adjustment,
        ),
        provenance=vars(provenance),
        source_name=notes.source_name,
        single_cell=cohort.single_cell,
        **said(decisions, notes.warnings),
    )
    if not cohort.single_cell:
        stored, later = Expression(file, root), Notes(notes.source_name)
        if rows := modelled_rows(stored, gaps, later, independent=settings.independent):
            put_modelled(root, *rows, later.decisions)


def _gene_table(
    choice: GeneChoice, columns: np.ndarray, mean: np.ndarray, scale: np.ndarray
) -> pd.DataFrame:
    position = np.argsort(np.argsort(columns))
    table = {"gene": choice.ids[columns], "input_position": position, "mean": mean, "scale": scale}
    if choice.symbols is not None:
        table["symbol"] = choice.symbols[columns]
    positions = positions_in(choice.table.iloc[columns].reset_index(drop=True))
    return pd.DataFrame(table | dict(positions.items()) if positions["chromosome"].any() else table)


def _quality(
    cohort: Cohort, scaling: Scaling, spool: Spool, mean: np.ndarray, spread: np.ndarray
) -> pd.DataFrame:
    """Each sample's measures. `spool` holds the normalised values less `mean`."""
    found, shares = cohort.survey, np.full(len(mean), 1 / len(mean))
    is_amount = cohort.kind.is_linear or scaling.transform.log_base is not None
    level = without_gaps(spool).summed(lambda tile, _, v: v @ shares[tile], by_sample=True)
    table = {
        "depth": found.sample_total if is_amount else np.nan,
        "detected": found.detected.astype(np.int64),
        "mean_value": level + mean.mean(),
        "missing": 0.0,
        "spread": spread,
    }
    if spool.has_gaps:
        table["missing"] = spool.summed(lambda t, _, v: np.isnan(v) @ shares[t], by_sample=True)
    if scaling.tmm_factors is not None:
        table["tmm_factor"] = scaling.tmm_factors
    return pd.DataFrame(table)


def _summary(cohort: Cohort, gaps: np.ndarray, bounds: np.ndarray) -> Iterator[Said]:
    n, unit = len(cohort.samples), "cells" if cohort.single_cell else "samples"
    if gaps.any():
        what = counted(round(n * gaps.sum()), "missing value")
        yield did("filled", f"Scored {what} as the gene's mean, given any covariates.")
    yield f"Analysing {n:,} {unit} x {len(gaps):,} genes in {counted(len(bounds) - 1, 'group')}."


def prepare_request(
    source: Any, settings: PrepareSettings, known: Mapping[str, str] | None = None
) -> Provenance:
    """The record of a matrix prepared from this source. `known` has keys of files that are gone."""
    inputs = {"input": fingerprint(source), **(known or {})}
    for name, value in settings.changed().items():
        if settings.options()[name].kind.names_files and name not in inputs:
            inputs[name] = key_of(value) if isinstance(value, tuple) else fingerprint(value)
    return request(STAGE.method, settings.requested(), inputs)


def _overview(run: Run) -> list[Decision]:
    data = run.expression
    reasons = data.dropped["reason"].astype(object).value_counts()
    counts = "; ".join(f"{reason}: {count:,}" for reason, count in reasons.items())
    filtered = "No gene was filtered out."
    if total := int(reasons.sum()):
        why = counts if len(reasons) > 1 else reasons.index[0]
        filtered = (
            f"Of the input's {data.n_genes + total:,} genes, we filtered out {total:,} ({why})."
        )
    text = (
        f"Co-expression of {data.n_genes:,} standardised genes in {data.n_samples:,} "
        f"{'cells' if data.single_cell else 'samples'} was analysed with genefactor. {filtered}"
    )
    return [Decision("genes", methods=text, facts={"dropped": total})]


def _dropped(run: Run, _: Table) -> pd.DataFrame:
    named, table = run.part(ENRICHMENT, "dropped_symbols"), run.expression.dropped
    return table if named is None else table.assign(symbol=named["symbol"])


_DROPPED = Table(
    "dropped_genes",
    "dropped_genes.tsv",
    "Gene that was not analysed",
    (
        Column("gene", str, "Its id"),
        Column("reason", str, "Why it was left out"),
        Column("symbol", str, "Its symbol, where known", optional=True),
    ),
    build=_dropped,
)
STAGE = Stage("prepare", PrepareSettings, 3, KIND, "Data", (_DROPPED,), implied=_overview)


@dataclass(frozen=True)
class Level:
    """One value of the column."""

    name: str
    samples: int
    keep: tuple[str, ...]  # the --keep that selects it, with its own condition last


def find_levels(
    source: Any, path: Path, settings: PrepareSettings, by: str, budget: Budget
) -> tuple[list[Level], list[str]]:
    """The levels of the column `by`, and any warning. Scratch files go beside `path`."""
    with opened_input(source, path, settings, budget) as (matrix, _):
        notes = Notes(matrix.name)  # not passed on: each run repeats them
        samples = annotate(matrix, settings, notes)
    column = column_name(samples, by, "--by", notes)
    if "=" in column:
        raise notes.refusal(f"--by cannot take {column!r}, whose name holds '='. Rename it.")
    samples = samples[choose(samples, settings, notes)]
    names = pd.Series(level_labels(samples[column])).replace("", None)
    # Conditions on one column are alternatives, so the level's must be the only one on its own.
    others = [c for c in settings.keep if find_name(c.partition("=")[0], samples.columns) != column]
    levels = []
    for name, rows in names.groupby(names).indices.items():
        own = samples.iloc[rows]
        own = aggregate(own, settings.aggregate, notes)[1] if settings.aggregate else own
        levels.append(Level(str(name), len(own), (*others, f"{column}={name}")))
    levels.sort(key=lambda level: (natural_order(level.name.casefold()), level.name))
    left_out = (
        f"Left out {counted(names.isna().sum(), 'sample')} without a value for --by {column}."
    )
    return levels, [left_out] * bool(names.isna().any())

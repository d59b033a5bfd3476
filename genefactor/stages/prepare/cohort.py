"""The samples that are analysed, with their raw values surveyed."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from genefactor.errors import counted, examples
from genefactor.inputs import Matrix
from genefactor.machine import Budget
from genefactor.normalize.recoding import Recoding
from genefactor.normalize.survey import Scale, Survey
from genefactor.progress import Decision, did
from genefactor.stages.prepare.checks import as_amounts, check_values, empty_droplets, without_codes
from genefactor.stages.prepare.notes import Notes
from genefactor.stages.prepare.options import PrepareSettings
from genefactor.stages.prepare.pooling import pool
from genefactor.stages.prepare.rows import Rows
from genefactor.stages.prepare.samples import (
    aggregate,
    annotate,
    choose,
    incomplete,
)

FEWEST_SAMPLES = 8
_FEWEST_POOLED_CELLS = 10


@dataclass(frozen=True)
class Cohort:
    """Samples after --keep, --exclude and --aggregate."""

    samples: pd.DataFrame
    rows: Rows
    survey: Survey
    kind: Scale
    single_cell: bool
    layer: str | None  # the one that was chosen in place of a scaled X
    recoding: Recoding


def gather(
    matrix: Matrix, settings: PrepareSettings, notes: Notes, *, budget: Budget, scratch: Path
) -> Cohort:
    """Choose the samples, survey them and pool them if asked."""
    samples = annotate(matrix, settings, notes)
    chosen = choose(samples, settings, notes)
    samples = samples if chosen.all() else samples[chosen]
    _require_samples(len(samples), len(chosen), notes)
    rows = Rows(matrix.row_blocks, len(matrix.genes), chosen, budget, matrix.reopen)
    found = rows.survey()

    def without(gone: np.ndarray, cause: str) -> tuple[pd.DataFrame, Survey]:
        if not gone.any():
            return samples, found
        _require_samples((~gone).sum(), len(chosen), notes, cause)
        rows.narrow(~gone)
        return samples[~gone], rows.survey()

    if is_auto := settings.normalize == "auto":
        samples, found = without(empty_droplets(found, notes), "")
    samples, found = without(_unmeasured(found, samples.index, notes), "Some have no values. ")
    if "NA" not in settings.missing:  # any other --missing may be meant for the sheet
        found = without_codes(rows, found, notes)
        samples, found = without(_unmeasured(found, samples.index, notes), "Some have no values. ")
    samples, found = without(incomplete(samples, settings, notes), "Some lack a covariate. ")
    check_values(found, samples.index, is_auto, notes)
    layer = matrix.layer if settings.layer is None else None
    if settings.normalize in ("auto", "rank"):
        found = as_amounts(rows, found, notes, is_layer=bool(layer))
    if not settings.aggregate:
        return Cohort(samples, rows, found, found.kind, found.single_cell, layer, rows.recoding)

    if found.single_cell:
        small = _in_small_pools(*aggregate(samples, settings.aggregate, Notes("")), notes)
        samples, found = without(small, f"Pools need {_FEWEST_POOLED_CELLS} cells. ")
    levels, table = aggregate(samples, settings.aggregate, notes)
    _require_samples(len(table), len(chosen), notes, "--aggregate leaves one for each level. ")
    add = found.kind in (Scale.COUNTS, Scale.LINEAR)
    notes.decisions.append(
        did(
            "pooled",
            f"{'Summed' if add else 'Averaged'} {len(samples):,} samples into "
            f"{len(table):,}, one for each {' and '.join(settings.aggregate)}.",
        )
    )
    pools = pool(rows, levels, scratch / "pooled", add=add)
    return Cohort(table, pools, pools.survey(), found.kind, False, layer, rows.recoding)


def _unmeasured(found: Survey, ids: pd.Index, notes: Notes) -> np.ndarray:
    """The samples without values, or with under half of the usual sample's."""
    empty = (found.sample_observed if found.negatives else found.sample_nonzero) == 0
    # If many are so, they are of another platform, and it is its absent genes that get dropped.
    patchy = ~empty & (found.sample_observed < np.quantile(found.sample_observed, 0.2) / 2)
    _left_out(ids[empty], "sample", "with only zeros or missing values", notes)
    _left_out(ids[patchy], "sample", "with under half as many values as most others", notes)
    return empty | patchy


def _in_small_pools(levels: np.ndarray, table: pd.DataFrame, notes: Notes) -> np.ndarray:
    """The cells of pools so small that their noise would make modules."""
    small = np.bincount(levels) < _FEWEST_POOLED_CELLS
    _left_out(table.index[small], "pool", f"of fewer than {_FEWEST_POOLED_CELLS} cells", notes)
    return small[levels]


def _left_out(ids: pd.Index, unit: str, why: str, notes: Notes) -> None:
    if len(ids):
        what = f"{counted(len(ids), unit)} {why}"
        told, methods = f"Left out {what}: {examples(ids)}.", f"We left out {what}."
        notes.decisions.append(Decision("left_out", told, methods, {"count": len(ids)}))


def _require_samples(left: int, given: int, notes: Notes, cause: str = "") -> None:
    if left >= FEWEST_SAMPLES:
        return
    if left == given:
        count, remedy = f"it has {counted(left, 'sample')}", "Add samples"
    else:
        count, remedy = f"{left} of its {given:,} samples remain", "Keep more samples"
    raise notes.refusal(
        f"too few samples: {count}, and co-expression needs at least {FEWEST_SAMPLES}. "
        f"{cause}{remedy}; 20 or more give usable modules."
    )

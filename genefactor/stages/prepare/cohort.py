"""The samples that are analysed, with their raw values surveyed."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from genefactor.errors import counted, examples
from genefactor.inputs import Matrix
from genefactor.machine import Budget
from genefactor.normalize.recoding import Recoding, count_recovery
from genefactor.normalize.recognition import depths_are_uneven, droplet_knee
from genefactor.normalize.survey import Scale, Survey
from genefactor.progress import did
from genefactor.stages.prepare.checks import check_values, zeros_are_missing
from genefactor.stages.prepare.notes import Notes
from genefactor.stages.prepare.options import PrepareSettings
from genefactor.stages.prepare.pooling import pool
from genefactor.stages.prepare.rows import Rows
from genefactor.stages.prepare.samples import (
    aggregate,
    annotate,
    choose,
    incomplete,
    warn_of_small_pools,
)

FEWEST_SAMPLES = 8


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

    empty = (found.sample_observed if found.negatives else found.sample_nonzero) == 0
    if settings.normalize == "auto" and (droplets := _droplets(found, notes)).any():
        empty = droplets
    elif empty.any():
        notes.warnings.append(
            f"Left out {counted(empty.sum(), 'sample')} with only zeros or missing values: "
            f"{examples(samples.index[empty])}."
        )
        _require_samples((~empty).sum(), len(chosen), notes, "Some have no value but 0 or NA. ")
    if (gone := empty | incomplete(samples, ~empty, settings, notes)).any():
        samples = samples[~gone]
        _require_samples(len(samples), len(chosen), notes, "Some lack a covariate. ")
        rows.narrow(~gone)
        found = rows.survey()
    recoding = Recoding(zeros_missing=zeros_are_missing(found, settings, notes))
    if recoding.zeros_missing:
        rows.recode(recoding)
        found = rows.survey()
    check_values(found, samples.index, settings, notes)
    layer = matrix.layer if settings.layer is None else None
    if settings.normalize == "auto" and (counts := _as_counts(rows, found, bool(layer), notes)):
        recoding, found = counts
    if not settings.aggregate:
        return Cohort(samples, rows, found, found.kind, found.single_cell, layer, recoding)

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
    if found.single_cell:
        warn_of_small_pools(levels, table.index, notes)
    rows = pool(rows, levels, scratch / "pooled", add=add)
    return Cohort(table, rows, rows.survey(), found.kind, False, layer, recoding)


def _droplets(found: Survey, notes: Notes) -> np.ndarray:
    """Which barcodes of an unfiltered matrix of cells are empty droplets."""
    depths = found.sample_total
    if not (found.single_cell and found.kind is Scale.COUNTS):
        return np.zeros(len(depths), bool)
    empty = depths < (knee := droplet_knee(depths))
    detected = np.median(found.detected[~empty & (depths > 0)])
    if detected < min(20, len(found.low) / 50):
        raise notes.refusal(
            f"half its barcodes have at most {detected:.0f} detected genes, as empty droplets do, "
            "and no knee parts them from cells. Give the filtered matrix, not the raw one."
        )
    if knee:
        text = (
            f"Left out {empty.sum():,} of {len(empty):,} barcodes as empty droplets: they have "
            f"under {knee:,.0f} counts, the knee of the barcodes' depths."
        )
        notes.decisions.append(did("empty_droplets", text, knee=knee, droplets=int(empty.sum())))
    return empty


def _as_counts(
    rows: Rows, found: Survey, always: bool, notes: Notes
) -> tuple[Recoding, Survey] | None:
    """Read normalised cells as their counts from now on, where that is possible and needed."""
    if not found.single_cell or found.whole or found.negatives:
        return None
    if (recoding := count_recovery(next(iter(rows)))) is None:
        return None
    counts = rows.survey(recoding)
    if not (always or depths_are_uneven(counts.sample_total)):
        return None
    notes.decisions.append(
        did(
            "counts_recovered",
            "Recovered the counts from the normalised values, in which each cell's least value is "
            "a count of 1.",
        )
    )
    rows.recode(recoding)
    return recoding, counts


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

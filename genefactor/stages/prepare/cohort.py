"""The samples that are analysed, with their raw values surveyed.

Values that cannot be modelled as they stand are recoded where the cause is plain, and else refused.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from genefactor.errors import counted, examples
from genefactor.inputs import Matrix
from genefactor.machine import Budget
from genefactor.normalize.blocks import block_rows, canonical, entries
from genefactor.normalize.recoding import (
    Recoding,
    count_recovery,
    droplet_knee,
    gulf_above_zero,
    logged_among_unlogged,
    missing_codes,
    unscaled_logs,
)
from genefactor.normalize.survey import UNEVEN_DEPTHS, Scale, Survey, depth_spread
from genefactor.progress import Decision, did
from genefactor.stages.prepare.options import Notes, PrepareSettings
from genefactor.stages.prepare.rows import Rows, pool
from genefactor.stages.prepare.samples import (
    aggregate,
    annotate,
    choose,
    exclusions,
    incomplete,
    left_out,
)

FEWEST_SAMPLES = 8
_FEWEST_CELLS = 20
_FEWEST_POOLED_CELLS = 10
_LARGEST_VALUE = 1e30  # leaves room for sums in float32
_CERTAIN_GULF = 10  # log2 units: a thousandfold
_DOUBTFUL_GULF = 6
_LEAST_GULF = 3
_COUNTS_NAME = re.compile(r"count|umi|^raw$", re.IGNORECASE)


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
        given, found = found, as_amounts(rows, found, notes, is_layer=bool(layer))
        if is_auto and found is not given:  # only now are the depths known
            samples, found = without(empty_droplets(found, notes), "")
    if not settings.aggregate:
        if found.single_cell and len(samples) < _FEWEST_CELLS:
            raise notes.refusal(
                f"too few cells: among {len(samples)}, chance alone makes modules. "
                f"Give at least {_FEWEST_CELLS}."
            )
        return Cohort(samples, rows, found, found.kind, found.single_cell, layer, rows.recoding)

    if found.single_cell:
        small = _in_small_pools(*aggregate(samples, settings.aggregate, Notes("")), notes)
        samples, found = without(small, f"Pools need {_FEWEST_POOLED_CELLS} cells. ")
    levels, table = aggregate(samples, settings.aggregate, notes)
    _require_samples(len(table), len(chosen), notes, "--aggregate leaves one for each level. ")
    add = found.kind in (Scale.COUNTS, Scale.LINEAR)
    text = f"{'Summed' if add else 'Averaged'} {len(samples):,} samples into {len(table):,}"
    each = " and ".join(settings.aggregate)
    notes.did("pooled", f"{text}, one for each {each}.")
    pools = pool(rows, levels, scratch / "pooled", add=add)
    return Cohort(table, pools, pools.survey(), found.kind, False, layer, rows.recoding)


def _unmeasured(found: Survey, ids: pd.Index, notes: Notes) -> np.ndarray:
    """The samples without values, or with under half of the usual sample's."""
    empty = (found.sample_observed if found.negatives else found.sample_nonzero) == 0
    # If many are so, they are of another platform, and it is its absent genes that get dropped.
    patchy = ~empty & (found.sample_observed < np.quantile(found.sample_observed, 0.2) / 2)
    left_out(ids[empty], "sample", "with only zeros or missing values", notes)
    left_out(ids[patchy], "sample", "with under half as many values as most others", notes)
    return empty | patchy


def _in_small_pools(levels: np.ndarray, table: pd.DataFrame, notes: Notes) -> np.ndarray:
    """The cells of pools so small that their noise would make modules."""
    small = np.bincount(levels) < _FEWEST_POOLED_CELLS
    left_out(table.index[small], "pool", f"of fewer than {_FEWEST_POOLED_CELLS} cells", notes)
    return small[levels]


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


def without_codes(rows: Rows, found: Survey, notes: Notes) -> Survey:
    """Read the values that plainly stand for "not measured" as missing, from now on."""
    for _ in range(2):  # one code may hide another in the same genes
        if not (codes := missing_codes(next(iter(rows)), found)):
            break
        found = _as_missing(rows, found, notes, codes, codes=(*rows.recoding.codes, *codes))
    if _no_zeros(found, notes):
        found = _as_missing(rows, found, notes, [0], zeros_missing=True)
    return found


def _as_missing(
    rows: Rows, found: Survey, notes: Notes, values: list[float], **change: Any
) -> Survey:
    rows.recode(replace(rows.recoding, **change))
    left = rows.survey()
    count = int(found.observed.sum() - left.observed.sum())
    text = (
        f"Took {counted(count, 'value')} of {' and '.join(f'{value:g}' for value in values)} for "
        "missing, being far outside all others."
    )
    told = f"{text} --missing NA keeps them as measurements."
    notes.decisions.append(Decision("codes", told, did("", text).methods, {"values": count}))
    return left


def _no_zeros(found: Survey, notes: Notes) -> bool:
    """Whether 0 stands for "not measured": where the gulf above it is wide, or zeros are strewn.

    Zeros that gather in some genes may be genes that are switched off.
    """
    gulf, zeros = gulf_above_zero(found), found.observed - found.nonzero
    if gulf < (_DOUBTFUL_GULF if found.kind.is_linear else _LEAST_GULF):
        return False
    are_strewn = zeros[zeros < found.observed / 3].sum() > zeros[found.nonzero > 0].sum() / 2
    if gulf >= _CERTAIN_GULF or are_strewn:
        return True
    if gulf >= _DOUBTFUL_GULF and not found.whole and zeros[found.nonzero > 0].any():
        raise notes.refusal(
            f"{zeros.sum():,.0f} values are 0, and the least of the others is "
            f"{found.sample_floor.min():,.6g}. If 0 stands for 'not measured', give --missing 0; "
            "if it is a measurement, --missing NA."
        )
    return False


def check_values(found: Survey, ids: pd.Index, automatic: bool, notes: Notes) -> None:
    """Check the chosen samples. A method named in --normalize turns refusals into warnings."""
    if found.largest > _LARGEST_VALUE:
        raise notes.refusal(
            f"it holds a value of size {found.largest:.3g}, which is no measure of expression. "
            "If that stands for a missing value, name it in --missing."
        )
    if (logged := logged_among_unlogged(found)).any():
        sides = [
            f"{counted(side.sum(), 'sample')} ({examples(ids[side], 3)}; values up to "
            f"{found.sample_high[side].max():,.6g})"
            for side in (logged, ~logged)
        ]
        text = (
            f"logged and unlogged values seem to be mixed: logged in {sides[0]}, and not in "
            f"{sides[1]}. Nearly all genes would follow that difference. Put the samples on one "
            f"scale, or leave out one kind: {exclusions(min(ids[logged], ids[~logged], key=len))}."
        )
        if automatic:
            raise notes.refusal(text)
        notes.warnings.append(text[0].upper() + text[1:])
    if found.calls:
        text = (
            f"values are only the whole numbers from {found.low.min():.0f} to "
            f"{found.high.max():.0f}, as in a table of calls, and the model is for continuous "
            "data. Give the measurements that they were made from"
        )
        if automatic and not found.negatives and not found.single_cell:  # they would pass as counts
            raise notes.refusal(f"its {text}, or use --normalize none to analyse them regardless.")
        notes.warnings.append(f"The {text}.")


def as_amounts(rows: Rows, found: Survey, notes: Notes, *, is_layer: bool) -> Survey:
    """Read logarithms and normalised cells as counts from now on, if depth would stay in them."""
    first = next(iter(rows))
    if recoding := unscaled_logs(first, found):
        amounts = rows.survey(recoding)
        is_needed = amounts.kind.is_linear
        text = "Undid the logarithms of the values, since they had not been scaled for depth."
    elif (
        found.single_cell
        and not (found.whole or found.negatives)
        and (recoding := count_recovery(first))
    ):
        amounts = rows.survey(recoding)
        is_needed = is_layer or depth_spread(amounts.sample_total) > UNEVEN_DEPTHS
        text = (
            "Recovered the counts from the normalised values, in which each cell's least value is "
            "a count of 1."
        )
    if not (recoding and is_needed):
        return found
    notes.did("counts_recovered", text)
    earlier = rows.recoding
    rows.recode(replace(recoding, codes=earlier.codes, zeros_missing=earlier.zeros_missing))
    return amounts


def empty_droplets(found: Survey, notes: Notes) -> np.ndarray:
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
        notes.did("empty_droplets", text, knee=knee, droplets=int(empty.sum()))
    return empty


def open_unscaled(
    open_layer: Callable[[str | None], Matrix], settings: PrepareSettings, budget: Budget
) -> Matrix:
    """The matrix that the options name, or the counts or `.raw` in place of a scaled X.

    Scaling hides which genes vary and how deep each cell is. Bulk samples keep their X unless
    genes are to be ranked, because it may hold a batch correction that the other layers lack.
    """
    matrix = open_layer(settings.layer)
    names = [name for name in matrix.layers if _COUNTS_NAME.search(name)]
    if settings.layer is not None or settings.normalize == "none" or not names:
        return matrix
    # A glance spares counts and logarithms a pass. Scaling need not centre the genes.
    first = entries(canonical(next(matrix.row_blocks(block_rows(len(matrix.genes))))))
    if not (("std" in matrix.genes or np.any(first < 0)) and _survey(matrix, budget).scaled):
        return matrix
    # A layer has only X's genes, often the variable ones, and `.raw` may have all.
    others = {name: open_layer(name) for name in names}
    for name in sorted(names, key=lambda name: -len(others[name].genes)):
        found = _survey(others[name], budget)
        if not found.scaled and (found.single_cell or settings.top_genes is not None):
            text = f"X holds scaled values, so the unscaled ones in {name!r} were used instead."
            decision = Decision("unscaled", f"{text} --layer X keeps the scaled ones.", text)
            return replace(others[name], decisions=(decision, *others[name].decisions))
    return matrix


def _survey(matrix: Matrix, budget: Budget) -> Survey:
    everyone = np.ones(len(matrix.samples), bool)
    return Rows(matrix.row_blocks, len(matrix.genes), everyone, budget, matrix.reopen).survey()

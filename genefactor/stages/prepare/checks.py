"""Values that cannot be modelled as they stand: recoded where the cause is plain, else refused."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from genefactor.errors import counted, examples
from genefactor.normalize.recoding import (
    count_recovery,
    droplet_knee,
    gulf_above_zero,
    logged_among_unlogged,
    missing_codes,
    unscaled_logs,
)
from genefactor.normalize.survey import UNEVEN_DEPTHS, Scale, Survey, depth_spread
from genefactor.progress import Decision, did
from genefactor.stages.prepare.notes import Notes
from genefactor.stages.prepare.rows import Rows
from genefactor.stages.prepare.samples import exclusions

_LARGEST_VALUE = 1e30  # leaves room for sums in float32
_CERTAIN_GULF = 10  # log2 units: a thousandfold
_DOUBTFUL_GULF = 6
_LEAST_GULF = 3


def without_codes(rows: Rows, found: Survey, notes: Notes) -> Survey:
    """Read the values that plainly stand for "not measured" as missing, from now on."""
    for _ in range(2):  # one code may hide another in the same genes
        if not (codes := missing_codes(next(iter(rows)), found)):
            break
        found = _as_missing(rows, found, notes, codes, codes=(*rows.recoding.codes, *codes))
    return (
        _as_missing(rows, found, notes, [0], zeros_missing=True)
        if _no_zeros(found, notes)
        else found
    )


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
    if (
        gulf >= _CERTAIN_GULF
        or zeros[zeros < found.observed / 3].sum() > zeros[found.nonzero > 0].sum() / 2
    ):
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
        _calls(found, automatic, notes)


def _calls(found: Survey, automatic: bool, notes: Notes) -> None:
    low, high = found.low.min(), found.high.max()
    values = f"{low:.0f} and {high:.0f}, as in a table of presence and absence"
    if high - low > 1:
        values = f"the whole numbers from {low:.0f} to {high:.0f}, as in a table of calls"
    text = (
        f"values are only {values}, and the model is for continuous data. Give the measurements "
        "that they were made from"
    )
    # As bulk counts, no gene would reach the expression bar.
    if automatic and not found.negatives and not found.single_cell:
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
    notes.decisions.append(did("counts_recovered", text))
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
        notes.decisions.append(did("empty_droplets", text, knee=knee, droplets=int(empty.sum())))
    return empty

"""Refuse, or warn of, values that cannot be modelled as they stand."""

import numpy as np
import pandas as pd

from genefactor.errors import counted, examples
from genefactor.normalize.recognition import gulf_above_zero, logged_among_unlogged
from genefactor.normalize.survey import Survey
from genefactor.stages.prepare.notes import Notes
from genefactor.stages.prepare.options import PrepareSettings

_LARGEST_VALUE = 1e30  # leaves room for sums in float32
_CERTAIN_GULF = 10  # log2 units: a thousandfold
_DOUBTFUL_GULF = 6
_STRAY_SAMPLES = 2  # so few on another scale may be failed libraries, and only get a warning


def zeros_are_missing(found: Survey, settings: PrepareSettings, notes: Notes) -> bool:
    """Whether 0 plainly stands for "not measured". Warns also where it only may."""
    # Any other --missing may be meant for the sheet.
    gulf = 0 if "NA" in settings.missing else gulf_above_zero(found)
    if gulf < _DOUBTFUL_GULF:
        return False
    zeros = int((found.observed - found.nonzero).sum())
    evidence = (
        f"{zeros:,} values ({zeros / found.observed.sum():.1%}) are 0, and the least of the others "
        f"is {found.sample_floor.min():,.6g}"
    )
    outcome = "If so, give --missing 0; if they are measurements, --missing NA."
    if gulf >= _CERTAIN_GULF:
        outcome = (
            "They were taken for missing values: --missing 0 confirms that, and --missing NA keeps "
            "them as measurements."
        )
    notes.warnings.append(f"{evidence}, as where 0 stands for 'not measured'. {outcome}")
    return gulf >= _CERTAIN_GULF


def check_values(found: Survey, ids: pd.Index, settings: PrepareSettings, notes: Notes) -> None:
    """Check the chosen samples. A method named in --normalize turns refusals into warnings."""
    if found.largest > _LARGEST_VALUE:
        raise notes.refusal(
            f"it holds a value of size {found.largest:.3g}, which is no measure of expression. "
            "If that stands for a missing value, name it in --missing."
        )
    automatic = settings.normalize == "auto"
    if (logged := logged_among_unlogged(found)).any():
        _mixed_scales(found, ids, logged, automatic, notes)
    if found.calls:
        _calls(found, automatic, notes)


def _mixed_scales(
    found: Survey, ids: pd.Index, logged: np.ndarray, automatic: bool, notes: Notes
) -> None:
    sides = [
        f"{counted(side.sum(), 'sample')} ({examples(ids[side], 3)}; values up to "
        f"{found.sample_high[side].max():,.6g})"
        for side in (logged, ~logged)
    ]
    text = (
        f"logged and unlogged values seem to be mixed: logged in {sides[0]}, and not in "
        f"{sides[1]}. Nearly all genes would follow that difference. Put the samples on one "
        "scale, or analyse one kind at a time with --keep or --exclude."
    )
    if automatic and min(logged.sum(), (~logged).sum()) > _STRAY_SAMPLES:
        raise notes.refusal(text)
    notes.warnings.append(text[0].upper() + text[1:])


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

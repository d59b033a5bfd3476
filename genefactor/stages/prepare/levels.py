"""--by: the levels of a column, and the options that select each."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from genefactor.errors import counted
from genefactor.machine import Budget
from genefactor.names import find_name, natural_order
from genefactor.stages.prepare.notes import Notes
from genefactor.stages.prepare.options import PrepareSettings
from genefactor.stages.prepare.samples import aggregate, annotate, choose, column_name, level_labels
from genefactor.stages.prepare.stage import opened_input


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

"""--by: which levels of a column get a run, and the one set of genes that they all analyse."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from genefactor.errors import InputError, counted, examples
from genefactor.inputs import Matrix
from genefactor.machine import Budget
from genefactor.names import find_name, natural_order
from genefactor.progress import as_told
from genefactor.stages.prepare.cohort import gather
from genefactor.stages.prepare.genes import (
    GeneChoice,
    drop_unusable,
    keep_listed,
)
from genefactor.stages.prepare.informative import drop_faint
from genefactor.stages.prepare.notes import Notes
from genefactor.stages.prepare.options import PrepareSettings
from genefactor.stages.prepare.samples import aggregate, annotate, choose, column_name, level_labels
from genefactor.stages.prepare.scaling import fit_scaling
from genefactor.stages.prepare.stage import opened_input

FEWEST_IN_LEVEL = 15  # samples; fewer would hardly show an edge, and so veto the others'
FEWEST_CELLS = 200
_FEWEST_GENES = 10
_FEW_COMMON = 0.5  # of the genes that the best level could use


@dataclass(frozen=True)
class Level:
    """One value of the column."""

    name: str
    samples: int
    keep: tuple[str, ...]  # the --keep that selects it
    skipped: str = ""  # the reason, if it gets no run


@dataclass(frozen=True)
class Levels:
    """The plan of a `run --by`."""

    levels: list[Level]
    genes: list[str]
    decisions: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class _Usable:
    """The genes that one level could analyse."""

    variability: pd.Series  # by id
    top_genes: int | None
    single_cell: bool


def plan_levels(
    source: Any, path: Path, settings: PrepareSettings, by: str, *, memory: int
) -> Levels:
    """Survey each level of the column `by`. Scratch files go beside `path`."""
    with opened_input(source, path, settings, Budget(1, memory)) as (matrix, scratch):
        notes = Notes(matrix.name)
        levels = _levels(matrix, settings, by, notes)
        usable: dict[str, _Usable] = {}
        # Largest first: whether the samples are cells shows only in a large level.
        for level in sorted(levels, key=lambda level: -level.samples):
            fewest = FEWEST_IN_LEVEL, "samples"
            if any(found.single_cell for found in usable.values()):
                fewest = FEWEST_CELLS, "cells"
            if level.samples < fewest[0]:
                reason = f"fewer than {fewest[0]} {fewest[1]}"
                levels[levels.index(level)] = replace(level, skipped=reason)
                continue
            try:
                own = replace(settings, keep=level.keep)
                usable[level.name] = _usable(matrix, own, memory, scratch)
            except InputError as error:
                raise InputError(f"Level {level.name!r} of --by {by}: {error}") from error
    _report_skipped(levels, by, notes)
    genes = _common_genes(usable, notes)
    return Levels(levels, genes, as_told(notes.decisions), notes.warnings)


def _levels(matrix: Matrix, settings: PrepareSettings, by: str, notes: Notes) -> list[Level]:
    samples = annotate(matrix, settings, Notes(matrix.name))  # each run repeats the notes
    column = column_name(samples, by, "--by", notes)
    if "=" in column:
        raise notes.refusal(
            f"--by cannot take {column!r}, whose name holds '='. Rename the column."
        )
    samples = samples[choose(samples, settings, Notes(matrix.name))]
    names = pd.Series(level_labels(samples[column])).replace("", None)
    if names.isna().any():
        notes.warnings.append(
            f"Left out {counted(names.isna().sum(), 'sample')} without a value for --by {column}: "
            f"{examples(samples.index[names.isna()])}."
        )
    # Conditions on one column are alternatives, so the level's must be the only one on its own.
    others = [c for c in settings.keep if find_name(c.partition("=")[0], samples.columns) != column]
    levels = []
    for name, rows in names.groupby(names).indices.items():
        count = len(rows)
        if settings.aggregate and count >= FEWEST_IN_LEVEL:
            count = len(aggregate(samples.iloc[rows], settings.aggregate, Notes(matrix.name))[1])
        levels.append(Level(str(name), count, (*others, f"{column}={name}")))
    return sorted(levels, key=lambda level: (natural_order(level.name.casefold()), level.name))


def _usable(matrix: Matrix, settings: PrepareSettings, memory: int, scratch: Path) -> _Usable:
    notes = Notes(matrix.name)
    cohort = gather(matrix, settings, notes, budget=Budget(1, memory), scratch=scratch)
    choice = GeneChoice(matrix.genes, cohort.survey, notes)
    if settings.genes is not None:
        keep_listed(choice, settings.genes, settings.encoding, notes)
    drop_unusable(choice, cohort.survey)
    scaling = fit_scaling(cohort, choice.ids, choice.distinct, settings.normalize, notes)
    ranking = drop_faint(choice, cohort, scaling, settings, notes)
    by_id = pd.Series(ranking.variability[choice.columns], choice.ids[choice.columns])
    return _Usable(by_id, ranking.top, cohort.single_cell)


def _report_skipped(levels: list[Level], by: str, notes: Notes) -> None:
    skipped = [level for level in levels if level.skipped]
    if len(levels) - len(skipped) < 2:
        largest = sorted(levels, key=lambda level: -level.samples)[:5]
        sizes = ", ".join(f"{examples([level.name])} has {level.samples:,}" for level in largest)
        cause = f", and one with {skipped[-1].skipped} is skipped" if skipped else ""
        raise notes.refusal(
            f"--by {by} needs two levels or more{cause}. It has {counted(len(levels), 'level')}"
            f"{': ' if sizes else ''}{sizes}. Choose a column of larger groups, or drop --by."
        )
    if skipped:
        notes.warnings.append(
            f"Skipped {counted(len(skipped), 'level')} of {by} with {skipped[-1].skipped}: "
            f"{examples((level.name for level in skipped), 10)}. runs.tsv lists every level."
        )


def _common_genes(usable: dict[str, _Usable], notes: Notes) -> list[str]:
    """The genes that every level can use; with --top-genes, the most variable within the levels."""
    counts = {name: len(found.variability) for name, found in usable.items()}
    common = pd.concat([found.variability for found in usable.values()], axis=1, join="inner")
    poorest = min(counts, key=counts.__getitem__)
    shortage = (
        f"Only {len(common):,} genes can be used in every level. {poorest!r} has the fewest, "
        f"{counts[poorest]:,}, and another has {max(counts.values()):,}. To analyse more genes, "
        "name the other levels with --keep, or run each level alone and use `genefactor consensus` "
        "with --quorum."
    )
    if len(common) < _FEWEST_GENES:
        raise notes.refusal(shortage[0].lower() + shortage[1:])
    top = max(found.top_genes or np.inf for found in usable.values())
    if len(common) < _FEW_COMMON * min(max(counts.values()), top):
        notes.warnings.append(shortage)
    text = f"{len(common):,} genes can be used in all {len(usable)} levels"
    if top < len(common):
        text += f"; the runs take the {top:,} that rank as the most variable within the levels"
        ranks = common.sort_index().rank(ascending=False).mean(axis=1)
        common = ranks.nsmallest(int(top)).to_frame()
    notes.decisions.append(f"{text}.")
    return sorted(common.index)

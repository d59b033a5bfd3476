"""The kinds of output folder. A command never takes over a folder of another kind."""

import os
from enum import StrEnum
from pathlib import Path

from genefactor.errors import InputError
from genefactor.results.record import written_record
from genefactor.store.layout import EXPRESSION_STORE

LEVELS_TABLE = "runs.tsv"


class Folder(StrEnum):
    """What a folder holds, as messages put it."""

    RUN = "a run"
    COMPARISON = "a comparison"
    CONSENSUS = "a consensus"
    LEVELS = "the runs of `run --by`"


_TELLING_FILES = {
    LEVELS_TABLE: Folder.LEVELS,
    "specific.tsv": Folder.CONSENSUS,
    "preservation.tsv": Folder.COMPARISON,
}
_INSTEAD = {
    Folder.CONSENSUS: "It has tables and a report, but no fit: to change it, repeat the command "
    "that made it with the new options. `genefactor.consensus` returns its tables in Python.",
    Folder.LEVELS: f"Give the folder of one run, which {LEVELS_TABLE} lists, or repeat `run --by` "
    "with the new options: it reuses the fits, and in Python returns the consensus.",
}


def kind_of(out: Path) -> Folder | None:
    """What genefactor wrote there, if anything."""
    if os.path.exists(out / EXPRESSION_STORE):  # noqa: PTH110  (Path raises for a long name)
        return Folder.RUN
    files = written_record(out).get("files") or ()
    return next((kind for name, kind in _TELLING_FILES.items() if name in files), None)


def refuse_other_kind(out: Path, wanted: Folder) -> None:
    """Raise if genefactor wrote something else there. A run may replace a comparison."""
    found = kind_of(out) or wanted
    if found is wanted or (found, wanted) == (Folder.COMPARISON, Folder.RUN):
        return
    remedy = _INSTEAD[found] if wanted is Folder.RUN else "Give another output folder."
    raise InputError(f"{out} holds {found}, not {wanted}. {remedy}")

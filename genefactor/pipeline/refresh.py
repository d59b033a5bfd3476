"""The one rule for the stages after the fit: reuse a result whose provenance is as wanted."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from genefactor.errors import StoreError
from genefactor.pipeline.workspace import Workspace
from genefactor.settings.config import replayable
from genefactor.store.layout import NETWORK_STORE
from genefactor.store.network import LATER_STAGES, NETWORK, StageResult, open_stage, write_stage
from genefactor.store.provenance import Provenance

_NEW_METHOD = (
    "Another release of genefactor found this folder's modules. They are found again by today's "
    "method, so their genes and numbers may differ from those that you have reported."
)


def refresh(
    space: Workspace, stage: str, kind: str, wanted: Provenance, compute: Callable[[], StageResult]
) -> None:
    """See that the store of this kind holds what is wanted, and pass on what its stage said."""
    with suppress(StoreError):
        stored = open_stage(space.network_path, kind)
        if stored.provenance.matches(wanted):
            space.reuse(stage)
            space.tell(stored.decisions, stored.warnings)
            return
        if kind == NETWORK and stored.provenance.method != wanted.method:
            space.tell(warnings=[_NEW_METHOD])
    with space.stage(stage):
        space.claim(NETWORK_STORE)
        outcome = compute()
        write_stage(space.network_path, kind, wanted, outcome)
    space.tell(outcome.decisions, outcome.warnings)


def earlier_options(space: Workspace) -> dict[str, Any] | None:
    """The options last requested of the stages after the fit, or None if they never ran.

    run.json stands in for a store that is damaged, or that a stopped command was replacing.
    """
    record = space.earlier_record
    recorded = record.get("pending", replayable(record) if record else {})
    found: dict[str, Any] = {}
    ran = "pending" in record or "resolution" in recorded
    for kind, settings in LATER_STAGES.items():
        try:
            found |= open_stage(space.network_path, kind).provenance.options
            ran = True
        except StoreError:
            found |= settings.select(recorded).changed()
    return found if ran else None

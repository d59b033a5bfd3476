"""The content of run.json, gathered from the stores that an output folder holds."""

import json
import platform
from contextlib import suppress
from dataclasses import asdict
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import genefactor
from genefactor.errors import StoreError
from genefactor.settings import PrepareSettings
from genefactor.store.expression import open_expression
from genefactor.store.fit import finished_goal, read_summary
from genefactor.store.layout import EXPRESSION_STORE, NETWORK_STORE, POSTERIOR_STORE, RECORD
from genefactor.store.network import LATER_STAGES, open_stage

_LIBRARIES = ("anndata", "distributed", "igraph", "numba", "numpy", "pandas", "scipy", "zarr")


def written_record(out: Path) -> dict[str, Any]:
    """The run.json that genefactor last wrote there, or nothing."""
    with suppress(OSError, ValueError, TypeError, KeyError):
        record = json.loads((out / RECORD).read_bytes())
        if record["versions"]["genefactor"] and {"seconds", "files"} <= record.keys():
            return record
    return {}


@cache
def versions() -> dict[str, str]:
    """The software in use."""
    own = {"genefactor": genefactor.__version__, "python": platform.python_version()}
    return own | {name: version(name) for name in _LIBRARIES}


def describe(out: Path) -> dict[str, Any]:
    """Settings, diagnostics, decisions and warnings of every finished stage."""
    record: dict[str, Any] = {"settings": {}, "diagnostics": {}, "decisions": [], "warnings": []}
    record |= {"resolved": {}, "seeds": {}}

    def add(stage: str, settings: dict[str, Any], decisions: Any, warnings: Any) -> None:
        record["settings"] |= settings
        record["decisions"] += decisions
        record["warnings"] += warnings
        if "seed" in settings:
            record["seeds"][stage] = settings["seed"]

    with suppress(StoreError):  # the first stage that is missing ends the description
        data = open_expression(out / EXPRESSION_STORE)
        add("prepare", data.provenance.settings(PrepareSettings), data.decisions, data.warnings)
        shape = {"samples": data.n_samples, "genes": data.n_genes, "groups": len(data.bounds) - 1}
        record["data"] = {"input": data.source_name, **shape, "single_cell": data.single_cell}
        summary = read_summary(out / POSTERIOR_STORE)
        add("fit", asdict(finished_goal(out / POSTERIOR_STORE).settings), [], summary.warnings)
        record["diagnostics"] = summary.diagnostics
        for kind, settings in LATER_STAGES.items():
            stored = open_stage(out / NETWORK_STORE, kind)
            add(kind, stored.provenance.settings(settings), stored.decisions, stored.warnings)
            record["resolved"] |= stored.provenance.resolved
    return record

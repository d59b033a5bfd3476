"""The names of what genefactor keeps in an output folder, and the record that lists them."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

EXPRESSION_STORE = "expression.zarr"
POSTERIOR_STORE = "posterior.zarr"
NETWORK_STORE = "network.zarr"
STORES = (EXPRESSION_STORE, POSTERIOR_STORE, NETWORK_STORE)
RECORD = "run.json"
REPORT = "report.html"
FIGURES = "figures"


def parse_record(text: str | bytes) -> dict[str, Any]:
    """A run.json of any release."""
    from genefactor.store import upgrade  # imports pandas, which `--help` can do without

    return upgrade.record(json.loads(text))


def written_record(out: Path) -> dict[str, Any]:
    """The run.json that genefactor last wrote there, or nothing."""
    with suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
        record = parse_record((out / RECORD).read_bytes())
        if record["versions"]["genefactor"] and {"seconds", "files"} <= record.keys():
            return record
    return {}

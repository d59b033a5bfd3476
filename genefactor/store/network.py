"""network.zarr: edges, modules and trait tests, with the enrichment of those modules inside it."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from genefactor.settings import FitSettings
from genefactor.store.arrays import get_frame, put_array, put_frame, read
from genefactor.store.expression import Expression
from genefactor.store.sealed import building, open_sealed

NETWORK, ENRICHMENT = "network", "enrichment"


@dataclass(frozen=True)
class Provenance:
    """How a stage's result was made, and what the stage had to say."""

    stamp: str  # of what it was made from
    settings: dict[str, Any]
    decisions: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class Stored:
    """A stage's tables and arrays. Genes are rows in the input's order, or their indices."""

    provenance: Provenance
    _group: Any

    def table(self, name: str) -> pd.DataFrame:
        """One table."""
        return get_frame(self._group, name)

    def array(self, name: str) -> np.ndarray:
        """One array."""
        return read(self._group[name])


def stamp_of(*ingredients: Any) -> str:
    """A hash of whatever a result depends on."""
    return hashlib.sha256(json.dumps(ingredients, sort_keys=True).encode()).hexdigest()


def fit_stamp(expression: Expression, fit: FitSettings) -> str:
    """What tells one fit of one prepared input from another in the same folder.

    Any other change of options discards the fit, and the network with it.
    """
    return stamp_of(json.loads(expression.stamp)["key"], fit.iterations)


def write_stage(
    path: Path, kind: str, provenance: Provenance, parts: Mapping[str, pd.DataFrame | np.ndarray]
) -> None:
    """Store the network at `path`, or its enrichment. A new network drops the old enrichment."""
    with building(stage_path(path, kind), kind) as group:
        group.attrs["provenance"] = vars(provenance)
        for name, part in parts.items():
            if isinstance(part, pd.DataFrame):
                put_frame(group, name, part)
            else:
                put_array(group, name, part)


def open_stage(path: Path, kind: str) -> Stored:
    """The network at `path`, or its enrichment."""
    group: Any = open_sealed(stage_path(path, kind), kind)
    return Stored(Provenance(**group.attrs["provenance"]), group)


def stage_path(path: Path, kind: str) -> Path:
    """The directory of the network, or of its enrichment."""
    return path if kind == NETWORK else path / kind

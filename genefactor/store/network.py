"""network.zarr: edges and gene sets. Their tests lie inside it, so a new network drops them."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from genefactor.settings import EnrichSettings, NetworkSettings, Settings, TraitSettings
from genefactor.store import version_1
from genefactor.store.arrays import get_frame, put_array, put_frame, read
from genefactor.store.expression import Expression
from genefactor.store.layout import EXPRESSION_STORE
from genefactor.store.provenance import Provenance, key_of
from genefactor.store.sealed import SEAL, building, open_sealed, read_seal

NETWORK, TRAIT_TESTS, ENRICHMENT = "network", "trait_tests", "enrichment"
LATER_STAGES: dict[str, type[Settings]] = {
    NETWORK: NetworkSettings,
    TRAIT_TESTS: TraitSettings,
    ENRICHMENT: EnrichSettings,
}


@dataclass(frozen=True)
class StageResult:
    """What a stage made, and what it has to say."""

    parts: Mapping[str, pd.DataFrame | np.ndarray]
    decisions: Sequence[str]
    warnings: Sequence[str]


@dataclass(frozen=True)
class Stored:
    """A stage's tables and arrays. Genes are rows in the input's order, or their indices."""

    provenance: Provenance
    decisions: list[str]
    warnings: list[str]
    _group: Any

    def __contains__(self, name: str) -> bool:
        return name in self._group

    def table(self, name: str) -> pd.DataFrame:
        """The table that the stage stored under this name."""
        return get_frame(self._group, name)

    def array(self, name: str) -> np.ndarray:
        """The array that the stage stored under this name."""
        return read(self._group[name])


def fit_key(expression: Expression, iterations: int) -> str:
    """What tells one finished fit of one prepared input from another in the same folder.

    Any change but of its length discards the fit, and the network with it.
    """
    return key_of(expression.provenance.key, iterations)


def write_stage(path: Path, kind: str, provenance: Provenance, outcome: StageResult) -> None:
    """Store the network at `path`, its trait tests or its enrichment."""
    with building(stage_path(path, kind), kind) as group:
        said = {"decisions": list(outcome.decisions), "warnings": list(outcome.warnings)}
        group.attrs.update(provenance=asdict(provenance), **said)
        for name, part in outcome.parts.items():
            if isinstance(part, pd.DataFrame):
                put_frame(group, name, part, bundled=kind != NETWORK)  # tests have many columns
            else:
                put_array(group, name, part)


def open_stage(path: Path, kind: str) -> Stored:
    """The network at `path`, its trait tests or its enrichment."""
    holder = kind
    if not stage_path(path, kind).exists() and kind == TRAIT_TESTS:
        is_old = read_seal(path, NETWORK)[SEAL]["format_version"] == 1
        holder = NETWORK if is_old else kind  # version 1 kept the tests among the network's tables
    group: Any = open_sealed(stage_path(path, holder), holder)
    found = group.attrs
    if found[SEAL]["format_version"] == 1:
        about = read_seal(path.with_name(EXPRESSION_STORE), "expression")["about"]
        return Stored(*version_1.stage_attributes(kind, found["provenance"], about), group)
    return Stored(Provenance(**found["provenance"]), found["decisions"], found["warnings"], group)


def stage_path(path: Path, kind: str) -> Path:
    """The directory of the network, of its trait tests or of its enrichment."""
    return path if kind == NETWORK else path / kind

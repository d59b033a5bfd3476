"""network.zarr: edges and gene sets. Their tests lie inside it, so a new network drops them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.gene_sets import KINDS, GeneSets, SetKind, least_squares_weights
from genefactor.progress import Decision, Said
from genefactor.store import upgrade
from genefactor.store.arrays import get_frame, put_array, put_frame, read
from genefactor.store.expression import Expression
from genefactor.store.layout import EXPRESSION_STORE
from genefactor.store.provenance import Provenance, key_of, said
from genefactor.store.sealed import SEAL, building, open_sealed, read_seal

NETWORK, TRAIT_TESTS, ENRICHMENT = "network", "trait_tests", "enrichment"
# For the kinds that do not overlap: the table with a row for each gene, and the scores.
_PARTITIONS: dict[SetKind, tuple[str, str]] = {
    "module": ("modules", "eigengenes"),
    "submodule": ("submodules", "submodule_scores"),
}


@dataclass(frozen=True)
class StageResult:
    """What a stage made, and what it has to say."""

    parts: Mapping[str, pd.DataFrame | np.ndarray]
    decisions: Sequence[Said]
    warnings: Sequence[str]


@dataclass(frozen=True)
class Stored:
    """A stage's tables and arrays. Genes are rows in the input's order, or their indices."""

    provenance: Provenance
    records: list[Decision]
    warnings: list[str]
    _group: Any
    _upgraded: Callable[[pd.DataFrame], pd.DataFrame] | None = None

    def __contains__(self, name: str) -> bool:
        return name in self._group

    def table(self, name: str) -> pd.DataFrame:
        """The table that the stage stored under this name."""
        table = get_frame(self._group, name)
        return self._upgraded(table) if self._upgraded and name.endswith("traits") else table

    def column(self, name: str, column: str) -> np.ndarray:
        """One column of numbers of a table of the network."""
        table = self._group[name]
        return read(table[str([label for label, _ in table.attrs["columns"]].index(column))])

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
        group.attrs.update(
            provenance=asdict(provenance), **said(outcome.decisions, outcome.warnings)
        )
        for name, part in outcome.parts.items():
            if isinstance(part, pd.DataFrame):
                put_frame(group, name, part, bundled=kind != NETWORK)  # tests have many columns
            else:
                put_array(group, name, part)


def open_stage(path: Path, kind: str) -> Stored:
    """The network at `path`, its trait tests or its enrichment."""
    about = read_seal(path.with_name(EXPRESSION_STORE), "expression")["about"]
    holder = kind
    if kind == TRAIT_TESTS and not stage_path(path, kind).exists():
        holder = NETWORK if read_seal(path, NETWORK)[SEAL]["format_version"] == 1 else kind
    group: Any = open_sealed(stage_path(path, holder), holder)
    version = group.attrs[SEAL]["format_version"]
    found = upgrade.stage_attributes(kind, version, group.attrs, about)
    records = [Decision(**each) for each in found["records"]]
    mend = partial(upgrade.trait_tests_1, about=about) if holder != kind else None
    return Stored(Provenance(**found["provenance"]), records, found["warnings"], group, mend)


def stage_path(path: Path, kind: str) -> Path:
    """The directory of the network, of its trait tests or of its enrichment."""
    return path if kind == NETWORK else path / kind


def read_gene_sets(network: Stored) -> dict[SetKind, GeneSets]:
    """Every kind of set. There are none of a kind that the network was stored without."""
    parts: dict[str, Any] = {}
    for genes, scores in [*_PARTITIONS.values(), ("programs", "program_scores")]:
        if genes in network:
            parts |= {genes: network.table(genes), scores: network.array(scores)}
    return gene_sets_in(parts)


def gene_sets_in(parts: Mapping[str, Any]) -> dict[SetKind, GeneSets]:
    """The same from a network's parts, before they are stored."""
    found = {}
    for kind, (genes, scores) in _PARTITIONS.items():
        if genes in parts:
            labels, membership = (parts[genes][name].to_numpy() for name in (kind, "membership"))
            found[kind] = GeneSets.from_labels(kind, labels, parts[scores], membership)
    if "programs" in parts:
        table, activities = parts["programs"], parts["program_scores"]
        places = table["gene"].to_numpy(), table["program"].to_numpy() - 1
        shape = found["module"].weights.shape[0], activities.shape[1]
        weights = sparse.csc_array((table["weight"].to_numpy(), places), shape)
        found["program"] = GeneSets("program", weights, activities)
    genes, samples = found["module"].weights.shape[0], len(found["module"].scores)
    none = sparse.csc_array((genes, 0), dtype=np.float32), np.empty((samples, 0), np.float32)
    return {kind: found.get(kind, GeneSets(kind, *none)) for kind in KINDS}


def read_scoring(network: Stored, sets: GeneSets) -> sparse.csc_array:
    """Genes x sets: the standardised expression times this gives the sets' scores."""
    if not len(sets):
        return sets.weights
    if sets.kind == "program" and "program_scales" in network:  # of weighted means
        return sparse.csc_array(sets.weights * network.array("program_scales"))
    if sets.kind == "program":
        return sparse.csc_array(least_squares_weights(sets.weights))
    own = network.array("weights" if sets.kind == "module" else "submodule_weights")
    return sparse.csc_array(sets.members * own[:, None], dtype=np.float32)

"""posterior.zarr: a ledger of finished windows, and what is derived from them.

Windows are written under fresh names and count only once the ledger, one small file that is
replaced atomically, lists them. Anything else in the directory is left over from a crash.
"""

import json
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from genefactor.errors import StoreError
from genefactor.settings import FitSettings
from genefactor.store.arrays import new_array, put_array, read
from genefactor.store.sealed import (
    SEAL,
    building,
    damaged,
    open_sealed,
    read_seal,
    replacing,
    seal,
)
from genefactor.store.windows import Window

ROOT_CHUNK = 256
_CHECKPOINTS_KEPT = 2


@dataclass(frozen=True)
class Ledger:
    """What was fitted, and how far each chain has come."""

    settings: FitSettings
    digest: str  # of the prepared matrix
    pruned_at: Sequence[int]  # the iterations after which spare factors are dropped
    chains: Sequence[Sequence[Window]]

    @property
    def finished(self) -> bool:
        """Whether every chain has run its full length."""
        return all(chain and chain[-1].stop >= self.settings.iterations for chain in self.chains)


@dataclass(frozen=True)
class Summary:
    """The posterior in brief, on the standardised scale and in the stored order of genes."""

    iterations: int
    loadings: np.ndarray  # S, (genes, k): S Sᵀ approximates the mean of L Lᵀ, in correlations
    noise: np.ndarray  # mean noise variances
    variance: np.ndarray  # mean total variances
    diagnostics: dict[str, Any]
    warnings: Sequence[str]


def write_ledger(path: Path, ledger: Ledger) -> None:
    """Commit the ledger."""
    path.mkdir(exist_ok=True)
    attributes = {SEAL: seal("posterior"), "ledger": asdict(ledger)}
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    with replacing(path / "zarr.json") as aside, aside.open("w") as file:
        file.write(json.dumps(group, default=lambda number: number.item()))
        file.flush()
        os.fsync(file.fileno())  # after a power cut, windows can be sampled again, but this cannot


def has_windows(path: Path) -> bool:
    """Whether any sampling has been stored at `path`, readable or not."""
    return any(path.glob("chain-*"))


def read_ledger(path: Path) -> Ledger:
    """The ledger of the fit at `path`."""
    attributes = read_seal(path, "posterior")
    try:
        found = attributes["ledger"]
        chains = [[Window(**window) for window in chain] for chain in found["chains"]]
        return Ledger(FitSettings(**found["settings"]), found["digest"], found["pruned_at"], chains)
    except (KeyError, TypeError) as error:
        raise damaged(path / "zarr.json", "its list of windows cannot be read") from error


def remove_unlisted(path: Path, ledger: Ledger) -> None:
    """Delete the windows that a crash or a retry left behind."""
    listed = {window.name for chain in ledger.chains for window in chain}
    for folder in path.glob("chain-*"):
        if folder.name not in listed:
            shutil.rmtree(folder, ignore_errors=True)


def remove_superseded(path: Path, chain: Sequence[Window]) -> None:
    """Delete all but a chain's latest checkpoints, and the draws that its ledger has let go."""
    for age, window in enumerate(reversed(chain)):
        patterns = ["state-*"] * (age >= _CHECKPOINTS_KEPT) + ["draws-*"] * (not window.draws)
        for pattern in patterns:
            for folder in (path / window.name).glob(pattern):
                shutil.rmtree(folder, ignore_errors=True)


def write_summary(path: Path, summary: Summary) -> None:
    """Store the summary of a finished fit."""
    with building(path / "summary", "summary") as group:
        fields = asdict(summary)
        for name in ("loadings", "noise", "variance"):
            put_array(group, name, fields.pop(name))
        group.attrs["summary"] = fields


def read_summary(path: Path) -> Summary:
    """The summary, if the fit is finished."""
    ledger = read_ledger(path)
    if ledger.finished and (path / "summary").exists():
        group: Any = open_sealed(path / "summary", "summary")
        arrays: Any = {name: read(group[name]) for name in ("loadings", "noise", "variance")}
        summary = Summary(**arrays, **group.attrs["summary"])
        if summary.iterations == ledger.settings.iterations:
            return summary
    raise StoreError(f"The fit in {path} is not finished. Repeat the command that began it.")


@contextmanager
def writing_root(path: Path, genes: int) -> Iterator[Any]:
    """The array for R, the triangular square root of YᵀY, to be filled by whole column chunks."""
    with building(path / "root", "root") as group:
        yield new_array(group, "values", (genes, genes), np.float32, (genes, ROOT_CHUNK))


def open_root(path: Path) -> Any:
    """The array that `writing_root` filled."""
    return open_sealed(path / "root", "root")["values"]

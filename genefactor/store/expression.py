"""The layout of `expression.zarr`: the standardised matrix, its tables and its normalisation."""

import hashlib
import json
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import zarr

from genefactor.machine import slices
from genefactor.normalize.design import Covariate, Design
from genefactor.normalize.fitted import Adjustment, Normalization
from genefactor.normalize.noise import NoiseTrend
from genefactor.normalize.ranks import MOST_KNOTS
from genefactor.normalize.survey import Kind
from genefactor.normalize.transform import Transform
from genefactor.store.arrays import get_frame, new_array, put_array, put_frame, read
from genefactor.store.sealed import open_sealed

KIND = "expression"
_MOST_CHUNK_ROWS = 4096
_MOST_CHUNK_GENES = 256
_ADJUSTMENT_ARRAYS = ("effects", "limits", "evened_effects", "pc_weights", "pc_effects")


@dataclass(frozen=True)
class Layout:
    """How the matrix is cut into chunks. It follows from the shape and the groups alone."""

    n_samples: int
    bounds: np.ndarray

    @property
    def row_chunk(self) -> int:
        """Rows in a chunk."""
        return _even_piece(self.n_samples, _MOST_CHUNK_ROWS)

    @property
    def gene_chunk(self) -> int:
        """Genes in a chunk: a multiple of 16."""
        largest = int(np.diff(self.bounds).max())
        return -(-_even_piece(largest, _MOST_CHUNK_GENES) // 16) * 16

    @cached_property
    def bands(self) -> list[slice]:
        """The rows of each chunk."""
        return slices(0, self.n_samples, self.row_chunk)

    @cached_property
    def tiles(self) -> list[slice]:
        """The stored positions of each chunk."""
        width = self.gene_chunk
        return [tile for a, b in pairwise(self.bounds.tolist()) for tile in slices(a, b, width)]

    def within_group(self, tile: slice) -> tuple[int, slice]:
        """A tile's group, and its place there."""
        group = int(np.searchsorted(self.bounds, tile.start, side="right")) - 1
        first = int(self.bounds[group])
        return group, slice(tile.start - first, tile.stop - first)


class Expression:
    """A prepared matrix. Genes are in stored order; tables load on first use.

    Values are float32 residuals after `basis`, and each gene's sum of squares is `dof`.
    """

    def __init__(self, path: Path, root: zarr.Group) -> None:
        about: Any = root.attrs["about"]
        self.path = path
        self.stamp: str = about["stamp"]
        self.digest: str = about["digest"]
        self.source_name: str = about["source_name"]
        self.decisions: tuple[str, ...] = tuple(about["decisions"])
        self.warnings: tuple[str, ...] = tuple(about["warnings"])
        self.covariates: tuple[str, ...] = tuple(about["covariates"])
        self.single_cell: bool = about["single_cell"]
        self.n_samples: int = about["n_samples"]
        self.dof: int = about["dof"]
        self.bounds = np.array(about["bounds"], dtype=np.int64)
        self.n_genes = int(self.bounds[-1])
        self.row_chunk: int = about["row_chunk"]
        self.gene_chunk: int = about["gene_chunk"]
        self._root: Any = root
        self._arrays: dict[int, Any] = {}

    @cached_property
    def genes(self) -> pd.DataFrame:
        """`gene`, `input_position`, `mean`, `scale`, and `symbol` where known."""
        return get_frame(self._root, "genes")

    @cached_property
    def samples(self) -> pd.DataFrame:
        """The user's annotations, by sample id."""
        return get_frame(self._root, "samples").set_axis(self._sample_ids)

    @cached_property
    def quality(self) -> pd.DataFrame:
        """`depth`, `detected`, `missing`, `mean_value`, `spread` and more, by sample id."""
        return get_frame(self._root, "quality").set_axis(self._sample_ids)

    @cached_property
    def dropped(self) -> pd.DataFrame:
        """`gene` and `reason`, in the input's order."""
        return get_frame(self._root, "dropped")

    @cached_property
    def basis(self) -> np.ndarray:
        """Samples x r, orthonormal: the constant, the covariates, then the removed PCs."""
        return read(self._root["basis"])

    @cached_property
    def normalization(self) -> Normalization:
        """What takes new samples to the stored scale."""
        return _get_normalization(self._root["normalization"])

    @cached_property
    def rank_knots(self) -> np.ndarray:
        """Genes x sorted values. Stored only where `normalization.ranked`."""
        return read(self._root["rank_knots"])

    @cached_property
    def _sample_ids(self) -> pd.Index:
        return pd.Index(read(self._root["sample_ids"]), name="sample")

    def block(
        self, group: int, genes: slice = slice(None), rows: slice = slice(None)
    ) -> np.ndarray:
        """Samples x genes of one group; `genes` counts from the group's first."""
        if group not in self._arrays:
            self._arrays[group] = self._root[f"values/{group}"]
        return read(self._arrays[group], (rows, genes))

    def columns(self, positions: np.ndarray, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        """Samples x any stored positions, in the order asked, read one chunk at a time."""
        positions = np.asarray(positions, dtype=np.int64)
        if positions.size and not 0 <= positions.min() <= positions.max() < self.n_genes:
            raise IndexError(f"stored positions run from 0 to {self.n_genes - 1}")
        samples = np.arange(self.n_samples)[rows]
        bands = _places(samples - samples % self.row_chunk)
        groups = np.searchsorted(self.bounds, positions, side="right") - 1
        offsets = (positions - self.bounds[groups]) % self.gene_chunk
        values = np.empty((len(samples), len(positions)), np.float32)
        for start, across in _places(positions - offsets):
            group = int(groups[across[0]])
            left = start - int(self.bounds[group])
            genes = slice(left, left + self.gene_chunk)
            for top, down in bands:
                chunk = self.block(group, genes, slice(top, top + self.row_chunk))
                wanted = chunk.take(offsets[across], axis=1)[samples[down] - top]
                unbroken = down[-1] - down[0] == len(down) - 1
                values[slice(down[0], down[-1] + 1) if unbroken else down[:, None], across] = wanted
        return values


def open_expression(path: Path) -> Expression:
    """The prepared matrix at `path`."""
    return Expression(path, open_sealed(path, KIND))


class ExpressionWriter:
    """Fills the group that `sealed.building` gives."""

    def __init__(self, root: zarr.Group, layout: Layout) -> None:
        self._root, self._layout, self._hash = root, layout, hashlib.sha256()
        values = root.create_group("values")
        chunks = (layout.row_chunk, layout.gene_chunk)
        self._arrays = [
            new_array(values, f"{group}", (layout.n_samples, size), np.float32, chunks)
            for group, size in enumerate(np.diff(layout.bounds).tolist())
        ]

    def put_chunk(self, tile: slice, band: slice, values: np.ndarray) -> None:
        """Write one chunk of the layout. The digest follows the order of the calls."""
        group, genes = self._layout.within_group(tile)
        values = np.ascontiguousarray(values, dtype=np.float32)
        self._arrays[group][band, genes] = values
        self._hash.update(values.data)

    def finish(
        self,
        *,
        genes: pd.DataFrame,
        samples: pd.DataFrame,
        quality: pd.DataFrame,
        dropped: pd.DataFrame,
        basis: np.ndarray,
        normalization: Normalization,
        stamp: str,
        source_name: str,
        single_cell: bool,
        decisions: list[str],
        warnings: list[str],
    ) -> None:
        """Write everything that goes with the values. Arguments are `Expression`'s attributes."""
        root, layout = self._root, self._layout
        tables = {"genes": genes, "samples": samples, "quality": quality, "dropped": dropped}
        for name, table in tables.items():
            put_frame(root, name, table)
        put_array(root, "sample_ids", samples.index.to_numpy(object))
        put_array(root, "basis", basis)
        _put_normalization(root, normalization)
        self._hash.update(np.ascontiguousarray(basis).data)
        names = [genes["gene"].tolist(), samples.index.tolist(), layout.bounds.tolist()]
        self._hash.update(json.dumps(names).encode())
        root.attrs["about"] = {
            "stamp": stamp,
            "digest": self._hash.hexdigest(),
            "source_name": source_name,
            "decisions": decisions,
            "warnings": warnings,
            "covariates": [covariate.name for covariate in normalization.design.covariates],
            "single_cell": single_cell,
            "n_samples": layout.n_samples,
            "dof": layout.n_samples - basis.shape[1],
            "bounds": layout.bounds.tolist(),
            "row_chunk": layout.row_chunk,
            "gene_chunk": layout.gene_chunk,
        }


def new_rank_knots(root: zarr.Group, layout: Layout) -> zarr.Array:
    """An empty array of genes x knots, in place of any earlier one."""
    if "rank_knots" in root:
        del root["rank_knots"]
    knots = min(layout.n_samples, MOST_KNOTS)
    shape, chunks = (int(layout.bounds[-1]), knots), (layout.gene_chunk, knots)
    return new_array(root, "rank_knots", shape, np.float32, chunks)


def _put_normalization(root: zarr.Group, fitted: Normalization) -> None:
    transform, adjustment = fitted.transform, fitted.adjustment
    attributes: dict[str, Any] = {
        "kind": fitted.kind.name,
        "largest": fitted.largest,
        "log_base": transform.log_base,
        "scaling": transform.scaling,
        "target": transform.target,
        "ranked": fitted.ranked,
        "noise": adjustment.noise and asdict(adjustment.noise),
        "covariates": [asdict(covariate) for covariate in fitted.design.covariates],
    }
    group = root.create_group("normalization", attributes=attributes)
    put_array(group, "library_genes", transform.genes)
    put_array(group, "reference", transform.reference)
    put_array(group, "rotation", fitted.design.rotation)
    for name in _ADJUSTMENT_ARRAYS:
        put_array(group, name, getattr(adjustment, name))


def _get_normalization(group: Any) -> Normalization:
    about = group.attrs
    noise = about["noise"]
    covariates = tuple(
        Covariate(c["name"], c["levels"] and tuple(c["levels"]), tuple(c["centre"]))
        for c in about["covariates"]
    )
    return Normalization(
        kind=Kind[about["kind"]],
        largest=about["largest"],
        transform=Transform(
            log_base=about["log_base"],
            scaling=about["scaling"],
            target=about["target"],
            genes=read(group["library_genes"]),
            reference=read(group["reference"]),
        ),
        ranked=about["ranked"],
        design=Design(covariates, read(group["rotation"])),
        adjustment=Adjustment(
            noise=noise and NoiseTrend(tuple(noise["coefficients"]), noise["low"], noise["high"]),
            **{name: read(group[name]) for name in _ADJUSTMENT_ARRAYS},
        ),
    )


def _even_piece(total: int, most: int) -> int:
    """The size of the fewest equal pieces, so that little of the last chunk is padding."""
    return -(-total // -(-total // most))


def _places(keys: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Each distinct key with its places, both ascending."""
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    return list(zip(distinct.tolist(), np.split(order, starts)[1:], strict=True))

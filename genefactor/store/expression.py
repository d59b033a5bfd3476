"""The layout of `expression.zarr`: the standardised matrix, its tables and its normalisation."""

import hashlib
import json
from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
import zarr
from scipy import sparse

from genefactor.normalize.fitted import Normalization
from genefactor.normalize.transform import MOST_KNOTS
from genefactor.progress import Decision, Said
from genefactor.store import upgrade
from genefactor.store.arrays import (
    Chunking,
    SparseChunk,
    get_bundle,
    get_frame,
    new_array,
    packed,
    put_array,
    put_bundle,
    put_frame,
    read,
    unpacked,
)
from genefactor.store.normalization import get_normalization, put_normalization
from genefactor.store.provenance import Provenance, said
from genefactor.store.sealed import open_sealed

KIND = "expression"


class Expression:
    """A prepared matrix. Genes are in stored order; tables load on first use.

    Values are float32 residuals after `basis`, and each gene's sum of squares is `dof`.
    """

    def __init__(self, path: Path, root: zarr.Group) -> None:
        about = upgrade.expression_attributes(cast(Any, root.attrs["about"]))
        self.path = path
        self.provenance = Provenance(**about["provenance"])
        self.digest: str = about["digest"]
        self.source_name: str = about["source_name"]
        self.decisions: tuple[str, ...] = tuple(about["decisions"])
        self.records = [Decision(**each) for each in about["records"]]
        self.warnings: tuple[str, ...] = tuple(about["warnings"])
        self.covariates: tuple[str, ...] = tuple(about["covariates"])
        self.single_cell: bool = about["single_cell"]
        self.n_samples: int = about["n_samples"]
        self.dof: int = about["dof"]
        self.bounds = np.array(about["bounds"], dtype=np.int64)
        self.n_genes = int(self.bounds[-1])
        self.row_chunk: int = about["row_chunk"]
        self.gene_chunk: int = about["gene_chunk"]
        self.n_entries: int | None = about["n_entries"]  # None unless the store is sparse
        self._root: Any = root
        self._arrays: dict[str, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return open_expression, (self.path.resolve(),)  # a cluster's workers open it themselves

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
    def modelled(self) -> "Expression":
        """The rows that the model sees: these, unless there are gaps, replicates or subjects."""
        is_own = "modelled" not in self._root.attrs
        return self if is_own else _Modelled(self.path, self._root)

    @cached_property
    def normalization(self) -> Normalization:
        """What takes new samples to the stored scale."""
        return get_normalization(self._root["normalization"])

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
        if self.n_entries is None:
            return read(self._array(f"values/{group}"), (rows, genes))
        tops, down = _covering(rows, self.n_samples, self.row_chunk)
        lefts, across = _covering(genes, np.diff(self.bounds)[group], self.gene_chunk)
        grid = [[self.sparse_chunk(group, left, top).dense() for left in lefts] for top in tops]
        return (grid[0][0] if len(tops) == len(lefts) == 1 else np.block(grid))[down, across]

    def sparse_chunk(self, group: int, left: int, top: int) -> SparseChunk:
        """Of a sparse store: the chunk that begins at this gene of the group and this sample."""
        by_sample, by_gene = self._background
        rows = by_sample[top : top + self.row_chunk]
        entries = unpacked(get_bundle(self._array(f"values/{group}/{top}.{left}")), len(rows))
        first = self.bounds[group] + left
        return SparseChunk(entries, rows, by_gene[:, first : first + entries.shape[1]])

    @cached_property
    def _background(self) -> tuple[np.ndarray, np.ndarray]:
        return read(self._root["sample_terms"]), read(self._root["gene_terms"])

    def _array(self, name: str) -> Any:
        if name not in self._arrays:
            self._arrays[name] = self._root[name]
        return self._arrays[name]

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


class _Modelled(Expression):
    """Other rows of the same genes. They are no samples, so only values and `basis` can be read."""

    def __init__(self, path: Path, root: Any) -> None:
        super().__init__(path, root)
        self.n_samples, self.dof, self.row_chunk = root.attrs["modelled"]
        self.genes, self._root = get_frame(root, "genes"), root["modelled"]

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (open_expression(self.path.resolve()), "modelled")


def open_expression(path: Path) -> Expression:
    """The prepared matrix at `path`."""
    return Expression(path, open_sealed(path, KIND))


class ExpressionWriter:
    """Fills the group that `sealed.building` gives."""

    def __init__(self, root: zarr.Group, chunking: Chunking, is_sparse: bool = False) -> None:
        self._root, self._chunking, self._hash = root, chunking, hashlib.sha256()
        self._n_entries: int | None = None
        values = root.create_group("values")
        chunks = (chunking.row_chunk, chunking.gene_chunk)
        self._groups: list[Any] = [
            values.create_group(f"{group}")
            if is_sparse
            else new_array(values, f"{group}", (chunking.n_samples, size), np.float32, chunks)
            for group, size in enumerate(np.diff(chunking.bounds).tolist())
        ]

    def put_chunk(self, tile: slice, band: slice, values: np.ndarray) -> np.ndarray:
        """Write one chunk, on any thread. Returns it as stored, for `add_to_digest`."""
        group, genes = self._chunking.within_group(tile)
        values = np.ascontiguousarray(values, dtype=np.float32)
        self._groups[group][band, genes] = values
        return values

    def add_to_digest(self, stored: np.ndarray) -> None:
        """Give every chunk once, tile after tile and band after band."""
        self._hash.update(stored.data)

    def put_sparse(
        self, entries: Callable[[slice, slice], sparse.csc_array], *background: np.ndarray
    ) -> None:
        """Write all values of a sparse store: each tile and band's entries, and the two factors."""
        self._n_entries = 0
        for tile, band in product(self._chunking.tiles, self._chunking.bands):
            group, genes = self._chunking.within_group(tile)
            arrays = packed(entries(tile, band))
            put_bundle(self._groups[group], f"{band.start}.{genes.start}", arrays)
            self._n_entries += len(arrays["values"])
            for stored in arrays.values():
                self.add_to_digest(stored)
        for name, terms in zip(("sample_terms", "gene_terms"), background, strict=True):
            stored = np.ascontiguousarray(terms, np.float32)
            put_array(self._root, name, stored)
            self.add_to_digest(stored)

    def finish(
        self,
        *,
        genes: pd.DataFrame,
        samples: pd.DataFrame,
        quality: pd.DataFrame,
        dropped: pd.DataFrame,
        basis: np.ndarray,
        normalization: Normalization,
        provenance: Provenance,
        source_name: str,
        single_cell: bool,
        decisions: list[Said],
        warnings: list[str],
    ) -> None:
        """Write everything that goes with the values. Arguments are `Expression`'s attributes."""
        root, chunking = self._root, self._chunking
        tables = {"genes": genes, "samples": samples, "quality": quality, "dropped": dropped}
        for name, table in tables.items():
            put_frame(root, name, table)
        put_array(root, "sample_ids", samples.index.to_numpy(object))
        put_array(root, "basis", basis)
        put_normalization(root, normalization)
        self._hash.update(np.ascontiguousarray(basis).data)
        names = [genes["gene"].tolist(), samples.index.tolist(), chunking.bounds.tolist()]
        self._hash.update(json.dumps(names).encode())
        root.attrs["about"] = {
            "provenance": vars(provenance),
            "digest": self._hash.hexdigest(),
            "source_name": source_name,
            **said(decisions, warnings),
            "covariates": [covariate.name for covariate in normalization.design.covariates],
            "single_cell": single_cell,
            "n_samples": chunking.n_samples,
            "dof": chunking.n_samples - basis.shape[1],
            "bounds": chunking.bounds.tolist(),
            "row_chunk": chunking.row_chunk,
            "gene_chunk": chunking.gene_chunk,
            "n_entries": self._n_entries,
        }


def put_modelled(
    root: Any, basis: np.ndarray, tiles: Iterable[np.ndarray], decisions: list[Said]
) -> None:
    """Add the rows that the model sees to a finished matrix: all of them for each tile."""
    about, (rows, rank) = root.attrs["about"], basis.shape
    group, chunking = root.create_group("modelled"), Chunking(rows, np.array(about["bounds"]))
    writer, digest = ExpressionWriter(group, chunking), hashlib.sha256(about["digest"].encode())
    for tile, values in zip(chunking.tiles, tiles, strict=True):
        digest.update(writer.put_chunk(tile, slice(None), values).data)
    put_array(group, "basis", basis)
    more = {name: about[name] + texts for name, texts in said(decisions, ()).items()}
    root.attrs["about"] = {**about, **more, "digest": digest.hexdigest()}
    root.attrs["modelled"] = [rows, rows - rank, chunking.row_chunk]


def new_rank_knots(root: zarr.Group, chunking: Chunking) -> zarr.Array:
    """An empty array of genes x knots, in place of any earlier one."""
    if "rank_knots" in root:
        del root["rank_knots"]
    knots = min(chunking.n_samples, MOST_KNOTS)
    shape, chunks = (int(chunking.bounds[-1]), knots), (chunking.gene_chunk, knots)
    return new_array(root, "rank_knots", shape, np.float32, chunks)


def _covering(wanted: slice, total: int, chunk: int) -> tuple[range, slice]:
    """The starts of the chunks that hold a slice, and its place among their values."""
    start, stop, step = wanted.indices(total)
    first = start - start % chunk
    return range(first, stop, chunk), slice(start - first, stop - first, step)


def _places(keys: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Each distinct key with its places, both ascending."""
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    return list(zip(distinct.tolist(), np.split(order, starts)[1:], strict=True))

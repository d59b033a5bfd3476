"""The layout of `expression.zarr`: the standardised matrix, its tables and its normalisation."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import asdict, fields
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
import zarr
from scipy import sparse

from genefactor.normalize.fitted import Adjustment, Covariate, Design, NoiseTrend, Normalization
from genefactor.normalize.recoding import Recoding
from genefactor.normalize.survey import Scale
from genefactor.normalize.transform import MOST_KNOTS, Transform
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

    def sparse_block(self, group: int, genes: slice) -> SparseChunk:
        """The same for all samples, and the chunks that begin among these genes."""
        lefts, (by_sample, _) = range(genes.start, genes.stop, self.gene_chunk), self._background
        tops = range(0, self.n_samples, self.row_chunk)
        grid = [[self.sparse_chunk(group, left, top) for left in lefts] for top in tops]
        entries = sparse.block_array(
            [[chunk.entries for chunk in row] for row in grid], format="csc"
        )
        return SparseChunk(entries, by_sample, np.hstack([chunk.right for chunk in grid[0]]))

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

    def __init__(self, root: zarr.Group, chunking: Chunking) -> None:
        self._root, self._chunking, self.digest = root, chunking, hashlib.sha256()
        self._values, self._groups = root.create_group("values"), dict[int, Any]()
        # Of a sparse store: the two factors of the background, by band and by tile.
        self._n_entries, self._lefts, self._rights = 0, dict[int, Any](), dict[int, Any]()

    def put_chunk(self, tile: slice, band: slice, values: np.ndarray | SparseChunk) -> None:
        """Give every chunk once, tile after tile and band after band."""
        chunking, (group, genes) = self._chunking, self._chunking.within_group(tile)
        is_first = genes.start == band.start == 0
        if isinstance(values, SparseChunk):
            if is_first:
                self._groups[group] = self._values.create_group(f"{group}")
            arrays = packed(values.entries)
            put_bundle(self._groups[group], f"{band.start}.{genes.start}", arrays)
            self._n_entries += values.entries.nnz
            self._lefts[band.start], self._rights[tile.start] = values.left, values.right
        else:
            if is_first:
                shape = chunking.n_samples, int(np.diff(chunking.bounds)[group])
                chunks = chunking.row_chunk, chunking.gene_chunk
                self._groups[group] = new_array(self._values, f"{group}", shape, np.float32, chunks)
            arrays = {"values": np.ascontiguousarray(values, np.float32)}
            self._groups[group][band, genes] = arrays["values"]
        for stored in arrays.values():
            self.digest.update(stored.data)

    def finish(
        self,
        tables: dict[str, pd.DataFrame],
        basis: np.ndarray,
        normalization: Normalization,
        **about: Any,
    ) -> None:
        """Write everything that goes with the values, under `Expression`'s names."""
        root, chunking, ids = self._root, self._chunking, tables["samples"].index
        for name, table in tables.items():
            put_frame(root, name, table)
        put_array(root, "sample_ids", ids.to_numpy(object))
        _put_normalization(root, normalization)
        arrays = {"basis": basis}
        if self._lefts:
            arrays["sample_terms"] = np.vstack(list(self._lefts.values()))
            arrays["gene_terms"] = np.hstack(list(self._rights.values()))
        for name, values in arrays.items():
            put_array(root, name, values)
            self.digest.update(np.ascontiguousarray(values).data)
        names = [tables["genes"]["gene"].tolist(), ids.tolist(), chunking.bounds.tolist()]
        self.digest.update(json.dumps(names).encode())
        root.attrs["about"] = about | {
            "digest": self.digest.hexdigest(),
            "covariates": [covariate.name for covariate in normalization.design.covariates],
            "n_samples": chunking.n_samples,
            "dof": chunking.n_samples - basis.shape[1],
            "bounds": chunking.bounds.tolist(),
            "row_chunk": chunking.row_chunk,
            "gene_chunk": chunking.gene_chunk,
            "n_entries": self._n_entries or None,
        }


def put_modelled(
    root: Any, basis: np.ndarray, tiles: Iterable[np.ndarray], decisions: list[Said]
) -> None:
    """Add the rows that the model sees to a finished matrix: all of them for each tile."""
    about, (rows, rank) = root.attrs["about"], basis.shape
    group, chunking = root.create_group("modelled"), Chunking(rows, np.array(about["bounds"]))
    writer = ExpressionWriter(group, chunking)
    writer.digest.update(about["digest"].encode())
    for tile, values in zip(chunking.tiles, tiles, strict=True):
        writer.put_chunk(tile, slice(0, rows), values)
    put_array(group, "basis", basis)
    more = {name: about[name] + texts for name, texts in said(decisions, ()).items()}
    root.attrs["about"] = {**about, **more, "digest": writer.digest.hexdigest()}
    root.attrs["modelled"] = [rows, rows - rank, chunking.row_chunk]


def new_rank_knots(root: zarr.Group, chunking: Chunking) -> zarr.Array:
    """An empty array of genes x knots, in place of any earlier one."""
    if "rank_knots" in root:
        del root["rank_knots"]
    knots = min(chunking.n_samples, MOST_KNOTS)
    shape, chunks = (int(chunking.bounds[-1]), knots), (chunking.gene_chunk, knots)
    return new_array(root, "rank_knots", shape, np.float32, chunks)


def _put_normalization(root: zarr.Group, fitted: Normalization) -> None:
    """One flat group: the fields of all its parts, as arrays or as attributes."""
    flat: Any = asdict(fitted) | {"kind": fitted.kind.name}
    flat |= flat.pop("transform") | flat.pop("design") | flat.pop("adjustment")
    flat["library_genes"] = flat.pop("genes")
    arrays = {name: flat.pop(name) for name in list(flat) if isinstance(flat[name], np.ndarray)}
    group = root.create_group("normalization", attributes=flat)
    for name, values in arrays.items():
        put_array(group, name, values)


def _get_normalization(group: Any) -> Normalization:
    earlier: Any = {"layer": None, "recoding": {}, "pearson": False, "pc_shifts": np.empty((0, 0))}
    flat = earlier | dict(group.attrs) | {name: read(array) for name, array in group.arrays()}

    def built(kind: Any, /, **parts: Any) -> Any:
        return kind(**{field.name: (flat | parts)[field.name] for field in fields(kind)})

    return built(
        Normalization,
        kind=Scale[flat["kind"]],
        recoding=Recoding(**flat["recoding"]),
        transform=built(Transform, genes=flat["library_genes"]),
        design=built(Design, covariates=tuple(Covariate(**each) for each in flat["covariates"])),
        adjustment=built(Adjustment, noise=flat["noise"] and NoiseTrend(**flat["noise"])),
    )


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

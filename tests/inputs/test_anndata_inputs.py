"""AnnData on disk and in memory, DataFrames, and their fingerprints."""

import gzip
import json
import os
import pickle
import shutil
from pathlib import Path

import anndata
import dask.array
import h5py
import numpy as np
import pandas as pd
import pytest
import zarr
from scipy import sparse

from genefactor.errors import InputError
from genefactor.inputs import fingerprint, open_matrix, read_anndata

pytestmark = pytest.mark.filterwarnings("ignore:.*(zarr|Zarr|names are not unique)")

VALUES = np.random.default_rng(0).poisson(0.7, (23, 11)).astype(np.float32)
LAYOUTS = [np.array, sparse.csr_matrix, sparse.csc_matrix]


def example(layout=np.array):
    obs = pd.DataFrame({"group": pd.Categorical(["a", "b"] * 11 + ["a"])})
    var = pd.DataFrame({"feature_name": [f"SYM{n}" for n in range(11)]})
    obs.index, var.index = [f"0{n}" for n in range(23)], [f"id{n}" for n in range(11)]
    data = anndata.AnnData(layout(VALUES), obs, var, layers={"double": layout(2 * VALUES)})
    data.raw = anndata.AnnData(layout(3 * VALUES[:, :7]), var=var[:7])
    return data


def values_of(source, **options):
    with open_matrix(source, **options) as matrix:
        blocks = list(matrix.row_blocks(5))
        assert all(block.shape[0] == 5 for block in blocks[:-1])
        assert all(isinstance(block, sparse.csr_array) == matrix.sparse for block in blocks)
        return sparse.vstack(blocks).toarray() if matrix.sparse else np.vstack(blocks)


def stored(data, form, folder):
    if form == "memory":
        return data
    if form.startswith("zarr"):
        data.write_zarr(path := folder / "data.zarr")
        if form == "zarr":
            return path
        inside = (path, ".") if form == "zarr-zip" else (folder, path.name)
        return shutil.make_archive(folder / "packed", "gztar" if "tar" in form else "zip", *inside)
    data.write_h5ad(path := folder / "data.bin")
    if form == "gzip":
        path.write_bytes(gzip.compress(path.read_bytes()))
    return anndata.read_h5ad(path, backed="r") if form == "backed" else path


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("form", ["memory", "backed", "h5ad", "zarr"])
def test_every_layout_layer_and_orientation(tmp_path, form, layout):
    source = stored(example(layout), form, tmp_path)
    np.testing.assert_array_equal(values_of(source, memory=8000), VALUES)
    np.testing.assert_array_equal(values_of(source, layer="double"), 2 * VALUES)
    np.testing.assert_array_equal(values_of(source, layer="raw"), 3 * VALUES[:, :7])
    np.testing.assert_array_equal(values_of(source, genes_in="rows"), VALUES.T)
    with open_matrix(source) as matrix:
        assert matrix.samples.index.dtype == object
        assert list(matrix.samples.index[:2]) == ["00", "01"]
        assert list(matrix.samples["group"][:2]) == ["a", "b"]
        assert list(matrix.genes["symbol"][:2]) == ["SYM0", "SYM1"]
    with pytest.raises(InputError, match=r"no layer 'counts'.*'double', 'raw'"):
        values_of(source, layer="counts")


@pytest.mark.parametrize("form", ["gzip", "zarr-zip", "zarr-zipped-folder", "zarr-tar"])
def test_packed_stores(tmp_path, form):
    np.testing.assert_array_equal(values_of(stored(example(), form, tmp_path)), VALUES)


@pytest.mark.parametrize("version", [2, 3])
def test_both_zarr_formats(tmp_path, version):
    root = zarr.open_group(tmp_path / "data.zarr", mode="w", zarr_format=version)
    data = example(sparse.csr_matrix)
    # Early anndata follows its setting, not the group; the newest has no such setting.
    setting = (
        {"zarr_write_format": version} if hasattr(anndata.settings, "zarr_write_format") else {}
    )
    with anndata.settings.override(**setting):
        for key in ("X", "obs", "var"):
            anndata.io.write_elem(root, key, getattr(data, key))
    assert (tmp_path / "data.zarr" / {2: ".zgroup", 3: "zarr.json"}[version]).exists()
    np.testing.assert_array_equal(values_of(tmp_path / "data.zarr"), VALUES)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("form", ["memory", "backed"])
def test_views_are_read_and_stay_views(tmp_path, form, layout):
    view = stored(example(layout), form, tmp_path)[3:17, :]
    np.testing.assert_array_equal(values_of(view), VALUES[3:17])
    assert fingerprint(view) != fingerprint(view._adata_ref)
    assert view.is_view
    assert list(view.var.columns) == ["feature_name"]


def test_dask_arrays():
    data = example(lambda values: dask.array.from_array(values, chunks=4))
    np.testing.assert_array_equal(values_of(data), VALUES)


def test_spilled_columns_give_the_same_blocks(tmp_path):
    data = example(sparse.csc_matrix)
    with open_matrix(data, memory=2000, scratch=tmp_path) as small, open_matrix(data) as large:
        assert any(tmp_path.iterdir())
        for one, other in zip(small.row_blocks(4), large.row_blocks(4), strict=True):
            for part in ("data", "indices", "indptr"):
                np.testing.assert_array_equal(getattr(one, part), getattr(other, part))
    assert not any(tmp_path.iterdir())


def test_unsorted_sparse_input_is_left_as_it_was():
    matrix = sparse.csr_matrix(([1.0, 2, 3], [1, 0, 1], [0, 3, 3]), shape=(2, 2))
    data = anndata.AnnData(matrix)
    assert values_of(data).tolist() == [[2, 4], [0, 0]]
    assert data.X.indices.tolist() == [1, 0, 1]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_infinity_is_named(layout):
    data, values = example(), VALUES.copy()
    values[12, 4] = -np.inf
    data = anndata.AnnData(layout(values), data.obs, data.var)
    with pytest.raises(InputError, match="sample '012' and gene 'id4'"):
        values_of(data)


def test_repeated_barcodes_are_renamed_without_colliding():
    data = anndata.AnnData(np.ones((4, 2)), pd.DataFrame(index=["a", "a", "a-1", "a"]))
    with open_matrix(data) as matrix:
        assert list(matrix.samples.index) == ["a", "a-2", "a-1", "a-3"]
        assert "repeats the sample ids" in matrix.warnings[0]


ENSEMBL, GSM = [f"ENSG{n:011}" for n in range(600)], [f"GSM{n + 10000}" for n in range(9)]


@pytest.mark.parametrize("samples", [GSM, list("abcdefghi")])
def test_a_transposed_anndata_is_turned_round(tmp_path, samples):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(600, 9)), ENSEMBL, samples)
    with open_matrix(stored(anndata.AnnData(frame), "h5ad", tmp_path)) as matrix:
        assert (list(matrix.samples.index), matrix.reopen) == (samples, None)
        np.testing.assert_array_equal(matrix.read_rows(0, 9), frame.T)
    assert read_anndata(anndata.AnnData(frame), genes_in="columns").shape == (600, 9)


def test_samples_named_after_genes_are_never_turned_round_on_a_guess():
    knockouts = pd.DataFrame(1.0, ["TP53", "RPL3"], ENSEMBL)
    assert read_anndata(anndata.AnnData(knockouts)).shape == (2, 600)
    with pytest.raises(InputError, match="--genes-in"):
        read_anndata(anndata.AnnData(knockouts.set_axis(map(str, range(600)), axis=1)))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_lazy_anndata(tmp_path, layout):
    example(layout).write_h5ad(tmp_path / "m.h5ad")
    lazy = anndata.experimental.read_lazy(tmp_path / "m.h5ad")
    np.testing.assert_array_equal(values_of(lazy), VALUES)
    np.testing.assert_array_equal(values_of(lazy, layer="raw"), 3 * VALUES[:, :7])
    assert list(read_anndata(lazy).obs["group"][:2]) == ["a", "b"]
    assert fingerprint(lazy) == fingerprint(lazy)


def test_a_compression_that_hdf5_lacks_is_not_called_damage(tmp_path):
    with h5py.File(path := stored(example(), "h5ad", tmp_path), "r+") as file:
        del file["X"]
        file.create_dataset("X", VALUES.shape, "f4", compression=305, allow_unknown_filter=True)
    with pytest.raises(InputError, match="pip install hdf5plugin"):
        values_of(path)


def test_records_from_before_anndata_0_7(tmp_path):
    with h5py.File(tmp_path / "old.h5ad", "w") as file:
        file["obs"] = np.array([(b"a", 1), (b"b", 0)], [("index", "S1"), ("kind", "i1")])
        file["var"] = np.array([(b"x",), (b"y",)], [("index", "S1")])
        file["uns/kind_categories"] = np.array([b"B", b"T"])
        file["X/data"], file["X/indices"], file["X/indptr"] = [5.0, 7.0], [1, 0], [0, 1, 2]
        file["X"].attrs.update(h5sparse_format="csr", h5sparse_shape=(2, 2))
    data = read_anndata(tmp_path / "old.h5ad")
    assert data.X.toarray().tolist() == [[0, 5], [7, 0]]
    assert data.obs["kind"].to_dict() == {"a": "T", "b": "B"}


def test_damaged_files_are_refused_and_unused_layers_never_read(tmp_path):
    path = stored(example(sparse.csr_matrix), "h5ad", tmp_path)
    with h5py.File(path, "r+") as file:
        file["layers/double/indices"][3] = 9999
    np.testing.assert_array_equal(values_of(path), VALUES)
    with pytest.raises(InputError, match="damaged"):
        values_of(path, layer="double")
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(InputError, match=r"data\.bin.*truncated"):
        values_of(path)


@pytest.mark.parametrize(("layout", "array"), [(np.array, "X"), (sparse.csr_matrix, "X/data")])
def test_a_lost_zarr_chunk_is_refused_where_no_value_is_zero(tmp_path, layout, array):
    anndata.AnnData(layout(VALUES + 1)).write_zarr(path := tmp_path / "m.zarr", chunks=(5, 4))
    np.testing.assert_array_equal(values_of(path), VALUES + 1)
    chunk = max(p for p in (path / array).rglob("[0-9]*") if p.is_file())
    chunk.unlink()
    with pytest.raises(InputError, match=chunk.relative_to(path).as_posix()):
        values_of(path)


def test_a_chunk_of_real_zeros_is_read(tmp_path):
    values = VALUES * (np.arange(11) > 3)
    anndata.AnnData(values).write_zarr(tmp_path / "m.zarr", chunks=(5, 4))
    np.testing.assert_array_equal(values_of(tmp_path / "m.zarr"), values)


class Touches:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize("key", ["X", "obs/depth"])
def test_a_zarr_array_with_the_pickle_codec_is_never_decoded(tmp_path, key):
    root = zarr.open_group(path := tmp_path / "data.zarr", mode="w", zarr_format=2)
    data = example()
    for name, element in {"X": VALUES, "obs": data.obs.assign(depth=1.0), "var": data.var}.items():
        anndata.io.write_elem(root, name, element)
    metadata = json.loads((path / key / ".zarray").read_text())
    (path / key / ".zarray").write_text(json.dumps(metadata | {"compressor": {"id": "pickle"}}))
    next((path / key).glob("0*")).write_bytes(pickle.dumps(Touches(tmp_path / "ran")))
    with pytest.raises(InputError, match="pickle"):
        values_of(path)
    assert not (tmp_path / "ran").exists()


def test_what_is_read_can_be_written(tmp_path):
    (tmp_path / "t.csv").write_text("gene_id,gene_name,note,a,b\ng1,TP53,x,1,2\ng2,,,3,4\n")
    read_anndata(tmp_path / "t.csv").write_h5ad(tmp_path / "t.h5ad")
    assert read_anndata(tmp_path / "t.h5ad").var["symbol"].tolist() == ["TP53", None]


def test_dataframes():
    frame = pd.DataFrame({7157: [1, 2], 672: pd.array([None, 4], "Int64"), "kind": ["a", "b"]})
    data = read_anndata(frame)
    assert (list(data.var_names), list(data.obs["kind"])) == (["7157", "672"], ["a", "b"])
    np.testing.assert_array_equal(data.X, [[1, np.nan], [2, 4]])

    counts = pd.DataFrame({"gene": ["p", "q", "__no_feature"], "Length": 9, "a": ["1", "2,5", "3"]})
    before = counts.copy()
    assert read_anndata(counts).to_df().to_dict("index") == {"a": {"p": 1, "q": 2.5}}
    pd.testing.assert_frame_equal(counts, before)

    assert read_anndata(pd.DataFrame(1.0, ["TP53", "RPL3"], list("abc"))).shape == (3, 2)
    assert read_anndata(pd.DataFrame(np.ones((5, 2))), genes_in="rows").shape == (2, 5)
    with pytest.raises(InputError, match="row '1', column 'g': 'low'"):
        read_anndata(pd.DataFrame({"g": [1, "low", 3]}))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_fingerprint_follows_every_part_of_an_object(layout):
    changed = [example(layout) for _ in range(6)]
    changed[1].X = changed[1].X * 2
    changed[2].layers["double"] = changed[2].X
    changed[3].raw = anndata.AnnData(changed[3].raw.X * 2, var=changed[3].raw.var)
    changed[4].obs.loc["00", "group"] = "b"
    changed[5].var_names = changed[5].var_names[::-1]
    assert len(set(map(fingerprint, changed))) == 6
    assert fingerprint(changed[0]) == fingerprint(example(layout))
    frame = changed[0].to_df()
    frames = frame, frame + 1, frame.add_prefix("x"), frame.add_prefix("x", axis=0)
    assert len(set(map(fingerprint, frames))) == 4


@pytest.mark.parametrize("form", ["h5ad", "zarr"])
def test_a_fingerprint_follows_a_paths_content_only(tmp_path, form):
    path = stored(example(), form, tmp_path)
    first = fingerprint(path)
    os.utime(moved := path.rename(tmp_path / "moved"), (0, 0))
    assert fingerprint(moved) == first
    with pytest.raises(InputError, match="does not exist"):
        fingerprint(path)
    data = example()
    data.X[0, 0] += 1
    assert fingerprint(stored(data, form, tmp_path)) != first

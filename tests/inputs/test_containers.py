"""R data, Parquet, Loom, SeuratDisk's AnnData, encodings and compression."""

import gzip
import zipfile
from pathlib import Path

import anndata
import fsspec
import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from genefactor.errors import InputError
from genefactor.gene_ids import GeneIndex
from genefactor.inputs import (
    fingerprint,
    read_anndata,
    read_annotations,
    read_gene_sets,
    read_id_table,
    read_sample_sheet,
    text_lines,
)
from genefactor.stages.prepare.options import ReadSettings

R = Path(__file__).parent / "r"
GENES = ["TP53", "RPL3", "NA", "SLC2A1"]
FRAME = pd.DataFrame(np.arange(1.0, 13).reshape(3, 4), ["a", "b", "é"], GENES).replace(2, np.nan)
TEXT = FRAME.T.to_csv()


def assert_is_the_frame(data):
    values = data.X.toarray() if sparse.issparse(data.X) else data.X
    assert (list(data.obs_names), list(data.var_names)) == (list(FRAME.index), GENES)
    np.testing.assert_array_equal(values, FRAME)


@pytest.mark.parametrize(
    "name", ["matrix", "frame", "sparse", "list", "integer64", "triplets", "by_row", "dense"]
)
def test_r_objects(name):
    assert_is_the_frame(read_anndata(R / f"{name}.rds"))


def test_the_kinds_of_column_in_an_r_data_frame():
    sheet = read_sample_sheet(R / "clinic.rds", FRAME.index).table
    np.testing.assert_array_equal(sheet.pop("reads"), [53, np.nan, -7])
    assert sheet.to_dict("list") == {
        "seen": ["2020-03-01", None, "1969-12-31"],
        "drawn": ["2020-03-01 23:30:00", "2020-03-02 08:00:00", None],
        "scaled": [-1, 0, 1],
        "os.time": [5, 6, 7],
        "os.status": [1, 0, 1],
        "drugs": ["x", "x; y", None],
        "site.organ": ["gut", "lung", "gut"],
        "code.1": ["p", "q", "r"],
        "code.2": ["s", "t", "u"],
    }


@pytest.mark.parametrize(
    ("sound", "damaged"),
    [
        (b"Dimnames", b"Dimnamez"),
        (b"Dim\0\0\0\r\0\0\0\2\0\0\0\4", b"Dim\0\0\0\r\0\0\0\2\0\0\0\x14"),  # 20 rows
        (b"i\0\0\0\r\0\0\0\x0c\0\0\0\0", b"i\0\0\0\r\0\0\0\x0c\0\1\0\0"),  # row 65,536
    ],
    ids=["slot", "shape", "index"],
)
def test_a_damaged_sparse_r_matrix_is_refused(tmp_path, sound, damaged):
    content = gzip.decompress((R / "sparse.rds").read_bytes())
    (tmp_path / "m.rds").write_bytes(content.replace(sound, damaged))
    with pytest.raises(InputError, match=r"m\.rds.*damaged"):
        read_anndata(tmp_path / "m.rds")


def test_a_layer_chooses_among_r_objects():
    with pytest.raises(InputError, match="--layer with one of 'datExpr', 'halves'"):
        read_anndata(R / "two.RData")
    assert_is_the_frame(read_anndata(R / "two.RData", layer="datExpr"))
    assert read_anndata(R / "list.rds", layer="abundance").X[0, 0] == 0.5


@pytest.mark.parametrize(
    ("name", "message"), [("unnamed.rds", "no matrix with names"), ("repeated.rds", "repeats")]
)
def test_r_objects_that_would_lose_ids(name, message):
    with pytest.raises(InputError, match=message):
        read_anndata(R / name)


def test_an_r_data_frame_as_the_sheet():
    sheet = read_sample_sheet(R / "traits.rds", FRAME.index).table
    np.testing.assert_array_equal(sheet["age"], [50, np.nan, 30])
    assert list(sheet["group"]) == [None, "1", "2"]


@pytest.mark.parametrize("table", [FRAME, FRAME.T, FRAME.T.rename_axis("gene").reset_index()])
@pytest.mark.parametrize("form", ["parquet", "feather"])
def test_parquet_and_feather(tmp_path, table, form):
    getattr(table, f"to_{form}")(tmp_path / "table")
    assert_is_the_frame(read_anndata(tmp_path / "table"))


@pytest.mark.filterwarnings("ignore:.*[Ff]eather")
def test_feather_1(tmp_path):
    FRAME.T.reset_index(names="gene").to_feather(tmp_path / "table", version=1)
    assert_is_the_frame(read_anndata(tmp_path / "table"))


def test_a_folder_of_parquet_parts(tmp_path):
    table = FRAME.T.reset_index(names="gene")
    table[:3].to_parquet(tmp_path / "part.2.parquet", index=False)
    table[3:].to_parquet(tmp_path / "part.10.parquet", index=False)
    (tmp_path / "_SUCCESS").touch()
    assert_is_the_frame(read_anndata(tmp_path))
    first = fingerprint(tmp_path)
    FRAME.to_parquet(tmp_path / "part.11.parquet")
    assert fingerprint(tmp_path) != first
    with pytest.raises(InputError, match="different columns"):
        read_anndata(tmp_path)


@pytest.mark.parametrize("attribute", ["index", "cell", "well"])
def test_loom_ids_under_the_name_of_the_index(tmp_path, attribute):
    with h5py.File(path := tmp_path / "cells.loom", "w") as file:
        file["matrix"], file["row_attrs/feature"] = FRAME.T, np.array(GENES, object)
        file[f"col_attrs/{attribute}"] = FRAME.index.to_numpy(object)
        file["col_attrs/batch"], file["col_attrs/depth"] = np.array([*"xxy"], "S"), [5, 6, 7]
    assert_is_the_frame(read_anndata(path))


def test_loom(tmp_path):
    with h5py.File(path := tmp_path / "cells.loom", "w") as file:
        file["matrix"], file["layers/spliced"] = FRAME.T, 2 * FRAME.T
        file["row_attrs/Gene"] = np.array(GENES, "S")
        file["col_attrs/CellID"] = np.array(["a", "b", "&#233;"], "S")
        file["col_attrs/Cluster"], file["col_attrs/UMAP"] = [1, 2, 1], np.zeros((3, 2))
    assert_is_the_frame(read_anndata(path))
    with h5py.File(path, "a") as file:
        file["row_attrs/Accession"] = np.array([f"ENSG{n:011}" for n in range(4)], "S")
    data = read_anndata(path, layer="spliced")
    assert (data.X[0, 0], data.var_names[1]) == (2, "ENSG00000000001")
    assert data.var["symbol"].iloc[0] == "TP53"
    assert data.obs.to_dict("list") == {"Cluster": [1, 2, 1]}


@pytest.mark.parametrize("attributes", [{}, {"_index": "_index"}])
def test_seuratdisks_raw_genes(tmp_path, attributes):
    anndata.AnnData(FRAME.iloc[:, :2]).write_h5ad(path := tmp_path / "converted.h5ad")
    with h5py.File(path, "a") as file:
        file["raw/X"], file["raw/var/_index"] = FRAME, np.array(GENES, object)
        file["raw/var"].attrs.update(attributes)
    assert_is_the_frame(read_anndata(path, layer="raw"))


@pytest.mark.parametrize(("name", "encoding"), [("肿瘤", "gbk"), ("контроль", "cp1251")])
def test_another_encoding_is_warned_of_and_can_be_declared(tmp_path, name, encoding):
    (path := tmp_path / "logs.csv").write_text(TEXT.replace("é", name), encoding)
    guessed = read_anndata(path)
    (warning,) = guessed.uns["genefactor_read"]["warnings"]
    assert repr(guessed.obs_names[2]) in warning
    assert "--encoding" in warning
    data = read_anndata(path, encoding=encoding)
    assert (data.obs_names[2], data.uns["genefactor_read"]["warnings"]) == (name, [])
    for saved_as in (encoding, "utf-8", "utf-16"):  # one option serves a run's files of any origin
        (sheet := tmp_path / "sheet.csv").write_text(f"id,kind\na,x\nb,x\n{name},{name}", saved_as)
        typed = read_sample_sheet(sheet, data.obs_names, ReadSettings(encoding=encoding))
        assert typed.table["kind"].iloc[2] == name


def test_the_declared_encoding_serves_every_file_about_genes(tmp_path):
    analysed, name = GeneIndex([["TP53"], ["RPL3"]]), "、細胞"  # no text in Windows-1252
    (path := tmp_path / "file").write_text(f"GO:0000001\t{name}\tTP53\tRPL3\n", "shift_jis")
    assert read_gene_sets(path, analysed, "shift_jis")[0].name == name
    path.write_text(f"gene,go,note\nTP53,GO:0000001,{name}\n", "shift_jis")
    assert read_annotations(path, analysed, "shift_jis")[""].pairs == [("GO:0000001", 0)]
    assert read_id_table(path, analysed, "shift_jis").others[-1][1] == name


def test_an_encoding_that_does_not_fit(tmp_path):
    (path := tmp_path / "logs.csv").write_text(TEXT, "cp1252")
    with pytest.raises(InputError, match="not text in the encoding utf-8"):
        read_anndata(path, encoding="utf8")
    with pytest.raises(InputError, match="--encoding cannot be 'base64'"):
        read_anndata(path, encoding="base64")


@settings(max_examples=40)
@given(
    word=st.sampled_from(["Müller", "37°C", "±", "a\xa0b", "“x”", "½ µg", "–"]),
    encoding=st.sampled_from(["utf-8", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]),
    rows_before=st.sampled_from([1, 50_000]),
)
def test_one_word_anywhere_settles_the_encoding(tmp_path, word, encoding, rows_before):
    (tmp_path / "f").write_text("id\t1.5\n" * rows_before + word, encoding)
    assert list(text_lines(tmp_path / "f"))[-1] == word


def test_a_stray_zero_byte_is_damage_and_split_accents_are_joined(tmp_path):
    (path := tmp_path / "logs.csv").write_text(TEXT.replace("é", "e\u0301"), "utf-8")
    assert_is_the_frame(read_anndata(path))
    path.write_text(TEXT.replace("RPL3", "RP\0L3"), "utf-8")
    with pytest.raises(InputError, match="line 3 holds binary data"):
        read_anndata(path)


def test_zstandard(tmp_path):
    with fsspec.open(tmp_path / "table", "wt", compression="zstd", encoding="utf-8") as file:
        file.write(TEXT)
    assert_is_the_frame(read_anndata(tmp_path / "table"))


def test_a_zip_archive_with_windows_paths(tmp_path):
    with zipfile.ZipFile(tmp_path / "counts.zip", "w") as archive:
        for name in ("counts\\a.txt", "counts\\b.txt", "counts\\.hidden"):
            archive.writestr(name, "g1\t1\ng2\t2\n")
    assert list(read_anndata(tmp_path / "counts.zip").obs_names) == ["a", "b"]

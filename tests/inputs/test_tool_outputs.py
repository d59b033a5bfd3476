"""GCT, GEO, 10x Genomics and the folders that counting tools fill."""

import gzip
import io
import shutil

import h5py
import numpy as np
import pytest
from scipy import sparse
from scipy.io import mmwrite

from genefactor.errors import InputError
from genefactor.inputs import fingerprint, open_matrix, read_anndata

GCT = "#1.3\n2\t2\t1\t2\nid\tweight\t01\t02\ndose\tna\t0.5\t-666\nkind\tna\tx\ty\n"
GCT += "7157\t9\t1\t2\n672\t8\t3\tNA\n"
GEO = """!Series_title\t"A study"
!Sample_title\t"first"\t"second"
!Sample_geo_accession\t"GSM1"\t"GSM2"
!Sample_characteristics_ch1\t"age: 41"\t"sex: F"
!Sample_characteristics_ch1\t"sex: M"\t""
!series_matrix_table_begin
"ID_REF"\t"GSM1"\t"GSM2"
"1007_s_at"\t1.5\tnull
!series_matrix_table_end
"""
COUNTS = np.random.default_rng(0).poisson(0.8, (6, 9))  # features x cells
TYPES = ["Gene Expression"] * 2 + ["Antibody Capture"] + ["Gene Expression"] * 3
BARCODES = [f"ACGTACGTACGT-{n}" for n in range(9)]


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        data = text.encode()
        (folder / name).write_bytes(gzip.compress(data) if name.endswith(".gz") else data)
    return folder / next(iter(files))


def market(prefix="", counts=COUNTS):
    mmwrite(buffer := io.BytesIO(), sparse.coo_matrix(counts))
    return {
        f"{prefix}matrix.mtx.gz": buffer.getvalue().decode(),
        f"{prefix}features.tsv.gz": "".join(f"id{n}\tS{n}\t{t}\n" for n, t in enumerate(TYPES)),
        f"{prefix}barcodes.tsv": "\n".join(BARCODES),
    }


@pytest.mark.parametrize("separator", ["\t", ","])
def test_gct_annotations_come_from_the_declared_sizes(tmp_path, separator):
    data = read_anndata(write(tmp_path, {"a.gct": GCT.replace("\t", separator)}))
    np.testing.assert_array_equal(data.X, [[1, 3], [2, np.nan]])
    np.testing.assert_array_equal(data.obs["dose"], [0.5, np.nan])
    assert data.obs["kind"].to_dict() == {"01": "x", "02": "y"}
    assert data.var["weight"].to_dict() == {"7157": 9, "672": 8}


def test_geo_characteristics_go_by_name(tmp_path):
    data = read_anndata(write(tmp_path, {"a.txt.gz": GEO}))
    np.testing.assert_array_equal(data.X, [[1.5], [np.nan]])
    np.testing.assert_array_equal(data.obs["age"], [41, np.nan])
    assert data.obs["sex"].to_dict() == {"GSM1": "M", "GSM2": "F"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GCT.rpartition("672")[0], "declares 2 genes but holds 1"),
        (GCT.replace("2\t2\t1", "2\t3\t1"), "line 3.*declares 3"),
        ("#1.2\nmany\n", "line 2"),
        (GEO.rpartition("!")[0], "truncated"),
        (GEO.partition("!series_matrix")[0], "ends before"),
        (GEO.replace('"1007_s_at"\t1.5\tnull\n', ""), "supplementary"),
    ],
)
def test_cut_gct_and_geo_files(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_anndata(write(tmp_path, {"a.txt": text}))


@pytest.mark.parametrize("prefix", ["", "GSM1_", "outs/filtered/"])
@pytest.mark.parametrize("counts", [COUNTS, COUNTS.T])
def test_matrix_market_keeps_gene_expression(tmp_path, prefix, counts):
    matrix_file = write(folder := tmp_path / "run", market(prefix, counts))
    for source in (folder, matrix_file, shutil.make_archive(tmp_path / "run", "gztar", folder)):
        with open_matrix(source, memory=1000) as matrix:
            found = sparse.vstack(list(matrix.row_blocks(4))).toarray()
            np.testing.assert_array_equal(found, np.delete(COUNTS, 2, 0).T)
            assert list(matrix.genes["symbol"]) == ["S0", "S1", "S3", "S4", "S5"]
            assert list(matrix.samples.index) == BARCODES
            assert "1 of Antibody Capture" in matrix.decisions[-1].methods


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("matrix.mtx.gz", lambda text: text.rsplit("\n", 2)[0], "truncated"),
        ("matrix.mtx.gz", lambda text: text + "7 1 1\n", r"line \d+: '7 1 1'"),
        ("matrix.mtx.gz", lambda text: text + "1 1 x\n", r"line \d+: '1 1 x'"),
        ("matrix.mtx.gz", lambda text: text.replace("general", "symmetric"), "line 1"),
        ("barcodes.tsv", lambda text: text + "\nAAAA", "10 cells"),
    ],
)
def test_faults_in_matrix_market(tmp_path, name, change, message):
    files = market()
    write(tmp_path, files | {name: change(files[name])})
    with pytest.raises(InputError, match=message):
        read_anndata(tmp_path)


def test_a_folder_of_several_matrices_asks_for_one(tmp_path):
    write(tmp_path, market("raw/") | market("filtered/"))
    with pytest.raises(InputError, match="several matrices"):
        read_anndata(tmp_path)


def test_10x_hdf5(tmp_path):
    counts = sparse.csc_matrix(COUNTS)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for part in ("data", "indices", "indptr", "shape"):
            file[f"matrix/{part}"] = getattr(counts, part)
        file["matrix/barcodes"] = np.array(BARCODES, "S")
        for key, texts in {"id": "abcdef", "name": "ABCDEF", "feature_type": TYPES}.items():
            file[f"matrix/features/{key}"] = np.array(list(texts), "S")
    data = read_anndata(tmp_path / "a.h5")
    np.testing.assert_array_equal(data.X.toarray(), np.delete(COUNTS, 2, 0).T)
    assert data.var["symbol"].to_dict() == dict(zip("abdef", "ABDEF", strict=True))


def htseq(first, second):
    return f"g1\t{first}\ng2\t{second}\n__no_feature\t99\n"


def star(first, second):
    return f"N_unmapped\t9\t9\t9\ng1\t{first}\t1\t0\ng2\t{second}\t0\t1\n"


def salmon(first, second):
    header = "Name\tLength\tEffectiveLength\tTPM\tNumReads\n"
    return f"{header}g1\t90\t80.5\t0.5\t{first}.000\ng2\t70\t60.5\t7.5\t{second}.000\n"


def rsem(first, second):
    header = "gene_id\ttranscript_id(s)\tlength\teffective_length\texpected_count\tTPM\tFPKM\n"
    return f"{header}g1\tt1,t2\t9\t8\t{first}.00\t1\t2\ng2\tt3\t7\t6\t{second}.00\t3\t4\n"


def featurecounts(first, second):
    header = "# Program:featureCounts\nGeneid\tChr\tStart\tEnd\tStrand\tLength\tx.bam\n"
    return f"{header}g1\t1\t5\t9\t+\t4\t{first}\ng2\t1;1\t5;7\t9;9\t-;-\t4\t{second}\n"


@pytest.mark.parametrize(
    ("tool", "pattern"),
    [
        (htseq, "{}.htseq.counts.gz"),
        (htseq, "{}_counts.txt"),
        (star, "{}_ReadsPerGene.out.tab"),
        (star, "{}/ReadsPerGene.out.tab"),
        (salmon, "{}/quant.sf"),
        (rsem, "{}.genes.results"),
        (featurecounts, "{}.txt"),
    ],
)
def test_one_file_for_each_sample(tmp_path, tool, pattern):
    files = {pattern.format("s10"): tool(3, 4), pattern.format("s2"): tool(1, 2)}
    write(tmp_path, files | {"README.txt": "Counts", "samples.csv": "id\ns2", ".DS_Store": "\0"})
    data = read_anndata(tmp_path)
    assert data.to_df().to_dict("split") == {
        "index": ["s2", "s10"],
        "columns": ["g1", "g2"],
        "data": [[1, 2], [3, 4]],
    }


@pytest.mark.parametrize(
    ("strands", "expected"),
    [
        ([(1, 99), (4, 96)], [99, 96]),
        ([(99, 1), (90, 10)], [99, 90]),
        ([(48, 52), (55, 45)], [100, 100]),
        ([(1, 99), (2, 98), (50, 50)], [100, 100, 100]),
        ([(1, 99), (2, 98), (99, 1)], [100, 100, 100]),
    ],
)
def test_stars_strand_is_used_if_all_libraries_share_it(tmp_path, strands, expected):
    for at, (forward, reverse) in enumerate(strands):
        text = f"N_unmapped\t9\t9\t9\ng1\t100\t{forward}\t{reverse}\ng2\t0\t0\t0\n"
        write(tmp_path, {f"s{at}ReadsPerGene.out.tab": text, "aLog.final.out": "Started"})
    assert read_anndata(tmp_path).X.tolist() == [[count, 0] for count in expected]
    assert (read_anndata(tmp_path, layer="unstranded").X[:, 0] == 100).all()
    with pytest.raises(InputError, match="'unstranded', 'forward', 'reverse'"):
        read_anndata(tmp_path, layer="both")


def test_htseq_of_several_samples_has_no_header(tmp_path):
    data = read_anndata(write(tmp_path, {"a": "g1\t1\t2\ng2\t3\t4\n__no_feature\t9\t9\n"}))
    assert data.X.tolist() == [[1, 3], [2, 4]]


def test_samples_are_joined_by_gene_and_none_is_dropped_silently(tmp_path):
    write(tmp_path, {"a.txt": htseq(1, 2) + "g3\t5\n", "b.txt": "g3\t6\ng2\t4\ng1\t3\n"})
    assert read_anndata(tmp_path).X.tolist() == [[1, 2, 5], [3, 4, 6]]
    for text, message in (
        (htseq(1, 2), "only one has 'g3'"),
        ("", "empty"),
        (star(1, 2), "columns"),
    ):
        write(tmp_path, {"c.txt": text})
        with pytest.raises(InputError, match=rf"c\.txt.*{message}"):
            read_anndata(tmp_path)


def test_a_folders_fingerprint_follows_only_what_is_read(tmp_path):
    write(tmp_path, {"a.txt": htseq(1, 2), "b.txt": htseq(3, 4)})
    first = fingerprint(tmp_path)
    write(tmp_path, {"out/run.json": "{}", "job.log": "done"})
    assert fingerprint(tmp_path) == first
    (tmp_path / "b.txt").rename(tmp_path / "c.txt")
    assert fingerprint(tmp_path) != first


@pytest.mark.parametrize("name", ["features.tsv.gz", "barcodes.tsv"])
def test_a_matrix_market_files_fingerprint_follows_its_ids(tmp_path, name):
    files = market()
    path = write(tmp_path, files)
    first = fingerprint(path)
    write(tmp_path, {name: "X" + files[name]})
    assert fingerprint(path) != first

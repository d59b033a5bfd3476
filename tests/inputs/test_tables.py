"""What is decided about a table, and what is refused."""

import datetime
import gzip
import pickle

import numpy as np
import openpyxl
import pandas as pd
import pytest

from genefactor.errors import InputError
from genefactor.inputs import files, open_matrix, read_anndata, text_lines

CLEAN = "gene\ta\tb\tc\nTP53\t1\t2\t3\nMYC\t4\t5\t6\n"
VALUES = [[1, 4], [2, 5], [3, 6]]


@pytest.fixture
def read(tmp_path):
    def from_content(content, **options):
        path = tmp_path / "table.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_anndata(path, **options)

    return from_content


def said(data, kind):
    return " ".join(data.uns["genefactor_read"][kind])


@pytest.mark.parametrize(
    "content",
    [
        '"a" "b" "c"\n"TP53" 1 2 3\n"MYC" 4 5 6\n',
        "gene   a   b   c\nTP53   1,0 2,0 3,0\nMYC    4,0 5,0 6,0\n",
        "sep=;\ngene;a;b;c\nTP53;1;2;3\nMYC;4;5;6\n",
        "#gene\ta\tb\tc\nTP53\t1\t2\t3\nMYC\t4\t5\t6\n",
        '"","name","a","b","c"\n"1","TP53",1,2,3\n"2","MYC",4,5,6\n',
        ",ctrl,ctrl,drug\ngene,a,b,c\nTP53,1,2,3\nMYC,4,5,6\n",
        "gene,a,b,c\ngroup,x,x,y\nage,30,40,50\nTP53,1,2,3\nMYC,4,5,6\n",
        "gene,a,b,c\n,-,-,-\nTP53,1,2,3\nMYC,4,5,6\n",
        "Exported,2024,,\n\ngene,a,b,c\nTP53,1,2,3\nMYC,4,5,6\nMade by the core facility\n",
        "gene,a,b,c,Total\nTP53,1,2,3,6\nMYC,4,5,6,15\nTotal,5,7,9,21\n",
        "gene,a,,b,c\nTP53,1,,2,3\ngene,a,,b,c\nMYC,4,,5,6\n",
        "a,b,c,gene\n1,2,3,TP53\n4,5,6,MYC\n",
        "#chr,start,end,gene_id,a,b,c\n17,5,9,TP53,1,2,3\n8,2,7,MYC,4,5,6\n",
        'gene,note,a,b,c\nTP53,"two\nlines",1,2,3\nMYC,5" end,4,5,6\n',
        'gene,note,a,b,c\nTP53,"stray,1,2,3\nMYC,another",4,5,6\n',
        'gene,a,b,c\n="TP53",1,2,3\n"=""MYC""",4,5,6\n',
        "a,b,c\nTP53,1,2,3,\nMYC,4,5,6,\n",
        "gene,Gene Length (bp),a,b,c\nTP53,900,1,2,3\nMYC,800,4,5,6\n",
    ],
)
def test_layouts_give_the_clean_matrix(read, content):
    data = read(content)
    assert list(data.obs_names) == ["a", "b", "c"]
    assert list(data.var_names) == ["TP53", "MYC"]
    assert data.X.tolist() == VALUES


def test_unknown_numbers_among_the_leading_annotations_are_not_samples(read):
    samples = [f"F2_{n}" for n in range(12)]
    header = ["substanceBXH", "gene_symbol", "ProteomeID", "cytogeneticLoc", "EndPosition"]
    rows = [header + samples] + [
        [f"MMT{n}", "Mast2", "28", "0.5", "9"] + ["1.5"] * 12 for n in "ab"
    ]
    assert list(read("\n".join(map(",".join, rows))).obs_names) == samples


def test_a_sample_with_a_space_in_its_id_is_not_a_footnote(read):
    data = read("TP53,RPL3,sample\n1,4,a\n2,5,b 2\n3,6,c\n")
    assert list(data.obs_names) == ["a", "b 2", "c"]


def test_a_sample_may_be_called_patient(read):
    assert list(read("Sample,TP53,RPL3\nPatient,1,2\nc,5,6\n").obs_names) == ["Patient", "c"]


def test_dates_among_symbols_get_a_warning(read):
    assert "symbols that a spreadsheet" in said(read("gene_id,symbol,a\ng1,1-Mar,2\n"), "warnings")


def test_a_gene_of_the_fly_is_not_an_annotation(read):
    assert read("sample_id,run,rin,RIN\na,1,2,9\nb,3,4,8\n").var_names.tolist() == ["run", "rin"]


@pytest.mark.parametrize(
    ("separator", "cells", "values"),
    [
        ("\t", "1,234|12|5,670", [1234, 12, 5670]),
        ("\t", "1,234|1,234,567|0", [1234, 1234567, 0]),
        ("\t", "1,234|0,5|7", [1.234, 0.5, 7]),
        ("\t", "1,234|2000|7", [1.234, 2000, 7]),
        ("\t", "1.234|5.670|7.001", [1.234, 5.67, 7.001]),
        (";", "1.234|12|5.670", [1234, 12, 5670]),
        (";", "1.234,5|2.000|7", [1234.5, 2000, 7]),
        (";", "1 234,5|1'000|−2", [1234.5, 1000, -2]),
        (";", "1,5E-03|+2|,5", [0.0015, 2, 0.5]),
    ],
)
def test_decimal_marks_and_thousands_follow_the_evidence(read, separator, cells, values):
    data = read(f"gene|a|b|c\nTP53|0|0|0\nMYC|{cells}\n".replace("|", separator))
    assert data.X[:, 1].tolist() == values


def test_a_decimal_comma_far_down_is_found(read):
    rows = "".join(f"g{n};1;2\n" for n in range(1500))
    assert read(f"gene;a;b\n{rows}last;2,5;1\n").X[0, -1] == 2.5


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (" \n\n", "is empty"),
        ("\x1a", "is empty"),
        ("\ufeff \r\n\x1a", "is empty"),
        ("<!DOCTYPE html><html><title>404</title>", "saved web page"),
        ("404: Not Found", "error message"),
        ('{"message": "forbidden"}', "JSON"),
        ("version https://git-lfs.github.com/spec/v1\n", "LFS"),
        (gzip.compress(CLEAN.encode())[:-9], "truncated"),
        (pickle.dumps({"X": 1}), "pickle"),
        (gzip.compress(b"X\n\0\0\0\3 and so on"), "R file is truncated"),
        (CLEAN.encode() + bytes(50), "holds binary"),
        (CLEAN.encode() * 20 + bytes(50), "line 61 holds binary"),
        ("gene\ta\tb\n", "no table of numbers"),
        (CLEAN + "KRAS\t7", "line 4: the row has 2 cells"),
        (CLEAN + "KR", "line 4: the row has 1 cells"),
        (CLEAN + "KRAS\t7\t8\t9\t10\nCD4\t1\t1\t1\nCD8\t1\t1\t1\n", "line 4: the row has 5 cells"),
        (CLEAN + "KRAS\t7\tlow\t9\n", "line 4, column 3 .*'low' is not a number"),
        (CLEAN.replace("\t1\t2", "\tlow\tlow") + "KRAS\t7\t8\t9\n", "line 2, column 2"),
        (CLEAN + "KRAS\t7\t1_0\t9\n", "line 4, column 3"),
        (CLEAN + "KRAS\t7\t8\t-Inf\n", "line 4, column 4 .* infinite"),
        (CLEAN + "KRAS\t1e999\t8\t9\n", "line 4, column 2 .* infinite"),
        (CLEAN + "KRAS\t0.5\t0,5\t9\n", "column 3 .* another decimal mark"),
        (CLEAN + "KRAS\t1,234\t8\t9\n", "line 4, column 2 .* thousands"),
        (CLEAN + "KRAS\t1.234\t8\t9\n", "line 4, column 2 .* thousands"),
        (CLEAN.replace("\tc", "\ta"), "repeats the sample ids 'a'"),
        (CLEAN.replace("\tb", "\t"), "column 3: a column of values has no name"),
        (CLEAN.replace("\tc", ""), "header names 3 columns"),
        (CLEAN.partition("\n")[2], "no header"),
        ("a,b,c\n0.5,1.5,2\n0.7,2.5,3\n", "holds values"),
        ("gene,s1,s2\nTP53,failed,2\nMYC,failed,3\n", "line 2, column 2"),
        ("gene,a,b\nTP53,1,5,2,5\nMYC,1,5,2,5\n", "decimal commas"),
        ("gene,sample,count\nTP53,a,1\nTP53,b,2\n", "long form"),
        (",a,b\nx,1,2\ny,3,4\n", "--genes-in"),
    ],
)
def test_refusals_name_the_file_and_the_place(read, content, message):
    with pytest.raises(InputError, match=f"table.txt.*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("genes", "samples"),
    [
        (["FBgn0000003", "FBgn0000008"], ["a", "b", "c"]),
        (["x", "y"], ["GSM10001", "GSM10002", "GSM10003"]),
        (["Actb", "Slc2a1", "zzz"], ["CD4", "CD8"]),
        ([str(7 * n + 100) for n in range(600)], ["a", "b", "c"]),
    ],
)
def test_the_orientation_is_inferred_both_ways_and_said(read, genes, samples):
    frame = pd.DataFrame(0.5, samples, genes)
    for table, genes_in in ((frame, "columns"), (frame.T, "rows")):
        data = read(table.to_csv())
        assert list(data.var_names) == genes
        assert f"Genes are in {genes_in}" in said(data, "decisions")


LOCI = [f"b{n:04}" for n in range(600)]


@pytest.mark.parametrize("names", ["P{}_AT", "p{}_st", "G{}", "mouse ({}000)", "A|{}"])
@pytest.mark.parametrize("genes", [100, 600])
def test_a_heading_outvotes_a_weak_pattern_in_the_names(read, names, genes):
    frame = pd.DataFrame(0.5, LOCI[:genes], [names.format(n) for n in range(9)])
    assert read(frame.to_csv(index_label="gene_id")).shape == (9, genes)
    assert read(frame.T.to_csv(index_label="sample_id")).shape == (9, genes)


@pytest.mark.parametrize(
    ("rows", "columns", "corner"),
    [(LOCI, ["G1", "G2"], ""), (["a", "b"], ["FBgn0000003", "FBgn0000008"], "gene_id")],
)
def test_conflicting_signs_are_refused(read, rows, columns, corner):
    with pytest.raises(InputError, match=r", but .*--genes-in"):
        read(pd.DataFrame(0.5, rows, columns).to_csv(index_label=corner))


def test_genes_in_overrides_the_evidence(read):
    assert list(read(CLEAN, genes_in="columns").var_names) == ["a", "b", "c"]
    with pytest.raises(InputError, match="--genes-in"):
        read(CLEAN, genes_in="both")


def test_xena_heads_its_genes_sample(read):
    assert read("sample\ta\tb\nTP53\t1\t2\nRPL3\t3\t4\n").var_names.tolist() == ["TP53", "RPL3"]


def test_repeated_empty_and_spoilt_gene_ids_are_kept_with_warnings(read):
    rows = ["Hugo_Symbol,Entrez_Gene_Id,a", "NA,1,1", "2-Sep,2,2", ",7157,3", "NA,4,4", ",,5"]
    data = read("\n".join(rows))
    assert list(data.var_names) == ["NA", "2-Sep", "7157", "NA", ""]
    for phrase in (
        "repeats 1 gene ids ('NA')",
        "1 genes without an id",
        "dates or numbers ('2-Sep')",
    ):
        assert phrase in said(data, "warnings")
    assert said(read(CLEAN), "warnings") == ""


def test_a_workbook_with_notes_dates_and_formatted_ids(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    book.create_sheet("empty")
    for title, scale in (("counts", 1), ("tpm", 2)):
        sheet = book.create_sheet(title)
        for row in (
            ["gene", 1005, "b"],
            ["TP53", 1.269 * scale, 2],
            [datetime.date(2024, 9, 2), 3, 4],
        ):
            sheet.append(row)
        sheet["B1"].number_format = "00000"
    book.save(path := tmp_path / "book.xlsx")
    data = read_anndata(path)
    assert (list(data.obs_names), data.X.tolist()) == (["01005", "b"], [[1.269, 3], [2, 4]])
    assert "2024-09-02" in said(data, "warnings")
    assert read_anndata(path, layer="tpm").X[0, 0] == 2.538
    with pytest.raises(InputError, match="'counts', 'tpm'"):
        read_anndata(path, layer="fpkm")


@pytest.mark.parametrize(
    ("limit", "value"),
    [
        ("request.MOST_GENES", 1),
        ("request.MOST_SAMPLES", 2),
        ("tables.header._MOST_COLUMNS", 3),
        ("files._LONGEST_LINE", 9),
    ],
)
def test_limits(read, monkeypatch, limit, value):
    monkeypatch.setattr(f"genefactor.inputs.{limit}", value)
    with pytest.raises(InputError, match="limit"):
        read(CLEAN)


def test_too_many_genes_are_refused_before_the_end_of_the_file(read, monkeypatch):
    for module in ("request", "tables.value_rows"):
        monkeypatch.setattr(f"genefactor.inputs.{module}.MOST_GENES", 1000)
    with pytest.raises(InputError, match="limit"):
        read("gene,a,b\n" + "g,1,2\n" * 3000 + "ragged\n")


def test_a_workbook_that_unpacks_too_large_is_refused(tmp_path, monkeypatch):
    openpyxl.Workbook().save(tmp_path / "book.xlsx")
    monkeypatch.setattr("genefactor.inputs.tables.cells._WORKBOOK_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to"):
        read_anndata(tmp_path / "book.xlsx")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("chunk", [4, 5, 7, 64])
def test_lines_do_not_depend_on_where_chunks_end(tmp_path, monkeypatch, encoding, chunk):
    monkeypatch.setattr(files, "_CHUNK", chunk)
    lines = ["plain", "", "Müller – é", "x" * 30, "", "end"]
    (tmp_path / "f").write_bytes("\r\n".join(lines).encode(encoding))
    assert list(text_lines(tmp_path / "f")) == lines


def test_a_large_table_spills_to_scratch_and_cleans_up(tmp_path):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 23)))
    frame.rename_axis("gene").add_prefix("s").to_csv(path := tmp_path / "table.csv")
    with open_matrix(path, memory=50_000, scratch=tmp_path / "scratch") as matrix:
        assert any((tmp_path / "scratch").iterdir())
        for _ in range(2):
            blocks = list(matrix.row_blocks(10))
            assert [len(block) for block in blocks] == [10, 10, 3]
            np.testing.assert_array_equal(np.vstack(blocks), frame.T)
    assert not any((tmp_path / "scratch").iterdir())


def test_paths_and_objects_that_are_not_matrices(tmp_path):
    with pytest.raises(InputError, match=r"absent\.tsv does not exist"):
        read_anndata(tmp_path / "absent.tsv")
    with pytest.raises(InputError, match="holds no AnnData"):
        read_anndata(tmp_path)
    with pytest.raises(InputError, match="ndarray"):
        read_anndata(np.ones((3, 3)))

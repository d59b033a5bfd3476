"""Sheets whose ids are not quite the matrix's, and what their cells mean."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from genefactor.errors import InputError
from genefactor.inputs import open_matrix, read_sample_sheet, samples_named
from genefactor.progress import as_records
from genefactor.stages.prepare.options import ReadSettings

PATIENTS = ["TCGA-AA-1001", "TCGA-AA-1002", "TCGA-AB-A0XY"]


@pytest.fixture
def read(tmp_path):
    def from_text(text, ids="abc", other_ids=None, **options):
        (path := tmp_path / "sheet.txt").write_text(text, "utf-8")
        index = pd.Index(list(ids))
        return read_sample_sheet(path, index, ReadSettings(**options), other_ids=other_ids)

    return from_text


def sheet(ids, heading="id"):
    return f"{heading},x\n" + "".join(f"{name},{x}.5\n" for x, name in enumerate(ids))


@settings(max_examples=40)
@given(
    ids=st.sampled_from([["S1", "S10", "S2"], ["wt_a", "wt_b", "ko_a"], ["1", "11", "12"]]),
    prefix=st.sampled_from(["", "LFQ intensity ", "run7_S_", "counts."]),
    suffix=st.sampled_from(["_L001", ".genes.results", "-1"]),
    in_sheet=st.booleans(),
    order=st.permutations(range(3)),
)
def test_what_all_ids_share_is_ignored(read, ids, prefix, suffix, in_sheet, order):
    longer = [prefix + name + suffix for name in ids]
    ours, theirs = (ids, longer) if in_sheet else (longer, ids)
    found = read(sheet(theirs), [ours[i] for i in order])
    assert list(found.table["x"]) == [i + 0.5 for i in order]
    assert "ignoring" in found.decisions[1]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (["S01", "S02", "S10"], ["S1", "S2", "S10"]),
        (["S01", "S02", "S10"], ["1", "2", "10"]),
        (["WT1", "WT2", "KO1"], ["WT_1", "WT_2", "KO_1"]),
        (
            ["GTEX-111-07-SM", "GTEX-111Y-01-SM", "GTEX-N7-03-SM"],
            ["GTEX-111", "GTEX-111Y", "GTEX-N7"],
        ),
    ],
)
def test_other_ways_to_write_an_id(read, ours, theirs):
    assert list(read(sheet(theirs), ours).table["x"]) == [0.5, 1.5, 2.5]


def test_patients_against_their_barcodes(read):
    barcodes = [f"{PATIENTS[2]}-01A", f"{PATIENTS[0]}-01A", f"{PATIENTS[0]}-11B"]
    found = read(sheet(PATIENTS, "PATIENT_ID"), [name.replace("-", ".") for name in barcodes])
    assert found.table.to_dict("list") == {
        "PATIENT_ID": [PATIENTS[2], PATIENTS[0], PATIENTS[0]],
        "x": [2.5, 0.5, 0.5],
    }
    assert list(read(sheet(barcodes), [f"{PATIENTS[0]}-11"]).table["x"]) == [2.5]
    with pytest.raises(InputError, match="no row"):
        read(sheet(barcodes), PATIENTS[:1])  # the tumour or the normal tissue?


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        (sheet(["normal_1", "normal_2", "normal_3"]), ["tumour_1", "tumour_2", "tumour_3"]),
        (sheet(["1", "2", "3"], "replicate"), ["S1", "S2", "S3"]),
        (sheet(["P1", "P2", "P3"]), ["P10", "P21", "P32"]),
        (sheet(["wt", "wt", "ko"], "group"), ["wt_1", "wt_2", "ko_1"]),
        (sheet(["GTEX-111", "GTEX-12B", "GTEX-N7"]), ["GTEX-111Y-01", "GTEX-12B-7"]),
        (sheet(["d0.5", "d1"]), ["d0.05", "d1"]),
        ("id,age,x\na,1,u\nb,2,v\nc,9,w\n", ["1", "2", "3"]),
        ("left,right\nA1,A2\nA2,A3\nA3,A1\n", ["A1_x", "A2_x", "A3_x"]),
    ],
)
def test_a_match_that_could_be_chance_is_refused(read, text, ids):
    with pytest.raises(InputError, match=r"no row|two ways"):
        read(text, ids)


def test_ids_in_another_column_of_the_matrix(read):
    others = {"sex": ["F", "M", "F"], "title": ["c", "a", "b"], "donor": ["d2", "d1", "d2"]}
    found = read(sheet("abc"), ["GSM1", "GSM2", "GSM3"], others)
    assert list(found.table["x"]) == [2.5, 0.5, 1.5]
    assert "through the matrix's 'title'" in found.decisions[0]
    assert list(read(sheet(["d1", "d2"]), "uvw", others).table["x"]) == [1.5, 0.5, 1.5]
    with pytest.raises(InputError, match="no row"):
        read(sheet("FM", "sex"), "uvw", others)


@pytest.mark.parametrize("column", ["File ID", "File Name"])
def test_a_gdc_download_and_its_sheet(tmp_path, column):
    rows = [
        (f"{n}f-folder", f"e{9 - n}.rna_seq.augmented_star_gene_counts.tsv", n) for n in range(3)
    ]
    for folder, name, count in rows:
        (tmp_path / folder).mkdir()
        (tmp_path / folder / name).write_text(f"g1\t{count}\ng2\t5\n")
    table = pd.DataFrame(rows[::-1], columns=["File ID", "File Name", "count"])[[column, "count"]]
    table.to_csv(path := tmp_path / "gdc_sample_sheet.2024-01-31.tsv", sep="\t", index=False)
    with open_matrix(tmp_path) as matrix:
        found = read_sample_sheet(path, matrix.samples.index, other_ids=matrix.possible_ids)
        assert list(found.table["count"]) == list(matrix.read_rows(0, 3)[:, 0])


def test_several_rows_for_one_case(read):
    rows = ["case,sex,age,therapy", "a,F,'--,drug", "a,F,50,rays", "b,M,60,drug", "c,M,70,drug"]
    found = read("\n".join(rows))
    assert list(found.table.pop("therapy")) == [None, "drug", "drug"]
    assert found.table.to_dict("list") == {"sex": ["F", "M", "M"], "age": [50, 60, 70]}
    assert "'therapy'" in found.warnings[0]
    assert not read("\n".join(rows[:1] + rows[2:])).warnings


CHIPS = [(f"20990011000{chip}", f"R0{row}C01") for chip in "12" for row in "123"]
VISITS = [(f"P{patient}", visit) for patient in (1, 2, 11) for visit in ("pre", "post")]


@pytest.mark.parametrize("pairs", [CHIPS, VISITS])
@pytest.mark.parametrize("form", ["{0}_{1}", "{1}-{0}", "X{0}.{1}"])
def test_ids_that_are_split_over_two_columns(read, pairs, form):
    ids = [form.format(*pair).replace("XP", "P") for pair in pairs]
    rows = [f"n{x},{b},{x}.5,{a}\n" for x, (a, b) in enumerate(pairs)]
    found = read("name,position,x,unit_id\n" + "".join(rows[::-1]), ids)
    assert list(found.table["x"]) == [x + 0.5 for x in range(6)] and not found.warnings
    assert list(found.table) == ["name", "position", "x", "unit_id"]


def test_ids_that_spell_out_a_heading(read):
    found = read("mouse,day,x\nM1,0,.5\nM1,7,1.5\nM2,0,2.5\nM2,7,3.5\n", ["M2_day0", "M1_day7"])
    assert found.table.to_dict("list") == {"mouse": ["M2", "M1"], "day": [0, 7], "x": [2.5, 1.5]}


def test_a_loose_match_of_many_rows_to_many_samples_is_refused(read):
    text = "Sentrix_ID,group,site\n" + "".join(f"{a},{b[2]},x\n" for a, b in CHIPS)
    with pytest.raises(InputError, match="which row is whose"):
        read(text, map("_".join, CHIPS))


SERIES = """!Series_title\t"A study"
!Sample_title\t"x"\t"y"\t"z"
!Sample_geo_accession\t"a"\t"b"\t"c"
!Sample_characteristics_ch1\t"age: 41"\t"disease state: ill"\t"age: 7"
!Sample_characteristics_ch1\t"disease state: well"\t""\t"disease state: ill"
!series_matrix_table_begin
"""


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        (SERIES, "abc"),
        (SERIES, "xyz"),
        (
            "id,about\na,age: 41; disease state: well\nb,age: NA; disease state: ill\n"
            "c,age: 7; disease state: ill\n",
            "abc",
        ),
        (SERIES.partition("\n")[2].rpartition("!")[0], "abc"),
        (
            ",characteristics_ch1,characteristics_ch1.1\na,age: 41,disease state: well\n"
            "b,disease state: ill,\nc,age: 7,disease state: ill\n",
            "abc",
        ),
        (
            "id,u,v\na,age: 41,disease state: well\nb,NA,disease state: ill\n"
            "c,age: 7,disease state: ill\n",
            "abc",
        ),
    ],
)
def test_cells_of_keys_and_values(read, text, ids):
    table = read(text, ids).table
    np.testing.assert_array_equal(table["age"], [41, np.nan, 7])
    assert list(table["disease state"]) == ["well", "ill", "ill"]


def test_levels_with_colons_stay(read):
    levels = ["1: DECEASED", "0: LIVING", "T1: small"]
    text = "id,status\n" + "".join(f"{name},{x}\n" for name, x in zip("abc", levels, strict=True))
    assert read(text).table.to_dict("list") == {"status": levels}


@pytest.mark.parametrize("first", ["", "spare,x,9\n"])
def test_a_sheet_without_a_header_loses_no_sample(read, first):
    found = read(first + "a,w,1\nb,y,2\nc,x,3\n")
    assert found.table.to_dict("list") == {"column 2": [*"wyx"], "column 3": [1, 2, 3]}


@pytest.mark.parametrize("spare", [[], ["dd"]])
def test_a_few_samples_without_a_row_get_missing_values(read, spare):
    found = read(sheet(["a", "b", "c", *spare]), "abcd")
    np.testing.assert_array_equal(found.table["x"], [0.5, 1.5, 2.5, np.nan])
    assert [d.facts for d in as_records(found.decisions) if d.methods] == [{"samples": 1}]
    assert bool(found.warnings) == bool(spare)  # which may be a misspelt id


def test_exclude_names_samples_as_a_sheet_does():
    ids = [f"{PATIENTS[0]}-01", f"{PATIENTS[0]}-11", "X01.a", "S1", "S10"]
    assert samples_named(ids, [PATIENTS[0], "01-A", "S1", "S1_old", "S"]) == {
        PATIENTS[0]: [0, 1],
        "01-A": [2],
        "S1": [3],
        "S1_old": [],
        "S": [],
    }


@pytest.mark.parametrize("header_end", ["", "\t", "\t\t"])
@pytest.mark.parametrize("row_end", ["", "\t", "\t\t"])
@pytest.mark.parametrize("corner", ["", "sample\t"])
def test_stray_tabs_shift_no_heading(read, header_end, row_end, corner):
    rows = f"a\tbig\tx{row_end}\nb\tbig\tx{row_end}\nc\tsmall\tx\n"
    found = read(f"{corner}treatment\tlibrary{header_end}\n{rows}")
    assert found.table.to_dict("list") == {
        "treatment": ["big", "big", "small"],
        "library": [*"xxx"],
    }


def test_a_last_column_without_a_heading_shifts_none(read):
    assert list(read("sample,dose\na,1,ok\nb,2,ok\nc,1,redo\n").table["dose"]) == [1, 2, 1]


@pytest.mark.parametrize("note", ["", "redo"])
def test_a_short_header_over_an_almost_empty_last_column_is_refused(read, note):
    text = f"dose,note{',' * bool(note)}\na,1,\nb,2,{note}\nc,1,\n"
    with pytest.raises(InputError, match="'dose' may head the first column"):
        read(text)
    found = read("sample," + text)
    assert (list(found.table["dose"]), found.warnings) == ([1, 2, 1], [])


@pytest.mark.parametrize(
    "head",
    [
        "[Header]\nIEMFileVersion,4\nDate,1/1/20\n\n[Data]\nSample_ID,age,site",
        "#SampleID,age,site\n#q2:types,numeric,categorical",
        "#Patient,Age,Site\n#Id,Years,Place\n#STRING,NUMBER,STRING\nPATIENT_ID,age,site",
    ],
)
def test_the_headers_of_illumina_qiime_and_cbioportal(read, head):
    table = read(f"{head}\na,31,x\nb,45,y\nc,52,x\n").table
    assert table.to_dict("list") == {"age": [31, 45, 52], "site": [*"xyx"]}


def test_words_that_are_levels_and_words_that_are_missing(read):
    rows = ["id,genotype,ion,stage,age", "a,WT,K,I,'--", "b,null,Na,'--,41", "c,het,NA,--,Unknown"]
    found = read("\n".join(rows))
    np.testing.assert_array_equal(found.table.pop("age"), [np.nan, 41, np.nan])
    assert found.table.to_dict("list") == {
        "genotype": ["WT", "null", "het"],
        "ion": ["K", "Na", None],
        "stage": ["I", None, None],
    }
    for note in ("\"'--\" as missing in 'stage', 'age'", "'NA' as missing in 'ion'", "'Unknown'"):
        assert note in " ".join(found.decisions)


def test_a_doubtful_word_is_settled_by_the_sheet_or_an_option(read):
    text = "id,sex,age\na,F,30\nb,null,40\nc,M,50\n"
    assert "give --missing null" in read(text).warnings[0]
    for found in (read(text, missing="null"), read(text.replace("50", "null"))):
        assert (list(found.table["sex"]), found.warnings) == (["F", None, "M"], [])
    found = read(text, categorical="sex")
    assert (list(found.table["sex"]), found.warnings) == (["F", "null", "M"], [])


def test_one_decimal_mark_for_the_whole_sheet(read):
    text = "id\tdose\treads\tratio\na\t0,5\t1.234\t1,250\nb\t2\t22.500\t3\nc\t1\t3.000\t2,125\n"
    assert read(text).table.iloc[0].tolist() == [0.5, 1234, 1.25]
    mixed = read("id\tdose\tph\na\t0,5\t7.2\nb\t2\t7\nc\t1\t6\n")
    assert mixed.table.iloc[0].tolist() == [0.5, 7.2]
    assert "'dose'" in mixed.decisions[-1] and not mixed.warnings


def test_categories_keep_what_numbers_would_lose(read):
    text = "id,cluster,dose\na,1.1,none\nb,1.10,5\nc,1.2,NA\n"
    assert read(text, categorical=["cluster", "DOSE"]).table.to_dict("list") == {
        "cluster": ["1.1", "1.10", "1.2"],
        "dose": ["none", "5", None],
    }

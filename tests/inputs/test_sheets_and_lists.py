"""Sample sheets, gene lists, gene sets and small tables."""

from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest

from genefactor.errors import InputError
from genefactor.gene_ids import GeneIndex
from genefactor.inputs import (
    GeneSet,
    read_gene_list,
    read_gene_sets,
    read_gmt,
    read_id_table,
    read_sample_sheet,
)
from genefactor.inputs.tables import cells
from genefactor.inputs.tables.header import read_text_table


def read(*arguments, **options):
    typed = read_sample_sheet(*arguments, **options)
    return typed.table, typed.decisions


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "file.txt").write_text(text, encoding="utf-8")
        return tmp_path / "file.txt"

    return save


@pytest.mark.parametrize(
    ("in_matrix", "in_sheet", "note"),
    [
        (["Ctrl_A", "Müller"], ["ctrl_a", "Mu\u0308ller"], "letter case"),
        (["X1.a", "b.2"], ["1-a", "b 2"], "punctuation"),
        (["/runs/a.sorted.bam", "C:\\runs\\bAligned.out.bam"], ["a", "b"], "extensions"),
        (["a/accepted_hits.bam", "b/accepted_hits.bam"], ["a", "b"], "after their folders"),
        (["01005", "X0042"], ["1005", "42"], "leading zeros"),
    ],
)
def test_ids_match_loosely_and_say_so(saved, in_matrix, in_sheet, note):
    path = saved(f"dose,id\n2,{in_sheet[1]}\n1,{in_sheet[0]}\n3,spare\n")
    sheet, notes = read(path, pd.Index(in_matrix))
    assert sheet["dose"].to_dict() == dict(zip(in_matrix, [1, 2], strict=True))
    assert note in notes[1]
    assert "'spare'" in notes[-1]


@pytest.mark.parametrize(
    "text",
    [
        '"group"\n"2" "y"\n"1" "x"\n',
        '"","sample","group"\n"1","2","y"\n"2","1","x"\n',
        "#Patient Identifier\tGroup\n#STRING\tSTRING\nSAMPLE_ID\tgroup\n1\tx\n2\ty\n",
        "#sample,group\n1,x\n2,y\n1,x\n",
        "sample,1,2\ngroup,x,y\n",
    ],
)
def test_layouts_of_a_sheet(saved, text):
    sheet, _ = read(saved(text), pd.Index(["1", "2"]))
    assert sheet.to_dict("list") == {"group": ["x", "y"]}


@pytest.mark.parametrize(
    ("text", "ids", "message"),
    [
        ("id,g\na,1\nc,2\n", ["a", "b"], "(?s)matrix: 'b'.*sheet .*: 'c'.*--exclude"),
        ("id,g\nab,1\n", ["Ab", "aB"], "no row for 2"),
        ("id,g\nCD4-,1\n", ["CD4+"], "no row for 1"),
        ("id,g\na,1\na,2\n", ["a"], "rows that differ for the sample 'a'"),
        ("id,g\na,1\nb,2,5\nc,3\n", ["a", "b", "c"], "line 3"),
    ],
)
def test_sheets_that_do_not_fit(saved, text, ids, message):
    with pytest.raises(InputError, match=message):
        read_sample_sheet(saved(text), pd.Index(ids))


def test_column_types_and_optional_samples(saved):
    rows = ["id;dose;site;drug;sex;locus", "a;1,5;01;none;F;AA", "b;n/a;02;x;f;Aa", "c;2;NA;;F;aa"]
    sheet, _ = read(saved("\n".join(rows)), pd.Index([*"abcd"]), optional=["d"])
    np.testing.assert_array_equal(sheet.pop("dose"), [1.5, np.nan, 2, np.nan])
    assert sheet.to_dict("list") == {
        "site": ["01", "02", None, None],
        "drug": ["none", "x", None, None],
        "sex": ["F", "f", "F", None],
        "locus": ["AA", "Aa", "aa", None],
    }


def test_a_dataframe_as_the_sheet():
    frame = pd.DataFrame({"age": [1.125, 3], "batch": pd.Categorical([2, 1])}, index=[1010, 1005])
    sheet, _ = read(frame, pd.Index(["01005", "01010"]))
    assert sheet.to_dict("list") == {"age": [3, 1.125], "batch": ["1", "2"]}


@pytest.mark.parametrize(
    "text",
    [
        "TP53\nNA\n7157\nTP53\n",
        "TP53, NA, 7157",
        "TP53 NA 7157\n",
        "TP53,NA\n7157\n",
        '"","x"\n"1","TP53"\n"2","NA"\n"3","7157"\n',
        '"x"\n"1" "TP53"\n"2" "NA"\n"3" "7157"\n',
        "My favourite genes\n# from the screen\nTP53\nNA\n7157\n",
        "rank\tSymbol\n1\tTP53\n2\tNA\n3\t7157\nTotal\t\n",
        "TP53\t0.5\nNA\t0.1\n7157\t2\n",
    ],
)
def test_gene_lists(saved, text):
    assert read_gene_list(saved(text)) == ["TP53", "NA", "7157"]


@pytest.mark.parametrize("text", ["", "gene\n", "# nothing\n", "0.5\n0.25\n"])
def test_lists_without_genes(saved, text):
    with pytest.raises(InputError, match=r"file\.txt"):
        read_gene_list(saved(text))


def test_gene_sets_as_the_usual_sources_write_them(saved):
    lines = [
        "HALLMARK_P53\thttps://example.org/p53\tTP53\tMDM2\tTP53\t\t",
        "mitosis (GO:0000278)\t\tCDK1,1.0\tNA,1.0",
        "EMPTY\tno genes",
        "HALLMARK_P53\tna\tATM",
    ]
    assert read_gmt(saved("\n".join(lines))) == [
        GeneSet("HALLMARK_P53", "HALLMARK_P53", ("TP53", "MDM2", "ATM")),
        GeneSet("GO:0000278", "mitosis", ("CDK1", "NA")),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("TP53\nMYC\n", "no gene sets"),
        ("format-version: 1.2\n", "--obo"),
        ("gene\ta\tb\n" + "".join(f"g{n}\t0.{n}\t1.{n}\n" for n in range(9)), "measurements"),
    ],
)
def test_other_files_are_not_gene_sets(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_gmt(saved(text))


READERS = [
    read_gene_list,
    lambda path: read_id_table(path, GeneIndex()),
    lambda path: read_gene_sets(path, GeneIndex()),
    lambda path: read_sample_sheet(path, pd.Index(["a"])),
]


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("text", ["a\tb\n" * 60, "a," * 120, "a\r" * 120])
def test_too_many_cells_are_refused_before_any_is_held(saved, monkeypatch, reader, text):
    monkeypatch.setattr(cells, "_MOST_CELLS", 100)
    monkeypatch.setattr(cells, "held_rows", None)
    with pytest.raises(InputError, match=r"file\.txt.*limit of 100 cells"):
        reader(saved(text))


@pytest.mark.parametrize("reader", READERS)
def test_a_table_that_exhausts_the_memory_is_named(saved, monkeypatch, reader):
    monkeypatch.setattr(cells, "held_rows", Mock(side_effect=MemoryError))
    with pytest.raises(InputError, match=r"file\.txt.*memory"):
        reader(saved("id,g\na,b\n"))


def test_a_small_table_is_tidied(saved):
    text = "Map of ids\n\n;probe;;symbol\n; 01 ;;NA\n;;;\n;02;;\n"
    assert read_text_table(saved(text), None) == [["probe", "symbol"], ["01", "NA"], ["02", ""]]

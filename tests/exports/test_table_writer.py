import csv
import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from genefactor.output.exports.cells import text_rows
from genefactor.output.exports.tables import write_table


def written(table, path, **options):
    write_table(table, path, **options)
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file, delimiter="\t"))


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        *((name, name) for name in ["HLA-A", "-1", "+2.5e-3", "-/-", "+", "../x", "5'UTR", "é"]),
        *((name, name) for name in ["<img src=x>", '"a" b', "a,=1", "a\\b", "007", "5%s{}"]),
        *((name, f"'{name}") for name in ["=1+1", "+A1", "-1+2", "@SUM(A1)", " =1", '"=1']),
        ("a\tb", r"a\tb"),
        ("\r=1\n\0", r"\r=1\n\x00"),
    ],
)
def test_names_in_cells_headers_and_the_index(name, cell, tmp_path):
    table = pd.DataFrame({name: [name], "level": pd.Categorical([name])}, [name])
    rows = written(table, tmp_path / "t.tsv", index="id")
    assert rows == [["id", cell, "level"], [cell] * 3]


@given(st.lists(st.text(st.sampled_from("=+-@\t\r\n\"' ,a1\0\x85\u2028") | st.characters())))
def test_any_name_is_one_cell_and_no_formula(tmp_path_factory, names):
    path = tmp_path_factory.getbasetemp() / "any.tsv"
    rows = written(pd.DataFrame({"name": pd.Series(names, dtype=object), "x": -1}), path)[1:]
    assert len(path.read_text("utf-8").splitlines()) == len(names) + 1
    for cell, number in rows:
        assert number == "-1"
        if cell.lstrip().startswith(tuple("=+-@")) and cell.strip("+-/"):
            assert np.isfinite(float(cell))


def test_numbers_survive_across_blocks(tmp_path):
    rng, size = np.random.default_rng(0), 60_000
    table = pd.DataFrame(
        {
            "single": rng.standard_normal(size, np.float32),
            "double": 10 ** -rng.uniform(0, 300, size),
            "whole": rng.integers(-(2**60), 2**60, size),
            "text": rng.choice(["a", "b", None], size),
        }
    )
    table.iloc[::7, :2] = np.nan
    write_table(table, tmp_path / "t.tsv.gz")
    back = pd.read_csv(
        tmp_path / "t.tsv.gz", sep="\t", converters={"double": lambda cell: float(cell or "nan")}
    )
    np.testing.assert_allclose(back["single"], table["single"], rtol=5.1e-6)
    assert back[["double", "whole"]].equals(table[["double", "whole"]])
    assert back["text"].fillna("").tolist() == table["text"].fillna("").tolist()


def test_gzip_header_has_no_name_or_time(tmp_path):
    write_table(pd.DataFrame({"x": [1]}), tmp_path / "t.tsv.gz")
    packed = (tmp_path / "t.tsv.gz").read_bytes()
    assert packed[3:8] == bytes(5)  # the flags and the time, RFC 1952
    assert gzip.decompress(packed) == b"x\n1\n"


@given(st.lists(st.floats(width=32) | st.floats(-1, 1, width=32)), st.integers(0, 5))
def test_six_digits_are_those_of_printf(values, zeros):
    near = np.float32(10.0**-zeros) * (1 + np.arange(-99, 99) * 1e-7)
    ties = np.arange(1, 256, 2) / 256
    spread = np.random.default_rng(len(values)).normal(0, 10.0**-zeros, 500)
    values = np.concatenate(
        [values, near, near * 1e6, 1 / near, ties, ties * 2**16, spread]
    ).astype(np.float32)
    found = b"".join(text_rows("\0 ", [values], str, "nan")).decode().split()
    assert found == [f"{value:.6g}" for value in values.tolist()]

import pytest
from hypothesis import given
from hypothesis import strategies as st

from genefactor.gene_ids import genes_of, match_genes

IDS = ["ENSG00000141510", "ENSG00000136997", "ENSG00000075624"]
SYMBOLS, ENTREZ = ["TP53", "MYC", "ACTB"], ["7157", "4609", "60"]
GENES = list(zip(IDS, SYMBOLS, ENTREZ, strict=True))
FORMS = ["{1}", "{1}|{2}", "{1} ({2})", "{0}.4_{1}", "{0}|{1}"]


def rows(wanted, available, wanted_symbols=None, available_symbols=None):
    sides = genes_of(wanted, wanted_symbols), genes_of(available, available_symbols)
    return match_genes(*sides).rows.tolist()


@given(st.sampled_from(FORMS), st.sampled_from(FORMS), st.permutations(range(3)))
def test_joined_ids_match_in_either_direction(ours, theirs, order):
    wanted = [ours.format(*GENES[i]) for i in order]
    assert rows(wanted, [theirs.format(*gene) for gene in GENES]) == order


def test_ensembl_versions_are_ignored_but_other_suffixes_are_not():
    available = ["ENSG01.2", "ENSG01.3", "ENSG02", "AC0123.1", "ENSG03.1_PAR_Y", "ENSG03.1"]
    assert rows(["ENSG01.3", "ENSG02.7", "AC0123.2", "ENSG03"], available) == [1, 2, -1, 5]


@pytest.mark.parametrize(
    ("wanted", "available"),
    [
        ((SYMBOLS, None), (IDS, SYMBOLS)),
        ((IDS, SYMBOLS), (SYMBOLS, None)),
        ((IDS, SYMBOLS), (ENTREZ, SYMBOLS)),
        ((["Tp53", "myc", "Actb"], None), (IDS, SYMBOLS)),
    ],
)
def test_symbols_on_either_side_match(wanted, available):
    assert rows(wanted[0], available[0], wanted[1], available[1]) == [0, 1, 2]


def test_where_ids_match_a_shared_symbol_or_part_fills_no_gap():
    symbols = ["TP53", "MYC", "Y_RNA"]
    assert rows(IDS, [*IDS[:2], "ENSG09"], symbols, symbols) == [0, 1, -1]
    assert rows(["a|1", "b|2", "c|1657"], ["a|1", "b|2", "d|1657"]) == [0, 1, -1]


def test_a_symbol_of_several_genes_finds_them_all_and_picks_none():
    matches = match_genes(genes_of(["A"]), genes_of(["p1", "p2", "p3"], ["A", None, "A"]))
    assert matches.positions == [{0, 2}] and matches.rows.tolist() == [-1]


def test_the_organisms_prefixes_of_kegg_and_string_are_ignored():
    assert rows(["b0001", "b0002", "CoI"], ["511145.b0002", "eco:b0001", "mt:CoI"]) == [1, 0, -1]


def test_the_flys_genes_stay_apart():
    assert rows(["dl", "DL", "nan", "w"], ["Dl", "dl", "nan", "W"]) == [1, -1, 2, 3]
    assert rows(["dl", "Dl"], ["Dl"]) == [-1, 0]

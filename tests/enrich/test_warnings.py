"""Each warning's remedy is followed, and the trouble is then gone."""

import numpy as np
import pytest

from genefactor.errors import InputError
from tests.enrich.support import enrich_modules

GENES = [f"Gene{i}" for i in range(200)]
MODULES = np.repeat([1, 0], [8, 192])


def gmt(**sets):
    return ["".join(f"{term}\t\t" + "\t".join(genes) + "\n" for term, genes in sets.items())]


def label(collection):
    return enrich_modules(collection, MODULES).labels["label"][0]


def test_a_gene_map_links_ids_of_another_kind(load):
    theirs = GENES[:20] + [f"X{i}" for i in range(20, 200)]
    sets = gmt(first=theirs[:8], all=theirs)
    (warning,) = load(GENES, gmts=sets).warnings
    assert "Only 20 of the 200" in warning and "--gene-map" in warning
    rows = [f"{ours}\t{other}\n" for ours, other in zip(GENES, theirs, strict=True)]
    (warning,) = load(GENES, gmts=sets, gene_map="".join(rows[:40])).warnings
    assert "gene_map.txt has both kinds" in warning
    collection = load(GENES, gmts=sets, gene_map="".join(rows))
    assert not collection.warnings and label(collection) == "first"


@pytest.mark.parametrize(
    "sets", [{"markers": GENES[:8], "one": GENES[:1]}, {"markers": GENES[:40]}]
)
def test_a_short_list_is_tested_against_all_analysed_genes(load, sets):
    collection = load(GENES, gmts=gmt(**sets))
    assert not collection.warnings and label(collection) == "markers"
    assert set(enrich_modules(collection, MODULES).table["background_size"]) == {200}


def test_a_wider_term_size_gives_terms_to_test(load):
    sets = gmt(first=GENES[:4], all=GENES)
    collection = load(GENES, gmts=sets, term_size=(5, 100))
    assert "Widen --term-size" in collection.warnings[0] and label(collection) == ""
    collection = load(GENES, gmts=sets, term_size=(3, 100))
    assert not collection.warnings and label(collection) == "first"


def test_a_later_ontology_has_the_missing_terms(load, obo_text):
    table = "".join(f"{gene}\tGO:000000{9 if i < 8 else 8}\n" for i, gene in enumerate(GENES))
    assert "a later one" in load(GENES, obo=obo_text, annotations=table).warnings[0]
    later = obo_text + "\n[Term]\nid: GO:0000009\nname: new\nnamespace: biological_process\n"
    collection = load(GENES, obo=later, annotations=table)
    assert not collection.warnings and label(collection) == "new"


def test_real_ids_replace_row_numbers(load):
    sets = gmt(some=[str(i) for i in (*range(20), *range(7150, 7160))])
    with pytest.raises(InputError, match="row numbers"):
        load([str(i) for i in range(50)], gmts=sets)
    assert not load([str(i) for i in range(50)], gmts=gmt(own=list("12345"))).warnings
    assert load(["1", "2", "9", "7157"], gmts=sets).warnings == ()


def test_a_heading_shows_where_the_symbols_are(load):
    rows = "".join(f"{gene}\tLOC{100000 + i}\n" for i, gene in enumerate(GENES))
    assert "head its column of names `symbol`" in load(GENES, gene_map=rows).warnings[0]
    collection = load(GENES, gene_map="id\tsymbol\n" + rows)
    assert not collection.warnings and collection.symbols[3] == "LOC100003"


@pytest.mark.parametrize("slip", ["First", "first."])
def test_one_spelling_joins_a_term(load, slip):
    rows = "".join(f"{'first' if i < 8 else 'rest'}\t{gene}\n" for i, gene in enumerate(GENES))
    assert f"'{slip}', 'first'" in load(GENES, table=rows.replace("first", slip, 1)).warnings[0]
    assert not load(GENES, table=rows).warnings


def test_a_gmt_without_descriptions_keeps_each_sets_first_gene(load):
    (text,) = gmt(first=GENES[:8], rest=GENES[8:])
    bare, described = (load(GENES, gmts=[each]) for each in (text.replace("\t\t", "\t"), text))
    assert enrich_modules(bare, MODULES).table.equals(enrich_modules(described, MODULES).table)


def test_the_encoding_of_gene_sets_can_be_declared(load):
    sets = [text.encode("gbk") for text in gmt(细胞周期=GENES[:8], rest=GENES[8:])]
    assert "--encoding gbk" in load(GENES, gmts=sets).warnings[0]
    collection = load(GENES, gmts=sets, encoding="gbk")
    assert (label(collection), collection.warnings) == ("细胞周期", ())


def test_a_heading_shows_where_the_terms_are(load):
    rows = "".join(f"{gene}\tset{i // 8}\tkind{i % 3}\n" for i, gene in enumerate(GENES))
    with pytest.raises(InputError, match="Head the right one `term`"):
        load(GENES, table=rows)
    assert label(load(GENES, table="gene\tterm\tkind\n" + rows)) == "set0"

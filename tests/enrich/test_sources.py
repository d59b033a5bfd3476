import gzip

import numpy as np
import pandas as pd
import pytest

from genefactor.errors import InputError
from genefactor.gene_ids import canonical
from genefactor.stages.enrich.collection import load_collection
from genefactor.stages.enrich.options import EnrichSettings
from tests.enrich.support import enrich_modules

LETTERS = list("ABCDEFG")
ENTREZ = [str(ord(letter)) for letter in LETTERS]
ENSEMBL = [f"ENSG{ord(letter):011}" for letter in LETTERS]
EXPECTED = {1: "ABCD", 2: "ABC", 3: "AC", 4: "D", 8: "E"}


def members(collection):
    """Each term's genes, as letters by their position among the analysed genes."""
    letter = dict(zip(collection.genes, LETTERS, strict=True))
    table = enrich_modules(collection, np.ones(len(LETTERS), dtype=int)).table
    return {
        int(row.term[3:]): "".join(sorted(letter[gene] for gene in row.genes.split(",")))
        for row in table.itertuples()
    }


def test_gaf_propagates_over_is_a_and_part_of_and_follows_old_ids(load, obo_text, gaf_text):
    collection = load(LETTERS, obo=obo_text, annotations=gaf_text)
    assert members(collection) == EXPECTED
    assert "5'-end: mitosis" in collection.sources[0].terms["name"].tolist()
    assert "Skipped 3 NOT or ND annotations, 1 to obsolete" in collection.decisions[0]
    assert "matched 5 of the 7 analysed genes (71%)" in collection.decisions[1]


def test_gene2go_gives_the_same_and_the_taxon_follows_the_genes(load, obo_text, gene2go_text):
    collection = load(ENTREZ, obo=obo_text, annotations=gene2go_text)
    assert members(collection) == EXPECTED
    assert any("taxon 9606" in decision for decision in collection.decisions)


def test_a_gaf_of_two_species_does_not_pool_their_symbols(load, obo_text, gaf_text):
    other = "X\tx1\tA\t\tGO:0000008\tPMID:1\tIDA\t\tC\t\t\tprotein\ttaxon:7955\t20200101\tX\n"
    assert members(load(LETTERS, obo=obo_text, annotations=gaf_text + other)) == EXPECTED


def test_a_namespace_also_restricts_the_background(load, obo_text, gaf_text):
    files = {"obo": obo_text, "annotations": gaf_text}
    collection = load(LETTERS, namespace=("biological_process",), **files)
    assert 8 not in members(collection) and collection.sources[0].members.shape[1] == 4


def test_a_cycle_ends(load, obo_text, gaf_text):
    cyclic = obo_text.replace("alt_id: GO:0000020", "alt_id: GO:0000020\nis_a: GO:0000003")
    assert members(load(LETTERS, obo=cyclic, annotations=gaf_text)) == EXPECTED | {3: "ABC"}


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\t\t\n", "\n").rstrip("\n"),
    ],
)
def test_how_the_files_were_saved_changes_nothing(load, obo_text, gaf_text, save):
    assert members(load(LETTERS, obo=save(obo_text), annotations=save(gaf_text))) == EXPECTED


@pytest.mark.parametrize(
    ("genes", "symbols"),
    [
        ([f"P{number}" for number in ENTREZ], None),
        ([f"Y{letter}001C" for letter in LETTERS], None),
        ([f"{letter}|{ord(letter)}" for letter in LETTERS], None),
        ([f"{letter} ({ord(letter)})" for letter in LETTERS], None),
        ([f"{gene}.4_{letter}" for gene, letter in zip(ENSEMBL, LETTERS, strict=True)], None),
        (ENSEMBL, [*LETTERS[:-1], None]),
    ],
)
def test_other_spellings_match(load, obo_text, gaf_text, genes, symbols):
    assert members(load(genes, symbols, obo=obo_text, annotations=gaf_text)) == EXPECTED


def test_an_alias_among_symbols_is_not_trusted(load, obo_text, gaf_text):
    collection = load(["YA001C", *LETTERS[1:]], obo=obo_text, annotations=gaf_text)
    assert members(collection)[1] == "BCD"


def test_another_case_matches_with_a_warning(load, obo_text, gaf_text):
    collection = load([letter.lower() for letter in LETTERS], obo=obo_text, annotations=gaf_text)
    assert members(collection) == EXPECTED and "another species" in collection.warnings[0]


def test_a_description_that_the_sets_share_is_no_name(load):
    for second, names in (("KEGG", ["s", "t"]), ("own", ["KEGG", "own"])):
        collection = load(["a", "b"], gmts=[f"s\tKEGG\ta\tb\nt\t{second}\ta\tb\n"])
        assert collection.sources[0].terms["name"].tolist() == names


def test_genes_that_differ_only_in_case_stay_apart(load):
    collection = load(["dl", "Dl", "w"], gmts=["s\tname\tDl\tw\n"])
    assert enrich_modules(collection, np.ones(3, dtype=int)).table["genes"].tolist() == ["Dl,w"]


@pytest.mark.parametrize("header", ["", "chromosome,entrez,symbol,ensembl\n"])
@pytest.mark.parametrize("genes", [LETTERS, ENSEMBL, [f"{gene}.12" for gene in ENSEMBL]])
def test_a_gene_map_needs_no_header_or_order(load, obo_text, gene2go_text, header, genes):
    rows = zip(ENTREZ, LETTERS, ENSEMBL, strict=True)
    gene_map = header + "".join(f"69,{n}.0,{s},{e}.3\n" for n, s, e in rows)  # 69 is E's id
    collection = load(genes, obo=obo_text, annotations=gene2go_text, gene_map=gene_map)
    assert members(collection) == EXPECTED


@pytest.mark.parametrize("saved", ["7157.0", "7,157", "7.157", "7 157", "7.157e+03", "GeneID:7157"])
def test_an_entrez_id_saved_as_a_number_is_still_that_gene(load, saved):
    gene_map = f"symbol\tentrez\nTP53\t{saved}\nA2M\t2\n"
    sets = "right\tname\t7157\t2\nwrong\tname\t7\t157\n"
    table = enrich_modules(
        load(["TP53", "A2M"], gmts=[sets], gene_map=gene_map), np.ones(2, int)
    ).table
    assert table[["term", "genes"]].to_numpy().tolist() == [["right", "A2M,TP53"]]


def test_a_number_too_long_for_an_entrez_id_is_left_as_text():
    for name in ("12345678901234567891.0", "9" * 400 + ".0"):
        assert canonical(name) == name


def test_row_numbers_in_a_gene_map_are_not_entrez_ids(load):
    rows = enumerate(zip(ENSEMBL, LETTERS, strict=True), start=1)
    gene_map = ",ensembl,symbol\n" + "".join(f"{i},{e},{s}\n" for i, (e, s) in rows)
    with pytest.raises(InputError, match="Only 0 of"):
        load(ENSEMBL, gmts=["s\tname\t1\t2\t3\t4\n"], gene_map=gene_map)


def test_ids_of_another_kind_are_shown_from_both_sides(load, obo_text, gaf_text, gene2go_text):
    for annotations, theirs in ((gaf_text, "'A', 'B'"), (gene2go_text, "'900', '901'")):
        with pytest.raises(InputError, match=f"(?s)annotations.txt.*'ENSG0.*{theirs}.*--gene-map"):
            load(ENSEMBL, obo=obo_text, annotations=annotations)


def test_a_gafs_numeric_accessions_are_not_entrez_ids(load, obo_text, gaf_text, gene_info_text):
    rat = gaf_text.replace("UniProtKB\tP68", "RGD\t65")  # gene D, under the Entrez id of A
    assert members(load(ENTREZ, obo=obo_text, annotations=rat, gene_map=gene_info_text)) == EXPECTED


def test_wrong_and_damaged_files_are_named(load, obo_text, gaf_text):
    orphans = "".join(f"[Term]\nid: GO:1{i:06}\nis_a: GO:2{i:06}\n" for i in range(20))
    cases = [
        ({"obo": gaf_text}, "obo.txt is not an OBO"),
        ({"obo": obo_text + orphans}, "obo.txt is cut short"),
        ({"obo": obo_text.replace("GO:0", "HP:0")}, "obo.txt lacks the terms"),
        ({"annotations": obo_text}, "annotations.txt is an OBO file"),
        ({"annotations": "!gaf-version: 2.2\n"}, "annotations.txt holds no annotations"),
        ({"annotations": gaf_text[:-40]}, "annotations.txt is cut short.*line 12"),
        ({"annotations": gaf_text.replace("GO:0000008", "8")}, "line 10 "),
        ({"annotations": gzip.compress(gaf_text.encode())[:-20]}, "annotations.txt"),
        ({"gene_map": "A\nB\nC\n"}, "gene_map.txt has fewer than two columns"),
        ({"gene_map": "x\ty\nu\tv\n"}, "gene_map.txt lists none"),
    ]
    for files, words in cases:
        with pytest.raises(InputError, match=words):
            load(LETTERS, **{"obo": obo_text, "annotations": gaf_text, **files})


def test_every_file_is_listed_and_a_missing_one_is_refused(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    settings = EnrichSettings(gene_sets=("~/a.gmt",), gene_map=str(tmp_path / "map.tsv"))
    for name, text in (("map.tsv", "A\t65\nB\t66\n"), ("a.gmt", "s\tname\t65\t66\n")):
        with pytest.raises(InputError, match=f"{name} does not exist"):
            load_collection(settings, pd.Index(LETTERS), None)
        (tmp_path / name).write_text(text)
    files = load_collection(settings, pd.Index(LETTERS), None).files
    assert files == (*settings.gene_sets, settings.gene_map)

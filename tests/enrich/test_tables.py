"""Tables of GO ids, of terms and genes, and of gene ids, as tools and people write them."""

import csv
import io
from contextlib import suppress

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from genefactor.errors import InputError
from genefactor.gene_ids import GeneIndex
from genefactor.inputs import read_annotations, read_gene_sets, read_id_table

TERMS = {"g1": [2, 8], "g2": [2], "g3": [2, 4, 8], "g4": [2], "g5": [8], "g6": []}
PAIRS = [(gene, f"GO:{term:07}") for gene, terms in TERMS.items() for term in terms]
# The genes also answer to numbers that other columns hold.
INDEX = GeneIndex([gene, str(100 + i)] for i, gene in enumerate(TERMS))
LETTERS = list("ABCDEFG")


def per_gene(form, joiner, none=""):
    lists = {gene: joiner.join(t for g, t in PAIRS if g == gene) or none for gene in TERMS}
    return "".join(form.format(g=gene, t=terms) + "\n" for gene, terms in lists.items())


def per_pair(form):
    return "".join(form.format(g=g, t=t, n=t[-1], i=100 + int(g[1])) + "\n" for g, t in PAIRS)


def per_term(form, joiner):
    terms = {term: joiner.join(g for g, t in PAIRS if t == term) for _, term in PAIRS}
    return "".join(form.format(t=term, g=genes) + "\n" for term, genes in terms.items())


def annotated(path):
    (found,) = read_annotations(path, INDEX).values()
    return sorted({(found.entries[entry].ids[0], term) for term, entry in found.pairs})


def gene_sets(path, index=INDEX):
    return sorted(
        (gene, found.term) for found in read_gene_sets(path, index) for gene in found.genes
    )


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.txt"

    def save(text):
        path.write_text(text)
        return path

    return save


INTERPROSCAN = "{g}\t" + "0a" * 16 + "\t{i}\tPfam\tPF1\tname\t{i}\t{i}\t1E-9\tT\t15-03-2013\t-\t-\t"
ANNOTATIONS = {
    "topGO": per_gene("{g}\t{t}", ", "),
    "topGO by term": per_term("{t}\t{g}", ", "),
    "GOATOOLS": per_gene("{g}\t{t}", ";"),
    "GOATOOLS with spaces": per_gene("{g} {t}", ";"),
    "GOATOOLS with commas": per_gene("{g},{t}", ";"),
    "WEGO": per_gene("{g}\t{t}", "\t"),
    "GMT": per_term("{t}\tname\t{g}", "\t"),
    "UniProt": "Entry\tGene\tGene Ontology (GO)\n" + per_pair("P{n}\t{g}\tits name [{t}]"),
    "UniProt's gene names": "Entry\tGene Names\tGO\n" + per_pair("P{n}\tabc {g} JW{n}\t{t}"),
    "BioMart": "Gene stable ID,GO term accession,GO term definition,GO term evidence code\n"
    + per_pair('{g},{t},"A process, of kind {n}.",IEA')
    + 'g2,GO:0000002,"Unlike GO:0000004,\ta process.",IEA\ng6,GO:0000001,Any.,ND\ng6,,,\n',
    "R": '"","go_id","gene"\n' + per_pair('"{i}9","{t}","{g}"'),
    "eggNOG-mapper 1": "# emapper version\n#query_name\tseed\tevalue\tscore\tname\tGO_terms\n"
    + per_gene("{g}\t316407.85674276\t0.0\t1600.5\tND\t{t}\tK1", ",")
    + "# 6 queries scanned\n",
    "eggNOG-mapper 2": "## emapper-2.1\n#query\tseed_ortholog\tevalue\tscore\tOGs\tlevel\tGOs\n"
    + per_gene("{g}\t64363.EME43602\t3e-24\t685.0\tKOG1@1|root\t4751|Fungi\t{t}\t-", ",", "-"),
    "InterProScan": "g6\t" + "0a" * 16 + "\t9\tCoils\tCoil\t\t1\t9\t-\tT\t15-03-2013\n"
    + per_pair(INTERPROSCAN + "{t}(InterPro)|{t}(PANTHER)\tReactome:R-HSA-1"),
}  # fmt: skip


@pytest.mark.parametrize("layout", ANNOTATIONS)
def test_every_layout_gives_the_same_annotations(saved, layout):
    assert annotated(saved(ANNOTATIONS[layout])) == PAIRS


GENE_SETS = {
    "TERM2GENE": per_pair("{t}\t{g}"),
    "gene first": "Gene,Pathway\n" + per_pair("{g},{t}"),
    "spaces": per_pair("{g} {t}"),
    "name between": per_pair("{t}\tthe name {n}\t{g}"),
    "name last": per_pair("{g}\t{t}\tthe name {n}"),
    "name first": per_pair("the name {n}\t{t}\t{g}"),
    "msigdbr": "gs_cat\tgs_name\tgene_symbol\tentrez_gene\n" + per_pair("C2\t{t}\t{g}\t9{i}"),
    "terms in a cell": per_gene("{g}\t{t}", ",", "-"),
    "genes in a cell": per_term("{t}\t{g}", ","),
    "genes between slashes": per_term("{t}\t0.01\t{g}", "/"),
    "a reference in each row": per_pair("{t}\t{g}\tPMID:{i}{n}"),
    "a column for each set": "GO:0000002,GO:0000004,GO:0000008\ng1,g3,g1\ng2,,g3\ng3,,g5\ng4,,\n",
    "GMT under another suffix": per_term("{t}\tna\t{g}", "\t"),
}


@pytest.mark.parametrize("layout", GENE_SETS)
def test_every_layout_gives_the_same_gene_sets(saved, layout):
    path = saved(GENE_SETS[layout])
    assert gene_sets(path) == PAIRS
    names = {found.name for found in read_gene_sets(path, INDEX)}
    assert ("the name 4" if layout.startswith("name") else "GO:0000004") in names


def test_a_workbook_reads_as_its_text(tmp_path):
    book = openpyxl.Workbook()
    for row in [("gene", "term"), *PAIRS]:
        book.active.append(row)
    book.save(tmp_path / "terms.xlsx")
    assert annotated(tmp_path / "terms.xlsx") == gene_sets(tmp_path / "terms.xlsx") == PAIRS


@pytest.mark.parametrize("form", ["{0}\t{1}\n", "{1}\t{0}\n"])
def test_regulators_may_be_genes_too(saved, form):
    pairs = [("g1", "g1"), ("g2", "g1"), ("g3", "g1"), ("g3", "g2"), ("g4", "g2")]
    assert gene_sets(saved("".join(form.format(*pair) for pair in pairs))) == pairs


@pytest.mark.parametrize(
    ("read", "text", "words"),
    [
        (annotated, per_pair(INTERPROSCAN + "-"), "--goterms"),
        (annotated, per_pair("{t}"), "separate columns"),
        (gene_sets, per_pair("{g}"), "one column"),
        (gene_sets, "a\tg1\n\tg2\n\tg3\nb\tg4\n\tg5\n", "Repeat it beside each gene"),
        (gene_sets, "".join(f"{g}\t0.{i}5\n" for i, g in enumerate(TERMS)), "measurements"),
    ],
)
def test_other_tables_are_refused_with_their_cause(saved, read, text, words):
    with pytest.raises(InputError, match=words):
        read(saved(text))


@settings(max_examples=40)
@given(st.data(), st.sampled_from("\t,;"), st.booleans(), st.booleans(), st.booleans())
def test_order_separator_quotes_and_header_change_nothing(saved, data, mark, headed, quoted, named):
    order = data.draw(st.permutations(range(2 + named)))
    rows = [(g, t, f"name {t[-1]}, or so") for g, t in data.draw(st.permutations(PAIRS))]
    writer = csv.writer(text := io.StringIO(), delimiter=mark, quoting=int(quoted))
    writer.writerows([row[j] for j in order] for row in [("gene", "term", "name")] * headed + rows)
    path = saved(text.getvalue())
    assert annotated(path) == gene_sets(path) == PAIRS


CELLS = [
    "",
    "g1",
    "g2,g3",
    "GO:0000002",
    "GO:1;GO:2",
    "1",
    "0.5",
    "gene",
    "term",
    "symbol",
    "#",
    '"',
]


@settings(max_examples=60)
@given(st.lists(st.lists(st.sampled_from(CELLS), max_size=8), max_size=6), st.sampled_from("\t, "))
def test_any_table_is_read_or_refused(saved, rows, mark):
    path = saved("\n".join(map(mark.join, rows)))
    for read in (read_annotations, read_gene_sets, read_id_table):
        with suppress(InputError):
            assert read(path, INDEX)


def test_proteins_annotate_their_genes(load, obo_text):
    table = "A.t1\tGO:0000004\nA.t2\tGO:0000008\nB.t1\tGO:0000008\nAB.t1\tGO:0000004\n"
    (source,) = load(LETTERS, obo=obo_text, annotations=table).sources
    members = dict(zip(source.terms["term"], source.members.toarray().tolist(), strict=True))
    assert (members["GO:0000004"], members["GO:0000008"]) == ([True, False], [True, True])


@pytest.mark.parametrize("form", ["ENSG{:011}.7", "{}", "CG{}", "HGNC:{}"])
@pytest.mark.parametrize("headed", [True, False])
def test_gene_info_names_genes_of_any_kind_of_id(load, gene_info_text, form, headed):
    header, *rows = gene_info_text.splitlines(keepends=True)
    other_taxon = rows[1].replace("9606", "9598").replace("\tB\t", "\tZ\t")
    text = "".join([header] * headed + [other_taxon, *rows])
    genes = [form.format(ord(letter)) for letter in "ABCDEFGH"]
    assert load(genes, gene_map=text).symbols == [*LETTERS, ""]


@pytest.mark.parametrize("header", ["", "Chromosome,Gene name,UniProt,Gene stable ID\n"])
def test_a_gene_map_fills_the_gaps_in_the_matrixs_symbols(load, header):
    genes = [f"ENSG{i:011}" for i in range(5)]
    symbols = [("LOC1234", 0), ("TP53", 0), ("MYC", 1), ("ACTB", 2), ("NA", 3), ("CD4", 4)]
    text = header + "".join(f"chr1,{s},Q{i}Y6K9,{genes[i]}\n" for s, i in symbols)
    collection = load(genes, [None, "mine", genes[2], "", None], gene_map=text)
    assert collection.symbols == ["TP53", "mine", "ACTB", "", "CD4"] and not collection.sources


def test_genes_named_by_symbol_are_not_renamed_after_their_orthologues(load):
    text = "hgnc_symbol\tmgi_symbol\nTP53\tTrp53\nCD8B\tCd8b1\n"
    assert load(["Trp53", "Cd8b1"], gmts=["s\t\tTP53\tCD8B\n"], gene_map=text).symbols is None

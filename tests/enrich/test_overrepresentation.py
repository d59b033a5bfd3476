from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats
from statsmodels.stats.multitest import multipletests

import genefactor as gf
from genefactor.gene_sets import GeneSets
from genefactor.significance import upper_tail
from genefactor.stages.enrich.collection import load_collection
from genefactor.stages.enrich.options import EnrichSettings
from genefactor.stages.enrich.stage import enrich
from tests.enrich.support import enrich_modules
from tests.support import Events

GENES = np.array([f"g{i:03}" for i in range(400)])
MODULES = np.repeat([1, 2, 4, 0], [40, 30, 20, 310])
DATA = Path(__file__).resolve().parents[2] / "data"


def gmt(sets):
    return "".join(f"{term}\t{term} name\t" + "\t".join(sets[term]) + "\n" for term in sets)


@pytest.fixture
def sets():
    rng = np.random.default_rng(0)
    random = {f"t{i}": [*rng.choice(GENES[5:350], 3 + i), "elsewhere"] for i in range(60)}
    return random | {"planted": list(GENES[10:30])}


@given(st.data(), st.sampled_from([10, 300, 20_000]))
def test_the_tail_equals_scipy(data, background):
    module, term = (data.draw(st.integers(1, background)) for _ in range(2))
    least, most = max(module + term - background, 1), min(module, term)
    overlaps = np.unique(np.linspace(least, most, 6).astype(int))
    same = np.ones_like(overlaps)
    np.testing.assert_allclose(
        upper_tail(overlaps, module * same, term * same, background),
        stats.hypergeom.sf(overlaps - 1, background, term, module),
        rtol=1e-8,
        atol=1e-300,
    )


def test_the_table_equals_set_arithmetic_with_fdr_over_all_pairs(load, sets):
    background = set(GENES) & set().union(*sets.values())
    rows = []
    for number in (1, 2, 4):
        module = set(GENES[number == MODULES]) & background
        for term, listed in sets.items():
            inside = set(listed) & background
            if 5 <= len(inside) <= 45:
                sizes = len(module & inside), len(module), len(inside), len(background)
                p_value = stats.hypergeom.sf(sizes[0] - 1, sizes[3], sizes[2], sizes[1])
                fold = (sizes[0] / sizes[1]) / (sizes[2] / sizes[3])
                rows.append(
                    (number, term, *sizes, fold, p_value, ",".join(sorted(module & inside)))
                )
    columns = "module term overlap module_size term_size background_size fold p_value genes"
    expected = pd.DataFrame(rows, columns=columns.split())
    expected["fdr"] = multipletests(expected["p_value"], method="fdr_bh")[1]
    assert (expected["overlap"] == 0).any()

    collection = load(GENES, gmts=[gmt(sets)], term_size=(5, 45))
    for most_rows, rule in ((1000, "overlap > 0"), (10, "p_value <= 0.05")):
        table = enrich_modules(collection, MODULES, most_rows=most_rows).table
        pd.testing.assert_frame_equal(
            table[expected.columns].sort_values(["module", "term"], ignore_index=True),
            expected.query(rule).sort_values(["module", "term"], ignore_index=True),
            check_dtype=False,
            rtol=1e-9,
            atol=0,
        )


@pytest.mark.parametrize("kind", ["submodule", "program"])
def test_overlapping_sets_are_tested_as_if_alone_and_programs_on_their_positive_genes(
    load, sets, kind
):
    rng = np.random.default_rng(2)
    weights = rng.normal(size=(400, 3)) * (rng.random((400, 3)) < 0.3)
    collection = load(GENES, gmts=[gmt(sets)])
    found = enrich(collection, GeneSets(kind, sparse.csc_array(weights), np.empty((0, 3))))
    assert found.table.columns[0] == found.labels.columns[0] == kind
    for number, column in enumerate(weights.T, start=1):
        members = column > 0 if kind == "program" else column != 0
        alone = enrich_modules(collection, members.astype(int)).table.drop(
            columns=["module", "fdr"]
        )
        rows = found.table[found.table[kind] == number].reset_index(drop=True)
        same = alone.columns.drop("redundant_with")
        pd.testing.assert_frame_equal(rows[same], alone[same])
    p_values = np.ones(3 * len(collection.sources[0].terms))
    p_values[: len(found.table)] = found.table["p_value"]
    fdr = multipletests(p_values, method="fdr_bh")[1]
    np.testing.assert_allclose(found.table["fdr"], fdr[: len(found.table)])


def test_the_order_of_the_genes_changes_nothing(load, sets):
    order = np.random.default_rng(1).permutation(len(GENES))
    first = enrich_modules(load(GENES, gmts=[gmt(sets)]), MODULES).table
    second = enrich_modules(load(GENES[order], gmts=[gmt(sets)]), MODULES[order]).table
    pd.testing.assert_frame_equal(first, second)


def test_each_source_keeps_its_own_background(load, sets):
    alone = enrich_modules(load(GENES, gmts=[gmt(sets)]), MODULES).table
    both = enrich_modules(load(GENES, gmts=[gmt(sets), gmt({"all": GENES})]), MODULES).table
    assert both.query("source == 'sets0.gmt'")["p_value"].tolist() == alone["p_value"].tolist()
    assert both.query("source == 'sets1.gmt'")["background_size"].tolist() == [400] * 3


def test_probes_of_one_gene_count_once(load):
    probes, symbols = ["p1", "p2", "p3", "p4", "p5"], ["A", "A", "A", "B", "C"]
    collection = load(probes, symbols, gmts=[gmt({"s": "AB", "t": "BC"})])
    row = enrich_modules(collection, np.array([0, 1, 1, 0, 1])).table.set_index("term").loc["s"]
    assert row[["overlap", "module_size", "term_size", "background_size"]].tolist() == [1, 2, 2, 3]
    assert row[["genes", "symbols"]].tolist() == ["p2", "A"]


def test_labels_fold_redundant_terms(load):
    sets = {"best": GENES[:20], "child": GENES[5:20], "other": GENES[18:30], "rest": GENES}
    result = enrich_modules(load(GENES, gmts=[gmt(sets)]), MODULES)
    assert result.labels.to_numpy().tolist() == [
        [1, "best name; other name"],
        [2, ""],
        [3, ""],
        [4, ""],
    ]
    folded = result.table.query("redundant_with != ''")
    assert folded[["term", "redundant_with"]].to_numpy().tolist() == [["child", "best"]]


@pytest.mark.parametrize("modules", [np.zeros(400, dtype=int), np.repeat([0, 1], [380, 20])])
def test_no_modules_or_no_annotated_ones_give_an_empty_table(load, sets, modules):
    collection = load(GENES, gmts=[gmt(sets)])
    result = enrich_modules(collection, modules)
    assert result.table.empty and len(result.labels) == modules.max()
    assert list(result.table.columns) == list(enrich_modules(collection, MODULES).table.columns)


def test_in_the_example_the_neighbours_of_a_collagen_are_matrix_genes():
    expression = ad.read_h5ad(DATA / "colorectal.h5ad").to_df()
    nearest = expression.corrwith(expression["COL1A1"]).rank(ascending=False) <= 100
    settings = EnrichSettings(gene_sets=(str(DATA / "go_bp.gmt.gz"),))
    result = enrich_modules(
        load_collection(settings, expression.columns, None), nearest.to_numpy(int)
    )
    assert "extracellular" in result.labels["label"][0] or "collagen" in result.labels["label"][0]


def test_random_sets_get_no_label_from_the_discoveries_of_true_ones(load):
    rng, genes = np.random.default_rng(3), np.array([f"g{i}" for i in range(2000)])
    true = [rng.choice(100, 30, replace=False) + 100 * (i % 2) for i in range(400)]
    terms = [*true, *(rng.choice(2000, 40, replace=False) for _ in range(200))]
    collection = load(genes, gmts=[gmt({f"t{i}": genes[term] for i, term in enumerate(terms)})])
    weights = rng.random((2000, 300)) < np.repeat([0, 0.03], [200, 100])
    weights[:100, :200:2] = weights[100:200, 1:200:2] = True
    found = enrich(collection, GeneSets("submodule", sparse.csc_array(weights * 1.0), weights[:0]))
    labelled = found.labels["label"] != ""
    assert labelled[:200].all() and labelled[200:].mean() <= 0.05
    assert found.table.query("submodule > 200 and fdr <= 0.05")["submodule"].nunique() > 50


def test_a_tandem_cluster_is_one_gene_to_a_label_but_an_operon_is_not(load):
    terms = {"copies": GENES[:6], "spread": GENES[6:40:5], "rest": GENES[3:]}
    collection, modules = load(GENES, gmts=[gmt(terms)]), (np.arange(400) < 40) * 1
    start = np.r_[np.arange(6), np.arange(10, 400, 12)[:33], 395, np.arange(360) + 0.5]
    start[6:40] = np.random.default_rng(0).permutation(start[6:40])
    start[:6] = 1000 + np.arange(6)

    def label(chromosomes):
        positions = pd.DataFrame({"chromosome": chromosomes, "start": start, "band": ""})
        sets = GeneSets.from_labels("module", modules, np.empty((0, 1)))
        return enrich(collection, sets, positions).labels["label"][0]

    assert label(["1"] * 200 + ["2"] * 180 + [""] * 20) == "spread name"
    assert label(["circle"] * 400) == "spread name; copies name"


def test_sets_with_a_locus_share_one_bar_for_their_labels(load):
    weak = [*GENES[:40:6], *GENES[40:400:33]]
    collection = load(GENES, gmts=[gmt({"weak": weak, "rest": GENES[1:]})])

    def label(modules):
        sets = GeneSets.from_labels("module", modules, np.empty((0, modules.max())))
        chromosomes = (np.arange(400) // 40).astype(str)
        positions = pd.DataFrame({"chromosome": chromosomes, "start": range(400), "band": ""})
        return enrich(collection, sets, positions).labels["label"][0]

    assert label((np.arange(400) < 40) * 1) == "weak name"
    assert label(np.r_[[1] * 40, np.arange(360) // 5 + 2]) == ""


def test_a_sliver_of_a_large_set_is_significant_but_no_label(load):
    genes = [f"g{number}" for number in range(4000)]
    collection = load(genes, gmts=[gmt({"sliver": genes[:8], "rest": genes[1:]})])
    for size, label in ((200, "sliver name"), (400, "")):
        found = enrich_modules(collection, (np.arange(4000) < size) * 1)
        assert found.table["fdr"][0] < 1e-6 and found.labels["label"][0] == label


def test_regulators_have_no_cap_on_size_and_follow_their_own_expression(tmp_path):
    data = gf.simulate(samples=50, genes=60, factors=2)
    results = gf.run(data, tmp_path / "out", iterations=20, threads=1, listener=Events())
    genes = results.modules.groupby("module")["gene"].agg(list)
    targets = {genes[1][0]: genes[1][1:], "absent": genes[2], "everywhere": data.var_names}
    rows = [f"{regulator}\t{gene}\n" for regulator, its in targets.items() for gene in its]
    (tmp_path / "targets.tsv").write_text("tf\ttarget\n" + "".join(rows))
    results = gf.enrich(results.path, regulators=tmp_path / "targets.tsv", term_size=(5, 10))
    table = pd.read_csv(results.path / "regulators.tsv", sep="\t").query("kind == 'module'")
    first, second = table.drop_duplicates("set").itertuples()
    assert (first.regulator, second.regulator) == (genes[1][0], "absent")
    size = len(genes[1])
    assert first.p_value == pytest.approx(stats.hypergeom.sf(size - 2, 60, size - 1, size), 1e-4)
    own = results.expression([genes[1][0]]).iloc[:, 0]
    assert first.correlation == pytest.approx(own.corr(results.eigengenes["module_001"]), abs=1e-4)
    assert np.isnan(second.correlation) and not any(results.summary["label"])

"""Asking about a gene or a signature, against dense formulas and SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import genefactor as gf
from genefactor.output.summary import print_summary
from genefactor.results import query
from tests.results.runs import ODD_GENES, ODD_TRAIT
from tests.support import snapshot

SIGNATURE = ["G20", "G21", "G22", "G23", "G24", "G70"]


def dense(results):
    """The correlation matrix, and the cosines under which an eigenvalue e counts (1 + e)^-0.75."""
    correlation = results.expression(results.modules["gene"]).corr()
    strengths, axes = np.linalg.eigh(correlation)
    damped = axes * strengths * (1 + strengths) ** -0.75 @ axes.T
    lengths = np.sqrt(np.diag(damped))
    return correlation, correlation * 0 + damped / np.outer(lengths, lengths)


@pytest.mark.parametrize(("most_axes", "tolerance"), [(1000, 1e-4), (10, 0.06)])
def test_neighbours_and_coherence(results, monkeypatch, most_axes, tolerance):
    monkeypatch.setattr(query, "_MOST_AXES", most_axes)
    found, (correlation, similarity) = gf.open(results.path).query(SIGNATURE), dense(results)
    near = found.neighbors.set_index("gene")
    assert len(near) == len(correlation) - 6 and near["similarity"].is_monotonic_decreasing
    plain, damped = (m.loc[near.index, SIGNATURE].mean(axis=1) for m in (correlation, similarity))
    np.testing.assert_allclose(near["correlation"], plain, atol=1e-4)
    np.testing.assert_allclose(near["similarity"], damped, atol=tolerance)
    among = correlation.loc[SIGNATURE, SIGNATURE].to_numpy()[np.triu_indices(6, 1)]
    assert found.coherence["correlation"] == pytest.approx(among.mean(), abs=1e-4)
    assert results.query([f"G{j}" for j in range(60, 70)]).coherence["p_value"] <= 0.01


def test_the_coherence_of_random_lists_has_uniform_p_values(results):
    rng, genes = np.random.default_rng(0), results.modules["gene"].to_numpy(object)
    lists = (rng.choice(genes, rng.integers(2, 30), replace=False) for _ in range(80))
    p_values = [results.query(genes).coherence["p_value"] for genes in lists]
    assert stats.kstest(p_values, "uniform").pvalue > 0.05


def test_sets_are_tested_among_all_genes_and_all_kinds(results):
    found, rows = results.query(SIGNATURE).sets.set_index(["kind", "set"]), {}
    asked = results.modules["gene"].isin(SIGNATURE).to_numpy()
    for kind, view in results.views.items():
        for number, inside in enumerate(view.sets.weights.toarray().T != 0, 1):
            table = pd.crosstab(asked, inside).reindex(columns=[False, True], fill_value=0)
            rows[kind, number] = stats.fisher_exact(table, "greater").pvalue
    expected = pd.Series(rows)
    fdr = pd.Series(stats.false_discovery_control(expected), expected.index)
    np.testing.assert_allclose(found["p_value"], expected[found.index], rtol=1e-6)
    np.testing.assert_allclose(found["fdr"], fdr[found.index], rtol=1e-6)
    assert found["p_value"].is_monotonic_increasing and found["overlap"]["module", 1] == 5


def test_one_gene_has_its_sets_by_weight_and_no_coherence(results, no_modules):
    found, gene = results.query("G20"), results.modules.set_index("gene").loc["G20"]
    assert found.sets["weight"].abs().is_monotonic_decreasing and found.coherence.isna().all()
    module = found.sets.set_index("kind").loc["module"]
    assert (module["set"], module["weight"]) == (gene["module"], pytest.approx(gene["membership"]))
    assert "module" not in set(no_modules.query("G20").sets["kind"])


def test_the_score_of_a_whole_module_is_its_eigengene_with_its_tests(results):
    found = results.query(results.modules.query("module == 1")["gene"])
    np.testing.assert_allclose(found.scores, results.eigengenes["module_001"], atol=1e-4)
    expected = results.traits.query("module == 1")
    np.testing.assert_allclose(found.traits["p_value"], expected["p_value"], rtol=1e-2)
    assert found.traits["trait"].iloc[0] == ODD_TRAIT


def test_names_are_taken_as_people_write_them(results, tmp_path):
    (tmp_path / "list.csv").write_bytes("Gene\r\ng20\r\nG21 \r\n\r\nG22\r\n".encode("utf-8-sig"))
    (tmp_path / "line.txt").write_text("G20, G21;G22\n")
    for genes in ("['g20', 'G21']; G22", ["G20", "g20", "g21\nG22"], *tmp_path.iterdir()):
        found = results.query(genes)
        assert found.genes["gene"].tolist() == ["G20", "G21", "G22"] and found.missing.empty
    assert results.query(ODD_GENES).genes["gene"].tolist() == ODD_GENES


def test_missing_genes_are_explained(results):
    missing = results.query(["G20", "g129", "G-101", "zzz"]).missing.set_index("gene")
    assert results.dropped_genes["reason"].iloc[0] in missing["reason"]["g129"]
    assert "G101" in missing["similar"]["G-101"] and missing["similar"]["zzz"] == ""
    for genes, named in (("G129", "G129: dropped"), ("G-101", "Did you mean"), ([], "--genes")):
        with pytest.raises(gf.InputError, match=named):
            results.query(genes)


def test_the_answer_is_short_and_nothing_is_written(results, capsys):
    before = snapshot(results.path)
    for genes in ("G20", [*(f"G{j}" for j in range(20, 40)), "bell\x07", "nobody"]):
        print_summary(gf.open(results.path).query(genes))
        answer = capsys.readouterr().out
        assert "module 1" in answer and "er than in control" in answer
        assert len(answer.splitlines()) < 25 and "\x07" not in answer
    assert "nobody" in answer and snapshot(results.path) == before


def test_human_symbols_and_ensembl_ids_find_each_other():
    genes = pd.DataFrame({"gene": ["ENSG00000141510.17", "LGR5", "Actb"]})
    names = ["tp53", "ENSG00000139292", "ENSG00000075624", "ACTB"]
    assert query._rows(names, genes) == [[0], [1], [], [2]]

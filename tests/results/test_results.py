import numpy as np
import pandas as pd
import pytest

import genefactor as gf
from tests.results.runs import ODD_GENES, ODD_TERM, SIZES, cohort


def test_summary_agrees_with_a_pca_of_each_module(results):
    data, summary = cohort().to_df(), results.summary
    assert summary["module"].tolist() == [1, 2, 3]
    assert summary["size"].to_numpy() == pytest.approx(SIZES, abs=3)
    for row in summary.itertuples():
        genes = results.modules[results.modules["module"] == row.module].sort_values("hub_rank")
        largest = np.linalg.eigvalsh(data[genes["gene"]].corr())[-1]
        assert row.variance_explained == pytest.approx(largest / len(genes), abs=1e-3)
        assert row.hubs == ", ".join(genes["gene"][:5])
        assert row.core_size == genes["core"].sum()
    assert ODD_TERM in summary["label"][0]


def test_graph_holds_every_gene_and_edge(results):
    graph, names = results.graph, np.array(results.graph.vs["name"], object)
    assert not graph.is_directed()
    assert graph.is_simple()
    assert names[: len(ODD_GENES)].tolist() == ODD_GENES
    assert graph.vs["module"] == results.modules["module"].tolist()
    assert names[graph.get_edgelist()].tolist() == results.edges.iloc[:, :2].to_numpy().tolist()
    pearson = cohort().to_df()[names].corr().to_numpy()
    assert graph.es["pearson"] == pytest.approx(
        pearson[*np.array(graph.get_edgelist()).T], abs=1e-4
    )


def test_projecting_fitted_samples_gives_their_eigengenes(results):
    projected = results.project(cohort()[10:13, ::-1].copy())
    pd.testing.assert_frame_equal(
        projected, results.eigengenes[10:13], atol=1e-4, check_dtype=False, check_index_type=False
    )
    assert set(projected.attrs["coverage"].values()) == {1}


def test_projection_makes_up_for_absent_genes_and_says_so(results):
    genes = results.modules
    kept = genes["gene"][(genes["module"] != 3) & (genes.index % 2 == 0)]
    with pytest.warns(gf.GenefactorWarning, match="0% of module_003"):
        projected = results.project(cohort()[:, kept.tolist()].copy())
    coverage = genes["gene"].isin(kept).groupby(genes["module"]).mean()[1:]
    assert list(projected.attrs["coverage"].values()) == pytest.approx(coverage.tolist())
    assert projected["module_003"].isna().all()
    for name in ("module_001", "module_002"):
        slope = np.polyfit(results.eigengenes[name], projected[name], 1)[0]
        assert slope == pytest.approx(1, abs=0.02)


def test_projection_refuses_other_ids(results):
    with pytest.raises(gf.InputError, match="same kind of id"):
        results.project(cohort().to_df().add_prefix("x"))


def test_a_run_without_modules_still_answers(no_modules):
    assert no_modules.summary.empty
    assert no_modules.project(cohort()).shape == (80, 0)
    assert no_modules.graph.vcount() == len(no_modules.modules)
    assert set(no_modules.annotate(cohort(), copy=True).var["genefactor_module"].dropna()) == {0}

import shutil

import anndata
import numpy as np
import pandas as pd
import pytest

import genefactor as gf
from tests.results.runs import cohort


def test_fields_follow_ids_not_positions(results):
    rng = np.random.default_rng(0)
    data = cohort()[rng.permutation(80)[:50], rng.permutation(130)[:100]].copy()
    data.obs_names = ["new", *data.obs_names[1:]]
    data.var_names = ["unknown", *data.var_names[1:]]
    before = data.X.copy()
    assert results.annotate(data) is None
    np.testing.assert_array_equal(data.X, before)

    genes = results.modules.set_index("gene").reindex(data.var_names)
    assert isinstance(data.var["genefactor_module"].dtype, pd.CategoricalDtype)
    for name in ("module", "submodule", "membership", "confidence"):
        np.testing.assert_array_equal(data.var[f"genefactor_{name}"].astype(float), genes[name])
    for name in ("hub_rank", "core"):
        np.testing.assert_array_equal(data.var[f"genefactor_{name}"], genes[name].fillna(0))
    for found, table, ids in [
        (data.obsm["genefactor_eigengenes"], results.eigengenes, data.obs_names),
        (data.obsm["genefactor_submodule_scores"], results.submodule_scores, data.obs_names),
        (data.obsm["genefactor_program_scores"], results.program_scores, data.obs_names),
        (data.obsm["X_genefactor"], results.posterior.scores, data.obs_names),
        (data.varm["genefactor_membership"], results.membership, data.var_names),
        (data.varm["genefactor_loadings"], results.posterior.loadings, data.var_names),
    ]:
        np.testing.assert_allclose(found, table.reindex(ids), rtol=1e-6)
    for key, column in (("correlations", "correlation"), ("connectivities", "weight")):
        half = results.edges.pivot(index="gene_a", columns="gene_b", values=column)
        half = half.reindex(index=data.var_names, columns=data.var_names).fillna(0).to_numpy()
        assert half.any()
        np.testing.assert_array_equal(data.varp[f"genefactor_{key}"].toarray(), half + half.T)


def test_program_weights_are_those_of_the_table(results):
    weights = results.annotate(cohort(), copy=True).varm["genefactor_program_weights"]
    table = results.programs.pivot(index="gene", columns="program", values="weight")
    assert table.size
    expected = table.reindex(results.modules["gene"]).fillna(0)
    np.testing.assert_allclose(weights.loc[expected.index], expected)


def test_scores_in_obs_replace_earlier_ones_and_leave_a_later_run_alone(results, tmp_path):
    data = cohort()
    own = list(data.obs)
    data.obs["genefactor_module_099"] = 0.0
    results.annotate(data, obs=True)
    scores = pd.concat(
        [results.eigengenes, results.submodule_scores, results.program_scores], axis=1
    )
    assert list(data.obs) == [*own, *("genefactor_" + scores.columns)]
    np.testing.assert_array_equal(data.obs.iloc[:, len(own) :], scores)

    out = shutil.copytree(results.path, tmp_path / "again")
    again = gf.run(data, out, factors=4, iterations=100, listener=lambda event: None)
    assert list(again.samples) == own
    assert set(again.traits["trait"]) <= set(own)
    assert "genefactor_" not in " ".join(again.warnings)


def test_copy_and_key_added(results):
    data = cohort()
    copied = results.annotate(data, key_added="net", copy=True)
    assert (list(data.var), list(data.obsm), list(data.uns)) == (["planted"], [], [])
    assert set(copied.obsm) == {
        "X_net",
        "net_eigengenes",
        "net_submodule_scores",
        "net_program_scores",
    }
    assert copied.uns["net"]["params"]["iterations"] == 100
    copied.uns["net"]["modules"]["size"] = 0
    assert results.summary["size"].all()


def test_backed_data_are_annotated_and_can_be_saved(results, tmp_path):
    data = cohort()
    del data.obs
    data.write_h5ad(tmp_path / "in.h5ad")
    backed = anndata.read_h5ad(tmp_path / "in.h5ad", backed="r")
    results.annotate(backed, copy=True).write_h5ad(tmp_path / "out.h5ad")
    results.annotate(backed)
    saved = anndata.read_h5ad(tmp_path / "out.h5ad")
    np.testing.assert_array_equal(saved.obsm["X_genefactor"], backed.obsm["X_genefactor"])
    assert saved.uns["genefactor"]["modules"]["hubs"].tolist() == results.summary["hubs"].tolist()


@pytest.mark.filterwarnings("ignore:Variable names are not unique")
def test_a_repeated_gene_is_annotated_each_time(results):
    data = cohort()[:, [70, 70, 71]].copy()
    results.annotate(data)
    assert data.var["genefactor_module"].tolist() == [2, 2, 2]


def test_other_samples_get_a_warning(results):
    data = cohort()
    data.obs_names = "other " + data.obs_names
    with pytest.warns(gf.GenefactorWarning, match="project"):
        results.annotate(data)
    assert np.isnan(data.obsm["X_genefactor"]).all()


def test_refusals_leave_the_data_alone(results):
    data = cohort()
    data.var_names = "other " + data.var_names
    with pytest.raises(gf.InputError, match="same kind of id"):
        results.annotate(data)
    with pytest.raises(gf.InputError, match="key_added"):
        results.annotate(data, key_added="a/b")
    with pytest.raises(gf.InputError, match="DataFrame"):
        results.annotate(data.to_df())
    assert list(data.var) == ["planted"]

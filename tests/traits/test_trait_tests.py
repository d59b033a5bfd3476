import anndata as ad
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.anova import anova_lm
from statsmodels.stats.multitest import multipletests

from genefactor.stages.traits import associate, choose_traits, with_fdr


def run(values, samples, named=(), covariates=()):
    """Remove the covariates as a run does, then test."""
    design = pd.get_dummies(samples[list(covariates)], drop_first=True) if covariates else None
    parts = [np.ones(len(samples))] + ([] if design is None else [design.to_numpy(float)])
    basis = np.linalg.qr(np.column_stack(parts))[0]
    residuals = values - basis @ (basis.T @ values)
    return associate(residuals, choose_traits(samples, named, covariates), basis)


def cohort(seed, n=60):
    rng = np.random.default_rng(seed)
    batch = rng.permutation(np.arange(n) % 3)
    samples = pd.DataFrame(
        {
            "batch": np.array(["x", "y", "z"])[batch],
            "rin": rng.normal(size=n),
            "age": 50 + 5 * batch + 10 * rng.normal(size=n),
            "sex": rng.permutation(np.resize(["F", "M"], n)),
            "arm": rng.permutation(np.resize(["a", "control", "b", "c"], n)),
        }
    )
    y = rng.normal(size=n) + batch + 0.03 * samples["age"] + (samples["arm"] == "b")
    for name in ("age", "sex", "arm"):
        samples.loc[rng.choice(n, 7, replace=False), name] = None
    return samples, y.to_numpy()


@settings(max_examples=10)
@given(st.integers(0, 10_000))
def test_every_row_equals_statsmodels_on_the_unadjusted_data(seed):
    samples, y = cohort(seed)
    table = run(y[:, None], samples, covariates=("batch", "rin")).set_index(["trait", "level"])
    spread = smf.ols("y ~ batch + rin", samples.assign(y=y)).fit().resid.std()
    terms = {"age": "age", "sex": "sex", "arm": "C(arm, Treatment('control'))"}
    for trait, term in terms.items():
        data = samples.assign(y=y).dropna(subset=trait)
        null = smf.ols("y ~ batch + rin", data).fit()
        full = smf.ols(f"y ~ batch + rin + {term}", data).fit()
        whole = table.loc[trait, ""]
        assert whole["n"] == len(data) == 53
        assert whole["p_value"] == pytest.approx(anova_lm(null, full)["Pr(>F)"][1])
        sign = 1 if trait == "arm" else np.sign(full.params.iloc[-1 if trait == "age" else -2])
        assert whole["effect"] == pytest.approx(sign * np.sqrt(1 - full.ssr / null.ssr))
        for level in {"age": [], "sex": ["M"], "arm": ["a", "b", "c"]}[trait]:
            row, key = table.loc[trait, level], f"{term}[T.{level}]"
            assert row["p_value"] == pytest.approx(full.pvalues[key])
            assert row["effect"] == pytest.approx(full.params[key] / spread)
    assert len(table) == 7


def test_without_covariates_the_tests_are_the_textbook_ones():
    samples, y = cohort(1)
    table = run(y[:, None], samples).query("level == ''").set_index("trait")
    groups = {
        name: [y[rows] for rows in samples.groupby(name).indices.values()] for name in samples
    }
    assert table.loc["rin", ["effect", "p_value"]].tolist() == pytest.approx(
        list(stats.pearsonr(y, samples["rin"]))
    )
    assert table.loc["sex", "p_value"] == pytest.approx(stats.ttest_ind(*groups["sex"]).pvalue)
    assert table.loc["arm", "p_value"] == pytest.approx(stats.f_oneway(*groups["arm"]).pvalue)
    assert table.loc[["rin", "sex", "arm"], "test"].tolist() == ["correlation", "t-test", "anova"]


def test_null_p_values_are_uniform_with_few_samples_and_a_correlated_covariate():
    samples, _ = cohort(2, n=24)
    noise = np.random.default_rng(0).normal(size=(24, 4000))
    values = noise + 3 * (samples["batch"] == "z").to_numpy()[:, None]
    table = run(values, samples, covariates=("batch", "rin"))
    for _, p_values in table.groupby(["trait", "level"])["p_value"]:
        assert stats.kstest(p_values, "uniform").pvalue > 0.001


def test_in_leukaemia_t_cell_genes_follow_lineage_and_permuted_traits_follow_nothing(shared_data):
    leukaemia = ad.read_h5ad(shared_data / "cohorts" / "all_chiaretti_rma.h5ad")
    score = stats.zscore(leukaemia[:, ["CD3D", "LCK", "TRAT1"]].X).mean(axis=1, keepdims=True)
    row = run(score, leukaemia.obs, ("lineage",)).set_index("level").loc["T"]
    assert row["effect"] > 1.5 and row["p_value"] < 1e-30

    rng = np.random.default_rng(0)
    genes = rng.choice(leukaemia.n_vars, 200, replace=False)
    tables = [
        run(leukaemia.X[:, [gene]], leukaemia.obs.iloc[rng.permutation(128)]) for gene in genes
    ]
    for _, p_values in pd.concat(tables).query("level == ''").groupby("trait")["p_value"]:
        assert stats.kstest(p_values, "uniform").pvalue > 0.001


def test_a_level_that_fills_a_batch_gets_no_contrast_but_the_others_do():
    samples = pd.DataFrame({"batch": list("x" * 12 + "y" * 6), "arm": list("ab" * 6 + "c" * 6)})
    y = np.random.default_rng(0).normal(size=18)
    table = run(y[:, None], samples, covariates=("batch",))
    assert table["level"].tolist() == ["", "b"]
    expected = smf.ols("y ~ batch + b", samples.assign(y=y, b=samples["arm"] == "b")).fit()
    assert table["p_value"].tolist() == pytest.approx([expected.pvalues["b[T.True]"]] * 2)


def test_a_batch_with_no_observed_trait_costs_no_degree_of_freedom():
    samples, y = cohort(3)
    samples.loc[samples["batch"] == "z", "age"] = np.nan
    row = run(y[:, None], samples, ("age",), ("batch",)).iloc[0]
    expected = smf.ols("y ~ batch + age", samples.assign(y=y).dropna(subset="age")).fit()
    assert row["p_value"] == pytest.approx(expected.pvalues["age"])


def test_blocks_concatenate_and_a_constant_column_is_left_out_of_the_fdr():
    samples, _ = cohort(4)
    values = np.random.default_rng(0).normal(size=(60, 5))
    values[:, 2] = 0
    whole, first, second = (run(v, samples) for v in (values, values[:, :2], values[:, 2:]))
    second["column"] += 2
    pd.testing.assert_frame_equal(whole, pd.concat([first, second], ignore_index=True))

    table = with_fdr(whole)
    assert " ".join(table.columns) == "column trait level test effect p_value fdr reference n"
    assert table.query("column == 2")[["effect", "p_value", "fdr"]].isna().all(axis=None)
    tested = table.query("column != 2")
    np.testing.assert_allclose(tested["fdr"], multipletests(tested["p_value"], method="fdr_bh")[1])


def test_no_modules_or_no_traits_give_an_empty_table_with_every_column():
    samples, y = cohort(5)
    columns = list(with_fdr(run(y[:, None], samples)).columns)
    for table in (run(np.empty((60, 0)), samples), run(y[:, None], samples[[]])):
        assert table.empty and list(with_fdr(table).columns) == columns

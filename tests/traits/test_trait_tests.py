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

from genefactor.errors import InputError
from genefactor.stages.traits.stage import level_table, trait_table
from genefactor.stages.traits.tables import with_fdr
from tests.traits.studies import as_sets, residuals, run, traits_of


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


@settings(max_examples=4)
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
    genes = rng.choice(leukaemia.n_vars, 100, replace=False)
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
    assert " ".join(table.columns[:9]) == "column trait level test effect p_value fdr reference n"
    assert table.query("column == 2")[["effect", "p_value", "fdr"]].isna().all(axis=None)
    tested = table.query("column != 2")
    np.testing.assert_allclose(tested["fdr"], multipletests(tested["p_value"], method="fdr_bh")[1])


def test_no_modules_or_no_traits_give_an_empty_table_with_every_column():
    samples, y = cohort(5)
    columns = list(with_fdr(run(y[:, None], samples)).columns)
    for table in (run(np.empty((60, 0)), samples), run(y[:, None], samples[[]])):
        assert table.empty and list(with_fdr(table).columns) == columns


def test_adjust_and_where_equal_statsmodels_on_the_chosen_samples():
    samples, y = cohort(6, n=120)
    options = {"adjust": ("sex", "AGE"), "where": ("batch=x", "batch=Z")}
    table = run(y[:, None], samples, ("arm",), ("rin",), **options).set_index("level")
    data = samples.assign(y=y).query("batch != 'y'").dropna()
    null = smf.ols("y ~ rin + sex + age", data).fit()
    full = smf.ols("y ~ rin + sex + age + C(arm, Treatment('control'))", data).fit()
    assert table["p_value"].tolist() == pytest.approx(
        [anova_lm(null, full)["Pr(>F)"][1], *full.pvalues.filter(like="arm")]
    )
    assert table.loc["", "strength"] == pytest.approx(1 - full.mse_resid / null.mse_resid)
    assert set(table["n"]) == {len(data)} and set(table["adjusted_for"]) == {"rin, sex, age"}


def test_where_drops_absent_levels_and_matches_numbers():
    samples = pd.DataFrame({"dose": [0.0, 2.5, 5.0] * 8, "arm": list("aabbbc") * 4})
    y = np.random.default_rng(0).normal(size=24)
    table = run(y[:, None], samples, where=("dose=5.0",))
    assert table[["trait", "level", "test"]].to_numpy().tolist() == [
        ["arm", "", "t-test"],
        ["arm", "c", "contrast"],
    ]
    assert table["p_value"][0] == pytest.approx(stats.ttest_ind(y[2::6], y[5::6]).pvalue)


def test_a_numbered_batch_is_adjusted_for_as_levels_and_an_age_as_a_number():
    samples = pd.DataFrame({"batch": [1, 2, 3] * 8, "age": np.repeat([30, 41, 55, 70], 6)})
    design = traits_of(samples, adjust=("batch", "age")).design
    assert [column.levels for column in design.adjust] == [("1", "2", "3"), ()]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"adjust": ("agee",)}, "--adjust 'agee' names no column.*\n.*'age'"),
        ({"adjust": ("name",)}, "too many to adjust for"),
        ({"adjust": ("tissue",)}, "same in every sample"),
        ({"adjust": ("sex",), "named": ("sex",)}, "given to --adjust"),
        ({"subject": "donor"}, "--subject 'donor' names no column"),
        ({"subject": "tissue"}, "has 1 value"),
        ({"where": ("sex",)}, "NAME=VALUE"),
        ({"where": ("sex=X",)}, "no level 'X'.*\n.*'F', 'M'"),
        ({"where": ("name=s1",)}, "Only 1 sample can be tested"),
        ({"where": ("sex=F",), "named": ("sex",)}, "same in every tested sample"),
    ],
)
def test_a_design_that_cannot_be_tested_is_refused(options, words):
    samples = cohort(7)[0].assign(tissue="liver", name=[f"s{i}" for i in range(60)])
    with pytest.raises(InputError, match=words):
        traits_of(samples, **options)


def test_each_level_against_the_rest_equals_statsmodels():
    samples, y = cohort(8)
    traits = traits_of(samples, ("arm", "age"), adjust=("rin",))
    y = residuals(y, traits) / y.std(ddof=1)
    table = level_table(as_sets(y[:, None]), traits).set_index("level")
    assert table.index.tolist() == ["a", "b", "c", "control"]
    data = samples.assign(y=y).dropna(subset="arm")
    for level, row in table.iterrows():
        here = data["arm"] == level
        fit = smf.ols("y ~ rin + here", data.assign(here=1 * here)).fit()
        expected = data["y"][here].mean(), fit.params["here"], fit.pvalues["here"], here.sum()
        assert row[["mean", "effect", "p_value", "samples"]].tolist() == pytest.approx(expected)


def test_strength_does_not_grow_with_the_number_of_levels():
    samples = pd.DataFrame({"two": np.arange(200) % 2, "many": (np.arange(200) % 37).astype(str)})
    samples["many"] = "site" + samples["many"]
    noise = np.random.default_rng(0).normal(size=(200, 300))
    whole = run(noise, samples).query("level == ''").groupby("trait")
    assert whole["effect"].median()["many"] > 0.4
    assert whole["strength"].median().max() < 0.01


def test_any_kind_of_set_has_its_own_numbers_and_fdr():
    samples, _ = cohort(9)
    scores = np.random.default_rng(0).normal(size=(60, 3))
    table = trait_table(as_sets(scores, "program"), traits_of(samples))
    assert table.columns[0] == "program" and set(table["program"]) == {1, 2, 3}
    np.testing.assert_allclose(table["fdr"], multipletests(table["p_value"], method="fdr_bh")[1])

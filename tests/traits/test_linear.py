"""The linear tests against clubSandwich, statsmodels and SciPy, and over null studies."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.multitest import multipletests

from analysis.null_designs import DESIGNS, false_share, power
from genefactor.errors import InputError
from genefactor.stages.traits.stage import level_table, trait_table
from tests.traits.studies import as_sets, run, traits_of

R = Path(__file__).with_name("r")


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


def test_a_level_that_fills_a_batch_gets_no_contrast_but_the_others_do():
    samples = pd.DataFrame({"batch": list("x" * 12 + "y" * 6), "arm": list("ab" * 6 + "c" * 6)})
    y = np.random.default_rng(0).normal(size=18)
    table = run(y, samples, covariates=("batch",))
    assert table["level"].tolist() == ["", "b"]
    expected = smf.ols("y ~ batch + b", samples.assign(y=y, b=samples["arm"] == "b")).fit()
    assert table["p_value"].tolist() == pytest.approx([expected.pvalues["b[T.True]"]] * 2)


def test_where_drops_absent_levels_and_matches_numbers():
    samples = pd.DataFrame({"dose": [0.0, 2.5, 5.0] * 8, "arm": list("aabbbc") * 4})
    y = np.random.default_rng(0).normal(size=24)
    table = run(y[:, None], samples, where=("dose=5.0",))
    assert table[["trait", "level", "test"]].to_numpy().tolist() == [
        ["arm", "", "t-test"],
        ["arm", "c", "contrast"],
    ]
    assert table["p_value"][0] == pytest.approx(stats.ttest_ind(y[2::6], y[5::6]).pvalue)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"adjust": ("agee",)}, "--adjust 'agee' names no column.*\n.*'age'"),
        ({"adjust": ("name",)}, "too many to adjust for"),
        ({"adjust": ("tissue",)}, "same in every sample"),
        ({"adjust": ("sex",), "trait": "sex"}, "given to --adjust"),
        ({"subject": "donor"}, "--subject 'donor' names no column"),
        ({"curve": "arm"}, "--curve 'arm' needs a number"),
        ({"trait": "arm:agee"}, "'agee' names no column"),
        ({"trait": "arm:third"}, "no sample has both arm=a and third=False"),
        ({"subject": "tissue"}, "has 1 value"),
        ({"where": ("sex",)}, "NAME=VALUE"),
        ({"where": ("sex=X",)}, "no level 'X'.*\n.*'F', 'M'"),
        ({"where": ("name=s1",)}, "Only 1 sample can be tested"),
        ({"where": ("sex=F",), "trait": "sex"}, "same in every tested sample"),
    ],
)
def test_a_design_that_cannot_be_tested_is_refused(options, words):
    samples = cohort(7)[0].assign(tissue="liver", name=[f"s{i}" for i in range(60)])
    samples["third"] = samples["arm"] == "a"
    with pytest.raises(InputError, match=words):
        traits_of(samples, **options)


def test_strength_does_not_grow_with_the_number_of_levels():
    samples = pd.DataFrame({"two": np.arange(200) % 2, "many": (np.arange(200) % 37).astype(str)})
    samples["many"] = "site" + samples["many"]
    noise = np.random.default_rng(0).normal(size=(200, 300))
    whole = run(noise, samples).query("level == ''").groupby("trait")
    assert whole["effect"].median()["many"] > 0.4
    assert whole["strength"].median().max() < 0.01


@pytest.mark.parametrize(
    ("case", "trait", "level", "options"),
    [
        ("slope", "rin", "", {"adjust": "site", "subject": "none"}),
        ("contrast", "site", "z", {"adjust": "rin", "subject": "none"}),
        ("within", "week", "", {"adjust": "rin"}),
        ("interaction", "arm:week", "", {"adjust": "rin"}),
    ],
)
def test_p_values_equal_those_of_clubsandwich(case, trait, level, options):
    study, recorded = pd.read_csv(R / "study.csv"), pd.read_csv(R / "clubsandwich.csv", index_col=0)
    (row,) = (
        run(study.pop("y"), study, trait, **options)
        .query("level == @level and test != 'anova'")
        .itertuples()
    )
    assert row.p_value == pytest.approx(recorded.loc[case, "p_value"], rel=1e-6)
    assert np.sign(row.effect) == np.sign(recorded.loc[case, "estimate"])


@settings(max_examples=4)
@given(st.integers(0, 10_000))
def test_effects_equal_statsmodels_on_the_chosen_samples(seed):
    samples, y = cohort(seed, n=120)
    options = {"adjust": ("sex", "AGE"), "where": ("batch=x", "batch=Z"), "covariates": ("rin",)}
    table = run(y, samples, "arm", **options).set_index("level")
    spread = smf.ols("y ~ rin", samples.assign(y=y)).fit().resid.std()
    data = samples.assign(y=y / spread).query("batch != 'y'").dropna()
    null = smf.ols("y ~ rin + sex + age", data).fit()
    full = smf.ols("y ~ rin + sex + age + C(arm, Treatment('control'))", data).fit()
    expected = [np.sqrt(1 - full.ssr / null.ssr), *full.params.filter(like="arm")]
    assert table["effect"].tolist() == pytest.approx(expected)
    assert table.loc["", "strength"] == pytest.approx(max(1 - full.mse_resid / null.mse_resid, 0))
    assert set(table["n"]) == {len(data)} and set(table["adjusted_for"]) == {"rin, sex, age"}


def test_two_groups_and_small_balanced_groups_equal_scipy():
    y = np.random.default_rng(0).normal(size=(100, 20))
    equal = run(y, {"sick": np.arange(100) < 50}).query("level == ''")
    np.testing.assert_allclose(equal["p_value"], stats.ttest_ind(y[:50], y[50:]).pvalue)
    np.testing.assert_allclose(equal["effect"], np.corrcoef(np.arange(100) < 50, y.T)[0, 1:])
    unequal = run(y, {"sick": np.arange(100) < 30}).query("level == ''")
    welch = stats.ttest_ind(y[:30], y[30:], equal_var=False).pvalue
    np.testing.assert_allclose(unequal["p_value"], welch, rtol=0.1)  # Welch estimates the df
    small = run(y[:24], {"arm": np.repeat(list("abcdefgh"), 3)}).query("level == ''")
    np.testing.assert_allclose(small["p_value"], stats.f_oneway(*np.split(y[:24], 8)).pvalue)


@pytest.mark.parametrize("name", DESIGNS)
def test_null_studies_give_few_small_p_values(name):
    assert false_share(name, 2, np.random.default_rng(0)) < 0.08


def test_a_tiny_level_takes_no_power_from_the_large_ones():
    ours, anova = power([50, 48, 3], np.random.default_rng(0))
    assert ours > 0.9 * anova


def test_a_peak_is_found_by_levels_by_a_curve_and_in_one_arm():
    hours, arm = np.tile([0, 6, 12, 18, 24], 12), np.arange(60) % 2
    noise = np.random.default_rng(0).normal(size=(60, 1))
    y = noise + 4 * np.exp(-(((hours - 12) / 6) ** 2))[:, None] * np.c_[arm * 0 + 1, arm]
    samples = {"hours": hours, "arm": arm, "a:b": noise[::-1, 0]}
    p_values = run(y[:, 0], samples, "hours").groupby("test")["p_value"].min()
    assert p_values["correlation"] > 0.05 and p_values["anova"] < 1e-6
    (curve,) = run(y[:, 0], samples, "hours", curve="hours").itertuples()
    spline = smf.ols("y ~ cr(hours, knots=[6, 18])", {"y": y[:, 0], "hours": hours}).fit()
    assert (curve.test, curve.effect**2) == ("curve", pytest.approx(spline.rsquared))
    for options in ({}, {"curve": "hours"}):
        table = run(y, samples, "ARM:hours", **options)
        assert set(table["trait"] + " " + table["test"]) == {"arm:hours interaction"}
        assert table["p_value"][0] > 0.05 and table["p_value"][1] < 1e-3
    assert run(y, samples, "a:b")["test"][0] == "correlation"


def test_each_distinct_test_counts_once_in_the_fdr():
    samples, _ = cohort(4)
    values = np.random.default_rng(0).normal(size=(60, 5))
    values[:, 2] = 0
    table = run(values, samples.assign(gender=samples["sex"]))
    assert table.query("column == 2")[["effect", "p_value", "fdr"]].isna().all(axis=None)
    distinct = table.query("column != 2 and trait != 'gender' and level != 'M'")
    expected = multipletests(distinct["p_value"], method="fdr_bh")[1]
    np.testing.assert_allclose(distinct["fdr"], expected)
    assert table.query("trait == 'sex' and column == 0")["fdr"].nunique() == 1


def test_no_sets_or_no_traits_give_an_empty_table_with_every_column():
    samples, y = cohort(5)
    columns = list(trait_table(as_sets(y[:, None], "program"), traits_of(samples)))
    for scores, table in ((np.empty((60, 0)), samples), (y[:, None], samples[[]])):
        sets, traits = as_sets(scores, "program"), traits_of(table)
        assert trait_table(sets, traits).empty and list(trait_table(sets, traits)) == columns
        assert level_table(sets, traits).empty


def test_each_level_against_the_rest_equals_statsmodels():
    samples, y = cohort(8)
    traits = traits_of(samples, ("arm", "age"), adjust=("rin",))
    table = level_table(as_sets(y[:, None]), traits).set_index("level")
    assert table.index.tolist() == ["a", "b", "c", "control"]
    data = samples.assign(y=y).dropna(subset="arm")
    for level, row in table.iterrows():
        here = data["arm"] == level
        rise = smf.ols("y ~ rin + here", data.assign(here=1 * here)).fit().params["here"]
        expected = data["y"][here].mean(), rise / y.std(ddof=1), here.sum()
        assert row[["mean", "effect", "samples"]].tolist() == pytest.approx(expected)

"""--subject against SciPy and statsmodels, and its p-values over null studies."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.anova import AnovaRM, anova_lm

from genefactor.errors import InputError
from genefactor.stages.traits.stage import level_table, trait_table
from tests.traits.studies import as_sets, residuals, run, traits_of, warnings_for

UNEQUAL = [2, 14, 3, 8, 16, 5]


def repeated(sizes, seed=0):
    """Subjects, numbered, with these numbers of samples, and a score that differs among them."""
    rng, subject = np.random.default_rng(seed), np.arange(len(sizes)).repeat(sizes)
    visit = np.concatenate([np.arange(size) for size in sizes])
    samples = {
        "person": subject + 1,
        "status": np.where(subject % 2, "case", "control"),
        "age": rng.uniform(20, 80, len(sizes))[subject],
        "time": np.where(visit % 2, "post", "pre"),
        "tissue": np.array(["a", "b", "c"])[visit % 3],
        "week": visit.astype(float),
        "rin": rng.normal(size=len(subject)),
        "y": rng.normal(size=len(sizes))[subject] + rng.normal(size=len(subject)) + 0.1 * visit,
    }
    return pd.DataFrame(samples)


def by_subject(samples, trait, covariates=(), **design):
    table = run(
        samples[["y"]].to_numpy(), samples, (trait,), covariates, subject="person", **design
    )
    return table.set_index("level")


def test_a_trait_of_the_subject_is_tested_on_their_means():
    samples = repeated(UNEQUAL)
    means = samples.groupby("person").agg({"y": "mean", "age": "first"})
    row = by_subject(samples, "status").loc[""]
    assert row["p_value"] == pytest.approx(stats.ttest_ind(means.y[::2], means.y[1::2]).pvalue)
    assert row[["design", "n", "samples"]].tolist() == ["subjects", 6, 48]
    row = by_subject(samples, "age").loc["", ["effect", "p_value"]]
    assert row.tolist() == pytest.approx(list(stats.pearsonr(means.y, means.age)))


def test_among_many_subjects_covariates_and_adjustments_are_averaged_too():
    samples = repeated(UNEQUAL * 4)
    means = samples.groupby(["person", "status"])[["y", "age", "rin"]].mean().reset_index()
    expected = smf.ols("y ~ rin + age + status", means).fit().pvalues["status[T.control]"]
    found = by_subject(samples, "status", ("rin",), adjust=("age",))
    assert found["p_value"].tolist() == pytest.approx([expected] * 2)


def test_among_few_subjects_what_varies_within_them_costs_no_subject():
    samples = repeated([50, 70, 40, 60])
    samples["y"] += 3 * samples["rin"]
    slopes = smf.ols("y ~ C(person) + rin + tissue", samples).fit().params.filter(like="person")
    means = np.append(0, slopes)
    found = by_subject(samples, "status", ("rin",), adjust=("tissue",))
    assert found["p_value"][""] == pytest.approx(stats.ttest_ind(means[::2], means[1::2]).pvalue)


def test_two_levels_within_subjects_give_the_paired_t_test():
    samples = repeated([*UNEQUAL, 1, 1])
    means = samples.pivot_table("y", "person", "time").dropna()
    table = by_subject(samples, "time", adjust=("status",))
    expected = stats.ttest_rel(means["post"], means["pre"])
    assert table["p_value"].tolist() == pytest.approx([expected.pvalue] * 2)
    rise = (means["post"] - means["pre"]).mean() / samples["y"].std()
    assert table.loc["post", "effect"] == pytest.approx(rise)
    assert table.loc["", ["design", "n", "samples"]].tolist() == ["paired", 6, 48]


def test_more_levels_give_the_repeated_measures_anova():
    samples = repeated([3, 7, 12, 5, 4])
    expected = AnovaRM(samples, "y", "person", ["tissue"], aggregate_func="mean").fit().anova_table
    assert by_subject(samples, "tissue")["p_value"][""] == pytest.approx(expected["Pr > F"].item())


@pytest.mark.parametrize("trait", ["tissue", "week"])
def test_incomplete_blocks_with_a_covariate_equal_statsmodels(trait):
    samples = repeated([2, 5, 3, 8, 4, 2] * 3)
    means = samples.groupby(["person", trait])[["y", "rin"]].mean().reset_index()
    null = smf.ols("y ~ C(person) + rin", means).fit()
    full = smf.ols(f"y ~ C(person) + rin + {trait}", means).fit()
    contrasts = full.pvalues.filter(like="tissue")
    found = by_subject(samples, trait, ("rin",))["p_value"]
    assert found.tolist() == pytest.approx([anova_lm(null, full)["Pr(>F)"][1], *contrasts])


def test_a_number_for_each_cell_compares_each_donors_lower_and_upper_cells():
    samples = repeated([80, 50, 60, 90, 70])
    upper = samples["rin"] > samples.groupby("person")["rin"].transform("mean")
    halves = samples.groupby(["person", upper.rename("upper")])[["y", "rin"]].mean().reset_index()
    expected = smf.ols("y ~ C(person) + rin", halves).fit()
    assert expected.df_resid == 4
    assert by_subject(samples, "rin")["p_value"][""] == pytest.approx(expected.pvalues["rin"])


def test_a_trait_that_barely_moves_within_subjects_is_theirs():
    samples = repeated([4] * 20)
    samples["age"] += samples["week"] / 4
    means = samples.groupby("person")[["y", "age"]].mean()
    row = by_subject(samples, "age").loc[""]
    assert row["design"] == "subjects"
    assert row["p_value"] == pytest.approx(stats.pearsonr(means.y, means.age).pvalue)


def controls_and_patients():
    samples = repeated([2] * 20)
    return samples.assign(group=samples["time"].where(samples["status"] == "case", "healthy"))


def test_a_mixed_design_pairs_what_it_can_and_compares_the_rest_between_subjects():
    samples = controls_and_patients()
    samples["y"] += 3 * (samples["group"] == "healthy")
    means = {k: v.groupby("person")["y"].mean() for k, v in samples.groupby("group")}
    table = by_subject(samples, "group=pre")
    assert table["design"].tolist() == ["mixed", "subjects", "paired"]
    paired = stats.ttest_rel(means["post"], means["pre"]).pvalue
    between = stats.ttest_ind(means["healthy"], (means["pre"] + means["post"]) / 2).pvalue
    expected = [2 * between, stats.ttest_ind(means["healthy"], means["pre"]).pvalue, paired]
    assert table["p_value"].tolist() == pytest.approx(expected)
    traits = traits_of(samples, ("group",), subject="person")
    levels = level_table(as_sets(samples[["y"]].to_numpy()), traits)
    assert levels["p_value"].tolist() == pytest.approx([between, paired, paired])


def test_bands_of_samples_add_up_to_the_whole():
    samples = repeated([900] * 10).sample(frac=1, random_state=0, ignore_index=True)
    samples.loc[:5000, "age"] = np.nan
    means = samples.pivot_table("y", "person", "time")
    expected = stats.ttest_rel(means["post"], means["pre"]).pvalue
    assert by_subject(samples, "time")["p_value"][""] == pytest.approx(expected)
    found = run(samples[["y"]].to_numpy(), samples, ("age",))["effect"].item()
    assert found == pytest.approx(samples["y"].corr(samples["age"]))


def test_the_subject_and_what_merely_renames_it_are_not_traits():
    samples = repeated([8] * 6)
    samples["initials"] = samples["person"].map("P{}".format)
    traits = traits_of(samples, subject="person")
    assert not {"person", "initials"} & set(traits.names)
    (warning,) = traits_of(samples, ("initials",), subject="person").warnings
    assert "too few subjects" in warning


@pytest.mark.parametrize(
    ("sizes", "trait", "covariates"),
    [
        ([8] * 6, "status", ()),
        (UNEQUAL, "status", ()),
        (UNEQUAL, "status", ("rin", "tissue")),
        (UNEQUAL, "age", ()),
        (UNEQUAL, "time", ()),
        ([2] * 20, "time", ()),
        ([2] * 20, "time", ("rin",)),
        ([2] * 20, "group", ()),
        ([200] * 6, "status", ()),
        ([200] * 6, "status", ("rin", "tissue")),
        ([200] * 6, "tissue", ()),
        ([200] * 6, "rin", ()),
    ],
    ids=str,
)
def test_null_p_values_are_uniform_though_subjects_differ_and_respond_differently(
    sizes, trait, covariates
):
    samples = controls_and_patients() if trait == "group" else repeated(sizes)
    rng, person, studies = np.random.default_rng(1), samples["person"].to_numpy() - 1, 1000
    values = rng.normal(size=(len(sizes), studies))[person] + rng.normal(
        size=(len(person), studies)
    )
    if trait in ("time", "tissue", "rin"):
        for column in pd.get_dummies(samples[[trait]]).to_numpy(float).T:
            values += column[:, None] * 0.5 * rng.normal(size=(len(sizes), studies))[person]
    table = run(values, samples, (trait,), covariates, subject="person")
    assert (table["p_value"] < 0.05).groupby(table["level"]).mean().between(0.03, 0.07).all()


@settings(max_examples=10)
@given(st.integers(0, 10_000))
def test_any_small_ragged_design_gives_sound_tables_or_a_clear_refusal(seed):
    rng = np.random.default_rng(seed)
    samples = repeated(rng.integers(1, 6, rng.integers(3, 9)), seed)
    scores = np.column_stack([samples.pop("y") + 5 * (samples["status"] == "case"), samples["age"]])
    covariates = tuple(rng.choice(["rin", "tissue", "status"], rng.integers(2)).tolist())
    for name in samples.columns.difference(covariates):
        samples[name] = samples[name].mask(rng.random(len(samples)) < rng.choice([0, 0.2]))
    options = {
        "covariates": covariates,
        "adjust": tuple(rng.choice(samples.columns, rng.integers(3))),
        "where": ("time=pre",) * rng.integers(2),
        "subject": rng.choice([None, "person", "person", "week"]),
    }
    try:
        traits = traits_of(samples, **options)
    except InputError:
        return
    sets = as_sets(residuals(scores, traits))
    for table in (trait_table(sets, traits), level_table(sets, traits)):
        assert table["p_value"].dropna().between(0, 1).all()
        assert table["p_value"].isna().equals(table["effect"].isna())
    assert all("--" in w for w in warnings_for(scores, samples.to_dict("list"), **options))

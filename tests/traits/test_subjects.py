"""Subjects as the replicates, against SciPy and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from genefactor.errors import InputError
from genefactor.inputs.samples.types import as_variable
from genefactor.stages.traits.choice import choose_traits
from genefactor.stages.traits.design import study_design
from genefactor.stages.traits.options import TraitSettings
from genefactor.stages.traits.stage import level_table, trait_table
from tests.traits.studies import as_sets, repeated, run, traits_of

UNEQUAL = [2, 14, 3, 8, 16, 5]


def by_subject(samples, trait, covariates=(), **design):
    return run(samples["y"], samples, trait, covariates=covariates, **design).set_index("level")


def test_a_trait_of_the_subject_is_tested_on_their_means():
    samples = repeated(UNEQUAL)
    means = samples.groupby("person").agg({"y": "mean", "age": "first"})
    row = by_subject(samples, "status").loc[""]
    assert row["p_value"] == pytest.approx(stats.ttest_ind(means.y[::2], means.y[1::2]).pvalue)
    assert row[["design", "n", "samples"]].tolist() == ["subjects", 6, 48]
    assert by_subject(samples, "age")["effect"][""] == pytest.approx(means.y.corr(means.age))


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


def test_a_trait_that_barely_moves_within_subjects_is_theirs():
    samples = repeated([4] * 20)
    samples["age"] += samples["week"] / 4
    means = samples.groupby("person")[["y", "age"]].mean()
    row = by_subject(samples, "age").loc[""]
    assert row["design"] == "subjects"
    assert row["effect"] == pytest.approx(means.y.corr(means.age))


def controls_and_patients():
    samples = repeated([2] * 20)
    return samples.assign(group=samples["time"].where(samples["status"] == "case", "healthy"))


@settings(max_examples=30)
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
        "subject": rng.choice([None, "none", "week"]),
        "trait": [(), (), "status:week", "time:tissue"][rng.integers(4)],
        "curve": ("week",) * rng.integers(2),
    }
    try:
        traits = traits_of(samples, **options)
    except InputError:
        return
    sets = as_sets(scores)
    for table in (trait_table(sets, traits), level_table(sets, traits)):
        assert table["p_value"].dropna().between(0, 1).all()
        assert table["effect"][table["p_value"].notna()].notna().all()


def test_a_mixed_design_pairs_what_it_can_and_compares_the_rest_between_subjects():
    samples = controls_and_patients()
    means = {k: v.groupby("person")["y"].mean() for k, v in samples.groupby("group")}
    table = by_subject(samples, "group=pre")
    paired = stats.ttest_rel(means["post"], means["pre"]).pvalue
    between = stats.ttest_ind(means["healthy"], means["pre"]).pvalue
    assert set(table["design"]) == {"mixed"}
    assert table["p_value"][["healthy", "post"]].tolist() == pytest.approx([between, paired])


def test_a_few_pairs_do_not_displace_the_other_subjects():
    samples = repeated([2] * 8 + [1] * 40)
    assert by_subject(samples, "time").loc["", ["design", "n"]].tolist() == ["mixed", 48]


def test_a_common_trend_is_the_t_test_of_the_subjects_own_slopes():
    samples = repeated([8] * 12)
    slopes = np.polyfit(np.arange(8), samples["y"].to_numpy().reshape(12, 8).T, 1)[0]
    rows = run(samples["y"], samples, ("week", "status:week")).set_index("test")["p_value"]
    assert rows["correlation"] == pytest.approx(stats.ttest_1samp(slopes, 0).pvalue)
    assert rows["interaction"] <= 2.001 * stats.ttest_ind(slopes[::2], slopes[1::2]).pvalue


@pytest.mark.parametrize("subject", [None, "person", "none"])
def test_no_column_that_names_subjects_is_a_trait_or_is_shared(subject):
    samples = repeated([8] * 12).drop(columns="y")
    samples["patient_name"] = samples["person"].map("Roe{}".format)
    samples["Surname"] = np.repeat(["RoeA", "RoeB", "RoeC", "RoeD"], 24)
    samples["nhs_number"] = 9434765000 + np.arange(96) // 8 * 7
    if subject != "none":
        samples["born"] = samples["person"].map("19{}0-03-17".format)
    traits = traits_of(samples, subject=subject, adjust="rin")
    assert set(traits.used) == {"status", "age", "time", "tissue", "week", "rin"}
    assert "Roe" not in " ".join([*traits.decisions, *traits.warnings])
    assert bool(traits.design.subject) == (subject != "none")


def test_treatments_are_the_replicates_of_their_kinds_and_are_still_tested_themselves():
    agent = np.repeat([f"{stem}ol" for stem in "abcdefgh"], 3)
    samples = pd.DataFrame({"agent": agent, "kind": agent < "e"})
    variables = {name: as_variable(name, column) for name, column in samples.items()}
    basis, settings = np.full((24, 1), 24**-0.5), TraitSettings()
    traits = choose_traits(study_design(variables, basis, settings, recognised=variables["agent"]))
    assert {t.name: t.tests[0].about["n"] for t in traits.chosen} == {"agent": 24, "kind": 8}


def test_many_stimuli_given_to_each_of_a_few_donors_are_no_id():
    cells = repeated([120] * 3)
    cells = cells[["person"]].assign(stim=[f"IL{week % 12:g}" for week in cells["week"]])
    cells["well"] = cells["stim"] + cells["person"].astype(str)
    assert traits_of(cells, single_cell=True).names == ("stim",)


def test_samples_without_a_recognised_subject_are_their_own():
    samples = repeated([4] * 10).assign(person=lambda s: s["person"].mask(s["person"] > 8))
    assert by_subject(samples, "status").loc["", ["n", "samples"]].tolist() == [16, 40]


@pytest.mark.parametrize("donors", [False, True], ids=["no donors", "one for each condition"])
def test_conditions_among_cells_without_donors_get_effects_but_no_p_values(donors):
    cells = repeated([100] * 2).rename(columns={"tissue": "cell_type"})
    cells["crp"] = np.arange(200) // 25 * 1.3  # of donors that no column names
    y, cells = (
        cells["y"],
        cells[["status", "cell_type", "rin", "person" if donors else "crp"]],
    )
    table = run(y, cells, single_cell=True).query("level == ''").set_index("trait")
    assert table["effect"].notna().all() and table["design"]["status"] == "cells"
    assert set(table.dropna(subset="p_value").index) == {"cell_type", "rin"}
    assert run(y, cells, single_cell=True, subject="none")["p_value"].notna().all()

"""Cox's model against statsmodels, and the columns that describe survival."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg

from genefactor.errors import InputError
from tests.traits.studies import run, traits_of


def cohort(seed=0, n=120):
    """Whole months, so that many times tie. `y` has mean 0 and standard deviation 1."""
    rng = np.random.default_rng(seed)
    y, age = stats.zscore(rng.normal(size=n), ddof=1), rng.normal(60, 10, n)
    death = rng.exponential(20 * np.exp(-0.5 * y - 0.03 * (age - 60)))
    followed = rng.uniform(0, 40, n)
    samples = {
        "os_months": np.minimum(death, followed).round(),
        "os_event": 1 * (death < followed),
        "age": age,
        "stage": rng.choice(["I", "II", "III"], n),
    }
    return pd.DataFrame(samples), y


def expected(samples, y, formula="y", **fit):
    data = samples.assign(y=y)
    model = PHReg.from_formula(f"os_months ~ {formula}", data, data["os_event"], ties="efron")
    found, j = model.fit(**fit), model.exog_names.index("y")
    return [*np.exp([found.params[j], *found.conf_int()[j]]), found.pvalues[j]]


def found(table):
    (row,) = table.query("test == 'cox'").itertuples()
    return [row.hazard_ratio, row.hazard_lower, row.hazard_upper, row.p_value]


@settings(max_examples=5)
@given(st.integers(0, 10_000))
def test_hazards_equal_statsmodels_with_ties_adjustment_and_selection(seed):
    samples, y = cohort(seed)
    assert found(run(y, samples)) == pytest.approx(expected(samples, y), rel=1e-5)
    table = run(y, samples, "os_months", adjust=("stage", "age"), where=("stage=I", "stage=II"))
    chosen = samples["stage"] != "III"
    reference = expected(samples[chosen], y[chosen], "y + stage + age")
    assert found(table) == pytest.approx(reference, rel=1e-5)
    assert table["events"].item() == samples["os_event"][chosen].sum()


def test_a_patient_counts_once_however_many_samples_or_times_it_has():
    samples, y = cohort()
    samples["patient"] = np.arange(120)
    thrice = samples.loc[samples.index.repeat(3)]
    assert found(run(y.repeat(3), thrice))[3] == pytest.approx(expected(samples, y)[3], rel=1e-5)
    # Each sample now has its own time, and the variance is clustered.
    thrice = thrice.assign(os_months=thrice["os_months"] + np.linspace(0, 0.9, 360))
    ratio, lower, upper, _ = found(run(y.repeat(3), thrice))
    y = stats.zscore(y.repeat(3), ddof=1)
    plain = PHReg(thrice["os_months"], y, thrice["os_event"])
    fit = plain.fit()
    influence = np.nan_to_num(fit.score_residuals[:, 0]).reshape(120, 3).sum(axis=1) * fit.bse**2
    error = np.log(upper / lower) / 2 / stats.t.ppf(0.975, 119)
    assert np.log(ratio) == pytest.approx(fit.params[0], rel=1e-5)
    assert error == pytest.approx(np.sqrt((influence**2).sum()), rel=0.1) and error > 1.5 * fit.bse


@pytest.mark.parametrize(
    ("time", "event", "labels"),
    [
        ("OS_MONTHS", "OS_STATUS", ["0:LIVING", "1:DECEASED"]),
        ("OS.time", "OS", [0, 1]),
        ("PFI.time", "PFI", [False, True]),
        ("Disease Free (Months)", "Disease Free Status", ["DiseaseFree", "Recurred/Progressed"]),
        ("survival_days", "vital_status", ["Alive", "Dead"]),
        ("days_to_relapse", "relapse", ["no", "yes"]),
        ("time", "status", [1, 2]),
        ("os", "censored", [1, 0]),
        ("ostime", "osevent", [0, 1]),
        ("futime", "fustat", [0, 1]),
        ("BCR_time", "BCR_status", [0, 1]),
        ("rfs.delay", "rfs.event", [0, 1]),
        ("days_to_event", "event_observed", [0, 1]),
        ("followup_time", "outcome", ["survived", "died"]),
        ("drfs_even_time_years", "drfs_1_event_0_censored", [0, 1]),
        ("Overall survival months", "Outcome", ["A", "D"]),
        ("months_to_relapse", "relapse_free", ["yes", "no"]),
    ],
)
def test_a_time_and_its_event_are_recognised_and_are_no_plain_traits(time, event, labels):
    samples, y = cohort()
    table = run(y, {time: samples["os_months"], event: np.array(labels)[samples["os_event"]]})
    assert table["trait"].tolist() == [time]
    assert found(table) == pytest.approx(found(run(y, samples)))


@pytest.mark.parametrize(
    ("death", "followed", "status"),
    [
        ("days_to_death", "days_to_last_follow_up", "vital_status"),
        (
            "demographic.days_to_death",
            "diagnoses.days_to_last_followup",
            "demographic.vital_status",
        ),
        ("death_days_to", "last_contact_days_to", "vital_status"),
        ("daystodeath", "daystolastfollowup", "vitalstatus"),
    ],
)
def test_gdc_keeps_the_times_of_the_living_in_another_column(death, followed, status):
    samples, y = cohort()
    time, died = samples["os_months"], samples["os_event"] == 1
    gdc = {
        followed: time.mask(died, time // 2),
        death: time.where(died),
        status: np.where(died, "Dead", "Alive"),
        "year_of_death": (2000 + time // 3).where(died),
    }
    for options in ({}, {"survival": (death, status)}):
        table = run(y, gdc, **options)
        assert set(table["trait"]) == {death, "year_of_death"}
        assert found(table) == pytest.approx(found(run(y, samples)))


def test_other_pairs_are_declared_and_a_time_without_its_event_is_skipped():
    samples, y = cohort()
    other = {"lasted": samples["os_months"], "ended": samples["os_event"]}
    assert traits_of(other).names == ("lasted", "ended")
    assert found(run(y, other, survival=("lasted", "ended"))) == found(run(y, samples))
    traits = traits_of(samples[["os_months", "age"]])
    assert traits.names == ("age",) and "without its event" in traits.decisions[-1]
    course = {"time": [0, 6, 12, 24] * 6, "status": [0, 1, 1] * 8}
    assert traits_of(course).names == ("time", "status")
    others = {"free_T4": y, "progression": -y, "year": 1990 + samples["os_months"], "status": y > 0}
    assert traits_of(others).names == tuple(others)
    smoking = {"smoking_years": samples["os_months"], "smoking_status": y > 0}
    assert traits_of(smoking).names == tuple(smoking)
    for status in (y > 0, np.where(y > 0, "case", "control")):
        assert traits_of(samples.assign(status=status)).names[::3] == ("os_months", "status")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"os_months": np.arange(120) - 3.5}, "'os_months'.*4 of its times are negative"),
        ({"os_event": np.arange(120) % 3}, "'os_event' has the values '0', '1', '2'"),
        ({"os_months": lambda s: s.os_months.mask(s.os_event == 1)}, "with the event.*no time"),
        ({"os_event": 0}, "'os_event' is seen in none"),
    ],
)
def test_bad_survival_is_refused_if_asked_for_and_else_left_out_with_a_warning(change, words):
    samples = cohort()[0].assign(**change)
    with pytest.raises(InputError, match=words):
        traits_of(samples, "os_months")
    traits = traits_of(samples)
    assert traits.names == ("age", "stage") and "'os_months'" in traits.warnings[0]


def test_a_fit_that_cannot_converge_is_empty_and_a_level_without_deaths_does_no_harm():
    samples, y = cohort()
    samples["os_months"] += np.linspace(0, 0.5, 120)
    samples.loc[samples["stage"] == "I", "os_event"] = 0
    scores = np.column_stack([y, samples["os_months"].rank(), 0 * y, samples["os_event"]])
    table = run(scores, samples, "os_months", adjust="stage")
    assert table[["effect", "p_value", "hazard_ratio"]].iloc[1:].isna().all(axis=None)
    others = samples["stage"] != "I"
    reference = expected(samples[others], y[others], "y + stage")
    assert found(table.iloc[:1]) == pytest.approx(reference, rel=1e-4)

import numpy as np
import pandas as pd
import pytest

from tests.traits.studies import advised, warnings_for

N, MODULES = 120, 8


def noise(seed=0, n=N, modules=MODULES):
    values = np.random.default_rng(seed).normal(size=(n, modules))
    return pd.DataFrame(values, [f"s{i}" for i in range(n)], range(1, modules + 1))


def shifted(modules, shift):
    eigengenes = noise()
    eigengenes[modules] += np.asarray(shift, dtype=float)[:, None]
    return eigengenes


@pytest.mark.parametrize("n", [8, 12, 30, 200])
def test_clean_data_raise_almost_no_alarm(n):
    alarms = 0
    for seed in range(20):
        rng = np.random.default_rng([seed, n])
        columns = {
            "batch": np.arange(n) % 3,
            "group": rng.choice(["a", "b"], n),
            "x": rng.random(n),
        }
        quality = {"depth": rng.lognormal(15, size=n), "detected": rng.integers(900, 999, n)}
        alarms += bool(warnings_for(noise(seed, n, 20), columns, quality))
    assert alarms <= 1


@pytest.mark.parametrize("name", ["batch", "seqPlate", "freezer", "my column"])
@pytest.mark.parametrize("labels", [["a", "b", "c"], [1, 2, 3]])
def test_a_batch_is_named_whatever_it_is_called_and_however_it_is_coded(name, labels):
    eigengenes = shifted([1, 2, 3], np.resize([0, 4, 0], N))
    columns = {"other": np.arange(N) % 2, name: np.resize(labels, N)}
    (warning,) = warnings_for(eigengenes, columns)
    assert repr(name) in warning and "modules 1, 2, 3 " in warning and "other'" not in warning
    assert f"--covariate {repr(name) if ' ' in name else name}" in warning


def test_one_module_is_enough_only_for_a_column_that_sounds_technical():
    groups = np.resize(["a", "b"], N)
    eigengenes = shifted([4], 4 * (groups == "a"))
    assert "module 4 " in warnings_for(eigengenes, {"lane": groups})[0]
    assert warnings_for(eigengenes, {"group": groups}) == []


def test_biology_is_not_called_a_batch():
    groups = np.resize(["a", "b"], N)
    eigengenes = shifted([1, 2, 3, 4], 4 * (groups == "a"))
    assert warnings_for(eigengenes, {"condition": groups, "tumor_site": groups}) == []
    assert warnings_for(eigengenes, {"group": groups}, named=("group=b",)) == []
    (warning,) = warnings_for(eigengenes, {"group": groups, "study": groups})
    assert "--covariate study" in warning and "also follow 'group'" in warning


def test_a_batch_that_coincides_with_the_trait_is_not_simply_to_be_removed():
    groups = np.resize(["a", "b"], N)
    eigengenes = shifted([1, 2, 3, 4], 4 * (groups == "a"))
    (warning,) = warnings_for(eigengenes, {"batch": groups, "condition": groups})
    assert "also follow 'condition'" in warning


def test_depth_is_named():
    log_depth = np.random.default_rng(1).normal(size=N)
    quality = {"depth": np.exp(15 + log_depth)}
    (warning,) = warnings_for(shifted([2, 5], 2 * log_depth), quality=quality)
    assert "Sequencing depth" in warning and "modules 2, 5 " in warning


@pytest.mark.parametrize("n", [12, 120])
def test_an_outlying_sample_is_named_once(n):
    eigengenes = noise(n=n)
    eigengenes.loc["s7", [3, 6]] = 20, -20
    (warning,) = warnings_for(eigengenes)
    assert "--exclude s7," in warning and "modules 3, 6" in warning


def test_the_smallest_study_is_not_told_to_lose_a_sample():
    eigengenes = noise(n=8)
    eigengenes.loc["s7", 3] = 50
    (warning,) = warnings_for(eigengenes)
    assert "--exclude" not in warning and "--normalize rank" in warning


def test_two_outliers_do_not_hide_each_other():
    eigengenes = noise()
    eigengenes.loc[["s7", "s9"], 3] = 20
    (warning,) = warnings_for(eigengenes)
    assert "--exclude s7 --exclude s9," in warning


def test_heavy_tails_give_a_bounded_number_of_warnings():
    eigengenes = noise(modules=20) + 30 * np.eye(N, 20)
    warnings = warnings_for(eigengenes)
    assert len(warnings) == 6 and "heavy tails" in warnings[-1]
    assert warnings_for(eigengenes.rank()) == []


def test_no_modules_no_warnings():
    assert warnings_for(noise(modules=0), {"batch": np.arange(N) % 2}) == []


def test_removing_a_batch_says_which_named_trait_would_go_with_it():
    groups = np.resize(["a", "b"], N)
    eigengenes = shifted([1, 2, 3, 4], 4 * (groups == "a"))
    (warning,) = warnings_for(eigengenes, {"batch": groups, "arm": groups}, named=("arm",))
    assert "--covariate batch (then 'arm' cannot be tested)" in warning


@pytest.mark.parametrize(("gaps", "words"), [(3, "leaves out 3 samples"), (60, None)])
def test_no_remedy_silently_costs_samples(gaps, words):
    batch = np.resize(["a", "b"], N).astype(object)
    eigengenes = shifted([1, 2, 3], 4 * (batch == "a"))
    batch[:gaps] = None
    warnings = warnings_for(eigengenes, {"batch": batch})
    assert words in warnings[0] if words else warnings == []


def test_a_batch_that_would_leave_too_few_samples_is_to_be_adjusted_for():
    batch = np.arange(9) % 3
    eigengenes = noise(n=9) + 30 * batch[:, None]
    (warning,) = warnings_for(eigengenes, {"batch": batch})
    assert "--covariate" not in warning
    assert warnings_for(eigengenes, {"batch": batch}, adjust=advised(warning, "adjust")) == []

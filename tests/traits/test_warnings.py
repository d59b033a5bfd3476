import numpy as np
import pandas as pd
import pytest

from genefactor.stages.traits import confounder_warnings

N, MODULES = 120, 8


def noise(seed=0, n=N, modules=MODULES):
    values = np.random.default_rng(seed).normal(size=(n, modules))
    return pd.DataFrame(values, [f"s{i}" for i in range(n)], range(1, modules + 1))


def warnings_for(eigengenes, columns=(), quality=(), named=(), covariates=(), single_cell=False):
    return confounder_warnings(
        eigengenes,
        np.full(eigengenes.shape[1], 50),
        pd.DataFrame(dict(columns), index=eigengenes.index),
        pd.DataFrame({"depth": np.nan, "detected": 400, **dict(quality)}, index=eigengenes.index),
        named_traits=named,
        covariates=covariates,
        single_cell=single_cell,
    )


def shifted(modules, shift):
    eigengenes = noise()
    eigengenes[modules] += np.asarray(shift, dtype=float)[:, None]
    return eigengenes


@pytest.mark.parametrize("n", [8, 12, 30, 200])
def test_clean_data_raise_almost_no_alarm(n):
    alarms = 0
    for seed in range(40):
        rng = np.random.default_rng([seed, n])
        columns = {
            "batch": np.arange(n) % 3,
            "group": rng.choice(["a", "b"], n),
            "x": rng.random(n),
        }
        quality = {"depth": rng.lognormal(15, size=n), "detected": rng.integers(900, 999, n)}
        alarms += bool(warnings_for(noise(seed, n, 20), columns, quality))
    assert alarms <= 2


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


def test_two_outliers_do_not_hide_each_other():
    eigengenes = noise()
    eigengenes.loc[["s7", "s9"], 3] = 20
    (warning,) = warnings_for(eigengenes)
    assert "--exclude s7 --exclude s9," in warning


def test_heavy_tails_give_a_bounded_number_of_warnings():
    eigengenes = noise(modules=20) + 30 * np.eye(N, 20)
    warnings = warnings_for(eigengenes)
    assert len(warnings) == 6 and "heavy tails" in warnings[-1]


@pytest.mark.parametrize(
    ("name", "per_donor", "single_cell"),
    [("donor", 20, True), ("origin", 20, True), ("patientid", 10, False), ("who", 3, False)],
)
def test_replicates_of_few_donors_point_to_aggregate(name, per_donor, single_cell):
    donor = np.arange(N) // per_donor
    columns = {name: [f"d{d}" for d in donor], "disease": np.where(donor % 2, "yes", "no")}
    (warning,) = warnings_for(noise(), columns, single_cell=single_cell)
    assert f"--aggregate {name} " in warning and "'disease'" in warning


def test_a_treatment_within_donors_is_a_problem_only_for_cells():
    columns = {"donor": np.arange(N) // 30, "stim": np.resize(["ctrl", "ifn"], N)}
    (warning,) = warnings_for(noise(), columns, single_cell=True)
    assert "--aggregate donor --aggregate stim" in warning
    assert warnings_for(noise(), columns) == []


def test_nested_biology_is_not_replication():
    fine = np.arange(N) // 12
    columns = {"stage": fine.astype(str), "lineage": np.where(fine < 5, "B", "T")}
    assert warnings_for(noise(), columns) == []
    columns = {"leiden": columns["stage"], "cell_type": columns["lineage"]}
    assert warnings_for(noise(), columns, single_cell=True) == []


def test_no_modules_no_warnings():
    assert warnings_for(noise(modules=0), {"batch": np.arange(N) % 2}) == []

"""Each message that names a remedy: the remedy is followed, and the trouble is gone."""

import re
import shlex

import numpy as np
import pytest

from genefactor.errors import InputError


def advised(text, option):
    """The values that a message gives for an option, as a shell would read them."""
    values = re.findall(rf"--{option} ('[^']*'|\S*[^\s.,;])", text)
    return tuple(shlex.split(value)[0] for value in values)


def only_warning(expression, words):
    (warning,) = expression.warnings
    assert words in warning
    return warning


@pytest.fixture
def replicated(dataset, rng):
    """Three studies of ten conditions in duplicate. The conditions' names recur in each study."""
    values = np.repeat(rng.normal(size=(30, 200)), 2, axis=0) + rng.normal(0, 0.15, (60, 200))
    pair = np.arange(60) // 2
    columns = {"clone": np.where(pair < 25, pair, np.nan), "the study": pair // 10}
    return dataset(values, **columns, condition=pair % 10, copy=np.arange(60) % 2)


def test_samples_without_a_level_are_kept_under_their_own(prepared, replicated):
    data = replicated[np.r_[:50, 50:60:2]].copy()
    assert prepared(data, aggregate=("clone",)).n_samples == 25
    data.obs["clone"] = data.obs["clone"].astype(object).fillna(data.obs_names.to_series())
    pooled = prepared(data, aggregate=("clone",))
    assert (pooled.n_samples, pooled.warnings) == (30, ())


def test_pools_of_a_few_cells_are_left_out(prepared, dataset, cells):
    data = dataset(cells, donor=np.r_[np.arange(396) % 33, 40, 40, 40, 41])
    expected = prepared(data, aggregate=("donor",), exclude=("40", "41"))
    assert prepared(data, aggregate=("donor",)).digest == expected.digest


def test_all_incomplete_covariates_are_named_at_once_and_can_be_dropped(prepared, dataset, counts):
    age, sex = np.linspace(20, 80, 60), np.array(["f", "m"] * 30, object)
    age[[4, 5]], sex[[5, 8]] = [np.nan, np.inf], None
    data = dataset(counts, age=age, sex=sex, donor=np.arange(60) // 2)
    covariate = ("age", "Sex", "depth")
    message = "age has .* 's4', 's5'; .*sex has .* 's5', 's8'.*--drop-incomplete.* 3 of the 60"
    with pytest.raises(InputError, match=message):
        prepared(data, covariate=covariate)
    complete = prepared(data, covariate=covariate, drop_incomplete=True)
    assert complete.digest == prepared(data, covariate=covariate, exclude=("s4", "s5", "s8")).digest
    assert any("Left out 3 of the 60 samples" in decision for decision in complete.decisions)

    data.obs["sex"] = np.where(np.isin(np.arange(60), [0, 2, 3]), None, np.repeat(["f", "m"], 30))
    pooled = prepared(data, covariate=("sex",), aggregate=("donor",), drop_incomplete=True)
    assert pooled.samples.index[:2].tolist() == ["0", "2"]


def test_scaled_cells_and_stray_codes_are_not_taken_for_a_mixture(prepared, dataset, cells, rng):
    depth = cells.sum(axis=1, keepdims=True)
    coded = rng.normal(8, 1, (40, 500))
    coded[:10, 0] = 999
    for values in (cells / depth * np.median(depth), cells * rng.uniform(1, 1.1, 500), coded):
        assert "mixed" not in " ".join(prepared(dataset(values)).warnings)


@pytest.mark.parametrize(("codes", "words"), [(2, "from 0 to 1"), (3, "from 0 to 2")])
def test_calls_are_analysed_only_on_request(prepared, dataset, rng, codes, words):
    data = dataset(rng.integers(0, codes, (40, 100)))
    with pytest.raises(InputError, match=f"{words}.*continuous data") as refusal:
        prepared(data)
    expression = prepared(data, normalize=advised(str(refusal.value), "normalize")[0])
    assert expression.n_genes == 100
    only_warning(expression, "continuous data")


@pytest.mark.parametrize("spread", [0.2, 0.8])
def test_shallow_bulk_samples_keep_their_genes_and_lose_their_depth(prepared, dataset, rng, spread):
    rate = np.outer(rng.lognormal(0, spread, 80), np.r_[np.full(5, 30), rng.uniform(1, 3, 195)])
    expression = prepared(dataset(rng.poisson(rate)))
    assert (expression.n_genes, expression.single_cell, expression.warnings) == (200, False, ())
    assert abs(np.corrcoef(expression.block(0).T)[np.triu_indices(100, 1)].mean()) < 0.01


def test_extreme_values_are_tamed_by_ranks(prepared, dataset, rng):
    for wild in (rng.standard_cauchy((40, 30)), rng.lognormal(5, 1.2, (200, 30)) - 100):
        assert prepared(dataset(wild)).digest == prepared(dataset(wild), normalize="rank").digest
    large = prepared(dataset(rng.normal(0, 100, (40, 300))))
    assert (large.normalization.ranked, large.warnings) == (False, ())

    logs = rng.normal(8, 1, (40, 100))
    logs[3, 5] = 812
    warning = only_warning(prepared(dataset(logs)), "extreme values")
    assert prepared(dataset(logs), normalize=advised(warning, "normalize")[0]).warnings == ()


def test_an_unsuitable_method_is_dropped(prepared, dataset, counts):
    for values, method in ((counts, "none"), (np.log2(counts + 1), "log")):
        only_warning(prepared(dataset(values), normalize=method), "Drop the option")
        assert prepared(dataset(values)).warnings == ()

"""The rows that the model sees, where samples have gaps or are not independent."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import genefactor
from genefactor.errors import InputError
from genefactor.stages.prepare.modelled import whitened

PATIENT = np.repeat(range(15), 5)
NAMES = [f"Roe{number}" for number in PATIENT]


def in_input_order(expression):
    return expression.columns(np.argsort(expression.genes["input_position"].to_numpy()))


def correlations(expression):
    rows = in_input_order(expression.modelled).astype(float)
    return rows.T @ rows / expression.modelled.dof


def chance_variance(expression, first=0):
    """That of independent genes' correlations, over what the model takes it to be."""
    found = correlations(expression)[first:, first:]
    return np.mean(found[np.triu_indices(len(found), 1)] ** 2) * expression.modelled.dof


def with_module(noise, score, size=30, loading=0.8):
    values = noise.copy()
    values[:, :size] = loading * score[:, None] / score.std() + 0.6 * noise[:, :size]
    return values


def within_module(expression, size=30):
    return correlations(expression)[np.triu_indices(size, 1)].mean()


@settings(max_examples=20)
@given(st.lists(st.integers(1, 5), min_size=1, max_size=6), st.floats(0, 0.95))
def test_whitening_undoes_the_covariance_within_groups(sizes, correlation):
    groups = np.random.default_rng(0).permutation(np.repeat(range(len(sizes)), sizes))
    covariance = np.where(groups[:, None] == groups, correlation, 0.0)
    np.fill_diagonal(covariance, 1)
    root = whitened(np.eye(len(groups)), groups, correlation)
    expected = (1 - correlation) * np.eye(len(groups))
    np.testing.assert_allclose(root @ covariance @ root.T, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("copies", "noise"), [(3, 0.2), (2, 0.33), (3, 0.7), ([1, 2, 4] * 10, 0.1), (2, 0)]
)
def test_replicates_count_once_in_any_order(prepared, dataset, rng, copies, noise):
    distinct = with_module(rng.normal(size=(30, 400)), rng.normal(size=30))
    values = rng.permutation(distinct.repeat(copies, axis=0))
    data = dataset(values + noise * rng.normal(size=values.shape))
    expression, in_full = prepared(data), prepared(data, independent=True)
    assert expression.modelled.n_samples == 30
    assert chance_variance(expression, 30) < 1.05 < 1.5 < chance_variance(in_full, 30)
    assert within_module(expression) > 0.5
    np.testing.assert_array_equal(in_input_order(expression), in_input_order(in_full))
    assert expression.digest != in_full.digest


def test_a_failed_sample_is_weighted_down_and_a_rare_pattern_is_not(prepared, dataset, rng):
    failed = with_module(rng.normal(size=(40, 300)), rng.normal(size=40))
    rare = failed.copy()
    failed[3] += rng.normal(0, 8, 300)
    rare[3, 100:200] += 8
    assert within_module(prepared(dataset(failed), independent=True)) < 0.4
    assert within_module(prepared(dataset(failed))) > 0.55
    assert (kept := prepared(dataset(rare))).modelled is kept


def test_few_groups_are_replicates_unless_genes_follow_them_together(prepared, dataset, rng):
    own, noise = rng.normal(size=(8, 400)), rng.normal(0, 0.5, (32, 400))
    assert chance_variance(prepared(dataset(own.repeat(4, axis=0) + noise))) < 1.05
    conditions = with_module(own, np.arange(8.0), 300).repeat(4, axis=0)
    assert (kept := prepared(dataset(conditions + noise))).modelled is kept


def test_too_few_distinct_samples_are_refused(prepared, dataset, rng):
    data = dataset(rng.normal(size=(6, 300)).repeat(4, axis=0) + rng.normal(0, 0.1, (24, 300)))
    with pytest.raises(InputError, match=r"replicates.*--independent"):
        prepared(data)


@pytest.mark.parametrize(
    ("shared", "named", "options"),
    [(0.3, True, {}), (0.64, True, {"covariate": ("age", "arm")}), (0.64, False, {})],
)
def test_subjects_are_whitened_and_modules_within_them_stay(
    prepared, dataset, rng, shared, named, options
):
    noise = rng.normal(0, shared**0.5, (15, 300))[PATIENT]
    noise += rng.normal(0, (1 - shared) ** 0.5, noise.shape)
    values = with_module(noise, rng.normal(size=75))
    values[:, 30:80] = with_module(noise[:, 30:80], rng.normal(size=75), 50)
    obs = {"age": rng.normal(size=75), "arm": PATIENT % 2} | ({"patient": NAMES} if named else {})
    expression = prepared(dataset(values, **obs), **options)
    (record,) = (record for record in expression.records if record.kind == "subjects_whitened")
    assert record.facts["correlation"] == pytest.approx(shared, abs=0.1)
    assert "Roe" not in record.methods
    assert chance_variance(expression, 80) < 1.08
    assert within_module(expression) > 0.5
    again = pickle.loads(pickle.dumps(expression.modelled))
    np.testing.assert_array_equal(again.block(0), expression.modelled.block(0))
    np.testing.assert_allclose(again.basis.T @ again.block(0), 0, atol=1e-4)


def test_modules_between_subjects_stay(prepared, dataset, rng):
    noise = 0.8 * rng.normal(size=(15, 300))[PATIENT] + 0.6 * rng.normal(size=(75, 300))
    values = with_module(noise, rng.normal(size=15)[PATIENT])
    expression = prepared(dataset(values, patient=NAMES))
    assert expression.modelled.n_samples == 15
    assert within_module(expression) > 0.55


def test_samples_with_noise_of_their_own_are_left_alone(prepared, dataset, rng):
    noise = rng.normal(size=(75, 300))
    by_subject = 0.8 * rng.normal(size=(15, 8))[PATIENT].repeat(30, axis=1) + 0.6 * noise[:, :240]
    shared = 0.8 * rng.normal(size=(15, 300))[PATIENT] + 0.6 * noise
    rare = noise + 8 * np.outer(np.arange(75) < 3, np.arange(300) < 60)
    for expression in (
        prepared(dataset(by_subject, patient=NAMES)),
        prepared(dataset(shared, patient=NAMES), covariate=("patient",)),
        prepared(dataset(rng.normal(size=(75, 3)) @ rng.normal(size=(3, 300)) + 0.2 * noise)),
        prepared(dataset(rare)),
    ):
        assert expression.modelled is expression


@pytest.mark.parametrize("size", [2, 5, 30])
@pytest.mark.parametrize("together", [False, True])
def test_gaps_leave_correlations_as_they_are(prepared, dataset, rng, monkeypatch, size, together):
    monkeypatch.setattr("genefactor.stages.prepare.modelled._PANEL_ELEMENTS", 1)
    values = with_module(rng.normal(size=(200, 100)), rng.normal(size=200), size, 1.25)
    gaps = rng.permuted(np.tile(np.arange(200)[:, None] < 36, 100), axis=0)
    if together:  # as on a platform that lacks those genes
        gaps[:, :size] = gaps[:, :1]
    expression = prepared(dataset(np.where(gaps, np.nan, values)))
    expected = np.corrcoef(values.T)[np.triu_indices(size, 1)].mean()
    assert within_module(expression, size) == pytest.approx(expected, abs=0.04)
    assert chance_variance(expression, size) < 1.3  # pairwise-complete correlations have 1.49


@pytest.mark.usefixtures("without_files")
def test_a_run_finds_the_planted_module_alone_and_scores_every_sample(dataset, rng, tmp_path):
    """With more rows than genes, so that the fit works from their square root."""
    score = rng.normal(size=100)
    values = with_module(rng.normal(size=(100, 80)), score).repeat(3, axis=0)
    values += rng.normal(0, 0.1, values.shape)
    values[rng.random(values.shape) < 0.02] = np.nan
    results = genefactor.run(dataset(values), tmp_path, iterations=100)
    assert results.modules["module"].tolist() == [1] * 30 + [0] * 50
    assert np.corrcoef(results.eigengenes.iloc[:, 0], score.repeat(3))[0, 1] > 0.97
    assert results.eigengenes.iloc[:, 0].std() == pytest.approx(1, abs=1e-3)
    assert results.edges["pearson"].median() == pytest.approx(0.64, abs=0.05)

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats

from genefactor.normalize.blocks import canonical
from genefactor.normalize.fitted import describe, fit_design
from genefactor.normalize.survey import Scale, survey
from genefactor.normalize.transform import MOST_KNOTS, normal_scores, rank_knots, tmm_factors
from genefactor.stages.prepare.modelled import replicate_groups

seeds = st.integers(0, 2**32 - 1)


@given(seeds, st.integers(1, 9), st.booleans())
def test_survey_agrees_with_pandas_in_any_blocks(seed, height, as_sparse):
    rng = np.random.default_rng(seed)
    values = rng.choice([0, 0, 0, 0.1, 2, -1, np.nan], (rng.integers(1, 20), 6))
    form = sparse.csr_array if as_sparse else np.asarray
    blocks = [canonical(form(values[i : i + height])) for i in range(0, len(values), height)]
    found, frame = survey(blocks, 6), pd.DataFrame(values)
    np.testing.assert_array_equal(found.low, frame.min().fillna(np.inf))
    np.testing.assert_array_equal(found.high, frame.max().fillna(-np.inf))
    np.testing.assert_array_equal(found.at_low, (frame == frame.min()).sum())
    np.testing.assert_array_equal(found.observed, frame.count())
    np.testing.assert_array_equal(found.nonzero, (frame.abs() > 0).sum())
    np.testing.assert_array_equal(found.sample_observed, frame.count(axis=1))
    np.testing.assert_allclose(found.mean, frame.mean().fillna(0), atol=1e-12)
    np.testing.assert_allclose(found.sample_total, frame.sum(axis=1), atol=1e-12)


def test_a_large_bulk_cohort_with_many_rare_genes_is_not_single_cells():
    rng = np.random.default_rng(0)
    bulk = rng.poisson(np.r_[np.full(300, 80), np.full(1500, 0.05)], (250, 1800))
    cells = rng.poisson(np.exp(rng.normal(-2, 1.5, 1800)), (250, 1800))
    assert (bulk == 0).mean() > 0.75
    assert not survey([canonical(bulk)], 1800).single_cell
    assert survey([canonical(cells)], 1800).single_cell
    assert survey([canonical(cells[:60])], 1800).single_cell


def test_one_stray_large_value_does_not_make_logs_linear():
    values = np.random.default_rng(0).uniform(2, 14, (30, 100))
    values[3, 7] = 999
    assert survey([values], 100).kind is Scale.LOGGED


def test_tmm_of_a_multiple_or_a_stranger_of_the_reference_is_one():
    reference = np.array([5.0, 9, 30, 0])
    counts = np.array([3 * reference, [0, 0, 0, 7], [0, 0, 0, 0]])
    np.testing.assert_allclose(tmm_factors(counts, reference), 1)


@given(seeds)
def test_normal_scores_agree_with_scipy(seed):
    rng = np.random.default_rng(seed)
    values = rng.poisson(3, 40).astype(float)
    values[rng.random(40) < 0.1] = np.nan
    ranks = stats.rankdata(values, nan_policy="omit")
    expected = stats.norm.ppf((ranks - 0.5) / np.isfinite(values).sum())
    np.testing.assert_allclose(normal_scores(values, rank_knots(values)), expected, atol=1e-12)


def test_scores_of_a_large_cohort_follow_its_ranks():
    values = np.random.default_rng(0).standard_cauchy(10 * MOST_KNOTS)
    exact = stats.norm.ppf((stats.rankdata(values) - 0.5) / len(values))
    assert np.corrcoef(exact, normal_scores(values, rank_knots(values)))[0, 1] > 0.999


@given(seeds)
def test_design_is_an_orthonormal_basis_of_the_dummies(seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"site": rng.choice(list("abcd"), 30), "time": rng.normal(1e9, 1e3, 30)})
    table["region"] = table["site"].isin(["a", "b"])
    design = fit_design(
        tuple(describe(n, c, as_levels=n != "time") for n, c in table.items()), table
    )
    basis = design.basis(table, 30)
    dense = np.column_stack([pd.get_dummies(table["site"]), stats.zscore(table["time"])])
    np.testing.assert_allclose(basis @ basis.T, dense @ np.linalg.pinv(dense, 1e-8), atol=1e-7)
    np.testing.assert_allclose(basis.T @ basis, np.eye(basis.shape[1]), atol=1e-9)


@pytest.mark.parametrize("n", [20, 100, 400])
@pytest.mark.parametrize("factors", [1, 2, 4])
def test_strong_factors_are_not_replicates_but_a_near_copy_is(n, factors):
    rng = np.random.default_rng(n + factors)
    signal = rng.normal(size=(n, factors))[:, np.arange(300) % factors] * rng.choice([-1, 1], 300)
    values = signal + 0.25 * rng.normal(size=(n, 300))
    assert replicate_groups(stats.zscore(values))[0].tolist() == list(range(n))
    values[11] = values[4] + 0.05 * rng.normal(size=300)
    assert replicate_groups(stats.zscore(values))[0].tolist() == [*range(11), 4, *range(12, n)]

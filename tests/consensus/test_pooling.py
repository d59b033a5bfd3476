"""Combining the runs' evidence, against published formulas and enumeration."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from genefactor.stages.consensus.network import pool, probability_of_quorum


@given(st.lists(st.floats(0, 1), min_size=2, max_size=6), st.data())
def test_the_probability_of_a_quorum_is_the_sum_over_outcomes(chances, data):
    quorum, chances = data.draw(st.integers(1, len(chances))), np.array(chances)
    expected = sum(
        np.where(outcome, chances, 1 - chances).prod()
        for outcome in product([False, True], repeat=len(chances))
        if sum(outcome) >= quorum
    )
    assert probability_of_quorum(chances[:, None], quorum)[0] == pytest.approx(expected, abs=1e-12)


def test_two_runs_pool_as_worked_out_by_hand():
    # Weights 100 and 25: Q = 0.5² / 0.05 = 5, tau² = (5 - 1) / 40, and I² = 4 / 5.
    found = pool(np.array([[0.3], [0.8]]), np.array([[0.1], [0.2]]))
    weights = 1 / np.array([0.11, 0.14])
    centre = weights @ [0.3, 0.8] / weights.sum()
    reach = 12.706205 * np.sqrt(weights @ ([0.3, 0.8] - centre) ** 2 / weights.sum())
    assert np.arctanh([found.lower, found.correlation, found.upper]).ravel() == pytest.approx(
        [centre - reach, centre, centre + reach]
    )
    assert found.heterogeneity[0] == pytest.approx(0.8)


def test_a_run_that_lacks_the_pair_changes_nothing():
    z, spread = np.array([[0.3], [0.8], [0.0]]), np.array([[0.1], [0.2], [np.inf]])
    assert np.allclose(pool(z, spread), pool(z[:2], spread[:2]))


@pytest.mark.parametrize("runs", [2, 3, 8])
@pytest.mark.parametrize("between", [0, 0.2])
def test_the_interval_covers_the_mean_correlation(between, runs):
    rng, spread = np.random.default_rng(0), np.linspace(0.05, 0.15, runs)[:, None] * np.ones(20_000)
    found = pool(rng.normal(0.6, np.hypot(spread, between)), spread)
    assert ((found.lower < np.tanh(0.6)) & (np.tanh(0.6) < found.upper)).mean() > 0.92
    assert (np.median(found.heterogeneity) > 0.4) == bool(between)

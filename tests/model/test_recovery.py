"""Whole chains on data with a known covariance."""

import numpy as np
import pytest

from analysis.serial import correlation_of, serial_fit
from genefactor.model import joint
from genefactor.model.distributions import PRIORS
from genefactor.model.genes import Problem
from genefactor.model.simulate import paper_design, planted_modules
from genefactor.model.start import factors_in_use, group_signal


@pytest.mark.parametrize("prior", PRIORS)
def test_pruning_leaves_the_planted_factors_and_estimates_beat_pearson(prior):
    rng = np.random.default_rng(0)
    truth = planted_modules(rng, 400, [80, 60, 40, 20, 8])
    values = truth.sample(rng, 150)
    chain = serial_fit(values, 2, prior=prior, iterations=300)
    true, estimate = correlation_of(truth.covariance()), correlation_of(chain.covariance())
    assert 5 <= chain.loadings.shape[2] <= 9  # of dozens
    assert np.linalg.norm(estimate - true) < 0.55 * np.linalg.norm(np.corrcoef(values.T) - true)
    smallest = np.flatnonzero(truth.modules == 5)
    assert estimate[np.ix_(smallest, smallest)].min() > 0.2


def test_spare_factors_go_when_genes_far_outnumber_samples():
    rng = np.random.default_rng(0)
    values = planted_modules(rng, 3000, [600, 100, 20, 6]).sample(rng, 200)
    assert 4 <= serial_fit(values, 3, iterations=104).loadings.shape[2] <= 8  # of 99


def test_factors_of_two_genes_or_faintly_of_all_stay_and_those_of_one_gene_go():
    rng = np.random.default_rng(0)
    loadings, precision = 0.04 * rng.standard_normal((4, 3000)), rng.uniform(1, 2, 3000)
    loadings[0, 5], loadings[1, [5, 1555]], loadings[2] = 3, 0.9, 0.1
    signals = [group_signal(loadings[:, s], precision[s]) for s in np.s_[:1500, 1500:]]
    assert factors_in_use(signals, 100, 3000).tolist() == [1, 2]
    assert len(factors_in_use([group_signal(loadings[[0, 3]], precision)], 100, 3000)) == 1


def test_the_start_finds_factors_that_hide_below_the_noise():
    rng = np.random.default_rng(0)
    truth = paper_design(rng, 1008, 24)
    values = truth.sample(rng, 100)
    values /= values.std(axis=0)
    _, (group,) = joint.start(
        rng, Problem(PRIORS["mgp"], 100, 100, 1008), [[values]], 24, disperse=False
    )
    unit = truth.loadings / np.sqrt(truth.covariance().diagonal())[:, None]
    found = np.abs(group["loadings"] @ unit / (unit**2).sum(axis=0)).max(axis=0)
    assert (found > 0.7).sum() >= 22


def test_split_learns_rho():
    rng, rho = np.random.default_rng(0), 0.8
    factors = np.sqrt(rho) * rng.standard_normal((300, 2))
    factors = factors + np.sqrt(1 - rho) * rng.standard_normal((3, 300, 2))
    loadings = planted_modules(rng, 40, [24, 16]).loadings
    values = np.hstack(factors @ loadings.T) + rng.standard_normal((300, 120))
    chain = serial_fit(values, 3, model="split", factors=6, iterations=300)
    assert chain.rho.mean() == pytest.approx(rho, abs=0.05)


def test_split_keeps_the_variances_when_no_rho_suits_every_factor():
    rng = np.random.default_rng(0)
    factors = np.tile(rng.standard_normal((200, 4)), (3, 1, 1))
    factors[:, :, 0] = rng.standard_normal((3, 200))  # the groups share all factors but this one
    loadings = planted_modules(rng, 60, [15] * 4).loadings
    values = np.hstack(factors @ loadings.T) + 0.5 * rng.standard_normal((200, 180))
    chain = serial_fit(values, 3, model="split", factors=12, iterations=400)
    np.testing.assert_allclose(chain.covariance().diagonal(), values.var(axis=0), rtol=0.15)

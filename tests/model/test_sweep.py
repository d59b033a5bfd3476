"""The kernel against a plain float64 version.

Its variates are read off trivial problems with the same seed, so nothing here depends on the order
in which the kernel draws them.
"""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from genefactor.model.distributions import HORSESHOE, MGP, SPIKE_SLAB, Prior
from genefactor.model.genes import OVERRELAXATION, Genes, Problem

ROWS, NOISE = 30, (2.0, 0.4)


def step(kind, data, factors, loadings, local, precision, tau, log_odds, scales):
    problem = Problem(Prior(kind, noise=NOISE), ROWS, ROWS, data.shape[1])
    state = {"loadings": loadings, "local": local, "precision": precision}
    genes = Genes(problem, [data.astype("f")], state)
    columns = np.array([np.log(tau), log_odds])
    genes.step(np.random.default_rng(7), factors.astype("f"), factors.T @ factors, columns, scales)
    return {name: values.astype(float) for name, values in genes.state().items()}, genes.evidence


def probe(kind, k, genes, size=0.0, loading=0.0, local=1.0):
    """A step with orthogonal factors of that size, which explain the data exactly."""
    factors, ones, shape = size * np.eye(ROWS, k), np.ones(k), (k, genes)
    data = factors @ np.full(shape, loading)
    state = np.full(shape, loading), np.full(shape, local), np.ones(genes)
    return step(kind, data, factors, *state, ones, 1e3 * ones, ones)[0]


def relaxation(kind):
    across = 0 if kind == SPIKE_SLAB else OVERRELAXATION
    return across, np.sqrt(1 - across**2)


def variates(kind, k, genes):
    free = probe(kind, k, genes)
    found = {
        "normal": free["loadings"] / relaxation(kind)[1],
        "noise": free["precision"] * NOISE[1],
    }
    if kind == MGP:
        found["gamma"] = free["local"] * (3 + free["loadings"] ** 2) / 2
    if kind == HORSESHOE:
        pinned = probe(kind, k, genes, size=1e6, loading=1.0, local=1e12)
        found["second"] = pinned["local"] * pinned["loadings"] ** 2 / 2
        found["first"] = 2 * found["second"] / probe(kind, k, genes, size=1e8)["local"]
    return found


@settings(max_examples=30)
@given(st.sampled_from([MGP, HORSESHOE, SPIKE_SLAB]), st.integers(1, 21), st.integers(1, 200))
def test_a_step_equals_the_plain_formulas(kind, k, genes):
    rng = np.random.default_rng([k, genes])
    factors, before = rng.standard_normal((ROWS, k)), 0.4 * rng.standard_normal((k, genes))
    data = factors @ before + rng.standard_normal((ROWS, genes))
    local = np.ones((k, genes)) if kind == SPIKE_SLAB else rng.lognormal(size=(k, genes))
    precision, tau = rng.uniform(0.5, 2, genes), rng.uniform(1, 20, k)
    scales = rng.uniform(0.8, 1.2, k)
    got, evidence = step(kind, data, factors, before, local, precision, tau, np.zeros(k), scales)

    random, loadings = variates(kind, k, genes), before / scales[:, None]
    across, fresh = relaxation(kind)
    for h in range(k):
        old, loadings[h] = loadings[h].copy(), 0
        q = precision * (factors[:, h] @ factors[:, h]) + local[h] * tau[h]
        mean = precision * (factors[:, h] @ (data - factors @ loadings)) / q
        included = got["loadings"][h] != 0 if kind == SPIKE_SLAB else 1
        loadings[h] = included * (
            mean + across * (mean - old) + fresh * random["normal"][h] / q**0.5
        )
    precision = random["noise"] / (NOISE[1] + ((data - factors @ loadings) ** 2).sum(axis=0) / 2)
    squares = tau[:, None] * loadings**2
    if kind == MGP:
        local = random["gamma"] / ((3 + squares) / 2)
    if kind == HORSESHOE:
        local = random["second"] / (random["first"] / (1 + local) + squares / 2)

    np.testing.assert_allclose(got["loadings"], loadings, atol=2e-5)
    np.testing.assert_allclose(got["precision"], precision, rtol=1e-4)
    np.testing.assert_allclose(got["local"], local, rtol=5e-3)
    weighted = loadings * precision
    np.testing.assert_allclose(evidence.scores, data @ weighted.T, rtol=1e-3, atol=3e-3)
    np.testing.assert_allclose(evidence.information, weighted @ loadings.T, rtol=1e-3, atol=1e-3)
    sums = [(local * loadings**2).sum(axis=1), (loadings != 0).sum(axis=1)]
    np.testing.assert_allclose(evidence.sums, sums, rtol=2e-3, atol=1e-6)


@pytest.mark.parametrize("kind", [MGP, HORSESHOE])
def test_the_variates_of_a_step_have_their_laws_and_are_independent(kind):
    laws = {"normal": stats.norm(), "noise": stats.gamma(NOISE[0] + ROWS / 2)}
    laws |= {"gamma": stats.gamma(2), "first": stats.expon(), "second": stats.expon()}
    found = variates(kind, 3, 20_000)
    for name, values in found.items():
        assert stats.kstest(values.ravel(), laws[name].cdf).pvalue > 1e-3, name
    correlations = np.corrcoef(np.vstack(list(found.values())))
    assert np.abs(np.triu(correlations, 1)).max() < 0.03


@pytest.mark.parametrize(("signal", "log_odds"), [(0.0, 0.0), (0.5, -1.0), (0.7, -6.0)])
def test_a_loading_is_included_with_its_marginal_odds(signal, log_odds):
    rng, genes, tau, precision = np.random.default_rng(0), 50_000, 3.0, 1.5
    factor = rng.standard_normal((ROWS, 1))
    gene = signal * factor[:, 0] + 0.5 * rng.standard_normal(ROWS)
    state = np.zeros((1, genes)), np.ones((1, genes)), np.full(genes, precision)
    got, _ = step(
        SPIKE_SLAB, np.tile(gene[:, None], genes), factor, *state, [tau], [log_odds], np.ones(1)
    )
    spike = np.eye(ROWS) / precision
    slab, null = (
        stats.multivariate_normal(cov=c).logpdf(gene)
        for c in (spike + factor @ factor.T / tau, spike)
    )
    count = np.count_nonzero(got["loadings"])
    assert stats.binomtest(count, genes, stats.logistic.cdf(log_odds + slab - null)).pvalue > 1e-3


@pytest.mark.parametrize("cuts", [[], [64], [1, 70, 140]])
def test_the_message_of_several_panels_is_that_of_all_their_genes(cuts):
    rng, k, genes = np.random.default_rng(0), 5, 150
    data, loadings = rng.normal(size=(ROWS, genes)), rng.normal(size=(k, genes))
    local, precision = rng.uniform(0.5, 2, (k, genes)), rng.uniform(0.5, 2, genes)
    state = {"loadings": loadings, "local": local, "precision": precision}
    problem = Problem(Prior(MGP, noise=NOISE), ROWS, ROWS, genes)
    evidence = Genes(problem, np.hsplit(data.astype("f"), cuts), state).evidence

    weighted, fit = loadings * precision, stats.norm.logpdf(data, 0, precision**-0.5).sum()
    sums = (local * loadings**2).sum(axis=1), np.full(k, genes)
    parts = data @ weighted.T, weighted @ loadings.T, sums, fit
    expected = np.concatenate([np.ravel(part) for part in parts])
    np.testing.assert_allclose(evidence.packed, expected, rtol=1e-5, atol=1e-4)
    assert evidence.noise_fit == pytest.approx(fit)

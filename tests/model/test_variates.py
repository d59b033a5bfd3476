import numpy as np
import pytest
from scipy import stats

from genefactor.model.distributions import (
    fill_gamma,
    fill_normal,
    fill_uniform,
    normals,
    seed_lanes,
    stream,
    wishart_root,
)
from genefactor.model.simd import LANES, log

KINDS = {
    "uniform": (fill_uniform, stats.uniform()),
    "normal": (fill_normal, stats.norm()),
    "exponential": (lambda lanes, out: fill_gamma(lanes, 1, out), stats.expon()),
    "gamma": (lambda lanes, out: fill_gamma(lanes, 2, out), stats.gamma(2)),
}


def batches(kind, count, size=2**19):
    lanes, out = seed_lanes(np.random.default_rng(1)), np.empty((size // LANES, LANES), "f")
    for _ in range(count):
        KINDS[kind][0](lanes, out)
        yield out


@pytest.mark.parametrize("kind", KINDS)
def test_the_body_has_the_right_distribution(kind):
    values = next(batches(kind, 1)).ravel().astype(float)
    assert stats.kstest(values, KINDS[kind][1].cdf).pvalue > 1e-3


@pytest.mark.parametrize("kind", KINDS)
def test_both_tails_are_right_to_one_in_a_million(kind):
    law, shares = KINDS[kind][1], np.array([1e-3, 1e-4, 1e-5, 1e-6])
    low, high, counts, total = law.ppf(shares), law.isf(shares), np.zeros((2, 4), int), 0
    for values in batches(kind, 64):
        assert law.support()[0] < values.min() and values.max() < law.support()[1]
        extreme = values[(values < np.float32(low[0])) | (values > np.float32(high[0]))][:, None]
        counts += [(extreme < low).sum(axis=0), (extreme > high).sum(axis=0)]
        total += values.size
    assert (np.abs(counts - total * shares) < 4 * np.sqrt(total * shares)).all()


@pytest.mark.parametrize("kind", KINDS)
def test_lanes_and_neighbouring_rows_are_independent(kind):
    values = next(batches(kind, 1)).reshape(-1, 4 * LANES)
    ranks = KINDS[kind][1].cdf(values) - 0.5
    for view in (ranks, np.abs(ranks)):
        correlations = np.corrcoef(view.T)[np.triu_indices(4 * LANES, 1)] * np.sqrt(len(view))
        assert np.abs(correlations).max() < 5.3
        assert correlations.std() == pytest.approx(1, abs=0.02)


def test_the_vectorised_logarithm_is_accurate():
    for value in np.geomspace(1e-30, 1e30, 2001, dtype="f"):
        assert log(value) == pytest.approx(np.log(float(value)), rel=1e-6, abs=1e-6)


def test_every_stream_differs_and_repeats():
    keys = list(np.ndindex(2, 3, 3, 3))
    firsts = [normals(stream(*key), 3, 5).tobytes() for key in keys]
    assert len(set(firsts)) == len(keys)
    assert firsts == [normals(stream(*key), 3, 5).tobytes() for key in keys]


@pytest.mark.parametrize("dof", [2, 4, 50])
def test_a_wishart_root_has_the_law_of_that_many_rows(dof):
    rng = np.random.default_rng(dof)
    roots = np.array([wishart_root(rng, dof, 4) for _ in range(3000)], float)
    for direction in ([1, 0, 0, 0], [0, 0, 0, 1], [0.5, -0.5, 0.5, 0.5]):
        lengths = ((roots @ direction) ** 2).sum(axis=1)
        assert stats.kstest(lengths, stats.chi2(dof).cdf).pvalue > 1e-3

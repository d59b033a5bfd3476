import numpy as np
import pytest


@pytest.fixture(scope="module")
def found(fit, planted):
    """Two modules and their two factors, a tight pair, and a pair tied by one sample."""
    data, rng = planted(120, 200, [80, 60]), np.random.default_rng(1)
    shared, noise = rng.standard_normal(120), rng.standard_normal((4, 120))
    noise[2:, 0] = 25
    data = data.assign(a=shared + 0.2 * noise[0], b=shared + 0.2 * noise[1], c=noise[2], d=noise[3])
    return data, fit(data, factors=2, iterations=100)


def test_a_tight_pair_without_a_factor_takes_its_own_correlation(found):
    data, posterior = found
    pair, pearson = posterior.pairs("a", "b").iloc[0], data["a"].corr(data["b"])
    assert posterior.correlation(["a", "b"]).iloc[0, 1] < 0.2
    assert pair["source"] == "direct"
    without = np.arctanh([data["a"].drop(name).corr(data["b"]) for name in data.index])
    error = np.sqrt(max(119 * without.var(), 1 / (120 - 3)))
    expected = np.tanh(np.arctanh(pearson) + np.array([0, -1.96, 1.96]) * error)
    np.testing.assert_allclose(
        pair[["correlation", "lower", "upper"]].tolist(), expected, atol=1e-4
    )


def test_one_sample_does_not_make_a_direct_pair(found):
    pair = found[1].pairs("c", "d").iloc[0]
    assert pair["pearson"] > 0.75
    assert pair["source"] == "factor"
    assert pair["lower"] < 0


def test_pairs_that_the_factors_explain_are_not_direct(found):
    data, posterior = found
    a, b = np.triu_indices(200, 1)
    assert (posterior.pairs(data.columns[a], data.columns[b])["source"] == "factor").all()

"""What users ask of a posterior, for both models, against formulas on dense matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from analysis.serial import correlation_of, serial_fit
from genefactor.errors import InputError
from genefactor.machine import budget
from genefactor.posterior.fitted import Fitted
from genefactor.posterior.measures import vectors_of
from genefactor.posterior.pairs import _sum_products, factor_estimates
from genefactor.posterior.public import Posterior
from genefactor.stages.network.options import NetworkSettings

A, B = np.random.default_rng(0).permutation(np.transpose(np.triu_indices(151, 1)))[:1500].T


def partial_of(covariance):
    return -correlation_of(np.linalg.inv(covariance))


def test_covariance_and_correlation(example):
    mean, posterior = example.draws.mean(axis=0), example.posterior
    assert posterior.covariance().index.tolist() == example.data.columns.tolist()
    np.testing.assert_allclose(posterior.covariance(), mean, rtol=2e-4, atol=2e-4)
    some = [140, 3, 77, 3]
    got = posterior.correlation(example.data.columns[some])
    np.testing.assert_allclose(got, correlation_of(mean)[np.ix_(some, some)], atol=1e-4)


def test_operator(example):
    vectors, operator = np.random.default_rng(0).normal(size=(151, 3)), example.posterior.operator()
    expected = example.draws.mean(axis=0) @ vectors
    np.testing.assert_allclose(operator @ vectors, expected, atol=5e-3)
    np.testing.assert_allclose(operator.T @ vectors[:, 0], expected[:, 0], atol=5e-3)


@pytest.mark.parametrize("count", [1, 15, 100, 500])
def test_eigenvalues(example, count):
    expected = np.linalg.eigvalsh(example.draws.mean(axis=0))[::-1][:count]
    np.testing.assert_allclose(example.posterior.eigenvalues(count), expected, rtol=2e-3)


@pytest.mark.parametrize("genes", [slice(None), slice(None, None, -2)])
@pytest.mark.filterwarnings("ignore::genefactor.errors.GenefactorWarning")
def test_log_likelihood_integrates_out_absent_genes(example, genes):
    covariance = example.draws.mean(axis=0)[genes, genes]
    law = stats.multivariate_normal(example.data.mean().iloc[genes], covariance)
    new = example.new.iloc[:, genes]
    np.testing.assert_allclose(example.posterior.log_likelihood(new), law.logpdf(new), rtol=2e-4)


@pytest.mark.parametrize("measure", ["correlation", "partial"])
def test_pairs(example, measure):
    posterior = Posterior(example.fitted, NetworkSettings(measure=measure, threshold=0.02))
    got = posterior.pairs(example.data.columns[A], example.data.columns[B])
    of = partial_of if measure == "partial" else correlation_of
    each = np.array([of(draw)[A, B] for draw in example.draws])
    centre = each.mean(axis=0) if measure == "partial" else of(example.draws.mean(axis=0))[A, B]
    without = np.arctanh(
        [example.data.drop(name).corr().to_numpy()[A, B] for name in example.data.index]
    )
    variance = np.arctanh(each).var(axis=0, ddof=1)
    excess = np.maximum(79 * without.var(axis=0) - 1 / 77, 0)
    variance = 1.25 * variance + (excess * variance * 77 if measure == "partial" else excess)
    law = stats.norm(np.arctanh(centre), np.sqrt(variance))
    expected = [centre, *np.tanh(law.interval(0.95)), example.data.corr().to_numpy()[A, B]]
    factor = got["source"] == "factor"
    assert factor.mean() > 0.99
    columns = ["correlation", "lower", "upper", "pearson"]
    np.testing.assert_allclose(got[columns][factor], np.transpose(expected)[factor], atol=4e-3)
    np.testing.assert_allclose(got["probability"][factor], law.sf(0.02)[factor], atol=0.01)


@pytest.mark.parametrize("measure", ["correlation", "partial"])
def test_the_vectors_of_a_whole_draw(example, measure):
    fitted = example.fitted
    bounds, order = fitted.expression.bounds, fitted.input_order
    vectors = vectors_of(next(fitted.single_draws(2)), bounds, measure)[order]
    groups, k = np.searchsorted(bounds, order, side="right"), fitted.draws.factors
    products = vectors[A] * vectors[B]
    got = products[:, :k].sum(axis=1) + products[:, k:].sum(axis=1) * (groups[A] == groups[B])
    of = partial_of if measure == "partial" else correlation_of
    np.testing.assert_allclose(got, of(example.draws[0])[A, B], atol=5e-4)


@given(st.integers(1, 40), st.integers(1, 70))
def test_products_are_summed_over_any_number_of_factors_and_draws(factors, draws):
    x, y = np.random.default_rng([factors, draws]).integers(-99, 99, (2, 40, draws), np.int16)
    sums = np.full((factors // 4 + factors % 4) * draws, np.nan, np.float32)
    _sum_products(x.ravel(), y.ravel(), factors, draws, sums)
    np.testing.assert_array_equal(sums[:draws], (x.astype(int) * y)[:factors].sum(axis=0))


def test_requests_too_large_for_memory_are_refused_with_their_size(example, monkeypatch):
    fitted = Fitted(example.fitted.expression, example.fitted.path, budget(1, None))
    monkeypatch.setattr(fitted, "budget", type(fitted.budget)(threads=1, memory=100_000))
    with pytest.raises(InputError, match=r"151 x 151 genes would need 0\.000182 GB"):
        Posterior(fitted).covariance()
    assert Posterior(fitted).covariance(["g1", "g2"]).shape == (2, 2)


def test_unknown_genes_and_uneven_lists_are_refused(example):
    with pytest.raises(InputError, match=r"not analysed: .*TP53"):
        example.posterior.pairs("g1", "TP53")
    with pytest.raises(InputError, match="2 genes and genes_b 3"):
        example.posterior.pairs(["g1", "g2"], ["g3", "g4", "g5"])


@pytest.mark.parametrize("model", ["joint", "split"])
def test_the_engine_draws_what_a_plain_loop_does(fit, planted, model, monkeypatch):
    monkeypatch.setattr("genefactor.store.fit._COARSEST_BITS", 0)  # draws are stored unrounded
    posterior = fit(planted(40, 60, [25, 15]), model=model, groups=2, iterations=80)
    fitted = posterior._fitted
    chain = serial_fit(fitted.expression.columns(np.arange(60)), 2, model=model, iterations=80)
    assert chain.loadings.shape[2] == posterior.diagnostics["factors"]
    expected = correlation_of(chain.covariance())
    np.testing.assert_allclose(posterior.correlation(fitted.ids), expected, atol=2e-3)


def test_a_square_root_gives_the_posterior_of_the_plain_sampler(fit, planted):
    data = planted(300, 24, [12, 8])
    posterior = fit(data, factors=2, iterations=350, burn_in=50, thin=1)
    assert (posterior._fitted.path / "root").exists()
    chain = serial_fit(data.to_numpy(), factors=2, iterations=1100, burn_in=100, thin=1)
    a, b = np.triu_indices(24, 1)
    got, spread = posterior.pairs(data.columns[a], data.columns[b]), chain.spread(a, b)
    gaps = np.arctanh(got["correlation"]) - np.arctanh(correlation_of(chain.covariance())[a, b])
    assert np.abs(gaps / spread).max() < 0.5
    stored = (posterior._fitted.positions(data.columns[genes]) for genes in (a, b))
    widths = factor_estimates(posterior._fitted.draws, *stored, "correlation")[1] / spread
    assert np.median(widths) == pytest.approx(1, abs=0.07)

import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

from genefactor.posterior.chains import effective_size, r_hat


def warnings_of(posterior):
    return " ".join(posterior._fitted.summary.warnings)


@pytest.mark.parametrize("shape", [(1, 125), (2, 50), (4, 501), (3, 9)])
def test_r_hat_and_effective_size_equal_arviz(shape):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        arviz = pytest.importorskip("arviz")
    rng = np.random.default_rng(0)
    series = [lfilter([1], [1, -memory], rng.normal(size=shape)) for memory in (-0.6, 0, 0.5, 0.98)]
    chain = np.arange(shape[0])[:, None]
    series += [series[1] + chain, series[1] * (1 + 3 * chain), series[2].round()]
    series.append(rng.standard_cauchy(shape))
    values = np.stack(series, axis=-1)
    sizes = [arviz.ess(one, method="bulk") for one in series]
    np.testing.assert_allclose(effective_size(values), sizes, rtol=1e-6)
    if shape[0] > 1:  # ArviZ declines to split a single chain
        np.testing.assert_allclose(r_hat(values), [arviz.rhat(one) for one in series], rtol=1e-6)


def test_r_hat_sees_a_single_chain_drift():
    steady = np.random.default_rng(0).normal(size=(1, 200, 1))
    assert r_hat(steady) < 1.02 < 1.3 < r_hat(steady + np.linspace(0, 4, 200)[:, None])


def test_a_sound_fit_warns_of_nothing(fit, planted):
    posterior = fit(planted(60, 200, [60, 40, 30]), iterations=400)
    found = posterior.diagnostics
    assert warnings_of(posterior) == ""
    assert 3 <= found["factors"] < found["starting_factors"] / 2


def test_poor_mixing_asks_for_more_iterations(fit, planted):
    posterior = fit(planted(60, 200, [60, 40, 30]), iterations=24, burn_in=0, chains=3, factors=2)
    assert "mixed poorly" in warnings_of(posterior)
    assert "--iterations to 1000" in warnings_of(posterior)


def test_a_ceiling_below_the_number_of_modules_is_reported(fit, planted):
    posterior = fit(planted(31, 400, [20] * 20), iterations=200)
    assert "all 15 factors are in use" in warnings_of(posterior)
    assert "--factors 28" in warnings_of(posterior)


def test_more_factors_than_samples_are_capped(fit, planted):
    posterior = fit(planted(12, 60, [30]), iterations=8, factors=40)
    assert "so 9 were fitted" in warnings_of(posterior)
    assert "too few to judge" in warnings_of(posterior)

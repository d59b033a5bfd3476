import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from genefactor.model.simulate import planted_modules
from genefactor.posterior.convergence import effective_size, r_hat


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
    posterior = fit(planted(60, 200, [60, 40, 30]))
    found = posterior.diagnostics
    assert warnings_of(posterior) == ""
    assert 3 <= found["factors"] <= 5 and found["iterations"] == 150


@pytest.mark.parametrize(("samples", "tails"), [(12, 1000), (30, 1000), (30, 3)])
def test_noise_is_given_no_advice(fit, samples, tails):
    noise = np.random.default_rng(0).standard_t(tails, (samples, 2000))
    posterior = fit(pd.DataFrame(noise).rename(index="s{}".format, columns="g{}".format))
    assert warnings_of(posterior) == "" and posterior.diagnostics["iterations"] == 150


@pytest.mark.parametrize(
    ("options", "trouble"),
    [
        ({"iterations": 24, "burn_in": 0}, "mixed poorly"),
        ({"iterations": 8}, "too few to judge"),
        ({"iterations": 300, "thin": 30}, "too few to judge"),
    ],
)
def test_the_iterations_that_a_warning_names_mend_it(fit, planted, tmp_path, options, trouble):
    data = planted(60, 200, [60, 40, 30])
    warning = warnings_of(fit(data, out=tmp_path, **options))
    assert trouble in warning
    enough = int(re.search(r"--iterations to (\d+)", warning)[1])
    assert warnings_of(fit(data, out=tmp_path, **options | {"iterations": enough})) == ""


def test_the_factors_that_a_warning_names_find_the_missed_modules(fit, planted):
    data = planted(41, 480, [20] * 24)
    modules = planted_modules(np.random.default_rng(0), 480, [20] * 24).modules

    def missed(posterior):
        found = np.asarray(posterior.correlation(data.columns))
        return sum(
            np.median(found[np.ix_(modules == m, modules == m)]) < 0.15 for m in range(1, 25)
        )

    first = fit(data)
    assert "all 20 factors are in use" in warnings_of(first)
    second = fit(data, factors=int(re.search(r"--factors (\d+)", warnings_of(first))[1]))
    assert warnings_of(second) == ""
    assert missed(second) <= missed(first) // 2 > 0


def test_more_factors_than_samples_are_capped(fit, planted):
    assert "so 9 were fitted" in warnings_of(fit(planted(12, 60, [30]), iterations=8, factors=40))

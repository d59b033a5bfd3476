from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import genefactor
from genefactor.model.simulate import planted_modules
from genefactor.posterior.fitted import Fitted
from genefactor.posterior.public import Posterior


def _fit(data, **options):
    return genefactor.fit(data, normalize="none", threads=1, listener=lambda _: None, **options)


def _planted(samples, genes, sizes, seed=0):
    """A frame whose genes have unequal means and scales."""
    rng = np.random.default_rng(seed)
    values = planted_modules(rng, genes, sizes).sample(rng, samples)
    values = values * rng.uniform(0.5, 3, genes) + rng.uniform(-5, 5, genes)
    return pd.DataFrame(values).rename(index="s{}".format, columns="g{}".format)


@dataclass
class Example:
    """A fit, with each draw as a dense covariance in the input's order and on its scale."""

    data: pd.DataFrame
    new: pd.DataFrame
    posterior: Posterior
    fitted: Fitted
    draws: np.ndarray


@pytest.fixture(scope="session")
def fit():
    return _fit


@pytest.fixture(scope="session")
def planted():
    return _planted


@pytest.fixture(scope="session", params=["joint", "split"])
def example(request):
    both = _planted(90, 151, [50, 40, 30])
    data, options = both[:80], {"groups": 3, "iterations": 80, "chains": 2}
    if request.param == "split":
        options |= {"model": "split", "factors": 15, "rho": 0.7}
    posterior = _fit(data, **options)
    fitted = posterior._fitted
    blocks = [fitted.draws.block(number) for number in range(len(fitted.draws))]
    loadings = np.concatenate([block.loadings(np.sqrt(block.variance)) for block in blocks])
    loadings = loadings.reshape(151, -1, fitted.draws.count).transpose(2, 0, 1).astype(float)
    noise = np.concatenate([block.noise for block in blocks]).T
    groups = np.repeat([block.group for block in blocks], np.diff(fitted.draws.block_bounds))
    coupling = np.where(groups[:, None] == groups, 1, fitted.draws.rho[:, None, None])
    stored = loadings @ loadings.mT * coupling + noise[:, None] * np.eye(151)
    order, sd = fitted.ids.get_indexer(data.columns), data.std().to_numpy()
    draws = stored[:, order][:, :, order] * np.outer(sd, sd)
    return Example(data, both[80:], posterior, fitted, draws)

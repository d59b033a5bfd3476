from itertools import count

import anndata
import numpy as np
import pandas as pd
import pytest

from genefactor.machine import Budget
from genefactor.stages.prepare.options import PrepareSettings
from genefactor.stages.prepare.stage import prepare
from genefactor.store.expression import open_expression
from genefactor.store.provenance import request


@pytest.fixture(scope="session")
def dataset():
    """An AnnData with samples s0, s1, ..., genes g0, g1, ... and the given annotations."""

    def build(values, genes=None, **annotations):
        n, p = values.shape
        obs = pd.DataFrame(annotations, index=[f"s{i}" for i in range(n)])
        var = pd.DataFrame(index=genes or [f"g{j}" for j in range(p)])
        return anndata.AnnData(values, obs=obs, var=var)

    return build


@pytest.fixture(scope="session")
def prepared(tmp_path_factory):
    """Prepare a source with the given options, and open the store."""
    folder, numbers = tmp_path_factory.mktemp("prepared"), count()

    def run(source, memory=2**30, budget=None, **options):
        path = folder / f"{next(numbers)}" / "expression.zarr"
        settings = PrepareSettings(**options)
        prepare(
            source,
            path,
            settings,
            budget=budget or Budget(1, memory),
            provenance=request(1, {"missing": settings.missing}, {}),
        )
        return open_expression(path)

    return run


@pytest.fixture(scope="session")
def unscaled():
    """A store's values on the normalised scale, with genes in the input's order."""

    def read(expression):
        genes = expression.genes.sort_values("input_position")
        values = expression.columns(genes.index.to_numpy())
        values = values * genes["scale"].to_numpy() + genes["mean"].to_numpy()
        return pd.DataFrame(values, expression.samples.index, genes["gene"])

    return read


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def counts(rng):
    """60 x 300 overdispersed bulk counts."""
    rate = np.outer(rng.uniform(0.5, 2, 60), np.exp(rng.normal(4, 1.8, 300)))
    return rng.poisson(rate * rng.gamma(10, 0.1, rate.shape)).astype(float)


@pytest.fixture
def cells(rng):
    """400 x 500 single-cell counts."""
    rate = np.outer(np.exp(rng.normal(0, 0.4, 400)), np.exp(rng.normal(-1.5, 1.5, 500)))
    return rng.poisson(rate).astype(np.float32)

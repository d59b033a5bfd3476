"""Sample correlations and their jackknife errors, against leaving each sample out."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from genefactor.machine import Budget
from genefactor.posterior.pairs import jackknife_error, pearson
from genefactor.posterior.tiles import Tiles

A, B = np.triu_indices(6, 1)


def tiles_of(values, band):
    """Two groups of three genes, in bands of `band` samples."""
    stored = ((values - values.mean(axis=0)) / values.std(axis=0, ddof=1)).astype(np.float32)
    expression = SimpleNamespace(
        bounds=np.array([0, 3, 6]),
        n_genes=6,
        n_samples=len(values),
        dof=len(values) - 1,
        row_chunk=band,
        gene_chunk=16,
        n_entries=None,
        block=lambda group, genes, rows: stored[rows, 3 * group : 3 * group + 3][:, genes],
    )
    return Tiles(expression, Budget(1, 2**28))


@settings(max_examples=20, deadline=None)
@given(st.integers(0, 1000), st.integers(7, 150), st.sampled_from([0, 1, 30]))
def test_the_error_is_that_of_leaving_each_sample_out(seed, band, shared):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal((150, 6)) + shared * rng.standard_normal((150, 1))
    tiles = tiles_of(values, band)
    found = pearson(tiles, A, B)
    np.testing.assert_allclose(found, np.corrcoef(values.T)[A, B], atol=1e-5)
    z = np.arctanh([np.corrcoef(np.delete(values, i, 0).T)[A, B] for i in range(150)])
    expected = np.sqrt(149 * z.var(axis=0))
    assert jackknife_error(tiles, A, B, found) == pytest.approx(expected, rel=5e-3)


def test_the_error_of_a_million_normal_samples_is_the_textbook_one():
    rng = np.random.default_rng(0)
    tiles = tiles_of(rng.standard_normal((10**6, 6)) + rng.standard_normal((10**6, 1)), 4096)
    assert jackknife_error(tiles, A, B, pearson(tiles, A, B)) == pytest.approx(1e-3, rel=0.01)


def test_copies_and_genes_seen_in_one_sample_have_a_finite_error():
    values = np.random.default_rng(0).standard_normal((20, 6))
    values[:, 1], values[:, 2:4] = values[:, 0], np.eye(20)[:, [0]]
    tiles = tiles_of(values, 20)
    error = jackknife_error(tiles, A, B, pearson(tiles, A, B))
    assert np.isfinite(error).all()
    assert error[0] < 0.1

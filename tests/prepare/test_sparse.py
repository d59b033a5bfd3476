"""The sparse store, against the dense one of the same cells."""

import numpy as np
import pytest
import zarr
from scipy import sparse

from genefactor.machine import Budget
from genefactor.posterior.tiles import Tiles
from genefactor.stages.fit import data
from genefactor.store.arrays import read
from genefactor.store.fit import open_root


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr("genefactor.store.arrays._MOST_CHUNK_ROWS", 150)
    monkeypatch.setattr("genefactor.store.arrays._MOST_CHUNK_GENES", 112)
    monkeypatch.setattr("genefactor.normalize.blocks._BLOCK_ELEMENTS", 500 * 70)


def whole(expression):
    return expression.columns(np.arange(expression.n_genes))


@pytest.mark.parametrize(
    ("uneven", "options"),
    [
        (False, {"covariate": ("batch", "depth"), "remove_pcs": 2}),
        (True, {"covariate": ("batch",)}),
        (False, {"normalize": "rank"}),
        (False, {"normalize": "none"}),
    ],
)
def test_the_values_are_those_of_a_dense_store(
    prepared, dataset, cells, rng, monkeypatch, uneven, options
):
    if uneven:
        cells = rng.binomial(cells.astype(int), np.exp(rng.uniform(-2.5, 0, (400, 1))))
    source = dataset(sparse.csr_matrix(cells), batch=np.arange(400) % 3)
    found = prepared(source, **options)
    monkeypatch.setattr("genefactor.stages.prepare.spool._MOST_FILLED", 0)
    expected = prepared(source, **options)
    assert expected.n_entries is None
    assert 0 < found.n_entries < 1.05 * np.count_nonzero(cells)
    assert found.normalization.transform.pearson == uneven
    np.testing.assert_allclose(whole(found), whole(expected), atol=1e-4)
    np.testing.assert_allclose(found.quality, expected.quality, atol=1e-5)


def test_every_way_of_reading_agrees(prepared, dataset, cells, rng, tmp_path, monkeypatch):
    expression = prepared(dataset(cells, batch=np.arange(400) % 3), covariate=("batch",))
    values, first = whole(expression), expression.bounds[1]
    some = expression.block(1, slice(50, 130), slice(100, 390, 3))
    np.testing.assert_array_equal(some, values[100:390:3, first + 50 : first + 130])

    stored = zarr.open_group(expression.path, mode="r")  # as docs/formats.md describes it
    raw, width = stored["values/0/0.0"][:], expression.gene_chunk
    starts = raw[: 4 * (width + 1)].view("<i4")
    rows, entries = np.split(raw[starts.nbytes :], [2 * starts[-1]])
    chunk = sparse.csc_array((entries.view("<f4"), rows.view("<u2"), starts)).toarray()
    chunk += stored["sample_terms"][: len(chunk)] @ stored["gene_terms"][:, :width]
    np.testing.assert_allclose(chunk, values[: len(chunk), :width], atol=1e-6)

    monkeypatch.setattr(data, "_BLOCK_ELEMENTS", 1)
    monkeypatch.setattr(data, "_BANDS_IN_A_TASK", 2)
    budget, gram = Budget(2, 2**30), values.T.astype(float) @ values
    data.write_root(expression, tmp_path, budget)
    triangle = read(open_root(tmp_path))
    np.testing.assert_allclose(triangle.T @ triangle, gram, atol=0.01)
    weights = rng.standard_normal((expression.n_genes, 3), np.float32) / 20
    for tiles in Tiles(expression, budget), Tiles(expression, budget, tmp_path):
        np.testing.assert_allclose(tiles.scores(weights), values @ weights, atol=1e-4)
        np.testing.assert_allclose(tiles.gram_times(weights), gram @ weights, atol=0.01)


def test_the_samplers_sparse_panels_multiply_like_the_dense(
    prepared, dataset, cells, rng, monkeypatch
):
    expression = prepared(dataset(cells, batch=np.arange(400) % 3), covariate=("batch",), groups=1)
    fold = data.folding_matrix(expression.basis)
    monkeypatch.setattr(data, "_MOST_FILLED", 1)
    panels = list(data._StoredPanels(expression, 0, expression.dof, None, fold))
    values = whole(expression)[3:] - fold @ whole(expression)[:3]
    np.testing.assert_allclose(np.hstack(list(map(np.asarray, panels))), values, atol=1e-4)
    for panel, k in zip(panels, (5, 40), strict=False):
        assert not isinstance(panel, np.ndarray)
        for shape, order in (((k, len(panel)), -1), ((panel.shape[1], k), 1)):
            other = rng.standard_normal(shape, np.float32)
            expected = np.matmul(*(np.asarray(panel), other)[::order])
            found = np.matmul(*(panel, other)[::order], out=np.empty_like(expected))
            np.testing.assert_allclose(found, expected, atol=1e-3)

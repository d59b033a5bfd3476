import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from genefactor.errors import InputError, StoreError
from genefactor.machine import Budget
from genefactor.stages.prepare.genes import partition
from genefactor.stages.prepare.options import NORMALIZATIONS, Notes, PrepareSettings
from genefactor.stages.prepare.stage import prepare
from genefactor.store.expression import open_expression
from genefactor.store.provenance import Provenance


@settings(max_examples=8)
@given(st.integers(0, 999), st.sampled_from(NORMALIZATIONS), st.booleans(), st.booleans())
def test_values_ignore_memory_threads_storage_and_gene_order(
    prepared, dataset, seed, normalize, as_cells, fractional
):
    rng = np.random.default_rng(seed)
    values = rng.poisson(np.exp(rng.normal(-1.5 if as_cells else 3, 1.5, 90)), (210, 90))
    values = values * (rng.uniform(30, 40, values.shape) if fractional else 1.0)
    values[rng.random(values.shape) < 0.01] = np.nan
    order = rng.permutation(90)
    other = dataset(sparse.csc_matrix(values[:, order]), [f"g{j}" for j in order])
    options = {"normalize": normalize, "remove_pcs": seed % 2, "covariate": ("depth",)}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("genefactor.normalize.blocks._BLOCK_ELEMENTS", 5000)
        first = prepared(dataset(values), budget=Budget(3, 2**30), **options)
        second = prepared(other, 100_000, **options)
    assert first.digest == second.digest
    np.testing.assert_array_equal(first.block(1), second.block(1))


def test_the_digest_follows_values_and_partition(prepared, dataset, counts):
    digests = {prepared(dataset(counts), **o).digest for o in ({}, {"seed": 1}, {"groups": 3})}
    counts[0, counts[0].argmax()] += 1
    assert len(digests | {prepared(dataset(counts)).digest}) == 4


@given(st.integers(2, 70_000))
def test_default_groups(n_genes):
    order, bounds = partition(n_genes, None, 0, Notes(""))
    sizes = np.diff(bounds)
    np.testing.assert_array_equal(np.sort(order), np.arange(n_genes))
    assert sizes.sum() == n_genes
    assert 2 <= sizes.min() <= sizes.max() <= min(sizes.min() + 1, 1000)
    assert len(sizes).bit_count() == 1
    assert len(sizes) == (2 if n_genes > 3 else 1) or n_genes > len(sizes) * 500


def test_blocks_and_columns_cross_chunks(prepared, dataset, rng):
    values = rng.standard_normal((4200, 601), np.float32)
    expression = prepared(dataset(values), remove_pcs=1)
    assert expression.row_chunk < 4200
    assert expression.gene_chunk < 300
    stored = np.hstack([expression.block(0), expression.block(1)])
    centred = values[:, expression.genes["input_position"]].astype(float)
    centred -= expression.basis @ (expression.basis.T @ centred)
    np.testing.assert_allclose(stored * expression.genes["scale"].to_numpy(), centred, atol=1e-5)
    np.testing.assert_allclose((stored.astype(float) ** 2).sum(axis=0), expression.dof, rtol=1e-6)
    for rows in (slice(None), slice(2000, 2300), slice(0, 0), rng.integers(0, 4200, 50)):
        for positions in (rng.integers(0, 601, 40), np.empty(0, int)):
            expected = stored[rows][:, positions]
            np.testing.assert_array_equal(expression.columns(positions, rows), expected)


def test_a_failure_leaves_the_old_store_and_nothing_else(dataset, counts, tmp_path):
    path = tmp_path / "expression.zarr"
    prepare(
        dataset(counts),
        path,
        PrepareSettings(),
        budget=Budget(1, 2**30),
        provenance=Provenance("old", 1, {}),
    )
    (tmp_path / ".scratch.expression.zarr" / "left-by-a-kill").mkdir(parents=True)
    with pytest.raises(InputError):
        prepare(
            dataset(counts),
            path,
            PrepareSettings(groups=999),
            budget=Budget(1, 2**30),
            provenance=Provenance("new", 1, {}),
        )
    assert open_expression(path).provenance.key == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_damaged_chunk_is_named(prepared, dataset, counts):
    expression = prepared(dataset(counts))
    chunk = expression.path / "values" / "0" / "c.0.0"
    chunk.write_bytes(chunk.read_bytes()[::-1])
    with pytest.raises(StoreError, match="values/0"):
        expression.block(0)


def test_workers_can_read_the_store_without_anndata():
    code = "import sys, genefactor.store.expression; sys.exit('anndata' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)

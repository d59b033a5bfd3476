import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from genefactor.posterior.new_samples import standardized_blocks


def observed_residuals(values, design):
    """Least squares gene by gene, with 0 in the gaps."""
    residuals = np.zeros_like(values)
    for gene, column in zip(residuals.T, values.T, strict=True):
        seen = ~np.isnan(column)
        gene[seen] = column[seen] - design[seen] @ np.linalg.lstsq(design[seen], column[seen])[0]
    return residuals


def in_input_order(expression):
    return expression.columns(np.argsort(expression.genes["input_position"].to_numpy()))


@settings(max_examples=8)
@given(st.integers(0, 999), st.integers(6, 20), st.sampled_from([0.01, 0.05]))
def test_covariates_are_fitted_to_the_observed_values(prepared, dataset, seed, levels, lost):
    rng = np.random.default_rng(seed)
    batch, age = np.arange(60) % levels, rng.uniform(20, 80, 60)
    values = rng.normal(size=(60, 40)) + rng.normal(0, 3, (levels, 40))[batch]
    values[rng.random(values.shape) < lost] = np.nan
    values[:, 0] = np.where(batch == 0, np.nan, rng.normal(size=60))  # a level is never observed
    expression = prepared(dataset(values, batch=batch, age=age), covariate=("batch", "age"))
    expected = observed_residuals(values, np.column_stack([pd.get_dummies(batch), age]) * 1.0)
    expected /= np.sqrt((expected**2).sum(axis=0) / (59 - levels))
    np.testing.assert_allclose(in_input_order(expression), expected, atol=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"covariate": ("batch",)},
        {"covariate": ("batch",), "normalize": "rank"},
        {"remove_pcs": 2},
        {"covariate": ("batch",), "remove_pcs": 1},
    ],
)
def test_a_gap_has_no_residual_in_fitted_or_new_samples(prepared, dataset, rng, options):
    batch = np.arange(60) % 3
    rate = np.geomspace(1, 8, 60)[:, None] * rng.uniform(30, 300, (3, 200))[batch]
    gaps = (rng.random(rate.shape) < 0.15) & (batch == 0)[:, None]
    data = dataset(np.where(gaps, np.nan, rng.poisson(rate)), batch=batch)
    expression = prepared(data, **options)
    stored = in_input_order(expression)
    assert not stored[gaps].any()
    np.testing.assert_allclose(expression.basis.T @ stored, 0, atol=1e-4)
    with standardized_blocks(expression, data[:7].copy()) as new:
        again = np.vstack(list(new.blocks()))
    np.testing.assert_allclose(again, expression.columns(np.arange(200))[:7], atol=1e-4)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("logged", [False, True])
def test_zeros_far_below_the_intensities_are_missing(prepared, dataset, rng, form, logged):
    logs = rng.uniform(18, 28, 100) + rng.normal(size=(40, 100))
    values, lost = logs if logged else (2**logs).round(-2), rng.random(logs.shape) < 0.08
    zeros = dataset(form(np.where(lost, 0, values)))
    expression = prepared(zeros)
    assert expression.digest == prepared(dataset(np.where(lost, np.nan, values))).digest
    assert {"values": lost.sum()} in [record.facts for record in expression.records]
    with standardized_blocks(expression, zeros[:1].copy()) as new:
        stored = expression.columns(np.arange(expression.n_genes))[:1]
        np.testing.assert_allclose(next(new.blocks()), stored, atol=0.05)


def test_the_zeros_of_shallow_cells_per_million_are_values(prepared, dataset, cells):
    per_million = cells * 1e6 / cells.sum(axis=1, keepdims=True)
    assert np.median(np.where(cells, per_million, np.inf).min(axis=1)) > 2**10
    for values in (per_million, np.log2(per_million + 1)):
        expression = prepared(dataset(values))
        assert expression.single_cell
        assert not expression.quality["missing"].any()

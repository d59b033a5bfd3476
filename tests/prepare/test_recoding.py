"""Values that are not what they seem: codes, logarithms of raw counts, and mixed scales."""

import numpy as np
import pytest
from scipy import sparse

from genefactor.errors import InputError
from genefactor.posterior.new_samples import standardized_blocks


def kinds(expression):
    return [record.kind for record in expression.records]


def comes_back(expression, data):
    with standardized_blocks(expression, data[:2].copy()) as new:
        stored = expression.columns(np.arange(expression.n_genes))[:2]
        return np.allclose(next(new.blocks()), stored, atol=0.02)


@pytest.mark.parametrize(
    ("scale", "codes"),
    [
        *(("logs", [code]) for code in (-999, 999, 99, -9, -1, 0, 1e35)),
        ("logs", [-999, -888, 9999]),
        ("centred", [-99.9]),
        ("counts", [-1]),
        ("counts", [9_999_999]),
        ("linear", [-999]),
    ],
)
def test_a_value_that_repeats_far_outside_is_missing(prepared, dataset, counts, rng, scale, codes):
    logs = rng.normal(8, 1, counts.shape)
    values = {"logs": logs, "centred": (logs - 8) * 0.5, "counts": counts, "linear": 2**logs}[scale]
    lost = rng.random(values.shape) < 0.03
    coded = dataset(np.where(lost, rng.choice(codes, values.shape), values))
    expression = prepared(coded)
    assert expression.digest == prepared(dataset(np.where(lost, np.nan, values))).digest
    assert "codes" in kinds(expression)
    assert comes_back(expression, coded)


def test_a_code_in_one_sample_is_missing_unless_declared_a_value(prepared, dataset, rng):
    values = rng.normal(8, 1, (40, 100))
    values[5, :1] = 999
    assert prepared(dataset(values)).quality["missing"].iloc[5] == 0.01
    assert not prepared(dataset(values), missing=("NA",)).quality["missing"].any()


def test_heavy_tails_floors_and_genes_that_are_off_are_values(prepared, dataset, counts, rng):
    switched, saturated = rng.normal(8, 1, (60, 300)), counts * 30
    switched[:30, :10] = 0
    for values in (
        rng.standard_t(2, (60, 300)),
        np.minimum(saturated, np.quantile(saturated, 0.99).round()),
        np.log2(counts * rng.uniform(0.01, 0.1, 300) + 0.001),
        switched,
    ):
        assert not prepared(dataset(values)).quality["missing"].any()


def test_zeros_in_doubt_are_refused_until_declared(prepared, dataset, rng):
    logs = rng.uniform(7, 15, (40, 100))
    logs[:20, :10] = 0
    with pytest.raises(InputError, match=r"--missing 0.*--missing NA"):
        prepared(dataset(logs))
    assert prepared(dataset(logs), missing=("0",)).n_genes == 90
    assert prepared(dataset(logs), missing=("NA",)).n_genes == 100


@pytest.mark.parametrize(
    ("base", "pseudocount", "form"),
    [(2, 1, np.float32), (np.e, 1, sparse.csr_matrix), (10, 0.1, np.array), (2, 0.5, np.array)],
)
@pytest.mark.parametrize("kind", ["counts", "cells"])
def test_logarithms_of_raw_counts_give_what_the_counts_give(
    prepared, dataset, request, kind, base, pseudocount, form
):
    counts = request.getfixturevalue(kind).astype(float)
    logs = dataset(form(np.log(counts + pseudocount) / np.log(base)))
    expression = prepared(logs)
    assert expression.digest == prepared(dataset(counts)).digest
    assert comes_back(expression, logs)
    assert comes_back(expression, dataset(counts))


@pytest.mark.parametrize("estimated", [False, True])
def test_depth_leaves_logarithms_of_few_decimals_or_of_estimates(prepared, dataset, rng, estimated):
    rate = np.exp(
        rng.uniform(2, 8, 400) + rng.normal(0, 0.35, (80, 1)) + rng.normal(0, 0.4, (80, 400))
    )
    amounts = rate if estimated else rng.poisson(rate)
    values = prepared(dataset(np.log2(amounts + 1).round(2))).block(0)
    assert abs(np.corrcoef(values.T).mean()) < 0.02


def test_logarithms_that_were_scaled_or_share_a_factor_stay(prepared, dataset, counts, rng):
    scaled = np.log2(counts * 1e6 / counts.sum(axis=1, keepdims=True) + 1)
    for values in (scaled, rng.normal(8, 1, (60, 300)) + rng.normal(size=(60, 1))):
        assert prepared(dataset(values)).normalization.transform.is_identity


@pytest.mark.parametrize("logged", [1, 2, 30, 59])
@pytest.mark.parametrize("unit", [1, 1.37])
def test_logged_among_unlogged_samples_are_refused(prepared, dataset, counts, logged, unit):
    values = counts * unit
    values[:logged] = np.log2(values[:logged] + 1)
    with pytest.raises(InputError, match=rf"logged in {logged} samples? \('s0'.*--exclude s"):
        prepared(dataset(values))


def test_samples_with_hardly_any_values_are_left_out(prepared, dataset, counts):
    counts[3, :250], counts[4] = np.nan, 0
    expression = prepared(dataset(counts))
    assert expression.digest == prepared(dataset(counts), exclude=("s3", "s4")).digest
    assert not any("s3" in record.methods for record in expression.records)
    counts[:25, 130:] = np.nan  # another platform: its absent genes go instead
    counts[3, :130] = 50
    assert prepared(dataset(counts)).n_samples == 59

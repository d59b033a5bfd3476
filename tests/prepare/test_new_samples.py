import numpy as np
import pytest
from scipy import sparse

from genefactor.errors import GenefactorWarning, InputError
from genefactor.posterior.new_samples import standardized_blocks


def standardized(expression, source, **options):
    with standardized_blocks(expression, source, **options) as new:
        return np.vstack(list(new.blocks())), new.present


def stored(expression):
    return expression.columns(np.arange(expression.n_genes))


@pytest.mark.parametrize("normalize", ["auto", "none", "log", "cpm", "tmm", "rank"])
@pytest.mark.parametrize("kind", ["counts", "cells"])
def test_fitted_samples_come_back_as_stored(prepared, dataset, rng, request, kind, normalize):
    values = request.getfixturevalue(kind) * 4
    values[rng.random(values.shape) < 0.02] = np.nan
    n = len(values)
    data = dataset(sparse.csr_matrix(values), lab=rng.choice(list("abc"), n), age=rng.random(n))
    covariate = ("lab", "age", "depth")
    expression = prepared(data, normalize=normalize, covariate=covariate, remove_pcs=2)
    # Nothing is learned from the new samples, so three alone give the same as all.
    for rows in (slice(None), slice(3)):
        again, _ = standardized(expression, data[rows, ::-1].copy())
        np.testing.assert_allclose(again, stored(expression)[rows], atol=1e-4)


@pytest.mark.parametrize("gap", [0, -999])
def test_declared_gaps_are_gaps_in_new_samples(prepared, dataset, rng, gap):
    data = dataset(np.where(rng.random((40, 50)) < 0.05, gap, rng.normal(8, 1, (40, 50))))
    expression = prepared(data, missing=gap)
    np.testing.assert_allclose(standardized(expression, data)[0], stored(expression), atol=1e-4)


def test_a_code_that_the_fit_never_saw_is_a_gap(prepared, dataset, rng):
    values, lost = rng.normal(8, 1, (40, 50)), rng.random((40, 50)) < 0.03
    expression = prepared(dataset(values))
    coded, gaps = (dataset(np.where(lost, gap, values)) for gap in (-999, np.nan))
    with pytest.warns(GenefactorWarning, match="-999"):
        found = standardized(expression, coded)[0]
    np.testing.assert_array_equal(found, standardized(expression, gaps)[0])


def test_new_samples_are_weighted_like_the_fitted_ones(prepared, dataset, rng):
    rate = np.outer(np.geomspace(1, 8, 60), rng.uniform(20, 60, 200))
    data = dataset(rng.poisson(rate), age=rng.random(60))
    expression = prepared(data, covariate=("age",), remove_pcs=1)
    assert expression.normalization.adjustment.noise is not None
    again, _ = standardized(expression, data[:5].copy())
    np.testing.assert_allclose(again, stored(expression)[:5], atol=1e-4)


@pytest.mark.parametrize("normalize", ["tmm", "cpm"])
def test_depth_and_absent_genes_do_not_shift_the_others(prepared, dataset, counts, normalize):
    expression = prepared(dataset(counts, [f"ENSG{j}.1" for j in range(300)]), normalize=normalize)
    new = dataset(3 * counts[:, :200], [f"ENSG{j}" for j in range(200)])
    values, present = standardized(expression, new)
    assert present.tolist() == [int(gene[4:-2]) < 200 for gene in expression.genes["gene"]]
    assert not values[:, ~present].any()
    assert abs((values - stored(expression))[:, present].mean()) < 0.05


def test_covariates_come_from_a_sheet_or_are_warned_of(prepared, dataset, counts):
    fitted = dataset(counts, batch=np.arange(60) % 3)
    expression = prepared(fitted, normalize="tmm", covariate=("batch",))
    values, _ = standardized(expression, dataset(counts), samples=fitted.obs)
    np.testing.assert_allclose(values, stored(expression), atol=1e-4)
    for new in (dataset(counts), dataset(counts, batch=np.full(60, 9))):
        with pytest.warns(GenefactorWarning, match="60 of the 60 samples.*'batch'"):
            values, _ = standardized(expression, new)
        np.testing.assert_allclose(values.mean(axis=0), 0, atol=1e-4)


def test_other_genes_and_other_kinds_are_refused(prepared, dataset, counts):
    logs = np.log2(counts * 1e6 / counts.sum(axis=1, keepdims=True) + 1)
    from_counts, from_logs = prepared(dataset(counts)), prepared(dataset(logs))
    with pytest.raises(InputError, match=r"'x0'.*'g\d+'"):
        standardized(from_counts, dataset(counts, [f"x{j}" for j in range(300)]))
    with pytest.raises(InputError, match=r"holds logged.*from counts"):
        standardized(from_counts, dataset(logs))
    with pytest.raises(InputError, match=r"holds linear values.*from logged"):
        standardized(from_logs, dataset(counts / 3))

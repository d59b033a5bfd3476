"""TMM against figures recorded from calcNormFactors of edgeR 3.40.2."""

import numpy as np
import pytest
from scipy.stats import gmean

from genefactor.normalize.transform import choose_reference, reference_statistics, tmm_factors

# With genes in the rows of x: calcNormFactors of x, x %/% 150 and x[rowMeans(x) >= 10, ].
ALL = [
    *(0.8869041588, 0.8400355516, 0.8426623565, 0.8245329554, 0.7831885481),
    *(1.2706743161, 1.1640647095, 1.2601732599, 1.1069694347, 1.1954197798),
]
COARSE = [
    *(1.4826920637, 0.6578948533, 0.8231245508, 0.7344584163, 0.8939902287),
    *(1.3293382049, 1.0530062893, 0.9882834848, 1.0448659927, 1.3122555706),
]
EXPRESSED = [
    *(0.8447331344, 0.8377960735, 0.8631217504, 0.8407774628, 0.7924687428),
    *(1.3212810214, 1.1828190385, 1.1613721373, 1.1300009434, 1.1979623633),
]


@pytest.fixture
def seeded():
    rng = np.random.RandomState(7)  # its streams never change
    mean, depth = np.exp(rng.normal(2.5, 1.8, 600)), rng.uniform(0.3, 2, 10)
    rate = np.outer(depth, mean) * rng.gamma(8, 1 / 8, (10, 600))
    rate[:5, :60] *= 6
    counts = rng.poisson(rate)
    assert counts.sum() == 382524
    return counts


@pytest.mark.parametrize(("divisor", "expected"), [(1, ALL), (150, COARSE)], ids=["deep", "ties"])
def test_factors(seeded, divisor, expected):
    counts = seeded // divisor
    counts = counts[:, counts.any(axis=0)].astype(float)
    factors = tmm_factors(counts, counts[choose_reference(reference_statistics(counts))])
    np.testing.assert_allclose(factors / gmean(factors), expected, atol=1e-9)


def test_prepared_values_follow_from_edgers_factors(seeded, prepared, dataset, unscaled):
    expression = prepared(dataset(seeded), normalize="tmm")
    np.testing.assert_allclose(expression.quality["tmm_factor"], EXPRESSED, atol=1e-9)
    library = seeded[:, seeded.mean(axis=0) >= 10].sum(axis=1)
    scaled = seeded / (library * EXPRESSED)[:, None] * np.median(library)
    kept = ((scaled >= 10).mean(axis=0) >= 0.2) & ((seeded > seeded.min(axis=0)).sum(axis=0) >= 4)
    np.testing.assert_allclose(unscaled(expression), np.log2(scaled[:, kept] + 1), atol=1e-5)
    np.testing.assert_array_equal(expression.quality["depth"], seeded.sum(axis=1))

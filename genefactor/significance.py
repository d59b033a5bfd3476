"""P-values and false discovery rates that several stages need."""

import numpy as np
from scipy import special

SIGNIFICANT = 0.05  # the FDR up to which a term or a trait is reported as a finding
_VANISHING = 40  # natural logarithms below the sum, where a term no longer changes a float64


def benjamini_hochberg(p_values: np.ndarray, tests: int | None = None) -> np.ndarray:
    """Each p-value's false discovery rate. NaN is no test, and stays NaN.

    `tests` is the number of tests in all, if some that have p = 1 are not listed.
    SciPy has this too, but `scipy.stats` takes a second to import.
    """
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    rates = p_values[order] * ((tests or len(order)) / np.arange(1, len(order) + 1))
    fdr = np.full(len(p_values), np.nan)
    fdr[order] = np.minimum.accumulate(rates[::-1])[::-1].clip(max=1)
    return fdr


def upper_tail(
    overlap: np.ndarray, module_size: np.ndarray, term_size: np.ndarray, background: int
) -> np.ndarray:
    """P(X >= overlap) for a hypergeometric X, summed in logarithms until the terms vanish.

    `scipy.stats.hypergeom.sf` gives the same, but takes about 50 times as long.
    """
    k, n, m = (np.array(array, dtype=np.float64) for array in (overlap, module_size, term_size))
    log_mass = _log_choose(m, k) + _log_choose(background - m, n - k) - _log_choose(background, n)
    log_tail = log_mass.copy()
    rows = np.arange(len(k))
    while (going := (k < np.minimum(n, m)) & (log_mass > log_tail[rows] - _VANISHING)).any():
        rows, k, n, m, log_mass = (array[going] for array in (rows, k, n, m, log_mass))
        log_mass += np.log((m - k) * (n - k) / ((k + 1) * (background - m - n + k + 1)))
        log_tail[rows] = np.logaddexp(log_tail[rows], log_mass)
        k += 1
    return np.minimum(np.exp(log_tail), 1)


def _log_choose(n: np.ndarray | int, k: np.ndarray) -> np.ndarray:
    return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)

"""P-values and false discovery rates that several stages need."""

import numpy as np
from scipy import special


def benjamini_hochberg(p_values: np.ndarray, tests: int | None = None) -> np.ndarray:
    """Each p-value's false discovery rate. NaN is no test, and stays NaN.

    `tests` is the number of tests in all, if some that have p = 1 are not listed.
    """
    from scipy.stats import false_discovery_control  # slow to import

    tested = ~np.isnan(p_values)
    fdr = np.full(len(p_values), np.nan)
    fdr[tested] = false_discovery_control(p_values[tested])
    return fdr if tests is None else np.minimum(fdr * tests / max(tested.sum(), 1), 1)


def upper_tail(
    overlap: np.ndarray, module_size: np.ndarray, term_size: np.ndarray, background: int
) -> np.ndarray:
    """P(X >= overlap) for a hypergeometric X, summed in logarithms until the terms vanish."""
    k, n, m = (np.array(array, dtype=np.float64) for array in (overlap, module_size, term_size))
    log_mass = _log_choose(m, k) + _log_choose(background - m, n - k) - _log_choose(background, n)
    log_tail = log_mass.copy()
    rows = np.arange(len(k))
    while (going := (k < np.minimum(n, m)) & (log_mass > log_tail[rows] - 40)).any():
        rows, k, n, m, log_mass = (array[going] for array in (rows, k, n, m, log_mass))
        log_mass += np.log((m - k) * (n - k) / ((k + 1) * (background - m - n + k + 1)))
        log_tail[rows] = np.logaddexp(log_tail[rows], log_mass)
        k += 1
    return np.minimum(np.exp(log_tail), 1)


def _log_choose(n: np.ndarray | int, k: np.ndarray) -> np.ndarray:
    return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)

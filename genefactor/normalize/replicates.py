"""Samples that are near copies of each other."""

import numpy as np

REPLICATE_CORRELATION = 0.9
_OWN_CORRELATION = 0.6
_FEWEST_GENES = 50
_MOST_WITNESSES = 20


def replicate_pairs(values: np.ndarray) -> list[tuple[int, int, float]]:
    """Rows of standardised genes with their closest replicate and its correlation, closest first.

    Where a few strong factors explain most of the variance, unrelated samples with like scores
    correlate highly too. Replicates also share what no other sample has, so a pair must stay
    correlated once the other samples that are most like it are regressed out.
    """
    if values.shape[1] < _FEWEST_GENES:
        return []
    unit = values - values.mean(axis=1, keepdims=True)
    unit /= np.maximum(np.linalg.norm(unit, axis=1, keepdims=True), 1e-30)
    correlation = unit @ unit.T
    np.fill_diagonal(correlation, 0)
    nearest = correlation.argmax(axis=1)
    close = np.flatnonzero(correlation.max(axis=1) > REPLICATE_CORRELATION)
    candidates = sorted({(int(min(i, nearest[i])), int(max(i, nearest[i]))) for i in close})
    pairs = [
        (a, b, float(correlation[a, b]))
        for a, b in candidates
        if _own_correlation(values, correlation, [a, b]) > _OWN_CORRELATION
    ]
    return sorted(pairs, key=lambda pair: -pair[2])


def _own_correlation(values: np.ndarray, correlation: np.ndarray, pair: list[int]) -> float:
    """The pair's correlation given the samples most like it, further replicates excepted."""
    others = np.flatnonzero(correlation[pair].max(axis=0) <= REPLICATE_CORRELATION)
    # Centred samples sum to zero, so all the others together would explain the pair.
    count = min(_MOST_WITNESSES, len(others) // 2, values.shape[1] // 5)
    likeness = np.abs(correlation[pair][:, others]).sum(axis=0)
    rows = values[[*pair, *others[np.argsort(-likeness)[:count]]]].astype(np.float64)
    rows -= rows.mean(axis=1, keepdims=True)
    gram = rows @ rows.T
    own = gram[:2, :2] - gram[:2, 2:] @ np.linalg.pinv(gram[2:, 2:], 1e-9) @ gram[2:, :2]
    return float(own[0, 1] / max(np.sqrt(abs(own[0, 0] * own[1, 1])), 1e-6 * gram[0, 0]))

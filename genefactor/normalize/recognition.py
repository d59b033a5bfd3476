"""Signs, in a survey, that the values are not what the model takes them for."""

from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d

from genefactor.normalize.survey import LARGEST_LOG, Survey, depth_spread

_MOST_TIED = 0.1  # of a sample's nonzero values, for its least one not to be a count of 1
_APART = 2  # the ratio of largest values that separates unlogged samples from logged ones
_HEAVIER = 3  # the same for totals, which a code such as 999 among logarithms does not reach
_UNEVEN_DEPTHS = 1.75  # a `depth_spread`; the blood cells of one 10x run have about 1.5
_WIDEST_CALLS = 4  # copy-number calls run from -2 to 2
_SMOOTHING_COUNTS = 4  # added to depths, so that the least whole numbers leave no valleys
_FEWEST_ABOVE_KNEE = 30
_SHALLOWEST_CELL = 100  # counts
_DEEPEST_AMBIENT = 500


def gulf_above_zero(found: Survey) -> float:
    """How far the typical sample's least nonzero value lies above its zeros, in log2 units.

    Intensities leave such a gulf where 0 stands for "not measured". So do a shallow library's
    counts per million, but there the least value is a count of 1, which many genes share: such
    data, and data without zeros, give 0.
    """
    measured = found.sample_nonzero > 0
    if found.negatives or not measured.any() or (found.nonzero == found.observed).all():
        return 0
    shared = found.sample_at_floor[measured] - 1
    if np.median(shared / found.sample_nonzero[measured]) > _MOST_TIED:
        return 0
    floor = float(np.median(found.sample_floor[measured]))
    return float(np.log2(floor + 1)) if found.kind.is_linear else floor


def logged_among_unlogged(found: Survey) -> np.ndarray:
    """Which samples look logged, if others plainly do not; otherwise none.

    Logarithms are small and fractional. Unlogged samples hold counts, or else values that are
    far larger with no samples in between, as there would be if only the depths differed.
    """
    high, total = found.sample_high, np.abs(found.sample_total)
    small = high <= LARGEST_LOG
    logged, large = small & ~found.sample_whole, ~small & ~found.sample_whole
    if not logged.any():
        return logged
    if large.any():
        apart = high[large].min() > _APART * high[logged].max()
        mixed = apart and np.median(total[large]) > _HEAVIER * np.median(total[logged])
    else:
        # Scaling to the median depth leaves the one sample of that depth whole.
        counts = found.sample_whole & (high > _WIDEST_CALLS)
        mixed = (counts & ~small).any() or counts.sum() > max(2, 0.01 * len(counts))
    return logged & mixed


def depths_are_uneven(depths: np.ndarray) -> bool:
    """Whether cells' depths differ so much that logarithms of scaled counts would follow them."""
    return bool(depth_spread(depths) > _UNEVEN_DEPTHS)


def droplet_knee(depths: np.ndarray) -> float:
    """The depth below which barcodes are empty droplets; 0 if there are none.

    The knee of the barcodes' ranks is a valley in the density of their log depths. Shallow cell
    types leave valleys too, so the peak below must be far shallower than the cells, and either
    too shallow for any cell or taller than theirs.
    """
    counts, edges = np.histogram(np.log2(depths + _SMOOTHING_COUNTS), np.arange(0, 32, 0.125))
    density = gaussian_filter1d(counts.astype(float), 3)
    centres = 2 ** (edges[:-1] + 0.0625) - _SMOOTHING_COUNTS
    peaks = 1 + np.flatnonzero((density[1:-1] > density[:-2]) & (density[1:-1] >= density[2:]))
    for lower, upper in reversed(list(pairwise(peaks))):
        valley = lower + np.argmin(density[lower:upper])
        cells, tallest = depths[depths >= centres[valley]], density[upper:].max()
        if len(cells) < _FEWEST_ABOVE_KNEE or density[valley] > min(density[lower], tallest) / 3:
            continue
        deepest = _DEEPEST_AMBIENT if density[lower] > tallest else _SHALLOWEST_CELL
        if centres[lower] < min(deepest, np.median(cells) / 8):
            return float(np.ceil(centres[valley]))
    return 0

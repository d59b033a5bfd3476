"""A short vector for each gene, such that dot products are the data's correlations."""

import numpy as np
from scipy.sparse import csr_array

from genefactor.posterior.tiles import Tiles

WEAKENED_BELOW = 0.5  # the share of a module's mean correlation that another run retains
_LONGEST = 1000


def profiles(tiles: Tiles, positions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Genes x at most 1,000 columns, each row of unit length.

    More samples than that are summed into the columns with random signs (a count sketch). That
    blurs a correlation by about 0.03 and, unlike a subsample, leaves out no rare kind of cell.
    """
    count = tiles.expression.n_samples
    if count <= _LONGEST:
        values = np.ascontiguousarray(tiles.expression.columns(positions).T)
    else:
        signs = rng.choice(np.array([-1, 1], np.float32), count)
        sketch = csr_array((signs, (np.arange(count), rng.permutation(count) % _LONGEST)))
        values = np.zeros((tiles.expression.n_genes, _LONGEST), np.float32)
        for band in tiles.bands:
            summing = sketch[band].T
            for tile in range(len(tiles)):
                values[tiles.genes(tile)] += (summing @ tiles.read(band, tile)).T
        values = values[positions]
    values /= np.sqrt(np.einsum("ij,ij->i", values, values))[:, None]
    return values

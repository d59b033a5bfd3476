"""False and true correlations in cells of very uneven depth, under four normalisations.

    python -m analysis.uneven_depth

2,000 cells have Poisson counts of 1,500 genes at depths that differ a hundredfold. Four modules of
50 genes are planted, and the other genes are independent. Pairs count if their sample correlation
exceeds the threshold for cells.
"""

import numpy as np
from sklearn.decomposition import PCA
from sklearn.neighbors import NearestNeighbors

from genefactor.normalize.fitted import cell_limit
from genefactor.normalize.transform import Transform
from genefactor.stages.network.options import SINGLE_CELL_THRESHOLD

CELLS, GENES, MODULES, SIZE = 2000, 1500, 4, 50


def logarithms(counts: np.ndarray, depth: np.ndarray) -> np.ndarray:
    return np.log1p(counts * np.median(depth) / depth[:, None])


def depth_regressed_out(counts: np.ndarray, depth: np.ndarray) -> np.ndarray:
    logs, cubic = logarithms(counts, depth), np.vander(np.log(depth / np.median(depth)), 4)
    return logs - cubic @ np.linalg.lstsq(cubic, logs)[0]


def pooled_with_neighbours(counts: np.ndarray, depth: np.ndarray) -> np.ndarray:
    scores = PCA(20, random_state=0).fit_transform(clipped(logarithms(counts, depth)))
    nearest = NearestNeighbors(n_neighbors=10).fit(scores).kneighbors(scores)[1]
    return logarithms(counts[nearest].sum(axis=1), depth[nearest].sum(axis=1))


def pearson_residuals(counts: np.ndarray, depth: np.ndarray) -> np.ndarray:
    return Transform(pearson=True).apply(counts, depth.mean() / depth, counts.mean(axis=0))


def clipped(values: np.ndarray) -> np.ndarray:
    limit = cell_limit(len(values))
    return np.clip((values - values.mean(axis=0)) / values.std(axis=0), -limit, limit)


def main() -> None:
    rng = np.random.default_rng(0)
    log_rate = rng.normal(-2, 1.5, GENES) + np.log(np.geomspace(0.1, 10, CELLS))[:, None]
    log_rate[:, : MODULES * SIZE] += 0.6 * rng.normal(size=(CELLS, MODULES)).repeat(SIZE, axis=1)
    counts = rng.poisson(np.exp(log_rate)).astype(float)
    genes = np.flatnonzero((counts > 0).sum(axis=0) >= 20)
    module = np.where(genes < MODULES * SIZE, genes // SIZE, -1 - genes)
    planted = module[:, None] == module
    for method in (logarithms, depth_regressed_out, pooled_with_neighbours, pearson_residuals):
        values = clipped(method(counts[:, genes], counts.sum(axis=1)))
        strong = np.triu(np.corrcoef(values.T) > SINGLE_CELL_THRESHOLD, 1)
        false, true = np.sum(strong & ~planted), np.sum(strong & planted)
        print(f"{method.__name__}: {false:,} false pairs, {true:,} true")


if __name__ == "__main__":
    main()

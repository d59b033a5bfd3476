"""The posterior as users meet it: by gene id, in the input's order, on the data's scale."""

import warnings
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.linalg import LinearOperator, lobpcg

from genefactor.errors import InputError
from genefactor.model.start import varimax
from genefactor.posterior.draws import (
    FACTORS,
    LOG_LIKELIHOOD,
    RHO,
    common_times,
    dense,
    log_density,
    mean_model,
)
from genefactor.posterior.fitted import Fitted
from genefactor.posterior.new_samples import standardized_blocks
from genefactor.posterior.residuals import score_weights
from genefactor.stages.network.options import NetworkSettings

Genes = str | Iterable[str]


class Posterior:
    """A fitted factor model. Get one from `genefactor.fit` or from `Results.posterior`."""

    def __init__(self, fitted: Fitted, network: NetworkSettings | None = None) -> None:
        self._fitted, self._network = fitted, network or NetworkSettings()
        self._order = fitted.input_order
        self._scale = fitted.expression.genes["scale"].to_numpy(np.float64)

    def __repr__(self) -> str:
        settings, found = self._fitted.settings, self.diagnostics
        return (
            f"<Posterior: {settings.model} model, {settings.prior} prior, {len(self.genes):,} "
            f"genes, {found['factors']} factors, {found['draws']} draws>"
        )

    @cached_property
    def genes(self) -> pd.Index:
        """The analysed genes, in the input's order."""
        return self._fitted.ids[self._order]

    @property
    def diagnostics(self) -> dict[str, Any]:
        """The numbers of factors and draws, R-hat, effective sample sizes, and ρ for `split`."""
        return dict(self._fitted.summary.diagnostics)

    @cached_property
    def trace(self) -> pd.DataFrame:
        """`chain`, `iteration`, `log_likelihood`, `rho` and `factors`, burn-in included."""
        traces = self._fitted.draws.traces
        chain, iteration = np.indices(traces.shape[:2]).reshape(2, -1) + 1
        rows = traces.reshape(-1, 3)
        named = {"log_likelihood": rows[:, LOG_LIKELIHOOD], "rho": rows[:, RHO]}
        factors = rows[:, FACTORS].astype(int)
        return pd.DataFrame({"chain": chain, "iteration": iteration, **named, "factors": factors})

    def covariance(self, genes: Genes | None = None) -> pd.DataFrame:
        """The factor model's posterior-mean covariance, on the scale of the normalised data."""
        return self._square(genes, self._scale)

    def correlation(self, genes: Genes | None = None) -> pd.DataFrame:
        """The factor model's correlations among `genes`, given by id or symbol. Default: all.

        `pairs` differs for a direct pair, where it gives the sample correlation.
        """
        return self._square(genes, self._fitted.summary.variance.astype(np.float64) ** -0.5)

    def pairs(
        self, genes_a: Genes, genes_b: Genes, *, threshold: float | None = None
    ) -> pd.DataFrame:
        """One row for each pair `genes_a[i]`, `genes_b[i]`, with the columns of edges.tsv.gz.

        Parameters
        ----------
        genes_a, genes_b : str or list of str
            Ids or symbols. A single gene on one side is paired with every gene on the other.
        threshold : float, optional
            For `probability`. Default: the network's, whose measure and sign apply too.
        """
        a, b = self._fitted.positions(genes_a), self._fitted.positions(genes_b)
        if len(a) != len(b) and 1 not in (len(a), len(b)):
            raise InputError(
                f"genes_a has {len(a):,} genes and genes_b {len(b):,}. Give equally many, to be "
                "paired in order, or a single gene on one side."
            )
        a, b = (np.array(side) for side in np.broadcast_arrays(a, b))
        fitted, network = self._fitted, self._network
        chosen = network if threshold is None else NetworkSettings(threshold=threshold)
        found = fitted.estimate(a, b, network.measure)
        limit = chosen.threshold_for(fitted.expression.single_cell, fitted.expression.n_genes)
        table = found.table(limit, network.unsigned)
        ids = fitted.ids
        return pd.concat([pd.DataFrame({"gene_a": ids[a], "gene_b": ids[b]}), table], axis=1)

    def operator(self) -> LinearOperator:
        """`covariance()` as a SciPy operator, in the order of `genes`."""
        fitted, size, scale = self._fitted, len(self._order), self._scale[:, None]

        def times(vectors: np.ndarray) -> np.ndarray:
            stored = np.empty((size, np.size(vectors) // size))
            stored[self._order] = np.reshape(vectors, stored.shape)
            stored *= scale
            common = common_times(fitted.draws, stored)
            return (scale * (common + fitted.summary.noise[:, None] * stored))[self._order]

        return LinearOperator((size, size), times, times, times, np.float64, times)

    def eigenvalues(self, count: int = 100) -> pd.Series:
        """The leading eigenvalues of `covariance()`, largest first."""
        size, operator = len(self._order), self.operator()
        if not isinstance(count, int | np.integer) or count < 1:
            raise InputError(f"count cannot be {count!r}. Give a whole number of at least 1.")
        count, width = min(count, size), min(count + 10, size)
        self._check_size(8 * size * min(6 * width, size), f"{count:,} eigenvalues", "fewer")
        if size < 6 * width:
            values = np.linalg.eigvalsh(operator @ np.eye(size))
        else:
            start = operator @ np.random.default_rng(0).standard_normal((size, width))
            tolerance = 1e-2 * float(np.median(self._scale**2))
            with warnings.catch_warnings():
                # It warns about vectors in the flat tail, whose values have long settled.
                warnings.simplefilter("ignore")
                values = lobpcg(operator, start, tol=tolerance, maxiter=30)[0]
        index = pd.RangeIndex(1, count + 1, name="rank")
        return pd.Series(np.sort(values)[::-1][:count], index, name="eigenvalue")

    def log_likelihood(self, data: Any, **reading: Any) -> pd.Series:
        """The log density of each new sample, under the posterior-mean covariance.

        Parameters
        ----------
        data : path, AnnData or DataFrame
            It gets the fitted normalisation, and genes that it lacks are integrated out.
        **reading
            `samples=`, a sheet with the covariates, and the options of `genefactor.read`.
        """
        with standardized_blocks(
            self._fitted.expression, data, self._fitted.symbols, **reading
        ) as new:
            density = log_density(*(part[new.present] for part in self._mean_model))
            values = np.concatenate([density(rows[:, new.present]) for rows in new.blocks()])
            values -= np.log(self._scale[new.present]).sum()
            return pd.Series(values, new.samples, name="log_likelihood")

    @cached_property
    def loadings(self) -> pd.DataFrame:
        """Genes x factors: each gene's correlation with each factor, strongest factor first.

        The model fixes the factors only up to rotation. These are the varimax rotation of the
        posterior mean's leading axes.
        """
        return pd.DataFrame(self._rotated[self._order], self.genes, self._factor_names)

    @cached_property
    def scores(self) -> pd.DataFrame:
        """Samples x factors: the expected value of each factor of `loadings`."""
        summary, tiles = self._fitted.summary, self._fitted.tiles
        weights, _ = score_weights(
            self._rotated * np.sqrt(summary.variance)[:, None], summary.noise
        )
        samples = self._fitted.expression.samples.index
        values = tiles.scores(weights)
        return pd.DataFrame(values, samples, self._factor_names, copy=False)

    @cached_property
    def variance_explained(self) -> pd.Series:
        """The share of the average gene's variance that each factor of `loadings` explains."""
        return (self.loadings**2).mean().rename("variance_explained")

    @cached_property
    def _rotated(self) -> np.ndarray:
        loadings = self._fitted.summary.loadings
        rotated = loadings @ varimax(loadings, np.eye(loadings.shape[1], dtype=np.float32))
        rotated[:, (rotated**3).sum(axis=0) < 0] *= -1
        return rotated[:, np.argsort(-(rotated**2).sum(axis=0), kind="stable")]

    @property
    def _factor_names(self) -> list[str]:
        return [f"factor_{number:03d}" for number in range(1, self._rotated.shape[1] + 1)]

    @cached_property
    def _mean_model(self) -> tuple[np.ndarray, np.ndarray]:
        return mean_model(self._fitted.draws, self._fitted.summary)

    def _square(self, genes: Genes | None, scale: np.ndarray) -> pd.DataFrame:
        positions = self._order if genes is None else self._fitted.positions(genes)
        what = f"A matrix of {len(positions):,} x {len(positions):,} genes"
        self._check_size(8 * len(positions) ** 2, what, "fewer genes, or use pairs() or operator()")
        distinct = pd.unique(positions)
        matrix = dense(self._fitted.draws, self._fitted.summary, distinct)
        for row, own in zip(matrix, scale[distinct], strict=True):
            row *= own * scale[distinct]  # one factor, so that the result stays exactly symmetric
        if len(distinct) < len(positions):
            places = pd.Index(distinct).get_indexer(positions)
            matrix = matrix[np.ix_(places, places)]
        ids = self._fitted.ids[positions]
        return pd.DataFrame(matrix, ids, ids.rename(None), copy=False)

    def _check_size(self, needed: int, what: str, instead: str) -> None:
        allowed = self._fitted.budget.memory
        if needed > allowed:
            raise InputError(
                f"{what} would need {needed / 1e9:.3g} GB, and the memory limit is "
                f"{allowed / 1e9:.3g} GB. Ask for {instead}, or raise memory=."
            )

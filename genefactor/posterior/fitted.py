"""A finished fit with its data: what the later stages work from."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from genefactor.errors import InputError, StoreError, examples
from genefactor.gene_ids import genes_of, match_genes
from genefactor.machine import Budget, Result, in_order
from genefactor.posterior.draws import Draws, LowRank
from genefactor.posterior.pairs import Estimates, estimate_pairs
from genefactor.posterior.residuals import Residuals
from genefactor.posterior.tiles import Tiles, map_shares
from genefactor.store.expression import Expression
from genefactor.store.fit import read_ledger, read_summary

_COPIES_OF_A_DRAW = 20  # that a function of one may hold, with room for the stored draws
_MOST_DRAWS_AT_ONCE = 4


class Fitted:
    """Genes are in stored order, and values on the standardised scale.

    Later stages see the data as `expression` and `tiles`, and the posterior only as `settings`,
    `mean`, `single_draws`, `map_draws`, `estimate` and `screen_direct_pairs`. The last three run on
    the command's cluster, if it has one. `draws` and `summary` are for this package alone.
    """

    def __init__(
        self, expression: Expression, path: Path, budget: Budget, draws: Draws | None = None
    ) -> None:
        self.expression, self.path, self.budget = expression, path, budget
        self.summary = read_summary(path)
        if read_ledger(path).digest != expression.digest:
            raise StoreError(
                f"{path} was not fitted to {expression.path}. Repeat the run with --overwrite."
            )
        self.draws = draws or Draws(path, expression.bounds, budget)
        # The matrix's, if it has any. A finished run adds those of its gene map or organism.
        self.symbols: pd.Series | None = expression.genes.get("symbol")
        self.settings = self.draws.settings

    def __reduce__(self) -> tuple[object, ...]:
        return Fitted, (self.expression, self.path.resolve(), self.budget)

    @cached_property
    def tiles(self) -> Tiles:
        """The prepared matrix, read in tiles that fit in memory."""
        is_fitted = self.expression.modelled is self.expression  # and so has the fit's root
        return Tiles(self.expression, self.budget, self.path if is_fitted else None)

    @cached_property
    def modelled(self) -> Tiles:
        """The same for the rows that were fitted, in which replicates count once."""
        rows = self.expression.modelled
        return self.tiles if rows is self.expression else Tiles(rows, self.budget, self.path)

    @cached_property
    def residuals(self) -> Residuals:
        """What the factors leave unexplained."""
        return Residuals(self.modelled, self.summary)

    @cached_property
    def mean(self) -> LowRank:
        """The posterior-mean correlation matrix, in low-rank form."""
        summary = self.summary
        rho = summary.diagnostics.get("rho", 1.0)
        return LowRank(summary.loadings, summary.noise / summary.variance, rho)

    def single_draws(self, count: int) -> Iterator[LowRank]:
        """Up to `count` evenly spaced draws, each as one model."""
        return self.draws.as_models(self.draws.evenly_spaced(count))

    def map_draws(self, function: Callable[[int, LowRank], Result], count: int) -> Iterator[Result]:
        """`function(number, draw)` of each of `single_draws`, in order."""
        draws = self.draws

        def work(numbers: np.ndarray) -> list[Result]:
            room = draws.budget.memory // (_COPIES_OF_A_DRAW * 4 * draws.bounds[-1] * draws.factors)
            threads = int(np.clip(room, 1, min(draws.threads, _MOST_DRAWS_AT_ONCE)))
            numbered = zip(numbers.tolist(), draws.as_models(numbers), strict=True)
            return list(in_order(lambda each: function(*each), numbered, threads))

        return chain.from_iterable(map_shares(self.budget, work, draws.evenly_spaced(count), 1))

    def estimate(self, a: np.ndarray, b: np.ndarray, measure: str = "correlation") -> Estimates:
        """The posterior of the pairs of genes at stored positions `a` and `b`."""
        return estimate_pairs(self.draws, self.residuals, a, b, measure)

    def screen_direct_pairs(
        self, select: Callable[[np.ndarray, np.ndarray], Result]
    ) -> Iterator[Result]:
        """`select(pairs, correlations)` of all pairs whose residuals correlate significantly, a
        part at a time. `estimate` tests each again, without its most influential sample."""
        return self.residuals.screen(select)

    def release(self) -> None:
        """Free the draws that are held in memory. They are read again when needed."""
        self.draws.forget()

    @cached_property
    def input_order(self) -> np.ndarray:
        """The stored position of each gene, in the input's order."""
        return np.argsort(self.expression.genes["input_position"].to_numpy())

    @cached_property
    def ids(self) -> pd.Index:
        """The gene at each stored position."""
        return pd.Index(self.expression.genes["gene"].to_numpy(object), name="gene")

    def positions(self, genes: str | Iterable[str]) -> np.ndarray:
        """The stored positions of genes given by id or by symbol."""
        wanted = pd.Index([genes] if isinstance(genes, str) else [str(gene) for gene in genes])
        found = self.ids.get_indexer(wanted)
        if (found < 0).any():
            matches = match_genes(genes_of(wanted), genes_of(self.ids, self.symbols))
            found = matches.rows
            for name, row, rows in zip(wanted, found, matches.positions, strict=True):
                if row < 0 and rows:
                    shown = examples(self.ids[sorted(rows)])
                    raise InputError(f"{name!r} names several genes: {shown}. Use one of these.")
        if (found < 0).any():
            raise InputError(
                f"These genes were not analysed: {examples(wanted[found < 0])}. Use ids such as "
                f"{examples(self.ids, 3)}; dropped_genes.tsv says why a gene was left out."
            )
        return found

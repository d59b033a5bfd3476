"""Where a gene or a signature lies in a finished run."""

import difflib
import os
import re
from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.errors import InputError
from genefactor.gene_ids import genes_of, match_genes
from genefactor.gene_sets import shown_names
from genefactor.inputs import read_gene_list
from genefactor.machine import one_blas_thread, slices
from genefactor.posterior.fitted import Fitted
from genefactor.results.stored import StoredRun
from genefactor.settings.values import as_texts
from genefactor.significance import benjamini_hochberg, upper_tail
from genefactor.stages.network.positions import other_human_ids
from genefactor.stages.traits.stage import associate, stored_traits

_DAMPING = 0.75  # an axis with eigenvalue e counts (1 + e)^-0.75 times, as it does for modules
_MOST_AXES = 1000  # with more samples, only the axes of the factors are damped one by one
_NEIGHBOURS = 200
_RANDOM_LISTS = 999
_MOST_EXPLAINED = 20  # names that get near matches, or a place in a message
_GENES_AT_ONCE = 256
_SEPARATORS = re.compile(r"""[\s,;'"\[\]]+""")
_SET_COLUMNS = ["kind", "set", "label", "overlap", "p_value", "fdr", "size", "weight", "caution"]

Genes = str | os.PathLike[str] | Iterable[str]


class Geometry:
    """The prepared genes as vectors in which no broad axis decides every neighbourhood.

    Plain correlation weighs an axis by its eigenvalue. Here the leading axes are damped each by
    its own, and what they leave by its mean eigenvalue; with few samples they leave nothing.
    """

    def __init__(self, fitted: Fitted) -> None:
        self._tiles, self._dof = fitted.modelled.condensed, fitted.expression.modelled.dof
        bands, tiles = self._tiles.bands, range(len(self._tiles))
        if bands[-1].stop <= _MOST_AXES:
            axes = np.block([[self._tiles.by_gene(band, tile) for band in bands] for tile in tiles])
        else:
            products = self._tiles.gram_times(loadings := fitted.mean.loadings)
            squares, turn = np.linalg.eigh(loadings.T @ products)
            is_real = squares > 1e-6 * squares[-1]
            axes = (products @ (turn[:, is_real] / np.sqrt(squares[is_real]))).astype(np.float32)
        self.axes = axes / np.float32(np.sqrt(self._dof))  # genes x axes; products are correlations
        strengths, turn = np.linalg.eigh((self.axes.T @ self.axes).astype(np.float64))
        self._damping = ((turn * (1 + strengths.clip(0)) ** -_DAMPING) @ turn.T).astype(np.float32)
        left = (1 - np.einsum("ij,ij->i", self.axes, self.axes)).clip(0)  # of each gene's variance
        free = min(self._dof, len(axes)) - axes.shape[1]
        self._rest = (1 + left.sum() / free) ** -_DAMPING if free > 0 else 0.0
        damped = np.einsum("ij,ij->i", self.axes @ self._damping, self.axes)
        self._lengths = np.sqrt(np.maximum(damped + self._rest * left, 1e-12))

    def towards(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every gene's mean similarity to these genes, and its mean correlation with them."""
        weights = np.zeros((len(self.axes), 2), np.float32)
        weights[positions, 0], weights[positions, 1] = 1 / self._lengths[positions], 1
        along = self.axes[positions].T @ weights[positions]
        within = self.axes @ along
        plain = self._tiles.gram_times(weights) / self._dof if self._rest else within
        damped = self.axes @ (self._damping @ along[:, 0]) + self._rest * (plain - within)[:, 0]
        return damped / self._lengths / len(positions), plain[:, 1] / len(positions)

    def variances(self, lists: sparse.csr_array) -> np.ndarray:
        """For lists x genes, the variance of each list's sum."""
        if not self._rest:
            return np.square(lists @ self.axes).sum(axis=1, dtype=float)
        weights = lists.T.toarray(order="C")
        sums = (self._tiles.project(band, weights) for band in self._tiles.bands)
        return np.sum([np.square(each).sum(axis=0, dtype=float) for each in sums], 0) / self._dof


class Query:
    """What `Results.query` found. Each table is computed when it is first asked for.

    Attributes
    ----------
    genes : DataFrame
        The rows of `Results.modules` of the genes that were found.
    missing : DataFrame
        The other names: `gene`, the `reason`, and the nearest analysed genes as `similar`.
    """

    def __init__(self, results: StoredRun, genes: Genes, geometry: Callable[[], Geometry]) -> None:
        self._results, self._geometry = results, geometry
        names = _names(genes, results.modules)
        found = _rows(names, results.modules)
        self._rows = np.array(list(dict.fromkeys(row for rows in found for row in rows)), np.intp)
        self._positions = results.fitted.input_order[self._rows]
        self.genes = results.modules.iloc[self._rows]
        absent = [name for name, rows in zip(names, found, strict=True) if not rows]
        self.missing = _explained(absent, results)
        if not len(self._rows):
            first = ", ".join(shown_names(results.modules.head(3)))
            raise InputError(
                f"No analysed gene of {results.path} was named. {' '.join(self.remarks())} "
                f"Give ids or symbols such as {first}, or a file of them with --genes."
            )

    def __repr__(self) -> str:
        return f"<Query: {len(self.genes):,} genes found, {len(self.missing):,} missing>"

    def remarks(self) -> list[str]:
        """A sentence on each of the first names that were not found."""
        sentences = [
            f"{gene}: {reason}." + f" Did you mean {similar}?" * bool(similar)
            for gene, reason, similar in self.missing.head(_MOST_EXPLAINED).to_numpy()
        ]
        more = len(self.missing) - len(sentences)
        return sentences + [f"And {more:,} more were not analysed."] * bool(more)

    @cached_property
    def sets(self) -> pd.DataFrame:
        """The sets that hold any of the genes, the most significant overlap first.

        The test is hypergeometric among all analysed genes, and the FDR is over all sets of all
        kinds. `weight` is the mean over the overlap. One gene's sets are ordered by the size of its
        weight, with chromosomal regions last.
        """
        pieces = []
        for kind, view in self._results.views.items():
            overlap = view.sets.members[self._rows].sum(axis=0).astype(np.int64)
            weight = view.sets.weights[self._rows].sum(axis=0) / overlap.clip(1)
            own = {"kind": kind, "set": view.sets.numbers, "overlap": overlap, "weight": weight}
            pieces.append(view.summary[["label", "size", "locus", "caution"]].assign(**own))
        table = pd.concat([piece for piece in pieces if len(piece)] or pieces, ignore_index=True)
        asked, background = np.full(len(table), len(self._rows)), len(self._results.modules)
        table["p_value"] = upper_tail(table["overlap"], table["size"], asked, background)
        table["fdr"] = benjamini_hochberg(table["p_value"].to_numpy())
        table = table[table["overlap"] > 0]
        by_weight = -table["weight"].abs(), table["locus"] != ""
        order = np.lexsort(by_weight if len(self._rows) == 1 else [table["p_value"]])
        return table.iloc[order][_SET_COLUMNS].reset_index(drop=True)

    @cached_property
    def neighbors(self) -> pd.DataFrame:
        """The 200 other genes of the greatest mean `similarity`, with their mean `correlation`."""
        with one_blas_thread():
            both = self._geometry().towards(self._positions)
        similarity, correlation = (each[self._results.fitted.input_order] for each in both)
        order = np.argsort(-similarity, kind="stable")
        best = order[~np.isin(order, self._rows)][:_NEIGHBOURS]
        genes = self._results.modules.iloc[best].reset_index(drop=True)
        found = genes[["gene"]].assign(similarity=similarity[best], correlation=correlation[best])
        return found.join(genes.filter(["module", "symbol"]))

    @cached_property
    def scores(self) -> pd.Series:
        """For each sample, the mean of the standardised genes, scaled to variance 1."""
        expression, positions = self._results.fitted.expression, np.sort(self._positions)
        total = np.zeros(expression.n_samples)
        for some in slices(0, len(positions), _GENES_AT_ONCE):
            total += expression.columns(positions[some]).sum(axis=1)
        spread = np.sqrt(total @ total / expression.dof)
        return pd.Series(total / (spread or 1), self._results.samples.index, name="score")

    @cached_property
    def traits(self) -> pd.DataFrame:
        """The tests of `scores`, as in traits.tsv and under the run's design."""
        with one_blas_thread():
            table = associate(self.scores.to_numpy()[:, None], stored_traits(self._results.run))
        return table.drop(columns="column")

    @cached_property
    def coherence(self) -> pd.Series:
        """The mean `correlation` among the genes, and its `p_value` against 999 random lists."""
        count, geometry = len(self._rows), self._geometry()
        if count < 2:
            return pd.Series({"correlation": np.nan, "p_value": np.nan})
        rng, own = np.random.default_rng(np.sort(self._rows)), np.sort(self._positions)
        others = (rng.choice(len(geometry.axes), count, False) for _ in range(_RANDOM_LISTS))
        lists = np.sort([own, *others])
        ones, starts = np.ones(lists.size, np.float32), count * np.arange(len(lists) + 1)
        chosen = sparse.csr_array((ones, lists.ravel(), starts), (len(lists), len(geometry.axes)))
        with one_blas_thread():
            means = (geometry.variances(chosen) - count) / (count * (count - 1))
        return pd.Series({"correlation": means[0], "p_value": np.mean(means >= means[0])})


def _names(genes: Genes, analysed: pd.DataFrame) -> list[str]:
    """A pasted list is split, unless the whole of it is a gene's name."""
    if isinstance(genes, os.PathLike):
        genes = read_gene_list(os.fspath(genes))
    given = as_texts(genes)
    known: set[str] = set()
    if any(map(_SEPARATORS.search, given)):
        known = {name.casefold() for name in (*analysed["gene"], *shown_names(analysed))}
    split = [[text] if text.casefold() in known else _SEPARATORS.split(text) for text in given]
    return list(dict.fromkeys(name for names in split for name in names if name))


def _rows(names: list[str], genes: pd.DataFrame) -> list[list[int]]:
    """The rows that each name stands for: several if it is the symbol of several probes."""
    exact = pd.Index(genes["gene"]).get_indexer_for(names) if genes["gene"].is_unique else []
    found = [[row] * (row >= 0) for row in map(int, exact)] or [[] for _ in names]
    if rest := [i for i, rows in enumerate(found) if not rows]:
        available = genes_of(genes["gene"], genes.get("symbol"))
        wanted = [names[i] for i in rest]
        matches = match_genes(genes_of(wanted), available, [[[x] for x in other_human_ids(wanted)]])
        folded = shown_names(genes).astype(str).str.casefold().to_numpy()
        for i, rows in zip(rest, matches.positions, strict=True):
            found[i] = sorted(rows) or np.flatnonzero(folded == names[i].casefold()).tolist()
    return found


def _explained(names: list[str], results: StoredRun) -> pd.DataFrame:
    table = pd.DataFrame({"gene": names, "reason": "not in the input", "similar": ""}, dtype=object)
    dropped = results.dropped_genes
    analysed = {name.casefold(): name for name in shown_names(results.modules)} if names else {}
    for i, rows in enumerate(_rows(names, dropped) if names else ()):
        if rows:
            table.loc[i, "reason"] = f"dropped ({dropped['reason'].iloc[rows[0]]})"
        elif i < _MOST_EXPLAINED:
            near = difflib.get_close_matches(names[i].casefold(), analysed, 3, 0.75)
            table.loc[i, "similar"] = ", ".join(analysed[name] for name in near)
    return table

"""New samples on the scale of a fitted matrix."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from genefactor.errors import GenefactorWarning, InputError, examples
from genefactor.inputs import Matrix, open_matrix, read_sample_sheet
from genefactor.normalize.blocks import Block, block_rows, canonical, take
from genefactor.normalize.gene_ids import best_copies, locate
from genefactor.normalize.ranks import normal_scores
from genefactor.normalize.survey import Kind, Survey, survey
from genefactor.normalize.transform import amounts, library_sizes, multipliers, rescale, take_log
from genefactor.store.expression import Expression

_FEWEST_MATCHED = 0.05
_RANKED_ROWS = 256  # ranks go gene by gene, which is slow for blocks of a few rows
_FAR = 10  # standard deviations between the typical gene's fitted and new means


@dataclass(frozen=True)
class NewSamples:
    """Samples to which the fitted normalisation is applied."""

    samples: pd.Index
    present: np.ndarray  # by stored gene: whether the new data has values for it
    _expression: Expression
    _matrix: Matrix
    _columns: np.ndarray  # the input's column of each stored gene, or -1
    _library: np.ndarray  # the same for the genes that make up a library
    _coordinates: np.ndarray

    def blocks(self) -> Iterator[np.ndarray]:
        """Float32 row blocks in stored gene order.

        Absent genes are 0. A missing value takes the gene's fitted mean, as it did in the fit.
        """
        expression, present = self._expression, self.present
        fitted = expression.normalization
        mean, scale = (expression.genes[name].to_numpy()[present] for name in ("mean", "scale"))
        height = max(block_rows(len(self._matrix.genes)), _RANKED_ROWS if fitted.ranked else 1)
        start = 0
        for raw in self._matrix.row_blocks(height):
            centred = self._normalized(canonical(raw)) - mean
            centred[np.isnan(centred)] = 0
            coordinates = self._coordinates[start : start + len(centred)]
            start += len(centred)
            block = np.zeros((len(centred), len(present)), np.float32)
            block[:, present] = fitted.residuals(centred, coordinates, present) / scale
            yield block

    def _normalized(self, raw: Block) -> np.ndarray:
        fitted = self._expression.normalization
        transform, values = fitted.transform, take(raw, self._columns[self.present])
        if transform.log_base is not None:
            by, counted = np.ones(len(values)), self._library >= 0
            if transform.scaling is not None:
                cells = self._expression.single_cell and transform.scaling == "depth"
                counts = amounts(take(raw, self._library[counted], as_sparse=cells))
                by = multipliers(library_sizes(counts, transform, counted), transform.target)
            take_log(rescale(values, by), transform.log_base)
        if fitted.ranked:
            for gene, position in zip(values.T, np.flatnonzero(self.present), strict=True):
                knots = self._expression.rank_knots[position]
                gene[:] = normal_scores(gene.astype(np.float32), knots)
        return values


@contextmanager
def standardized_blocks(
    expression: Expression,
    source: Any,
    *,
    layer: str | None = None,
    genes_in: str | None = None,
    samples: str | pd.DataFrame | None = None,
) -> Iterator[NewSamples]:
    """Open `source` as new samples for `expression`. `samples` is a sheet with their covariates.

    Every sample is taken on its own, also where the fit pooled samples with --aggregate.
    """
    with open_matrix(source, layer=layer, genes_in=genes_in) as matrix:
        n_genes = len(matrix.genes)
        found = survey(map(canonical, matrix.row_blocks(block_rows(n_genes))), n_genes)
        ids = matrix.genes.index.to_numpy(object)
        usable = best_copies(ids, found)
        usable = usable[found.observed[usable] > 0]
        genes = expression.genes["gene"].to_numpy(object)
        columns, library = (
            np.append(usable, -1)[locate(wanted, ids[usable])]
            for wanted in (genes, expression.normalization.transform.genes)
        )
        present = columns >= 0
        if present.sum() < max(2, _FEWEST_MATCHED * len(present)):
            raise InputError(
                f"{matrix.name} has {present.sum():,} of the {len(genes):,} fitted genes. Its "
                f"genes are {examples(ids)}; the fitted ones are {examples(genes)}. Give the same "
                "kind of id, and check genes_in."
            )
        _check_kind(expression, found, columns, matrix.name)
        yield NewSamples(
            samples=matrix.samples.index.rename("sample"),
            present=present,
            _expression=expression,
            _matrix=matrix,
            _columns=columns,
            _library=library,
            _coordinates=_coordinates(expression, matrix, samples),
        )


def _coordinates(
    expression: Expression, matrix: Matrix, sheet: str | pd.DataFrame | None
) -> np.ndarray:
    table = matrix.samples.rename(columns=str)
    if sheet is not None:
        given = read_sample_sheet(sheet, table.index)[0]
        table = table.assign(**{name: given[name] for name in given})
    if absent := [name for name in expression.covariates if name not in table]:
        warnings.warn(
            f"{matrix.name} lacks the covariates {examples(absent)}, so their effects stay in "
            "its samples. Give them as sample annotations.",
            GenefactorWarning,
            stacklevel=2,
        )
    return expression.normalization.design.coordinates(table)


def _check_kind(expression: Expression, found: Survey, columns: np.ndarray, name: str) -> None:
    """Refuse logs where amounts were fitted, and amounts where logs were."""
    fitted = expression.normalization
    if fitted.kind.is_linear:
        # A small panel of amounts may stay as low as logarithms do.
        mistaken = not found.kind.is_linear and (
            found.many_negatives or fitted.kind is Kind.COUNTS or (columns >= 0).sum() >= 100
        )
    else:
        genes = expression.genes[columns >= 0]
        shift = np.abs(found.mean[columns[columns >= 0]] - genes["mean"]) / genes["scale"]
        mistaken = found.kind is Kind.COUNTS or (
            found.kind.is_linear and (fitted.ranked or np.mean(shift) > _FAR)
        )
    if mistaken:
        raise InputError(
            f"{name} holds {found.kind} (from {found.low.min():,.6g} to {found.high.max():,.6g}), "
            f"but the fit was made from {fitted.kind}. Give new samples in the same units as "
            f"{expression.source_name}; layer= chooses a layer."
        )

"""New samples on the scale of a fitted matrix."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from genefactor.errors import InputError, examples, warn
from genefactor.gene_ids import genes_of, match_genes
from genefactor.inputs import Matrix, open_matrix, read_sample_sheet, settled_types
from genefactor.names import DECLARED_TYPES
from genefactor.normalize.blocks import Block, block_rows, canonical, take
from genefactor.normalize.recoding import Recoding, missing_codes
from genefactor.normalize.survey import Scale, Survey, best_copies, survey
from genefactor.normalize.transform import amounts, library_sizes, multipliers, normal_scores
from genefactor.settings import refuse_unknown
from genefactor.stages.prepare.options import ReadSettings
from genefactor.store.expression import Expression

_FEWEST_MATCHED = 0.05
_RANKED_ROWS = 256  # ranks go gene by gene, which is slow for blocks of a few rows
_COMPARED_GENES = 1000
_OTHER_SCALE = 4  # the ratio of the largest values


@dataclass(frozen=True)
class NewSamples:
    """Samples to which the fitted normalisation is applied."""

    source_name: str
    samples: pd.Index
    present: np.ndarray  # by stored gene: whether the new data has values for it
    _expression: Expression
    _matrix: Matrix
    _columns: np.ndarray  # the input's column of each stored gene, or -1
    _library: np.ndarray  # the same for the genes that make up a library
    _basis: np.ndarray
    _recoding: Recoding

    def blocks(self) -> Iterator[np.ndarray]:
        """Float32 row blocks in stored gene order.

        Absent genes are 0. A missing value gets no residual, as in the fit.
        """
        expression, present = self._expression, self.present
        fitted = expression.normalization
        mean, scale = (expression.genes[name].to_numpy()[present] for name in ("mean", "scale"))
        height = max(block_rows(len(self._matrix.genes)), _RANKED_ROWS if fitted.ranked else 1)
        expected = fitted.transform.expected(expression.genes["gene"].to_numpy(object)[present])
        start = 0
        for raw in self._matrix.row_blocks(height):
            centred, by = self._normalized(self._recoding(canonical(raw)), expected)
            centred -= mean
            basis = self._basis[start : start + len(centred)]
            start += len(centred)
            block = np.zeros((len(centred), len(present)), np.float32)
            block[:, present] = fitted.adjustment.residuals(centred, basis, by, present) / scale
            yield block

    def fitted_values(self) -> np.ndarray:
        """Some of the fitted samples x some of the genes that the new ones have."""
        genes = np.flatnonzero(self.present)[:_COMPARED_GENES]
        return self._expression.columns(genes, slice(self._expression.row_chunk))

    def _normalized(self, raw: Block, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The present genes' values, and each sample's depth multiplier."""
        fitted = self._expression.normalization
        transform, values = fitted.transform, take(raw, self._columns[self.present])
        by, counted = np.ones(len(values)), self._library >= 0
        if transform.scaling is not None:
            cells = self._expression.single_cell and transform.scaling == "depth"
            counts = amounts(take(raw, self._library[counted], as_sparse=cells))
            by = multipliers(library_sizes(counts, transform, counted), transform.target)
        values = transform.apply(values, by, expected)
        if fitted.ranked:
            for gene, position in zip(values.T, np.flatnonzero(self.present), strict=True):
                knots = self._expression.rank_knots[position]
                gene[:] = normal_scores(gene.astype(np.float32), knots)
        return values, by


@contextmanager
def standardized_blocks(
    expression: Expression,
    source: Any,
    symbols: pd.Series | None = None,
    *,
    samples: str | pd.DataFrame | None = None,
    **reading: Any,
) -> Iterator[NewSamples]:
    """Open `source` as new samples for `expression`. `samples` is a sheet with their covariates.

    `symbols` are those of the fitted genes, and `reading` takes `ReadSettings`' options.
    Every sample is taken on its own, also where the fit pooled samples with --aggregate.
    """
    refuse_unknown(reading, [*ReadSettings.options(), "samples"])
    reading.setdefault("missing", expression.provenance.options.get("missing"))
    options = ReadSettings(**reading)
    with ExitStack() as stack:
        opened = partial(open_matrix, source, **reading)
        matrix = stack.enter_context(opened())
        if options.layer is None and expression.normalization.layer in matrix.layers:
            matrix = stack.enter_context(opened(layer=expression.normalization.layer))
        for text in matrix.warnings:
            warn(text)
        recoding, found = _surveyed(matrix, expression.normalization.recoding, options)
        ids = matrix.genes.index.to_numpy(object)
        usable = best_copies(ids, found)
        usable = usable[found.observed[usable] > 0]
        genes = expression.genes["gene"].to_numpy(object)
        columns, library = _find_genes(expression, symbols, matrix, usable)
        present = columns >= 0
        if present.sum() < max(2, _FEWEST_MATCHED * len(present)):
            raise InputError(
                f"{matrix.name} has {present.sum():,} of the {len(genes):,} fitted genes. Its "
                f"genes are {examples(ids)}; the fitted ones are {examples(genes)}. Give the same "
                "kind of id, and check --genes-in."
            )
        _check_kind(expression, found, matrix.name)
        yield NewSamples(
            source_name=matrix.name,
            samples=matrix.samples.index.rename("sample"),
            present=present,
            _expression=expression,
            _matrix=matrix,
            _columns=columns,
            _library=library,
            _basis=_basis(expression, matrix, found, samples, options),
            _recoding=recoding,
        )


def _surveyed(matrix: Matrix, recoding: Recoding, options: ReadSettings) -> tuple[Recoding, Survey]:
    """The fitted recoding with any codes that only the new samples have, and what it leaves."""

    def blocks() -> Iterator[Block]:
        return map(recoding, map(canonical, matrix.row_blocks(block_rows(len(matrix.genes)))))

    found = survey(blocks(), len(matrix.genes))
    if "NA" in options.missing or not (codes := missing_codes(next(blocks()), found)):
        return recoding, found
    warn(f"Took {' and '.join(f'{c:g}' for c in codes)} in {matrix.name} for missing values.")
    recoding = replace(recoding, codes=(*recoding.codes, *codes))
    return recoding, survey(blocks(), len(matrix.genes))


def _basis(
    expression: Expression,
    matrix: Matrix,
    found: Survey,
    sheet: str | pd.DataFrame | None,
    options: ReadSettings,
) -> np.ndarray:
    table = matrix.samples
    if sheet is not None:
        # A level such as "none" must be read as it was for the fit.
        fitted = expression.samples.attrs.get(DECLARED_TYPES, {})
        levels = [name for name, kind in fitted.items() if kind == "categorical"]
        as_fitted = ReadSettings(
            missing=options.missing, encoding=options.encoding, categorical=tuple(levels)
        )
        typed = read_sample_sheet(sheet, table.index, as_fitted, other_ids=matrix.possible_ids)
        for text in typed.warnings:
            warn(text)
        table = table.assign(**dict(typed.table.items()))
    table = settled_types(table, options, matrix.name).table
    for name, values in found.measures().items():
        if name in expression.covariates and name not in expression.samples:
            table = table.assign(**{name: values})
    design = expression.normalization.design
    for covariate in design.covariates:
        name = covariate.name
        if unknown := covariate.count_unknown(table[name]) if name in table else len(table):
            warn(
                f"{unknown:,} of the {len(table):,} samples of {matrix.name} have no value of the "
                f"covariate {name!r} that the fit knows, so its effect stays in them."
            )
    return design.basis(table, expression.n_samples)


def _find_genes(
    expression: Expression, symbols: pd.Series | None, matrix: Matrix, usable: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The matrix's column, or -1, for each fitted gene and each that counts for library sizes."""
    fitted = pd.Index(expression.genes["gene"].to_numpy(object))
    counted = pd.Index(expression.normalization.transform.genes, dtype=object)
    others = counted.difference(fitted)
    theirs = matrix.genes.iloc[usable]
    matches = match_genes(
        genes_of(fitted, symbols) + genes_of(others), genes_of(theirs.index, theirs.get("symbol"))
    )
    for warning in matches.species_warning(matrix.name):
        warn(warning)
    columns = np.append(usable, -1)[matches.rows]
    return columns[: len(fitted)], columns[fitted.append(others).get_indexer(counted)]


def _check_kind(expression: Expression, found: Survey, name: str) -> None:
    """Refuse logs where amounts were fitted, and amounts where logs were."""
    fitted = expression.normalization
    logs_taken = not fitted.transform.is_identity
    # Two parts of one data set can fall either side of the line between the kinds.
    smaller, larger = sorted((found.largest, fitted.largest))
    plainly = Scale.COUNTS in (found.kind, fitted.kind) or larger > _OTHER_SCALE * smaller
    if (found.kind.is_linear != fitted.kind.is_linear and plainly) or (
        logs_taken and found.many_negatives
    ):
        raise InputError(
            f"{name} holds {found.kind} (from {found.low.min():,.6g} to {found.high.max():,.6g}), "
            f"but the fit was made from {fitted.kind}. Give new samples in the same units as "
            f"{expression.source_name}; --layer chooses a layer."
        )

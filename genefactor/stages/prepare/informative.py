"""Drop faint genes, and keep the most variable ones."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from genefactor.normalize.blocks import Block, by_entry, entries, sum_by_gene, zero_filled
from genefactor.normalize.transform import rescale, take_log
from genefactor.stages.prepare.cohort import Cohort
from genefactor.stages.prepare.genes import GeneChoice
from genefactor.stages.prepare.notes import Notes
from genefactor.stages.prepare.options import PrepareSettings
from genefactor.stages.prepare.scaling import Scaling

_EXPRESSED_SHARE = 0.2
# Columns of `var` that rank genes as they were before scaling: scanpy's, best first, then Seurat's.
_EARLIER_VARIABILITY = (
    *("std", "variances_norm", "dispersions_norm", "residual_variances"),
    *("vst.variance.standardized", "highly_variable"),
)


@dataclass(frozen=True)
class Ranking:
    """What is known of the input's genes once the faint ones are dropped."""

    mean: np.ndarray  # normalised
    variability: np.ndarray  # measured only where `top` is given
    top: int | None  # --top-genes as it is in effect


def keep_informative(
    choice: GeneChoice, cohort: Cohort, scaling: Scaling, settings: PrepareSettings, notes: Notes
) -> np.ndarray:
    """Drop faint genes and apply --top-genes. Returns the input genes' normalised means."""
    ranking = drop_faint(choice, cohort, scaling, settings, notes)
    if (top := ranking.top) is not None:
        # Genes are in the order of their ids, which therefore breaks ties.
        place = np.argsort(np.argsort(-ranking.variability[choice.columns], kind="stable"))
        choice.drop(choice.spread(place >= top), f"not among the {top:,} most variable")
    return ranking.mean


def drop_faint(
    choice: GeneChoice, cohort: Cohort, scaling: Scaling, settings: PrepareSettings, notes: Notes
) -> Ranking:
    """Drop barely expressed genes, and measure the others."""
    found, transform, top = cohort.survey, scaling.transform, settings.top_genes
    cells = cohort.single_cell and transform.scaling is not None
    if transform.is_identity and (top is None or found.scaled):
        must_rank = top is not None and top < len(choice.columns)
        if must_rank and (earlier := _earlier_variability(choice.table, notes)) is not None:
            return Ranking(found.mean, earlier, top)
        return Ranking(found.mean, np.zeros(len(found.mean)), None)

    bar = None if cells else scaling.faint
    mean, variability, expressed = map(choice.spread, _moments(choice, cohort, scaling, cells, bar))
    if bar is not None:
        before = len(choice.columns)
        choice.drop(
            expressed < _EXPRESSED_SHARE * found.observed,
            f"low expression (reaches {bar:.3g} in under {_EXPRESSED_SHARE:.0%} of samples)",
            "To keep faint genes, use --normalize log.",
        )
        if len(choice.columns) < before / 10:
            notes.warnings.append(
                f"Only {len(choice.columns):,} of {before:,} genes are expressed well enough to "
                "keep. If the samples are shallow by design, normalise and log them first."
            )
    return Ranking(mean, variability, top)


def _earlier_variability(genes: pd.DataFrame, notes: Notes) -> np.ndarray | None:
    """What the input says of scaled genes, whose own variances are all alike."""
    for name in genes.filter(_EARLIER_VARIABILITY):
        values = pd.to_numeric(genes[name], errors="coerce").astype(float)
        if values.round(2).nunique() > 1:  # scaling twice leaves a `std` of 1
            notes.decisions.append(f"The values are scaled, so genes were ranked by var[{name!r}].")
            return values.to_numpy()
    notes.warnings.append(
        "--top-genes cannot rank scaled values, whose variances are all alike, so every gene was "
        "kept. Give the values from before scaling, or list the genes in --genes."
    )
    return None


def _moments(
    choice: GeneChoice, cohort: Cohort, scaling: Scaling, cells: bool, bar: float | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each kept gene's normalised mean, its variability, and how often it reaches `bar`.

    Variability is the variance; for cells, variance over mean before the logarithm. Under Pearson
    residuals each cell counts in proportion to its depth, and the residuals' mean is taken as 0.
    """
    columns, transform = choice.columns, scaling.transform
    shift = cohort.survey.mean[columns] if transform.is_identity else 0.0
    weights = 1 / scaling.multipliers if transform.pearson else np.ones(len(scaling.multipliers))

    def block_sums(at: slice, block: Block) -> np.ndarray:
        total, first, second, expressed = sums = np.zeros((4, len(columns)))
        values = entries(block)
        if transform.is_identity:
            values -= shift
        else:
            rescale(block, scaling.multipliers[at])
        if bar is not None:
            expressed += sum_by_gene(block, values >= bar)
        if cells:
            weighted = zero_filled(values) * by_entry(block, weights[at])
            first += sum_by_gene(block, weighted)
            second += sum_by_gene(block, weighted * zero_filled(values))
        if transform.log_base is not None:
            take_log(block, transform.log_base)
        values = zero_filled(values)
        total += sum_by_gene(block, values)
        if not cells:
            second += sum_by_gene(block, values**2)
        return sums

    parts = cohort.rows.map_columns(block_sums, columns, as_sparse=cells)
    total, first, second, expressed = reduce(np.add, parts)
    n = cohort.survey.observed[columns]
    if not cells:
        return shift + total / n, second / n - (total / n) ** 2, expressed
    dispersion = second / np.where(first > 0, first, 1) - first / (n * weights.mean())
    return np.zeros(len(n)) if transform.pearson else total / n, dispersion, expressed

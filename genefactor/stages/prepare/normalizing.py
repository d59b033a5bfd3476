"""The pass that normalises the chosen genes and writes them to the spool."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from genefactor.stages.prepare.cohort import Cohort
from genefactor.stages.prepare.genes import GeneChoice
from genefactor.stages.prepare.notes import Notes
from genefactor.stages.prepare.options import PrepareSettings
from genefactor.stages.prepare.partition import partition
from genefactor.stages.prepare.rows import thread_count
from genefactor.stages.prepare.scaling import Scaling
from genefactor.stages.prepare.sparse_spool import spool_cells, stays_sparse
from genefactor.stages.prepare.spool import Spool
from genefactor.store.chunking import Chunking


@dataclass(frozen=True)
class Spooled:
    """The chosen genes, normalised and in stored order."""

    spool: Spool
    columns: np.ndarray  # each stored gene's column in the input
    by_sample: dict[str, np.ndarray]


def spool_genes(
    path: Path,
    cohort: Cohort,
    choice: GeneChoice,
    scaling: Scaling,
    means: np.ndarray,
    settings: PrepareSettings,
    notes: Notes,
) -> Spooled:
    """Partition the genes and spool their normalised values: centred, unless they await ranking."""
    order, bounds = partition(len(choice.columns), settings.groups, settings.seed, notes)
    columns, n = choice.columns[order], len(cohort.samples)
    has_gaps = bool((cohort.survey.observed[columns] < n).any())
    mean, expected = means[columns], scaling.transform.expected(choice.ids[columns])
    ranked, chunking = settings.normalize == "rank", Chunking(n, bounds)
    if stays_sparse(cohort, columns):
        folder, centre = path.with_suffix(".sparse"), mean * (not ranked)
        cells, level = spool_cells(folder, cohort, columns, chunking, scaling, expected, centre)
        return Spooled(cells, columns, {"mean_value": level, "missing": np.zeros(n)})
    path.touch()
    spool = Spool(path, chunking, has_gaps, thread_count(cohort.rows.budget))

    def normalize(at: slice, raw: np.ndarray) -> tuple[slice, np.ndarray, np.ndarray, np.ndarray]:
        values = scaling.transform.apply(raw, scaling.multipliers[at], expected)
        gaps = np.isnan(values)
        centred = values - mean if ranked else np.subtract(values, mean, out=values)
        centred[gaps] = 0
        stored = (values if ranked else centred).astype(np.float32)
        if has_gaps:
            stored[gaps] = np.nan
        return at, stored, centred.mean(axis=1), np.count_nonzero(gaps, axis=1)

    level, missing = np.zeros((2, n))
    for at, stored, *measures in cohort.rows.map_columns(normalize, columns):
        level[at], missing[at] = measures
        for tile in spool.chunking.tiles:
            spool.write(tile, at, stored[:, tile])
    by_sample = {"mean_value": level + mean.mean(), "missing": missing / len(columns)}
    return Spooled(spool, columns, by_sample)

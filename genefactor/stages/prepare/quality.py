"""Measures and warnings about single samples."""

import numpy as np
import pandas as pd

from genefactor.errors import counted, examples
from genefactor.normalize.replicates import REPLICATE_CORRELATION, replicate_pairs
from genefactor.stages.prepare.cohort import Cohort
from genefactor.stages.prepare.notes import Notes
from genefactor.stages.prepare.residuals import Regression
from genefactor.stages.prepare.scaling import Scaling
from genefactor.stages.prepare.spool import Spool

_COMPARED_GENES = 2000
_COMPARED_RUNS = 4
_RUN_LENGTH = 500


def quality_table(
    cohort: Cohort, scaling: Scaling, by_sample: dict[str, np.ndarray], notes: Notes
) -> pd.DataFrame:
    """Depth and detected genes, joined to the measures taken while normalising."""
    found = cohort.survey
    is_amount = cohort.kind.is_linear or scaling.transform.log_base is not None
    depth = found.sample_total if is_amount else np.full(found.n_samples, np.nan)
    columns = {"depth": depth, "detected": found.detected.astype(np.int64), **by_sample}
    table = pd.DataFrame(columns, index=cohort.samples.index, copy=False)
    if scaling.tmm_factors is not None:
        table["tmm_factor"] = scaling.tmm_factors
    if cohort.single_cell and np.median(found.detected) < min(20, len(found.low) / 500):
        notes.warnings.append(
            f"Half the cells have at most {np.median(found.detected):.0f} detected genes, as empty "
            "droplets do. Give the filtered matrix, not the raw one."
        )
    if (patchy := table["missing"] > 0.5).any():
        notes.warnings.append(
            f"Over half the analysed genes are missing in {counted(patchy.sum(), 'sample')}: "
            f"{examples(table.index[patchy])}. Consider --exclude."
        )
    return table


def warn_of_replicates(spool: Spool, fit: Regression, ids: pd.Index, notes: Notes) -> None:
    """Compare samples over a bounded random set of genes.

    Of a large cohort only a few runs of neighbouring samples are compared: replicates tend to be
    listed together, and a study that has them has many.
    """
    n = len(ids)
    runs = [slice(0, n)]
    if n > _COMPARED_RUNS * _RUN_LENGTH:
        starts = np.linspace(0, n - _RUN_LENGTH, _COMPARED_RUNS).astype(int).tolist()
        runs = [slice(start, start + _RUN_LENGTH) for start in starts]
    tiles = [tile for tile in spool.chunking.tiles if tile.start < _COMPARED_GENES]
    values = np.block(
        [[fit.standardized(spool, tile, run).astype(np.float32) for tile in tiles] for run in runs]
    )
    if not (pairs := replicate_pairs(values)):
        return
    names = ids[np.r_[tuple(runs)]]
    shown = "; ".join(f"{names[a]!r} and {names[b]!r}, r = {r:.2f}" for a, b, r in pairs[:3])
    notes.warnings.append(
        f"{len({sample for a, b, _ in pairs for sample in (a, b)}):,} samples look like "
        f"replicates: they correlate with another above {REPLICATE_CORRELATION} ({shown}). "
        "Replicates counted as samples make false modules. Pool them with --aggregate COLUMN, or "
        "drop copies with --exclude."
    )

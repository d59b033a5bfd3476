"""Measures and warnings about single samples."""

import numpy as np
import pandas as pd

from genefactor.errors import examples
from genefactor.normalize.replicates import REPLICATE_CORRELATION, replicate_pairs
from genefactor.prepare.cohort import Cohort
from genefactor.prepare.notes import Notes, counted
from genefactor.prepare.residuals import Regression
from genefactor.prepare.scaling import Scaling
from genefactor.prepare.spool import Spool

_COMPARED_GENES = 2000
_COMPARED_RUNS = 4
_RUN_LENGTH = 500


def quality_table(
    cohort: Cohort, scaling: Scaling, by_sample: dict[str, np.ndarray], notes: Notes
) -> pd.DataFrame:
    """Depth and detected genes, joined to the measures taken while normalising."""
    found = cohort.survey
    detected = found.sample_observed if found.many_negatives else found.sample_nonzero
    columns = {"depth": scaling.depth, "detected": detected.astype(np.int64), **by_sample}
    table = pd.DataFrame(columns, index=cohort.samples.index, copy=False)
    if scaling.transform.scaling == "tmm":
        depth = table["depth"].where(table["depth"] > 0)
        table["tmm_factor"] = depth.median() / (depth * scaling.multipliers)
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
    tiles = [tile for tile in spool.layout.tiles if tile.start < _COMPARED_GENES]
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

"""--normalize: which transform suits the data, and each sample's part in it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from genefactor.errors import counted
from genefactor.normalize.blocks import Block, entries, sum_by_sample
from genefactor.normalize.survey import LARGEST_LOG, UNEVEN_DEPTHS, Scale, depth_spread
from genefactor.normalize.tmm import choose_reference, reference_statistics
from genefactor.normalize.transform import (
    Transform,
    amounts,
    library_sizes,
    multipliers,
)
from genefactor.progress import did
from genefactor.stages.prepare.cohort import Cohort
from genefactor.stages.prepare.notes import Notes

_LOW_COUNT = 10
_FEWEST_TMM_GENES = 100


@dataclass(frozen=True)
class Scaling:
    """A transform, fitted to the cohort."""

    transform: Transform
    multipliers: np.ndarray  # by sample
    faint: float | None = None  # the scaled amount below which a bulk gene is hardly expressed
    tmm_factors: np.ndarray | None = None


def fit_scaling(
    cohort: Cohort, ids: np.ndarray, columns: np.ndarray, method: str, notes: Notes
) -> Scaling:
    """Choose and fit the transform. Libraries are made of the genes in `columns`."""
    transform, found = _choose(cohort, method, notes), cohort.survey
    if transform.scaling is None:
        action = "Took log2(x + 1)." if transform.log_base else "Did not scale or log the values."
        notes.decisions.append(did("scaled", action))
        return Scaling(transform, np.ones(found.n_samples))

    columns = columns[found.high[columns] > 0]
    means = np.maximum(found.mean[columns], 0)
    faint = _LOW_COUNT if cohort.kind is Scale.COUNTS else min(_LOW_COUNT, means.sum() / 1e6)
    if transform.scaling == "tmm":
        # TMM skips zeros, so faint genes bias it by depth, which then correlates all the others.
        columns = columns[means >= min(faint, np.sort(means)[-_FEWEST_TMM_GENES:][0])]
        scaling = _fit_tmm(cohort, columns, replace(transform, genes=ids[columns]))
        notes.decisions.append(
            did(
                "scaled",
                f"Scaled each sample to the median library by TMM over {len(columns):,} "
                "well-expressed genes, then took log2(x + 1).",
            )
        )
        return replace(scaling, faint=faint)

    depths = cohort.rows.map_columns(_depths, columns, as_sparse=cohort.single_cell)
    depth = np.concatenate(list(depths))
    median = float(np.median(depth[depth > 0]))
    target, action = median, f"the median depth ({median:,.0f}), then took ln(x + 1)"
    if method == "cpm":
        target, action = 1e6, "a million, then took log2(x + 1)"
    action = f"Scaled each sample to {action}."
    if method == "auto" and depth_spread(depth) > UNEVEN_DEPTHS:
        # A shallow cell's logarithms lie too low in every gene, which no weight can mend.
        transform = replace(transform, log_base=None, pearson=True)
        action = (
            "Turned the counts into Pearson residuals, since the cells' depths are very uneven "
            f"({depth.min():,.0f} to {depth.max():,.0f})."
        )
    notes.decisions.append(did("scaled", action))
    transform = replace(transform, target=target, genes=ids[columns], reference=means)
    return Scaling(transform, multipliers(depth, target), faint * target / median)


def _depths(_: slice, block: Block) -> np.ndarray:
    return sum_by_sample(block, entries(amounts(block)))


def _fit_tmm(cohort: Cohort, columns: np.ndarray, transform: Transform) -> Scaling:
    rows, everything = cohort.rows, np.ones(len(columns), bool)
    parts = rows.map_columns(lambda _, block: reference_statistics(amounts(block)), columns)
    statistics = np.vstack(list(parts))
    depth, chosen = statistics[:, 0], choose_reference(statistics)
    reference = amounts(rows.row(chosen, columns))
    fitted = replace(transform, reference=reference)
    parts = rows.map_columns(lambda _, b: library_sizes(amounts(b), fitted, everything), columns)
    sizes = np.concatenate(list(parts))
    filled = depth > 0
    factors = np.divide(sizes, depth, out=np.ones(len(depth)), where=filled)
    # edgeR divides the factors by their geometric mean; here the target takes that constant.
    typical = np.exp(np.log(factors).mean())
    transform = replace(fitted, target=float(np.median(depth[filled]) * typical))
    return Scaling(transform, multipliers(sizes, transform.target), tmm_factors=factors / typical)


def _choose(cohort: Cohort, method: str, notes: Notes) -> Transform:
    kind, found = cohort.kind, cohort.survey
    low, high = found.low.min(), found.high.max()
    notes.decisions.append(
        f"The data look like {'scaled values' if found.scaled else kind}"
        f"{' of single cells' if cohort.single_cell else ''} (from {low:,.6g} to {high:,.6g})."
    )
    if method in ("auto", "rank") and not kind.is_linear:
        if method == "auto" and high > LARGEST_LOG and not found.scaled:
            notes.warnings.append(
                f"The values run from {low:,.6g} to {high:,.6g}, which suits neither logarithms "
                "nor amounts, so they were left as they are. A few extreme values can make false "
                "modules: check them, or use --normalize rank."
            )
        return Transform()
    if method == "none":
        if kind is Scale.COUNTS and not found.calls:
            notes.warnings.append(
                "The values look like raw counts, and --normalize none leaves sequencing depth "
                "in them, which correlates all genes. Drop the option unless that is intended."
            )
        return Transform()

    if found.many_negatives:
        raise notes.refusal(
            f"--normalize {method} takes logarithms, but {found.negatives:,} values are negative "
            f"(down to {low:,.6g}), so the data are already logged or centred. Drop the option."
        )
    if not kind.is_linear:
        notes.warnings.append(
            f"The values look already logged, and --normalize {method} logs them again. Drop the "
            "option unless they are small linear values."
        )
    if found.negatives:
        notes.decisions.append(
            did("negatives", f"Set {counted(found.negatives, 'negative value')} to 0.")
        )
    if method == "log":
        return Transform(log_base=2)
    if method == "cpm":
        return Transform(log_base=2, scaling="depth")
    if method != "tmm" and cohort.single_cell:
        return Transform(log_base=math.e, scaling="depth")
    return Transform(log_base=2, scaling="tmm")

"""--normalize: which transform suits the data, and each sample's part in it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from genefactor.normalize.blocks import Block, entries, sum_by_sample
from genefactor.normalize.survey import FEWEST_CELLS, LARGEST_LOG, Kind
from genefactor.normalize.tmm import choose_reference, reference_statistics
from genefactor.normalize.transform import (
    Transform,
    amounts,
    library_sizes,
    multipliers,
    rescale,
    take_log,
)
from genefactor.prepare.cohort import Cohort
from genefactor.prepare.notes import Notes, counted


@dataclass(frozen=True)
class Scaling:
    """A transform, fitted to the cohort."""

    transform: Transform
    depth: np.ndarray  # each sample's library size, or NaN
    multipliers: np.ndarray

    def apply(self, at: slice, block: Block) -> Block:
        """Normalise the block that holds samples `at`, in place."""
        if self.transform.log_base is None:
            return block
        return take_log(rescale(block, self.multipliers[at]), self.transform.log_base)


def fit_scaling(
    cohort: Cohort, ids: np.ndarray, columns: np.ndarray, method: str, notes: Notes
) -> Scaling:
    """Choose and fit the transform. Libraries are made of the genes in `columns`."""
    transform = _choose(cohort, method, notes)
    found = cohort.survey
    if transform.scaling is None:
        depth = found.sample_total if cohort.kind.is_linear else np.full(found.n_samples, np.nan)
        action = "Took log2(x + 1)." if transform.log_base else "Did not scale or log the values."
        notes.decisions.append(action)
        return Scaling(transform, depth, np.ones(found.n_samples))

    columns = columns[found.high[columns] > 0]
    transform = replace(transform, genes=ids[columns])
    if transform.scaling == "tmm":
        transform, depth, sizes = _fit_tmm(cohort, columns, transform)
        action = f"by TMM to the median library ({np.median(depth):,.0f}), then took log2(x + 1)"
    else:
        blocks = cohort.rows.columns(columns, as_sparse=cohort.single_cell)
        depth = sizes = np.concatenate([sum_by_sample(b, entries(amounts(b))) for _, b in blocks])
        target = 1e6 if method == "cpm" else float(np.median(depth[depth > 0]))
        transform = replace(transform, target=target, reference=np.fmax(found.mean[columns], 0))
        action = f"to the median depth ({target:,.0f}), then took ln(x + 1)"
        if method == "cpm":
            action = "to a million, then took log2(x + 1)"
    notes.decisions.append(f"Scaled each sample {action}.")
    return Scaling(transform, depth, multipliers(sizes, transform.target))


def _fit_tmm(
    cohort: Cohort, columns: np.ndarray, transform: Transform
) -> tuple[Transform, np.ndarray, np.ndarray]:
    """The fitted transform, the library sizes and the effective library sizes."""
    rows, everything = cohort.rows, np.ones(len(columns), bool)
    statistics = np.vstack([reference_statistics(amounts(b)) for _, b in rows.columns(columns)])
    depth, chosen = statistics[:, 0], choose_reference(statistics)
    reference = next(b[chosen - at.start] for at, b in rows.columns(columns) if chosen < at.stop)
    transform = replace(transform, reference=amounts(reference.copy()))
    sizes = np.concatenate(
        [library_sizes(amounts(b), transform, everything) for _, b in rows.columns(columns)]
    )
    # edgeR divides the factors by their geometric mean; here the target takes that constant.
    filled = depth > 0
    typical_factor = np.exp(np.log(sizes[filled] / depth[filled]).mean())
    return replace(transform, target=float(np.median(depth[filled]) * typical_factor)), depth, sizes


def _choose(cohort: Cohort, method: str, notes: Notes) -> Transform:
    kind, found = cohort.kind, cohort.survey
    low, high = found.low.min(), found.high.max()
    notes.decisions.append(
        f"The data look like {kind}{' of single cells' if cohort.single_cell else ''} "
        f"(from {low:,.6g} to {high:,.6g})."
    )
    if method in ("auto", "rank") and not kind.is_linear:
        if method == "auto" and high > LARGEST_LOG:
            notes.warnings.append(
                f"The values run from {low:,.6g} to {high:,.6g}, which suits neither logarithms "
                "nor amounts, so they were left as they are. A few extreme values can make false "
                "modules: check them, or use --normalize rank."
            )
        return Transform()
    if method == "none":
        if kind is Kind.COUNTS:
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
        notes.decisions.append(f"Set {counted(found.negatives, 'negative value')} to 0.")
    if method == "log":
        return Transform(log_base=2)
    if method == "cpm":
        return Transform(log_base=2, scaling="depth")
    if method != "tmm" and cohort.single_cell:
        return Transform(log_base=math.e, scaling="depth")
    if found.mostly_zero and found.n_samples < FEWEST_CELLS:
        notes.warnings.append(
            f"Most values are zero, as in single cells, but with fewer than {FEWEST_CELLS} "
            "samples they were treated as bulk data. If they are cells, normalise and log them "
            "first."
        )
    return Transform(log_base=2, scaling="tmm")

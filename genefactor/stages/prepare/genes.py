"""Which genes are analysed and on what scale, and why each of the others is not."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pandas as pd

from genefactor.errors import counted, examples
from genefactor.gene_ids import genes_of, match_genes
from genefactor.inputs import read_gene_list
from genefactor.names import file_name
from genefactor.normalize.blocks import (
    Block,
    by_entry,
    entries,
    sum_by_gene,
    sum_by_sample,
    take,
    zero_filled,
)
from genefactor.normalize.survey import (
    LARGEST_LOG,
    UNEVEN_DEPTHS,
    Scale,
    Survey,
    best_copies,
    depth_spread,
)
from genefactor.normalize.transform import (
    Transform,
    amounts,
    choose_reference,
    library_sizes,
    multipliers,
    reference_statistics,
    rescale,
)
from genefactor.stages.enrich.collection import gene_names
from genefactor.stages.enrich.options import EnrichSettings
from genefactor.stages.prepare.cohort import Cohort
from genefactor.stages.prepare.options import GENES_PER_GROUP, Notes

_MOST_MISSING = 0.2
_LOW_COUNT = 10
_FEWEST_TMM_GENES = 100
_EXPRESSED_SHARE = 0.2  # of the samples
_FEWEST_EXPRESSED = 0.1  # of the genes
# Columns of `var` that rank genes as they were before scaling: scanpy's, best first, then Seurat's.
_EARLIER_VARIABILITY = (
    *("std", "variances_norm", "dispersions_norm", "residual_variances"),
    *("vst.variance.standardized", "highly_variable"),
)


class GeneChoice:
    """The input's genes, narrowed rule by rule. A gene's reason is the first rule it fails."""

    def __init__(self, table: pd.DataFrame, found: Survey, notes: Notes) -> None:
        self.table = table
        self.ids = table.index.to_numpy(object)
        self.symbols = table["symbol"].to_numpy(object) if "symbol" in table else None
        self.distinct = best_copies(self.ids, found)
        self.columns = self.distinct  # those still kept, sorted by id
        self._notes = notes
        self._reasons = np.full(len(table), "repeated id (lower mean)", dtype=object)
        self._reasons[self.ids == ""] = "no id"
        self._reasons[self.columns] = None
        self._require_genes("")

    def drop(self, failing: np.ndarray, reason: str, remedy: str = "") -> None:
        """Drop the genes that `failing`, a mask over the input's genes, marks."""
        failed = failing[self.columns]
        self._reasons[self.columns[failed]] = reason
        self.columns = self.columns[~failed]
        self._require_genes(remedy)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Values of the kept genes, laid out over the input's genes."""
        spread = np.zeros(len(self.ids), values.dtype)
        spread[self.columns] = values
        return spread

    def dropped(self) -> pd.DataFrame:
        """Each dropped gene with its reason, in the input's order."""
        gone = pd.notna(self._reasons)
        table = pd.DataFrame({"gene": self.ids[gone], "reason": self._reasons[gone]})
        return table if self.symbols is None else table.assign(symbol=self.symbols[gone])

    def tally(self) -> list[str]:
        """A sentence for each reason."""
        counts = Counter(self._reasons[pd.notna(self._reasons)]).most_common()
        return [f"Dropped {counted(count, 'gene')}: {reason}." for reason, count in counts]

    def _require_genes(self, remedy: str) -> None:
        if len(self.columns) < 2:
            raise self._notes.refusal(
                f"{len(self.columns)} of its {counted(len(self.ids), 'gene')} can be used, and a "
                f"network needs at least 2. {' '.join(self.tally())} "
                + (remedy or "Check that it holds expression values, and --genes-in.")
            )


def keep_listed(
    choice: GeneChoice,
    listed: str | tuple[str, ...],
    encoding: str | None,
    naming: EnrichSettings,
    notes: Notes,
) -> None:
    """Apply --genes. A symbol keeps every probe or gene that has it.

    `naming` has --gene-map and --organism, which are read only if the matrix lacks some names.
    """
    names = list(listed if isinstance(listed, tuple) else read_gene_list(listed, encoding))
    label = "--genes" if isinstance(listed, tuple) else f"--genes {file_name(listed)}"
    matches = match_genes(genes_of(names), genes_of(choice.ids, choice.symbols))
    found = np.array([bool(positions) for positions in matches.positions])
    is_listed = np.zeros(len(choice.ids), bool)
    is_listed[list(frozenset().union(*matches.positions))] = True
    if not found.all() and (naming.gene_map or naming.organism):
        links = gene_names(choice.ids, choice.symbols, naming).match(genes_of(names)).positions
        is_listed |= [bool(rows) for rows in links]
        found[list(frozenset().union(*links))] = True
    if not found.any():
        raise notes.refusal(
            f"none of its genes ({examples(choice.ids)}) is in {label} ({examples(names)}). "
            "List the same kind of id as the matrix has, or give `run` a --gene-map or --organism "
            "that links them."
        )
    if absent := [name for name, ok in zip(names, found, strict=True) if not ok]:
        (notes.warnings if found.mean() < 0.5 else notes.decisions).append(
            f"The input lacks {len(absent):,} of the {len(names):,} genes in {label}: "
            f"{examples(absent)}."
        )
    choice.drop(~is_listed, "not in --genes", "List more genes.")


def drop_unusable(choice: GeneChoice, found: Survey) -> None:
    """Drop genes that are mostly missing, constant, or seen in a few samples."""
    n = found.n_samples
    choice.drop(
        n - found.observed > _MOST_MISSING * n, f"missing in over {_MOST_MISSING:.0%} of samples"
    )
    choice.drop(found.high == found.low, "constant")
    # The term n / 3 spares a small study's genes that are on in one of its conditions.
    fewest, unit = min(20, max(5, n / 10)), "samples"
    if found.single_cell:
        fewest, unit = max(10, n / 100), "cells"
    fewest = math.ceil(min(fewest, n / 3))
    choice.drop(found.observed - found.at_low < fewest, f"seen in fewer than {fewest:,} {unit}")


def partition(
    n_genes: int, groups: int | None, seed: int, notes: Notes
) -> tuple[np.ndarray, np.ndarray]:
    """A permutation of the genes, and the offsets that cut it into groups of near-equal size."""
    most = n_genes // 2
    if groups is None:
        groups = 2
        while n_genes > groups * GENES_PER_GROUP:
            groups *= 2
        groups = min(groups, most)
    elif groups > most:
        raise notes.refusal(
            f"--groups {groups} leaves fewer than 2 of its {n_genes:,} usable genes in a group. "
            f"Give at most {most:,}, or drop the option."
        )
    bounds = np.arange(groups + 1, dtype=np.int64) * n_genes // groups
    return np.random.default_rng(seed).permutation(n_genes), bounds


@dataclass(frozen=True)
class Scaling:
    """A transform, fitted to the cohort."""

    transform: Transform
    multipliers: np.ndarray  # by sample
    faint: float | None = None  # the scaled amount below which a bulk gene is hardly expressed
    tmm_factors: np.ndarray | None = None


def fit_scaling(cohort: Cohort, choice: GeneChoice, method: str, notes: Notes) -> Scaling:
    """Choose and fit the transform. Libraries are made of all genes, not only the chosen."""
    found, unit = cohort.survey, "cell" if cohort.single_cell else "sample"
    # Bulk samples as shallow as cells would lose nearly all their genes as faint.
    is_deep = np.mean(found.mean[choice.columns] >= _LOW_COUNT / 2) >= _FEWEST_EXPRESSED
    is_shallow = cohort.single_cell or (cohort.kind is Scale.COUNTS and not is_deep)
    transform = _choose(cohort, method, is_shallow, notes)
    if transform.scaling is None:
        action = "Took log2(x + 1)." if transform.log_base else "Did not scale or log the values."
        notes.did("scaled", action)
        return Scaling(transform, np.ones(found.n_samples))

    columns = choice.distinct[found.high[choice.distinct] > 0]
    means = np.maximum(found.mean[columns], 0)
    faint = _LOW_COUNT if cohort.kind is Scale.COUNTS else min(_LOW_COUNT, means.sum() / 1e6)
    if transform.scaling == "tmm":
        # TMM skips zeros, so faint genes bias it by depth, which then correlates all the others.
        columns = columns[means >= min(faint, np.sort(means)[-_FEWEST_TMM_GENES:][0])]
        scaling = _fit_tmm(cohort, columns, replace(transform, genes=choice.ids[columns]))
        action = (
            f"Scaled each {unit} to the median library by TMM over {len(columns):,} "
            "well-expressed genes, then took log2(x + 1)."
        )
        notes.did("scaled", action)
        return replace(scaling, faint=None if is_shallow else faint)

    depth = found.sample_total  # the sums of counts are exact, in any order
    if not found.whole or found.negatives or len(columns) < np.sum(found.high > 0):
        parts = cohort.rows.map_columns(_depths, columns, as_sparse=cohort.single_cell)
        depth = np.concatenate(list(parts))
    median = float(np.median(depth[depth > 0]))
    target, action = median, f"the median depth ({median:,.0f}), then took ln(x + 1)"
    if method == "cpm":
        target, action = 1e6, "a million, then took log2(x + 1)"
    action = f"Scaled each {unit} to {action}."
    if method == "auto" and depth_spread(depth) > UNEVEN_DEPTHS:
        # A shallow cell's logarithms lie too low in every gene, which no weight can mend.
        transform = replace(transform, log_base=None, pearson=True)
        action = (
            f"Turned the counts into Pearson residuals, since the {unit}s' depths are very uneven "
            f"({depth.min():,.0f} to {depth.max():,.0f})."
        )
    notes.did("scaled", action)
    transform = replace(transform, target=target, genes=choice.ids[columns], reference=means)
    bar = None if is_shallow else faint * target / median
    return Scaling(transform, multipliers(depth, target), bar)


def _depths(_: slice, block: Block) -> np.ndarray:
    return sum_by_sample(block, entries(amounts(block)))


def _fit_tmm(cohort: Cohort, columns: np.ndarray, transform: Transform) -> Scaling:
    rows, everything = cohort.rows, np.ones(len(columns), bool)
    parts = rows.map_columns(lambda _, block: reference_statistics(amounts(block)), columns)
    statistics = np.vstack(list(parts))
    depth, chosen = statistics[:, 0], choose_reference(statistics)
    parts = rows.map(lambda at, block: take(block[np.flatnonzero(np.r_[at] == chosen)], columns))
    fitted = replace(transform, reference=amounts(np.vstack(list(parts))[0]))
    parts = rows.map_columns(lambda _, b: library_sizes(amounts(b), fitted, everything), columns)
    sizes = np.concatenate(list(parts))
    filled = depth > 0
    factors = np.divide(sizes, depth, out=np.ones(len(depth)), where=filled)
    # edgeR divides the factors by their geometric mean; here the target takes that constant.
    typical = np.exp(np.log(factors).mean())
    transform = replace(fitted, target=float(np.median(depth[filled]) * typical))
    return Scaling(transform, multipliers(sizes, transform.target), tmm_factors=factors / typical)


def _choose(cohort: Cohort, method: str, is_shallow: bool, notes: Notes) -> Transform:
    kind, found = cohort.kind, cohort.survey
    low, high = found.low.min(), found.high.max()
    what = "scaled values" if found.scaled else kind
    whose = " of single cells" if cohort.single_cell else " of shallow samples" * is_shallow
    notes.decisions.append(f"The data look like {what}{whose} (from {low:,.6g} to {high:,.6g}).")
    if method in ("auto", "rank") and not kind.is_linear:
        if method == "auto" and kind is Scale.LOGGED and high > LARGEST_LOG and not found.scaled:
            notes.warnings.append(
                f"The values look logged, yet a few extreme values reach {high:,.6g}. They were "
                "kept, and swamp their genes: correct them, or use --normalize rank."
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
        notes.did("negatives", f"Set {counted(found.negatives, 'negative value')} to 0.")
    if method == "log":
        return Transform(log_base=2)
    if method == "cpm":
        return Transform(log_base=2, scaling="depth")
    if method != "tmm" and is_shallow:
        return Transform(log_base=math.e, scaling="depth")
    return Transform(log_base=2, scaling="tmm")


def keep_informative(
    choice: GeneChoice, cohort: Cohort, scaling: Scaling, top: int | None, notes: Notes
) -> None:
    """Drop barely expressed genes, and apply --top-genes."""
    found, bar = cohort.survey, scaling.faint
    if bar is not None:
        parts = cohort.rows.map_columns(
            lambda at, block: sum_by_gene(block, rescale(block, scaling.multipliers[at]) >= bar),
            choice.columns,
        )
        choice.drop(
            choice.spread(reduce(np.add, parts)) < _EXPRESSED_SHARE * found.observed,
            f"low expression (reaches {bar:.3g} in under {_EXPRESSED_SHARE:.0%} of samples)",
            "To keep faint genes, use --normalize log.",
        )
    if top is None or top >= len(choice.columns):
        return
    if scaling.transform.is_identity and found.scaled:
        variability = _earlier_variability(choice.table.iloc[choice.columns], notes)
    else:
        variability = _variability(choice.columns, cohort, scaling)
    if variability is not None:
        # Genes are in the order of their ids, which therefore breaks ties.
        place = np.argsort(np.argsort(-variability, kind="stable"))
        choice.drop(choice.spread(place >= top), f"not among the {top:,} most variable")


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


def _variability(columns: np.ndarray, cohort: Cohort, scaling: Scaling) -> np.ndarray:
    """Each gene's normalised variance; for cells, variance over mean before the logarithm.

    Under Pearson residuals each cell counts in proportion to its depth.
    """
    transform, by = scaling.transform, scaling.multipliers
    cells = transform.pearson or (cohort.single_cell and transform.scaling is not None)
    shift = cohort.survey.mean[columns] * transform.is_identity  # keeps the digits
    weights = 1 / by if transform.pearson else np.ones(len(by))

    def moments(at: slice, block: Block) -> np.ndarray:
        block = rescale(block, by[at]) if cells else transform.apply(block, by[at], shift) - shift
        values = zero_filled(entries(block))
        weighted = values * by_entry(block, weights[at])
        return np.array([sum_by_gene(block, weighted), sum_by_gene(block, weighted * values)])

    sums = reduce(np.add, cohort.rows.map_columns(moments, columns, as_sparse=cells))
    mean, square = sums / (cohort.survey.observed[columns] * weights.mean())
    return (square - mean**2) / (np.where(mean > 0, mean, 1) if cells else 1)

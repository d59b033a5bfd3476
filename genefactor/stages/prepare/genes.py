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
    take_log,
)
from genefactor.progress import did
from genefactor.stages.enrich.collection import gene_names
from genefactor.stages.enrich.options import EnrichSettings
from genefactor.stages.prepare.cohort import Cohort
from genefactor.stages.prepare.options import GENES_PER_GROUP, Notes, PrepareSettings

_MOST_MISSING = 0.2
_LOW_COUNT = 10
_FEWEST_TMM_GENES = 100
_EXPRESSED_SHARE = 0.2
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

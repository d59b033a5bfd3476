"""Which genes are analysed, and why each of the others is not."""

import math
from collections import Counter

import numpy as np
import pandas as pd

from genefactor.errors import counted, examples
from genefactor.gene_ids import genes_of, match_genes
from genefactor.inputs import read_gene_list
from genefactor.normalize.blocks import entries, sum_by_gene, zero_filled
from genefactor.normalize.gene_ids import best_copies
from genefactor.normalize.survey import Survey
from genefactor.normalize.transform import rescale, take_log
from genefactor.settings import SINGLE_CELL_TOP_GENES, PrepareSettings
from genefactor.stages.prepare.cohort import Cohort
from genefactor.stages.prepare.notes import Notes
from genefactor.stages.prepare.scaling import Scaling

_MOST_MISSING = 0.2
_EXPRESSED_SHARE = 0.2


class GeneChoice:
    """The input's genes, narrowed rule by rule. A gene's reason is the first rule it fails."""

    def __init__(self, table: pd.DataFrame, found: Survey, notes: Notes) -> None:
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
        return pd.DataFrame({"gene": self.ids[gone], "reason": self._reasons[gone]})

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


def keep_listed(choice: GeneChoice, listed: str | tuple[str, ...], notes: Notes) -> None:
    """Apply --genes. A symbol keeps every probe or gene that has it."""
    names = list(listed if isinstance(listed, tuple) else read_gene_list(listed))
    label = "--genes" if isinstance(listed, tuple) else f"--genes {listed}"
    matches = match_genes(genes_of(names), genes_of(choice.ids, choice.symbols))
    found = np.array([bool(positions) for positions in matches.positions])
    if not found.any():
        raise notes.refusal(
            f"none of its genes ({examples(choice.ids)}) is in {label} ({examples(names)}). "
            "List the same kind of id as the matrix has."
        )
    if absent := [name for name, ok in zip(names, found, strict=True) if not ok]:
        (notes.warnings if found.mean() < 0.5 else notes.decisions).append(
            f"The input lacks {len(absent):,} of the {len(names):,} genes in {label}: "
            f"{examples(absent)}."
        )
    is_listed = np.zeros(len(choice.ids), bool)
    is_listed[list(frozenset().union(*matches.positions))] = True
    choice.drop(~is_listed, "not in --genes", "List more genes.")


def drop_unusable(choice: GeneChoice, found: Survey) -> None:
    """Drop genes that are mostly missing, constant, or seen in a few samples."""
    n = found.n_samples
    choice.drop(
        n - found.observed > _MOST_MISSING * n, f"missing in over {_MOST_MISSING:.0%} of samples"
    )
    choice.drop(found.high == found.low, "constant")
    # The third term spares a small study's genes that are on in one of its conditions.
    fewest = math.ceil(min(20, max(5, n / 10), n / 3))
    choice.drop(found.observed - found.at_low < fewest, f"seen in fewer than {fewest} samples")


def keep_informative(
    choice: GeneChoice, cohort: Cohort, scaling: Scaling, settings: PrepareSettings, notes: Notes
) -> np.ndarray:
    """Drop faint genes and apply --top-genes. Returns the input genes' normalised means."""
    top = top_genes_for(cohort, scaling, settings)
    if scaling.transform.log_base is None and top is None:
        return cohort.survey.mean
    mean, variability = drop_faint(choice, cohort, scaling, notes)
    if top is not None and top < len(choice.columns):
        # Genes are in the order of their ids, which therefore breaks ties.
        place = np.argsort(np.argsort(-variability[choice.columns], kind="stable"))
        choice.drop(choice.spread(place >= top), f"not among the {top:,} most variable")
    return mean


def top_genes_for(cohort: Cohort, scaling: Scaling, settings: PrepareSettings) -> int | None:
    """--top-genes as it is in effect."""
    if settings.top_genes is None and settings.genes is None and _scales_cells(cohort, scaling):
        return SINGLE_CELL_TOP_GENES
    return settings.top_genes


def _scales_cells(cohort: Cohort, scaling: Scaling) -> bool:
    return cohort.single_cell and scaling.transform.scaling is not None


def drop_faint(
    choice: GeneChoice, cohort: Cohort, scaling: Scaling, notes: Notes
) -> tuple[np.ndarray, np.ndarray]:
    """Drop barely expressed genes. Returns the input genes' normalised means and variability."""
    found, cells = cohort.survey, _scales_cells(cohort, scaling)
    if cells:
        fewest = max(20, math.ceil(found.n_samples / 100))
        choice.drop(found.nonzero < fewest, f"seen in fewer than {fewest:,} cells")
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
    return mean, variability


def _moments(
    choice: GeneChoice, cohort: Cohort, scaling: Scaling, cells: bool, bar: float | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each kept gene's normalised mean, its variability, and how often it reaches `bar`.

    Variability is the variance; for cells, variance over mean before the logarithm.
    """
    columns, base = choice.columns, scaling.transform.log_base
    shift = cohort.survey.mean[columns] if base is None else 0.0
    total, first, second, expressed = np.zeros((4, len(columns)))
    for at, block in cohort.rows.columns(columns, as_sparse=cells):
        values = entries(block)
        if base is None:
            values -= shift
        else:
            rescale(block, scaling.multipliers[at])
            if bar is not None:
                expressed += sum_by_gene(block, values >= bar)
            if cells:
                first += sum_by_gene(block, zero_filled(values))
                second += sum_by_gene(block, zero_filled(values) ** 2)
            take_log(block, base)
        values = zero_filled(values)
        total += sum_by_gene(block, values)
        if not cells:
            second += sum_by_gene(block, values**2)
    n = cohort.survey.observed[columns]
    if cells:
        return total / n, second / np.where(first > 0, first, 1) - first / n, expressed
    return shift + total / n, second / n - (total / n) ** 2, expressed

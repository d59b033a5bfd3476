"""Which genes are analysed, and why each of the others is not."""

import math
from collections import Counter

import numpy as np
import pandas as pd

from genefactor.errors import counted, examples
from genefactor.gene_ids import genes_of, match_genes
from genefactor.inputs import read_gene_list
from genefactor.names import file_name
from genefactor.normalize.gene_ids import best_copies
from genefactor.normalize.survey import Survey
from genefactor.stages.enrich.collection import gene_names
from genefactor.stages.enrich.options import EnrichSettings
from genefactor.stages.prepare.notes import Notes

_MOST_MISSING = 0.2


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

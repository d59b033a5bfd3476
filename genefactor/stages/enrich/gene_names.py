"""Every name of the analysed genes: the matrix's own, and those that id tables add."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from genefactor.errors import InputError, examples
from genefactor.gene_ids import Gene, GeneIndex, Matches, canonical, match_genes, spellings
from genefactor.gene_ids.matching import Keys
from genefactor.inputs.genes.id_table import read_id_table


@dataclass(frozen=True)
class GeneNames:
    """Lists in the order of the analysed genes."""

    genes: list[Gene]  # as the matrix has them
    symbols: list[str]  # the matrix's, or else a table's, or else ""
    translations: tuple[Keys, ...] = ()  # their ids in each column of the tables
    decisions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @cached_property
    def index(self) -> GeneIndex:
        """For the readers of gene sets."""
        own = [spellings(gene.ids[0]) + spellings(gene.symbol) for gene in self.genes]
        by_gene = zip(own, *self.translations, strict=True)
        return GeneIndex([key for keys in gene for key in keys] for gene in by_gene)

    def match(self, available: Sequence[Gene]) -> Matches:
        """Where the analysed genes are among a source's."""
        return match_genes(self.genes, available, self.translations)

    def with_table(self, path: str | Path, encoding: str | None = None) -> GeneNames:
        """These names, and the ids and symbols that a gene map or NCBI's gene_info adds."""
        table = read_id_table(path, self.index, encoding)
        matches = self.match([Gene((cell if canonical(cell) else "",)) for cell in table.keys])
        rows = [sorted(positions) for positions in matches.positions]
        if not any(rows):
            shown = (column[min(1, len(column) - 1)] for column in [table.keys, *table.others])
            raise InputError(
                f"{path} lists none of the analysed genes.\n"
                f"  The matrix has: {examples(gene.ids[0] for gene in self.genes)}\n"
                f"  The table has:  {examples(cell for cell in shown if canonical(cell))}\n"
                "Give --gene-map a table with a column of the matrix's ids."
            )
        added = [
            [[key for row in own for key in spellings(column[row])] for own in rows]
            for column in table.others
        ]
        dated = Path(path).name + (f" of {table.date}" if table.date else "")
        listed = f"{dated} lists {sum(map(bool, rows)):,} of the {len(rows):,} analysed genes."
        names = replace(
            self,
            translations=(*self.translations, *added),
            decisions=(*self.decisions, listed),
            warnings=(*self.warnings, *matches.species_warning(path)),
        )
        return names if table.symbols is None else names.with_symbols(path, matches, table.symbols)

    def with_symbols(self, path: str | Path, matches: Matches, symbols: list[str]) -> GeneNames:
        """Give the genes that lack a symbol that of their match, unless their ids are symbols."""
        offers = [_best([symbols[row] for row in sorted(rows)]) for rows in matches.positions]
        ids = [gene.ids[0] for gene in self.genes]
        same = sum(offer.upper() == gene.upper() for offer, gene in zip(offers, ids, strict=True))
        merged = [
            own if own not in ("", gene) else offer or own
            for gene, own, offer in zip(ids, self.symbols, offers, strict=True)
        ]
        gained = sum(new != own for new, own in zip(merged, self.symbols, strict=True))
        if not gained or same > sum(map(bool, offers)) / 2:
            return self
        decision = f"{Path(path).name} gives {gained:,} genes their symbols."
        return replace(self, symbols=merged, decisions=(*self.decisions, decision))


def _best(symbols: list[str]) -> str:
    """The first, but a real name before one of NCBI's placeholders."""
    return min(filter(canonical, symbols), key=lambda name: name.startswith("LOC"), default="")

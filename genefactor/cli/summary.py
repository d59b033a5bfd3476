"""What a command prints when it ends."""

from pathlib import Path

from rich.table import Table
from rich.text import Text

from genefactor.output.console import plain_console, printable
from genefactor.results import Results
from genefactor.results.consensus import Consensus
from genefactor.store.layout import REPORT

_MODULES_SHOWN = 10


def print_summary(outcome: Results | Consensus | str) -> None:
    """Say on standard output what a command found, and where its files are."""
    console = plain_console()
    if isinstance(outcome, str):
        console.print(printable(outcome), soft_wrap=True)
        return
    if isinstance(outcome, Consensus):
        console.print(printable("\n" + "\n".join(outcome.findings)), soft_wrap=True)
    modules = outcome.summary
    table = Table("Module", "Genes", "Hub genes", box=None, pad_edge=False)
    if any(modules["label"]):
        table.add_column("Top terms")
    for row in modules.head(_MODULES_SHOWN).itertuples():
        cells = [row.module, row.size, ", ".join(row.hubs.split(", ")[:3]), row.label or "-"]
        table.add_row(*(Text(printable(str(cell))) for cell in cells[: len(table.columns)]))
    if not console.is_terminal:
        console.width = 160
    counted = {0: "No modules.", 1: "1 module:"}
    console.print("\n" + counted.get(len(modules), f"{len(modules)} modules; the largest:"))
    if len(modules):
        console.print(table)
    where = f"\nOpen {Path(outcome.path or '', REPORT)}. The tables and gene_lists/ are beside it."
    console.print(where, soft_wrap=True)

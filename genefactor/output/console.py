"""What a command shows: its events as a live bar or as lines in a log, and then what it found."""

from pathlib import Path
from time import monotonic
from typing import Any, Self

from rich.console import Console
from rich.table import Table
from rich.text import Text
from tqdm import tqdm

from genefactor.progress import Advanced, Decided, Event, Started, Warned
from genefactor.results import Results
from genefactor.results.consensus import Consensus
from genefactor.store.layout import REPORT

_MODULES_SHOWN = 10
_LOG_SECONDS = 30
_SLOW_ITERATIONS = 2  # at the start: they load and compile, so say nothing about the pace
_BAR = "  iterations {bar:30} {n_fmt}/{total_fmt} {remaining} left"


def plain_console(**options: Any) -> Console:
    """A console that takes names for text, and writes to the stream even in a notebook."""
    return Console(markup=False, highlight=False, emoji=False, force_jupyter=False, **options)


def printable(text: str) -> str:
    """Names from a file must not send control codes to the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


class Display:
    """A listener that writes to standard error. With `bar`, it draws one even off a terminal."""

    def __init__(self, *, progress: bool = True, warnings: bool = True, bar: bool = False) -> None:
        self._log = plain_console(stderr=True, soft_wrap=True)
        self._progress, self._warnings = progress, warnings
        self._has_bar = bar or self._log.is_interactive
        self._bar: tqdm | None = None
        self._waiting_at: int | None = None
        self._first: tuple[float, int] | None = None
        self._last_line = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._end_bar()

    def __call__(self, event: Event) -> None:
        match event:
            case Warned(text) if self._warnings:
                self._print(Text.assemble(("Warning: ", "bold yellow"), printable(text)))
            case _ if not self._progress:
                pass
            case Started(stage, reused):
                self._end_bar()
                self._print(Text(printable(stage) + ": already done" * reused, "bold"))
            case Decided(text):
                self._print(Text(f"  {printable(text)}"))
            case Advanced(done, total) if self._has_bar:
                self._move_bar(done, total)
            case Advanced(done, total):
                self._write_line(done, total)

    def _print(self, line: Text) -> None:
        if self._bar is not None:
            self._bar.clear()
        self._log.print(line)

    def _move_bar(self, done: int, total: int) -> None:
        if self._bar is None:
            # tqdm's text bar needs only a carriage return, so a notebook needs no widgets.
            self._bar = tqdm(total=total, initial=done, leave=False, miniters=0, bar_format=_BAR)
        self._bar.total = total
        self._bar.update(done - self._bar.n)

    def _end_bar(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None

    def _write_line(self, done: int, total: int) -> None:
        now = monotonic()
        if self._waiting_at is None:
            self._waiting_at = done
        if done < self._waiting_at + _SLOW_ITERATIONS:
            return
        if self._first is None:
            self._first, self._last_line = (now, done), now - _LOG_SECONDS + 5
        began, done_then = self._first
        if now - self._last_line >= _LOG_SECONDS and done > done_then:
            left = round((now - began) * (total - done) / (done - done_then))
            self._log.print(
                f"  iteration {done:,} of {total:,}; {left // 60} min {left % 60} s left"
            )
            self._last_line = now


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

"""Showing a run's events: a live bar on a terminal, occasional plain lines in a log."""

from time import monotonic
from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from genefactor.progress import Advanced, Decided, Event, Started, Warned
from genefactor.results import Results
from genefactor.store.layout import REPORT

_LOG_SECONDS = 30
_SLOW_ITERATIONS = 2  # at the start: they load and compile, so say nothing about the pace
_MODULES_SHOWN = 10


class Display:
    """A listener. Progress goes to standard error, and the closing summary to standard output."""

    def __init__(self, quiet: bool) -> None:
        plain: Any = {"markup": False, "highlight": False, "emoji": False}  # names are only text
        self._quiet, self._out = quiet, Console(**plain)
        self._log = Console(stderr=True, soft_wrap=True, **plain)
        self._bar: Progress | None = None
        self._waiting_at: int | None = None
        self._first: tuple[float, int] | None = None
        self._last_line = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._end_bar()

    def __call__(self, event: Event) -> None:
        match event:
            case Warned(text):
                self._log.print(Text.assemble(("Warning: ", "bold yellow"), _printable(text)))
            case _ if self._quiet:
                pass
            case Started(stage, reused):
                self._end_bar()
                self._log.print(f"{stage}{': already done' if reused else ''}", style="bold")
            case Decided(text):
                self._log.print(f"  {_printable(text)}")
            case Advanced(done, total) if self._log.is_interactive:
                self._move_bar(done, total)
            case Advanced(done, total):
                self._write_line(done, total)

    def conclude(self, outcome: Results | str | None) -> None:
        """Say what a command found, and where its files are."""
        if self._quiet or outcome is None:
            return
        if isinstance(outcome, str):
            self._out.print(outcome, soft_wrap=True)
            return
        modules = outcome.summary
        table = Table("Module", "Genes", "Hub genes", box=None, pad_edge=False)
        if outcome.has_enrichment:
            table.add_column("Top terms")
        for row in modules.head(_MODULES_SHOWN).itertuples():
            cells = [row.module, row.size, ", ".join(row.hubs.split(", ")[:3]), row.label or "-"]
            table.add_row(*(Text(_printable(str(cell))) for cell in cells[: len(table.columns)]))
        if not self._out.is_terminal:
            self._out.width = 160
        counted = {0: "No modules.", 1: "1 module:"}
        self._out.print("\n" + counted.get(len(modules), f"{len(modules)} modules; the largest:"))
        if len(modules):
            self._out.print(table)
        where = f"\nOpen {outcome.path / REPORT}. The tables and gene_lists/ are beside it."
        self._out.print(where, soft_wrap=True)

    def _move_bar(self, done: int, total: int) -> None:
        if self._bar is None:
            columns = (
                "  iterations",
                BarColumn(),
                MofNCompleteColumn(),
                TimeRemainingColumn(),
                "left",
            )
            self._bar = Progress(*columns, console=self._log, transient=True, refresh_per_second=2)
            self._bar.add_task("", total=total, completed=done)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], completed=done)

    def _end_bar(self) -> None:
        if self._bar is not None:
            self._bar.stop()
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


def _printable(text: str) -> str:
    """Names from a file must not send control codes to the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)

"""A command's events, as a live bar or as lines in a log."""

import os
import sys
import threading
from time import monotonic
from typing import Any, Self

import click
from tqdm import tqdm

from genefactor.progress import Advanced, Decided, Event, Started, Warned

_LONGEST_SILENCE = 30  # seconds, in a log
_SLOW_ITERATIONS = 2  # at the start: they load and compile, so say nothing about the pace
_BAR = "  iterations {bar:30} {n_fmt}/{total_fmt} {remaining} left"


def printable(text: str) -> str:
    """Names from a file must not send control codes to the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


class Display:
    """A listener that writes to standard error. With `bar`, it draws one even off a terminal."""

    def __init__(self, *, progress: bool = True, warnings: bool = True, bar: bool = False) -> None:
        is_terminal = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._progress, self._warnings, self._has_bar = progress, warnings, bar or is_terminal
        self._has_colour = is_terminal and not os.environ.get("NO_COLOR")
        self._bar: tqdm | None = None
        self._ended = threading.Event()
        self._begin_stage()

    def __enter__(self) -> Self:
        if self._progress and not self._has_bar:
            threading.Thread(target=self._watch, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._begin_stage()

    def __call__(self, event: Event) -> None:
        match event:
            case Warned(text) if self._warnings:
                self._print(self._styled("Warning: ", fg="yellow") + printable(text))
            case _ if not self._progress:
                pass
            case Started(stage, reused):
                self._begin_stage()
                self._print(self._styled(printable(stage) + ": already done" * reused))
            case Decided(text):
                self._print(f"  {printable(text)}")
            case Advanced(done, total) if self._has_bar:
                self._move_bar(done, total)
            case Advanced(done, total):
                self._note_pace(done, total)

    def break_silence(self) -> None:
        """A log that stays silent for long looks like a run that hangs."""
        now, paced = monotonic(), self._paced
        if self._has_bar or now - self._last_line < _LONGEST_SILENCE:
            return
        if paced and paced[0][1] < paced[-1][1] < self._total:
            (began, done_then), (last, done) = paced[0], paced[-1]
            left = _minutes((last - began) * (self._total - done) / (done - done_then))
            self._print(f"  iteration {done:,} of {self._total:,}; {left} left")
        else:
            self._print(f"  working: {_minutes(now - self._began)}")

    def _watch(self) -> None:
        while not self._ended.wait(1):
            self.break_silence()

    def _begin_stage(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar, self._total = None, 0
        self._began = self._last_line = monotonic()
        self._resumed_at: int | None = None
        self._paced: list[tuple[float, int]] = []  # the first and the latest time and iteration

    def _note_pace(self, done: int, total: int) -> None:
        if self._resumed_at is None:
            self._resumed_at = done
        if done >= self._resumed_at + _SLOW_ITERATIONS:
            self._paced, self._total = [*self._paced[:1], (monotonic(), done)], total

    def _move_bar(self, done: int, total: int) -> None:
        if self._bar is None:
            # tqdm's text bar needs only a carriage return, so a notebook needs no widgets.
            self._bar = tqdm(total=total, initial=done, leave=False, miniters=0, bar_format=_BAR)
        self._bar.total = total
        self._bar.update(done - self._bar.n)

    def _styled(self, text: str, **style: Any) -> str:
        return click.style(text, bold=True, **style) if self._has_colour else text

    def _print(self, line: str) -> None:
        if self._bar is not None:
            self._bar.clear()
        print(line, file=sys.stderr, flush=True)
        self._last_line = monotonic()


def _minutes(seconds: float) -> str:
    return "{} min {} s".format(*divmod(round(seconds), 60))

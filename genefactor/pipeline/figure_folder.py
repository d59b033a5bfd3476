"""OUT/figures: which files in it are genefactor's, and whether they still show the results.

People edit figures in place. So a file is known by its content, and one that was changed is theirs.
"""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import pandas as pd

from genefactor.errors import InputError, examples
from genefactor.results import Results
from genefactor.store.layout import FIGURES
from genefactor.store.sealed import replacing

_LEDGER = ".drawn"  # the key of the results, and then a line for each file written: hash and name


class FigureFolder:
    """The figures of the run in `out`."""

    def __init__(self, out: Path) -> None:
        self.path = out / FIGURES
        self._ledger = self.path / _LEDGER

    def _lines(self) -> list[str]:
        with suppress(FileNotFoundError, NotADirectoryError):
            return self._ledger.read_text("utf-8", "replace").splitlines()
        return []

    def _ours(self) -> list[Path]:
        lines = set(self._lines()[1:])
        names = {line.partition(" ")[2] for line in lines}
        listed = (path for path in self.path.iterdir() if path.name in names) if lines else ()
        return [p for p in listed if p.is_file() and _line(p.name, p.read_bytes()) in lines]

    def withdraw(self) -> int:
        """Remove the figures that are as genefactor wrote them, and count them."""
        ours = self._ours()
        for path in ours:
            path.unlink()
        if self._lines():
            self._ledger.unlink()
            with suppress(OSError):
                self.path.rmdir()
        return len(ours)

    def withdraw_stale(self, results: Results) -> int:
        """The same, but only if they were drawn from other results than these."""
        lines = self._lines()
        return self.withdraw() if lines and lines[0] != _key(results) else 0

    def begin(self, results: Results, names: Iterable[str]) -> None:
        """Get ready to write these files, or raise if one of them is the user's."""
        ours = {path.name for path in self._ours()}
        if taken := [name for name in names if name not in ours and (self.path / name).exists()]:
            raise InputError(
                f"{self.path} holds figures that were edited, or not written by genefactor, and "
                f"this command would replace them: {examples(taken)}. Move or rename them."
            )
        self.withdraw_stale(results)
        self.path.mkdir(exist_ok=True)
        if not self._lines():
            self._ledger.write_text(_key(results) + "\n", "utf-8")

    def write(self, name: str, content: bytes) -> Path:
        """Write one file. It is listed first, so that a kill leaves none unclaimed."""
        if (line := _line(name, content)) not in self._lines():
            with self._ledger.open("a", encoding="utf-8") as ledger:
                ledger.write(line + "\n")
        with replacing(self.path / name) as aside:
            aside.write_bytes(content)
        return self.path / name


def _line(name: str, content: bytes) -> str:
    return f"{hashlib.sha256(content).hexdigest()} {name}"


def _key(results: Results) -> str:
    """Changes whenever the gene sets, their tests or their terms do."""
    tables = [results.modules, results.programs, results.gene_traits]
    for view in results.views.values():
        tables += [view.summary, view.traits, view.enrichment]
    digest = hashlib.sha256()
    for table in tables:
        digest.update(pd.util.hash_pandas_object(table).to_numpy().tobytes())
    return digest.hexdigest()

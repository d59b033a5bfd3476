"""What a reader is asked for, and what it says in return."""

import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from genefactor.errors import InputError, counted, examples
from genefactor.names import file_name
from genefactor.progress import Said, did
from genefactor.settings.general import READER_MEMORY
from genefactor.stages.prepare.options import ReadSettings

MOST_GENES = 1_000_000  # like the readers' other limits, far above real use
MOST_SAMPLES = 50_000_000


@dataclass(frozen=True)
class Request:
    """One reading of an input. Copies of it share the notes, and what is closed at the end."""

    name: str
    options: ReadSettings
    cleanup: ExitStack
    memory: int = READER_MEMORY
    scratch: Path | None = None
    decisions: list[Said] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def say(self, *decisions: Said) -> None:
        """Record decisions, each once."""
        self.decisions.extend(each for each in decisions if each not in self.decisions)

    def say_left_out(self, rows: Sequence[str], kind: str) -> None:
        """Record the rows, if any, that are no measurements of their own."""
        if rows:
            sentence = f"Left out {counted(len(rows), 'row')} {kind} ({examples(rows)})."
            self.say(did("rows", sentence, rows=len(rows)))

    def say_read(self, how: str, other_layers: Collection[str] = ()) -> None:
        """Record the format. Notes reach the files that get shared, so they name no folder."""
        choice = f"; --layer can choose {examples(other_layers)} instead" * bool(other_layers)
        self.say(f"Read {file_name(self.name)} as {how}{choice}.")

    def warn(self, predicate: str) -> None:
        """Record a warning that has the input as its subject."""
        self.warnings.append(f"{file_name(self.name)} {predicate}")

    def refusal(self, predicate: str) -> InputError:
        """The error that has the input as its subject."""
        return InputError(f"{self.name} {predicate}")

    def with_options(self, **changes: Any) -> "Request":
        """The request with some options changed. None resets one that a reader has applied."""
        return replace(self, options=replace(self.options, **changes))

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Blame the scratch folder, and not the input, for a write that fails."""
        try:
            yield
        except OSError as error:
            raise self.refusal(
                f"needs a temporary copy in {self.scratch or tempfile.gettempdir()}, which cannot "
                f"be written ({error.strerror}). Free some space there, or raise --memory."
            ) from error

    def temporary_folder(self) -> Path:
        with self.writing():
            if self.scratch is not None:
                Path(self.scratch).mkdir(parents=True, exist_ok=True)
            folder = tempfile.TemporaryDirectory(prefix="genefactor-input-", dir=self.scratch)
        return Path(self.cleanup.enter_context(folder))

    def require_layer(self, choices: Collection[str] = (), kind: str = "layer") -> None:
        """Refuse a --layer that is none of the choices."""
        if (layer := self.options.layer) is not None and layer not in choices:
            remedy = f"Give --layer with one of {examples(choices, 20)}"
            raise self.refusal(f"has no {kind} {layer!r}. {remedy if choices else 'Drop --layer'}.")

    def require_genes_in_rows(self, form: str) -> None:
        if self.options.genes_in == "columns":
            raise self.refusal(f"is {form}, whose genes are in rows. Drop --genes-in.")

    def require_size(self, samples: int, genes: int) -> None:
        """Refuse a matrix over the limits, before it can exhaust the machine."""
        if genes > MOST_GENES or samples > MOST_SAMPLES:
            raise self.refusal(
                f"is over the limit of {MOST_GENES:,} genes or {MOST_SAMPLES:,} samples. "
                "Give a gene-level matrix or a subset, or check --genes-in."
            )

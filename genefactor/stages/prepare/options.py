"""The options of the prepare stage, and what it says in return."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from genefactor.errors import InputError
from genefactor.progress import Said, did
from genefactor.settings import Settings, encoding_option, option, seed_option, values

if TYPE_CHECKING:
    import pandas as pd

NORMALIZATIONS = ("auto", "none", "log", "cpm", "tmm", "rank")
GENES_PER_GROUP = 1000


@dataclass(frozen=True)
class ReadSettings(Settings):
    """What the user declares about the input. Whatever is left out is inferred."""

    layer: str | None = option(
        None, values.text("NAME"), "The layer, worksheet or R object to read, or raw.", "X"
    )
    genes_in: str | None = option(
        None, values.one_of(("rows", "columns")), "Where a table has its genes.", "inferred"
    )
    columns: tuple[str, ...] = option(
        (), values.texts("GLOB"), "Which columns are samples, such as '*_TPM'.", "inferred"
    )
    id_column: str | None = option(None, values.text("NAME"), "The column of ids.", "inferred")
    symbol_column: str | None = option(
        None, values.text("NAME"), "The column of gene symbols.", "inferred"
    )
    missing: tuple[str, ...] = option(
        (),
        values.texts("TOKEN"),
        "A word or number that means a missing value. 0 applies only to the matrix.",
    )
    encoding: str | None = encoding_option()
    categorical: tuple[str, ...] = option(
        (), values.texts("NAME"), "This annotation holds categories, even if they are numbers."
    )
    numeric: tuple[str, ...] = option(
        (), values.texts("NAME"), "This annotation is a measurement, whatever its name."
    )

    def check(self) -> None:
        for name in self.categorical:
            if name in self.numeric:
                raise InputError(f"--categorical and --numeric both name {name!r}. Drop one.")

    def reading(self) -> dict[str, Any]:
        """These options alone, also of a class that has more."""
        return {name: getattr(self, name) for name in ReadSettings.options()}


def _file_or_ids(value: Any) -> str | tuple[str, ...]:
    return values.as_texts(value) if values.is_several(value) else str(values.as_is(value))


@dataclass(frozen=True)
class PrepareSettings(ReadSettings):
    """How the input becomes the matrix that is fitted."""

    title = "Prepare"

    samples: str | pd.DataFrame | None = option(
        None,
        values.ValueType("SHEET", values.as_is, names_files=True),
        "A table of sample annotations, matched by id.",
        in_python="A path or a DataFrame.",
    )
    normalize: str = option("auto", values.one_of(NORMALIZATIONS), "How to normalise.")
    top_genes: int | None = option(
        None, values.whole(2), "Keep only so many of the most variable genes.", "all"
    )
    genes: str | tuple[str, ...] | None = option(
        None,
        values.ValueType("FILE", _file_or_ids, names_files=True),
        "Keep only the genes listed.",
        in_python="A path, or the ids themselves.",
    )
    covariate: tuple[str, ...] = option(
        (), values.texts("NAME"), "Remove this annotation's effect."
    )
    drop_incomplete: bool = option(False, values.SWITCH, "Leave out samples that lack a covariate.")
    remove_pcs: int = option(0, values.whole(0), "Remove so many principal components.")
    keep: tuple[str, ...] = option(
        (), values.CONDITIONS, "Keep only these samples.", in_python="NAME=VALUE, or a dict."
    )
    exclude: tuple[str, ...] = option((), values.texts("SAMPLE"), "Leave this sample out.")
    aggregate: tuple[str, ...] = option(
        (), values.texts("NAME"), "Pool samples that share this annotation."
    )
    independent: bool = option(
        False,
        values.SWITCH,
        "Count every sample in full, though some are replicates or share a subject.",
    )
    groups: int | None = option(
        None,
        values.whole(1, "G"),
        "The number of groups of genes that are sampled side by side.",
        f"up to {GENES_PER_GROUP} genes each",
    )
    seed: int = seed_option()


@dataclass(frozen=True)
class Notes:
    """The decisions and warnings about one input, in the order they arise."""

    source_name: str
    decisions: list[Said] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def did(self, kind: str, sentence: str, **facts: Any) -> None:
        """Note a step that changes the results. See `progress.did`."""
        self.decisions.append(did(kind, sentence, **facts))

    def refusal(self, message: str) -> InputError:
        """An error that names the input."""
        return InputError(f"{self.source_name}: {message}")

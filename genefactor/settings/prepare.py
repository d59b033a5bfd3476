"""The options of the prepare stage."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from genefactor.settings import values
from genefactor.settings.declaration import option, seed_option
from genefactor.settings.reading import ReadSettings

if TYPE_CHECKING:
    import pandas as pd

NORMALIZATIONS = ("auto", "none", "log", "cpm", "tmm", "rank")
GENES_PER_GROUP = 1000
SINGLE_CELL_TOP_GENES = 2000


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
        None,
        values.whole(2),
        "Keep only so many of the most variable genes.",
        f"all; {SINGLE_CELL_TOP_GENES} for single cells",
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
    groups: int | None = option(
        None,
        values.whole(1, "G"),
        "The number of groups of genes that are sampled side by side.",
        f"up to {GENES_PER_GROUP} genes each",
    )
    seed: int = seed_option()

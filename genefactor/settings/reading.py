"""The options that say how the input and its sample sheet are read."""

import codecs
from dataclasses import dataclass
from typing import Any

from genefactor.errors import InputError
from genefactor.settings import values
from genefactor.settings.declaration import Settings, option


def _encoding(value: Any) -> str:
    try:
        "".encode(name := codecs.lookup(value).name)  # base64 and its like are codecs too
    except (LookupError, TypeError, ValueError):
        raise values.UnfitError("the name of an encoding, such as gbk or cp1251") from None
    return name


def encoding_option() -> Any:
    """The encoding, which each stage that reads the user's text files keeps for itself."""
    help = "The encoding of any text file that is not Unicode."
    return option(None, values.ValueType("NAME", _encoding), help, "Windows-1252")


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

"""The options of `figures`."""

from dataclasses import dataclass

from genefactor.settings import values
from genefactor.settings.declaration import Settings, option

FORMATS = ("pdf", "svg", "png")


@dataclass(frozen=True)
class FigureSettings(Settings):
    """Which figures are written, and as what."""

    title = "Figures"

    format: str = option("pdf", values.one_of(FORMATS), "Text stays editable in PDF and SVG.")
    module: tuple[str, ...] = option(
        (),
        values.texts("N"),
        "Draw only this module; or a set such as submodule_003 or program_003.",
        "every figure",
    )

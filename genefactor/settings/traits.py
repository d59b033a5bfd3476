"""The options of the traits stage."""

from dataclasses import dataclass

from genefactor.settings import values
from genefactor.settings.declaration import Settings, option


@dataclass(frozen=True)
class TraitSettings(Settings):
    """Which sample annotations are tested, and how. None of it changes a gene set."""

    title = "Traits"

    trait: tuple[str, ...] = option(
        (),
        values.texts("NAME[=LEVEL]"),
        "Test this annotation, for genes too. NAME=LEVEL sets the reference level.",
        "every usable one, for modules",
    )

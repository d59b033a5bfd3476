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
    adjust: tuple[str, ...] = option(
        (), values.texts("NAME"), "Adjust the trait tests for this annotation, such as sex or age."
    )
    where: tuple[str, ...] = option(
        (),
        values.CONDITIONS,
        "Test only the samples with this value. Several values of one annotation are alternatives.",
        "all samples",
    )
    subject: str | None = option(
        None,
        values.text("NAME"),
        "The annotation that names each sample's subject or donor. A trait of the subject is then "
        "tested on subjects, and one that varies within them is tested paired.",
    )

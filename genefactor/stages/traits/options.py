"""The options of the traits stage."""

from dataclasses import dataclass
from typing import Any

from genefactor.settings import Settings, option, values

_QUESTION = ("trait", "adjust", "where")  # replaced as a whole; what describes the data stays


def _pairs(value: Any) -> tuple[tuple[str, ...], ...]:
    items = list(value) if values.is_several(value) else [value]
    is_one = bool(items) and not any(map(values.is_several, items))
    pairs = tuple(map(values.as_texts, [items] if is_one else items))
    if any(len(pair) != 2 for pair in pairs):
        raise values.UnfitError("two columns, TIME and EVENT")
    return tuple(dict.fromkeys(pairs))


@dataclass(frozen=True)
class TraitSettings(Settings):
    """Which sample annotations are tested, and how. None of it changes a gene set."""

    title = "Traits"

    trait: tuple[str, ...] = option(
        (),
        values.texts("NAME[=LEVEL]"),
        "Test this annotation, for genes too. NAME=LEVEL sets the reference level; A:B tests "
        "an interaction.",
        "every usable one, for modules",
        displaces=_QUESTION,
    )
    adjust: tuple[str, ...] = option(
        (),
        values.texts("NAME"),
        "Adjust the trait tests for this annotation, such as sex or age.",
        displaces=_QUESTION,
    )
    where: tuple[str, ...] = option(
        (),
        values.CONDITIONS,
        "Test only the samples with this value. Several values of one annotation are alternatives.",
        "all samples",
        displaces=_QUESTION,
    )
    subject: str | None = option(
        None,
        values.text("NAME"),
        "The annotation that names each sample's subject or donor, which are then the replicates. "
        "`none` counts every sample.",
        "the one that is recognised",
    )
    curve: tuple[str, ...] = option(
        (), values.texts("NAME"), "Test this number as a smooth curve, not as a straight line."
    )
    survival: tuple[tuple[str, ...], ...] = option(
        (),
        values.ValueType("TIME EVENT", _pairs, words=2, repeatable=True),
        "A survival time, and the annotation that says whether its event was seen.",
        "the pairs that are recognised",
    )
    samples: Any = option(
        None,
        values.ValueType("SHEET", values.as_is, names_files=True),
        "More sample annotations, matched by id. They need no new fit.",
        in_python="A path or a DataFrame.",
        alone=True,
    )
    categorical: tuple[str, ...] = option(
        (), values.texts("NAME"), "This annotation holds categories.", alone=True
    )
    numeric: tuple[str, ...] = option(
        (), values.texts("NAME"), "This annotation is a measurement.", alone=True
    )
    encoding: str | None = option(
        None, values.ENCODING, "The sheet's encoding, if it is not Unicode.", alone=True
    )

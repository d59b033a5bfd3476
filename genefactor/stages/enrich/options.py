"""The options of the enrich stage."""

from dataclasses import dataclass
from typing import Any

from genefactor.errors import InputError
from genefactor.settings import Settings, encoding_option, option, values

NAMESPACES = ("biological_process", "molecular_function", "cellular_component")
_SHORT_NAMESPACES = dict(zip(("bp", "mf", "cc"), NAMESPACES, strict=True))


def _namespaces(value: Any) -> tuple[str, ...]:
    spelled = [text.lower().replace("-", "_") for text in values.as_texts(value)]
    if "all" in spelled or not spelled:
        return NAMESPACES
    parse = values.one_of(NAMESPACES).parse
    return values.as_texts(parse(_SHORT_NAMESPACES.get(text, text)) for text in spelled)


def _sizes(value: Any) -> tuple[int, int]:
    sizes = tuple(value) if values.is_several(value) else ()
    if not (len(sizes) == 2 and all(map(values.is_whole, sizes)) and 1 <= sizes[0] <= sizes[1]):
        raise values.UnfitError("MIN MAX with 1 <= MIN <= MAX")
    return int(sizes[0]), int(sizes[1])


@dataclass(frozen=True)
class EnrichSettings(Settings):
    """Where gene sets come from, and which are tested."""

    title = "Enrich"

    gene_sets: tuple[str, ...] = option(
        (), values.files("FILE"), "Gene sets to test: GMT, or a table of terms and genes."
    )
    obo: str | None = option(
        None,
        values.file(),
        "The Gene Ontology, to go with the annotations.",
        displaces=("organism",),
    )
    annotations: str | None = option(
        None,
        values.file(),
        "A GAF, gene2go, a table of genes and GO ids, or eggNOG-mapper's or InterProScan's output.",
    )
    organism: str | None = option(
        None,
        values.text("NAME"),
        "Download and cache GO and the genes' symbols for human, mouse, ...",
        displaces=("obo", "annotations"),
    )
    gene_map: str | None = option(
        None, values.file(), "A table that links your gene ids to symbols or to the sets' ids."
    )
    namespace: tuple[str, ...] = option(
        NAMESPACES,
        values.ValueType("BP|MF|CC", _namespaces, repeatable=True),
        "A branch of GO: BP, MF or CC.",
        "all three",
    )
    term_size: tuple[int, int] = option(
        (5, 500),
        values.ValueType("MIN MAX", _sizes, int, words=2),
        "The fewest and the most genes of a term that is tested.",
        "5 to 500",
    )
    regulators: str | None = option(
        None, values.file(), "Regulators and their targets, in any form that --gene-sets takes."
    )
    encoding: str | None = encoding_option()

    def check(self) -> None:
        if (self.obo is None) != (self.annotations is None):
            raise InputError("--obo and --annotations work only together. Give both files.")
        if self.organism is not None and self.obo is not None:
            raise InputError("--organism downloads what --obo and --annotations give. Drop one.")

    @property
    def has_source(self) -> bool:
        """Whether there is anything to test the modules against."""
        return bool(self.gene_sets or self.obo or self.organism)

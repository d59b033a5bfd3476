"""The organisms that --organism knows, and the names of their files."""

import re
from typing import NamedTuple

from genefactor.errors import InputError


class Organism(NamedTuple):
    name: str
    species: str
    taxon: str
    gaf: str
    older_gaf: str  # its name in releases before June 2026, which mirrors and archives keep
    ncbi_group: str | None  # the folder of its gene_info, if it has a file of its own
    aliases: tuple[str, ...] = ()


_MAMMALS, _VERTEBRATES, _INVERTEBRATES = "Mammalia", "Non-mammalian_vertebrates", "Invertebrates"
ORGANISMS = (
    Organism("human", "Homo sapiens", "9606", "HUMAN-uniprot", "goa_human", _MAMMALS),
    Organism("mouse", "Mus musculus", "10090", "MOUSE-mod", "mgi", _MAMMALS),
    Organism("rat", "Rattus norvegicus", "10116", "RAT-mod", "rgd", _MAMMALS),
    Organism("zebrafish", "Danio rerio", "7955", "DANRE-mod", "zfin", _VERTEBRATES),
    Organism(
        "fly", "Drosophila melanogaster", "7227", "DROME-mod", "fb", _INVERTEBRATES,
        ("drosophila", "fruitfly"),
    ),
    Organism("worm", "Caenorhabditis elegans", "6239", "CAEEL-mod", "wb", _INVERTEBRATES),
    Organism("yeast", "Saccharomyces cerevisiae", "559292", "YEAST-mod", "sgd", "Fungi", ("4932",)),
    Organism(
        "pombe", "Schizosaccharomyces pombe", "4896", "SCHPO-mod", "pombase", None,
        ("fissionyeast",),
    ),
    Organism("arabidopsis", "Arabidopsis thaliana", "3702", "ARATH-mod", "tair", "Plants"),
    Organism("chicken", "Gallus gallus", "9031", "CHICK-uniprot", "goa_chicken", _VERTEBRATES),
    Organism("cow", "Bos taurus", "9913", "BOVIN-uniprot", "goa_cow", _MAMMALS, ("cattle",)),
    Organism("pig", "Sus scrofa", "9823", "PIG-uniprot", "goa_pig", _MAMMALS),
    Organism(
        "dog", "Canis familiaris", "9615", "CANLF-uniprot", "goa_dog", _MAMMALS,
        ("canislupusfamiliaris", "clupusfamiliaris"),
    ),
)  # fmt: skip


def find_organism(name: str) -> Organism:
    """By its common name, its Latin name or its taxon id."""
    wanted = re.sub(r"[\W_]", "", name.lower())
    for organism in ORGANISMS:
        genus, epithet = organism.species.lower().split()
        latin = (genus + epithet, genus[0] + epithet)
        if wanted in (organism.name, organism.taxon, *latin, *organism.aliases):
            return organism
    raise InputError(
        f"--organism cannot be {name!r}. Give one of {', '.join(o.name for o in ORGANISMS)}.\n"
        "For any other, give --obo and --annotations: a GAF, a table of genes and GO ids, or the "
        "output of eggNOG-mapper or InterProScan."
    )

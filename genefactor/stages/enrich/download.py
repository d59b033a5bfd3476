"""--organism: fetch the Gene Ontology, an organism's annotations and its id table into a cache."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote
from uuid import uuid4

from platformdirs import user_cache_path

from genefactor.errors import InputError
from genefactor.gene_ids import GeneIndex
from genefactor.inputs import read_annotations, read_gene_info
from genefactor.inputs.remote import FetchError, fetch
from genefactor.machine import locked
from genefactor.settings.values import concealed
from genefactor.stages.enrich.catalogues import read_obo

GO_URL = "https://current.geneontology.org"
NCBI_URL = "https://ftp.ncbi.nlm.nih.gov/gene/DATA/GENE_INFO"
_GO_REMEDY = (
    "Try again, or set GENEFACTOR_GO_URL to a mirror. If this machine is offline, fetch "
    "go-basic.obo and the organism's GAF on another, and give them as --obo and --annotations."
)
_NCBI_REMEDY = (
    "Try again, set GENEFACTOR_NCBI_URL to a mirror, or fetch it on another machine and give it "
    "as --gene-map."
)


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


def fetch_go(organism: Organism) -> tuple[Path, Path]:
    """The cached ontology and annotations, downloaded first if they are not there."""
    folder, base = _cache(organism), _address("GENEFACTOR_GO_URL", GO_URL)
    obo, gaf = folder / "go-basic.obo", folder / f"{organism.gaf}.gaf.gz"
    gaf_urls = [f"{base}/annotations/gaf/{gaf.name}"]
    if base != GO_URL:  # GO's own server keeps a file of the old name, but no longer updates it
        gaf_urls.append(f"{base}/annotations/{organism.older_gaf}.gaf.gz")
    _fetch([f"{base}/ontology/go-basic.obo"], obo, _verify_obo, _GO_REMEDY)
    _fetch(gaf_urls, gaf, lambda path: read_annotations(path, GeneIndex()), _GO_REMEDY)
    return obo, gaf


def fetch_gene_info(organism: Organism) -> Path:
    """NCBI's table of the organism's symbols and ids, downloaded first if it is not cached."""
    path = _cache(organism) / f"{organism.species.replace(' ', '_')}.gene_info.gz"
    url = f"{_address('GENEFACTOR_NCBI_URL', NCBI_URL)}/{organism.ncbi_group}/{path.name}"
    _fetch([url], path, lambda path: read_gene_info(path, GeneIndex()), _NCBI_REMEDY)
    return path


def describe_cache(files: list[Path]) -> str:
    """When each file was fetched. Reports quote this, so it has no path of the user's."""
    dated = (f"{path.name} on {date.fromtimestamp(path.stat().st_mtime)}" for path in files)
    return (
        f"Downloaded {', '.join(dated)}. To update them, delete go/{files[0].parent.name} in "
        "genefactor's cache folder."
    )


def _cache(organism: Organism) -> Path:
    """Each organism has its own copy of the ontology, which suits its annotations' release."""
    cache = Path(os.environ.get("GENEFACTOR_CACHE") or user_cache_path("genefactor"))
    return cache.expanduser() / "go" / organism.name


def _address(variable: str, default: str) -> str:
    return (os.environ.get(variable) or default).rstrip("/")


def _verify_obo(path: Path) -> None:
    """A release ends with its relations, which tells a whole file when no length was sent."""
    read_obo(path)
    if b"[Typedef]" not in path.read_bytes():
        raise InputError(f"{path} is cut short.")


def _fetch(urls: list[str], target: Path, verify: Callable[[Path], object], remedy: str) -> None:
    """A later address is tried only if the file is absent from those before it."""
    if target.is_file():
        return
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with locked(target.parent / ".lock", wait=True) as is_held:
            # Left by a download that was killed. Without the lock, one may still be under way.
            for leftover in target.parent.glob("tmp*") if is_held else ():
                leftover.unlink()
            for url in urls if not target.is_file() else ():
                try:
                    return _download(url, target, verify)
                except FetchError as error:
                    if url == urls[-1] or not error.is_absent:
                        message = f"Cannot download {concealed(url)}: {error}.\n{remedy}"
                        raise InputError(message) from None
    except OSError as error:
        raise InputError(
            f"Cannot write to the cache {target.parent}: {error.strerror or error}.\n"
            "Set GENEFACTOR_CACHE to a folder that you can write to."
        ) from error


def _download(url: str, target: Path, verify: Callable[[Path], object]) -> None:
    """Only a file that arrived whole and parses gets the target's name."""
    temporary = target.with_name(f"tmp{uuid4().hex}")
    try:
        fetch(unquote(url) if url.startswith("file:") else url, temporary)
        verify(temporary)
        with suppress(OSError):  # exFAT and SMB have no modes
            temporary.chmod(target.parent.stat().st_mode & 0o666)  # a group may share it
        temporary.replace(target)
    except InputError as error:
        raise FetchError("what came is incomplete or is not that file") from error
    finally:
        temporary.unlink(missing_ok=True)

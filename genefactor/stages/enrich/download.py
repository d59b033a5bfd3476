"""--organism: fetch the Gene Ontology and one organism's annotations into a cache."""

from __future__ import annotations

import os
import re
import shutil
import ssl
import urllib.error
import urllib.request
from collections.abc import Callable
from http.client import HTTPException
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock
from platformdirs import user_cache_path

from genefactor.errors import InputError
from genefactor.stages.enrich.annotations import read_annotations
from genefactor.stages.enrich.ontology import read_obo

GO_URL = "https://current.geneontology.org"
TIMEOUT = 30  # seconds of silence
ATTEMPTS = 3


class Organism(NamedTuple):
    name: str
    species: str
    taxon: str
    gaf: str
    older_gaf: str  # its name in releases before June 2026, which mirrors and archives keep
    aliases: tuple[str, ...] = ()


ORGANISMS = (
    Organism("human", "Homo sapiens", "9606", "HUMAN-uniprot", "goa_human"),
    Organism("mouse", "Mus musculus", "10090", "MOUSE-mod", "mgi"),
    Organism("rat", "Rattus norvegicus", "10116", "RAT-mod", "rgd"),
    Organism("zebrafish", "Danio rerio", "7955", "DANRE-mod", "zfin"),
    Organism(
        "fly", "Drosophila melanogaster", "7227", "DROME-mod", "fb", ("drosophila", "fruitfly")
    ),
    Organism("worm", "Caenorhabditis elegans", "6239", "CAEEL-mod", "wb"),
    Organism("yeast", "Saccharomyces cerevisiae", "559292", "YEAST-mod", "sgd", ("4932",)),
    Organism(
        "pombe", "Schizosaccharomyces pombe", "4896", "SCHPO-mod", "pombase", ("fissionyeast",)
    ),
    Organism("arabidopsis", "Arabidopsis thaliana", "3702", "ARATH-mod", "tair"),
    Organism("chicken", "Gallus gallus", "9031", "CHICK-uniprot", "goa_chicken"),
    Organism("cow", "Bos taurus", "9913", "BOVIN-uniprot", "goa_cow", ("cattle",)),
    Organism("pig", "Sus scrofa", "9823", "PIG-uniprot", "goa_pig"),
    Organism("dog", "Canis familiaris", "9615", "CANLF-uniprot", "goa_dog"),
)


def fetch_go(name: str) -> tuple[Path, Path]:
    """The cached ontology and annotations, downloaded first if they are not there."""
    organism = _find_organism(name)
    cache = Path(os.environ.get("GENEFACTOR_CACHE") or user_cache_path("genefactor")).expanduser()
    # Each organism has its own copy of the ontology, so that it suits the annotations' release.
    folder = cache / "go" / organism.name
    obo, gaf = folder / "go-basic.obo", folder / f"{organism.gaf}.gaf.gz"
    if obo.is_file() and gaf.is_file():
        return obo, gaf

    base = (os.environ.get("GENEFACTOR_GO_URL") or GO_URL).rstrip("/")
    gaf_urls = [
        f"{base}/annotations/gaf/{gaf.name}",
        f"{base}/annotations/{organism.older_gaf}.gaf.gz",
    ]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / ".lock"):
            _download([f"{base}/ontology/go-basic.obo"], obo, _verify_obo)
            _download(gaf_urls, gaf, lambda path: read_annotations(path, frozenset()))
    except OSError as error:
        raise InputError(
            f"Cannot write to the cache {folder}: {error.strerror or error}.\n"
            "Set GENEFACTOR_CACHE to a folder that you can write to."
        ) from error
    return obo, gaf


def _find_organism(name: str) -> Organism:
    wanted = re.sub(r"[\W_]", "", name.lower())
    for organism in ORGANISMS:
        genus, epithet = organism.species.lower().split()
        latin = (genus + epithet, genus[0] + epithet)
        if wanted in (organism.name, organism.taxon, *latin, *organism.aliases):
            return organism
    raise InputError(
        f"--organism cannot be {name!r}. Give one of {', '.join(o.name for o in ORGANISMS)}.\n"
        "For any other, give its GAF or gene2go with --obo and --annotations."
    )


def _verify_obo(path: Path) -> None:
    """A release ends with its relations, which tells a whole file when no length was sent."""
    read_obo(path)
    if b"[Typedef]" not in path.read_bytes():
        raise InputError(f"{path} is cut short.")


def _download(urls: list[str], target: Path, verify: Callable[[Path], object]) -> None:
    """Only a file that arrived whole and parses gets the target's name."""
    if target.is_file():
        return
    partial = target.with_name("partial-" + target.name)
    causes = []
    try:
        for url in urls:
            if (cause := _try_url(url, partial, verify)) is None:
                partial.replace(target)
                return
            causes.append(cause)
    finally:
        partial.unlink(missing_ok=True)
    raise InputError(
        f"Cannot download {urls[0]}: {causes[0]}.\n"
        "Try again, or set GENEFACTOR_GO_URL to a mirror. If this machine is offline, fetch "
        "go-basic.obo and the organism's GAF on another, and give them as --obo and --annotations."
    )


def _try_url(url: str, partial: Path, verify: Callable[[Path], object]) -> str | None:
    """None on success, or else the cause. Only a transfer that began is tried again."""
    cause = None
    for _ in range(ATTEMPTS):
        try:
            request = urllib.request.Request(url, headers={"User-Agent": "genefactor"})
            response = urllib.request.urlopen(request, timeout=TIMEOUT)
        except urllib.error.HTTPError as error:
            error.close()
            return f"the server answered {error.code} {error.reason}"
        except (OSError, HTTPException, ValueError) as error:
            return str(getattr(error, "reason", error))
        try:
            with response, partial.open("wb") as file:
                shutil.copyfileobj(response, file)
            size = response.headers.get("Content-Length", "")
            if size.isdigit() and int(size) != partial.stat().st_size:
                raise ConnectionError(f"{partial.stat().st_size:,} of {int(size):,} bytes came")
            verify(partial)
            return None
        except (ConnectionError, TimeoutError, HTTPException, ssl.SSLError) as error:
            cause = f"the transfer was interrupted ({error})"
        except InputError:
            cause = "what came is incomplete or is not that file"
    return cause

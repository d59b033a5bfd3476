"""--organism: fetch the Gene Ontology, an organism's annotations and its id table into a cache."""

from __future__ import annotations

import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

from platformdirs import user_cache_path

from genefactor.errors import InputError
from genefactor.gene_ids import GeneIndex
from genefactor.inputs import read_annotations, read_gene_info
from genefactor.machine.locks import locked
from genefactor.stages.enrich.ontology import read_obo
from genefactor.stages.enrich.organisms import Organism

GO_URL = "https://current.geneontology.org"
NCBI_URL = "https://ftp.ncbi.nlm.nih.gov/gene/DATA/GENE_INFO"
TIMEOUT = 30  # seconds of silence
ATTEMPTS = 3
_BUSY = (408, 429)  # worth another attempt, as are the server's own errors
_GO_REMEDY = (
    "Try again, or set GENEFACTOR_GO_URL to a mirror. If this machine is offline, fetch "
    "go-basic.obo and the organism's GAF on another, and give them as --obo and --annotations."
)
_NCBI_REMEDY = (
    "Try again, set GENEFACTOR_NCBI_URL to a mirror, or fetch it on another machine and give it "
    "as --gene-map."
)


class _UnavailableError(Exception):
    """Another attempt would not help. pooch repeats only after errors of other kinds."""


class _AbsentError(_UnavailableError):
    """The server is there, and does not have the file."""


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
    """Where the files are, and when each was fetched."""
    dated = (f"{path.name} on {date.fromtimestamp(path.stat().st_mtime)}" for path in files)
    return f"Downloaded {', '.join(dated)}. To update them, delete {files[0].parent}."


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
            for url in urls:
                try:
                    return _download(url, target, verify)
                except _UnavailableError as error:
                    if url == urls[-1] or not isinstance(error, _AbsentError):
                        raise InputError(f"Cannot download {url}: {error}.\n{remedy}") from error
    except OSError as error:
        raise InputError(
            f"Cannot write to the cache {target.parent}: {error.strerror or error}.\n"
            "Set GENEFACTOR_CACHE to a folder that you can write to."
        ) from error


def _download(url: str, target: Path, verify: Callable[[Path], object]) -> None:
    """Only a file that arrived whole and parses gets the target's name."""
    import pooch
    import requests

    def transfer(url: str, temporary: str, _: object) -> None:
        _transfer(url, temporary)
        verify(Path(temporary))
        with suppress(OSError):  # exFAT and SMB have no modes
            Path(temporary).chmod(target.parent.stat().st_mode & 0o666)  # a group may share it

    name, log = target.name, pooch.get_logger()
    cache = pooch.Pooch(target.parent, "", {name: None}, {name: url}, retry_if_failed=ATTEMPTS - 1)
    was_disabled, log.disabled = log.disabled, True  # it would print past --quiet
    try:
        cache.fetch(name, downloader=transfer)
    except InputError as error:
        raise _UnavailableError("what came is incomplete or is not that file") from error
    except requests.RequestException as error:
        raise _UnavailableError(str(error)) from error
    finally:
        log.disabled = was_disabled


def _transfer(url: str, temporary: str) -> None:
    import pooch
    import requests

    if url.startswith("file:"):  # a mirror on a shared disk
        source = Path(url2pathname(urlparse(url).path))
        if not source.is_file():
            raise _AbsentError("there is no such file")
        shutil.copyfile(source, temporary)
        return
    answers: list[requests.Response] = []
    hooks = {"response": lambda response, **_: answers.append(response)}
    try:
        pooch.HTTPDownloader(timeout=TIMEOUT, chunk_size=2**16, hooks=hooks)(url, temporary, None)
    except requests.RequestException as error:
        if not answers:  # an offline machine should hear so at once
            raise _UnavailableError(f"no answer came ({type(error).__name__})") from error
        status = answers[-1].status_code
        answers[-1].close()
        if 400 <= status < 500 and status not in _BUSY:
            kind = _AbsentError if status in (404, 410) else _UnavailableError
            raise kind(f"the server answered {status} {answers[-1].reason}") from error
        raise

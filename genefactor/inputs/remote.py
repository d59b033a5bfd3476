"""Inputs given as URLs. They are copied, since readers go through a file several times.

Libraries quote the whole address in their errors, so none of those is shown or kept as a cause.
"""

import atexit
import html
import re
import shutil
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urljoin, urlsplit

import genefactor
from genefactor.errors import InputError
from genefactor.names import file_name
from genefactor.progress import Decided, Listener, ignore
from genefactor.settings.values import address_of, concealed

TIMEOUT = 45  # seconds of silence; a transfer that moves may take any time
ATTEMPTS = 3
PAUSE = 1  # seconds between them
PROGRESS_SECONDS = 10
_BUSY = (408, 429)  # worth another attempt, as are the server's own errors
_DEEPEST_FOLDER = 12
_LINK = re.compile(r"""<a\s[^>]*?href=["']?([^"'\s>]+)""", re.IGNORECASE)
_ZARR_FILES = (".zgroup", ".zarray", ".zattrs")  # which servers leave out of their indexes


class FetchError(Exception):
    """Why a file could not be had, in words that are fit to show."""

    def __init__(self, cause: str, *, is_absent: bool = False, may_pass: bool = False) -> None:
        super().__init__(cause)
        self.is_absent, self.may_pass = is_absent, may_pass


@dataclass
class _Downloads:
    listener: Listener = ignore
    copies: dict[str, Path] = field(default_factory=dict)
    cleanup: ExitStack = field(default_factory=ExitStack)
    told_at: float = 0


_OF_THE_PROGRAM = _Downloads()  # for readers that are called outside any command
atexit.register(_OF_THE_PROGRAM.cleanup.close)
_current = ContextVar("downloads", default=_OF_THE_PROGRAM)


@contextmanager
def downloads(listener: Listener = ignore) -> Iterator[None]:
    """Within the outermost such block each URL is fetched once. Its end removes the copies."""
    with ExitStack() as cleanup:
        if _current.get() is _OF_THE_PROGRAM:
            token = _current.set(_Downloads(listener, cleanup=cleanup))
            cleanup.callback(_current.reset, token)
        with known_as(_current.get().copies):
            yield


@contextmanager
def known_as(copies: Mapping[str, Path]) -> Iterator[None]:
    """In errors, put the names that the user gave in place of their temporary copies."""
    try:
        yield
    except InputError as error:
        for name, copy in copies.items():
            error.args = (str(error).replace(str(copy), name),)
        raise


def local_copy(url: str) -> Path:
    """A temporary copy of a file or a folder."""
    scope, url = _current.get(), concealed(url)
    if url not in scope.copies:
        folder = tempfile.TemporaryDirectory(prefix="genefactor-download-")
        # The copy keeps the name, from which a file of one sample takes its id.
        copy = Path(scope.cleanup.enter_context(folder), file_name(url).lstrip(".") or "input")
        try:
            fetch(url, copy)
        except FetchError as error:
            raise InputError(
                f"{url} {'was not found' if error.is_absent else 'cannot be fetched'}: {error}. "
                "Check the address and your access to it, or download it and give the file."
            ) from None
        scope.copies[url] = copy
    return scope.copies[url]


def fetch(url: str, target: Path) -> None:
    """Copy a URL's file or folder, or raise `FetchError`. HTTP heeds proxies and .netrc."""
    import requests

    address = re.sub(r"^(\w+):/(?!/)", r"\1://", address_of(url))  # `Path` leaves one slash of two
    _current.get().told_at = time.monotonic()
    try:
        if not address.lower().startswith(("http://", "https://")):
            return _by_fsspec(address, target)
        with requests.Session() as session:
            session.headers["User-Agent"] = f"genefactor/{genefactor.__version__}"
            session.headers["Accept-Encoding"] = "identity"  # or the length would not be the file's
            return _by_http(session, address, target)
    except FetchError:
        raise
    except ImportError as error:
        failure = FetchError(f"it needs another package ({error})")
    except FileNotFoundError:
        failure = FetchError("there is no such file", is_absent=True)
    except Exception as error:  # each protocol's library has exceptions of its own
        failure = FetchError(getattr(error, "strerror", None) or type(error).__name__)
    raise failure


def _by_fsspec(address: str, target: Path) -> None:
    from fsspec import url_to_fs

    filesystem, root = url_to_fs(address)
    filesystem.invalidate_cache()
    for name in filesystem.find(root) if filesystem.isdir(root) else [root]:
        inner = Path(name.removeprefix(root).strip("/"))
        if ".." not in inner.parts:
            (target / inner).parent.mkdir(parents=True, exist_ok=True)
            with filesystem.open(name) as source, (target / inner).open("wb") as copy:
                shutil.copyfileobj(source, copy)


def _by_http(
    session: Any, address: str, target: Path, depth: int = 0, *, is_zarr: bool = False
) -> None:
    """Copy a file, or what a folder's index lists inside that folder."""
    answer = _with_attempts(session, address, target)
    asked, path = urlsplit(address), urlsplit(answer.url).path
    is_index = path.endswith("/") and "html" in answer.headers.get("Content-Type", "")
    if not is_index or file_name(answer.url) != file_name(address):  # as after a page to log in
        return
    if depth > _DEEPEST_FOLDER:
        raise FetchError("its folders are nested without end")
    links = _LINK.findall(target.read_text("utf-8", "replace"))
    target.unlink()
    target.mkdir()

    def copy(name: str) -> None:
        inner = asked._replace(path=f"{asked.path.rstrip('/')}/{name}").geturl()
        _by_http(session, inner, target / file_name(inner), depth + 1, is_zarr=is_zarr)

    for name in _ZARR_FILES:
        if is_zarr or name == ".zgroup":
            with suppress(FetchError):  # the store's reader names what is lacking
                copy(name)
                is_zarr = True
    listed = (urlsplit(urljoin(answer.url, html.unescape(link))).path for link in links)
    for name in dict.fromkeys(link.removeprefix(path) for link in listed):
        # Indexes also link to their parents, and to themselves in another order.
        if re.fullmatch(r"[^./\\][^/\\]*/?", unquote(name)):
            copy(name)


def _with_attempts(session: Any, address: str, target: Path) -> Any:
    for _ in range(ATTEMPTS - 1):
        try:
            return _transfer(session, address, target)
        except FetchError as error:
            if not error.may_pass:
                raise
        time.sleep(PAUSE)
    return _transfer(session, address, target)


def _transfer(session: Any, address: str, target: Path) -> Any:
    """Save the body of the answer, and return the answer."""
    from requests import exceptions

    answer = None
    try:
        with session.get(address, stream=True, timeout=TIMEOUT) as answer:
            if (status := answer.status_code) != 200:
                expired = "; a signed address may have expired" * (status in (401, 403))
                raise FetchError(
                    f"the server answered {status} {answer.reason}{expired}",
                    is_absent=status in (404, 410),
                    may_pass=status >= 500 or status in _BUSY,
                )
            with target.open("wb") as copy:
                for chunk in answer.iter_content(2**14):
                    copy.write(chunk)
                    _tell_progress(address, copy.tell(), answer.headers.get("Content-Length", ""))
            return answer
    except exceptions.ChunkedEncodingError:
        failure = FetchError("the connection broke before the end of the file", may_pass=True)
    except exceptions.ProxyError:
        failure = FetchError("the proxy that http_proxy or https_proxy names did not serve it")
    except exceptions.SSLError:
        failure = FetchError("TLS failed; REQUESTS_CA_BUNDLE can name your site's certificates")
    except (exceptions.ConnectionError, exceptions.Timeout) as error:
        is_silent = answer is not None or isinstance(error, exceptions.Timeout)
        silence = f"the server was silent for {TIMEOUT} seconds"
        failure = FetchError(silence if is_silent else "no connection could be made")
    raise failure


def _tell_progress(address: str, done: int, length: str) -> None:
    scope, now = _current.get(), time.monotonic()
    if now - scope.told_at >= PROGRESS_SECONDS:
        scope.told_at = now
        of = f" of {int(length) / 1e6:,.1f}" if length.isdigit() else ""
        scope.listener(Decided(f"Downloading {file_name(address)}: {done / 1e6:,.1f}{of} MB."))

"""Inputs given as fsspec URLs. They are copied, since readers go through a file several times."""

import atexit
import re
import shutil
import tempfile
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from genefactor.errors import InputError
from genefactor.inputs.files import is_clutter

# By URL: what the server said of the content (its size, date or tag), and the copy.
_copies: dict[str, tuple[str, Path]] = {}


def local_copy(url: str) -> Path:
    """A temporary copy of a file or folder, kept until it changes or the program ends."""
    from fsspec import url_to_fs

    try:
        # `Path` leaves one slash of the two.
        filesystem, root = url_to_fs(re.sub(r"^(\w+):/(?!/)", r"\1://", url))
        filesystem.invalidate_cache()
        files = _files(filesystem, root)
        version = repr([{**info, "url": None} for info in files.values()])  # redirects may vary
        if url not in _copies or _copies[url][0] != version:
            _copies[url] = version, _copy(filesystem, root, list(files))
    except FileNotFoundError as error:
        cause = f" ({error.__cause__})" if error.__cause__ else ""
        raise InputError(f"{url} was not found{cause}. Check the address.") from error
    except ImportError as error:
        raise InputError(f"{url} needs another package. {error}.") from error
    except Exception as error:  # each protocol's library has exceptions of its own
        raise InputError(
            f"{url} cannot be fetched ({error or type(error).__name__}). "
            "Check the address and your access to it, or download it and give the file."
        ) from error
    return _copies[url][1]


def _files(filesystem: Any, root: str) -> dict[str, dict[str, Any]]:
    """The details of the file, or of each file in the folder."""
    info = filesystem.info(root)
    # A web server calls everything a file, but redirects a folder to its name with a slash.
    if info["type"] == "directory" or (info.get("url") or root).endswith("/"):
        names = filesystem.find(root.rstrip("/") + "/")
        return {name: filesystem.info(name) for name in names}
    return {root: info}


def _copy(filesystem: Any, root: str, names: list[str]) -> Path:
    folder = Path(tempfile.mkdtemp(prefix="genefactor-download-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    # The copy keeps the name, from which a file of one sample takes its id.
    copy = folder / (Path(unquote(root.partition("?")[0])).name.lstrip(".") or "input")
    for name in names:
        inner = unquote(name.removeprefix(root)).strip("/")
        if not is_clutter(inner):
            (copy / inner).parent.mkdir(parents=True, exist_ok=True)
            filesystem.get_file(name, str(copy / inner))
    return copy

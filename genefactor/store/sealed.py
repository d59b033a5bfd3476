"""Zarr directories that are either complete or absent.

A directory is written aside, sealed with its kind, format version and the size of every file, and
renamed into place. Zarr reads a missing chunk as zeros, so opening checks the sizes first.
"""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import zarr

from genefactor.errors import StoreError

FORMAT_VERSION = 1
_SEAL = "genefactor"
_REMEDY = "Restore it from a copy, or repeat the run with --overwrite."


@contextmanager
def building(path: Path, kind: str) -> Iterator[zarr.Group]:
    """A fresh group that replaces `path` if the block ends without an error."""
    aside = _aside(path, "partial")
    shutil.rmtree(aside, ignore_errors=True)
    try:
        group = zarr.create_group(aside, zarr_format=3)
        yield group
        files = {
            file.relative_to(aside).as_posix(): file.stat().st_size
            for file in _files(aside)
            if file != aside / "zarr.json"
        }
        group.attrs[_SEAL] = {"kind": kind, "format_version": FORMAT_VERSION, "files": files}
        discard(path)
        aside.rename(path)
    finally:
        shutil.rmtree(aside, ignore_errors=True)


def open_sealed(path: Path, kind: str) -> zarr.Group:
    """The group at `path`, read-only, once every file is found at its full size."""
    if not path.is_dir():
        raise StoreError(f"{path} is missing. {_REMEDY}")
    try:
        seal = json.loads((path / "zarr.json").read_bytes())["attributes"][_SEAL]
        found, version, files = seal["kind"], seal["format_version"], seal["files"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise damaged(path / "zarr.json", "it cannot be read as genefactor's") from error
    if found != kind:
        raise damaged(path, f"it holds {found} where {kind} belongs")
    check_version(path, version)
    for name, size in files.items():
        try:
            actual = (path / name).stat().st_size
        except OSError as error:
            raise damaged(path / name, "the file is missing") from error
        if actual != size:
            raise damaged(path / name, f"it has {actual} bytes, not {size}")
    return zarr.open_group(path, mode="r", zarr_format=3, use_consolidated=False)


class NewerFormatError(StoreError):
    """A later genefactor wrote this store: it is sound, and must not be rebuilt unasked."""


def check_version(path: Path, version: object) -> None:
    """Refuse a store whose format this release does not know."""
    if version != FORMAT_VERSION:
        raise NewerFormatError(
            f"{path} has format version {version}, and this genefactor reads version "
            f"{FORMAT_VERSION}. Upgrade genefactor."
        )


def damaged(path: object, cause: str) -> StoreError:
    """The error for a stored file that is not as it was written."""
    return StoreError(f"{path} is damaged: {cause}. {_REMEDY}")


def discard(path: Path) -> None:
    """Remove a directory of ours so that a kill never leaves half of it under its name."""
    doomed = _aside(path, "old")
    shutil.rmtree(doomed, ignore_errors=True)
    if path.exists():
        path.rename(doomed)
        shutil.rmtree(doomed, ignore_errors=True)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name for one file, which replaces `path` if the block ends without an error."""
    aside = _aside(path, "partial")
    try:
        yield aside
        aside.replace(path)
    finally:
        aside.unlink(missing_ok=True)


def _aside(path: Path, state: str) -> Path:
    return path.with_name(f".{state}.{path.name}")


def _files(directory: Path) -> Iterator[Path]:
    for parent, _, names in os.walk(directory):
        yield from (Path(parent, name) for name in sorted(names))

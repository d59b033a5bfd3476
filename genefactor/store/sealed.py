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
from typing import Any

import zarr
from zarr.storage import LocalStore

from genefactor.errors import CorruptError, InputError, StoreError
from genefactor.store.layout import POSTERIOR_STORE

# The version in which each kind of store is written. Every earlier one is read too. A kind whose
# layout changes takes the number after the highest, which thus names a whole folder's format.
FORMAT_VERSIONS = {
    "expression": 3,
    "posterior": 2,
    "checkpoint": 1,
    "coordinator": 1,
    "draws": 3,
    "root": 1,
    "summary": 1,
    "network": 2,
    "trait_tests": 2,
    "enrichment": 2,
}
FORMAT_VERSION = max(FORMAT_VERSIONS.values())
SEAL = "genefactor"
REMEDY = "To mend it, repeat the `genefactor run` that made this folder, without --overwrite."
_LOST_FIT = "Restore it from a copy, or repeat the run with --overwrite, which fits anew."


class NewerFormatError(InputError):
    """A later genefactor wrote this store. It is sound, so it is never rebuilt unasked."""


class _SealedStore(LocalStore):
    """Refuses to read on once a later run has removed or replaced the directory."""

    def __init__(self, root: Path, *, read_only: bool = True) -> None:
        super().__init__(root, read_only=read_only)
        self._sealed_at = self._seal_time()

    async def get(self, key: str, *args: Any, **kwargs: Any) -> Any:
        return self._checked(key, await super().get(key, *args, **kwargs))

    def get_sync(self, key: str, *args: Any, **kwargs: Any) -> Any:
        return self._checked(key, super().get_sync(key, *args, **kwargs))  # type: ignore[misc]

    def _checked(self, key: str, value: Any) -> Any:
        if self._seal_time() != self._sealed_at:
            raise StoreError(f"{self.root} has changed since it was opened. Open the run again.")
        if value is None and key.rpartition("/")[2].startswith("c."):
            raise damaged(self.root / key, "the file is missing")
        if value is not None and key.endswith("zarr.json"):  # only chunks have checksums
            try:
                json.loads(value.to_bytes())
            except ValueError as error:
                raise corrupt(self.root / key, "it is not JSON") from error
        return value

    def _seal_time(self) -> int | None:
        try:
            return (self.root / "zarr.json").stat().st_mtime_ns
        except OSError:
            return None


class _FreshStore(LocalStore):
    """A directory with one writer. It needs no hard links, which exFAT, SMB and FUSE may lack."""

    async def set_if_not_exists(self, key: str, value: Any) -> None:
        if not await self.exists(key):
            await self.set(key, value)


@contextmanager
def building(path: Path, kind: str) -> Iterator[zarr.Group]:
    """A fresh group that replaces `path` if the block ends without an error."""
    aside = _aside(path, "partial")
    shutil.rmtree(aside, ignore_errors=True)
    try:
        group = zarr.create_group(_FreshStore(aside), zarr_format=3)
        yield group
        files = {
            file.relative_to(aside).as_posix(): file.stat().st_size
            for file in _files(aside)
            if file != aside / "zarr.json"
        }
        group.attrs[SEAL] = {**seal(kind), "files": files}
        discard(path)
        aside.rename(path)
    finally:
        shutil.rmtree(aside, ignore_errors=True)


def seal(kind: str) -> dict[str, Any]:
    """The stamp that says what a directory holds, and in which format."""
    return {"kind": kind, "format_version": FORMAT_VERSIONS[kind]}


def read_seal(path: Path, kind: str) -> dict[str, Any]:
    """A group's attributes, once its stamp shows the right kind and a known format."""
    if not path.is_dir():
        raise StoreError(f"{path} is missing. {REMEDY}")
    try:
        attributes = json.loads((path / "zarr.json").read_bytes())["attributes"]
        found, version = attributes[SEAL]["kind"], attributes[SEAL]["format_version"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise damaged(path / "zarr.json", "it cannot be read as genefactor's") from error
    if found != kind:
        raise damaged(path, f"it holds {found} where {kind} belongs")
    if version not in range(1, FORMAT_VERSIONS[kind] + 1):
        raise NewerFormatError(
            f"{path} has format version {version}, and this genefactor reads up to version "
            f"{FORMAT_VERSIONS[kind]}. Upgrade genefactor."
        )
    return attributes


def is_sealed(path: Path) -> bool:
    """Whether the directory bears genefactor's stamp, of whatever kind and version."""
    try:
        return SEAL in json.loads((path / "zarr.json").read_bytes())["attributes"]
    except (OSError, ValueError, KeyError, TypeError):
        return False


def open_sealed(path: Path, kind: str) -> zarr.Group:
    """The group at `path`, read-only, once every file is found at its full size."""
    files = read_seal(path, kind)[SEAL]["files"]
    for name, size in files.items():
        try:
            actual = (path / name).stat().st_size
        except OSError as error:
            raise damaged(path / name, "the file is missing") from error
        if actual != size:
            raise damaged(path / name, f"it has {actual} bytes, not {size}")
    return zarr.open_group(_SealedStore(path), mode="r", zarr_format=3, use_consolidated=False)


def damaged(path: object, cause: str) -> StoreError:
    """The error for a stored file that is not as it was written."""
    is_ledger = str(path).removesuffix("zarr.json").rstrip("/\\").endswith(POSTERIOR_STORE)
    return StoreError(f"{path} is damaged: {cause}. {_LOST_FIT if is_ledger else REMEDY}")


def corrupt(path: object, cause: str) -> CorruptError:
    """The same for damage that opening the store does not show."""
    error = CorruptError(*damaged(path, cause).args)
    error.path = str(path)
    return error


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

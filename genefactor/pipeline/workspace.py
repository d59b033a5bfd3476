"""An output folder while one command writes to it: its lock, and which files are ours."""

import errno
import json
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from genefactor.errors import InputError, StoreError
from genefactor.machine import Budget, budget, one_blas_thread
from genefactor.progress import Decided, Listener, Started, Warned
from genefactor.results.record import describe, versions, written_record
from genefactor.settings import Resources
from genefactor.store.layout import EXPRESSION_STORE, NETWORK_STORE, POSTERIOR_STORE, RECORD
from genefactor.store.sealed import read_seal, replacing

Location = str | os.PathLike[str]
Writer = Callable[[Path], None]
_LOCK = ".genefactor.lock"


class Workspace:
    """The folder, and what the command has to work with."""

    def __init__(self, out: Path, resources: Resources, limits: Budget, listener: Listener) -> None:
        self.out, self.resources, self.budget, self.listener = out, resources, limits, listener
        self.expression_path, self.fit_path = out / EXPRESSION_STORE, out / POSTERIOR_STORE
        self.network_path = out / NETWORK_STORE
        record = written_record(out)
        self._seconds: dict[str, float] = record.get("seconds", {})
        self._files: set[str] = set(record.get("files", ()))
        # Without its list of files, a folder that has our store is taken to be all ours.
        self._all_ours = not record and self._has_our_store()
        self._recorded = bool(record)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Announce and time a stage."""
        self.listener(Started(name))
        started = time.perf_counter()
        yield
        self._seconds[name] = round(time.perf_counter() - started, 2)

    def reuse(self, name: str) -> None:
        """Announce that a stage's result is already there."""
        self.listener(Started(name, reused=True))

    def tell(self, decisions: Any, warnings: Any) -> None:
        """Pass on what a stage decided and what it warns about."""
        for text in decisions:
            self.listener(Decided(text))
        for text in warnings:
            self.listener(Warned(text))

    def refuse_foreign(self, names: Any) -> None:
        """Raise if writing any of these would replace a file that genefactor did not write."""
        ours = self._files | (
            {RECORD, EXPRESSION_STORE, POSTERIOR_STORE, NETWORK_STORE} if self._recorded else set()
        )
        for name in () if self._all_ours else names:
            if name not in ours and ((self.out / name).exists() or (self.out / name).is_symlink()):
                raise InputError(
                    f"{self.out / name} was not written by genefactor, and this run would replace "
                    "it. Move it, or choose another output folder."
                )

    def write(self, files: Mapping[str, Writer], *, only: bool) -> None:
        """Write each file atomically. With `only`, remove our other files, which are stale."""
        self.refuse_foreign(files)
        stale = self._files - files.keys() if only else set()
        self._files |= files.keys()
        self.save_record()  # claims the names first, so that a kill leaves no file unclaimed
        for name in stale:
            self._remove(name)
        for name, writer in files.items():
            (self.out / name).parent.mkdir(exist_ok=True)
            with replacing(self.out / name) as aside:
                writer(aside)

    def save_record(self) -> None:
        """Write run.json."""
        record = describe(self.out)
        record |= {"versions": versions(), "seconds": self._seconds, "files": sorted(self._files)}
        with replacing(self.out / RECORD) as aside:
            aside.write_text(json.dumps(record, indent=2, ensure_ascii=False) + "\n", "utf-8")
        self._recorded = True

    def _remove(self, name: str) -> None:
        self._files.discard(name)
        path = self.out / name
        if path.parent.resolve().is_relative_to(self.out.resolve()):  # run.json may be edited
            path.unlink(missing_ok=True)
            with suppress(OSError):
                path.parent.rmdir()

    def _has_our_store(self) -> bool:
        with suppress(StoreError):
            return bool(read_seal(self.expression_path, "expression"))
        return False


def as_path(out: Location) -> Path:
    """An absolute path, so that results stay readable when the working directory changes."""
    if not isinstance(out, str | os.PathLike) or not os.fspath(out):
        raise InputError(f"The output cannot be {out!r}. Give a path.")
    return Path(out).expanduser().absolute()


@contextmanager
def workspace(
    location: Location, resources: Resources, listener: Listener, *, create: bool
) -> Iterator[Workspace]:
    """Hold the folder for one command. The system frees the lock when its holder dies."""
    out = as_path(location)
    limits, existed = budget(resources.threads, resources.memory), out.exists()
    if not create and not (out / EXPRESSION_STORE).exists():
        raise InputError(
            f"{out} holds no prepared data. Give the output folder of `genefactor run` or "
            "`genefactor prepare`."
        )
    if existed and not out.is_dir():
        raise InputError(f"{out} is a file. Give a folder for the output.")
    try:
        with explained_os_errors(out), ExitStack() as stack:
            out.mkdir(parents=True, exist_ok=True)
            _lock(stack, out)
            stack.enter_context(one_blas_thread())
            yield Workspace(out, resources, limits, listener)
    finally:
        with suppress(OSError):
            if not existed and {path.name for path in out.iterdir()} <= {_LOCK}:
                (out / _LOCK).unlink(missing_ok=True)
                out.rmdir()


def _lock(stack: ExitStack, out: Path) -> None:
    try:
        stack.enter_context(FileLock(out / _LOCK, timeout=0))
    except Timeout:
        raise InputError(
            f"Another genefactor command is writing to {out}. Wait for it to end, or choose "
            "another output folder."
        ) from None


@contextmanager
def explained_os_errors(out: Path) -> Iterator[None]:
    """Turn a full disk, or a folder that cannot be written, into a message with a remedy."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            remedy = "Free some space and repeat the command: it goes on from where it stopped."
        elif error.errno in (
            errno.EACCES,
            errno.EPERM,
            errno.EROFS,
            errno.ENOTDIR,
            errno.EEXIST,
            errno.ENOENT,
            errno.EISDIR,
            errno.ENAMETOOLONG,
        ):
            remedy = "Check the path and its permissions, or choose another."
        else:
            raise
        cause = errno.errorcode[error.errno] if error.strerror is None else error.strerror
        raise InputError(f"Cannot write {error.filename or out}: {cause}. {remedy}") from error

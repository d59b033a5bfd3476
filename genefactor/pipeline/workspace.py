"""An output folder while one command writes to it: its lock, and which files are ours."""

import errno
import json
import os
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from enum import StrEnum
from pathlib import Path
from typing import Any

from genefactor.cluster import Cluster
from genefactor.errors import CorruptError, InputError
from genefactor.machine import Threads, locked, one_blas_thread
from genefactor.output.exports.tables import Writer
from genefactor.progress import Decided, Listener, Said, Started, announce
from genefactor.results.record import describe, versions
from genefactor.settings.general import Resources
from genefactor.settings.values import concealed, is_url
from genefactor.stages.declaration import Run
from genefactor.store.layout import (
    EXPRESSION_STORE,
    NETWORK_STORE,
    POSTERIOR_STORE,
    RECORD,
    STORES,
    written_record,
)
from genefactor.store.provenance import as_json
from genefactor.store.sealed import is_sealed, replacing

Location = str | os.PathLike[str]
_LOCK = ".genefactor.lock"
_MOST_WRITERS = 4  # only so many files are slow to write, and each writer holds memory
_NO_ROOM = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG}
_BAD_PATH = {
    *(errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOTDIR, errno.EEXIST, errno.ENOENT),
    *(errno.EISDIR, errno.ENAMETOOLONG, errno.ELOOP),
}

LEVELS_TABLE = "runs.tsv"


class Folder(StrEnum):
    """What a folder holds, as messages put it."""

    RUN = "a run"
    COMPARISON = "a comparison"
    CONSENSUS = "a consensus"
    LEVELS = "the runs of `run --by`"


_TELLING_FILES = {
    LEVELS_TABLE: Folder.LEVELS,
    "specific.tsv": Folder.CONSENSUS,
    "preservation.tsv": Folder.COMPARISON,
}
_INSTEAD = {
    Folder.CONSENSUS: "It has tables and a report, but no fit: to change it, repeat the command "
    "that made it with the new options. `genefactor.consensus` returns its tables in Python.",
    Folder.LEVELS: f"Give the folder of one run, which {LEVELS_TABLE} lists, or repeat `run --by` "
    "with the new options: it reuses the fits, and in Python returns the consensus.",
}


def kind_of(out: Path) -> Folder | None:
    """What genefactor wrote there, if anything."""
    if os.path.exists(out / EXPRESSION_STORE):  # noqa: PTH110  (Path raises for a long name)
        return Folder.RUN
    files = written_record(out).get("files") or ()
    return next((kind for name, kind in _TELLING_FILES.items() if name in files), None)


def refuse_other_kind(out: Path, wanted: Folder) -> None:
    """Raise if genefactor wrote something else there. A run may replace a comparison."""
    found = kind_of(out) or wanted
    if found is wanted or (found, wanted) == (Folder.COMPARISON, Folder.RUN):
        return
    remedy = _INSTEAD[found] if wanted is Folder.RUN else "Give another output folder."
    raise InputError(f"{out} holds {found}, not {wanted}. {remedy}")


class Workspace:
    """The folder, and what the command has to work with."""

    def __init__(self, out: Path, cluster: Cluster, listener: Listener) -> None:
        self.out, self.cluster, self.budget, self.listener = out, cluster, cluster.budget, listener
        self.expression_path, self.fit_path = out / EXPRESSION_STORE, out / POSTERIOR_STORE
        self.network_path = out / NETWORK_STORE
        record = written_record(out)
        self.earlier_record = record
        # Each stage's options. run.json keeps them while a stage's store is being replaced.
        self.options: dict[str, dict[str, Any]] = record.get("options", {})
        self.asked_options = self.options
        self._seconds: dict[str, float] = record.get("seconds", {})
        self._worker_versions = record.get("worker_versions")
        self._files: set[str] = set(record.get("files") or ())
        self._files |= {RECORD} if record else set()
        self._files |= {name for name in STORES if is_sealed(out / name)}
        # A run that has lost its list of files is taken to be all ours, until it has a new list.
        self._all_ours = record.get("files") is None and EXPRESSION_STORE in self._files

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

    def tell(self, decisions: Iterable[Said] = (), warnings: Iterable[str] = ()) -> None:
        """Pass on what a stage decided and what it warns about."""
        announce(self.listener, decisions, warnings)

    def keep_options(self) -> None:
        """Record the command's options, now that they have passed their checks."""
        if self.options != (asked := as_json(self.asked_options)):
            self.options = asked
            self.save_record()

    def refuse_foreign(self, names: Iterable[str]) -> None:
        """Raise if writing any of these would replace a file that genefactor did not write."""
        for name in () if self._all_ours else names:
            if name not in self._files and os.path.lexists(self.out / name):
                raise InputError(
                    f"{self.out / name} was not written by genefactor, and this run would replace "
                    "it. Move it, or choose another output folder."
                )

    def claim(self, *names: str) -> None:
        """List names as ours before writing them, so that a kill leaves no file unclaimed."""
        if new := sorted({RECORD, *names} - self._files):
            self.refuse_foreign(new)
            self._files.update(new)
            self.save_record()

    def withdraw(self, keeping: Iterable[str] = ()) -> None:
        """Remove the tables, exports and report that earlier commands wrote."""
        for name in self._files - {RECORD, *STORES, *keeping}:
            self._files.remove(name)
            path = self.out / name
            if path.parent.resolve().is_relative_to(self.out.resolve()):  # run.json may be edited
                path.unlink(missing_ok=True)
                with suppress(OSError):
                    path.parent.rmdir()

    def set_aside(self, error: CorruptError) -> None:
        """Rename what cannot be read. Its store is then seen to be unsound, and is made again."""
        path = Path(error.path)
        if not path.resolve().is_relative_to(self.out.resolve()):
            raise error
        path.rename(path.with_name(f"{path.name}.damaged"))
        self.tell([f"{path} is damaged, so its stage is done again."])

    def publish(self, files: Mapping[str, Writer]) -> None:
        """Write the files atomically and side by side, in place of all earlier commands' files."""
        self.claim(*files)
        self.withdraw(keeping=files)

        def write(name: str) -> None:
            (self.out / name).parent.mkdir(parents=True, exist_ok=True)
            with replacing(self.out / name) as aside:
                files[name](aside)

        # Not `in_order`, under which one slow file would hold up all the others.
        with Threads(min(self.budget.threads, _MOST_WRITERS)) as pool:
            list(pool.map(write, files))
        self._all_ours = False

    def save_record(self, content: dict[str, Any] | None = None) -> None:
        """Write run.json: by default, a description of the stores."""
        files = None if self._all_ours else sorted(self._files)
        record = (content or describe(Run(self.out, self.budget))) | {
            "versions": versions(),
            "seconds": self._seconds,
        }
        if on_workers := self.cluster.libraries or self._worker_versions:
            record["worker_versions"] = on_workers
        if self.options:
            record["options"] = self.options
        text = json.dumps(record | {"files": files}, indent=2, ensure_ascii=False)
        with replacing(self.out / RECORD) as aside:
            aside.write_text(text + "\n", "utf-8", "backslashreplace")  # paths may not be UTF-8


def as_path(out: Location) -> Path:
    """An absolute path, so that results stay readable when the working directory changes."""
    if not isinstance(out, str | os.PathLike) or not os.fspath(out):
        raise InputError(f"The output cannot be {out!r}. Give a path.")
    if is_url(os.fspath(out)):
        raise InputError(
            f"The output cannot be the URL {concealed(out)}: a run needs a file system. Give a "
            "local or mounted folder, and copy it afterwards."
        )
    return Path(os.path.expanduser(out)).absolute()  # noqa: PTH111  (Path raises for "~nobody")


@contextmanager
def workspace(
    location: Location, resources: Resources, listener: Listener, *, create: bool, is_held: bool
) -> Iterator[Workspace]:
    """Hold the folder for one command. The system frees the lock when its holder dies."""
    out = as_path(location)
    cluster = Cluster(resources, out, listener)
    with explained_os_errors(out):
        if not create and not (out / EXPRESSION_STORE).exists():
            raise InputError(
                f"{out} holds no prepared data. Give the output folder of `genefactor run` or "
                "`genefactor prepare`."
            )
        if out.exists() and not out.is_dir():
            raise InputError(f"{out} is a file. Give a folder for the output.")
        with nullcontext() if is_held else held(out, listener), one_blas_thread(), cluster:
            yield Workspace(out, cluster, listener)


@contextmanager
def held(out: Path, listener: Listener) -> Iterator[None]:
    """Create and lock the folder. A command that comes to nothing leaves no trace."""
    created = [folder for folder in (out, *out.parents) if not folder.exists()]
    out.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        try:
            is_held = stack.enter_context(locked(out / _LOCK, wait=False))
        except TimeoutError:
            raise InputError(
                f"Another genefactor command is writing to {out}. Wait for it to end, or choose "
                "another output folder."
            ) from None
        try:
            if not is_held:
                text = f"The file system of {out} has no locks, so run one command there at a time."
                listener(Decided(text))
            yield
        finally:
            with suppress(OSError):
                if not written_record(out):
                    (out / _LOCK).unlink(missing_ok=True)
                    for folder in created:
                        folder.rmdir()


@contextmanager
def explained_os_errors(out: Path) -> Iterator[None]:
    """Turn a full disk, or a folder that cannot be written, into a message with a remedy."""
    try:
        yield
    except OSError as error:
        if error.errno in _NO_ROOM:
            remedy = "Free some space and repeat the command: it goes on from where it stopped."
        elif error.errno in _BAD_PATH:
            remedy = "Check the path and its permissions, or choose another."
        else:
            raise
        where, cause = error.filename or f"to {out}", os.strerror(error.errno)
        raise InputError(f"Cannot write {where}: {cause}. {remedy}") from error

"""Locking a file, on file systems that may have no locks."""

import errno
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock

# NFS without its lock daemon, Lustre mounted without flock, and some FUSE and SMB mounts.
# 524 is Linux's internal ENOTSUPP, which Cray's DVS lets out.
NO_LOCKS = {errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, 524}


@contextmanager
def locked(path: Path, *, wait: bool) -> Iterator[bool]:
    """Hold the lock, and give False if this file system has none. Raises TimeoutError if taken.

    A marker file would be no substitute: one left by a killed job would refuse its resubmission.
    """
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(path, timeout=-1 if wait else 0, fallback_to_soft=False))
            is_held = True
        except OSError as error:
            if error.errno not in NO_LOCKS:
                raise
            is_held = False
        yield is_held

"""The files that a folder, an archive or a remote directory holds beside its data."""

from pathlib import PurePosixPath

_ZARR_METADATA = (".zarray", ".zattrs", ".zgroup")
_CLUTTER = ("__MACOSX", "Thumbs.db", "desktop.ini")


def is_clutter(name: str) -> bool:
    """Whether a file is hidden, or was left by a file browser or an office program.

    A path through `..` counts as hidden, so whoever skips clutter stays inside the folder.
    """
    parts = [part for part in PurePosixPath(name).parts if part not in _ZARR_METADATA]
    return any(part.startswith((".", "~$")) or part in _CLUTTER for part in parts)

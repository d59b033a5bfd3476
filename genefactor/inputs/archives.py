"""Unpacking zip and tar archives."""

import shutil
import tarfile
import zipfile
from pathlib import Path

from genefactor.errors import InputError
from genefactor.inputs.clutter import is_clutter
from genefactor.inputs.files import ZIP, reading, start_of, unpacked


def extract(path: Path, folder: Path) -> None:
    """Copy the ordinary files of a zip or tar archive into `folder`, and nowhere else."""
    room = shutil.disk_usage(folder).free

    def wanted(name: str, size: int) -> bool:
        nonlocal room
        if is_clutter(name):
            return False
        room -= size
        if room < 0:
            raise InputError(f"{path} is too large to unpack in {folder}. Unpack it elsewhere.")
        return True

    with unpacked(path) as stream, reading(path, "archive"):
        if start_of(path).startswith(ZIP):
            with zipfile.ZipFile(stream) as archive:
                for entry in archive.infolist():
                    entry.filename = entry.filename.replace("\\", "/")  # as PowerShell wrote them
                    if wanted(entry.filename, entry.file_size):
                        archive.extract(entry, folder)
            return
        with tarfile.open(fileobj=stream, mode="r|") as tar:
            tar.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
            for member in tar:
                member.name = member.name.lstrip("/")
                if member.isfile() and wanted(member.name, member.size):
                    tar.extract(member, folder, set_attrs=False)

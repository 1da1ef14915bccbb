"""This module writes files so that a result appears whole or not at all, and replaces nothing unless asked to.

A result is first written to a draft: a hidden file or folder beside the destination, which is renamed once it is
complete. A draft's name holds its writer's host and process id, so that a later writer can remove the drafts of
processes that were killed.

A folder that exists cannot be replaced in one step, since it may hold the user's own files. Its complete draft is
therefore renamed to a subfolder, `_ACCEPTED`, from which the files move up one by one. If the writer is killed among
those moves, the next reader or writer makes the rest.
"""

import errno
import os
import platform
import re
import shutil
import time
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from mmdp_gym.errors import InputError

PathLike = str | os.PathLike[str]
_HOST_DIGEST = f"{zlib.crc32(platform.node().encode()):08x}"
_DRAFT_NAME = re.compile(r"\.draft-[0-9a-f]{8}(-(?P<host>[0-9a-f]{8})-(?P<process>\d{1,9}))?(\.|$)")
_ACCEPTED = ".accepted-draft"
_ABANDONED_AFTER_S = 86_400
_DISK_ERRNOS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EIO)


class WriteError(InputError, OSError):
    """A file could not be written, because the disk is full, read-only or faulty."""

    def __str__(self) -> str:
        return str(self.args[0])


@contextmanager
def _reporting_disk_errors(path: Path) -> Iterator[None]:
    """Turn a disk's error into a `WriteError` that names ``path``. The system's error names the draft at best."""
    try:
        yield
    except OSError as error:
        if isinstance(error, InputError) or error.errno not in _DISK_ERRNOS:
            raise
        failure = WriteError(f"Cannot write {path}: {error.strerror}. Make room there, or choose another place.")
        failure.errno = error.errno
        raise failure from None


def check_writable(path: PathLike, overwrite: bool, *, folder: bool = False) -> Path:
    """Return ``path``, or raise `InputError` if it is taken or cannot be created. Call this before long work.

    ``folder`` says whether a folder or a file is to be written. An empty folder does not count as taken.
    """
    path = Path(path)
    if path.exists():
        if path.is_dir() != folder:
            raise InputError(f"{path} is a {'file' if folder else 'folder'}. Choose another name.")
        if not overwrite and (not folder or any(path.iterdir())):
            raise InputError(f"{path} already exists. Choose another name, or pass --force (overwrite=True).")
    parent = next(ancestor for ancestor in path.absolute().parents if ancestor.exists())
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise InputError(f"Cannot write {path}: {parent} is not a writable folder. Choose another place.")
    if (disk := shutil.disk_usage(parent)).total and not disk.free:
        raise WriteError(f"Cannot write {path}: the disk is full. Make room there, or choose another place.")
    return path


def _is_abandoned(draft: Path) -> bool:
    """Tell whether a draft's writer is gone. For a writer on another machine, only the draft's age can tell."""
    if not (match := _DRAFT_NAME.match(draft.name)):
        return False
    if match["host"] == _HOST_DIGEST and os.name == "posix":  # elsewhere, signal 0 would end the process
        try:
            os.kill(int(match["process"]), 0)
        except ProcessLookupError:
            return True
    return time.time() - draft.stat().st_mtime > _ABANDONED_AFTER_S


def _new_draft_path(path: Path) -> Path:
    """Return an unused path for a draft of ``path``, and remove the abandoned drafts in the same folder.

    The draft keeps the suffix of ``path``, because libraries choose a file's format by its suffix.
    """
    path = path.absolute()
    path.parent.mkdir(parents=True, exist_ok=True)
    for old in path.parent.glob(".draft-*"):
        with suppress(OSError):  # the draft belongs to another user, or is already gone
            if _is_abandoned(old):
                remove = shutil.rmtree if old.is_dir() else os.unlink
                remove(old)
    return path.with_name(f".draft-{uuid.uuid4().hex[:8]}-{_HOST_DIGEST}-{os.getpid()}{path.suffix}")


@contextmanager
def atomic_file(path: PathLike, overwrite: bool = False) -> Iterator[Path]:
    """Yield a scratch path that becomes ``path`` when the block succeeds."""
    path = check_writable(path, overwrite)
    with _reporting_disk_errors(path):
        draft = _new_draft_path(path)
        try:
            yield draft
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def atomic_folder(path: PathLike, overwrite: bool = False, outdated: str = "") -> Iterator[Path]:
    """Yield a scratch folder whose files move to ``path`` when the block succeeds.

    Other files that are already in ``path`` stay there, unless their names match the regular expression ``outdated``.
    """
    path = check_writable(path, overwrite, folder=True)
    with _reporting_disk_errors(path):
        draft = _new_draft_path(path)
        draft.mkdir()
        try:
            yield draft
            if path.exists():
                _move_into(draft, path, outdated)
            else:
                draft.replace(path)
        finally:
            shutil.rmtree(draft, ignore_errors=True)


def _move_into(draft: Path, path: Path, outdated: str) -> None:
    """Move a draft's files into an existing folder, and delete the other files there that match ``outdated``."""
    finish_saving(path)
    names = {file.name for file in draft.iterdir()}
    inside = _new_draft_path(path / "folder")
    try:
        shutil.move(draft, inside)  # This copies if the folder is a mount point.
        inside.replace(path / _ACCEPTED)
    finally:
        shutil.rmtree(inside, ignore_errors=True)
    finish_saving(path)
    for name in {file.name for file in path.iterdir() if re.fullmatch(outdated, file.name)}.difference(names):
        (path / name).unlink()


def finish_saving(folder: Path) -> None:
    """Complete a save into ``folder`` that is under way or was interrupted. Call this before reading the folder."""
    with suppress(FileNotFoundError, NotADirectoryError):  # There is no such save, or another process completed it.
        for file in sorted((folder / _ACCEPTED).iterdir()):
            with suppress(FileNotFoundError):
                shutil.move(file, folder / file.name)
        (folder / _ACCEPTED).rmdir()


def discard_unfinished(folder: Path) -> None:
    """Delete what a failed save has not yet moved into ``folder``, for a caller who puts the previous files back."""
    shutil.rmtree(folder / _ACCEPTED, ignore_errors=True)


def write_text(path: PathLike, text: str, overwrite: bool = False) -> None:
    """Write UTF-8 text atomically."""
    with atomic_file(path, overwrite) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


def read_arrays(file: Path, damaged: str) -> dict[str, Any]:
    """Read the arrays of an ``.npz`` file without pickle. If that fails, raise ``InputError(damaged)``."""
    try:
        with np.load(file, allow_pickle=False) as archive:
            return {name: archive[name].view() for name in archive}  # a member that is no array has no view
    except Exception:  # zipfile, its decompressors and numpy each have their own ways to fail
        raise InputError(damaged) from None


def write_arrays(file: Path, arrays: dict[str, Any]) -> None:
    """Write arrays to a lightly compressed ``.npz`` file.

    NumPy's own compression level takes seconds for a city's trips, and saves little more space.
    """
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)

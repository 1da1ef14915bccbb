"""The project's own files. A result appears whole or not at all, and replaces nothing unasked."""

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
_HOST = f"{zlib.crc32(platform.node().encode()):08x}"
_DRAFT = re.compile(r"\.draft-[0-9a-f]{8}(-(?P<host>[0-9a-f]{8})-(?P<process>\d{1,9}))?(\.|$)")
_ABANDONED_S = 86_400
_FAULTS_OF_A_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EIO)


class WriteError(InputError, OSError):
    """A file could not be written."""

    def __str__(self) -> str:
        return str(self.args[0])


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    """The system's own error names a draft, or nothing."""
    try:
        yield
    except OSError as error:
        if isinstance(error, InputError) or error.errno not in _FAULTS_OF_A_DISK:
            raise
        failure = WriteError(f"Cannot write {path}: {error.strerror}. Make room there, or choose another place.")
        failure.errno = error.errno
        raise failure from None


def check_writable(path: PathLike, overwrite: bool, *, folder: bool = False) -> Path:
    """Refuse a destination that is taken or cannot be made. Call it before long work."""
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
    """Whether its writer was killed. Of another machine's processes, only the draft's age tells."""
    if not (match := _DRAFT.match(draft.name)):
        return False
    if match["host"] == _HOST and os.name == "posix":  # elsewhere, signal 0 would end the process
        try:
            os.kill(int(match["process"]), 0)
        except ProcessLookupError:
            return True
    return time.time() - draft.stat().st_mtime > _ABANDONED_S


def _draft_beside(path: Path) -> Path:
    """A new draft's name. Drafts that killed writers left in the folder are removed."""
    path = path.absolute()
    path.parent.mkdir(parents=True, exist_ok=True)
    for old in path.parent.glob(".draft-*"):
        with suppress(OSError):  # another user's, or already gone
            if _is_abandoned(old):
                shutil.rmtree(old) if old.is_dir() else old.unlink()
    # The suffix stays, because libraries choose the format by it.
    return path.with_name(f".draft-{uuid.uuid4().hex[:8]}-{_HOST}-{os.getpid()}{path.suffix}")


@contextmanager
def atomic_file(path: PathLike, overwrite: bool = False) -> Iterator[Path]:
    """Yield a scratch path that becomes ``path`` when the block succeeds."""
    path = check_writable(path, overwrite)
    with _writing(path):
        draft = _draft_beside(path)
        try:
            yield draft
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def atomic_folder(path: PathLike, overwrite: bool = False, outdated: str = "") -> Iterator[Path]:
    """Yield a scratch folder whose files move to ``path`` when the block succeeds.

    Files of other names that are already in ``path`` stay there, unless they match the pattern ``outdated``.
    """
    path = check_writable(path, overwrite, folder=True)
    with _writing(path):
        draft = _draft_beside(path)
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
    names = sorted(file.name for file in draft.iterdir())
    for name in names:
        shutil.move(draft / name, path / name)
    for name in {file.name for file in path.iterdir() if re.fullmatch(outdated, file.name)}.difference(names):
        (path / name).unlink()


def write_text(path: PathLike, text: str, overwrite: bool = False) -> None:
    """Write UTF-8 text atomically."""
    with atomic_file(path, overwrite) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


def read_arrays(file: Path, damaged: str) -> dict[str, Any]:
    """The arrays of an ``.npz``, without pickle. ``damaged`` is the message if it cannot be read."""
    try:
        with np.load(file, allow_pickle=False) as archive:
            return {name: archive[name].view() for name in archive}  # a member that is no array has no view
    except Exception:  # zipfile, its decompressors and numpy each have their own ways to fail
        raise InputError(damaged) from None


def write_arrays(file: Path, arrays: dict[str, Any]) -> None:
    """An ``.npz``, lightly compressed: numpy's own level takes seconds for a city's trips, and saves little more."""
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)

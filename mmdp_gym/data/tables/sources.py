"""Open a file by its content, whatever its name says. The file may be plain, compressed, or a zip archive."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from mmdp_gym.errors import InputError
from mmdp_gym.files import PathLike
from mmdp_gym.world import limits

_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_BLOCK_BYTES = 1 << 22


@dataclass(frozen=True)
class Source:
    """A source is a file or a member of an archive, whose bytes can be read any number of times.

    Attributes
    ----------
    name
        What messages call the source.
    open
        This function opens a new stream of the uncompressed bytes.
    gdal_path
        The path by which GDAL, which opens files by itself, finds the source. It is empty for gzip, bzip2 and xz.
    """

    name: str
    open: Callable[[], IO[bytes]]
    gdal_path: str = ""

    def head(self, size: int = 1 << 18) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def read_whole(self, kind: str, fix: str) -> bytes:
        """Read all the bytes, for a format that cannot be read in pieces.

        The size is checked first. The error for a file that is too large names the format ``kind`` and ends in ``fix``.
        """
        if self.count(b"", most=limits.MAX_WHOLE_BYTES) > limits.MAX_WHOLE_BYTES:  # b"" matches at every byte
            raise InputError(f"{kind} is limited to {limits.MAX_WHOLE_BYTES / 1e9:g} GB a file. {fix}")
        return self.head(-1)

    def ascii_head(self) -> bytes:
        """Return the first bytes without byte-order marks and zeros, so that one pattern matches UTF-8 and UTF-16."""
        return self.head(1 << 16).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")

    def count(self, *patterns: bytes, most: int) -> int:
        """Count the most frequent of ``patterns``, one block at a time. Counting stops once it exceeds ``most``."""
        counts = [0] * len(patterns)
        with self.open() as stream:
            while max(counts) <= most and (block := stream.read(_BLOCK_BYTES)):
                counts = [count + block.count(pattern) for count, pattern in zip(counts, patterns, strict=True)]
        return max(counts)


def list_sources(path: PathLike) -> list[Source]:
    """List the visible, non-empty members of a zip archive. Any other file, and a workbook, is a single source."""
    path = Path(path)
    if not path.is_file():
        raise InputError("This is a folder. Name the files in it." if path.is_dir() else "There is no such file.")
    source = Source(str(path), lambda: path.open("rb"), str(path.resolve()))
    head = source.head(8)
    if not head:
        raise InputError("The file is empty. Export it again.")
    for magic, opener in _DECOMPRESSORS.items():
        if head.startswith(magic):
            return [Source(str(path), partial(opener, path, "rb"))]
    if not head.startswith(b"PK\x03\x04"):
        return [source]
    with zipfile.ZipFile(path) as archive:
        names = sorted(member.filename for member in archive.infolist() if member.file_size)
    if "[Content_Types].xml" in names or "mimetype" in names:  # a workbook
        return [source]
    return [
        Source(f"{path}/{name}", partial(_open_member, path, name), f"/vsizip/{{{path.resolve()}}}/{name}")
        for name in names
        if not PurePosixPath(name).name.startswith(".")
    ]


def _open_member(path: Path, name: str) -> IO[bytes]:
    with zipfile.ZipFile(path) as archive:
        try:
            return archive.open(name)
        except RuntimeError as error:  # a password, or an unknown compression
            raise InputError(f"Cannot unpack it ({error}). Unpack it yourself first.") from None


@contextmanager
def naming_file(name: PathLike) -> Iterator[None]:
    """Put the file's name in front of any `InputError` in the block, and turn read errors into an `InputError`."""
    try:
        yield
    except InputError as error:
        raise type(error)(str(error) if str(error).startswith(str(name)) else f"{name}: {error}") from None
    except (OSError, EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{name}: Cannot read it ({error}). Check that the file is whole.") from None

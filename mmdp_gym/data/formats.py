"""Which reader a table file gets."""

import re
from collections.abc import Callable, Iterator

from mmdp_gym.data.binary import read_parquet, read_workbook
from mmdp_gym.data.delimited import read_delimited
from mmdp_gym.data.records import read_json
from mmdp_gym.data.sources import Source, sources
from mmdp_gym.data.table import Table, Wanted
from mmdp_gym.files import PathLike

# How a file starts, once byte-order marks and the zeros of UTF-16 are gone. The first match counts.
FORMATS: dict[bytes, Callable[[Source, Wanted], Iterator[Table]]] = {
    rb"PAR1": read_parquet,
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": read_workbook,
    rb"\s*(\{|\[\s*[{\]])": read_json,
    rb"": read_delimited,
}


def bare_head(source: Source) -> bytes:
    return source.head(4096).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")


def read_tables(path: PathLike, wanted: Wanted) -> Iterator[Table]:
    """Every table in a file. Read each one's chunks before asking for the next."""
    found = sources(path)
    for source in found:
        if len(found) > 1 and source.name.lower().endswith((".pdf", ".md", ".html", ".docx", ".png")):
            continue
        head = bare_head(source)
        yield from next(read for start, read in FORMATS.items() if re.match(start, head))(source, wanted)

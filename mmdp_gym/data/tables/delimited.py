"""Read CSV files with any common delimiter and text encoding."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from mmdp_gym.data.tables.sources import Source
from mmdp_gym.data.tables.table import TITLE_ROWS, ReadContext, Table, table_from_rows
from mmdp_gym.errors import InputError
from mmdp_gym.text import unicode_encoding

_LONGEST_CELL = 1 << 24  # a zone's outline can be one cell
_CODE_PAGES = ["cp1252", "cp949", "cp932", "gb18030", "cp950", "cp1251", "cp1250", "cp1253"]


def likely_encodings(head: bytes, named: str | None) -> list[str]:
    """List the encodings that a text starting with ``head`` could have, the likeliest first.

    ``named`` is the user's choice. It counts unless the text is valid Unicode with characters beyond ASCII.
    """
    if (encoding := unicode_encoding(head)) and (named is None or not head.isascii()):
        return [encoding]
    if named is not None:
        try:
            "".encode(named)
        except LookupError:
            raise InputError(f"Unknown encoding {named!r}. Give --encoding a name such as cp1252.") from None
        return [codecs.lookup(named).name]
    as_utf8 = head.decode("utf-8", "replace")
    if len(re.findall("[^\0-\x7f]", as_utf8)) > 4 * as_utf8.count("\ufffd"):
        return ["utf-8-sig"]  # with a stray byte
    if len(re.findall(rb"[\x80-\xff]{3}", head)) * 10 < len(re.findall(rb"[\x80-\xff]", head)):
        return _CODE_PAGES  # lone accented letters: Western
    from charset_normalizer import from_bytes

    guess = from_bytes(head[: head.rfind(b"\n") + 1] or head, cp_isolation=_CODE_PAGES).best()
    return [guess.encoding, *_CODE_PAGES] if guess else _CODE_PAGES


def _parse(text: Iterator[str], delimiter: str) -> Iterator[list[str]]:
    return csv.reader(text, delimiter=delimiter, skipinitialspace=True)


def read_delimited(source: Source, context: ReadContext) -> Iterator[Table]:
    """Yield the one table of a CSV file, with the encoding and the delimiter that give the best header."""
    head = source.head()
    attempts = []
    for encoding in likely_encodings(head, context.encoding):
        text = head.decode(encoding, "replace")
        if len(re.findall("[\0-\x08]", text.rstrip("\0"))) > len(text) / 50:
            raise InputError("This is not a table. Give CSV, Parquet, xlsx, JSON or a GIS layer, zipped or not.")
        for delimiter in ",;\t|":
            rows: list[list[str]] = []
            with suppress(csv.Error):
                rows.extend(islice(_parse(io.StringIO(text.replace("\0", ""), newline=None), delimiter), TITLE_ROWS))
            attempts.append((*context.find_header(rows), encoding, delimiter))
    _, header_row, encoding, delimiter = max(attempts, key=lambda attempt: attempt[0])
    context.reserve_rows(source.count(b"\n", b"\r", most=context.rows_left + TITLE_ROWS) - header_row - 1)
    body = _read_rows(source, encoding, delimiter)
    yield table_from_rows(source.name, next(islice(body, header_row, None), []), body)


def _read_rows(source: Source, encoding: str, delimiter: str) -> Iterator[list[str]]:
    """Yield every row of the file. The csv module's limit on a cell is global, so it is restored afterwards."""
    usual_limit = csv.field_size_limit(_LONGEST_CELL)
    with io.TextIOWrapper(source.open(), encoding, errors="replace") as text:
        try:
            yield from _parse((line.lstrip("\ufeff\x1a").replace("\0", "") for line in text), delimiter)
        except csv.Error as error:
            raise InputError(f"A quotation mark is never closed ({error}). Mend that row.") from None
        finally:
            csv.field_size_limit(usual_limit)

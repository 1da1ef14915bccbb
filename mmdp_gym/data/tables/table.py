"""What every table format becomes: a header, and columns of text in chunks."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from mmdp_gym.errors import InputError

CHUNK_ROWS = 4000  # small enough to stay in the processor's cache
TITLE_ROWS = 60  # how far down a header is looked for


class Chunk(NamedTuple):
    columns: Sequence[Sequence[str]]
    overlong: int = 0  # rows left out because they have more cells than the header


class Table(NamedTuple):
    name: str
    header: list[str]
    chunks: Iterator[Chunk]
    crs: str | None = None  # the projection that the file states
    is_empty_list: bool = False  # of records, which has no header


class WholeTable(NamedTuple):
    header: list[str]
    columns: list[list[str]]
    overlong: int
    crs: str | None


@dataclass
class Wanted:
    """What the caller is looking for. ``room`` is for the rows of all files, sheets and members that it reads."""

    score: Callable[[list[str]], int]  # how many of a row's cells it would know as column names
    room: int
    encoding: str | None = None

    def check_room(self, n_rows: int) -> None:
        if n_rows > self.room:
            raise InputError(f"It goes beyond the limit, which leaves room for {self.room:,} rows. Use a part.")

    def take_room(self, n_rows: int) -> None:
        self.check_room(n_rows)
        self.room -= max(n_rows, 0)

    def best_header(self, rows: Sequence[list[str]]) -> tuple[tuple[int, int], int]:
        """The merit and the place of the row that is most like a header. Titles have few cells."""
        merits = [(self.score(row), sum(any(map(str.isalpha, cell)) for cell in row)) for row in rows]
        best = max(merits, default=(0, 0))
        if best[0] < 2:  # nothing is known, so take the first full row: a message will list it
            widths = [sum(map(bool, row)) for row in rows] or [0]
            place = next(k for k, width in enumerate(widths) if 2 * width > max(widths) or not max(widths))
            return (0, merits[place][1] if merits else 0), place
        return best, [score for score, _ in merits].index(best[0])


def from_rows(name: str, header: list[str], rows: Iterable[list[str]]) -> Table:
    """Leaves out empty rows, and the header where joined files repeat it."""
    return Table(name, [cell.strip() for cell in header], _chunks(header, iter(rows)))


def _chunks(header: list[str], rows: Iterator[list[str]]) -> Iterator[Chunk]:
    width = len(header)
    while batch := list(islice(rows, CHUNK_ROWS)):
        filled = [row for row in batch if any(map(str.strip, row)) and row != header]
        fitting = [row if len(row) == width else _fitted(row, width) for row in filled]
        kept = [row for row in fitting if row]
        if filled:
            yield Chunk(list(zip(*kept, strict=True)) or [()] * width, len(filled) - len(kept))


def _fitted(row: list[str], width: int) -> list[str]:
    if len(row) < width and "\n" in row[-1]:
        raise InputError(f"A quotation mark is never closed, near {row[-1][:40]!r}. Mend that row.")
    return [] if any(map(str.strip, row[width:])) else (row + [""] * width)[:width]


def whole_table(tables: Iterable[Table], wanted: Wanted) -> WholeTable:
    """Of a file's tables, the one that is most as wanted."""
    read = [(table, list(table.chunks)) for table in tables if table.header]
    if not read:
        raise InputError("It holds no table. Check the file.")
    table, chunks = max(read, key=lambda pair: wanted.score(pair[0].header))
    columns = [[cell for chunk in chunks for cell in chunk.columns[k]] for k in range(len(table.header))]
    return WholeTable(table.header, columns, sum(chunk.overlong for chunk in chunks), table.crs)

"""Every reader of a table format yields a `Table`: a header, and columns of text that come in chunks of rows."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from mmdp_gym.errors import InputError

CHUNK_ROWS = 4000  # small enough to stay in the processor's cache
TITLE_ROWS = 60  # how far down a header is looked for


class Chunk(NamedTuple):
    """A chunk holds some consecutive rows of a table, stored by column.

    Attributes
    ----------
    columns
        The cells of each column, in the order of the header.
    n_overlong
        How many rows were left out because they have more cells than the header.
    """

    columns: Sequence[Sequence[str]]
    n_overlong: int = 0

    @property
    def n_rows(self) -> int:
        return len(self.columns[0])


class Table(NamedTuple):
    """A table is one file, sheet or layer. Its rows are read as its chunks are consumed.

    Attributes
    ----------
    name
        What messages call the table: the file's name, with that of any sheet or layer.
    crs
        The projection that the file states, if any.
    is_empty_list
        Whether the file is a JSON list without records. Such a file is valid, although it has no header.
    """

    name: str
    header: list[str]
    chunks: Iterator[Chunk]
    crs: str | None = None
    is_empty_list: bool = False


class WholeTable(NamedTuple):
    """A whole table has all its chunks joined in memory. The fields are those of `Table` and `Chunk`."""

    header: list[str]
    columns: list[list[str]]
    n_overlong: int
    crs: str | None


@dataclass
class ReadContext:
    """The context tells a reader how to recognise the header, and how many rows it may still read.

    Attributes
    ----------
    score_header
        Given a row, this function counts the kinds of column that the caller recognises in it.
    rows_left
        How many more rows may be read. All the files, sheets and archive members of one call share this budget.
    encoding
        The text encoding that the user named, if any.
    """

    score_header: Callable[[list[str]], int]
    rows_left: int
    encoding: str | None = None

    def check_rows(self, n_rows: int) -> None:
        if n_rows > self.rows_left:
            raise InputError(f"It goes beyond the limit, which leaves room for {self.rows_left:,} rows. Use a part.")

    def reserve_rows(self, n_rows: int) -> None:
        """Take rows from the budget, or refuse the file. A reader calls this before it loads the rows."""
        self.check_rows(n_rows)
        self.rows_left -= max(n_rows, 0)

    def find_header(self, rows: Sequence[list[str]]) -> tuple[tuple[int, int], int]:
        """Find the header among a file's first rows, which may begin with titles, and return its merit and its index.

        The merit is a pair of the row's score and its number of cells with letters, so callers can compare two ways of
        parsing a file. If no row scores at least 2, the first row that is over half as full as the fullest is taken, so
        that an error message can list its cells.
        """
        if not rows:
            return (0, 0), 0
        merits = [(self.score_header(row), sum(any(map(str.isalpha, cell)) for cell in row)) for row in rows]
        scores = [score for score, _ in merits]
        if max(scores) >= 2:
            return max(merits), scores.index(max(scores))
        widths = [sum(map(bool, row)) for row in rows]
        index = next((k for k, width in enumerate(widths) if 2 * width > max(widths)), 0)
        return (0, merits[index][1]), index


def table_from_rows(name: str, header: list[str], rows: Iterable[list[str]]) -> Table:
    """Make a table from rows of text. Empty rows are left out, and so is the header where joined files repeat it."""
    return Table(name, [cell.strip() for cell in header], _chunks(header, iter(rows)))


def _chunks(header: list[str], rows: Iterator[list[str]]) -> Iterator[Chunk]:
    width = len(header)
    while batch := list(islice(rows, CHUNK_ROWS)):
        filled = [row for row in batch if any(map(str.strip, row)) and row != header]
        kept = [_padded(row, width) for row in filled if len(row) <= width or not any(map(str.strip, row[width:]))]
        if filled:
            yield Chunk(list(zip(*kept, strict=True)) or [()] * width, len(filled) - len(kept))


def _padded(row: list[str], width: int) -> list[str]:
    """Pad or trim a row to the header's width. A short row whose last cell spans lines has swallowed later rows."""
    if len(row) < width and "\n" in row[-1]:
        raise InputError(f"A quotation mark is never closed, near {row[-1][:40]!r}. Mend that row.")
    return row if len(row) == width else (row + [""] * width)[:width]


def read_best_table(tables: Iterable[Table], context: ReadContext) -> WholeTable:
    """Read all the tables of a file, and return the table whose header scores best."""
    read = [(table, list(table.chunks)) for table in tables if table.header]
    if not read:
        raise InputError("It holds no table. Check the file.")
    table, chunks = max(read, key=lambda pair: context.score_header(pair[0].header))
    columns = [[cell for chunk in chunks for cell in chunk.columns[k]] for k in range(len(table.header))]
    return WholeTable(table.header, columns, sum(chunk.n_overlong for chunk in chunks), table.crs)

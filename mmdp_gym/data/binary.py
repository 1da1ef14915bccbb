"""Parquet files and spreadsheets."""

from collections.abc import Iterator
from typing import Any

from mmdp_gym.data.sources import Source
from mmdp_gym.data.table import CHUNK_ROWS, TITLE_ROWS, Chunk, Table, Wanted, from_rows
from mmdp_gym.errors import InputError, import_extra


def read_parquet(source: Source, wanted: Wanted) -> Iterator[Table]:
    arrow, parquet = (import_extra(name, "geo", "Reading Parquet") for name in ("pyarrow", "pyarrow.parquet"))

    def text(column: Any) -> list[str]:
        if arrow.types.is_nested(column.type) or arrow.types.is_binary(column.type):
            return list(map(str, column.to_pylist()))
        return column.cast(arrow.string()).fill_null("").to_pylist()

    def chunks(file: Any) -> Iterator[Chunk]:
        for batch in file.iter_batches(CHUNK_ROWS):
            yield Chunk([text(column) for column in batch.columns])

    with source.open() as stream:
        try:
            file = parquet.ParquetFile(stream)
        except arrow.ArrowException as error:
            raise InputError(f"This Parquet file is damaged ({error}). Check that it is whole.") from None
        wanted.check_size(file.metadata.num_rows)
        yield Table(source.name, file.schema_arrow.names, chunks(file))


def read_workbook(source: Source, wanted: Wanted) -> Iterator[Table]:
    """One table for each sheet."""
    calamine = import_extra("python_calamine", "geo", "Reading a spreadsheet")
    try:
        with source.open() as stream:
            book = calamine.CalamineWorkbook.from_filelike(stream)
        sheets = {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}
    except calamine.CalamineError as error:
        raise InputError(f"Cannot open this spreadsheet ({error}). Save it as xlsx or CSV.") from None
    for name, cells in sheets.items():
        rows = [[str(cell) for cell in row] for row in cells]
        if rows:
            wanted.check_size(len(rows) - 1)
            _, place = wanted.best_header(rows[:TITLE_ROWS])
            yield from_rows(f"{source.name}[{name}]", rows[place], rows[place + 1 :])

"""Read Parquet files and spreadsheets as tables of text. Geometries become WKT."""

import json
import zipfile
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from mmdp_gym.data.tables.sources import Source
from mmdp_gym.data.tables.table import CHUNK_ROWS, TITLE_ROWS, Chunk, ReadContext, Table, table_from_rows
from mmdp_gym.errors import InputError, import_extra
from mmdp_gym.world import limits

if TYPE_CHECKING:
    import pyarrow


def _geometry_columns(schema: "pyarrow.Schema") -> dict[str, object]:
    """Map each geometry column to the projection that GeoParquet's metadata states for it, or to None."""
    try:
        listed = json.loads((schema.metadata or {}).get(b"geo", b'{"columns": {}}'))["columns"]
        found = {name: about.get("crs") for name, about in listed.items()}
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError("Its GeoParquet metadata is damaged. Export the file again.") from None
    unlisted = (field.name for field in schema if "geom" in field.name.lower() and "binary" in str(field.type))
    return dict.fromkeys(unlisted) | found


def _as_wkt(values: list[object]) -> list[str]:
    """Convert WKB, or GeoArrow's points and lines, to WKT. A value that cannot be read becomes an empty cell."""
    shapely = import_extra("shapely", "geo", "Reading GeoParquet")

    def shape(value: object) -> object:
        if isinstance(value, dict):
            return shapely.Point(value["x"], value["y"])
        if isinstance(value, list) and not all(isinstance(vertex, dict) for vertex in value):
            raise InputError("Its polygons or multi-lines are in GeoArrow's encoding. Save it with WKB geometry.")
        if isinstance(value, list):
            return shapely.LineString([(vertex["x"], vertex["y"]) for vertex in value]) if len(value) > 1 else None
        return shapely.from_wkb(value, on_invalid="ignore")

    texts = shapely.to_wkt([shape(value) for value in values], rounding_precision=-1, output_dimension=2)
    return [text or "" for text in texts]


def read_parquet(source: Source, context: ReadContext) -> Iterator[Table]:
    """Yield the one table of a Parquet or GeoParquet file."""
    arrow, parquet = (import_extra(name, "geo", "Reading Parquet") for name in ("pyarrow", "pyarrow.parquet"))

    def cells(column: "pyarrow.Array", name: str) -> list[str]:
        if name in geometries:
            return _as_wkt(column.to_pylist())
        if arrow.types.is_nested(column.type) or arrow.types.is_binary(column.type):
            return list(map(str, column.to_pylist()))
        return column.cast(arrow.string()).fill_null("").to_pylist()

    with source.open() as stream:
        try:
            file = parquet.ParquetFile(stream)
        except arrow.ArrowException as error:
            raise InputError(f"This Parquet file is damaged ({error}). Check that it is whole.") from None
        context.reserve_rows(file.metadata.num_rows)
        geometries = _geometry_columns(file.schema_arrow)
        crs = next((json.dumps(stated) for stated in geometries.values() if stated), None)
        chunks = (Chunk(list(map(cells, batch.columns, batch.schema.names))) for batch in file.iter_batches(CHUNK_ROWS))
        yield Table(source.name, file.schema_arrow.names, chunks, crs)


def _check_packed_sheets(source: Source, context: ReadContext) -> None:
    """Refuse an xlsx file with too many bytes or rows. The check comes first because a sheet is unpacked whole."""
    with source.open() as stream, zipfile.ZipFile(stream) as archive:
        members = archive.infolist()
        if sum(member.file_size for member in members) > limits.MAX_WHOLE_BYTES:
            raise InputError(f"A workbook is limited to {limits.MAX_WHOLE_BYTES / 1e9:g} GB unpacked. Save it as CSV.")
        sheets = [Source("", partial(archive.open, member)) for member in members if "sheet" in member.filename]
        counts = (sheet.count(b"</row>", b"</x:row>", most=context.rows_left + 1) for sheet in sheets)
        context.check_rows(sum(max(count - 1, 0) for count in counts))


def read_workbook(source: Source, context: ReadContext) -> Iterator[Table]:
    """Yield one table for each sheet that has rows."""
    calamine = import_extra("python_calamine", "geo", "Reading a spreadsheet")
    if source.head(2) == b"PK":
        _check_packed_sheets(source, context)
    try:
        with source.open() as stream:
            book = calamine.CalamineWorkbook.from_filelike(stream)
        for name in book.sheet_names:
            sheet = book.get_sheet_by_name(name)
            context.reserve_rows(sheet.height - 1)
            if rows := [[str(cell) for cell in row] for row in sheet.to_python()]:
                _, header_row = context.find_header(rows[:TITLE_ROWS])
                yield table_from_rows(f"{source.name}[{name}]", rows[header_row], rows[header_row + 1 :])
    except calamine.CalamineError as error:
        raise InputError(f"Cannot open this spreadsheet ({error}). Save it as xlsx or CSV.") from None

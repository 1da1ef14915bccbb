"""Parquet files and spreadsheets."""

import json
import zipfile
from collections.abc import Iterator
from functools import partial
from typing import Any

from mmdp_gym.aliases import Unchecked
from mmdp_gym.data.tables.sources import Source
from mmdp_gym.data.tables.table import CHUNK_ROWS, TITLE_ROWS, Chunk, Table, Wanted, from_rows
from mmdp_gym.errors import InputError, import_extra
from mmdp_gym.world import limits


def _geometry_columns(schema: Any) -> dict[str, Any]:
    """GeoParquet's, each with the projection that it states."""
    try:
        listed = json.loads((schema.metadata or {}).get(b"geo", b'{"columns": {}}'))["columns"]
        found = {name: about.get("crs") for name, about in listed.items()}
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError("Its GeoParquet metadata is damaged. Export the file again.") from None
    unlisted = (field.name for field in schema if "geom" in field.name.lower() and "binary" in str(field.type))
    return dict.fromkeys(unlisted) | found


def _as_wkt(values: list[Any]) -> list[str]:
    """From WKB, or from GeoArrow's points and lines."""
    shapely = import_extra("shapely", "geo", "Reading GeoParquet")

    def shape(value: Unchecked) -> Any:
        if isinstance(value, dict):
            return shapely.Point(value["x"], value["y"])
        if isinstance(value, list) and not all(isinstance(vertex, dict) for vertex in value):
            raise InputError("Its polygons or multi-lines are in GeoArrow's encoding. Save it with WKB geometry.")
        if isinstance(value, list):
            return shapely.LineString([(vertex["x"], vertex["y"]) for vertex in value]) if len(value) > 1 else None
        return shapely.from_wkb(value, on_invalid="ignore")

    texts = shapely.to_wkt([shape(value) for value in values], rounding_precision=-1, output_dimension=2)
    return [text or "" for text in texts]


def read_parquet(source: Source, wanted: Wanted) -> Iterator[Table]:
    arrow, parquet = (import_extra(name, "geo", "Reading Parquet") for name in ("pyarrow", "pyarrow.parquet"))

    def text(column: Any, is_geometry: bool) -> list[str]:
        if is_geometry:
            return _as_wkt(column.to_pylist())
        if arrow.types.is_nested(column.type) or arrow.types.is_binary(column.type):
            return list(map(str, column.to_pylist()))
        return column.cast(arrow.string()).fill_null("").to_pylist()

    def chunks(file: Any, geometries: dict[str, Any]) -> Iterator[Chunk]:
        for batch in file.iter_batches(CHUNK_ROWS):
            columns = zip(batch.columns, batch.schema.names, strict=True)
            yield Chunk([text(column, name in geometries) for column, name in columns])

    with source.open() as stream:
        try:
            file = parquet.ParquetFile(stream)
        except arrow.ArrowException as error:
            raise InputError(f"This Parquet file is damaged ({error}). Check that it is whole.") from None
        wanted.take_room(file.metadata.num_rows)
        geometries = _geometry_columns(file.schema_arrow)
        crs = next((json.dumps(stated) for stated in geometries.values() if stated), None)
        yield Table(source.name, file.schema_arrow.names, chunks(file, geometries), crs)


def _check_packed_sheets(source: Source, wanted: Wanted) -> None:
    """A sheet is unpacked whole, so the bytes and rows of all are counted first."""
    with source.open() as stream, zipfile.ZipFile(stream) as archive:
        members = archive.infolist()
        if sum(member.file_size for member in members) > limits.MAX_WHOLE_BYTES:
            raise InputError(f"A workbook is limited to {limits.MAX_WHOLE_BYTES / 1e9:g} GB unpacked. Save it as CSV.")
        sheets = [Source("", partial(archive.open, member)) for member in members if "sheet" in member.filename]
        counts = (sheet.count(b"</row>", b"</x:row>", most=wanted.room + 1) for sheet in sheets)
        wanted.check_room(sum(max(count - 1, 0) for count in counts))


def read_workbook(source: Source, wanted: Wanted) -> Iterator[Table]:
    """One table for each sheet."""
    calamine = import_extra("python_calamine", "geo", "Reading a spreadsheet")
    if source.head(2) == b"PK":
        _check_packed_sheets(source, wanted)
    try:
        with source.open() as stream:
            book = calamine.CalamineWorkbook.from_filelike(stream)
        for name in book.sheet_names:
            sheet = book.get_sheet_by_name(name)
            wanted.take_room(sheet.height - 1)
            if rows := [[str(cell) for cell in row] for row in sheet.to_python()]:
                _, place = wanted.best_header(rows[:TITLE_ROWS])
                yield from_rows(f"{source.name}[{name}]", rows[place], rows[place + 1 :])
    except calamine.CalamineError as error:
        raise InputError(f"Cannot open this spreadsheet ({error}). Save it as xlsx or CSV.") from None

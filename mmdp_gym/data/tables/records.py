"""Read JSON records as a table: MDS trips, GBFS stations, GeoJSON features, or any other list of objects."""

import json
from collections.abc import Iterator
from typing import Any

from mmdp_gym.data.tables.delimited import likely_encodings
from mmdp_gym.data.tables.sources import Source
from mmdp_gym.data.tables.table import ReadContext, Table, table_from_rows
from mmdp_gym.errors import InputError

_LIST_KEYS = ("trips", "stations", "features", "data")
_CAPACITIES_BY_TYPE = ("vehicle_docks_capacity", "vehicle_type_capacity", "vehicle_types_capacity", "vehicle_capacity")


def read_json(source: Source, context: ReadContext) -> Iterator[Table]:
    """Yield one table, with a row for each record and a column for each key that any record has."""
    raw = source.read_whole("JSON", "Split it, or convert it to CSV.")
    text = raw.decode(likely_encodings(raw, context.encoding)[0], "replace")
    documents = _parse_documents(text)
    records = [record for document in documents for record in _find_records(document)]
    if len(documents) > 1 and not records:  # one record a line
        records = _find_records(documents)
    records = records or _lone_shape(documents[0])
    context.reserve_rows(len(records))
    try:
        flat = [dict(_flatten(record)) for record in records]
    except (KeyError, TypeError, IndexError, AttributeError, ValueError):
        raise InputError("A route, a point or a capacity in it is not valid. Export the file again.") from None
    header = list(dict.fromkeys(key for record in flat for key in record))
    rows = ([record.get(key, "") for key in header] for record in flat)
    is_empty_list = not records and all(map(_is_empty_list, documents))
    table = table_from_rows(source.name, header, rows)
    yield table._replace(crs=_stated_crs(documents[0]), is_empty_list=is_empty_list)


def _lone_shape(document: Any) -> list[dict[str, Any]]:
    """Return the one record of a GeoJSON file that is a feature or a polygon, and not a collection."""
    kind = document.get("type") if isinstance(document, dict) else None
    if kind == "Feature":
        return [document]
    return [{"geometry": document}] if kind in ("Polygon", "MultiPolygon") else []


def _is_empty_list(document: Any) -> bool:
    """Tell whether the document's list of records is empty, as in MDS's answer for an hour without trips."""
    if isinstance(document, dict):
        return any(key.lower() in _LIST_KEYS and _is_empty_list(inner) for key, inner in document.items())
    return document == []


def _total_capacity(record: dict[str, Any]) -> float | None:
    """Add up a station's capacities by vehicle type, if it has any. GBFS 2 gives a mapping, and GBFS 3 a list."""
    for key in _CAPACITIES_BY_TYPE:
        if isinstance(parts := record.get(key), dict | list) and parts:
            return sum(map(float, parts.values() if isinstance(parts, dict) else (part["count"] for part in parts)))
    return None


def _stated_crs(document: Any) -> str | None:
    """Return the projection that a GeoJSON file names.

    RFC 7946 removed that member, but GIS programs still write it.
    """
    try:
        return str(document["crs"]["properties"]["name"])
    except (KeyError, TypeError):
        return None


def _parse_documents(text: str) -> list[Any]:
    """Parse the text as one JSON document, or else as one document on each line."""
    try:
        try:
            return [json.loads(text)]
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            return [json.loads(line) for line in text.split("\n") if line.strip()]
    except (ValueError, RecursionError) as error:
        raise InputError(f"This is not valid JSON ({error}). Check that the file is whole.") from None


def _find_records(document: Any) -> list[dict[str, Any]]:
    """Find the list of records inside any enclosing objects. The result is empty if there is none."""
    if isinstance(document, list):
        return [record for record in document if isinstance(record, dict)]
    if isinstance(document, dict):
        for key, inner in document.items():
            is_envelope = key.lower() in _LIST_KEYS or (isinstance(inner, dict) and key != "route")
            if is_envelope and (found := _find_records(inner)):
                return found
    return []


def _flatten(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Yield the column name and the cell of each value in a record.

    The keys of nested objects are joined with underscores. A point becomes the columns ``lon`` and ``lat``, and any
    other geometry stays GeoJSON text.
    """
    if (total := _total_capacity(record)) is not None:
        record = {key: value for key, value in record.items() if key not in _CAPACITIES_BY_TYPE}
        record["capacity"] = record.get("capacity") or total
    for key, value in record.items():
        if key == "route" and isinstance(value, dict):  # MDS before 2.0: points with timestamps
            points = sorted(value.get("features") or (), key=lambda p: (p.get("properties") or {}).get("timestamp", 0))
            for side, point in zip(("start_", "end_"), points[:1] + points[1:][-1:], strict=False):
                yield from _flatten({"geometry": point["geometry"]}, side)
        elif key == "id" and "id" in (record.get("properties") or ()):
            yield prefix + "feature id", str(value)
        elif key in ("geometry", "the_geom") and isinstance(value, dict) and value.get("type", "Point") != "Point":
            yield prefix + "geometry", json.dumps(value)
        elif key in ("geometry", "the_geom") and isinstance(value, dict):
            yield from zip((prefix + "lon", prefix + "lat"), map(str, value["coordinates"]), strict=False)
        elif isinstance(value, dict):
            yield from _flatten(value, prefix if key == "properties" else f"{prefix}{key}_")
        elif isinstance(value, list) and value and isinstance(value[0], dict) and "language" in value[0]:
            yield prefix + key, str(value[0].get("text") or "")  # GBFS 3: a list of translations
        elif value is not None:
            yield prefix + key, str(value)

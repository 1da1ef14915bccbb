"""Coordinates: reading them, and moving between degrees and metres."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError

from mmdp_gym.data.tables.numbers import read_numbers
from mmdp_gym.errors import InputError

DEGREES = "EPSG:4326"
SAME_PLACE_DEG = 0.002  # about 200 m
SWAP_FIX = "Swap the two headers, or name each column with --column, as in --column start_lat=NAME."
WKT_POINT = re.compile(r"\s*(?:SRID=\d+;)?POINT\s*Z?\s*\(\s*([^\s()]+)\s+([^\s()]+)", re.IGNORECASE)
LINE = re.compile(r"LINESTRING|^\s*\[\s*\[", re.IGNORECASE)
_DECIMAL = r"(-?\d[\d.eE+-]*)"
_WKT_VERTEX = re.compile(rf"[(,]\s*{_DECIMAL}\s+{_DECIMAL}")
_JSON_VERTEX = re.compile(rf"\[\s*{_DECIMAL}\s*,\s*{_DECIMAL}")
_BOUNDS = re.compile(r'"bbox"\s*:\s*\[[^\]]*\]')


def read_points(east: Sequence[str], north: Sequence[str]) -> NDArray[np.float64]:
    """Both columns share their separators."""
    return read_numbers([*east, *north]).reshape(2, -1).T.copy()


def read_line_ends(cells: Sequence[str], end: int) -> NDArray[np.float64]:
    """The first (0) or the last (-1) point of each line, in WKT or GeoJSON. NaN for anything else."""
    lines = (_WKT_VERTEX.findall(cell) or _JSON_VERTEX.findall(_BOUNDS.sub("", cell)) for cell in cells)
    pairs = [vertices[end] if vertices else ("", "") for vertices in lines]
    return read_points([east for east, _ in pairs], [north for _, north in pairs])


def read_wkt_points(cells: Sequence[str]) -> NDArray[np.float64]:
    """From ``POINT (east north)``. NaN for anything else."""
    pairs = [match.groups() if (match := WKT_POINT.match(cell)) else ("", "") for cell in cells]
    return read_points([east for east, _ in pairs], [north for _, north in pairs])


def exact_key(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", cell).casefold().split())


def read_key(cell: str) -> str:
    """An id in one spelling: a spreadsheet turns 007 into 7 and 4.10 into 4.1, and a dataframe 7 into 7.0."""
    if match := re.fullmatch(r"0*(\d+)(?:[.,](\d*?)0*)?", cell := exact_key(cell)):
        return f"{match[1]}.{match[2]}" if match[2] else match[1]
    return cell


@lru_cache(maxsize=8)
def projection(crs: str) -> CRS:
    try:
        return CRS.from_user_input(re.sub(r"^\W*init\W+(epsg:\d+).*", r"\1", crs.strip(), flags=re.IGNORECASE))
    except CRSError:
        raise InputError(f"Unknown projection {crs!r}. Give --crs a code such as EPSG:3857.") from None


def is_projection(crs: str | None) -> bool:
    """Whether a file's own statement can be read, and says that its positions are not degrees."""
    try:
        return bool(crs) and not projection(str(crs)).is_geographic
    except InputError:
        return False


def to_degrees_as_stated(points: NDArray[np.float64], crs: str | None, stated: str | None) -> NDArray[np.float64]:
    """For a network, whose own projection comes first. The user's ``crs`` stands in for one that cannot be read."""
    return to_degrees(points, None if is_projection(stated) else crs, stated)


_transformer = lru_cache(maxsize=8)(Transformer.from_crs)


def transform(points: NDArray[np.float64], source: Any, target: Any) -> NDArray[np.float64]:
    east, north = points.T.tolist() if len(points) == 1 else points.T  # pyproj takes a lone value for a scalar
    return np.column_stack(_transformer(source, target, always_xy=True).transform(east, north))


def on_earth(points: NDArray[np.float64]) -> NDArray[np.bool_]:
    return (np.abs(points[:, 0]) <= 180) & (np.abs(points[:, 1]) <= 90)


def source_crs(points: NDArray[np.float64], crs: str | None, stated: str | None = None) -> CRS | None:
    """The projection of all of a file's points, or None if they are degrees.

    Degrees stay degrees whatever ``crs`` says, as it may be meant for another file, and whatever the file has
    ``stated``, as a converted file often keeps its old label. The user's ``crs`` comes before the file's.
    """
    source = projection(crs) if crs else None
    given = points[~np.isnan(points).any(axis=1) & points.any(axis=1)]
    if not len(given) or on_earth(given).mean() > 0.5:
        return None
    if (source is None or source.is_geographic) and stated:
        try:
            source = projection(stated)
        except InputError:
            raise InputError(
                f"It states the projection {stated[:60]!r}, which cannot be read. "
                "Name it with --crs, as in --crs EPSG:32632."
            ) from None
    if source is not None and not source.is_geographic:
        return source
    east, north = given[~on_earth(given)][0]
    if on_earth(given[:, ::-1]).mean() > 0.5:
        raise InputError(f"A latitude of {north:.10g} cannot be: latitude and longitude look swapped. {SWAP_FIX}")
    raise InputError(
        f"Positions such as ({east:.10g}, {north:.10g}) are not longitude and latitude. "
        "Name their projection with --crs, as in --crs EPSG:3857."
    )


def to_degrees(points: NDArray[np.float64], crs: str | None, stated: str | None = None) -> NDArray[np.float64]:
    """Longitude and latitude of all of a file's points."""
    if (source := source_crs(points, crs, stated)) is None:
        return points
    degrees = points.copy()
    given = ~np.isnan(points).any(axis=1) & points.any(axis=1)
    degrees[given] = transform(points[given], source, DEGREES)
    return degrees


def local_crs(degrees: NDArray[np.float64]) -> str:
    """The UTM zone around the points, where a metre is a metre."""
    lon, lat = np.median(degrees, axis=0)
    return f"EPSG:{(32601 if lat >= 0 else 32701) + int((lon + 180) // 6) % 60}"


def faults(points: NDArray[np.float64]) -> dict[str, Any]:
    """Why each of some points in degrees is unusable."""
    return {
        "no position": np.isnan(points).any(axis=1),
        "at (0, 0)": ~points.any(axis=1),
        "off the map": ~on_earth(points),
    }


def sift(
    n_rows: int,
    reasons: Sequence[tuple[str, NDArray[np.bool_]]],
    dropped: dict[str, int],
    counts: NDArray[np.int32] | None = None,
) -> NDArray[np.bool_]:
    """The rows that no reason applies to. Each other one adds 1, or its count, to ``dropped``, under its first."""
    kept = np.ones(n_rows, bool)
    for reason, applies in reasons:
        if count := int((kept & applies).sum() if counts is None else counts[kept & applies].sum()):
            dropped[reason] = dropped.get(reason, 0) + count
        kept &= ~applies
    return kept


def listing(dropped: dict[str, int]) -> str:
    return "; ".join(f"{reason}: {count:,}" for reason, count in dropped.items())

"""Read and compare places, whether a file gives them as coordinates or as ids, and count the rows that are unusable.

Points are arrays of shape (n, 2), with the east coordinate first, and NaN for a point that could not be read. "Degrees"
means longitude and latitude in WGS 84.
"""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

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
    """Read (n, 2) points from two columns, which are taken to share their decimal mark and thousands separator."""
    return read_numbers([*east, *north]).reshape(2, -1).T.copy()


def read_line_ends(cells: Sequence[str], end: int) -> NDArray[np.float64]:
    """Read the first (``end=0``) or last (``end=-1``) point of each line in WKT or GeoJSON. Other cells give NaN."""
    lines = (_WKT_VERTEX.findall(cell) or _JSON_VERTEX.findall(_BOUNDS.sub("", cell)) for cell in cells)
    pairs = [vertices[end] if vertices else ("", "") for vertices in lines]
    return read_points([east for east, _ in pairs], [north for _, north in pairs])


def read_wkt_points(cells: Sequence[str]) -> NDArray[np.float64]:
    """Read cells of the form ``POINT (east north)``. Other cells give NaN."""
    pairs = [match.groups() if (match := WKT_POINT.match(cell)) else ("", "") for cell in cells]
    return read_points([east for east, _ in pairs], [north for _, north in pairs])


def exact_key(cell: str) -> str:
    """Normalise the case, the spacing and the Unicode form of an id or a name."""
    return " ".join(unicodedata.normalize("NFKC", cell).casefold().split())


def loose_key(cell: str) -> str:
    """Normalise an id as `exact_key` does, and also the spelling of a number.

    A spreadsheet turns 007 into 7 and 4.10 into 4.1, and a dataframe turns 7 into 7.0.
    """
    if match := re.fullmatch(r"0*(\d+)(?:[.,](\d*?)0*)?", cell := exact_key(cell)):
        return f"{match[1]}.{match[2]}" if match[2] else match[1]
    return cell


@lru_cache(maxsize=8)
def projection(crs: str) -> CRS:
    """Parse the name or definition of a projection, including the old form ``+init=epsg:3857``."""
    try:
        return CRS.from_user_input(re.sub(r"^\W*init\W+(epsg:\d+).*", r"\1", crs.strip(), flags=re.IGNORECASE))
    except CRSError:
        raise InputError(f"Unknown projection {crs!r}. Give --crs a code such as EPSG:3857.") from None


def is_projection(crs: str | None) -> bool:
    """Tell whether ``crs`` can be parsed, and describes coordinates that are not degrees."""
    try:
        return bool(crs) and not projection(str(crs)).is_geographic
    except InputError:
        return False


def to_degrees_as_stated(points: NDArray[np.float64], crs: str | None, stated: str | None) -> NDArray[np.float64]:
    """Convert a network's points to degrees. The projection that the file has ``stated`` comes before ``crs``.

    The user's ``crs`` may be meant for the trips, so it only stands in for a projection that cannot be read.
    """
    return to_degrees(points, None if is_projection(stated) else crs, stated)


_transformer = lru_cache(maxsize=8)(Transformer.from_crs)


def transform(points: NDArray[np.float64], source: CRS | str | None, target: CRS | str | None) -> NDArray[np.float64]:
    """Convert (n, 2) points from the ``source`` coordinate system to the ``target``."""
    east, north = points.T.tolist() if len(points) == 1 else points.T  # pyproj takes a lone value for a scalar
    return np.column_stack(_transformer(source, target, always_xy=True).transform(east, north))


def on_earth(points: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Mark the points that are in the range of longitude and latitude."""
    return (np.abs(points[:, 0]) <= 180) & (np.abs(points[:, 1]) <= 90)


def _source_crs(present: NDArray[np.float64], crs: str | None, stated: str | None) -> CRS | None:
    """Decide the projection of the points that are present in a file. None means that they are degrees."""
    source = projection(crs) if crs else None
    if not len(present) or on_earth(present).mean() > 0.5:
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
    east, north = present[~on_earth(present)][0]
    if on_earth(present[:, ::-1]).mean() > 0.5:
        raise InputError(f"A latitude of {north:.10g} cannot be: latitude and longitude look swapped. {SWAP_FIX}")
    raise InputError(
        f"Positions such as ({east:.10g}, {north:.10g}) are not longitude and latitude. "
        "Name their projection with --crs, as in --crs EPSG:3857."
    )


def to_degrees(points: NDArray[np.float64], crs: str | None, stated: str | None = None) -> NDArray[np.float64]:
    """Convert all the points of one file to degrees. NaN and (0, 0) mark missing points, and stay as they are.

    The user's ``crs`` comes before the projection that the file has ``stated``. If most points look like degrees, both
    are ignored: ``crs`` may be meant for another file, and a converted file often keeps its old label.
    """
    is_present = ~np.isnan(points).any(axis=1) & points.any(axis=1)
    if (source := _source_crs(points[is_present], crs, stated)) is None:
        return points
    degrees = points.copy()
    degrees[is_present] = transform(points[is_present], source, DEGREES)
    return degrees


def local_crs(degrees: NDArray[np.float64]) -> str:
    """Name the UTM zone of the points' median, in which distances around them can be measured in metres."""
    lon, lat = np.median(degrees, axis=0)
    return f"EPSG:{(32601 if lat >= 0 else 32701) + int((lon + 180) // 6) % 60}"


def position_faults(points: NDArray[np.float64]) -> dict[str, NDArray[np.bool_]]:
    """Map each reason for which a point in degrees can be unusable to a mask of the points that it applies to."""
    return {
        "no position": np.isnan(points[:, 0]) | np.isnan(points[:, 1]),
        "at (0, 0)": (points[:, 0] == 0) & (points[:, 1] == 0),
        "off the map": ~on_earth(points),
    }


def drop_rows(
    n_rows: int,
    reasons: Sequence[tuple[str, NDArray[np.bool_]]],
    dropped: dict[str, int],
    counts: NDArray[np.int32] | None = None,
) -> NDArray[np.bool_]:
    """Return a mask of the rows that none of the ``reasons`` applies to, and count the other rows in ``dropped``.

    Each reason is a text and a mask. A row is counted under the first reason that applies, once or ``counts`` times.
    """
    kept = np.ones(n_rows, bool)
    for reason, applies in reasons:
        if count := int((kept & applies).sum() if counts is None else counts[kept & applies].sum()):
            dropped[reason] = dropped.get(reason, 0) + count
        kept &= ~applies
    return kept


def listing(dropped: dict[str, int]) -> str:
    """Write the counts of dropped rows for a message, as in ``no position: 77; duplicate: 2``."""
    return "; ".join(f"{reason}: {count:,}" for reason, count in dropped.items())

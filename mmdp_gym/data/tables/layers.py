"""Read shapefiles and GeoPackages. Each layer becomes a table whose ``geometry`` column holds WKT."""

import warnings
from collections.abc import Iterator

from mmdp_gym.data.tables.sources import Source
from mmdp_gym.data.tables.table import ReadContext, Table, table_from_rows
from mmdp_gym.errors import InputError, import_extra

LAYER_START = rb"'\n[\0-\xff]{0,4}\xe8\x03|SQLite format 3"  # a shapefile's code 9994 and version 1000


def _text(value: object) -> str:
    """Convert a field's value to a cell. None and NaN, which differs from itself, become an empty cell."""
    return "" if value is None or value != value else str(value)


def read_layers(source: Source, context: ReadContext) -> Iterator[Table]:
    """Yield one table for each layer, with the projection that the layer states."""
    purpose = "Reading a shapefile or a GeoPackage"
    pyogrio, shapely = (import_extra(name, "geo", purpose) for name in ("pyogrio", "shapely"))
    if not source.gdal_path:
        raise InputError("This is a compressed shapefile or GeoPackage. Unpack it, or give it as a zip.")
    try:
        with warnings.catch_warnings(action="ignore"):  # GDAL's, on rings that it mends and on measures that it drops
            layers = []
            for name, _ in pyogrio.list_layers(source.gdal_path):
                context.reserve_rows(pyogrio.read_info(source.gdal_path, name, force_feature_count=True)["features"])
                options = {"encoding": context.encoding} if source.name.lower().endswith(".shp") else {}
                layers.append((name, pyogrio.raw.read(source.gdal_path, layer=name, force_2d=True, **options)))
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, UnicodeDecodeError) as error:
        raise InputError(
            f"Cannot read this shapefile or GeoPackage ({error}). Check that it is whole: "
            "a .shp needs its .shx and .dbf beside it."
        ) from None
    for name, (about, _, shapes, fields) in layers:
        header = list(about["fields"])
        columns = list(fields)
        if shapes is not None:
            header.append("geometry")
            columns.append(shapely.to_wkt(shapely.from_wkb(shapes, on_invalid="ignore"), rounding_precision=-1))
        rows = (list(map(_text, row)) for row in zip(*columns, strict=True))
        yield table_from_rows(f"{source.name}[{name}]", header, rows)._replace(crs=about["crs"])

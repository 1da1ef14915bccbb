"""Choose the reader of a table file from the file's first bytes.

`FORMATS` maps a pattern to a reader, and the first pattern that matches the start of `Source.ascii_head` wins. To add a
format, write a function that takes a `Source` and a `ReadContext`, reserves its rows and yields `Table` objects. List
the function above the last entry, which matches every file.
"""

import re
from collections.abc import Callable, Iterator

from mmdp_gym.data.tables.binary import read_parquet, read_workbook
from mmdp_gym.data.tables.delimited import read_delimited
from mmdp_gym.data.tables.layers import LAYER_START, read_layers
from mmdp_gym.data.tables.records import read_json
from mmdp_gym.data.tables.sources import Source, list_sources
from mmdp_gym.data.tables.table import ReadContext, Table
from mmdp_gym.errors import InputError
from mmdp_gym.files import PathLike

JSON_START = rb"\s*(\{|\[\s*[{\]])"
_SHAPEFILE_PARTS = (".dbf", ".shx", ".prj", ".cpg", ".sbn", ".sbx", ".qix", ".qpj", ".qmd")
_NOT_TABLES = (".pdf", ".md", ".html", ".docx", ".png", ".jpg", ".xml", *_SHAPEFILE_PARTS)


def _refuse_xml(source: Source, context: ReadContext) -> Iterator[Table]:
    raise InputError(
        "This is XML or a web page, not a table. A street network goes to --network. "
        "Trips and stations are CSV, Parquet, xlsx, JSON or a GIS layer."
    )


FORMATS: dict[bytes, Callable[[Source, ReadContext], Iterator[Table]]] = {
    rb"PAR1": read_parquet,
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": read_workbook,
    LAYER_START: read_layers,
    JSON_START: read_json,
    rb"(?i)\s*<(\?xml|!doctype|html)": _refuse_xml,
    rb"": read_delimited,
}


def tables_in(source: Source, context: ReadContext) -> Iterator[Table]:
    """Read the tables of one source with the reader of its format."""
    head = source.ascii_head()
    return next(read for start, read in FORMATS.items() if re.match(start, head))(source, context)


def read_tables(path: PathLike, context: ReadContext) -> Iterator[Table]:
    """Yield every table in a file. Consume a table's chunks before asking for the next table.

    Documents, pictures and a shapefile's companion files in an archive are skipped.
    """
    sources = list_sources(path)
    if len(sources) == 1 and sources[0].name.lower().endswith(_SHAPEFILE_PARTS):
        raise InputError("This is one part of a shapefile. Give its .shp, or a zip of all its parts.")
    for source in sources:
        if len(sources) == 1 or not source.name.lower().endswith(_NOT_TABLES):
            yield from tables_in(source, context)

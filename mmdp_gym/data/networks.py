"""Which reader a network file gets."""

from collections.abc import Callable
from pathlib import Path

from mmdp_gym.data.formats import bare_head
from mmdp_gym.data.graph_tables import read_graph_tables
from mmdp_gym.data.graphml import read_graphml
from mmdp_gym.data.osm import read_osm
from mmdp_gym.data.sources import Source, reading, sources
from mmdp_gym.data.streets import Streets, build_network
from mmdp_gym.files import PathLike
from mmdp_gym.world.network import RoadNetwork

# What a file holds near its start. Anything else is taken for node and edge tables.
FORMATS: dict[bytes, Callable[[Source, str | None], Streets]] = {
    b"<graphml": read_graphml,
    b"<osm": read_osm,
    b"OSMHeader": read_osm,
}


def _streets(path: Path, crs: str | None) -> Streets:
    for source in [] if path.is_dir() else sources(path):
        for mark, read in FORMATS.items():
            if mark in bare_head(source):
                return read(source, crs)
    return read_graph_tables(path, crs)


def network_with_notes(path: PathLike, crs: str | None, speed_m_s: float | None) -> tuple[RoadNetwork, list[str]]:
    with reading(path):
        return build_network(_streets(Path(path), crs), speed_m_s)


def read_network(path: PathLike, *, crs: str | None = None, speed_m_s: float | None = None) -> RoadNetwork:
    """Read OSMnx GraphML, OpenStreetMap XML or PBF, or a folder of node and edge tables.

    One-way streets are kept, and so is only the largest strongly connected part.

    Parameters
    ----------
    crs
        The projection of positions that are not degrees, if the file does not name it.
    speed_m_s
        One speed for all streets. By default the file's travel times count, or else 4 m/s.
    """
    return network_with_notes(path, crs, speed_m_s)[0]

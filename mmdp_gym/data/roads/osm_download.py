"""Download the streets around some points through OSMnx.

This code has only run against a local stand-in for Overpass, and never against the public service.
"""

import os
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from types import ModuleType
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from mmdp_gym.data.geo import places
from mmdp_gym.data.roads.grid import project_without_outliers
from mmdp_gym.data.roads.osm import Way, osm_streets
from mmdp_gym.data.roads.osm_rules import BACKWARDS, KEYS, OPEN_BY_DEFAULT, OPEN_IF_TAGGED, open_directions
from mmdp_gym.data.roads.streets import Streets
from mmdp_gym.errors import InputError, import_extra

_MARGIN_M = 500
_MOST_KM2 = 2500  # what OSMnx asks for in one query
_MOST_TRIES = 3
_FIX = "Try again later, name another server in MMDP_OVERPASS_URL, or give --network a file of OpenStreetMap."


class _ReplyChecker:
    """This hook for ``requests`` checks each HTTP response before OSMnx sees it.

    OSMnx would take a partial answer for the whole, cache an empty one, and retry a busy server without end.
    """

    def __init__(self) -> None:
        self._n_busy = 0

    def __call__(self, reply: Any, **_: object) -> None:
        if reply.request.method != "POST" or reply.is_redirect:
            return
        if reply.status_code in (429, 504):
            self._n_busy += 1
            if self._n_busy == _MOST_TRIES:
                raise InputError(f"The Overpass server is busy or limits your rate (HTTP {reply.status_code}). {_FIX}")
            print("mmdp-gym: the Overpass server is busy; asking again in a minute.", file=sys.stderr)
        elif not reply.ok:
            raise InputError(f"The Overpass server answered HTTP {reply.status_code} {reply.reason}. {_FIX}")
        elif remark := re.search(rb'"remark":\s*"([^"]*error[^"]*)', reply.content[-2000:] + reply.content[:2000]):
            raise InputError(f"The Overpass server broke off ({remark[1].decode(errors='replace')}). {_FIX}")
        elif re.search(rb'"elements":\s*\[\s*\]', reply.content[:2000]):
            raise InputError("OpenStreetMap has no street around the trips. Check their coordinates, and --crs.")


@contextmanager
def _osmnx_settings(osmnx: ModuleType) -> Iterator[None]:
    """Override OSMnx's global settings within the block. A server or cache folder that the user has set is kept."""
    settings = vars(osmnx.settings)
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    server = os.environ.get("MMDP_OVERPASS_URL") or settings["overpass_url"]
    overrides = {
        "overpass_url": server.strip().rstrip("/").removesuffix("/interpreter"),
        "overpass_rate_limit": False,  # OSMnx would poll the status page without end; the hook bounds the tries
        "http_user_agent": f"mmdp-gym/{version('mmdp-gym')} (OSMnx {osmnx.__version__})",
        "http_referer": "mmdp-gym",
        "cache_folder": cache / "mmdp-gym/osm" if settings["cache_folder"] == "./cache" else settings["cache_folder"],
        "requests_kwargs": settings["requests_kwargs"] | {"hooks": {"response": _ReplyChecker()}},
        "useful_tags_way": KEYS,
        "all_oneway": True,  # each way's edges once, so that our own rules decide the directions
        "doh_url_template": None,  # no other server is asked
    }
    before = {name: settings[name] for name in overrides}
    settings.update(overrides)
    try:
        yield
    finally:
        settings.update(before)


def _ways(graph: nx.MultiDiGraph, mode: str) -> Iterator[Way]:
    """Chain the graph's edges back into the ways that OSMnx split them from, each with its open directions."""
    successors_by_way: dict[int, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    tags = {}
    for tail, head, data in graph.edges(data=True):
        if data.get("oneway") in BACKWARDS:  # OSMnx has turned it round
            tail, head = head, tail
        successors_by_way[data["osmid"]][tail].append(head)
        tags[data["osmid"]] = data
    for way, successors in sorted(successors_by_way.items()):
        heads = {head for ends in successors.values() for head in ends}
        for start in sorted(successors, key=lambda node: (node in heads, node)):
            while successors[start]:
                nodes = [start]
                while successors.get(nodes[-1]):
                    nodes.append(successors[nodes[-1]].pop())
                yield nodes, open_directions(tags[way], mode)


def download_streets(degrees: NDArray[np.float64], mode: str) -> Streets:
    """Download the streets that the mode may use, in a rectangle around the (n, 2) points.

    The rectangle is rounded outwards to whole kilometres. A few more trips then find the cached answer, and the server
    learns no trip's place.
    """
    osmnx, shapely, requests = (import_extra(name, "geo", "--network osm") for name in ("osmnx", "shapely", "requests"))
    points, crs = project_without_outliers(degrees)
    low = np.floor((points.min(axis=0) - _MARGIN_M) / 1000)
    high = np.ceil((points.max(axis=0) + _MARGIN_M) / 1000)
    if (km2 := (high - low).prod()) > _MOST_KM2:
        raise InputError(
            f"The trips cover {km2:,.0f} km², and a download stops at {_MOST_KM2:,}. Give --network a file."
        )
    area = shapely.transform(
        shapely.box(*1000 * low, *1000 * high), lambda xy: places.transform(xy, crs, places.DEGREES)
    )
    kinds = "|".join(sorted(OPEN_BY_DEFAULT[mode] | OPEN_IF_TAGGED[mode]))
    print(f"mmdp-gym: getting {km2:,.0f} km² of streets from OpenStreetMap.", file=sys.stderr)
    try:
        with _osmnx_settings(osmnx):
            graph = osmnx.graph_from_polygon(
                area, simplify=False, retain_all=True, custom_filter=f'["highway"~"^({kinds})(_link)?$"]'
            )
    except InputError:
        raise
    except requests.RequestException as error:
        raise InputError(f"Cannot reach the Overpass server ({type(error).__name__}). {_FIX}") from None
    except (ValueError, KeyError) as error:
        raise InputError(f"The Overpass server's answer holds no usable streets ({str(error)[:120]}). {_FIX}") from None
    return osm_streets(_ways(graph, mode), {node: (at["x"], at["y"]) for node, at in graph.nodes(data=True)}, mode)

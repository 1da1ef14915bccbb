"""Downloading the streets around some points through OSMnx. It has not run against the public Overpass service."""

import os
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.data.geo import places
from mmdp_gym.data.roads.grid import core
from mmdp_gym.data.roads.osm import Way, osm_streets
from mmdp_gym.data.roads.osm_rules import BACKWARDS, KEYS, OPEN_BY_DEFAULT, OPEN_IF_TAGGED, open_directions
from mmdp_gym.data.roads.streets import Streets
from mmdp_gym.errors import InputError, import_extra

_MARGIN_M = 500
_MOST_KM2 = 2500  # what OSMnx asks for in one query
_MOST_TRIES = 3  # OSMnx would ask a busy server again without end
_FIX = "Try again later, name another server in MMDP_OVERPASS_URL, or give --network a file of OpenStreetMap."


class _Replies:
    """Sees each reply before OSMnx does, which would take a partial one for the whole and cache an empty one."""

    def __init__(self) -> None:
        self._refusals = 0

    def __call__(self, reply: Any, **_: Any) -> None:
        if reply.request.method != "POST" or reply.is_redirect:
            return
        if reply.status_code in (429, 504):
            self._refusals += 1
            if self._refusals == _MOST_TRIES:
                raise InputError(f"The Overpass server is busy or limits your rate (HTTP {reply.status_code}). {_FIX}")
            print("mmdp-gym: the Overpass server is busy; asking again in a minute.", file=sys.stderr)
        elif not reply.ok:
            raise InputError(f"The Overpass server answered HTTP {reply.status_code} {reply.reason}. {_FIX}")
        elif remark := re.search(rb'"remark":\s*"([^"]*error[^"]*)', reply.content[-2000:] + reply.content[:2000]):
            raise InputError(f"The Overpass server broke off ({remark[1].decode(errors='replace')}). {_FIX}")
        elif re.search(rb'"elements":\s*\[\s*\]', reply.content[:2000]):
            raise InputError("OpenStreetMap has no street around the trips. Check their coordinates, and --crs.")


@contextmanager
def _settings(osmnx: Any) -> Iterator[None]:
    """OSMnx's settings are global. The user's own server and cache folder stay as they are."""
    theirs = vars(osmnx.settings)
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    server = os.environ.get("MMDP_OVERPASS_URL") or theirs["overpass_url"]
    ours = {
        "overpass_url": server.strip().rstrip("/").removesuffix("/interpreter"),
        "overpass_rate_limit": False,  # OSMnx would poll the status page without end; `_Replies` bounds the tries
        "http_user_agent": f"mmdp-gym/{version('mmdp-gym')} (OSMnx {osmnx.__version__})",
        "http_referer": "mmdp-gym",
        "cache_folder": cache / "mmdp-gym/osm" if theirs["cache_folder"] == "./cache" else theirs["cache_folder"],
        "requests_kwargs": theirs["requests_kwargs"] | {"hooks": {"response": _Replies()}},
        "useful_tags_way": KEYS,
        "all_oneway": True,  # each way's edges once, so that our own rules decide the directions
        "doh_url_template": None,  # no other server is asked
    }
    before = {name: theirs[name] for name in ours}
    theirs.update(ours)
    try:
        yield
    finally:
        theirs.update(before)


def _ways(graph: Any, mode: str) -> Iterator[Way]:
    """Chain each way's edges together again."""
    onward: dict[int, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    tags = {}
    for tail, head, data in graph.edges(data=True):
        if data.get("oneway") in BACKWARDS:  # OSMnx has turned it round
            tail, head = head, tail
        onward[data["osmid"]][tail].append(head)
        tags[data["osmid"]] = data
    for way, steps in sorted(onward.items()):
        heads = {head for ends in steps.values() for head in ends}
        for start in sorted(steps, key=lambda node: (node in heads, node)):
            while steps[start]:
                nodes = [start]
                while steps.get(nodes[-1]):
                    nodes.append(steps[nodes[-1]].pop())
                yield nodes, open_directions(tags[way], mode)


def download_streets(degrees: NDArray[np.float64], mode: str) -> Streets:
    osmnx, shapely, requests = (import_extra(name, "geo", "--network osm") for name in ("osmnx", "shapely", "requests"))
    points, crs = core(degrees)
    # Whole kilometres: a few more trips then find the cached answer, and the server learns no trip's place.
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
        with _settings(osmnx):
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

"""Decide where a bicycle or a car may go, and in which direction, by the tags of the OpenStreetMap wiki.

A way's ``highway`` tag makes it open by default, open only if a tag grants access, or closed. `_ACCESS_KEYS` runs from
the most specific key to the most general, and the first key that grants or bars access decides. `KEYS` lists every tag
that these rules read, so that a download keeps them.
"""

from collections.abc import Mapping

_MAIN_ROADS = {"trunk", "primary", "secondary", "tertiary"}
_STREETS = _MAIN_ROADS | {"unclassified", "residential", "living_street", "service", "road"}
OPEN_BY_DEFAULT = {"bicycle": _STREETS | {"cycleway", "path", "track"}, "car": _STREETS | {"motorway"}}
OPEN_IF_TAGGED = {
    "bicycle": {"footway", "pedestrian", "bridleway", "busway", "motorway"},
    "car": {"track", "pedestrian"},
}
_ACCESS_KEYS = {"bicycle": ("bicycle", "vehicle", "access"), "car": ("motorcar", "motor_vehicle", "vehicle", "access")}
_GRANTED = {"yes", "designated", "permissive", "destination", "official", "customers"}
_FOR_OTHERS_ONLY = {"agricultural", "forestry", "delivery", "military", "permit", "emergency", "psv", "bus"}
_BARRED = {"no", "private", "use_sidepath", "dismount"} | _FOR_OTHERS_ONLY
_FORWARDS = {"yes", "true", "1"}
BACKWARDS = {"-1", "reverse"}
_CYCLEWAY_KEYS = ("cycleway", "cycleway:left", "cycleway:right")
KEYS = [
    *("highway", "area", "motorroad", "junction", "oneway", *_CYCLEWAY_KEYS),
    *(f"{key}:oneway" for key in _CYCLEWAY_KEYS),
    *(
        form.format(key)
        for key in sorted({*_ACCESS_KEYS["bicycle"], *_ACCESS_KEYS["car"]})
        for form in ("{}", "oneway:{}", "{}:forward", "{}:backward")
    ),
]


def _is_open(tags: Mapping[str, str], mode: str, direction: str) -> bool:
    """Tell whether the access tags let the mode use the way in the direction ``"forward"`` or ``"backward"``."""
    highway = tags.get("highway", "").removesuffix("_link")
    by_default = highway in OPEN_BY_DEFAULT[mode] and not (mode == "bicycle" and tags.get("motorroad") == "yes")
    if highway not in OPEN_BY_DEFAULT[mode] | OPEN_IF_TAGGED[mode] or tags.get("area") == "yes":
        return False
    for key in _ACCESS_KEYS[mode]:
        values = set((tags.get(f"{key}:{direction}") or tags.get(key, "")).replace(" ", "").split(";"))
        if values & _GRANTED:  # access=yes on a footway or a motorway lets in nothing that the kind of way bars
            return by_default or key not in ("access", "vehicle")
        if values & _BARRED:
            return False
    return by_default


def _oneway(tags: Mapping[str, str], mode: str) -> str:
    """Return the value of ``oneway`` that holds for the mode, after its own tags, contraflow lanes and roundabouts."""
    for key in _ACCESS_KEYS[mode][:-1]:
        if f"oneway:{key}" in tags:
            return tags[f"oneway:{key}"]
    contraflow = (
        tags.get(key, "").startswith("opposite") or tags.get(f"{key}:oneway") in ("-1", "no") for key in _CYCLEWAY_KEYS
    )
    if mode == "bicycle" and any(contraflow):
        return "no"
    implied = tags.get("junction") in ("roundabout", "circular") or tags.get("highway") == "motorway"
    return tags.get("oneway", "yes" if implied else "no")


def open_directions(tags: Mapping[str, str], mode: str) -> tuple[bool, bool]:
    """Tell whether the mode may drive a way forwards, and backwards. A way that reverses by the hour is closed."""
    oneway = _oneway(tags, mode)
    return (
        _is_open(tags, mode, "forward") and oneway not in BACKWARDS | {"reversible"},
        _is_open(tags, mode, "backward") and oneway not in _FORWARDS | {"reversible"},
    )


def rules_note(mode: str) -> str:
    """Write the note that tells the user whose rules were applied."""
    other = "car" if mode == "bicycle" else "bicycle"
    return f"Streets and their directions follow OpenStreetMap's rules for a {mode}. --mode {other} changes that."

"""Where a bicycle or a car may go, and which way, by the access and oneway tags of the OpenStreetMap wiki."""

from collections.abc import Mapping

_STREETS = {
    "trunk",
    "primary",
    "secondary",
    "tertiary",
    "unclassified",
    "residential",
    "living_street",
    "service",
    "road",
}
OPEN_BY_DEFAULT = {"bicycle": _STREETS | {"cycleway", "path", "track"}, "car": _STREETS | {"motorway"}}
OPEN_IF_TAGGED = {
    "bicycle": {"footway", "pedestrian", "bridleway", "busway", "motorway"},
    "car": {"track", "pedestrian"},
}
# From the most specific key to the most general. The first that a way has decides.
_ACCESS_KEYS = {"bicycle": ("bicycle", "vehicle", "access"), "car": ("motorcar", "motor_vehicle", "vehicle", "access")}
_GRANTED = {"yes", "designated", "permissive", "destination", "official", "customers"}
_BARRED = {
    "no",
    "private",
    "use_sidepath",
    "dismount",
    "agricultural",
    "forestry",
    "delivery",
    "military",
    "permit",
    "emergency",
    "psv",
    "bus",
}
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


def _is_open(tags: Mapping[str, str], mode: str, side: str) -> bool:
    highway = tags.get("highway", "").removesuffix("_link")
    usual = highway in OPEN_BY_DEFAULT[mode] and not (mode == "bicycle" and tags.get("motorroad") == "yes")
    if highway not in OPEN_BY_DEFAULT[mode] | OPEN_IF_TAGGED[mode] or tags.get("area") == "yes":
        return False
    for key in _ACCESS_KEYS[mode]:
        values = set((tags.get(f"{key}:{side}") or tags.get(key, "")).replace(" ", "").split(";"))
        if values & _GRANTED:  # access=yes on a footway or a motorway lets in nothing that the kind of way bars
            return usual or key not in ("access", "vehicle")
        if values & _BARRED:
            return False
    return usual


def _oneway(tags: Mapping[str, str], mode: str) -> str:
    for key in _ACCESS_KEYS[mode][:-1]:
        if f"oneway:{key}" in tags:
            return tags[f"oneway:{key}"]
    against = (
        tags.get(key, "").startswith("opposite") or tags.get(f"{key}:oneway") in ("-1", "no") for key in _CYCLEWAY_KEYS
    )
    if mode == "bicycle" and any(against):
        return "no"
    implied = tags.get("junction") in ("roundabout", "circular") or tags.get("highway") == "motorway"
    return tags.get("oneway", "yes" if implied else "no")


def open_directions(tags: Mapping[str, str], mode: str) -> tuple[bool, bool]:
    """Whether the way may be driven forwards, and backwards. One that changes direction by the hour is left out."""
    oneway = _oneway(tags, mode)
    return (
        _is_open(tags, mode, "forward") and oneway not in BACKWARDS | {"reversible"},
        _is_open(tags, mode, "backward") and oneway not in _FORWARDS | {"reversible"},
    )


def rules_note(mode: str) -> str:
    other = "car" if mode == "bicycle" else "bicycle"
    return f"Streets and their directions follow OpenStreetMap's rules for a {mode}. --mode {other} changes that."

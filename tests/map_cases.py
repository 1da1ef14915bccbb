"""One decision, written by hand, that has every kind of thing that the live map shows."""

from mmdp_gym import load_scenario
from mmdp_lab.serving.simulation import as_real_place
from mmdp_policies.live.locating import Locator

MARKUP = "<img src=x onerror=alert(1)>"
LONG_ID = 2**60 + 1


def town(**changes):
    names = [MARKUP, *"BCDEFGHIJKLM"]
    return as_real_place(load_scenario("paper", station_names=names, name="<b>Town</b>", **changes))


def decision(world):
    places = [{"lon": lon, "lat": lat} for lon, lat in Locator(world).degrees[world.stations].tolist()]
    asked = {"requested_at": "2026-03-02T08:12:00+01:00"}
    snapshot = {
        "time": "2026-03-02t07:15:00z",
        "vehicles": [
            {"id": MARKUP, "charge": 0.1, **places[0]},
            {"id": LONG_ID, "charge": 0.9, **places[1]},
            {"id": "riding", "dropoff": places[5], **places[2]},
            {"id": "moving", **places[3]},
            {"id": "lost", "lat": None, "lon": None},
        ],
        "requests": [
            {"id": 1, **asked, **places[4]},
            {"id": "1", **asked, **places[5]},
            {"id": "later", "pickup_at": "2026-03-02T09:15:00+01:00", **asked, **places[6]},
            {"id": "far", "lat": 50.0, "lon": 50.0, **asked},
        ],
        "stations": [{"id": "H", "open": False}, {"id": 1, "plugs": 2}, {"id": "unknown", "open": False}],
    }
    answer = {
        "orders": [
            {"vehicle": MARKUP, "station": MARKUP, "eta_s": 0.0, **places[0]},
            {"vehicle": LONG_ID, "request": 1, "eta_s": 90.0, **places[4]},
            {"vehicle": "riding", "station": "F", "eta_s": 200.0, **places[5]},
            {"vehicle": "moving", "station": "B", "eta_s": 60.0, **places[1]},
        ],
        "waiting": ["1", "later"],
        "reasons": {"1": "no_vehicle", "later": "booked"},
        "warnings": [f"Vehicle {MARKUP!r} is low."],
    }
    return snapshot, answer

"""Any value for any option of a scenario gives a scenario or an InputError."""

import dataclasses
from contextlib import suppress

import numpy as np
import pytest

from mmdp_gym import Battery, InputError, Scenario, load_scenario
from mmdp_gym.world.parts import EVENT_TYPES, PART_TYPES
from mmdp_lab.running.changes import parse_changes

TEXTS = [
    *("3", "-1", "0", "2.5", "1e400", "9" * 400, "9" * 5000, "nan", "true", "false", "none", "abc", '""', "2026-03-02"),
    *("[]", "[1]", "[1.5]", '["a"]', "[[1], [2, 3]]", "[1, [2]]", "[{a=1}]", "{}", "{a=1}", "[" * 2000, "{a"),
]
OBJECTS = [object(), b"a", 1j, {1}, {1: 2}, np.ones((2, 2)), np.arange(2), range(2)]
DOTTED = [f"{name}.{field.name}" for name, kind in PART_TYPES.items() for field in dataclasses.fields(kind)]
OPTIONS = [*(field.name for field in dataclasses.fields(Scenario)), "request_interval_s", *DOTTED]
EVENTS = {"surges": {"requests": "1"}, "outages": {"vehicles": "1"}}


def is_accepted(*texts):
    try:
        return bool(load_scenario("constrained", **parse_changes(texts)).fingerprint)
    except InputError:
        return False


@pytest.mark.parametrize("name", OPTIONS)
def test_a_value_of_any_type_is_taken_or_refused(name):
    accepted = [text for text in TEXTS if is_accepted(f"{name}={text}")]
    assert name == "name" or not {"nan", "1e400", "abc", "[[1], [2, 3]]", "{a=1}", "2026-03-02"} & set(accepted)
    for value in OBJECTS:
        with suppress(InputError):
            load_scenario("constrained", **{name: value})


@pytest.mark.parametrize("name", EVENT_TYPES)
def test_so_is_each_key_of_a_surge_or_an_outage(name):
    for field in dataclasses.fields(EVENT_TYPES[name]):
        tables = {text: {"start_s": "0", "end_s": "9", **EVENTS[name], field.name: text} for text in TEXTS}
        written = {text: ",".join(map("=".join, table.items())) for text, table in tables.items()}
        accepted = {text for text, table in written.items() if is_accepted(f"{name}={{{table}}}")}
        assert "3" in accepted
        assert not {"-1", "nan", "true", "[[1], [2, 3]]", "{a=1}"} & accepted


@pytest.mark.parametrize("dotted", DOTTED)
def test_a_key_goes_only_with_a_table_or_with_nothing(dotted):
    part = dotted.partition(".")[0]
    assert {text for text in TEXTS if is_accepted(f"{part}={text}", f"{dotted}=1")} == {"false", "none", "{}"}


def test_a_table_and_a_key_are_joined():
    from_text = parse_changes(["battery={charge_kw=2, capacity_kwh=9}", "battery.capacity_kwh=1"])
    from_python = {"battery.capacity_kwh": 1, "battery": {"charge_kw": 2, "capacity_kwh": 9}}
    assert load_scenario(**from_text).battery == load_scenario(**from_python).battery == Battery(1, charge_kw=2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("station_names=3", "13 station_names in a list"),
        ("battery=3,battery.charge_kw=1", "battery must be a table"),
        ("battery.=3", "Unknown key of battery"),
        ("prices.km=1e308", "at most 1e+12"),
        ("boarding_s=1e308", "at most 1e+12"),
        ("provenance=3", "the record that an import leaves"),
    ],
)
def test_the_command_names_the_cause(mmdp, text, cause):
    status, _, error = mmdp("compare", "--set", text)
    assert (status, cause in error) == (2, True)

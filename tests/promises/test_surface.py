"""A program written against a release keeps working."""

import json
import re

import pytest
from llvmlite.binding import get_host_cpu_name

from helpers import STORED
from surface import surface
from trajectories import CASES, trajectory


def lines_of(*parts):
    return {line for part in parts for line in (STORED / f"surface-{part}.txt").read_text().splitlines()}


RELEASED = lines_of("1", "fd18823")
ADDED = lines_of("added")


def test_nothing_public_is_lost():
    assert sorted((RELEASED | ADDED) - surface()) == []


def test_whatever_becomes_public_is_listed_on_purpose():
    assert sorted(surface() - RELEASED - ADDED) == [], "Add these lines to tests/stored/surface-added.txt."


def test_a_released_function_or_command_needs_nothing_new():
    now = surface()
    for line in now - RELEASED:
        if (match := re.fullmatch(r"(.*)\((\w+)=\)", line)) and match[1] in RELEASED:
            assert f"{match[1]}(without {match[2]})" in now
        if (match := re.fullmatch(r"(mmdp \w+) (\S+)", line)) and match[1] in RELEASED:
            assert f"{match[1]} without {match[2]}" in now


@pytest.mark.parametrize("case", CASES)
def test_an_environments_id_keeps_its_dynamics(case):
    parts = "1", "added", "by-processor"
    first, added, by_processor = (json.loads((STORED / f"trajectories-{part}.json").read_text()) for part in parts)
    released = by_processor.get(case, {}).get(get_host_cpu_name(), (added | first)[case])
    found = trajectory(case)
    if case in by_processor and get_host_cpu_name() not in by_processor[case]:
        # Its sums in single precision follow the processor's vector instructions, and some choices follow the sums.
        assert (found["sizes"], found["sum"]) == (released["sizes"], pytest.approx(released["sum"], rel=1e-3))
    else:
        assert found == released | {"sum": pytest.approx(released["sum"], rel=1e-7)}

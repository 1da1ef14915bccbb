"""Whether a plan's capacity holds on later days, for cities that were imported with --replay-from.

python benchmarks/capacity.py oslo green pittsburgh
"""

import argparse
import time

import mmdp_lab
from measuring import show
from mmdp_lab.results.plan_text import days_by_capacity

TARGETS = {
    "A mean wait of 180 s": {"target_wait_s": 180},
    "90% within 360 s": {"target_wait_s": 360, "share": 0.9},
    "The same, also with 60% more demand": {"target_wait_s": 360, "share": 0.9, "what_if": "demand_scale=1.6"},
}


def row(city, name, jobs):
    began = time.perf_counter()
    found = mmdp_lab.plan(city, **TARGETS[name], jobs=jobs).to_dict()
    capacity = found["capacity"]
    days = (f"{sum(met)} of {len(met)}" for met in days_by_capacity(found))
    figures = capacity["today_requests_per_day"], capacity["requests_per_day"], found["check"]["requests_per_day"]
    return [
        city,
        name,
        found["n_vehicles"],
        *(f"{x:,.0f}" for x in figures),
        *days,
        f"{time.perf_counter() - began:.0f}",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cities", nargs="+")
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    header = ["City", "Target", "Vehicles", "Today", "Capacity", "Later", "Met within", "Met beyond", "Time (s)"]
    show(header, *(row(city, name, given.jobs) for city in given.cities for name in TARGETS))

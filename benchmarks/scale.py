"""A whole city: python benchmarks/scale.py. Each part runs in a new process, so that its peak memory is its own."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import mmdp_lab
import mmdp_policies
from measuring import apart, show, timed
from mmdp_gym import Demand, DispatchEnv, RoadNetwork, Scenario, load_scenario
from mmdp_policies.qubo import solve

POLICIES = ("pickup", "cover")


def city_day():
    return mmdp_lab.compare(["pickup"], "city", episodes=1, traces=False)["pickup"]["wait_time_s"][0]


def warm_up_600():
    mmdp_policies.warm_up(load_scenario("paper", n_vehicles=600, request_interval_s=0.5))


def decisions(n_vehicles, hour=12, minutes=30, name="pickup"):
    """A policy and 40 observations, after some minutes of one hour's demand in the city, scaled to the fleet."""
    city = load_scenario("city")
    rate = city.demand.request_rates[hour]
    origins = city.demand.origins[hour]
    destinations = city.demand.destinations[hour]
    env = DispatchEnv(city, n_vehicles=n_vehicles, demand=Demand(rate * n_vehicles / 1000, origins, destinations))
    policy = mmdp_policies.make(name, env)
    observations = [env.reset(seed=0)[0]]
    while len(observations) < 2 * minutes + 40:
        observations.append(env.step(policy.predict(observations[-1])[0])[0])
    return policy, observations[-40:]


def decision_ms(n_vehicles, name):
    policy, observations = decisions(n_vehicles, name=name)
    return 1000 * np.mean([timed(policy.predict, observation)[1] for observation in observations])


def min_cost_flow(problem):
    """OR-Tools on whole-number costs, with one arc for each place at a station. Only its solve is timed."""
    from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

    n, n_targets = problem.costs.shape
    n_s = len(problem.tau)
    flow = SimpleMinCostFlow()
    vehicles, targets = np.indices(problem.costs.shape).reshape(2, -1)
    stations, places = np.indices((n_s, n // 10)).reshape(2, -1)  # more places than any station gets
    costs = np.r_[problem.costs.ravel(), problem.b1 * (2 * places + 1 - 2 * problem.tau[stations])]
    tails = np.r_[vehicles, n + stations]
    heads = np.r_[n + targets, np.full(len(stations), n + n_targets)]
    arcs = flow.add_arcs_with_capacity_and_unit_cost(
        tails, heads, np.ones(len(tails), int), np.rint(costs * 1e8).astype(int)
    )
    supplies = np.r_[np.ones(n), np.zeros(n_s), -np.ones(n_targets - n_s), n_targets - n_s - n].astype(int)
    flow.set_nodes_supplies(np.arange(len(supplies)), supplies)
    _, seconds = timed(flow.solve)
    return problem.energy(flow.flows(arcs[: len(vehicles)]).reshape(n, -1).argmax(axis=1)), seconds


def problems_of_1000():
    posed = {}
    for when, (pickup, observations) in {"noon": decisions(1000), "rush hour": decisions(1000, 8, 90)}.items():
        for name, policy in {"dynamic": mmdp_policies.make("dynamic", pickup.scenario), "pickup": pickup}.items():
            posed[f"`{name}`, {when}"] = [policy.problem(observation) for observation in observations[::8]]
    return posed


def against_or_tools(name, problems):
    ours = np.array(
        [(solution.energy, seconds) for solution, seconds in (timed(solve, problem) for problem in problems)]
    )
    theirs = np.array([min_cost_flow(problem) for problem in problems])
    gap = np.abs(ours[:, 0] / theirs[:, 0] - 1).max()
    ratio = theirs[:, 1].sum() / ours[:, 1].sum()
    times = (f"{1000 * figures[:, 1].mean():.1f}" for figures in (ours, theirs))
    return name, f"{gap:.0e}", *times, f"{ratio:.1f}×"


def split(name, problem, solver, size):
    best = solve(problem).energy
    begun = problem.energy(problem.decode(np.zeros(len(problem.variables)))[0])
    solution, seconds = timed(solve, problem, solver, max_variables=size)
    lost = (f"{energy / best - 1:.2%}" for energy in (begun, solution.energy))
    return name, f"`{solver}`, {size:,}", f"{solution.info['parts']:.0f}", *lost, f"{seconds:.1f}"


def large_network():
    network = RoadNetwork.grid(223, 223, 60)
    everywhere = np.ones(network.n_nodes)
    world = Scenario(
        network,
        np.arange(125, 50_000, 250),
        Demand(0.3, everywhere, everywhere),
        1000,
        6 * 3600,
        decision_interval_s=30,
    )
    return mmdp_lab.compare(["greedy"], world, episodes=1, traces=False)["greedy"]["requests"][0]


def write_trips(file, count):
    """In the schema of Citi Bike."""
    generator = np.random.default_rng(0)
    starts = pd.Timestamp("2024-01-01") + pd.to_timedelta(generator.integers(60 * 86_400_000, size=count), "ms")
    columns = {
        "ride_id": np.arange(count),
        "rideable_type": "classic_bike",
        "started_at": starts,
        "ended_at": starts + pd.Timedelta("11min"),
    }
    for side in ("start", "end"):
        station = generator.integers(2000, size=count)
        columns |= {
            f"{side}_station_name": np.char.add("Avenue & Street ", station.astype(str)),
            f"{side}_station_id": station,
        }
        columns |= {
            f"{side}_{axis}": generator.normal(mean, 0.02, count).round(6)
            for axis, mean in (("lat", 40.7), ("lng", -74))
        }
    pd.DataFrame(columns).to_csv(file, index=False)


def import_s(file):
    from mmdp_gym.data import import_scenario

    return timed(lambda: import_scenario(file).save(file.with_suffix("")))[1]


if __name__ == "__main__":
    for name in POLICIES:
        apart(decision_ms, 500, name)  # compiles
    _, warm_s, warm_gb = apart(warm_up_600)
    _, day_s, day_gb = apart(city_day)
    requests, large_s, large_gb = apart(large_network)
    with tempfile.TemporaryDirectory() as folder:
        files = {count: Path(folder, f"{count}.csv") for count in (100_000, 1_000_000)}
        for count, file in files.items():
            write_trips(file, count)
        (small_s, _, _), (million_s, _, million_gb) = (apart(import_s, file) for file in files.values())
    works = [
        ("a `city` day with `pickup`, warm-up and routes included", day_s, day_gb),
        ("the warm-up of 600 vehicles and two requests per second", warm_s, warm_gb),
        (f"{requests:,.0f} requests with `greedy` on 50,176 nodes", large_s, large_gb),
        (f"importing a million trips, {million_s / small_s:.1f} times as long as 100,000", million_s, million_gb),
    ]
    show(["work", "seconds", "peak GB"], *([name, f"{seconds:.1f}", f"{gb:.2f}"] for name, seconds, gb in works))
    fleets = {n: [apart(decision_ms, n, name) for name in POLICIES] for n in (500, 1000, 2000, 5000)}
    show(
        ["vehicles", *(f"`{name}`: ms a decision / peak GB" for name in POLICIES)],
        *([f"{n:,}", *(f"{ms:.1f} / {gb:.2f}" for ms, _, gb in found)] for n, found in fleets.items()),
    )
    posed = problems_of_1000()
    show(
        ["problems of", "parts: solver, variables", "parts solved", "energy lost before", "after", "s"],
        *(
            split(name, problems[0], *parts)
            for name, problems in list(posed.items())[:2]
            for parts in (("sqa", 170), ("exact", 170), ("exact", 5000))
        ),
    )
    try:
        show(
            ["problems of", "relative energy gap", "`exact`, ms", "OR-Tools, ms", "faster by"],
            *(against_or_tools(*item) for item in posed.items()),
        )
    except ImportError:
        print("OR-Tools is not installed, so it was not measured.")

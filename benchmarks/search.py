"""The search that tuned the baselines, for each city apart, on episodes drawn from its history.

python benchmarks/search.py pavone oslo --trials 40
"""

import argparse

import numpy as np

from history import history_of, score_s
from mmdp_lab.running.policy_spec import PolicySpec
from mmdp_policies.dispatchers.geography import scales_of


def climb(score, start, trials, limits=None, step=0.5):
    """Multiply a few parameters at random, and keep what scores lower. A step that fails is tried backwards."""
    generator = np.random.default_rng(0)
    best = start
    lowest = score(start)
    move = None
    print(f"{lowest:.4f} {best}", flush=True)
    for trial in range(1, trials):
        fresh = move is None
        if fresh:
            names = generator.choice(list(start), generator.integers(1, 4), replace=False)
            move = {str(name): np.exp(generator.normal(0, step * (1 - 0.5 * trial / trials))) for name in names}
        tried = dict(best)
        for name, factor in move.items():
            value = min(best[name] * factor, (limits or {}).get(name, np.inf))
            tried[name] = max(round(value), 2) if isinstance(start[name], int) else float(f"{value:.3g}")
        if tried != best and (value := score(tried)) < lowest:
            best = tried
            lowest = value
            print(f"{lowest:.4f} {best}", flush=True)
            move = move if fresh else None
        else:
            move = {name: 1 / factor for name, factor in move.items()} if fresh else None
    return best


def starting_point(policy, scenario):
    scales = scales_of(scenario)
    zones = min(round(scales.free), scenario.n_stations)
    unit_s = float(round(scales.response_s))
    if policy == "pickup":
        return {"b1": 1.0, "tau_scale": 0.7, "customer_weight": 240.0, "cover": 60.0, "taper": 1.0}
    return {"taper": 0.5} | {
        "pavone": {"zones": zones, "period_s": unit_s, "power": 0.7, "fill": 0.8, "inbound_s": 8 * unit_s},
        "plus-one": {"zones": zones, "period_s": unit_s, "fill": 0.8, "inbound_s": 2 * unit_s},
        "mpc": {"zones": min(zones, 40), "period_s": 2 * unit_s, "margin": 1.0, "drop_cost_s": 99 * unit_s},
    }[policy]


def text(policy, options):
    return f"{policy}:{','.join(f'{name}={value}' for name, value in options.items())}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("policy")
    parser.add_argument("scenario")
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument("--start", help="options to go on from, as in zones=20,period_s=90")
    given = parser.parse_args()
    world = history_of(given.scenario)
    start = starting_point(given.policy, world)
    for name, value in PolicySpec.parse(f"{given.policy}:{given.start or ''}").options.items():
        start[name] = type(start[name])(value)

    def score(options):
        return score_s(world, PolicySpec(given.policy, options).build(world))

    limits = {"fill": 1.0, "zones": world.n_stations, "power": 4.0}
    print(text(given.policy, climb(score, start, given.trials, limits)))

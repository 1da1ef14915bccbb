"""This experiment repeats the paper's main table: five policies and six metrics at two request rates.

`PUBLISHED` holds the paper's means, in the order of `POLICIES`.
"""

import numpy as np

from mmdp_lab.paper.setup import RATES, Section, Setup
from mmdp_lab.showing.style import chart, colour
from mmdp_lab.showing.tables import HEADINGS, as_markdown, means_and_stds

POLICIES = {"greedy": "greedy", "VRP": "vrp", "B1 = 0": "dynamic:b1=0", "static": "static", "dynamic": "dynamic"}
PUBLISHED = {
    "paper-low": {
        "wait_time_s": (81.4, 102.6, 87.5, 67.2, 55.6),
        "waiting_customers": (1.3, 1.7, 1.5, 1.1, 0.9),
        "customer_dispatch_time_s": (82.5, 82.3, 80.2, 67.2, 58.4),
        "station_dispatch_time_s": (76.8, 66.6, 65.9, 73.4, 74.2),
        "inter_vehicle_distance_m": (355.8, 375.5, 367.5, 412.6, 417.6),
        "travel_distance_km": (14.7, 27.2, 18.0, 16.5, 19.3),
    },
    "paper-high": {
        "wait_time_s": (108.9, 182.7, 122.4, 98.8, 81.5),
        "waiting_customers": (2.8, 4.7, 3.1, 2.5, 2.1),
        "customer_dispatch_time_s": (103.5, 98.7, 94.9, 87.6, 75.3),
        "station_dispatch_time_s": (91.7, 83.8, 74.0, 93.8, 91.5),
        "inter_vehicle_distance_m": (394.6, 390.5, 395.7, 430.9, 429.6),
        "travel_distance_km": (21.5, 31.5, 22.9, 21.9, 25.5),
    },
}


def _with_solver(solver: str, policy: str) -> str:
    """Add a solver to a policy's text. Greedy has no solver, and the exact solver is the default."""
    if policy == "greedy" or solver == "exact":
        return policy
    return f"{policy},solver={solver}" if ":" in policy else f"{policy}:solver={solver}"


def run(setup: Setup) -> Section:
    """Simulate the policies with the exact solver and with SQA, and set the results beside the paper's."""
    data: dict[str, dict[str, dict[str, list[dict[str, float]]]]] = {rate: {} for rate in RATES}
    for rate, metrics in PUBLISHED.items():
        data[rate]["paper"] = {name: [{"mean": mean} for mean in means] for name, means in metrics.items()}
    for solver in ("exact", "sqa"):
        policies = [_with_solver(solver, policy) for policy in POLICIES.values()]
        played = setup.play(f"Table, {solver}", RATES, policies, setup.effort.episodes)
        for rate, results in zip(RATES, played, strict=True):
            figures = [result.to_dict(result)["metrics"] for result in results]
            data[rate][solver] = {name: [figure[name] for figure in figures] for name in PUBLISHED[rate]}
    text = [
        "## The table",
        f"Means over {setup.effort.episodes} episodes, each request counting once, ± the episodes' standard "
        "deviation, under the paper's means. Greedy has no solver.",
        "![Mean waits, the paper's and ours](table.png)",
    ]
    with chart(setup.folder / "table.png", 1, 2, sharey=True) as panels:
        for axes, (rate, sources) in zip(panels, data.items(), strict=True):
            for k, (source, table) in enumerate(sources.items()):
                waits_s = [figure["mean"] for figure in table["wait_time_s"]]
                axes.bar(np.arange(5) + 0.27 * (k - 1), waits_s, 0.25, color=colour(3 * k), label=source)
            axes.set(title=RATES[rate], xticks=range(5), xticklabels=POLICIES)
            rows = [["metric", "from", *POLICIES]]
            for name, means in PUBLISHED[rate].items():
                rows.append([HEADINGS[name], "paper", *map(str, means)])
                rows += [["", solver, *means_and_stds(sources[solver][name])] for solver in ("exact", "sqa")]
            text += [f"`{rate}`, {RATES[rate]}:", as_markdown(rows)]
        panels[0].set_ylabel("mean wait (s)")
        panels[0].legend()
    return Section(text, {"policies": list(POLICIES), **data})

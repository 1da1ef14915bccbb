"""This experiment maps where each policy keeps its vacant vehicles, beside where requests start."""

import numpy as np
from matplotlib.patches import Ellipse

from mmdp_gym import load_scenario
from mmdp_lab.paper.setup import Section, Setup
from mmdp_lab.paper.table import POLICIES
from mmdp_lab.showing.style import chart, draw_heat
from mmdp_lab.showing.tables import as_markdown


def run(setup: Setup) -> Section:
    """Draw a heat map of the time spent vacant at each node for each policy, and fit a Gaussian to each map."""
    scenario = load_scenario("paper-high")
    episodes = setup.effort.few_episodes
    (results,) = setup.play("Vacant vehicles", [scenario], list(POLICIES.values()), episodes, traced=True)
    maps = {"requests": scenario.demand.p_origin[0]}
    maps |= {name: np.array(result.run.traces["vacant"]) for name, result in zip(POLICIES, results, strict=True)}
    rows = [["", "mean east (m)", "mean north (m)", "spread east (m)", "spread north (m)"]]
    data = {}
    with chart(setup.folder / "vacant.png", 2, 3, (3, 3.1)) as panels:
        for axes, (name, weights) in zip(panels, maps.items(), strict=True):
            mean = np.average(scenario.network.positions, axis=0, weights=weights)
            covariance = np.cov(scenario.network.positions.T, aweights=weights, ddof=0)
            variances, directions = np.linalg.eigh(covariance)
            angle = np.degrees(np.arctan2(*directions[::-1, 0]))
            draw_heat(axes, scenario, weights)
            axes.add_patch(Ellipse(tuple(mean), *2 * np.sqrt(variances), angle=angle, fill=False, linewidth=1.5))
            axes.plot(*mean, "k+", markersize=10)
            axes.set_title(name)
            data[name] = {"mean_m": mean.tolist(), "covariance_m2": covariance.tolist()}
            rows.append([name, *(f"{value:.0f}" for value in (*mean, *np.sqrt(covariance.diagonal())))])
    note = (
        f"Time spent vacant at each node, over {episodes} episodes of `paper-high`, beside where requests start. "
        "The cross and the ellipse are the fitted Gaussian's mean and one standard deviation. Squares are stations."
    )
    return Section(["## Vacant vehicles", note, "![Heat maps of vacant vehicles](vacant.png)", as_markdown(rows)], data)

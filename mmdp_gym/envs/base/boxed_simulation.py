"""This module lets compiled code step simulations of different scenarios in one loop."""

from typing import Any

from mmdp_gym.engine.kernel.options.tables import make_options
from mmdp_gym.engine.kernel.step import run
from mmdp_gym.engine.logs import requests_of
from mmdp_gym.engine.maps.routes import is_complete
from mmdp_gym.engine.metrics import episode_metrics
from mmdp_gym.engine.simulation import Simulation
from mmdp_gym.engine.threads import run_together, usable_cores
from mmdp_gym.world.scenario import Scenario

__all__ = ["BoxedSimulation", "episode_metrics", "requests_of", "run", "run_together", "usable_cores"]


def has_shared_routes(scenario: Scenario) -> bool:
    """Tell whether several threads may step simulations of this scenario at once."""
    return is_complete(scenario.network)


class BoxedSimulation(Simulation):
    """Compiled code steps this simulation by ``run(simulation.job, actions)``.

    It always has `Options`, even if its scenario uses none, so that the jobs of all scenarios have one type.
    """

    def _bind(self) -> None:
        self.options = self.options or make_options(self.scenario, self.shape[0], logged=False)
        super()._bind()

    @property
    def job(self) -> Any:
        """This is the boxed job of a step. On a large network, it belongs to the thread that asks for it."""
        self._use_own_routes()
        return self._step.args[0]  # type: ignore[attr-defined]

"""Create the PettingZoo environment. PettingZoo is optional, so it is imported only when it is asked for."""

from typing import Any

from mmdp_gym.errors import import_extra
from mmdp_gym.world.builtin import ScenarioLike


def parallel_env(scenario: ScenarioLike = "paper", **options: Any) -> Any:
    """Create ``MMDP-v0`` as a PettingZoo ``ParallelEnv``, in which each vehicle is an agent.

    The agents are ``vehicle_0`` and so on. Each observes what ``MMDP-v0`` shows, with its own number as ``vehicle``
    and its own ``action_mask``, and chooses one target. All get the fleet's reward.

    Parameters
    ----------
    scenario
        A built-in scenario's name, a saved scenario's folder, or a `Scenario`.
    **options
        Any other argument of `DispatchEnv`.

    Returns
    -------
    pettingzoo.ParallelEnv
        The environment, which must be reset before its first step.

    Raises
    ------
    InputError
        If the ``marl`` extra is not installed, or if `DispatchEnv` refuses an argument.
    """
    import_extra("pettingzoo", "marl", "parallel_env")
    from mmdp_gym.envs.parallel import VehicleAgents

    return VehicleAgents(scenario=scenario, **options)

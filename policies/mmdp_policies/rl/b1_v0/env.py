"""These are the single and the vector environment of ``MMDP-B1-v0``."""

from typing import Any

from gymnasium.vector import AutoresetMode

from mmdp_gym import DispatchEnv, DispatchVectorEnv
from mmdp_policies.rl.b1_v0.control import B1Control
from mmdp_policies.rl.controlled_env import ControlledEnv, ControlledVectorEnv
from mmdp_policies.solvers.table import SolverLike


class B1Env(ControlledEnv):
    """This is ``MMDP-v0`` with a QUBO dispatcher inside. The agent sets its B1 at each decision.

    ## Action Space

    ``Box(0, 1, (1,))``: B1. With ``scale_tau``, n_s more numbers follow, and each station's τ is
    multiplied by twice its number.

    ## Observation Space

    20 numbers. Five describe the fleet: the queue, the share occupied, whether a vehicle needs a target,
    the mean time until free, and Στ. Then come three for B1 = 0.3: the exact assignment's time to
    customers, its time to stations and its misfit with τ. The rest are how these change at B1 = 0, 0.03,
    0.1 and 1. With ``scale_tau``, each station's τ and load follow.

    ## Rewards, Starting State, Episode End

    These are as in ``MMDP-v0``.

    ## Arguments

    ``formulation`` is ``static``, ``dynamic``, ``hybrid`` or ``pickup``, on any ``solver``.
    ``policy_options`` is a dictionary of its other options. All else goes to ``MMDP-v0``.
    """

    def __init__(
        self,
        formulation: str = "dynamic",
        solver: SolverLike = "exact",
        scale_tau: bool = False,
        policy_options: dict[str, Any] | None = None,
        **options: Any,
    ) -> None:
        world = DispatchEnv(**options)
        chosen = {"solver": solver, **(policy_options or {})}
        super().__init__(world, B1Control(world.scenario, formulation, scale_tau, chosen))


class B1VectorEnv(ControlledVectorEnv):
    """This holds ``num_envs`` copies of `B1Env`, on the native vector environment."""

    def __init__(
        self,
        num_envs: int = 1,
        formulation: str = "dynamic",
        solver: SolverLike = "exact",
        scale_tau: bool = False,
        policy_options: dict[str, Any] | None = None,
        *,
        autoreset_mode: AutoresetMode | str = "NextStep",
        **options: Any,
    ) -> None:
        world = DispatchVectorEnv(num_envs, **options)
        chosen = {"solver": solver, **(policy_options or {})}
        super().__init__(world, B1Control(world.scenario, formulation, scale_tau, chosen), autoreset_mode)

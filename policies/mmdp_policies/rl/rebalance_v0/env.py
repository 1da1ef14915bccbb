"""These are the single and the vector environment of ``MMDP-Rebalance-v0``."""

from typing import Any

from gymnasium.vector import AutoresetMode

from mmdp_gym import DispatchEnv, DispatchVectorEnv, Replay
from mmdp_policies.rl.controlled_env import ControlledEnv, ControlledVectorEnv
from mmdp_policies.rl.rebalance_v0.control import QuotaControl


class RebalanceEnv(ControlledEnv):
    """The agent says where the free vehicles of ``MMDP-v0`` should be, and a dispatcher matches the customers.

    ## Action Space

    ``Box(-1, 1, (n_s,))``. Station j's share of the vehicles without a customer is in proportion to ``exp(2 a_j)``.
    One exact assignment then serves the waiting customers, and comes as near to the shares as the drives are worth.

    ## Observation Space

    ``3 n_s + 3`` numbers. For each station: its share of the demand soon to come, the vehicles that hold it, and how
    near its nearest vehicle is. Then the queue, the share of the fleet that is occupied, and the request rate.

    ## Rewards, Starting State, Episode End, Arguments

    These are as in ``MMDP-v0``, but episodes are drawn from history unless you pass ``replay=True``.
    """

    def __init__(self, *, replay: Replay | bool | None = False, **options: Any) -> None:
        world = DispatchEnv(replay=replay, **options)
        super().__init__(world, QuotaControl(world.scenario))


class RebalanceVectorEnv(ControlledVectorEnv):
    """This holds ``num_envs`` copies of `RebalanceEnv`, on the native vector environment."""

    def __init__(
        self,
        num_envs: int = 1,
        *,
        autoreset_mode: AutoresetMode | str = "NextStep",
        replay: Replay | bool | None = False,
        **options: Any,
    ) -> None:
        world = DispatchVectorEnv(num_envs, replay=replay, **options)
        super().__init__(world, QuotaControl(world.scenario), autoreset_mode)

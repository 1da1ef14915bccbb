"""This is the vector environment of ``MMDP-Rebalance-v1``, which shares its copies between threads."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from numpy.typing import NDArray

from mmdp_gym import InputError
from mmdp_gym.envs.compiled_steps import run_together, usable_cores
from mmdp_gym.errors import check_count, unknown
from mmdp_policies.rl.control import checked_actions
from mmdp_policies.rl.rebalance_v1.env import TownRebalanceEnv
from mmdp_policies.rl.rebalance_v1.registration import ENV_ID

_Move = tuple[TownRebalanceEnv, NDArray[Any]]


def _take_moves(moves: Iterator[_Move]) -> int:
    """Take moves until none is left. Threads share the iterator, since some towns take longer than others."""
    for env, action in moves:
        env._step_ahead(action)
    return 0


class TownRebalanceVectorEnv(SyncVectorEnv):
    """This is Gymnasium's ``SyncVectorEnv``, except that threads compute the copies' steps before it collects them.

    The results do not depend on the number of threads. Resets run on the calling thread, and so do the steps of a copy
    that renders, has an expert, or plays on a network whose routes are found on demand.

    Parameters
    ----------
    num_envs
        The number of copies, at least 1.
    autoreset_mode
        ``"NextStep"``, ``"SameStep"`` or ``"Disabled"``, as in Gymnasium.
    threads
        The most threads to use, at least 1. The default is one for each core.
    **options
        The keywords of ``gym.make`` for each copy.
    """

    def __init__(
        self,
        num_envs: int = 1,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int | None = None,
        **options: Any,
    ) -> None:
        self._threads = check_count("threads", usable_cores() if threads is None else threads)
        try:
            mode = AutoresetMode(autoreset_mode)
        except ValueError:
            raise unknown("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode]) from None
        super().__init__(
            [partial(gym.make, ENV_ID, **options)] * check_count("num_envs", num_envs), autoreset_mode=mode
        )
        self._made: list[Any] = list(self.envs)

    def _moves(self, actions: Any) -> list[_Move]:
        """List the copies that another thread may step, with their actions."""
        space: Any = self.single_action_space
        try:
            rows = checked_actions(actions, self.num_envs, space)
        except (InputError, ValueError):  # The copy whose action is bad says so, unless it is about to be reset.
            return []
        # A wrapper that the caller has put into `envs` may change the action.
        copies: Iterable[Any] = zip(self._made, self.envs, rows, strict=True)
        return [(made.unwrapped, row) for made, env, row in copies if env is made and made.unwrapped._can_step_ahead]

    def step(self, actions: Any) -> tuple[Any, NDArray[np.float64], NDArray[np.bool_], NDArray[np.bool_], Any]:
        moves = self._moves(actions) if min(self._threads, self.num_envs) > 1 else []
        try:
            if moves:
                run_together([_take_moves] * min(self._threads, len(moves)), iter(moves))
            return super().step(actions)
        finally:
            for env, _ in moves:
                env._drop_step_ahead()

"""``MMDP-v0``."""

import copy
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Self

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from mmdp_gym.aliases import ArrayLike
from mmdp_gym.engine.forks import forked
from mmdp_gym.engine.kernel.observation import Observation, observation_space, shown_arrays
from mmdp_gym.engine.logs import charging_of, requests_of
from mmdp_gym.engine.metrics import episode_metrics
from mmdp_gym.envs.base.fixed_scenario import FixedScenario
from mmdp_gym.envs.base.recording import Info, RecordableSpec
from mmdp_gym.envs.settings import (
    RESET_INFO,
    action_masks,
    check_action,
    episode_key,
    make_simulation,
    sampling_masks,
    start_nodes,
)
from mmdp_gym.errors import InputError, check_flag, check_names, check_number
from mmdp_gym.world.assumptions import edit_notes, horizon_notes
from mmdp_gym.world.builtin import ScenarioLike

if TYPE_CHECKING:
    from mmdp_gym.render.film import Film

Arrays = dict[str, NDArray[Any]]

_INT64 = np.dtype(np.int64)


class DispatchEnv(gym.Env[dict[str, Any], NDArray[np.int64]]):
    """A fleet of N single-seat vehicles, and customers who ask for rides.

    A step runs from one decision to the next: a new request, a pickup, a cancellation or an outage.
    ``info["dt"]`` is the time that passed.

    ## Action Space

    ``MultiDiscrete([n_s + window] * N)``: each vehicle's target. Targets below ``n_s`` are stations, and
    the rest are the waiting customers, oldest first. An occupied vehicle goes there after its drop-off.
    Every action is legal. A vehicle that cannot have its target goes to its nearest station with room,
    and ``info`` counts why: ``conflicts``, ``empty_slots``, ``out_of_range``, ``station_full``.

    ## Observation Space

    | Key | Size | Meaning |
    |---|---|---|
    | ``time_s`` | 1 | Time since the episode began |
    | ``waiting`` | 1 | Customers waiting, those beyond the window included |
    | ``vehicle_node`` | N | The node that the vehicle is at or will reach next |
    | ``vehicle_free_node`` | N | Where it can first follow a new order: that node, or its drop-off |
    | ``vehicle_free_in_s`` | N | How soon it is there; with traffic, an estimate |
    | ``vehicle_occupied`` | N | 1 while it carries someone |
    | ``vehicle_target`` | N | Its present target, numbered as in the next action |
    | ``vehicle_needs_target`` | N | 1 if its customer has just boarded or cancelled |
    | ``customer_node`` | window | Where each customer waits; -1 for an empty slot |
    | ``customer_wait_s`` | window | For how long |
    | ``weekday`` | 1 | If weekends differ: the day the episode began, Monday being 0 |
    | ``vehicle_range_s`` | N | With batteries: how long it can surely drive once free |
    | ``station_room`` | n_s | With capacity: places that no vehicle has or heads for |
    | ``vehicle_in_service`` | N | With outages: 0 for one that takes no order |
    | ``station_open`` | n_s | With outages: 0 for one that is closed |
    | ``station_free_plugs`` | n_s | With plugs: those free. Below 0, vehicles queue for one |
    | ``customer_destination`` | window | If destinations are known: where each customer goes |

    ## Rewards

    ``-reward_scale * (customer-seconds waited + distance_cost * km + cancel_cost * cancellations)``.
    ``info`` holds the parts: ``reward_wait``, ``reward_distance``, ``reward_cancel``.

    ## Starting State

    Vehicles stand fully charged at random stations. The seed alone decides them and all requests.
    ``reset(options={"vehicle_nodes": [...]})`` puts them at those nodes instead.

    A scenario with recorded days replays those, whatever the seed, and they are the days that ``mmdp compare``
    scores. **To train, pass** ``replay=False``: episodes are then drawn from the history before them.

    ## Episode End

    Truncated at the horizon, never terminated. The last ``info`` holds ``metrics``.

    ## Arguments

    ``scenario`` is a name, a folder or a `Scenario`. Any field of it can be changed by keyword, such as
    ``n_vehicles`` and ``horizon_s``, and so can ``request_interval_s``. The reward takes
    ``reward_scale`` (0.01), ``distance_cost`` (0) and ``cancel_cost`` (0). With ``action_mask=True``,
    ``info["action_mask"]`` holds the mask for ``action_space.sample(mask=)``.
    """

    scenario = FixedScenario()
    spec: Any = RecordableSpec()
    _film: "Film | None"
    metadata = {"render_modes": ["human", "rgb_array"], "render_fps": 30}  # noqa: RUF012

    def __init__(
        self,
        scenario: ScenarioLike = "paper",
        render_mode: str | None = None,
        *,
        action_mask: bool = False,
        **options: Any,
    ) -> None:
        if render_mode is not None:
            check_names("render_mode", [render_mode], self.metadata["render_modes"])
        self.render_mode = render_mode
        self._simulation = make_simulation(scenario, options)
        self.scenario = self._simulation.scenario
        for note in horizon_notes(self.scenario) + edit_notes(self.scenario):
            warnings.warn(note, stacklevel=2)
        self.observation_space = observation_space(self.scenario)
        self.action_space = gym.spaces.MultiDiscrete([self.scenario.n_targets] * self.scenario.n_vehicles)
        self._shape = (self.scenario.n_vehicles,)
        self._started = self._running = False
        self._masked = check_flag("action_mask", action_mask)
        self._attach()

    def _attach(self) -> None:
        """Set up what a copy or a pickle cannot carry: views of the buffers, and the window."""
        self._views = [(key, rows[0]) for key, rows in shown_arrays(self.scenario, self._simulation.seen).items()]
        self._film = None
        if self.render_mode is not None:
            from mmdp_gym.render.film import Film  # loads pygame

            self._film = Film(self._simulation)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_views", "_film")}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        self._attach()

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Arrays, dict[str, Any]]:
        check_names("reset option", options or (), ["vehicle_nodes", "minari_autoseed"])
        nodes = start_nodes(self.scenario, options["vehicle_nodes"]) if options and "vehicle_nodes" in options else None
        key = episode_key(seed, self._started, self.np_random)
        super().reset(seed=None if seed is None else int(seed))
        self._simulation.reset({0: key})
        if nodes is not None:
            self._simulation.move_fleet(0, nodes)
        self._started = self._running = True
        if self._film:
            self._film.cut()
            self._show()
        return {key: view.copy() for key, view in self._views}, self._with_mask(Info(RESET_INFO))

    def fork(self, seed: int | None = None) -> Self:
        """A copy with the same present, and a future that ``seed`` draws from history, surprises included.

        It is for tree search and rollouts: a deep copy would meet the true future. Drives under way keep their pace,
        and a surge that has begun stays where it is. The destinations of waiting customers are drawn again, unless
        they are known.
        """
        if not self._running:
            raise gym.error.ResetNeeded("No episode is running. Call reset() first.")
        twin = copy.copy(self)
        twin._np_random = twin._np_random_seed = None
        key = episode_key(seed, False, twin.np_random) or 0
        gym.Env.reset(twin, seed=key)
        twin._simulation = forked(self._simulation, key)
        vars(twin)["scenario"] = twin._simulation.scenario
        twin._attach()
        return twin

    @property
    def np_random(self) -> np.random.Generator:
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        if self._started:
            warnings.warn(
                "np_random changes no episode: the seed of reset() decides them. For another future, use fork(seed).",
                stacklevel=2,
            )
        self._np_random = generator
        self._np_random_seed = -1

    def _with_mask(self, info: dict[str, Any]) -> dict[str, Any]:
        if self._masked:
            info["action_mask"] = tuple(sampling_masks(self._simulation)[0])
        return info

    def step(self, action: ArrayLike) -> tuple[Arrays, float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise gym.error.ResetNeeded("No episode is running. Call reset() first.")
        # The usual action is spared a call, which is about 2% of a step.
        if type(action) is not np.ndarray or action.dtype is not _INT64 or action.shape != self._shape:
            action = check_action(action, self._shape)
        simulation = self._simulation
        actions = action[None]
        if self._film:
            self._film.cut(actions)
        simulation.step(actions)
        reward, dt, wait, distance, cancel, conflicts, empty, out_of_range, full, truncated = (
            simulation.state.outcome.item(0)
        )
        info = Info()  # an ordered dictionary is filled soonest key by key
        info["dt"] = dt
        info["reward_wait"] = wait
        info["reward_distance"] = distance
        info["reward_cancel"] = cancel
        info["conflicts"] = conflicts
        info["empty_slots"] = empty
        info["out_of_range"] = out_of_range
        info["station_full"] = full
        if truncated:
            self._running = False
            info["metrics"] = episode_metrics(simulation)
        if self._film:
            self._show()
        if self._masked:
            self._with_mask(info)
        observation = {}
        for key, view in self._views:  # a comprehension is a call of its own in Python 3.11
            observation[key] = view.copy()
        return observation, reward, False, truncated, info

    def _show(self) -> None:
        if self._film and self.render_mode == "human":
            self._film.play()

    def action_masks(self) -> NDArray[np.bool_]:
        """For each vehicle in turn, which targets exist and are within its range: (N × targets,)."""
        return action_masks(self._simulation)[0]

    def requests(self) -> Arrays:
        """Every request so far, in order of arrival. It is for analysis: a policy must not see destinations.

        Returns
        -------
        ``time_s``, ``origin``, ``destination``, ``vehicle`` (-1 before the pickup), ``pickup_s``, ``dropoff_s`` and,
        where customers can cancel, ``cancel_s``. A time that has not come is NaN.
        """
        return requests_of(self._simulation, 0)

    def charging(self) -> Arrays:
        """With ``station_plugs``: each station's ``energy_kwh`` so far, and its ``peak_kw``."""
        return charging_of(self._simulation, 0)

    def render(self) -> Any:
        """The present moment as (height, width, 3) pixels. In ``human`` mode, `step` draws by itself."""
        if self._film is None or self.render_mode == "human":
            return None
        return self._film.still()

    def frames(self, every_s: float) -> Iterator[NDArray[np.uint8]]:
        """Pictures of the last step, at each multiple of ``every_s`` that it passed: smooth motion."""
        if self._film is None:
            raise InputError('Frames need an environment made with render_mode="rgb_array".')
        check_number("every_s", every_s, above=True)
        return self._film.frames(lambda: every_s)

    def close(self) -> None:
        if self._film:
            self._film.close()


def present(env: DispatchEnv) -> Observation:
    """Its observation as a batch of one, in buffers that each step writes again."""
    return env._simulation.seen


def count_requests(env: DispatchEnv) -> int:
    """Of the whole episode, those to come included."""
    return int(env._simulation.state.episode["n_requests"][0])

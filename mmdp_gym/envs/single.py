"""`DispatchEnv` is the Gymnasium environment ``MMDP-v0``, which runs a `Simulation` of one world."""

import copy
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Self

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike, NDArray

from mmdp_gym.engine.forks import forked
from mmdp_gym.engine.kernel.observation import Observation, observation_space, shown_arrays
from mmdp_gym.engine.kernel.state import OUTCOME
from mmdp_gym.engine.logs import charging_of, requests_of
from mmdp_gym.engine.metrics import episode_metrics
from mmdp_gym.envs.arguments import INFO_KEYS, check_action, episode_key, make_simulation, start_nodes
from mmdp_gym.envs.base.fixed_scenario import FixedScenario
from mmdp_gym.envs.base.recording import Info, RecordableSpec
from mmdp_gym.errors import InputError, check_flag, check_names, check_number
from mmdp_gym.world.assumptions import edit_notes, horizon_notes
from mmdp_gym.world.builtin import ScenarioLike

if TYPE_CHECKING:
    from mmdp_gym.render.animation import Animation

Arrays = dict[str, np.ndarray]
_INT64 = np.dtype(np.int64)
_RESET_INFO = {name: 0.0 if OUTCOME[name].kind == "f" else 0 for name in INFO_KEYS}


class DispatchEnv(gym.Env[dict[str, Any], NDArray[np.int64]]):
    """Dispatch a fleet of N single-seat vehicles to customers who ask for rides, and to n_s stations.

    A step runs from one decision to the next, which a new request, a pickup, a cancellation or an outage calls for.
    ``info["dt"]`` is the time that passed, in seconds. The *window* holds the oldest waiting customers, one in each
    slot, and has 2N slots by default.

    ## Action Space

    The action is ``MultiDiscrete([n_s + window] * N)``, and holds each vehicle's target. Targets below ``n_s`` are
    stations, and the rest are the slots of the window. An occupied vehicle goes to its target after its drop-off.

    Every action in the space is legal. A vehicle that cannot have its target goes to its nearest station with room, and
    ``info`` counts why: ``conflicts`` (another vehicle reaches the customer first), ``empty_slots``, ``out_of_range``
    and ``station_full``. A vehicle whose charge does not reach every station keeps the station that it has.

    ## Observation Space

    The observation is a dictionary of arrays. The keys from ``weekday`` on exist only where the scenario needs them.

    | Key | Size | Meaning |
    |---|---|---|
    | ``time_s`` | 1 | Seconds since the episode began |
    | ``waiting`` | 1 | Customers waiting, those beyond the window included |
    | ``vehicle_node`` | N | The node that the vehicle is at or will reach next |
    | ``vehicle_free_node`` | N | Where it can first follow a new order: that node, or its drop-off |
    | ``vehicle_free_in_s`` | N | Seconds until it is there; with traffic, an estimate |
    | ``vehicle_occupied`` | N | 1 while it carries someone |
    | ``vehicle_target`` | N | Its present target, numbered as in the next action |
    | ``vehicle_needs_target`` | N | 1 if its customer has just boarded or cancelled |
    | ``customer_node`` | window | Where each customer waits; -1 for an empty slot |
    | ``customer_wait_s`` | window | How many seconds each customer has waited |
    | ``weekday`` | 1 | If weekends differ: the day the episode began, Monday being 0 |
    | ``vehicle_range_s`` | N | With batteries: the seconds that it can surely drive once free |
    | ``station_room`` | n_s | With capacity: places that no vehicle has or heads for |
    | ``vehicle_in_service`` | N | With outages: 0 for a vehicle that takes no order |
    | ``station_open`` | n_s | With outages: 0 for a station that is closed |
    | ``station_free_plugs`` | n_s | With limited plugs: the free plugs. Below 0, vehicles queue for one |
    | ``customer_destination`` | window | If destinations are known: where each customer goes |

    ## Rewards

    The reward is ``-reward_scale * (customer-seconds waited + distance_cost * km + cancel_cost * cancellations)``.
    ``info`` holds its three parts as ``reward_wait``, ``reward_distance`` and ``reward_cancel``.

    ## Starting State

    Vehicles stand fully charged at random stations. The seed alone decides those stations and all requests.
    ``reset(options={"vehicle_nodes": [...]})`` puts the vehicles at the given nodes instead.

    A scenario with recorded days replays those, whatever the seed, and they are the days that ``mmdp compare``
    scores. **To train, pass** ``replay=False``: episodes are then drawn from the history before them.

    ## Episode End

    An episode is truncated at the scenario's horizon, and never terminated. The last ``info`` holds ``metrics``.

    ## Arguments

    ``gym.make("MMDP-v0", ...)`` passes its keywords on as the parameters below.

    Parameters
    ----------
    scenario
        A built-in scenario's name, a saved scenario's folder, or a `Scenario`.
    render_mode
        ``"human"`` shows every step in a window. With ``"rgb_array"``, `render` and `frames` return pictures.
    action_mask
        Whether ``info["action_mask"]`` holds the mask for ``action_space.sample(mask=)``.
    **options
        Changes to the scenario, and the terms of the reward. Any field of `Scenario` can be given, such as
        ``n_vehicles`` or ``horizon_s``, and so can ``request_interval_s``, the mean seconds between requests.
        ``reward_scale`` (above 0, by default 0.01) is the penalty for one customer-second. ``distance_cost`` and
        ``cancel_cost`` (at least 0, by default 0) are the customer-seconds that a km and a cancellation count as.

    Raises
    ------
    InputError
        If the scenario cannot be loaded, an option is unknown or out of range, a full battery does not cover the
        longest trip and the drive on to a station, or an episode could have too many requests.
    """

    scenario = FixedScenario()
    spec: Any = RecordableSpec()
    _animation: "Animation | None"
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
        """Set up what a copy or a pickle cannot carry: the views of the simulation's observation, and the renderer."""
        self._views = [(key, rows[0]) for key, rows in shown_arrays(self.scenario, self._simulation.seen).items()]
        self._animation = None
        if self.render_mode is not None:
            from mmdp_gym.render.animation import Animation  # loads pygame

            self._animation = Animation(self._simulation)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_views", "_animation")}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        self._attach()

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Arrays, dict[str, Any]]:
        """Start an episode.

        Parameters
        ----------
        seed
            A whole number of at least 0, which decides the episode. Without it, the environment goes on to the next
            episode of the sequence that the last seed began, or to a random episode at the first reset.
        options
            ``vehicle_nodes`` lists a node for each vehicle to start at. ``minari_autoseed`` is accepted and ignored.

        Returns
        -------
        observation : dict
            The first observation.
        info : dict
            The keys of a step's ``info``, each with the value 0, and any ``action_mask``.

        Raises
        ------
        InputError
            If the seed or the nodes are not valid, or an option is unknown.
        """
        check_names("reset option", options or (), ["vehicle_nodes", "minari_autoseed"])
        nodes = start_nodes(self.scenario, options["vehicle_nodes"]) if options and "vehicle_nodes" in options else None
        key = episode_key(seed, self._started, self.np_random)
        super().reset(seed=None if seed is None else int(seed))
        self._simulation.reset({0: key})
        if nodes is not None:
            self._simulation.move_fleet(0, nodes)
        self._started = self._running = True
        if self._animation:
            self._animation.begin_step()
        info = Info(_RESET_INFO)
        return self._observe(info), info

    def fork(self, seed: int | None = None) -> Self:
        """Copy the environment's present, and draw a new future for the copy from history, surprises included.

        Use this for tree search and rollouts, since a deep copy would meet the true future. Drives under way keep their
        speed, and a surge that has begun stays where it is. The destinations of waiting customers are drawn again,
        unless they are known.

        Parameters
        ----------
        seed
            A whole number of at least 0, which decides the future. Without it, the future is random.

        Returns
        -------
        DispatchEnv
            An independent environment, whose scenario has no replay.

        Raises
        ------
        InputError
            If the seed is not valid.
        gymnasium.error.ResetNeeded
            If no episode is running.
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
        """Gymnasium's generator only picks the episode of a first reset without a seed. Setting it later warns."""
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

    def _observe(self, info: Info) -> Arrays:
        """Finish a reset or a step: show it in any window, add any mask to ``info``, and copy the observation."""
        if self._animation and self.render_mode == "human":
            self._animation.play()
        if self._masked:
            info["action_mask"] = tuple(self._simulation.allowed_targets()[0].astype(np.int8))
        observation = {}
        for key, view in self._views:  # a comprehension would cost a call in Python 3.11
            observation[key] = view.copy()
        return observation

    def step(self, action: ArrayLike) -> tuple[Arrays, float, bool, bool, dict[str, Any]]:
        """Give each vehicle its target, and run to the next decision.

        Parameters
        ----------
        action
            N whole numbers, each from 0 to n_s + window - 1.

        Returns
        -------
        observation : dict
            The observation at the next decision, in arrays that later steps do not overwrite.
        reward : float
            The reward for the time that passed.
        terminated, truncated : bool
            ``terminated`` is always False. ``truncated`` says whether the episode has reached its horizon.
        info : dict
            ``dt``, the reward's parts, the counts of refused targets and, at the episode's end, ``metrics``.

        Raises
        ------
        InputError
            If the action is outside the action space. The episode stays as it was.
        gymnasium.error.ResetNeeded
            If no episode is running.
        """
        if not self._running:
            raise gym.error.ResetNeeded("No episode is running. Call reset() first.")
        # The usual action is spared the call, which is about 2% of a step.
        if type(action) is not np.ndarray or action.dtype is not _INT64 or action.shape != self._shape:
            action = check_action(action, self._shape)
        simulation = self._simulation
        actions = action[None]
        if self._animation:
            self._animation.begin_step(actions)
        simulation.step(actions)
        outcome: Any = simulation.state.outcome.item(0)
        reward, dt, wait, distance, cancel, conflicts, empty, out_of_range, full, truncated = outcome
        info = Info()  # filling it key by key is faster than from pairs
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
        return self._observe(info), reward, False, truncated, info

    def action_masks(self) -> NDArray[np.bool_]:
        """Return which targets exist and are open to each vehicle, in the form that MaskablePPO expects.

        Returns
        -------
        numpy.ndarray
            A flat mask of length N × (n_s + window), which holds the targets of each vehicle in turn.
        """
        return self._simulation.allowed_targets().reshape(-1)

    def requests(self) -> Arrays:
        """Return every request so far, in order of arrival. This is for analysis: a policy must not see destinations.

        Returns
        -------
        dict
            The arrays ``time_s``, ``origin``, ``destination``, ``vehicle`` (-1 before the pickup), ``pickup_s``,
            ``dropoff_s`` and, where customers can cancel, ``cancel_s``. A time that has not come is NaN.
        """
        return requests_of(self._simulation, 0)

    def charging(self) -> Arrays:
        """Return how much each station has charged so far.

        Returns
        -------
        dict
            The arrays ``energy_kwh`` and ``peak_kw``, with an entry for each station.

        Raises
        ------
        InputError
            If the scenario has no ``station_plugs``.
        """
        return charging_of(self._simulation, 0)

    def render(self) -> Any:
        """Draw the present moment.

        Returns
        -------
        numpy.ndarray or None
            (height, width, 3) RGB pixels in the mode ``rgb_array``, and otherwise None. In the mode ``human``, `step`
            draws by itself.
        """
        if self._animation is None or self.render_mode == "human":
            return None
        return self._animation.current_frame()

    def frames(self, every_s: float) -> Iterator[NDArray[np.uint8]]:
        """Draw the last step at even intervals, for a video with smooth motion.

        Parameters
        ----------
        every_s
            The simulated seconds between frames, above 0.

        Returns
        -------
        Iterator
            (height, width, 3) RGB pixels for each multiple of ``every_s`` that the step passed.

        Raises
        ------
        InputError
            If the environment has no ``render_mode``, or ``every_s`` is not above 0.
        """
        if self._animation is None:
            raise InputError('Frames need an environment made with render_mode="rgb_array".')
        check_number("every_s", every_s, above=True)
        return self._animation.frames(lambda: every_s)

    def close(self) -> None:
        """Close the window, if one is open."""
        if self._animation:
            self._animation.close()


def present(env: DispatchEnv) -> Observation:
    """Return an environment's observation as a batch of one, in arrays that each step overwrites."""
    return env._simulation.seen


def count_requests(env: DispatchEnv) -> int:
    """Return the number of requests in an environment's whole episode, those to come included."""
    return int(env._simulation.state.episode["n_requests"][0])

"""``ppo`` and ``ppo-b1``: trained agents as policies."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import Observation
from mmdp_gym.errors import InputError, check_flag, import_extra
from mmdp_gym.files import PathLike
from mmdp_gym.wrappers.features import PairEncoder
from mmdp_policies.dispatchers.base import Dispatcher, guarded
from mmdp_policies.rl.agents.weights import fit_of, read_agent
from mmdp_policies.rl.envs.b1_control import B1Control


class _Agent(Dispatcher):
    """Loads a model, and checks that it fits.

    Parameters
    ----------
    path
        A folder that ``mmdp train`` wrote. By default, the shipped weights for the paper's scenarios.
    transfer
        Run the model on a map or fleet that it was not trained on.
    """

    name: ClassVar[str]

    def __init__(self, scenario: Scenario, path: PathLike | None = None, transfer: bool = False) -> None:
        super().__init__(scenario)
        torch = import_extra("torch", "rl", f"The {self.name} policy")
        import_extra("stable_baselines3", "rl", f"The {self.name} policy")
        file, about, arrays = read_agent(self.name, path)
        misfits = [key for key, value in fit_of(scenario).items() if about["fit"][key] != value]
        if misfits and not check_flag("transfer", transfer):
            raise InputError(
                f"The {self.name} model was trained on {about['scenario']}, and {scenario!r} differs in: "
                f"{', '.join(misfits)}. Train one with mmdp train, or try this one with transfer=true."
            )
        self._network = self._untrained(about["options"])
        weights = {name[8:]: torch.from_numpy(array) for name, array in arrays.items() if name.startswith("weights/")}
        try:
            self._network.load_state_dict(weights)
        except RuntimeError:
            raise InputError(f"The weights in {file} do not fit {scenario!r}. Train a model with mmdp train.") from None

    @abstractmethod
    def _untrained(self, options: dict[str, Any]) -> Any:
        """The stable-baselines3 policy that the weights belong to."""


class DirectAgent(_Agent):
    """Gives each vehicle its best-scoring target."""

    name = "ppo"

    def _untrained(self, options: dict[str, Any]) -> Any:
        from mmdp_policies.rl.network import PairPolicy  # loads torch

        self._encoder = PairEncoder(self.scenario)
        return PairPolicy(self._encoder.observation_space, self._encoder.action_space, lambda _: 0.0)

    @guarded
    def decide(self, seen: Observation) -> NDArray[np.int64]:
        return self._network.predict(self._encoder.encode(seen), deterministic=True)[0]


class B1Agent(_Agent):
    """Sets B1, and lets the QUBO dispatcher that it was trained with make the assignment."""

    name = "ppo-b1"

    def __init__(
        self, scenario: Scenario, path: PathLike | None = None, transfer: bool = False, **options: Any
    ) -> None:
        self._options = options
        super().__init__(scenario, path, transfer)
        self.tally = self._control.dispatcher.tally
        self.batch_size = self._control.dispatcher.batch_size

    def _untrained(self, options: dict[str, Any]) -> Any:
        from stable_baselines3.common.policies import ActorCriticPolicy  # loads torch

        dispatcher_options = options["policy_options"] | self._options
        self._control = B1Control(self.scenario, options["formulation"], options["scale_tau"], dispatcher_options)
        return ActorCriticPolicy(self._control.observation_space, self._control.action_space, lambda _: 0.0)

    @guarded
    def decide(self, seen: Observation) -> NDArray[np.int64]:
        decisions, features = self._control.observe(seen)
        return self._control.act(decisions, self._network.predict(features, deterministic=True)[0])

"""The policies ``ppo`` and ``ppo-b1`` are agents that ``mmdp train`` made for one map. They need torch."""

from functools import partial
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.errors import InputError, check_flag, import_extra
from mmdp_gym.files import PathLike
from mmdp_policies.dispatchers.episode_state import EpisodeState
from mmdp_policies.rl.adapter import AgentPolicy
from mmdp_policies.rl.agents.direct_control import DirectControl
from mmdp_policies.rl.agents.weights import StoredAgent, fit_of, read_agent
from mmdp_policies.rl.b1_v0.control import B1Control
from mmdp_policies.rl.control import Control, Pending

if TYPE_CHECKING:
    from stable_baselines3.common.policies import ActorCriticPolicy


def _read_fitting(name: str, scenario: Scenario, path: PathLike | None, transfer: bool) -> StoredAgent:
    """Read a model, and refuse one that was trained on another map or fleet, unless ``transfer`` allows it."""
    for module in ("torch", "stable_baselines3"):
        import_extra(module, "rl", f"The {name} policy")
    stored = read_agent(name, path)
    misfits = [key for key, value in fit_of(scenario).items() if stored.about["fit"][key] != value]
    if misfits and not check_flag("transfer", transfer):
        raise InputError(
            f"The {name} model was trained on {stored.about['scenario']}, and {scenario!r} differs in: "
            f"{', '.join(misfits)}. Train one with mmdp train, or try this one with transfer=true."
        )
    return stored


def _predict(network: "ActorCriticPolicy", pending: Pending, state: EpisodeState) -> NDArray[Any]:
    return network.predict(pending.features, deterministic=True)[0]


def _policy(scenario: Scenario, control: Control, kind: type["ActorCriticPolicy"], stored: StoredAgent) -> AgentPolicy:
    network = kind(control.observation_space, control.action_space, lambda _: 0.0)
    try:
        network.load_state_dict(stored.tensors())
    except RuntimeError:
        raise InputError(
            f"The weights in {stored.file} do not fit {scenario!r}. Train a model with mmdp train."
        ) from None
    return AgentPolicy(scenario, control, partial(_predict, network))


def ppo(scenario: Scenario, path: PathLike | None = None, transfer: bool = False) -> AgentPolicy:
    """Make the agent that gives each vehicle its best-scoring target.

    Parameters
    ----------
    path
        A folder that ``mmdp train`` wrote. By default, the shipped weights for the paper's scenarios are used.
    transfer
        Whether to run the model on a map or a fleet that it was not trained on.
    """
    stored = _read_fitting("ppo", scenario, path, transfer)
    from mmdp_policies.rl.network import PairPolicy  # loads torch

    return _policy(scenario, DirectControl(scenario.without_future(), pairs=True, flat=False), PairPolicy, stored)


def ppo_b1(scenario: Scenario, path: PathLike | None = None, transfer: bool = False, **options: Any) -> AgentPolicy:
    """Make the agent that sets B1 for the dispatcher that it was trained with. ``options`` are the dispatcher's."""
    stored = _read_fitting("ppo-b1", scenario, path, transfer)
    from stable_baselines3.common.policies import ActorCriticPolicy  # loads torch

    trained = stored.about["options"]
    control = B1Control(scenario, trained["formulation"], trained["scale_tau"], trained["policy_options"] | options)
    policy = _policy(scenario, control, ActorCriticPolicy, stored)
    policy.tally = control.dispatcher.tally
    policy.batch_size = control.dispatcher.batch_size
    return policy

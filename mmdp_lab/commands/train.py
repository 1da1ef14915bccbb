"""`train` starts or resumes the training of an agent. The training itself is in ``mmdp_lab.learning``."""

from pathlib import Path
from typing import Any

from mmdp_gym import InputError, Scenario, load_scenario
from mmdp_gym.errors import check_count, check_names, import_extra
from mmdp_gym.files import PathLike, check_writable
from mmdp_gym.world.builtin import ScenarioLike
from mmdp_gym.world.scenario import drawn_from_history
from mmdp_lab.learning.training import CHECKPOINT_FILE, Training
from mmdp_lab.running.policy_spec import PolicySpec
from mmdp_lab.running.progress import progress_bar
from mmdp_policies.rl.agents.weights import fit_of, read_model


def train(
    agent: str,
    out: PathLike,
    scenario: ScenarioLike | None = None,
    *,
    steps: int | None = None,
    seed: int = 0,
    clone: str | None = None,
    formulation: str | None = None,
    scale_tau: bool = False,
    eval_episodes: int = 32,
    resume: bool = False,
    progress: bool = False,
) -> list[tuple[int, float]]:
    """Train an agent with PPO, on episodes drawn from the scenario's history.

    Parameters
    ----------
    agent : {"ppo-assign", "ppo-any", "ppo", "ppo-b1"}
        ``"ppo-assign"`` makes the assignment in any city.
        ``"ppo-any"`` adjusts ``cover`` in any city. ``"ppo"`` makes the assignment on one map. ``"ppo-b1"`` sets the
        weight B1 of a QUBO dispatcher.
    out : path
        The folder for ``model.npz`` (the best at evaluation), ``checkpoint.npz`` (the latest) and TensorBoard's logs.
    scenario : Scenario, str or path, optional
        The default is ``"paper"``. Without a scenario, ``ppo-any`` learns on the suite's training towns, and with one
        it fine-tunes its shipped weights. Its best model is the one with the lowest score. ``ppo-assign`` too learns on
        those towns, or else on the scenario alone.
    steps : int, optional
        The total number of decisions to learn from, 0 or more. Each agent has its own default. For ``ppo-any``, half an
        hour of an episode counts as 40.
    seed : int
        The seed of the weights and the episodes, from 0 to 9,999.
    clone : str, optional
        For ``ppo`` and ``ppo-assign``: the text of a policy to imitate first. ``ppo-assign`` imitates it for three
        times ``steps`` decisions, and needs a built-in one.
    formulation : str, optional
        For ``ppo-b1``: the dispatcher, such as ``"static:solver=sqa"``. The default is ``"dynamic"``.
    scale_tau : bool
        For ``ppo-b1``: whether the agent also scales each station's quota τ.
    eval_episodes : int
        How many episodes to play at each checkpoint, 1 or more. Neither training nor a report uses their seeds.
    resume : bool
        Whether to go on from the checkpoint in ``out``, with the agent's settings as they were.
    progress : bool
        Whether to show a progress bar on standard error.

    Returns
    -------
    list of (int, float)
        The learning curve: the steps at each checkpoint, and the mean wait there in seconds.

    Raises
    ------
    InputError
        If an argument is out of its range or belongs to another agent, ``out`` is taken or holds another run, or the
        ``rl`` extra is not installed.
    """
    for module in ("stable_baselines3", "tensorboard"):
        import_extra(module, "rl", "Training")
    from mmdp_lab.learning.assign_recipe import SUITE  # It loads torch.
    from mmdp_lab.learning.recipes import AGENTS, any_options, recipe_of

    check_names("agent", [agent], AGENTS)
    world = drawn_from_history(load_scenario(scenario or "paper"))
    folder = Path(out)
    arrays: dict[str, Any] = {}
    in_towns = agent in ("ppo-any", "ppo-assign") and scenario is None
    # A run that was stopped before its first checkpoint left nothing to lose, and nothing to go on from.
    present = {file.name for file in folder.iterdir() if file.name[0] != "."} if folder.is_dir() else set()
    has_no_checkpoint_yet = folder.is_dir() and present <= {"tensorboard"}
    if resume and not has_no_checkpoint_yet:
        about, arrays = read_model(folder / CHECKPOINT_FILE)
        trained_on = about["agent"], about["fingerprint"], about["options"].get("towns", False)
        if trained_on != (agent, world.fingerprint, in_towns):
            raise InputError(
                f"{folder} holds {about['agent']} on {about['scenario']}. Resume with the same agent and scenario."
            )
    else:
        if present and not has_no_checkpoint_yet:
            hint = ", or go on with --resume" if CHECKPOINT_FILE in present else ""
            raise InputError(f"{folder} already exists. Choose another folder{hint}.")
        check_writable(folder, True, folder=True)
        about = _describe(agent, world, seed, clone, formulation, scale_tau) | {"total": AGENTS[agent].steps}
        if agent == "ppo-any":
            about["options"] = any_options(None if in_towns else world)
        elif agent == "ppo-assign":
            about["options"] = {"towns": in_towns, "suite": SUITE, "imitates": bool(clone)}
        about["scenario"] = "the suite's training towns" if in_towns else about["scenario"]
    about["total"] = check_count("steps", about["total"] if steps is None else steps, 0)
    recipe = recipe_of(about)
    model = recipe.build(world, about["seed"], about["options"])
    training = Training(model, world, folder, about, check_count("eval_episodes", eval_episodes), recipe.decisions)
    with progress_bar(f"Training {agent}", about["total"], progress, about["steps"]) as report:
        training.run(arrays, report)
    return [(step, wait_s) for step, wait_s in about["curve"]]


def _describe(
    agent: str, world: Scenario, seed: int, clone: str | None, formulation: str | None, scale_tau: bool
) -> dict[str, Any]:
    """Make the description that a new run's model and checkpoint carry."""
    if (agent != "ppo-b1" and (formulation or scale_tau)) or (agent not in ("ppo", "ppo-assign") and clone):
        raise InputError("--clone belongs to ppo and ppo-assign. --formulation and --scale-tau belong to ppo-b1.")
    spec = PolicySpec.parse(formulation or "dynamic")
    options = {"formulation": spec.name, "policy_options": spec.options, "scale_tau": scale_tau}
    return {
        "agent": agent,
        "scenario": repr(world),
        "fingerprint": world.fingerprint,
        "fit": fit_of(world),
        "seed": check_count("seed", seed, 0, 9_999),
        "clone": clone,
        "options": options if agent == "ppo-b1" else {},
        "steps": 0,
        "curve": [],
    }

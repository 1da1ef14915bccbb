"""`watch` shows one episode of a policy in a window, or saves it as a GIF or a picture."""

import os
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

from PIL import Image

from mmdp_gym import DispatchEnv, InputError, load_scenario
from mmdp_gym.errors import check_number
from mmdp_gym.files import PathLike, atomic_file, check_writable
from mmdp_gym.render import theme
from mmdp_gym.render.animation import SPEED
from mmdp_gym.world.builtin import ScenarioLike
from mmdp_lab.running.policy_adapter import PolicyAdapter
from mmdp_lab.running.policy_spec import PolicySpec
from mmdp_policies import Policy

_GIF_FPS = 20
_GIF_SECONDS = 10  # The default playing time.
_MOST_GIF_SECONDS = 60


def watch(
    policy: str | Policy = "pickup",
    scenario: ScenarioLike = "paper",
    *,
    seed: int = 0,
    speed: float = SPEED,
    start_s: float | None = None,
    duration_s: float | None = None,
    save: PathLike | None = None,
    overwrite: bool = False,
    **changes: Any,
) -> None:
    """Show one episode in a window, or save it as an animation or a picture.

    Parameters
    ----------
    policy : str or Policy
        A policy's text, or an object with ``predict``, as in `compare`.
    scenario : Scenario, str or path
        A scenario, the name of a built-in one, or a scenario's folder.
    seed : int
        The seed of the episode.
    speed : float
        Simulated seconds per second, from 0.5 to 100,000.
    start_s : float, optional
        The simulated second at which to start, up to the horizon. The default is the start of the busiest hour, which
        is 0 if demand is constant.
    duration_s : float, optional
        The simulated seconds to show, above 0. By default a window shows the rest of the episode, and a GIF plays for
        10 s. A GIF may play for at most 60 s.
    save : path, optional
        A ``.gif``, or a ``.png`` of the last moment, to write in place of opening a window.
    overwrite : bool
        Whether to replace that file.
    **changes
        Changes to the scenario's fields, such as ``n_vehicles=8``.

    Raises
    ------
    InputError
        If an argument is out of its range, the file cannot be written, or there is no screen for a window.
    """
    world = load_scenario(scenario, **changes)
    speed = check_number("speed", speed, 0.5, 1e5)
    if start_s is None:
        start_s = 3600.0 * world.demand.request_rates[: int(min(24, max(1, world.horizon_s // 3600)))].argmax()
    start_s = check_number("start_s", start_s, 0, world.horizon_s)
    if duration_s is None:
        duration_s = speed * _GIF_SECONDS if save else world.horizon_s
    end_s = min(start_s + check_number("duration_s", duration_s, above=True), world.horizon_s)
    _check_output(save, overwrite, (end_s - start_s) / speed)
    adapter = PolicyAdapter(PolicySpec.parse(policy).build(world) if isinstance(policy, str) else policy)
    env = DispatchEnv(world, render_mode="rgb_array")
    animation: Any = env._animation
    animation.renderer.caption = policy if isinstance(policy, str) else type(policy).__name__
    steps = _steps(env, adapter, seed, start_s, end_s)
    if save is None:
        try:
            all(animation.play(speed) for _ in steps)  # This stops when the user closes the window.
        finally:
            animation.close()
    elif Path(save).suffix.lower() == ".png":
        list(steps)
        with atomic_file(save, overwrite) as draft:
            Image.fromarray(animation.current_frame()).save(draft)
    else:
        frames = (frame for _ in steps for frame in animation.frames(lambda: speed / _GIF_FPS, start_s, end_s))
        _save_gif(map(Image.fromarray, frames), save, overwrite)


def _check_output(save: PathLike | None, overwrite: bool, playing_s: float) -> None:
    """Check that there is a screen for a window, or else that the file can be written and is not too long."""
    if save is None:
        import pygame

        try:
            pygame.display.init()
            has_no_screen = (
                pygame.display.get_driver() in ("offscreen", "dummy") and "SDL_VIDEODRIVER" not in os.environ
            )
        except pygame.error:
            has_no_screen = True
        if has_no_screen:
            raise InputError("There is no screen for a window. Use --save out.gif.")
        return
    suffix = check_writable(save, overwrite).suffix.lower()
    if suffix not in (".gif", ".png"):
        raise InputError(f"Cannot save {save}. Give a name that ends in .gif or .png.")
    if suffix == ".gif" and not 1 / _GIF_FPS <= playing_s <= _MOST_GIF_SECONDS:
        raise InputError(
            f"The GIF would play for {playing_s:.3g} s, and must have from one frame to {_MOST_GIF_SECONDS} s. "
            "Change --start, --duration or --speed."
        )


def _steps(env: DispatchEnv, adapter: PolicyAdapter, seed: int, start_s: float, end_s: float) -> Iterator[None]:
    """Play the episode up to ``end_s``, and yield after each step that is to be shown."""
    observation, _ = env.reset(seed=seed)
    now_s = 0.0
    while now_s < end_s:
        observation, _, _, truncated, info = env.step(adapter.act(observation, env.action_masks))
        now_s = end_s if truncated else now_s + info["dt"]
        if now_s > start_s:
            yield


def _save_gif(pictures: Iterator[Image.Image], path: PathLike, overwrite: bool) -> None:
    """Save pictures as a GIF with one palette, so that nothing flickers and only what moves is stored.

    The palette comes from the first picture, with patches added of the colours that may appear only later.
    """
    first = next(pictures)
    swatch = first.copy()
    for k, colour in enumerate([theme.VACANT, theme.OCCUPIED, *(theme.wait_colour(k / 8) for k in range(9))]):
        swatch.paste(colour, (40 * k, 0, 40 * k + 40, 40))
    palette = swatch.quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=1)
    first, *rest = (picture.quantize(palette=palette, dither=Image.Dither.NONE) for picture in chain([first], pictures))
    with atomic_file(path, overwrite) as draft:
        first.save(draft, save_all=True, append_images=rest, duration=1000 // _GIF_FPS, loop=0)

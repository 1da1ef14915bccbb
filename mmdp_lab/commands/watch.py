"""Watching a policy: in a window, or as a GIF or a picture."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from PIL import Image

from mmdp_gym import DispatchEnv, InputError, load_scenario
from mmdp_gym.aliases import PolicyLike
from mmdp_gym.errors import check_number
from mmdp_gym.files import PathLike, atomic_file, check_writable
from mmdp_gym.render import theme
from mmdp_gym.render.film import SPEED
from mmdp_gym.world.builtin import ScenarioLike
from mmdp_lab.running.policy_adapter import PolicyAdapter
from mmdp_lab.running.policy_text import PolicySpec

_GIF_FPS = 20
_GIF_SECONDS = 10  # of playing time
_MOST_GIF_SECONDS = 60


def watch(
    policy: PolicyLike = "pickup",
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
    """Play one episode.

    Parameters
    ----------
    policy
        As in `compare`.
    speed
        Simulated seconds per second.
    start_s, duration_s
        The part of the episode to show. Where demand follows the hour, it starts at the busiest by default.
        A GIF plays for 10 s by default.
    save
        A ``.gif``, or a ``.png`` of the last moment, in place of a window.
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
    film: Any = env._film
    film.painter.caption = policy if isinstance(policy, str) else type(policy).__name__
    steps = _steps(env, adapter, seed, start_s, end_s)
    if save is None:
        try:
            all(film.play(speed) for _ in steps)
        finally:
            film.close()
    elif Path(save).suffix.lower() == ".png":
        list(steps)
        with atomic_file(save, overwrite) as draft:
            Image.fromarray(film.still()).save(draft)
    else:
        frames = (frame for _ in steps for frame in film.frames(lambda: speed / _GIF_FPS, start_s, end_s))
        _save_gif(frames, save, overwrite)


def _check_output(save: PathLike | None, overwrite: bool, playing_s: float) -> None:
    if save is None:
        import pygame

        try:
            pygame.display.init()
            blind = pygame.display.get_driver() in ("offscreen", "dummy") and "SDL_VIDEODRIVER" not in os.environ
        except pygame.error:
            blind = True
        if blind:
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
    """Run the episode, and stop after each step that is to be shown."""
    observation, _ = env.reset(seed=seed)
    now_s = 0.0
    while now_s < end_s:
        observation, _, _, truncated, info = env.step(adapter.one(observation, env.action_masks))
        now_s = end_s if truncated else now_s + info["dt"]
        if now_s > start_s:
            yield


def _save_gif(frames: Iterator[Any], path: PathLike, overwrite: bool) -> None:
    """One palette for all frames: nothing flickers, and only what moves is stored."""
    pictures = map(Image.fromarray, frames)
    first = next(pictures)
    swatch = first.copy()
    for k, colour in enumerate([theme.VACANT, theme.OCCUPIED, *(theme.wait_colour(k / 8) for k in range(9))]):
        swatch.paste(colour, (40 * k, 0, 40 * k + 40, 40))
    palette = swatch.quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=1)
    first, *rest = (
        picture.quantize(palette=palette, dither=Image.Dither.NONE) for part in ([first], pictures) for picture in part
    )
    with atomic_file(path, overwrite) as draft:
        first.save(draft, save_all=True, append_images=rest, duration=1000 // _GIF_FPS, loop=0)

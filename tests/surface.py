"""The public surface as lines of text. To list a checkout's: python tests/surface.py"""

import dataclasses
import importlib
import inspect

import gymnasium
import typer

MODULES = [
    "mmdp_gym",
    "mmdp_gym.data",
    "mmdp_gym.wrappers",
    "mmdp_policies",
    "mmdp_policies.qubo",
    "mmdp_policies.sb3",
    "mmdp_lab",
]


def arguments(name, function, by_position=True):
    """A line for each way of passing an argument, and for leaving it out."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name not in ("self", "cls")]
    for place, parameter in enumerate(parameters):
        if parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            continue
        yield f"{name}({parameter.name}=)"
        if by_position and parameter.kind != parameter.KEYWORD_ONLY:
            yield f"{name}({parameter.name} at {place})"
        if parameter.default is not parameter.empty:
            yield f"{name}(without {parameter.name})"


def members(name, kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("mmdp_")]
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for member in {*fields, *(member for base in ours for member in vars(base))}:
        if not member.startswith("_"):
            yield f"{name}.{member}"
            if inspect.isfunction(value := getattr(kind, member, None)) or inspect.ismethod(value):
                yield from arguments(f"{name}.{member}", value)


def python_names():
    for module in map(importlib.import_module, MODULES):
        for public in module.__all__:
            name = f"{module.__name__}.{public}"
            value = getattr(module, public)
            yield name
            if inspect.isclass(value):
                yield from members(name, value)
            if not (inspect.isclass(value) and issubclass(value, Exception)):
                yield from arguments(name, value)


def named_things():
    from mmdp_gym.world.builtin import BUILT_IN
    from mmdp_policies.solvers.table import SOLVERS, solver_options
    from mmdp_policies.table import POLICIES

    yield from (f"scenario {name}" for name in BUILT_IN)
    yield from (f"environment {name}" for name in gymnasium.registry if name.startswith("MMDP"))
    for name in SOLVERS:
        yield from (f"solver {name} {option}".strip() for option in ["", *solver_options(name)])
    for name, entry in POLICIES.items():
        kind = entry.load()
        passes_on = inspect.isclass(kind) and "options" in entry.options
        for base in kind.__mro__[:-2] if passes_on else [kind]:
            options = set(list(inspect.signature(base).parameters)[1:]) - {"options"}
            yield from (f"policy {name} {option}".strip() for option in ["", *options])


def flags():
    from mmdp_lab.cli import app

    group = typer.main.get_command(app)
    for name, command in {"mmdp": group, **{f"mmdp {name}": c for name, c in group.commands.items()}}.items():
        yield name
        for parameter in command.params:
            for flag in parameter.opts:
                yield f"{name} {flag}"
                yield from [f"{name} without {flag}"] * (not parameter.required)


def surface():
    return {*python_names(), *named_things(), *flags()}


if __name__ == "__main__":
    print(*sorted(surface()), sep="\n")

"""These functions write the API reference, as Markdown with the directives of Sphinx's autodoc in it."""

import importlib
import inspect
from functools import cached_property
from typing import Protocol

import gymnasium
from gymnasium.envs.registration import load_env_creator


def module_reference(module_name: str) -> str:
    """Return a summary table and an entry for each name in a module's ``__all__``."""
    module = importlib.import_module(module_name)
    values = {name: getattr(module, name) for name in module.__all__}
    functions = [name for name, value in values.items() if not inspect.isclass(value)]
    classes = [name for name, value in values.items() if inspect.isclass(value)]
    summary = [".. autosummary::", "   :nosignatures:", "", *(f"   {name}" for name in functions + classes)]
    lead = f"The table lists the public names of ``{module_name}``."  # This paragraph carries the module's anchor.
    parts = [_restructured_text(f".. module:: {module_name}", lead, "\n".join(summary))]
    if functions:
        parts += ["## Functions", _restructured_text(*(f".. autofunction:: {name}" for name in functions))]
    if classes:
        parts += ["## Classes", _restructured_text(*(_class_entry(name, values[name]) for name in classes))]
    return "\n\n".join(parts)


def environment_reference() -> str:
    """Return a section for each registered id, with the classes of its single and its vector environment."""
    import mmdp_gym
    import mmdp_policies  # noqa: F401  # Importing it registers its ids.

    ids = sorted(name for name in gymnasium.registry if name.startswith("MMDP-"))
    parts = []
    for env_id in sorted(ids, key=lambda name: name != "MMDP-v0"):
        spec = gymnasium.spec(env_id)
        kinds = [load_env_creator(spec.entry_point), load_env_creator(spec.vector_entry_point)]
        single, vector = (f"{{py:class}}`~{kind.__module__}.{kind.__name__}`" for kind in kinds)
        parts += [f"## {env_id}", f"`gymnasium.make` gives {single}, and `gymnasium.make_vec` gives {vector}."]
        for kind in kinds:
            if kind.__name__ not in mmdp_gym.__all__:  # Those have their entries on that package's page.
                entry = _class_entry(kind.__name__, kind)
                parts.append(_restructured_text(f".. currentmodule:: {kind.__module__}", entry))
    return "\n\n".join(parts)


def documented_members(kind: type) -> list[str]:
    """List the public methods and properties that this project gives a class, also through its base classes."""
    our_bases = [base for base in kind.__mro__ if base.__module__.startswith("mmdp_")]
    names = {name for base in our_bases for name in vars(base) if not name.startswith("_")}
    members = {name: inspect.getattr_static(kind, name) for name in sorted(names)}
    return [
        name
        for name, member in members.items()
        if (inspect.isfunction(member) or isinstance(member, property | cached_property | classmethod | staticmethod))
        and member.__doc__
    ]


def _class_entry(name: str, kind: type) -> str:
    lines = [f".. auto{'exception' if issubclass(kind, Exception) else 'class'}:: {name}{_signature(kind)}"]
    if members := documented_members(kind):
        lines.append(f"   :members: {', '.join(members)}")
    return "\n".join(lines)


def _signature(kind: type) -> str:
    """Return a constructor's signature where autodoc would show a wrong one, and otherwise an empty text."""
    if Protocol in kind.__bases__:
        return "()"
    # Autodoc would take the signature from the __new__ of a mocked base class.
    if "__init__" in vars(kind) and any(hasattr(base, "__sphinx_mock__") for base in kind.__bases__):
        _self, *parameters = inspect.signature(kind.__init__).parameters.values()
        return str(inspect.Signature([parameter.replace(annotation=parameter.empty) for parameter in parameters]))
    return ""


def _restructured_text(*blocks: str) -> str:
    return "```{eval-rst}\n" + "\n\n".join(blocks) + "\n```"

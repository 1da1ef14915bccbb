"""A `PolicySpec` builds a policy from a text such as ``dynamic:b1=0.5`` or ``my_module:MyPolicy:speed=2``."""

import inspect
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import gymnasium as gym

import mmdp_policies
from mmdp_gym import InputError, Scenario
from mmdp_gym.errors import import_named, unknown
from mmdp_lab.running.policy_code import digest_of, import_current, search_in, source_files
from mmdp_policies.option_text import PATHS, parse_policy
from mmdp_policies.solvers.common.budget import Payer

_CODE_OPTIONS = ("solver", "term")


@dataclass(frozen=True)
class PolicySpec:
    """A spec says how to build a policy. Unlike many policies, it can be sent to another process.

    Attributes
    ----------
    name
        The name of a built-in policy, or a user's ``module:Class``.
    options
        The keyword arguments of the policy.
    folder
        Where a user's modules and relative paths are looked for.
    pinned
        With a store, the `digest` under which the results will be kept. The files must not change from then on.
    payer
        All policies that this spec and its variants build in this process share the budget of a paid solver.
    """

    name: str
    options: dict[str, Any] = field(default_factory=dict)
    folder: str = field(default_factory=lambda: str(Path.cwd()))
    pinned: str | None = None
    payer: Payer = field(default_factory=Payer, compare=False, repr=False)

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a policy's text. An unknown name raises `InputError`, and the options are checked only by `build`."""
        name, options = parse_policy(text, mmdp_policies.names())
        if name not in mmdp_policies.names() and ":" not in name:
            raise InputError(f"{unknown('policy', name, mmdp_policies.names())} Or give your own as module:Class.")
        return cls(name, options)

    def __str__(self) -> str:
        return ":".join(filter(None, [self.name, ",".join(f"{key}={value}" for key, value in self.options.items())]))

    @property
    def uses_qpu(self) -> bool:
        """Whether the policy sends its problems to a real QPU, whose time is paid for."""
        return self.options.get("solver") == "qpu"

    def with_options(self, **options: Any) -> Self:
        return replace(self, options=self.options | options)

    def _named_code(self) -> dict[str, str]:
        """Return the ``module:name`` of each piece of the user's code, under ``policy``, ``solver`` or ``term``."""
        named = {"policy": self.name} if ":" in self.name else {key: self.options.get(key) for key in _CODE_OPTIONS}
        return {key: text for key, text in named.items() if isinstance(text, str) and ":" in text}

    def _module(self, text: str) -> str:
        """Return the module's name in a ``module:name``, and put the spec's folder on the import path."""
        search_in(self.folder)
        return text.partition(":")[0].removesuffix(".py")

    def _load(self, kind: str, text: str) -> Any:
        return import_named(text, kind, lambda _: import_current(self._module(text), self.pinned is not None))

    def build(self, scenario: Scenario) -> mmdp_policies.Policy:
        """Make a new policy. A user's class that takes an environment gets one without the replay."""
        with self.payer.paying():
            return self._build(scenario)

    def _build(self, scenario: Scenario) -> mmdp_policies.Policy:
        code = {kind: self._load(kind, text) for kind, text in self._named_code().items()}
        if ":" not in self.name:
            paths = {key: Path(self.folder, self.options[key]) for key in PATHS if self.options.get(key)}
            return mmdp_policies.make(self.name, scenario, **self.options | paths | code)
        kind = code["policy"]
        try:
            first = next(iter(inspect.signature(kind).parameters.values()), None)
            if first and first.name not in self.options and (first.name == "env" or first.default is first.empty):
                return kind(gym.make("MMDP-v0", scenario=scenario.without_future()), **self.options)
            return kind(**self.options)
        except Exception as error:  # Anything can go wrong in a user's class.
            raise InputError(f"Cannot make the policy {self.name}: {type(error).__name__}: {error}") from error

    def _named_files(self) -> list[Path]:
        """List the files that the options name, such as a trained model. A folder stands for its ``.npz`` files."""
        files = []
        for key, value in self.options.items():
            if isinstance(value, str | Path) and (key in ("path", "stats") or ":" in self.name):
                path = Path(self.folder, value)
                path = Path(f"{path}.zip") if self.name == "sb3" and not path.is_file() else path
                with suppress(OSError):  # The text cannot be a path.
                    files += [path] if path.is_file() else sorted(path.glob("*.npz"))
        return files

    def digest(self) -> str | None:
        """Digest the user's source files and models. Returns None for a class that no importable file holds."""
        code = [list(source_files(self._module(text)).values()) for text in self._named_code().values()]
        return digest_of([file for files in code for file in files] + self._named_files()) if all(code) else None

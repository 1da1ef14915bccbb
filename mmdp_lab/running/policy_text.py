"""Policies written as text: ``dynamic:b1=0.5,solver=sqa`` or ``my_module:MyPolicy:speed=2``."""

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

_CODE = ("solver", "term")  # options that name code


@dataclass(frozen=True)
class PolicySpec:
    """A recipe for a policy, which can travel to another process."""

    name: str  # of a built-in policy, or module:Class
    options: dict[str, Any] = field(default_factory=dict)
    folder: str = field(default_factory=lambda: str(Path.cwd()))  # where a user's module and paths are found
    pinned: str | None = None  # the digest under which its results will be stored

    @classmethod
    def parse(cls, text: str) -> Self:
        name, options = parse_policy(text, mmdp_policies.names())
        if name not in mmdp_policies.names() and ":" not in name:
            raise InputError(f"{unknown('policy', name, mmdp_policies.names())} Or give your own as module:Class.")
        return cls(name, options)

    def __str__(self) -> str:
        return ":".join(filter(None, [self.name, ",".join(f"{key}={value}" for key, value in self.options.items())]))

    def with_options(self, **options: Any) -> Self:
        return replace(self, options=self.options | options)

    def named_code(self) -> dict[str, str]:
        """The ``module:name`` of a user's class, under "policy", or those of a built-in policy's solver and term."""
        named = {"policy": self.name} if ":" in self.name else {key: self.options.get(key) for key in _CODE}
        return {key: text for key, text in named.items() if isinstance(text, str) and ":" in text}

    def _module(self, text: str) -> str:
        """The name of a user's module, which can then be found."""
        search_in(self.folder)
        return text.partition(":")[0].removesuffix(".py")

    def _load(self, kind: str, text: str) -> Any:
        return import_named(text, kind, lambda _: import_current(self._module(text), self.pinned is not None))

    def build(self, scenario: Scenario) -> Any:
        """A new policy. A user's class gets an environment without the replay, if it takes an argument."""
        code = {kind: self._load(kind, text) for kind, text in self.named_code().items()}
        if ":" not in self.name:
            paths = {key: Path(self.folder, self.options[key]) for key in PATHS if self.options.get(key)}
            return mmdp_policies.make(self.name, scenario, **self.options | paths | code)
        kind = code["policy"]
        try:
            first = next(iter(inspect.signature(kind).parameters.values()), None)
            wants_env = (
                first and first.name not in self.options and (first.name == "env" or first.default is first.empty)
            )
            env = [gym.make("MMDP-v0", scenario=scenario.without_future())] if wants_env else []
            return kind(*env, **self.options)
        except Exception as error:  # anything can go wrong in a user's class
            raise InputError(f"Cannot make the policy {self.name}: {type(error).__name__}: {error}") from error

    def named_files(self) -> list[Path]:
        """The files that its options name, such as a trained model."""
        files = []
        for key, value in self.options.items():
            if isinstance(value, str | Path) and (key in ("path", "stats") or ":" in self.name):
                path = Path(self.folder, value)
                path = Path(f"{path}.zip") if self.name == "sb3" and not path.is_file() else path
                with suppress(OSError):  # a text that cannot be a path
                    files += sorted(path.glob("*.npz")) if path.is_dir() else [path] * path.is_file()
        return files

    def digest(self) -> str | None:
        """Changes with the files that decide what it does. None for a class that no importable file holds."""
        code = [list(source_files(self._module(text)).values()) for text in self.named_code().values()]
        return digest_of([file for files in code for file in files] + self.named_files()) if all(code) else None

"""A user's policy as source files: which they are, and running what they hold now."""

import ast
import hashlib
import importlib
import importlib.util
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType

_LIBRARIES = [Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")]
_OURS = ("mmdp_gym", "mmdp_policies", "mmdp_lab")
_folders: list[str] = []  # that we added to the path
_imported: dict[str, tuple[str, ModuleType]] = {}  # each module that we imported, and its files' digest then


def search_in(folder: str) -> None:
    """Let modules be found in ``folder``, and no longer in that of an earlier study, which a worker may have served."""
    while _folders and _folders[-1] != folder:
        with suppress(ValueError):
            sys.path.remove(_folders.pop())
    if folder not in sys.path:
        sys.path.append(folder)
        _folders.append(folder)


def digest_of(files: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(hashlib.sha256(file.read_bytes()).digest() for file in files)).hexdigest()


def _located(name: str) -> Iterator[tuple[str, Path]]:
    """The source files of a module and of the packages around it. Nothing is imported."""
    parts = name.split(".")
    within = None
    for end in range(1, len(parts) + 1):
        try:
            spec = PathFinder.find_spec(parts[end - 1], within) or (
                importlib.util.find_spec(parts[0]) if end == 1 else None
            )
        except (ImportError, ValueError):
            return
        if spec is None:
            return
        if (spec.origin or "").endswith(".py"):
            yield ".".join(parts[:end]), Path(str(spec.origin))
        within = list(spec.submodule_search_locations or ())


def _imports(name: str, file: Path) -> Iterator[str]:
    package = name if file.name == "__init__.py" else name.rpartition(".")[0]
    with suppress(SyntaxError, ValueError, ImportError):  # importing it will say so
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{base}.{alias.name}" for alias in node.names)


def source_files(module: str) -> dict[str, Path]:
    """The module's, and those of the user's modules that it imports. Installed libraries are left out."""
    found = {} if module == "__main__" else dict(_located(module))
    waiting = list(found)
    while waiting:
        importer = waiting.pop()
        wanted = (path for path in _imports(importer, found[importer]) if path.partition(".")[0] not in _OURS)
        for name, file in (pair for path in wanted for pair in _located(path)):
            is_library = "site-packages" in file.parts or any(map(file.is_relative_to, _LIBRARIES))
            if name not in found and not is_library:
                found[name] = file
                waiting.append(name)
    return {name: file for name, file in sorted(found.items()) if name.partition(".")[0] not in _OURS}


def import_current(module: str, strict: bool) -> ModuleType:
    """Import a module, afresh if its files have changed since we did.

    With ``strict``, one that somebody else imported is loaded afresh too, as nothing tells from which text it came.
    """
    files = source_files(module)
    digest = digest_of(files.values())
    loaded = sys.modules.get(module)
    then, ours = _imported.get(module, ("", None))
    if loaded is not None and (then == digest if loaded is ours else not strict):
        return loaded
    for name, file in files.items() if strict or ours else ():
        sys.modules.pop(name, None)
        with suppress(OSError):  # Python's own cache misses an edit of the same size within a second
            Path(importlib.util.cache_from_source(str(file))).unlink()
    importlib.invalidate_caches()
    from_scratch = not files.keys() & sys.modules.keys()
    loaded = importlib.import_module(module)
    if from_scratch:
        _imported[module] = digest, loaded
    return loaded

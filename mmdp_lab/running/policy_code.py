"""This module finds the source files of a user's policy, and imports what those files hold at this moment.

The store names episodes after a digest of the files, so the code that runs must be the code that was digested.
"""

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
_added_folders: list[str] = []
_imported: dict[str, tuple[str, ModuleType]] = {}  # For each module that we imported: its files' digest, and itself.


def search_in(folder: str) -> None:
    """Put ``folder`` on the import path, in place of the folder of an earlier study that this process has served."""
    while _added_folders and _added_folders[-1] != folder:
        with suppress(ValueError):
            sys.path.remove(_added_folders.pop())
    if folder not in sys.path:
        sys.path.append(folder)
        _added_folders.append(folder)


def digest_of(files: Iterable[Path]) -> str:
    """Digest the contents of files, in the order given."""
    return hashlib.sha256(b"".join(hashlib.sha256(file.read_bytes()).digest() for file in files)).hexdigest()


def _located(name: str) -> Iterator[tuple[str, Path]]:
    """Yield the name and the source file of a module and of each package around it. Nothing is imported."""
    parts = name.split(".")
    within = None
    for end in range(1, len(parts) + 1):
        try:
            spec = PathFinder.find_spec(parts[end - 1], within)
            if spec is None and end == 1:
                spec = importlib.util.find_spec(parts[0])
        except (ImportError, ValueError):
            return
        if spec is None:
            return
        if (spec.origin or "").endswith(".py"):
            yield ".".join(parts[:end]), Path(str(spec.origin))
        within = list(spec.submodule_search_locations or ())


def _imports(name: str, file: Path) -> Iterator[str]:
    """Yield the absolute name of everything that a source file imports."""
    package = name if file.name == "__init__.py" else name.rpartition(".")[0]
    with suppress(SyntaxError, ValueError, ImportError):  # Importing the module will report these.
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{base}.{alias.name}" for alias in node.names)


def source_files(module: str) -> dict[str, Path]:
    """Find the source files of a module and of the user's modules that it imports. Installed libraries are left out."""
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
    """Import a module, afresh if its files have changed since this function last imported it.

    With ``strict``, a module that other code imported is loaded afresh too, as nothing tells which source it came from.
    """
    files = source_files(module)
    digest = digest_of(files.values())
    loaded = sys.modules.get(module)
    digest_at_import, our_module = _imported.get(module, ("", None))
    if loaded is not None and (digest_at_import == digest if loaded is our_module else not strict):
        return loaded
    if strict or our_module:
        for name, file in files.items():
            sys.modules.pop(name, None)
            with suppress(OSError):  # Python's own cache misses an edit of the same size within a second.
                Path(importlib.util.cache_from_source(str(file))).unlink()
    importlib.invalidate_caches()
    from_scratch = not files.keys() & sys.modules.keys()
    loaded = importlib.import_module(module)
    if from_scratch:
        _imported[module] = digest, loaded
    return loaded

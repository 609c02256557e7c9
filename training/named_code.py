"""Decide whether to import a `module:attribute` that a run or a sweep file names, and the user did not.

People share such files, and importing a module runs it. So a module is found first, without being imported.
"""

import importlib.util
import sys
from collections.abc import Iterable
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

from lem_gym.errors import InputError
from lem_gym.training.policies import imports_in


def named_modules(text: str | None) -> list[str]:
    """The module of each `module:attribute` in a policy's name, which may be a mixture of several."""
    return [path.partition(":")[0] for path in imports_in(text or "")]


def vet_imports(text: str | None, run_folder: Path, asked_for: Iterable[str] = ()) -> None:
    """Refuse code that may have come with a run, and say on standard error what else will be imported.

    Args:
        text: A value from the run's record, which may name modules.
        run_folder: Where that record is.
        asked_for: The modules, or `module:attribute`, that the user has named.

    Raises:
        InputError: If a module that was not asked for is missing, is in the run's folder, or is Python's.
    """
    allowed = {name.partition(":")[0] for name in asked_for}
    for module in named_modules(text):
        if module in allowed:
            continue
        places = _places_of(module)
        objection = _objection(module, places, run_folder)
        if objection:
            raise InputError(
                f"The run in {run_folder} names {text!r}, which was not imported: {objection}. If you trust "
                f"that code, ask for it: lem-gym --import {module} ..., or imports=[{module!r}] in Python."
            )
        if module not in sys.modules:
            where = places[-1] if places else module
            print(f"Importing {module} from {str(where)!r}, as the run names it.", file=sys.stderr)


def require_module(module: str) -> None:
    """Check that a module could be imported, without importing it or its packages."""
    if _places_of(module) is None:
        raise InputError(f"Cannot import {module}: it is neither installed nor in {Path.cwd()}.")


def _objection(module: str, places: list[Path] | None, run_folder: Path) -> str | None:
    if module.partition(".")[0] in sys.stdlib_module_names:
        return "it is part of Python, and not a module of yours"
    if places is None:
        return "it is neither installed nor in the working folder"
    if module in sys.modules:
        return None
    if any(_is_inside(place, run_folder) for place in places):
        return "it is inside the run's folder"
    if _is_inside(Path.cwd(), run_folder):
        return "whatever it imports could come from the working folder, which is the run's"
    return None


def _places_of(module: str) -> list[Path] | None:
    """The files and folders that importing it would read, its packages first. None if it is missing."""
    first, *inner = module.split(".")
    if first in sys.modules:
        spec = ModuleSpec(first, None)
        spec.submodule_search_locations = list(getattr(sys.modules[first], "__path__", ()))
        specs: list[ModuleSpec | None] = [spec]
    else:
        specs = [importlib.util.find_spec(first) or PathFinder.find_spec(first, [str(Path.cwd())])]
    for name in inner:
        package = specs[-1]
        if package is None:
            break
        specs.append(PathFinder.find_spec(name, list(package.submodule_search_locations or ())))
    places = []
    for found in specs:
        if found is None:
            return [] if module in sys.modules else None
        places += [*(found.submodule_search_locations or ()), *([found.origin] if found.origin else ())]
    return [Path(place) for place in places]


def _is_inside(path: Path, folder: Path) -> bool:
    """Also through links, whether they lead into the folder or out of it."""
    return any(place.resolve().is_relative_to(folder.resolve()) for place in (path, *path.parents))

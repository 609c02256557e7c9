"""No file imports itself by way of others. import-linter checks the same of packages, and the layers."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def module_name(file):
    parts = [part for part in file.relative_to(ROOT).with_suffix("").parts if part != "__init__"]
    return ".".join(parts if parts[0] == "lem_gym" else ["lem_gym", *parts])


def imports(text, modules):
    """Those inside functions and under `TYPE_CHECKING` too: a reader has to follow them all the same."""
    found = set()
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                found.add(inner if inner in modules else node.module)
    return found & modules.keys()


def import_order(modules):
    return list(
        TopologicalSorter({name: imports(text, modules) for name, text in modules.items()}).static_order()
    )


def test_no_imports_run_in_a_circle():
    files = [file for top in ("lem_gym", "baselines", "training") for file in (ROOT / top).rglob("*.py")]
    order = import_order({module_name(file): file.read_text(encoding="utf-8") for file in files})
    assert order.index("lem_gym.grid.layout") < order.index("lem_gym.grid.grid")


def test_a_circle_through_a_function_is_found():
    with pytest.raises(CycleError):
        import_order({"p.a": "from p import b", "p.b": "def late():\n    from p.a import thing"})

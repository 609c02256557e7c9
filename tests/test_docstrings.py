"""Every public function and class says what it is for, and names each of its arguments."""

import dataclasses
import inspect
import pkgutil
import re
import runpy
from pathlib import Path

import pytest

RELEASED = runpy.run_path(str(Path(__file__).with_name("test_public_names.py")))["RELEASED"]
PUBLIC = {
    f"{module}:{name}": found
    for module, names in RELEASED.items()
    for name in names.split()
    if callable(found := pkgutil.resolve_name(f"{module}:{name}")) and name != "main"
}


def undocumented(function, text):
    return [
        name
        for name in inspect.signature(function).parameters
        if name != "self" and not re.search(rf"\b{name}\b", text)
    ]


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_documents_its_arguments(name):
    found = PUBLIC[name]
    assert found.__doc__
    assert not found.__doc__.startswith(f"{found.__name__}(")  # what a dataclass makes up
    if not inspect.isclass(found):
        assert undocumented(found, found.__doc__) == []
    elif "__init__" in vars(found) and not dataclasses.is_dataclass(found):
        assert undocumented(found.__init__, found.__doc__) == []


@pytest.mark.parametrize("name", ["lem_gym.markets:Market", "lem_gym.grid:Grid", "lem_gym.grid:PowerFlow"])
def test_the_core_classes_document_their_methods(name):
    for key, method in inspect.getmembers(PUBLIC[name], inspect.isfunction):
        if not key.startswith("_"):
            assert undocumented(method, method.__doc__) == [], key

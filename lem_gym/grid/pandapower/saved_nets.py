"""pandapower's JSON files and named networks, without running anything that a file names.

`pandapower.from_json` imports the modules that a file names, calls their classes, and follows paths to other
files. So it is never used: the text is parsed as plain JSON, and only the tables' cells are taken.
"""

import copy
import inspect
import json
import random
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import pandapower
import pandapower.networks
import pandas as pd
from pandapower.convert_format import convert_format

from lem_gym.errors import InputError
from lem_gym.grid.pandapower.reading import MODELLED, PASSIVE

OWN_PACKAGES = ("pandapower", "pandas", "numpy", "geopandas", "shapely", "networkx")
"""Those whose objects a net holds. None is built, but a file that names any other is not a plain net."""
CONTAINERS = ("tuple", "set", "frozenset", "complex")
SETTINGS = ("f_hz", "sn_mva", "sn_kva", "version", "format_version", "user_pf_options")

Built = TypeVar("Built")


def build_from_json(text: str, build: Callable[[Any], Built]) -> Built:
    """What `build` makes of the net in the text. A damaged net may fail in either, with one message."""
    try:
        saved = json.loads(text, object_hook=_inert)
        if isinstance(saved, dict) and saved.get("_class") == "pandapowerNet":
            saved = saved["_object"]
            saved = json.loads(saved, object_hook=_inert) if isinstance(saved, str) else saved
        tables = {
            name: _table(name, item) for name, item in saved.items() if name in MODELLED or _is_table(item)
        }
        if "bus" not in tables:
            raise ValueError("it has no table of buses")
        net = copy.deepcopy(_empty_net())
        net.update({name: saved[name] for name in SETTINGS if name in saved})
        if not isinstance(net["f_hz"], int | float) or not 0 < net["f_hz"] < 1e4:
            raise ValueError(f"its f_hz is {net['f_hz']!r:.40}")
        for name, table in tables.items():
            if name in MODELLED or ("in_service" in table and len(table) and name not in PASSIVE):
                net[name] = table
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            net = convert_format(net)
        return build(net)
    except InputError:
        raise
    except Exception as error:  # pandapower's conversion of a damaged net fails in many ways
        raise InputError(
            f"This is not a net as pandapower.to_json writes it ({type(error).__name__}: {error})."
        ) from None


def network_builders() -> dict[str, Callable[[], Any]]:
    """The functions of `pandapower.networks` that make a net from no arguments."""
    return {
        name: function
        for name, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks.")
        and not name.startswith("_")
        and all(
            one.default is not one.empty or one.kind is one.VAR_KEYWORD
            for one in inspect.signature(function).parameters.values()
        )
    }


def named_net(name: str) -> Any:
    """Kerber's networks draw their cables at random. Here a name always gives the same net."""
    state = random.getstate()
    random.seed(0)
    try:
        return network_builders()[name]()
    finally:
        random.setstate(state)


@cache
def _empty_net() -> Any:
    return pandapower.create_empty_network()


def _inert(item: dict[str, Any]) -> Any:
    if "_module" not in item:
        return item
    module, name = str(item["_module"]), str(item.get("_class"))
    if module.partition(".")[0] not in OWN_PACKAGES and not (module == "builtins" and name in CONTAINERS):
        raise InputError(
            f"It asks for {module + '.' + name!r:.80} to be built, which no network needs. If that is a "
            "controller of your own, save the net without it."
        )
    if module == "numpy" and name.startswith("bool"):
        return item["_object"] in (True, "true")
    if module == "numpy" and name.startswith(("float", "int", "uint")):
        return float(item["_object"])
    return item


def _is_table(item: object) -> bool:
    return isinstance(item, dict) and item.get("_class") == "DataFrame"


def _table(name: str, item: dict[str, Any]) -> pd.DataFrame:
    if not _is_table(item):
        raise ValueError(f"its {name} is not a table")
    try:
        cells = json.loads(item["_object"], object_hook=_inert)
    except json.JSONDecodeError:
        raise ValueError(f"its table {name} is not in the file itself") from None
    if item.get("orient") == "split":
        table = pd.DataFrame(cells["data"], index=cells["index"], columns=cells["columns"])
    else:  # by column, with the index as text
        table = pd.DataFrame(cells)
        table.index = table.index.astype("int64") if name in MODELLED else table.index
    return table.drop(columns=["geo", "coords", "object"], errors="ignore")

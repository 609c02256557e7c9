"""Policies as text: `module:attribute`, and groups such as `zip=0.3,zic=0.7` or `consumer=zic,others=zip`."""

import contextlib
import os
import pkgutil
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from lem_gym.errors import InputError, cause

IMPORT_PATH = re.compile(r"[^\W\d][\w.]*:[^\W\d][\w.]*")
MAX_NESTING = 8
"""Of groups inside groups."""


def import_attribute(path: str) -> Any:
    """Import `module` or `module:attribute`, looking in the working folder too, as `python -m` does."""
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        with contextlib.redirect_stdout(sys.stderr):  # standard output is for results
            return pkgutil.resolve_name(path if ":" in path else f"{path}:")
    except Exception as error:
        raise InputError(f"Cannot import {path}: {cause(error)}") from error


def is_on_disk(text: str) -> bool:
    return os.path.exists(text)  # noqa: PTH110 (unlike Path.exists, it takes any text)


def is_group(text: str) -> bool:
    """A folder's name may hold an equals sign too, as in `runs/seed=1`."""
    return "=" in text and not is_on_disk(text)


def imports_in(text: str) -> list[str]:
    """Each `module:attribute` that playing the named policy would import. Nothing is imported here."""
    if not is_group(text):
        return [text] if IMPORT_PATH.fullmatch(text) and not is_on_disk(text) else []
    names = [key if isinstance(value, float) else value for key, value in group_entries(text)]
    return [path for name in names for path in imports_in(name)]


def group_entries(text: str) -> list[tuple[str, float | str]]:
    """The pairs of a group: a policy and its share, or a seat and its policy."""
    entries: list[tuple[str, float | str]] = []
    for entry in _split(text, ","):
        sides = [_unbracketed(side.strip()) for side in _split(entry, "=")]
        if len(sides) != 2 or not all(sides):
            raise InputError(
                f"{text!r} is neither a saved run nor a group of policies: its part {entry!r} is not "
                "POLICY=SHARE or SEAT=POLICY. A name that holds a comma or an equals sign goes in brackets."
            )
        entries.append((sides[0], _number_or_text(sides[1])))
    return entries


def group_name(entries: Iterable[tuple[str, str]]) -> str:
    """The text that `group_entries` reads."""
    return ",".join(f"{_bracketed(key)}={_bracketed(value)}" for key, value in entries)


def _split(text: str, separator: str) -> list[str]:
    """At each separator outside brackets."""
    pieces, start, depth = [], 0, 0
    for place, character in enumerate(text):
        depth += (character == "(") - (character == ")")
        if depth > MAX_NESTING:
            raise InputError(f"Groups of policies can be nested {MAX_NESTING} deep at most.")
        if character == separator and depth == 0:
            pieces.append(text[start:place])
            start = place + 1
    return [*pieces, text[start:]]


def _bracketed(name: str) -> str:
    return f"({name})" if "=" in name or "," in name else name


def _unbracketed(name: str) -> str:
    return name[1:-1] if name.startswith("(") and name.endswith(")") else name


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text

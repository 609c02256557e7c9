"""TOML text to and from nested dicts."""

import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lem_gym.errors import InputError
from lem_gym.scenarios.user_files import read_text

MAX_BYTES = 32 * 2**20
HINTS = {
    r"[\u2018-\u201e]": "Use straight quotes.",
    r"[\u00a0\u200b\u202f]": "It has an invisible space that is not a plain one.",
    r'"[^"]*\\': "Write a path with /, or between single quotes.",
    r"=\s*-?\d+,\d": "Write decimals with a point.",
    r"(?i)=\s*(true|false|yes|no)\b": "Write true or false.",
    r"=\s*[^\W\d]": "Put text in quotes.",
}


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_BYTES)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        hint = next((f" {hint}" for sign, hint in HINTS.items() if re.search(sign, line[:200])), "")
        shown = f" The line is {line[:80]!r}." if line else ""
        raise InputError(f"This is not valid TOML: {error}.{shown}{hint}") from None


def toml_text(document: Mapping[str, Any]) -> str:
    """Top-level tables and lists of tables get headings, and deeper ones are inline. None is left out."""
    head, sections = {}, []
    for key, value in document.items():
        if isinstance(value, Mapping) and all(isinstance(item, Mapping) for item in value.values()):
            sections += [f"[{key}.{_key(name)}]\n{_lines(table)}" for name, table in value.items()]
        elif isinstance(value, list) and value and all(isinstance(item, Mapping) for item in value):
            sections += [f"[[{key}]]\n{_lines(table)}" for table in value]
        else:
            head[key] = value
    return "\n".join([_lines(head), *sections]).lstrip("\n")


def comment(text: str) -> str:
    """One line, whatever the text holds."""
    return "# " + "".join(letter if letter.isprintable() else " " for letter in text) + "\n"


def _lines(table: Mapping[str, Any]) -> str:
    return "".join(f"{pair}\n" for pair in _pairs(table))


def _pairs(table: Mapping[str, Any]) -> list[str]:
    return [f"{_key(key)} = {_value(value)}" for key, value in table.items() if value is not None]


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_pairs(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return json.dumps(value, ensure_ascii=False, allow_nan=False).replace("\x7f", "\\u007f")

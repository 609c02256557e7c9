"""What the commands share: printing results, and the `--json` flag."""

import json
import math
from collections.abc import Iterable, Sequence
from typing import Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON alone on standard output.")]


def console(*, stderr: bool = False) -> Console:
    """Markup is off, because users' text passes through here."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def say(message: str, *, stderr: bool = False) -> None:
    console(stderr=stderr).print(printable(message), soft_wrap=True)


def printable(text: str) -> str:
    """The text with its control characters spelt out, so that a file can't drive the terminal."""
    return "".join(char if char.isprintable() or char == "\n" else repr(char)[1:-1] for char in text)


def print_json(document: Any) -> None:
    """Strict JSON: a number that is not finite becomes null."""
    print(json.dumps(_finite(document), indent=2, allow_nan=False))


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(title=Text(printable(title)), title_justify="left", box=box.SIMPLE_HEAD)
    for name in header:
        table.add_column(Text(printable(name)), overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell_text(cell))) for cell in row))
    console().print(table)


def cell_text(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:,.0f}" if abs(cell) >= 1e5 else f"{cell:.5g}"
    return "" if cell is None else str(cell)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

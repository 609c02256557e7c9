"""How the commands print: results on standard output, and progress and notes on standard error."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from lem_gym.training.files import json_text
from lem_gym.training.reports.sections import Section, cell_text

JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON alone on standard output.")]
PIPED_WIDTH = 160


def console(*, stderr: bool = False) -> Console:
    """Markup is off, because users' text passes through here."""
    output = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not output.is_terminal:
        output.width = PIPED_WIDTH
    return output


def say(message: str, *, stderr: bool = False) -> None:
    console(stderr=stderr).print(printable(message), soft_wrap=True)


def printable(text: str) -> str:
    """The text with its control characters spelt out, so that a file can't drive the terminal."""
    return "".join(char if char.isprintable() or char == "\n" else repr(char)[1:-1] for char in text)


def print_json(document: Any) -> None:
    print(json_text(document), end="")


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print_sections([Section(title, header=header, rows=list(rows))])


def print_sections(sections: Iterable[Section]) -> None:
    """Sections that hold only charts are for reports, and are passed over."""
    output = console()
    for section in sections:
        if not section.rows:
            continue
        output.print(Text(printable(section.title), style="bold"))
        if section.text:
            output.print(printable(section.text))
        table = Table(box=box.SIMPLE_HEAD)
        for name in section.header:
            table.add_column(Text(printable(name)), overflow="fold")
        for row in section.rows:
            table.add_row(*(Text(printable(cell_text(cell))) for cell in row))
        output.print(table)


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[int, int], None]]:
    """It appears with the first report of progress, so an error in the arguments comes without one."""
    bar = Progress(
        *Progress.get_default_columns(),
        TimeElapsedColumn(),
        console=console(stderr=True),
        refresh_per_second=4,
    )
    task = bar.add_task(description, total=None)

    def update(done: int, total: int) -> None:
        bar.update(task, completed=done, total=total)
        bar.start()

    try:
        with redirect_stdout(sys.stderr):  # what a user's policy prints must not mix with the results
            yield update
    finally:
        if bar.live.is_started:
            bar.stop()

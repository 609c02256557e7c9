"""How the commands print: results on standard output, and progress and notes on standard error."""

import sys
import threading
import time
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
LONG_SECONDS = 60.0
"""Work that seems to need more than this says so."""
PACE_SECONDS = 3.0
"""For how long its pace is watched first."""
SILENT_SECONDS = 10.0
"""Work that reports no progress for this long from its start says that it may be long."""


def console(*, stderr: bool = False) -> Console:
    """Markup is off, because users' text passes through here."""
    output = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not output.is_terminal:
        output.width = PIPED_WIDTH
    return output


def say(message: str, *, stderr: bool = False) -> None:
    console(stderr=stderr).print(printable(message), soft_wrap=True)


def print_wrapped(text: str) -> None:
    console().print(printable(text))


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
        if section.title:
            output.print(Text(printable(section.title), style="bold"))
        if section.answer:
            output.print(printable(section.answer))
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
    task, forecast = bar.add_task(description, total=None), _Forecast(description)

    def update(done: int, total: int) -> None:
        forecast.note(done, total)
        bar.update(task, completed=done, total=total)
        bar.start()

    try:
        with redirect_stdout(sys.stderr):  # what a user's policy prints must not mix with the results
            yield update
    finally:
        forecast.close()
        if bar.live.is_started:
            bar.stop()


class _Forecast:
    """Says early, and in words that also reach a log file, that some work will be long."""

    def __init__(self, description: str) -> None:
        self._description, self._said = description, False
        self._first_report: tuple[float, int] | None = None
        self._silence = threading.Timer(SILENT_SECONDS, self._say_it_may_be_long)
        self._silence.daemon = True
        self._silence.start()

    def note(self, done: int, total: int) -> None:
        now = time.monotonic()
        if done:
            self._silence.cancel()
        if self._first_report is None:  # the time until now went on imports and compiling too
            self._first_report = now, done
        began, done_then = self._first_report
        if self._said or now - began < PACE_SECONDS or done <= done_then:
            return
        left = (total - done) * (now - began) / (done - done_then)
        if left > LONG_SECONDS:
            self._said = True
            say(f"{self._description} will take about {_duration(left)} more. Ctrl-C stops it.", stderr=True)

    def close(self) -> None:
        self._silence.cancel()

    def _say_it_may_be_long(self) -> None:
        say(
            f"{self._description} may take long: its first part is still running. Ctrl-C stops it.",
            stderr=True,
        )


def _duration(seconds: float) -> str:
    minutes = round(seconds / 60)
    if minutes >= 120:
        return f"{minutes / 60:,.0f} hours"
    return "a minute" if minutes == 1 else f"{minutes} minutes"

"""A table of scores as Markdown and as LaTeX. A policy's name is a user's text, and stays text in both."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from lem_gym.training.judging.intervals import Interval

LATEX_SPELLING = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after the end of a row, LaTeX would read these two as part of it
    "*": "{*}",
}
MARKDOWN_MARKUP = re.compile(r"[\\`*\[\]|#~$]|(?<![^\W_])_|_(?![^\W_])")
"""An underscore inside a word is no markup."""
HTML_SPELLING = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})
MINUS = re.compile(r"(?<![^\s(])-(?=\d)")


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()


def bounded(interval: Interval) -> str:
    """As in "0.41 (0.35 to 0.48)". An anchor's interval has no width, and is left out."""
    mean, low, high = (f"{value:z.2f}" for value in (interval.mean, interval.low, interval.high))
    return mean if low == high == mean else f"{mean} ({low} to {high})"


def markdown(table: Table) -> str:
    def line(cells: Sequence[str]) -> str:
        return f"| {' | '.join(map(_as_markdown, cells))} |"

    lines = [line(table.header), "|---" * len(table.header) + "|", *map(line, table.rows)]
    return "\n\n".join([_as_markdown(table.title), "\n".join(lines), *map(_as_markdown, table.notes)]) + "\n"


def latex(table: Table) -> str:
    def line(cells: Sequence[str]) -> str:
        return " & ".join(map(_as_latex, cells)) + r" \\"

    lines = [
        r"\begin{table}",
        r"\centering",
        r"\footnotesize",  # or the intervals make it wider than a page
        rf"\caption{{{_as_latex(' '.join([table.title, *table.notes]))}}}",
        rf"\begin{{tabular}}{{l{'r' * (len(table.header) - 1)}}}",
        r"\toprule",
        line(table.header),
        r"\midrule",
        *map(line, table.rows),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _as_markdown(text: str) -> str:
    return MARKDOWN_MARKUP.sub(r"\\\g<0>", _one_line(text)).translate(HTML_SPELLING)


def _as_latex(text: str) -> str:
    spelt = "".join(LATEX_SPELLING.get(character, character) for character in _one_line(text))
    return MINUS.sub("$-$", spelt)


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)

"""Small tables for a notebook or a terminal. Every cell is shown as text, never as markup."""

from collections.abc import Mapping, Sequence
from html import escape

Rows = Sequence[Sequence[str]]


def html_table(title: str, header: Sequence[str], rows: Rows, notes: Sequence[str] = ()) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        joined = "".join(f'<{tag} style="text-align: left">{escape(cell)}</{tag}>' for cell in cells)
        return f"<tr>{joined}</tr>" if cells else ""

    body = "".join(line("td", row) for row in rows)
    below = "".join(f"<p>{escape(note)}</p>" for note in notes)
    return f"<div><p><b>{escape(title)}</b></p><table>{line('th', header)}{body}</table>{below}</div>"


def html_facts(title: str, facts: Mapping[str, str]) -> str:
    return html_table(title, (), list(facts.items()))


def text_table(title: str, header: Sequence[str], rows: Rows, notes: Sequence[str] = ()) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in (header, *rows)]
    return "\n".join([title, *lines, *notes])

"""One self-contained HTML page: no scripts, and nothing fetched."""

import base64
from collections.abc import Sequence
from html import escape

from lem_gym import charts
from lem_gym.training import files
from lem_gym.training.reports.sections import Section, cell_text
from lem_gym.version import __version__

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2530; background: #fff; margin: 2rem auto;
       max-width: 76rem; padding: 0 1rem; }
h1 { font-size: 1.6rem; } h2 { font-size: 1.15rem; margin: 2.2rem 0 .4rem; }
h1, h2, p { overflow-wrap: anywhere; } p { max-width: 52rem; color: #44505e; }
.table { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin-bottom: 1rem; }
th, td { padding: .25rem .8rem; text-align: left; vertical-align: top; border-bottom: 1px solid #e3e7ec; }
thead th { border-bottom: 2px solid #1c2530; } tbody th { font-weight: normal; }
.charts { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(28rem, 100%), 1fr)); gap: 1rem; }
.answer { font-size: 1.3rem; line-height: 1.4; color: inherit; max-width: 64rem; }
.note { border-left: 4px solid #e69f00; padding-left: .7rem; color: inherit; }
.lead { align-items: center; } .lead table { font-size: .9rem; } .lead td { white-space: nowrap; }
summary { cursor: pointer; margin-top: 1.2rem; } summary h2 { display: inline; }
@media (max-width: 40rem) { table { font-size: .85rem; min-width: 34rem; } }
img { width: 100%; } footer { margin-top: 3rem; color: #667382; font-size: .85rem; }
"""


def write_report(path: files.PathLike, title: str, sections: Sequence[Section]) -> None:
    body = "\n".join(_section(section) for section in sections if section.rows or section.charts)
    files.write_text(
        path,
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; '
        "style-src 'unsafe-inline'\">\n"
        f"<title>{escape(title)}</title>\n<style>{STYLE}</style>\n</head>\n<body>\n<h1>{escape(title)}</h1>\n"
        f"{body}\n<footer>lem-gym {__version__}</footer>\n</body>\n</html>\n",
    )


def write_picture(path: files.PathLike, plots: Sequence[charts.Chart]) -> None:
    with files.replacing(path) as file:
        file.write(charts.to_png(charts.draw(plots), dpi=120))


def _section(section: Section) -> str:
    parts = [f'<p class="answer">{escape(section.answer)}</p>'] if section.answer else []
    text = [f"<p>{escape(section.text)}</p>"] if section.text else []
    notes = [f'<p class="note">{escape(note)}</p>' for note in section.notes]
    table, pictures = [_table(section)] if section.rows else [], [*map(_image, section.charts)]
    if section.answer:  # its plot comes first, with the figures beside it and the small print below
        parts += ['<div class="charts lead">', *pictures, *table, "</div>", *notes, *text]
    else:
        parts += [*text, *notes, *table, '<div class="charts">', *pictures, "</div>"]
    heading, body = f"<h2>{escape(section.title)}</h2>" if section.title else "", "\n".join(parts)
    if section.folded:
        return f"<details><summary>{heading}</summary>\n{body}\n</details>"
    return f"<section>{heading}\n{body}\n</section>"


def _table(section: Section) -> str:
    header = "".join(f'<th scope="col">{escape(name)}</th>' for name in section.header)
    rows = "\n".join(_row([escape(cell_text(cell)) for cell in row]) for row in section.rows)
    return (
        f'<div class="table"><table><thead><tr>{header}</tr></thead><tbody>\n{rows}\n</tbody></table></div>'
    )


def _row(cells: Sequence[str]) -> str:
    return f'<tr><th scope="row">{cells[0]}</th>{"".join(f"<td>{cell}</td>" for cell in cells[1:])}</tr>'


def _image(chart: charts.Chart) -> str:
    picture = charts.to_png(charts.draw([chart]), dpi=160)
    axes = " by ".join(filter(None, (chart.y_label, chart.x_label)))
    source = f"data:image/png;base64,{base64.b64encode(picture).decode()}"
    return f'<img alt="{escape(f"{chart.title}: {axes}")}" src="{source}">'

"""`lem-gym data FILE`: what was understood of a meter, price or scenario file."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lem_gym.charts import Chart, Series, draw
from lem_gym.errors import InputError
from lem_gym.training import files
from lem_gym.training.cli.data_scenario import print_starter, show_scenario, write_starter
from lem_gym.training.cli.output import JsonFlag, print_json, print_table, say

if TYPE_CHECKING:
    from lem_gym.scenarios.readers.reading import Reading

MOST_LISTED = 40
MOST_PLOTTED = 8
SWITCHES = {
    "day_first=True": "--day-first",
    "day_first=False": "--month-first",
    "counter=True": "--counter",
    "counter=False": "--no-counter",
}


def data(
    file: Annotated[Path, typer.Argument(help="A meter or price file, or a scenario's TOML.")],
    timezone: Annotated[str | None, typer.Option(help="Such as Europe/Berlin.")] = None,
    file_timezone: Annotated[
        str | None, typer.Option(help="The zone of the file's clock, if another.")
    ] = None,
    unit: Annotated[
        list[str] | None, typer.Option(help="Such as kWh, kW or EUR/MWh; or COLUMN=UNIT.")
    ] = None,
    rating_kw: Annotated[list[str] | None, typer.Option(help="For per-unit values: KW or SERIES=KW.")] = None,
    counter: Annotated[bool | None, typer.Option(help="Whether values are running totals.")] = None,
    counter_columns: Annotated[
        list[str] | None, typer.Option(help="A column of running totals. Repeatable.")
    ] = None,
    stamps: Annotated[str | None, typer.Option(help="What a stamp marks: start or end.")] = None,
    day_first: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="In 01/02/2024.")
    ] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark: . or ,")] = None,
    separator: Annotated[str | None, typer.Option(help="One character, or tab.")] = None,
    encoding: Annotated[str | None, typer.Option(help="Such as cp1251.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook, or the file in a zip.")] = None,
    time_column: Annotated[str | None, typer.Option(help="The column of stamps.")] = None,
    id_columns: Annotated[list[str] | None, typer.Option(help="A column of ids. Repeatable.")] = None,
    columns: Annotated[list[str] | None, typer.Option(help="A column to read. Repeatable.")] = None,
    fill_gaps: Annotated[int, typer.Option(help="Fill gaps of up to this many intervals.")] = 0,
    plot: Annotated[Path | None, typer.Option(help="Draw the series in this PNG, SVG or PDF file.")] = None,
    write_scenario: Annotated[
        Path | None, typer.Option(help="Write a scenario to start from in this new TOML file.")
    ] = None,
    kind: Annotated[
        str | None, typer.Option(help="Of that scenario: homes, or for prices micro-market or microgrids.")
    ] = None,
    role: Annotated[
        list[str] | None,
        typer.Option(help="SERIES=ROLE or SERIES=HOME:ROLE, with load, pv, import, export, net or ignore."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show what is understood of a meter, price or scenario file, with every assumption made."""
    from lem_gym.scenarios import explain_series

    if plot is not None and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot needs a name that ends in .png, .svg or .pdf, not {str(plot)!r}.")
    if kind is not None and write_scenario is None:
        raise InputError("--kind has no effect without --write-scenario.")
    if write_scenario is not None and files.writable(write_scenario, ".toml").exists():
        raise InputError(f"{write_scenario} already exists. Choose another name, or delete it.")
    roles = _one_or_named("--role", role) or {}
    if isinstance(roles, str):
        raise InputError(f"--role needs a series and its role, as in --role 'Roof=pv', not {roles!r}.")
    options: dict[str, Any] = {
        "timezone": timezone,
        "file_timezone": file_timezone,
        "unit": _one_or_named("--unit", unit),
        "rating_kw": _one_or_named("--rating-kw", rating_kw),
        "counter": counter,
        "counter_columns": counter_columns or None,
        "stamps": stamps,
        "day_first": day_first,
        "decimal": decimal,
        "separator": "\t" if separator in ("tab", "\\t") else separator,
        "encoding": encoding,
        "sheet": sheet,
        "time_column": time_column,
        "id_columns": id_columns or None,
        "columns": columns or None,
        "fill_gaps": fill_gaps or None,
    }
    options = {name: value for name, value in options.items() if value is not None}
    if file.suffix.lower() == ".toml":
        if options or roles or plot or write_scenario:
            raise InputError("A scenario file takes only --json. Its own keys say how its data are read.")
        show_scenario(file, as_json)
        return
    try:
        reading = explain_series(file, **options)
    except InputError as error:
        raise InputError(_with_flags(str(error), str(file))) from None
    if plot is not None:
        try:
            draw(_charts(reading)).savefig(plot)
        except OSError as error:
            raise InputError(f"The plot cannot be written to {plot}: {error.strerror}.") from None
    summary = _summary(file, reading, roles)
    if write_scenario is not None:
        summary |= write_starter(reading, file, options=options, out=write_scenario, kind=kind, roles=roles)
    if as_json:
        print_json(summary)
    else:
        _print_summary(summary)


def _one_or_named(flag: str, values: list[str] | None) -> str | dict[str, str] | None:
    if not values:
        return None
    if all("=" in value for value in values):
        return {name: text for name, _, text in (value.rpartition("=") for value in values)}
    if len(values) > 1:
        raise InputError(f"Give {flag} once for all series, or as NAME=VALUE for each.")
    return values[0]


def _with_flags(message: str, keep: str = "\0") -> str:
    """The reader's advice, with flags in place of its keyword arguments. The text `keep` stays as it is."""
    from lem_gym.scenarios.readers.request import ReadOptions

    def as_flag(found: re.Match[str]) -> str:
        return SWITCHES.get(found[0]) or f"--{found[1].replace('_', '-')} {found[2] or ''}".rstrip()

    keyword = rf"\b({'|'.join(ReadOptions.model_fields)})=(True|False|'[^']*'|-?\d+)?"
    return keep.join(re.sub(keyword, as_flag, part) for part in message.split(keep))


def _summary(file: Path, reading: "Reading", roles: dict[str, str]) -> dict[str, Any]:
    from lem_gym.scenarios.files.metered_homes import roles_in

    frame, meanings = reading.frame, roles_in(reading, roles)
    totals, means, lows, highs = frame.sum(), frame.mean(), frame.min(), frame.max()
    return {
        "file": str(file),
        "layout": reading.layout,
        "timezone": None if frame.index.tz is None else str(frame.index.tz),
        "step_minutes": reading.step_minutes,
        "intervals": len(frame),
        "first_start": frame.index[0].isoformat(),
        "last_start": frame.index[-1].isoformat(),
        "series": [
            {
                "name": name,
                "kind": info.kind,
                "role": meanings[name].role if name in meanings else None,
                "unit": info.unit,
                "file_unit": info.file_unit,
                "file_form": info.file_form,
                "total": float(totals[name]) if info.kind == "energy" else None,
                "mean": float(means[name]),
                "min": float(lows[name]),
                "max": float(highs[name]),
                "missing": info.missing,
                "filled": info.filled,
                "gaps": [{"start": start.isoformat(), "intervals": length} for start, length in info.gaps],
            }
            for name, info in reading.series.items()
        ],
        "assumptions": [_with_flags(sentence) for sentence in reading.assumptions],
    }


def _print_summary(summary: dict[str, Any]) -> None:
    series = summary["series"]
    say(f"{summary['file']} ({summary['layout']}): {len(series):,} series")
    zone = summary["timezone"] or "no time zone"
    say(f"{summary['intervals']:,} intervals of {summary['step_minutes']:g} minutes, in {zone}")
    say(f"The first starts at {summary['first_start']}, and the last at {summary['last_start']}.")
    keys = ("role", "unit", "total", "mean", "missing", "filled")
    rows = [
        [one["name"], f"{one['file_form']}, {one['file_unit']}", *(one[key] for key in keys)]
        for one in series[:MOST_LISTED]
    ]
    print_table("", ("series", "in the file", *keys), rows)
    if len(series) > MOST_LISTED:
        say(f"... and {len(series) - MOST_LISTED:,} more series, which --json lists.")
    gaps = sorted(
        ((gap, one["name"]) for one in series for gap in one["gaps"]), key=lambda g: -g[0]["intervals"]
    )
    if gaps:
        say(f"Gaps ({len(gaps):,}), longest first:")
    for gap, name in gaps[:5]:
        say(f"- {name}: {gap['intervals']:,} interval(s) from {gap['start']}")
    say("Assumptions:" if summary["assumptions"] else "Nothing was assumed.")
    for sentence in summary["assumptions"]:
        say(f"- {sentence}")
    if "scenario" in summary:
        print_starter(summary)


def _charts(reading: "Reading") -> list[Chart]:
    """For each unit, the series over time and their mean day."""
    frame, charts = reading.frame, []
    days = (frame.index - frame.index[0]).total_seconds() / 86_400
    for unit in dict.fromkeys(info.unit for info in reading.series.values()):
        names = [name for name, info in reading.series.items() if info.unit == unit]
        shown = frame[names[:MOST_PLOTTED]]
        title = "Energy" if unit == "kWh" else "Price"
        title += f", {MOST_PLOTTED} of {len(names)} series" if len(names) > MOST_PLOTTED else ""
        label = f"kWh per {reading.step_minutes:g} minutes" if unit == "kWh" else unit
        day = shown.groupby(frame.index.hour + frame.index.minute / 60).mean()
        lines = [Series(name, days, shown[name], "steps") for name in shown]
        charts.append(Chart(title, f"days from {frame.index[0]:%Y-%m-%d %H:%M}", label, lines))
        lines = [
            Series(name, [*day.index, day.index[-1] + reading.step_minutes / 60], day[name], "steps")
            for name in shown
        ]
        charts.append(Chart("Mean day", "hour", label, lines))
    return charts

"""Kinds of real export. Each test draws a household, writes it in several layouts, and reads it back."""

import re

import numpy as np
import pandas as pd
import pytest

from lem_gym import InputError
from lem_gym.scenarios import explain_series, read_series

BERLIN, DAY = "Europe/Berlin", pd.Timedelta(days=1)
SPRING, AUTUMN = "2024-03-30", "2024-10-26"


@pytest.fixture(params=range(3))
def seed(request):
    return request.param


@pytest.fixture
def rng(seed):
    return np.random.default_rng(seed)


@pytest.fixture
def draw(seed, rng):
    """Makes kWh over three days: plain ones, or across either clock change, as the seed has it."""
    own_first, own_minutes = ["2024-05-14", SPRING, AUTUMN][seed], [15, 60, 30][seed]

    def draw(first=own_first, minutes=own_minutes, zone=BERLIN, days=3):
        index = pd.date_range(first, pd.Timestamp(first) + days * DAY, freq=f"{minutes}min", tz=zone)[:-1]
        return pd.Series(rng.integers(1, 900, len(index)) / 1000, index)

    return draw


def rows(series, spell):
    """`spell` gets each interval's start, its end and its value."""
    step = pd.Timedelta(series.index.freq)
    return [spell(start, start + step, value) for start, value in series.items()]


def plain(series):
    return rows(series, lambda start, end, value: f"{start:%F %R};{value:.4f}")


def advised(path, error, **options):
    """Reads the file again with the first argument that the error names."""
    name, value = re.search(r"(\w+)=('[^']*'|True)", str(error.value)).groups()
    return read_series(path, **options, **{name: value == "True" or value.strip("'")})


@pytest.mark.parametrize(
    ("header", "factor"),
    [
        ("DE/LU[Euro/MWh]", 1e-3), ("Preis in Euro pro MWh", 1e-3), ("Cena [zł/MWh]", 1e-3), ("Kč/MWh", 1e-3),
        ("PTF (TL/MWh)", 1e-3), ("Dollars per MWh", 1e-3), ("Strompreis (Cent/kWh)", 0.01),
        ("Hinta snt/kWh", 0.01), ("Euro-Cent/kWh", 0.01), ("Börsenpreis/MWh", 1e-3), ("$/mWh", 1e-3),
        ("GBp/kWh", 0.01), ("EUR/MWh/h", 1e-3),
    ],
)  # fmt: skip
def test_a_price_is_never_energy(write, truth, same, header, factor):
    reading = explain_series(write([f"time;{header}", *plain(truth())]), BERLIN)
    assert reading.kinds == {header: "price"}
    same(reading.frame, factor * truth())


@pytest.mark.parametrize(
    "header",
    [
        "Spot [Dinar/MWh]", "Taka/kWh", "Emissions (tonnes/MWh)", "Use (kWh/100km)", "Yield kWh/kWp",
        "Gas (kWh/m3)", "Menge (Tsd. kWh)", "Load (kWh x 1000)", "Power (mW)", "kWh cost ($)",
        "Battery (10 kWh)", "kWh meter current (A)", "Verbrauch (kWh/Tag)", "Tariff (EUR/kW)",
        "Menge in 1000 kWh", "Energy (kWh '000)",
    ],
)  # fmt: skip
def test_a_unit_that_is_partly_understood_is_asked_for(write, truth, same, header):
    path = write([f"time;{header}", *plain(truth())])
    with pytest.raises(InputError, match=r"columns=.*unit="):
        read_series(path, BERLIN)
    same(read_series(path, BERLIN, columns=[header], unit="mWh"), truth() / 1e6)


@pytest.mark.parametrize(
    "header",
    [
        "Active energy kWh (A)", "Energy (C) [kWh]", "Phase (A) kWh", "Power kW (B)", "PV (5 kW) [kWh]",
        "Verbrauch (Summe: 61,3 kWh)", "Use in kWh (total 61 kWh)", "Kitchen / kWh", "Verbrauch/kWh",
        "kWh/60min", "enterprise kWh", "Import T1 kWh", "Load (kWh) (estimated values are marked)",
        "Cost centre 7 (kWh)", "Haus/kWh", "home 1000 kWh",
    ],
)  # fmt: skip
def test_a_unit_among_brackets_and_notes(write, truth, same, header):
    same(read_series(write([f"time;{header}", *plain(truth())]), BERLIN), truth())


@pytest.mark.parametrize("unit_from", ["column", "title", "argument"])
def test_numbers_that_are_no_measurements_take_no_unit(write, draw, same, rng, unit_from):
    use = draw()
    seconds = pd.Timedelta(use.index.freq).seconds
    labels = {
        rng.choice(["Anlagennummer", "Contract", "Tilslutning"]): rng.integers(10**6, 10**12),
        rng.choice(["Duration", "Dauer", "Kesto"]): seconds // rng.choice([1, 60]),
        "Tariff code": 2,
        "Preis": 0.31,
        "Außentemperatur": 11.5,
    }
    extra = ";".join(map(str, labels.values())) + ";kWh" * (unit_from == "column")
    header = ";".join(["Lfd", "time", "Menge", *labels]) + ";Eenheid" * (unit_from == "column")
    lines = [header, *(f"{k};{row};{extra}" for k, row in enumerate(plain(use), 1))]
    path = write(["UOM;kWh"] * (unit_from == "title") + lines)
    same(read_series(path, BERLIN, unit="kWh" if unit_from == "argument" else None), use)


def test_values_past_belief_are_refused_unless_named(write, draw):
    use = draw()
    spiked = use.copy()
    spiked.iloc[20] = 4294967.295
    with pytest.raises(InputError, match=r"row 22.*far beyond"):
        read_series(write(["time;load kWh", *plain(spiked)]), BERLIN)
    path = write(["time;load kWh", *plain(use * 1e9)])
    with pytest.raises(InputError, match="past belief"):
        read_series(path, BERLIN)
    with pytest.warns(UserWarning, match="read as asked"):
        assert read_series(path, BERLIN, columns=["load kWh"]).sum().item() == pytest.approx(use.sum() * 1e9)
    with pytest.raises(InputError, match=r"EUR/kWh is past belief"):
        read_series(write(["time;EUR/kWh", *plain(use * 200)]), BERLIN)
    assert len(read_series(write(["time;Germany (MW)", *plain(use * 8e4)]), BERLIN)) == len(use)


@pytest.mark.parametrize("header", ["Zählerstand (kWh)", "kWh"])
def test_filler_zeros_and_a_new_meter_are_gaps(write, draw, same, rng, header):
    use, zeros = draw(), rng.integers(1, 4)
    readings = rng.uniform(30, 9000) + use.cumsum().shift(fill_value=0)
    readings.iloc[40:] += 50_000
    readings.iloc[:zeros] = 0
    use.iloc[:zeros] = use.iloc[39] = np.nan
    same(read_series(write([f"time;{header}", *plain(readings.round(3))]), BERLIN), use[:-1])


@pytest.mark.parametrize("read_at", ["start", "end"])
@pytest.mark.parametrize("stamps", ["start;end", "start", "end", "time"])
def test_a_counter_agrees_with_the_energy_beside_it(write, draw, same, read_at, stamps):
    use = draw()
    readings = 700 + use.cumsum() - use * (read_at == "start")

    def spell(start, end, value):
        times = {"start": start, "end": end, "time": start if read_at == "start" else end}
        return ";".join(
            [*(f"{times[s]:%F %R}" for s in stamps.split(";")), f"{value:.4f};{readings[start]:.4f}"]
        )

    frame = read_series(write([f"{stamps};use kWh;meter kWh", *rows(use[:-2], spell)]), BERLIN)
    same(frame["use kWh"], use[:-2])
    same(frame["meter kWh"].dropna(), use[1:-2] if read_at == "end" else use[:-3])


def test_a_lone_counter_in_rows_with_two_ends_is_read_at_the_end(write, draw, same):
    use = draw()
    path = write(["from;to;kWh", *rows(700 + use.cumsum(), lambda a, b, v: f"{a:%F %R};{b:%F %R};{v:.4f}")])
    same(read_series(path, BERLIN), use[1:])


@pytest.mark.parametrize("count", [2, 3, 5, 9])
def test_a_short_counter_is_never_summed(write, draw, same, rng, count):
    use = draw("2024-05-14")[:count]
    path = write(["time;kWh", *plain(round(rng.uniform(20, 900), 3) + use.cumsum().shift(fill_value=0))])
    try:
        frame = read_series(path, BERLIN)
    except InputError:
        with pytest.raises(InputError, match="counter=True") as error:
            read_series(path, BERLIN)
        frame = advised(path, error, timezone=BERLIN)
    same(frame, use[:-1])


def test_counters_can_be_named_beside_energy(write, draw, same):
    use = draw("2024-05-14")
    today = use.groupby(use.index.date).cumsum()
    path = write(
        ["time;a kWh;b kWh", *(f"{row};{total:.4f}" for row, total in zip(plain(use), today, strict=True))]
    )
    with pytest.raises(InputError, match="counter_columns="):
        read_series(path, BERLIN)
    frame = read_series(path, BERLIN, counter_columns=["b kWh"])
    same(frame["a kWh"], use)
    same(frame["b kWh"].dropna(), use[use.index != use.index.normalize()])


@pytest.mark.parametrize(
    ("above", "below", "zone"),
    [
        (["# Units: time in UTC, local_time in Asia/Tokyo, use in kWh"], [], "UTC"),
        (["Alle Zeitangaben in UTC"], [], "UTC"),
        (["Load profile (GMT-5)", "Exported 2024-11-02 10:30 CET"], [], "Etc/GMT+5"),
        (["Exported 2024-11-02 10:30 UTC"], [], BERLIN),
        (["Times are local, not UTC"], [], BERLIN),
        (["Zeitzone;MEZ (ohne Sommerzeit)"], [], "Etc/GMT-1"),
        (["Time zone;(UTC+02:00) Helsinki, Kyiv"], [], "Europe/Helsinki"),
        (["All hours in Pacific Time"], [], "America/Los_Angeles"),
        (["Prices in CET"], [], BERLIN),
        (["Quality: EST = estimated"], [], BERLIN),
        ([], ["All times are in UTC"], "UTC"),
    ],
)
def test_a_zone_in_the_title_or_a_note(write, draw, same, above, below, zone):
    use = draw(zone=zone)
    same(read_series(write([*above, "time;use kWh", *plain(use), *below]), BERLIN), use)


def test_two_zones_in_the_title_are_not_guessed_between(write, truth, same):
    path = write(["Site: Europe/Berlin", "Logger: UTC", "time;kWh", *plain(truth(zone="UTC"))])
    with pytest.raises(InputError, match="file_timezone="):
        read_series(path, BERLIN)
    same(read_series(path, BERLIN, file_timezone="UTC"), truth(zone="UTC"))


@pytest.mark.parametrize(
    ("zone", "first", "winter"),
    [
        (BERLIN, SPRING, "Etc/GMT-1"),
        ("America/Los_Angeles", "2024-03-09", "Etc/GMT+8"),
        ("Australia/Sydney", "2024-10-05", "Etc/GMT-10"),
    ],
)
def test_three_kinds_of_row_in_the_skipped_hour(write, draw, same, zone, first, winter):
    use, day = draw(first, zone=zone), f"{pd.Timestamp(first) + DAY:%F}"
    relabelled = [row.replace(f"{day} 03:", f"{day} 02:") for row in plain(use)]
    same(read_series(write(["time;kWh", *relabelled]), zone), use)
    filler = [f"{row[:16]};0" for row in relabelled if f"{day} 02:" in row]
    same(read_series(write(["time;kWh", *sorted(plain(use) + filler)]), zone), use)
    steady = draw(first, zone=winter)
    path = write(["time;kWh", *plain(steady)])
    with pytest.raises(InputError, match="does not exist") as error:
        read_series(path, zone)
    same(advised(path, error, timezone=zone), steady)


@pytest.mark.parametrize(
    "names", [("Afname Dag", "Afname Nacht"), ("Bezug HT", "Bezug NT"), ("Rood", "Blauw")]
)
def test_registers_are_zero_in_each_others_time(write, draw, same, names):
    use = draw()
    is_day = (use.index.hour >= 7) & (use.index.hour < 22)
    lines = [f"{row};{names[0] if day else names[1]}" for row, day in zip(plain(use), is_day, strict=True)]
    use.iloc[1] = np.nan
    frame = read_series(write(["time;kWh;Register", lines[0], *lines[2:]]), BERLIN)
    same(frame[names[0]], use * is_day)
    same(frame[names[1]], use * ~is_day)


@pytest.mark.parametrize("daily_first", [True, False])
def test_a_daily_table_beside_the_intervals(write, draw, same, daily_first):
    use, second = draw(), pd.Timedelta(seconds=1)
    fine = rows(use, lambda start, end, value: f"{start:%d.%m.%Y %T};{end - second:%d.%m.%Y %T};{value:.4f}")
    daily = [f"{t:%d.%m.%Y %T};{t:%d.%m.%Y} 23:59:59;{v:.4f}" for t, v in use.resample("D").sum().items()]
    daily += [";;"] * (len(fine) - len(daily))
    lines = map(";".join, zip(*((daily, fine) if daily_first else (fine, daily)), strict=True))
    frame = read_series(write(["kWh;;;kWh;;", "FROM;TO;VALUE;FROM;TO;VALUE", *lines]), BERLIN)
    assert list(frame) == ["VALUE"]
    same(frame, use)


@pytest.mark.parametrize("beside", [True, False])
@pytest.mark.parametrize("second", ["pv kWh", "load kWh"])
def test_two_tables_keep_their_own_times(write, draw, same, beside, second):
    first, later = draw("2024-05-14"), draw("2024-05-17")
    tables = ["a;load kWh", *plain(first)], [f"{'b' if beside else 'a'};{second}", *plain(later)]
    path = write(map(";".join, zip(*tables, strict=True)) if beside else tables[0] + tables[1])
    frame = read_series(path, BERLIN)
    assert set(frame) == {"load kWh", second}
    same(frame.sum(axis=1), pd.concat([first, later]))
    assert not beside or read_series(path, BERLIN, time_column="b").index[0] == later.index[0]


@pytest.mark.parametrize(
    ("title", "header"),
    [
        ("Data for period starting: {day:%F %T} for 24 hours", "Energy {name} time period;Usage (kWh)"),
        ("Meter;{name}", "time;kWh"),
    ],
)
def test_a_block_for_each_day_and_series(write, draw, same, title, header):
    series, lines = {"Delivered": draw(), "Received": draw()}, ["Your usage", ""]
    for day in series["Delivered"].index.normalize().unique():
        for name, use in series.items():
            lines += [text.format(day=day, name=name) for text in (title, header)]
            spelt = rows(use, lambda start, end, value: f"{start:%F %T} to {end:%F %T};{value:.4f}")
            lines += [*(row for row in spelt if row.startswith(f"{day:%F}")), ""]
    frame = read_series(write(lines), BERLIN)
    assert list(frame) == list(series)
    for name, use in series.items():
        same(frame[name], use)


@pytest.mark.parametrize(
    ("header", "interval", "total"),
    [
        ("BeginDate;EndDate", "{0:%F %T};{1:%F %T}", "{0:%F %T};{1:%F %T}"),
        ("Datum;von;bis", "{0:%d.%m.%Y;%R};{1:%R}", "{0:%d.%m.%Y};00:00;23:59"),
        ("Period", "{0:%F %R} - {1:%F %R}", "{0:%F %R} - {1:%F %R}"),
        ("Time;Duration", "{0:%F %R};PT{2}M", "{0:%F %R};P1D"),
        ("Time", "{0:%F %R}", "{0:%F}"),
        ("Type;Time", "Interval;{0:%F %R}", "Daily total;{0:%F %R}"),
        ("Date;Time", "{0:%F;%R}", "{0:%F};Total"),
        ("Date;Time", "{0:%F;%R}", "{0:%F};"),
    ],
)
def test_daily_totals_among_the_rows(write, draw, same, header, interval, total):
    use, lines = draw(), []
    for start, row in zip(
        use.index,
        rows(use, lambda a, b, v: f"{interval.format(a, b, (b - a).seconds // 60)};{v:.4f}"),
        strict=True,
    ):
        if start == start.normalize():
            lines.append(
                f"{total.format(start, start + pd.DateOffset(days=1))};{use[f'{start:%F}'].sum():.4f}"
            )
        lines.append(row)
    same(read_series(write([f"{header};kWh", *lines]), BERLIN), use)


@pytest.mark.parametrize(
    ("header", "first_row"),
    [
        (["time;use kWh", "Total;61"], ""),
        (["time;use kWh", "Summe;61.3"], ""),
        (["time;use kWh", "Summe;61.3", "Einheit;kWh"], ""),
        (["Report;May", "time;use kWh", "Values are provisional", "# checked;yes"], ""),
        (["time;use kWh;Total: 61.3 kWh"], ""),
        (["time;use kWh;total kWh"], ";61.3"),
        (["time;use kWh"], ";;Total;61.3"),
    ],
)
def test_a_note_or_a_total_at_the_header(write, truth, same, header, first_row):
    first, *others = plain(truth())
    frame = read_series(write([*header, first + first_row, *others]), BERLIN)
    assert list(frame) == ["use kWh"]
    same(frame, truth())


@pytest.mark.parametrize("ids", [["AT001"], ["4711"], ["AT001", "AT002"], ["4711", "4712"]])
def test_an_id_and_a_date_that_are_written_once(write, draw, same, ids):
    series, lines = {name: draw() for name in ids}, ["Zählpunkt;Datum;Zeit;Menge;Einheit"]
    for name, use in series.items():
        for place, (start, value) in enumerate(use.items()):
            date = f"{start:%F}" * (start == start.normalize())
            lines.append(f"{name * (place == 0)};{date};{start:%R};{value:.4f};{'kWh' * (place == 0)}")
    frame = read_series(write(lines), BERLIN)
    assert list(frame) == (ids if len(ids) > 1 else ["Menge"])
    for column, use in zip(frame, series.values(), strict=True):
        same(frame[column], use)


@pytest.mark.parametrize("unit", ["kWh", "kW", "EUR/kWh"])
@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("start", "{0:%F %R}"),
        ("end", "{1:%F %R}"),
        ("MTU", "{0:%F %R} - {1:%F %R}"),
        ("end;Pas", "{1:%F %R};PT{2}M"),
    ],
)
def test_a_step_that_changes(write, draw, same, rng, unit, header, spelling):
    first, lines, expected = pd.Timestamp([SPRING, AUTUMN][rng.integers(2)]), [], []
    for day, minutes in enumerate(rng.permutation([15, 30, 60]).tolist()):
        part = draw(first + day * DAY, minutes, days=1)
        lines += rows(part, lambda a, b, v: f"{spelling.format(a, b, (b - a).seconds // 60)};{v:.4f}")
        expected += np.repeat(
            part * {"kWh": 15 / minutes, "kW": 0.25, "EUR/kWh": 1}[unit], minutes // 15
        ).tolist()
    frame = read_series(write([f"{header};{unit}", *lines]), BERLIN)
    same(frame, pd.Series(expected, draw(first, 15).index))


@pytest.mark.parametrize(
    "spelling", ["{0:%F};{0:%H}\u00a0-\u00a0{1:%H}", "{0:%F};{0.hour}-{2}", "{0:%F %H} - {1:%H};x"]
)
def test_hours_written_as_ranges(write, draw, same, spelling):
    prices = draw(minutes=60)
    lines = rows(
        prices, lambda start, end, value: f"{spelling.format(start, end, start.hour + 1)};{value:.4f}"
    )
    same(read_series(write(["Prices in EUR/MWh", ";Hours;SYS", *lines]), BERLIN), prices / 1000)


@pytest.mark.parametrize("title", ["{:%F}", "Date:;{:%d.%m.%Y}", "Readings for {:%A, %d %B %Y}"])
@pytest.mark.parametrize("repeats_header", [True, False])
def test_blocks_of_times_under_their_date(write, draw, same, title, repeats_header):
    use, lines = draw(), [] if repeats_header else ["time;kWh"]
    for day, own in use.groupby(use.index.date):
        lines += [title.format(day), *["time;kWh"] * repeats_header]
        lines += [f"{start:%R};{value:.4f}" for start, value in own.items()]
    same(read_series(write(lines), BERLIN), use)


def test_tables_of_one_name_are_told_apart_by_their_titles(write, draw, same):
    north, south = draw("2024-05-14"), draw("2024-05-15")
    lines = map(";".join, zip(plain(north), plain(south), strict=True))
    frame = read_series(write(["Meter north;;Meter south;", "time;kWh;time;kWh", *lines]), BERLIN)
    same(frame["north:kWh"].dropna(), north)
    same(frame["south:kWh"].dropna(), south)


def test_durations_that_change_show_which_end_a_stamp_marks(write, draw, same):
    hourly, quarters = draw("2024-05-14", 60, days=1)[5:], draw("2024-05-15", 15, days=1)[:-9]
    lines = [f"{t + pd.Timedelta(hours=1):%F %R};{v:.4f};PT60M" for t, v in hourly.items()]
    lines += [f"{t + pd.Timedelta(minutes=15):%F %R};{v:.4f};PT15M" for t, v in quarters.items()]
    frame = read_series(write(["Horodate;kWh;Pas", *lines]), BERLIN)
    same(frame.resample("h").sum(), pd.concat([hourly, quarters]).resample("h").sum())


def test_a_net_counter_beside_others_may_fall(write, draw, same):
    use, net = draw(), draw() - 0.4
    readings = pd.DataFrame({"use": 900 + use.cumsum(), "net": 400 + net.cumsum()})
    lines = [f"{t:%F %R};{a:.4f};{b:.4f}" for t, a, b in readings.itertuples()]
    frame = read_series(write(["time;use kWh;net kWh", *lines]), BERLIN)
    assert frame["net kWh"].to_numpy() == pytest.approx(net.to_numpy()[1:], abs=1e-9)


def test_flags_beside_a_value_are_no_series_but_may_say_that_it_is_zero(write, draw, same):
    use = draw().where(lambda use: use > 0.2, 0.0)
    lines = rows(
        use, lambda a, b, v: f"{a:%F %R};{v or ''};kWh;{a.hour % 2};{'Read' if v else 'No consumption'}"
    )
    same(read_series(write(["time;Volume;Unit;Plausibility;Validation", *lines]), BERLIN, decimal="."), use)


def test_pvgis(write, draw, same, rng):
    pv, minute = draw(minutes=60, zone="UTC"), rng.integers(0, 60)
    lines = rows(
        pv, lambda start, end, value: f"{start:%Y%m%d:%H}{minute:02},{1000 * value:.1f},300.5,12.0,0.0"
    )
    title = ["Latitude (decimal degrees):\t45.000", "Nominal power of the PV system (kWp):\t1.0", ""]
    legend = ["", "P: PV system power (W)", "T2m: air temperature (degree Celsius)", "PVGIS, 2001-2024"]
    same(read_series(write([*title, "time,P,G(i),T2m,Int", *lines, *legend]), BERLIN), pv)

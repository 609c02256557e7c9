import numpy as np
import pandas as pd
import pytest

from lem_gym import InputError
from lem_gym.scenarios import explain_series, read_series

BERLIN = "Europe/Berlin"
CHANGES = ["2024-03-30", "2024-10-26"]


def lines(series, spelling="%Y-%m-%d %H:%M", header="time,load (kWh)"):
    spell = spelling if callable(spelling) else lambda t: t.strftime(spelling)
    return [header, *(f"{spell(t)},{value}" for t, value in series.items())]


def serial(t):
    return f"{(t.tz_localize(None) - pd.Timestamp('1899-12-30')) / pd.Timedelta(days=1):.6f}"


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S%z", "%Y/%m/%d %H:%M", "%d.%m.%Y %H:%M", "%d.%m.%y %H.%M", "%d/%m/%Y %H:%M:%S.000",
        "%m/%d/%Y %I:%M %p", "%m/%d/%y %I:%M:%S %p", "%d-%b-%y %H:%M", '"%B %d, %Y %I %p"',
        "%d. März %Y %H:%M Uhr", "%d mars %Y %Hh%M", "%Y年%m月%d日 %H:%M", "%Y%m%d%H%M", "%Y%m%dT%H%M%S",
        "%d%b%Y:%H:%M:%S", "%Y-%m-%d %H", "%b %d %Y %H:%M", "%Y-%m-%d %H:%M UTC+1",
        "%a %d %b %Y %H:%M %Z", serial,
        lambda t: t.tz_convert("UTC").strftime("%Y-%m-%dT%H:%MZ"),
        lambda t: t.tz_convert("Asia/Kolkata").isoformat(),
        lambda t: int(t.timestamp()),
        lambda t: int(t.timestamp()) * 1000,
        lambda t: f"{t:%d.%m.%Y %H:%M} - {t + pd.Timedelta(hours=1):%d.%m.%Y %H:%M}",
        lambda t: f"{t + pd.Timedelta(seconds=t.hour % 5 - 2):%Y-%m-%d %H:%M:%S}",
        lambda t: f"{t:%Y-%m-%d %H:%M}".removesuffix(" 00:00"),
    ],
)  # fmt: skip
def test_date_spellings(write, truth, same, spelling):
    same(read_series(write(lines(truth(), spelling)), BERLIN), truth())


@pytest.mark.parametrize("first", ["2024-03-14", *CHANGES])
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("stamp", ["start", "end by the new clock", "end by the old clock"])
def test_clock_changes(write, truth, same, first, minutes, newest_first, stamp):
    written, step = truth(first, 3, minutes), pd.Timedelta(minutes=minutes)
    spell = {
        "start": lambda t: t,
        "end by the new clock": lambda t: t + step,
        "end by the old clock": lambda t: t.tz_localize(None) + step,
    }[stamp]
    rows = lines(written[::-1] if newest_first else written, lambda t: f"{spell(t):%d.%m.%Y %H:%M}")
    same(read_series(write(rows), BERLIN), written)


@pytest.mark.parametrize("first", CHANGES)
@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("Date,Time", "%d/%m/%Y,%H:%M"),
        ("Time,Date", "%I:%M %p,%Y-%m-%d"),
        ("Datum,von,bis", lambda t: f"{t:%d.%m.%Y,%H:%M},{t + pd.Timedelta('30min'):%H:%M}"),
        ("End,Start", lambda t: f"{t + pd.Timedelta('30min'):%F %R},{t:%F %R}"),
        ("Date,Interval", lambda t: f"{t:%F,%R}-{t + pd.Timedelta('30min'):%R}"),
        ("Date,Time", lambda t: f"{t:%F},{t.hour + (t.minute + 30) // 60}:{(t.minute + 30) % 60:02}"),
        ("Date,Time", lambda t: f"{t:%F},{t.tz_localize(None) + pd.Timedelta('30min'):%R}"),
        ("Date,Period", lambda t: f"{t:%F},{(t - t.normalize()) // pd.Timedelta('30min') + 1}"),
        ("Year,Month,Day,Hour,Minute", lambda t: f"{t.year},{t.month},{t.day},{t.hour},{t.minute}"),
        ("Updated,Time", "2024-12-01 10:12,%F %R"),
        ("local,time_utc", lambda t: f"{t:%F %R},{t.tz_convert('UTC'):%F %R}"),
        ("Time,UTC offset", lambda t: f"{t.tz_convert('America/Chicago'):%F %R,%z}"),
        ("Date,Time,AM/PM,Zone", "%F,%I:%M,%p,%Z"),
        ("Time", lambda t: f"{t.tz_localize(None) + pd.Timedelta('29min'):%F %R}"),
    ],
)
def test_times_in_several_columns(write, truth, same, first, header, spelling):
    written = truth(first, 3, 30)
    same(read_series(write(lines(written, spelling, f"{header},load (kWh)")), BERLIN), written)


def test_a_file_sorted_by_its_text_keeps_both_passes(write, truth, same):
    written = truth(CHANGES[1], 3, 15)
    header, *rows = lines(written)
    same(read_series(write([header, *sorted(rows, key=lambda row: row[:16])]), BERLIN), written)


def test_overlapping_exports_count_once_even_in_the_repeated_hour(write, truth, same):
    written = truth(CHANGES[1], 3, 15)
    rows = lines(written)
    reading = explain_series(write(rows[:150] + rows[:1] + rows[90:]), BERLIN)
    same(reading.frame, written)
    assert "60 duplicate row(s) count once." in reading.assumptions


def test_equal_values_in_both_passes_are_not_duplicates(write, truth):
    written = truth(CHANGES[1], 3) * 0 + 0.5
    assert read_series(write(lines(written)), BERLIN).sum().item() == 73 * 0.5


def test_shuffled_rows_read_unless_an_hour_repeats(write, truth, same):
    same(read_series(write(lines(truth().sample(frac=1, random_state=0))), BERLIN), truth())
    with pytest.raises(InputError, match="in no order"):
        read_series(write(lines(truth(CHANGES[1]).sample(frac=1, random_state=0))), BERLIN)


def test_a_clock_that_never_changes(write, truth, same):
    written = truth(CHANGES[0], 3, zone="Etc/GMT-1")
    path = write(lines(written))
    with pytest.raises(InputError, match=r"row 28, column 'time'.*does not exist.*file_timezone"):
        read_series(path, BERLIN)
    same(read_series(path, BERLIN, file_timezone="UTC+1"), written)
    same(read_series(write(lines(written, header="Time (UTC+1),kWh")), BERLIN), written)
    same(read_series(write(["Time zone: GMT+01:00", *lines(written)]), BERLIN), written)
    assert read_series(path).index.tz is None


def test_a_repeated_hour_needs_a_zone(write, truth):
    with pytest.raises(InputError, match=r"row 29.*row 28.*timezone="):
        read_series(write(lines(truth(CHANGES[1]))))


def test_one_ambiguous_day_needs_its_order(write, truth):
    path = write(lines(truth("2024-02-01", 1), "%d/%m/%Y %H:%M"))
    with pytest.raises(InputError, match=r"row 2, column 'time'.*day_first"):
        read_series(path)
    assert read_series(path, day_first=True).index[0] == pd.Timestamp("2024-02-01")
    assert read_series(path, day_first=False).index[0] == pd.Timestamp("2024-01-02")


@pytest.mark.parametrize("spelling", ["%d/%m/%Y %R", "%m/%d/%Y %R", "%y-%m-%d %R"])
def test_consecutive_days_settle_the_order(write, truth, same, spelling):
    reading = explain_series(write(lines(truth("2024-02-01"), spelling)), BERLIN)
    same(reading.frame, truth("2024-02-01"))
    assert any("follow one another" in sentence for sentence in reading.assumptions)


def test_stamps_can_be_declared_ends(write, truth):
    frame = read_series(write(lines(truth())), stamps="end")
    assert frame.index[0] == pd.Timestamp("2024-03-13 23:00")


@pytest.mark.parametrize(
    ("stamp", "message"),
    [
        ("2024-02-30 04:00", "is no date"),
        ("yesterday", "is not a date"),
        ("", "is not a date"),
        ("2024-03-14 04:20", "off the step"),
        ("2024-03-14 03:00", "delete one row"),
        ("2124-03-14 04:00", "Check the date"),
        ("03/14/2024 04:00", "spelt unlike"),
    ],
)
def test_a_bad_stamp_is_named(write, truth, stamp, message):
    rows = lines(truth())
    rows[5] = f"{stamp},0.25"
    with pytest.raises(InputError, match=rf"meter0\.csv, row 6, column.*{message}"):
        read_series(write(rows), BERLIN)


@pytest.mark.parametrize("place", [1, -1])
def test_a_bad_first_or_last_stamp_is_not_taken_for_a_title_or_note(write, truth, place):
    rows = lines(truth())
    rows[place] = "x024-03-14 00:00,0.25"
    with pytest.raises(InputError, match="is not a date"):
        read_series(write(rows), BERLIN)


def test_ranges_longer_or_shorter_than_the_step_are_refused(write, truth):
    rows = lines(truth(), lambda t: f"{t:%F %R} - {t + pd.Timedelta('15min'):%F %R}", "time,kW")
    with pytest.raises(InputError, match="lasts 15 minutes"):
        read_series(write(rows), BERLIN)


def test_gaps_stay_unless_filling_is_asked_for(write, truth):
    written = truth()
    path = write(lines(written.drop(written.index[[3, 10, 11, 12]])))
    reading = explain_series(path, BERLIN)
    assert reading.series["load (kWh)"].gaps == ((written.index[3], 1), (written.index[10], 3))
    reading = explain_series(path, BERLIN, fill_gaps=2)
    info, values = reading.series["load (kWh)"], reading.frame.to_numpy().ravel()
    assert (info.filled, info.missing) == (1, 3)
    assert values[3] == pytest.approx(written.iloc[[2, 4]].mean())
    assert np.isnan(values[10:13]).all()

import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lem_gym import InputError
from lem_gym.scenarios import explain_series, read_series
from lem_gym.scenarios.readers import files

BERLIN = "Europe/Berlin"


def lines(series, header="time,Küche (kWh)", separator=","):
    return [header.replace(",", separator), *(f"{t:%F %R}{separator}{value}" for t, value in series.items())]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize(
    ("separator", "end"), [(",", "\n"), (";", "\r\n"), ("\t", "\r"), ("|", "\n"), (", ", "\n")]
)
def test_encodings_separators_and_line_ends(write, truth, same, encoding, separator, end):
    same(
        read_series(write(lines(truth(), separator=separator), encoding, end), BERLIN)["Küche (kWh)"], truth()
    )


def test_an_unknown_code_page_matters_only_in_names(write, truth, same):
    same(read_series(write(["Отчёт", *lines(truth(), "time,kWh")], "cp1251"), BERLIN), truth())
    path = write(lines(truth(), "time,Кухня (kWh)"), "cp1251")
    with pytest.raises(InputError, match="encoding="):
        read_series(path)
    assert list(read_series(path, encoding="cp1251")) == ["Кухня (kWh)"]


@pytest.mark.parametrize(
    ("above", "below"),
    [
        (["Meter report", ""], ["", ",", "Total,55.1"]),
        (["sep=,"], [",55.1"]),
        (["From,2024-03-14", "To,2024-03-15", "Meter,4711", "2024-04-01"], ["Source: the utility, 2024"]),
        (["2024-04-01 10:30,Report,7"], ["Summe,55.1", "Maximum,2.4"]),
    ],
)
def test_titles_and_footers(write, truth, same, above, below):
    same(read_series(write(above + lines(truth()) + below), BERLIN), truth())


def test_group_names_above_repeated_names(write, truth):
    rows = [
        ",North,,South,",
        "time,load kWh,pv kWh,load kWh,pv kWh",
        *(f"{t:%F %R},1,2,3,4" for t in truth().index),
    ]
    means = read_series(write(rows)).mean().to_dict()
    assert means == {"North:load kWh": 1, "North:pv kWh": 2, "South:load kWh": 3, "South:pv kWh": 4}
    with pytest.raises(InputError, match="two columns have this name"):
        read_series(write(rows[1:]))


@pytest.mark.parametrize(("header", "ids"), [("home", ["a", "b"]), ("Wohnung", [7, 12]), ("x", ["a", "b"])])
@pytest.mark.parametrize("by_time", [False, True])
def test_long_tables(write, truth, same, header, ids, by_time):
    written, rng = truth("2024-10-26", 3), np.random.default_rng(0)
    rows = [(t, k, one, value * (k + 1)) for k, one in enumerate(ids) for t, value in written.items()]
    rows = [
        f"{rng.choice(['actual', 'estimate'])},{one},{t:%F %R},{value}"
        for t, _, one, value in (sorted(rows) if by_time else rows)
    ]
    frame = read_series(write([f"quality,{header},time,kWh", *rows]), BERLIN)
    assert list(frame) == [str(one) for one in ids]
    same(frame.iloc[:, 0], written)
    same(frame.iloc[:, 1], 2 * written)


def test_a_long_table_with_a_unit_for_each_quantity(write, truth):
    quantities = (("load", 2000, "W"), ("spot", 50, "EUR/MWh"), ("reactive", 1, "kvarh"))
    rows = [f"{t:%F %R},{name},{value},{unit}" for t in truth().index for name, value, unit in quantities]
    reading = explain_series(write(["time,quantity,value,unit", *rows]))
    assert reading.frame.mean().to_dict() == pytest.approx({"load": 2, "spot": 0.05})
    assert reading.kinds == {"load": "energy", "spot": "price"}


def test_a_row_for_each_day(write, truth, same):
    days = truth().to_numpy().reshape(2, 24)
    header = "Date," + ",".join(f"{hour}:00" for hour in range(1, 25)) + ",Total"
    rows = [f"2024-03-{14 + k}," + ",".join(map(str, [*day, day.sum()])) for k, day in enumerate(days)]
    same(read_series(write([header, *rows]), BERLIN, unit="kWh"), truth())
    header = "Date," + ",".join(f"Hour {hour}" for hour in range(1, 25)) + ",Total"
    same(read_series(write([header, *rows]), BERLIN, unit="kWh"), truth())


def test_a_workbook_with_native_cells(tmp_path, truth, same):
    book = openpyxl.Workbook()
    book.active.append(["Exported", dt.datetime(2024, 4, 1)])
    page = book.create_sheet("Data")
    page.append(["Date", "Time", "kWh"])
    for t, value in truth().items():
        page.append([t.date(), dt.timedelta(days=1) if t.hour == 23 else dt.time(t.hour + 1), value])
    page.append(["Total", None, "=SUM(C2:C49)"])
    book.save(path := tmp_path / "meter.XLSX")
    same(read_series(path, BERLIN), truth())
    book.copy_worksheet(page)
    book.save(path)
    with pytest.raises(InputError, match="sheet="):
        read_series(path)
    same(read_series(path, BERLIN, sheet="Data"), truth())


@pytest.mark.parametrize("in_index", [True, False])
def test_parquet_keeps_its_zone_and_gaps(tmp_path, truth, same, in_index):
    written = truth("2024-10-26", 3) + 1
    written.iloc[5] = np.nan
    frame = pd.DataFrame(
        {"load_kwh": written.astype("float32"), "home": pd.Categorical(["a"] * len(written))}
    )
    (frame if in_index else frame.reset_index()).to_parquet(path := tmp_path / "meter.parquet")
    read = read_series(path)
    same(read["a"], written)
    assert str(read.index.tz) == BERLIN
    read.to_parquet(path)


def ausgrid(date, cells):
    ends = ",".join(f"{m // 60 % 24}:{m % 60:02}" for m in range(30, 1441, 30))
    return ["A title", f"Customer,Postcode,Consumption Category,date,{ends}", f"7,2000,GC,{date},{cells}"]


@pytest.mark.parametrize(("date", "length"), [("6-Oct-24", 46), ("7-Apr-24", 50)])
def test_ausgrid_days_of_23_and_25_hours_lose_nothing(write, date, length):
    frame = read_series(write(ausgrid(date, ",".join(["1"] * 48))))
    assert (list(frame), len(frame), frame["7:GC"].sum()) == (["7:GC"], length, 48)
    assert frame.index[0] == pd.Timestamp(date, tz="Australia/Sydney")
    assert length == 46 or frame["7:GC"].tolist()[3:9] == [1, 0.5, 0.5, 0.5, 0.5, 1]


def nem12_day(date, value, count=48, flag="A"):
    return f"300,{date}," + ",".join([str(value)] * count) + f",{flag},,,20240320000000,"


def test_nem12_units_null_data_and_a_new_interval_length(write):
    rows = [
        "100,NEM12,202403200000,A,B",
        "200,N1,E1Q1,E1,E1,N1,S1,Wh,30,",
        nem12_day(20240314, 500, flag="V"),
        "400,1,46,A,,",
        "400,47,48,N,,",
        "200,N1,E1Q1,Q1,Q1,N1,S1,kVArh,30,",
        nem12_day(20240314, 9),
        "200,N1,E1Q1,E1,E1,N1,S2,KWH,15,",
        nem12_day(20240315, 0.5, 96),
        "900",
    ]
    frame = read_series(write(rows), "Australia/Sydney")
    assert frame.index[0].isoformat() == "2024-03-14T01:00:00+11:00"
    assert list(frame) == ["N1:E1"]
    assert frame["N1:E1"].tolist() == pytest.approx([0.5] * 46 + [np.nan] * 2 + [1] * 48, nan_ok=True)
    with pytest.raises(InputError, match=r"row 3.*48 values"):
        read_series(write([*rows[:2], nem12_day(20240314, 1, 47), "900"]))


@pytest.mark.parametrize(
    ("day", "periods", "minutes"), [("3;31", 23, 60), ("10;27", 100, 15), ("6;1", 24, 60)]
)
def test_omie(write, day, periods, minutes):
    reading = explain_series(
        write(["MARGINALPDBC;", *(f"2024;{day};{k + 1};{k};-5.5;" for k in range(periods)), "*"])
    )
    assert reading.step_minutes == minutes
    assert reading.frame["PT"].tolist() == pytest.approx(np.arange(periods) / 1000)
    assert reading.frame["ES"].eq(-0.0055).all()
    assert reading.frame.index[-1].hour == 23


def test_entsoe_in_both_forms(write, truth, same):
    written, hour = truth("2024-10-26", 3), pd.Timedelta(hours=1)
    rows = [
        f'"{t:%d.%m.%Y %R} - {t.tz_localize(None) + hour:%d.%m.%Y %R}","{1000 * v:.0f}","EUR"'
        for t, v in written.items()
    ]
    same(read_series(write(['"MTU (CET/CEST)","Price [EUR/MWh]","Currency","BZN|FR"', *rows]))["FR"], written)

    def spell(t):
        return f"{t:%d/%m/%Y %T}" + (f" ({t:%Z})" if (t.day, t.hour) == (27, 2) else "")

    rows = [
        f"{spell(t)} - {spell(t + hour)},BZN|FR,Without Sequence,{1000 * v:.0f}," for t, v in written.items()
    ]
    header = "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Price (EUR/MWh)"
    same(read_series(write([header, *rows]))["FR"], written)


def test_simbench_needs_a_rating(write, truth, same):
    path = write(
        ["time;H0_qload;H0_pload", *(f"{t:%d.%m.%Y %R};0.1;{v}" for t, v in truth(minutes=15).items())]
    )
    with pytest.raises(InputError, match="rating_kw="):
        read_series(path)
    same(read_series(path, rating_kw=8), 2 * truth(minutes=15))


def test_dataport_and_opsd_have_known_units(write):
    rows = ["dataid,local_15min,grid,leg1v", "5,2024-03-14 00:00-05,4,120", "5,2024-03-14 00:15-05,2,121"]
    assert read_series(write(rows)).to_dict("list") == {"5:grid": [1, 0.5]}
    rows = ["utc_timestamp,DE_KN_home_pv", "2024-03-14T00:00Z,7", "2024-03-14T01:00Z,9"]
    assert read_series(write(rows)).to_dict("list") == {"DE_KN_home_pv": [2]}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dayfirst": True}, "Did you mean 'day_first'"),
        ({"timezone": "Europe/Berln"}, "Did you mean 'Europe/Berlin'"),
        ({"stamps": "middle"}, "'start' or 'end'"),
        ({"fill_gaps": -1}, "fill_gaps=-1"),
        ({"encoding": "hex"}, "Unknown encoding"),
        ({"unit": "litres"}, "not a unit"),
        ({"time_column": "tiem"}, "Did you mean 'time'"),
        ({"rating_kw": float("nan")}, "rating_kw"),
    ],
)
def test_bad_arguments(write, truth, options, message):
    with pytest.raises(InputError, match=message):
        read_series(write(lines(truth())), **options)


@pytest.mark.parametrize(
    "content", [b"", b"time,kWh\n", b"PK\x03\x04x", b"PAR1x", b"\x1f\x8b", bytes(range(256))]
)
def test_files_that_hold_no_table(tmp_path, content):
    (tmp_path / "x.csv").write_bytes(content)
    for path in (tmp_path / "x.csv", tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match=path.name):
            read_series(path)


def test_an_unclosed_quote_is_refused(write, truth):
    rows = [f"{row},note" for row in lines(truth())]
    rows[20] = rows[20].replace("note", '"note')
    with pytest.raises(InputError, match=r"row 21.*quotation mark"):
        read_series(write(rows))


def test_limits(write, truth, monkeypatch):
    path = write(lines(truth()))
    monkeypatch.setattr(files, "MAX_CELLS", 50)
    with pytest.raises(InputError, match="limit of 50 cells"):
        read_series(path)
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 100)
    monkeypatch.setattr(type(path), "open", None)
    with pytest.raises(InputError, match="limit of 100"):
        read_series(path)


@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(st.integers(0, 300), st.integers(0, 30), st.text('019-:,;."\nkWT ', max_size=3)), max_size=3
    )
)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path_factory, edits):
    text = "home,time,kWh\n" + "".join(
        f"{h},2024-10-27 0{k}:00,{k % 3}.5\n" for h in "ab" for k in (0, 1, 2, 2, 3, 4)
    )
    for start, length, new in edits:
        text = text[:start] + new + text[start + length :]
    (path := tmp_path_factory.getbasetemp() / "damaged.csv").write_text(text)
    try:
        outcome = explain_series(path, BERLIN).frame.index.is_monotonic_increasing
    except InputError as error:
        outcome = "damaged.csv" in str(error)
    assert outcome


def test_a_unit_column_does_not_make_energy_of_costs_and_serial_numbers(write, truth, same):
    rows = [f"100123,77,{t:%F %R},{v},Import (kW),$0.12,0.3" for t, v in truth().items()]
    header = "MPRN,Serial,Time,Value,Read Type,Charge,Cost"
    same(read_series(write([header, *rows]), BERLIN)["100123"], truth())


def test_a_steady_house_is_not_an_id(write, truth):
    rows = ["time,house 1,house 2", *(f"{t:%F %R},1000,{t.hour % 2}" for t in truth().index)]
    assert read_series(write(rows), unit="Wh").sum().to_dict() == pytest.approx(
        {"house 1": 48, "house 2": 0.024}
    )


def test_a_column_of_spreadsheet_errors_is_refused(write, truth):
    with pytest.raises(InputError, match=r"row 2, column 'b kWh'"):
        read_series(write(["time,a kWh,b kWh", *(f"{t:%F %R},1,#REF!" for t in truth().index)]))


def test_rows_with_a_cell_too_many_or_too_few(write, truth):
    rows = ["time,kWh,note", *(f"{row}," for row in lines(truth())[1:])]
    rows[9] = rows[9].replace(".", ",")
    with pytest.raises(InputError, match="row 10: the row has a cell too many"):
        read_series(write(rows))
    rows = ["time,a kWh,b kWh", *(f"{row},1" for row in lines(truth())[1:])]
    rows[9] = rows[9].removesuffix(",1")
    assert any("from row 10, lack cells" in sentence for sentence in explain_series(write(rows)).assumptions)


def test_id_columns_choose_what_tells_the_series_apart(write):
    rows = [
        f"2024-03-14 {hour:02}:00,{meter},{'day' if 6 <= hour < 22 else 'night'},{hour % 5 + extra}"
        for hour in range(24)
        for meter, extra in (("north", 0.25), ("south", 0.5))
    ]
    frame = read_series(write(["time,meter,rate,energy (kWh)", *rows]), "UTC", id_columns=["meter"])
    assert frame.to_dict("list") == {
        "north": list(np.arange(24) % 5 + 0.25),
        "south": list(np.arange(24) % 5 + 0.5),
    }

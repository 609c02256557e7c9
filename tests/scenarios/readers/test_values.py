import numpy as np
import pandas as pd
import pytest

from lem_gym import InputError
from lem_gym.scenarios import explain_series, read_series

STAMPS = pd.date_range("2024-03-14", periods=400, freq="30min").strftime("%F %R")


def lines(header, cells, separator=";"):
    return [
        f"time{separator}{header}",
        *(f"{t}{separator}{cell}" for t, cell in zip(STAMPS, cells, strict=False)),
    ]


def values(frame):
    return frame.to_numpy().ravel().tolist()


@pytest.mark.parametrize(
    ("header", "factor", "unit"),
    [
        ("Verbrauch (kWh)", 1, "kWh"),
        ("KWH/hh", 1, "kWh"),
        ("energyWh", 1e-3, "kWh"),
        ("E [MWh]", 1e3, "kWh"),
        ("Use (K Wh)", 1, "kWh"),
        ("kilowatt-hours", 1, "kWh"),
        ("Расход, кВт·ч", 1, "kWh"),
        ("Energy / kWh", 1, "kWh"),
        ("Peak rate kWh", 1, "kWh"),
        ("home_c_kwh", 1, "kWh"),
        ("store kWh", 1, "kWh"),
        ("Ron's house (kWh)", 1, "kWh"),
        ("loadKW", 0.5, "kWh"),
        ("Power (W)", 5e-4, "kWh"),
        ("p_mw", 500, "kWh"),
        ("P / kW", 0.5, "kWh"),
        ("Flow (kWh/h)", 0.5, "kWh"),
        ("Watts", 5e-4, "kWh"),
        ("block_m_w", 5e-4, "kWh"),
        ("PV 5kWp (kWh)", 1, "kWh"),
        ("Price [EUR/MWh]", 1e-3, "EUR/kWh"),
        ("da_usd_mwh", 1e-3, "USD/kWh"),
        ("€/kWh", 1, "EUR/kWh"),
        ("Preis (ct/kWh)", 0.01, "money/kWh"),
        ("Unit rate (p/kWh)", 0.01, "money/kWh"),
        ("c€/kWh", 0.01, "money/kWh"),
        ("cents per kWh", 0.01, "money/kWh"),
        ("EUR cent/kWh", 0.01, "money/kWh"),
        ("LMP ($/MWh)", 1e-3, "$/kWh"),
        ("öre/kWh", 0.01, "money/kWh"),
        ("price_per_mwh", 1e-3, "money/kWh"),
        ("price_c_kwh", 0.01, "money/kWh"),
        ("Price incl. 20% VAT (ct/kWh)", 0.01, "money/kWh"),
        ("Price (gr/kWh)", None, None),
        ("Energy (1000 kWh)", None, None),
        ("Irradiance (W/m²)", None, None),
        ("Q (kvarh)", None, None),
        ("CO2 (g/kWh)", None, None),
        ("Cost (EUR)", None, None),
        ("load", None, None),
    ],
)
def test_units_in_headers(write, header, factor, unit):
    path = write(lines(header, [2, 1, 4]))
    if factor is None:
        with pytest.raises(InputError, match="unit="):
            read_series(path)
    else:
        reading = explain_series(path)
        assert values(reading.frame) == pytest.approx([2 * factor, factor, 4 * factor])
        assert reading.series[header].unit == unit


def test_units_under_the_header_in_cells_in_a_column_or_in_the_title(write):
    for rows in (
        ["time;load", "dd.mm.yyyy;[W]", *lines("", [2000, 1000])[1:]],
        ["time;load", ";W", *lines("", [2000, 1000])[1:]],
        lines("load", ["2000 W", "1000 W"]),
        lines("load;Unit", ["2000;W", "1000;W"]),
        ["Unit:;W", *lines("load", [2000, 1000])],
    ):
        assert read_series(write(rows))["load"].tolist() == [1, 0.5]


def test_units_that_disagree_are_refused(write):
    with pytest.raises(InputError, match="both kWh and kW"):
        read_series(write(["time;load (kWh)", ";kW", *lines("", [2, 1])[1:]]))
    with pytest.raises(InputError, match=r"row 3.*changes to 'Wh'"):
        read_series(write(lines("load;unit", ["2;kWh", "1;Wh", "3;kWh"])))
    with pytest.raises(InputError, match=r"row 4.*'900 Wh'"):
        read_series(write(lines("load", ["2 kWh", "1 kWh", "900 Wh"])))


def test_units_by_argument(write):
    path = write(lines("load;spot;temperature", ["2;80;5", "1;60;6"]))
    frame = read_series(path, unit={"load": "kW", "spot": "EUR/MWh"})
    assert frame.to_dict("list") == {"load": [1, 0.5], "spot": [0.08, 0.06]}
    assert values(read_series(path, unit="pu", rating_kw={"load": 4}, columns=["LOAD"])) == [4, 2]
    with pytest.raises(InputError, match="Did you mean 'load'"):
        read_series(path, unit={"laod": "kW"})


@pytest.mark.parametrize(
    "cells",
    [
        ["1234.5", "-0.25"],
        ["1234,5", "-0,25"],
        ["1,234.5", "(0.25)"],
        ["1.234,5", "0,25-"],
        ["1\u00a0234,5", "\u22120,25"],
        ["1'234.5", "-.25"],
        ["1.2345E+03", "-2.5e-1"],
        ["+1234,50", "-2,5E-01"],
    ],
)
def test_number_spellings(write, cells):
    assert values(read_series(write(lines("kWh", cells)))) == [1234.5, -0.25]


@pytest.mark.parametrize(
    ("cell", "separator"), [("1.234", ";"), ("1,234", "\t"), ('"1,234"', ","), ("1.234", ",")]
)
def test_a_mark_that_may_be_either_is_not_guessed(write, cell, separator):
    path = write(lines("kWh", [cell, "987"], separator))
    with pytest.raises(InputError, match=r"row 2, column 'kWh'.*decimal="):
        read_series(path)
    assert {values(read_series(path, decimal=mark))[0] for mark in ".,"} == {1.234, 1234}


def test_another_column_settles_the_mark(write):
    assert values(read_series(write(lines("a kWh;b kWh", ["1.234;0,5", "987;1"])))) == [1234, 0.5, 987, 1]


@pytest.mark.parametrize("cell", ["inf", "1e999", "#DIV/0!", "about 3", "0,5", "1.2.3", "-9999", "12 34"])
def test_a_bad_number_is_named(write, cell):
    with pytest.raises(InputError, match=r"meter0\.csv, row 4, column 'kWh'"):
        read_series(write(lines("kWh", [0.2, 0.1, cell, 0.4])))


def test_a_decimal_comma_between_commas_is_refused(write):
    with pytest.raises(InputError, match="beyond the last column"):
        read_series(write(lines("kWh", ["0,25", "1,5"], ",")))


USE = np.random.default_rng(0).integers(1, 900, 99) / 1000


@pytest.mark.parametrize("start", [0, 54321])
def test_a_counter_is_differenced(write, start):
    reading = explain_series(write(lines("kWh", np.round(start + np.append(0, USE).cumsum(), 3))))
    assert values(reading.frame) == pytest.approx(USE)
    assert reading.frame.index[0] == pd.Timestamp(STAMPS[0])
    assert reading.series["kWh"].file_form == "counter"


def test_a_counter_reset_is_a_gap(write):
    readings = 54321 + np.append(0, USE).cumsum()
    readings[80:] -= readings[80]
    expected = np.where(np.arange(99) == 79, np.nan, USE)
    assert values(read_series(write(lines("kWh", readings.round(3))))) == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("stray", ["", 0, 999999])
def test_energy_across_missing_readings_is_kept_and_announced(write, stray):
    readings = list(np.round(54321 + np.append(0, USE).cumsum(), 3))
    readings[40:42] = [stray, stray]
    with pytest.warns(UserWarning, match="3 interval"):
        read = values(read_series(write(lines("kWh", readings))))
    assert sum(read) == pytest.approx(USE.sum())
    assert read[39:42] == pytest.approx([USE[39:42].mean()] * 3)


def test_a_total_that_restarts_each_day_is_not_guessed(write):
    path = write(lines("kWh", USE[:96].reshape(2, 48).cumsum(axis=1).ravel().round(3)))
    with pytest.raises(InputError, match="counter=True"):
        read_series(path)
    assert len(read_series(path, counter=False)) == 96


def test_rare_charging_is_no_counter_and_may_stand_beside_one(write):
    charging = np.where(np.arange(100) // 4 == 10, 3.5, 0)
    readings = np.round(500 + np.append(0, USE).cumsum(), 3)
    frame = read_series(write(lines("ev kWh;meter kWh", map("{};{}".format, charging, readings))))
    assert frame.sum().tolist() == pytest.approx([14, USE.sum()])

import json

import pandas as pd
import pytest

from lem_gym.scenarios import explain_series, read_series, resample

SAMPLES = [
    "ausgrid_2012_customer1.csv",
    "ausgrid_rebuilt_clock_changes.csv",
    "entsoe_layout_spring.csv",
    "low_carbon_london.csv",
    "marginalpdbc_20241027.1",
    "marginalpdbc_20251026.1",
    "nem12_solar_5min.csv",
    "netz_noe_15min_spring.csv",
    "opsd_household_60min.csv",
    "pecan_style_constructed.csv",
    "simbench_LoadProfile.csv",
]


@pytest.mark.parametrize("name", SAMPLES)
def test_a_sample_gives_its_expected_answers(real_data, name):
    expected = json.loads((real_data / "samples" / "expected.json").read_text())[name]
    rating = {"rating_kw": 1.0} if expected["kind"] == "per_unit" else {}
    reading = explain_series(real_data / "samples" / name, expected["timezone"], **rating)
    frame = reading.frame
    assert frame.shape == (expected["n_steps"], expected["n_series"])
    assert reading.step_minutes == expected["step_minutes"]
    assert frame.index[0].isoformat() == expected["first_start"]
    assert frame.index[-1].isoformat() == expected["last_start"]
    if expected["kind"] == "price":
        assert (1000 * frame.mean()).to_dict() == pytest.approx(expected["mean_price"], abs=1e-4)
        assert (frame < 0).sum().to_dict() == expected["negative_steps"]
    else:
        totals = expected.get("total_kwh") or expected["full_load_hours"]
        assert frame.sum().to_dict() == pytest.approx(totals, abs=1e-4)
        for minutes in (15, 30, 60):
            assert resample(frame, minutes, reading.kinds).sum().to_dict() == pytest.approx(totals, abs=1e-4)
    assert "opsd" in name or not frame.isna().any().any()


@pytest.mark.parametrize("name", ["omie_2024_hourly.csv", "ercot_hubavg_2024_da_rt_hourly.csv"])
def test_a_year_of_prices_equals_a_plain_read(real_data, name):
    plain = pd.read_csv(real_data / "prices" / name, index_col=0, parse_dates=True)
    frame = read_series(real_data / "prices" / name)
    assert list(frame.index) == list(plain.index)
    assert frame.to_numpy() == pytest.approx(plain.to_numpy() / 1000, nan_ok=True)


def test_each_awkward_sample_gives_its_expected_answers(real_data):
    folder = real_data / "samples" / "misread"
    for name, expected in json.loads((folder / "expected.json").read_text(encoding="utf-8")).items():
        reading = explain_series(folder / name, **expected["arguments"])
        frame = reading.frame
        assert (len(frame), reading.step_minutes) == (expected["intervals"], expected["step_minutes"]), name
        assert frame.index[0].isoformat() == expected["first_start"], name
        assert frame.index[-1].isoformat() == expected.get("last_start", frame.index[-1].isoformat()), name
        found = frame.sum() if "totals_kwh" in expected else frame.mean()
        answers = expected.get("totals_kwh") or expected["means_per_kwh"]
        assert found.to_dict() == pytest.approx(answers, abs=1e-6), name
        assert "counter" in name or not frame.isna().any().any(), name

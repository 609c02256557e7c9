"""Archives, workbooks and XML: what is read from them, and their limits."""

import gzip
import io
import struct
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pytest

from lem_gym import InputError
from lem_gym.scenarios import read_series

BERLIN = "Europe/Berlin"


def table(series):
    return "\n".join(["time,kWh", *(f"{t:%F %R},{value}" for t, value in series.items())]).encode()


def zipped(members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def workbook(series, change=lambda page: None):
    book = openpyxl.Workbook()
    for row in [("time", "kWh"), *series.tz_localize(None).items()]:
        book.active.append(row)
    change(book.active)
    book.save(packed := io.BytesIO())
    return packed.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "download").write_bytes(content)
        return read_series(tmp_path / "download", BERLIN, **options)

    return read


def peak_bytes(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_an_archive_of_one_table(read, truth, same):
    text, company = table(truth()), {"README.txt": "Hello", "__MACOSX/._m.csv": "x", "terms.pdf": "%PDF"}
    for content in (
        gzip.compress(text),
        zipped({"a/m.csv": text} | company),
        zipped({"m.xlsx": workbook(truth())}),
    ):
        same(read(content), truth())
    several = zipped({"gas.csv": table(2 * truth()), "power.csv": text})
    with pytest.raises(InputError, match=r"'gas\.csv', 'power\.csv'.*sheet="):
        read(several)
    same(read(several, sheet="power.csv"), truth())


def test_archives_are_refused_before_they_take_memory(read):
    zeros = bytes(40 * 2**20)
    bomb = zipped({"m.csv": zeros})
    lying = bomb.replace(struct.pack("<I", len(zeros)), struct.pack("<I", 100))
    cases = {
        bomb: "unpacks past the limit",
        gzip.compress(zeros): "unpacks past the limit",
        zipped({"[Content_Types].xml": zeros}): "unpacks past the limit",
        lying: "damaged",
        gzip.compress(bomb): "archive within an archive",
    }

    def refuse_all():
        for content, message in cases.items():
            with pytest.raises(InputError, match=message):
                read(content)

    assert peak_bytes(refuse_all) < len(zeros) / 4


@pytest.mark.parametrize("far_value", [None, "checked"])
def test_a_workbook_costs_what_its_values_do(read, truth, same, far_value):
    def stretch(page):
        for row in range(1, 200):
            page.cell(row, 16_384).number_format = "0.00"
        page.cell(1_000_000, 1).number_format = "0.00"
        page.cell(1, 16_384).value = far_value

    content = workbook(truth(), stretch)
    same(read(content), truth())
    assert peak_bytes(lambda: read(content)) < 8e6  # a pointer for each cell of the 199 rows takes 26 MB


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'<?xml version="1.0"?>' + b"<a>" * 1000, "nested past the limit"),
        (b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "declares entities"),
        (zipped({"[Content_Types].xml": b"<a>" * 1000}), "nested past the limit"),
        (b'<Prices xmlns="urn:x"><Point>1</Point></Prices>', "XML or HTML with no Green Button"),
        (b'<?xml version="1.0"?><feed><entry>', "damaged XML"),
        (b'[{"time": 1}]', "JSON"),
    ],
)
def test_other_documents_are_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def channel(number, series, seconds, power, direction=1, uom=72):
    def entry(content, own, *related):
        links = "".join(f'<link rel="related" href="{link}"/>' for link in related)
        return f'<entry><link rel="self" href="{own}"/>{links}<content>{content}</content></entry>'

    meter = f"UsagePoint/1/MeterReading/{number}"
    readings = "".join(
        f"<e:IntervalReading><e:cost>7</e:cost><e:timePeriod><e:duration>{seconds}</e:duration><e:start>"
        f"{t.timestamp():.0f}</e:start></e:timePeriod><e:value>{kwh * 10 ** (3 - power):.0f}</e:value>"
        "</e:IntervalReading>"
        for t, kwh in series.items()
    )
    about = (
        f"<e:flowDirection>{direction}</e:flowDirection><e:powerOfTenMultiplier>{power}"
        f"</e:powerOfTenMultiplier><e:uom>{uom}</e:uom>"
    )
    return [
        entry("<e:MeterReading/>", meter, f"{meter}/IntervalBlock", f"ReadingType/{number}"),
        entry(f"<e:ReadingType>{about}</e:ReadingType>", f"ReadingType/{number}"),
        entry(f"<e:IntervalBlock>{readings}</e:IntervalBlock>", f"{meter}/IntervalBlock/1"),
    ]


@pytest.mark.parametrize("seed", range(3))
def test_green_button_channels_follow_their_links(read, truth, same, seed):
    rng = np.random.default_rng(seed)
    use = truth("2024-10-26", minutes=15)
    sold = (use * rng.random(len(use))).round(3)
    entries = [
        *channel(1, use, 900, power=0),
        *channel(10, sold, 900, power=-3, direction=19),
        *channel(2, use.resample("D").sum(), 86_400, power=0),
        *channel(3, use, 900, power=0, uom=169),
    ]
    feed = f'<feed xmlns:e="http://naesb.org/espi">{"".join(rng.permutation(entries))}</feed>'
    frame = read(feed.encode())
    assert set(frame) == {"Delivered", "Received"}
    same(frame["Delivered"], use)
    same(frame["Received"], sold)

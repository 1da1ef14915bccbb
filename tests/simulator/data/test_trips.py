"""One list of trips, saved in many ways, always reads the same."""

import gzip
import json
import zipfile
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from mmdp_gym import InputError
from mmdp_gym.data import read_stations, read_trips

HEADER = ["started_at", "start_lat", "start_lng", "end_lat", "end_lng", "note"]
STARTS = [datetime(2023, 3, 2, 0, 30) + timedelta(hours=54 * k) for k in range(12)]  # across a clock change
PLACES = [[59.9 + k / 128, 10.7 + k / 64, 59.95 - k / 128, 10.75] for k in range(12)]
OSLO = ZoneInfo("Europe/Oslo")


def text(header=HEADER, when=str, delimiter=",", point="."):
    rows = [
        [when(start), *(str(x).replace(".", point) for x in places), "Bjørvika"]
        for start, places in zip(STARTS, PLACES, strict=True)
    ]
    return "".join(delimiter.join(row) + "\n" for row in [header, *rows])


def saved(content, name="trips.csv", encoding="utf-8"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    return name


def assert_clean(trips, dropped=None):
    assert (trips.starts.tolist(), trips.dropped) == (STARTS, dropped or {})
    np.testing.assert_allclose(np.hstack([trips.origins[:, ::-1], trips.destinations[:, ::-1]]), PLACES)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(("delimiter", "point", "newline"), [(",", ".", "\n"), (";", ",", "\r\n"), ("\t", ",", "\r")])
def test_encodings_delimiters_titles_and_empty_rows(encoding, delimiter, point, newline):
    header, *rows = text(delimiter=delimiter, point=point).splitlines()
    lines = ["Trips, March 2023", "", header, *rows[:5:-1], delimiter * 5, header, *rows[:6], ""]
    assert_clean(read_trips(saved(newline.join(lines), encoding=encoding)))


@pytest.mark.parametrize(
    "header",
    [
        "STARTTIME,STARTLATITUDE,STARTLONGITUDE,ENDLATITUDE,ENDLONGITUDE,GENDER",
        "Checkout Time (local),Origin Lat,Origin Long,Dest Lat,Dest Long,vendor_id",
        "unlockedAt,fromY,fromX,toY,toX,total",
        "timestamp,o_lat,o_lng,d_lat,d_lng,duration",
        "Fecha inicio,Latitud origen,Longitud origen,Latitud destino,Longitud destino,Edad",
    ],
)
def test_columns_are_known_by_meaning(header):
    assert_clean(read_trips(saved(text(header.split(",")))))


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S.000",
        "%m/%d/%Y %I:%M %p",
        "%d/%m/%y %H:%M",
        "%d.%m.%Y %H.%M.%S",
        "%Y/%m/%d %H:%M",
        "%d %b %Y %H:%M",
        "%Y%m%d%H%M%S",
    ],
)
def test_forms_of_local_time(form):
    assert_clean(read_trips(saved(text(when=lambda start: start.strftime(form)))))


@pytest.mark.parametrize(
    "when",
    [
        lambda t: t.isoformat(),
        lambda t: t.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        lambda t: str(int(t.timestamp())),
        lambda t: str(int(t.timestamp()) * 1000),
    ],
)
def test_instants_become_local_time_across_a_clock_change(when):
    assert_clean(read_trips(saved(text(when=lambda start: when(start.replace(tzinfo=OSLO)))), timezone="Europe/Oslo"))


def test_date_and_time_in_two_columns():
    content = text(["Start Date,Start Time", *HEADER[1:]], lambda start: start.strftime("%d/%m/%Y,%I:%M:%S %p"))
    assert_clean(read_trips(saved(content)))


def test_a_spreadsheets_day_number_beside_a_time():
    content = text(["Start Date,Start Time", *HEADER[1:]], lambda t: f"{(t - datetime(1899, 12, 30)).days},{t:%H:%M}")
    assert_clean(read_trips(saved(content)))


def test_stray_bytes_and_wide_digits():
    assert_clean(read_trips(saved(text().replace("59.9,", "５９．９,").replace("a\n", "a\0\n", 1))))
    stations = read_stations(saved("name,lat,lon\nBjørvika på Åsen ø,1,2\nGrünerløkka,1,2\n".encode() + b"\xff,1,2"))
    assert stations.names[1] == "Grünerløkka"


def test_containers_and_other_formats():
    frame = pd.read_csv(saved(text()), parse_dates=["started_at"])
    frame.to_parquet("trips.parquet")
    with pd.ExcelWriter("trips.xlsx") as book:
        pd.DataFrame({"About": ["An export"]}).to_excel(book, sheet_name="notes")
        frame.to_excel(book, sheet_name="trips", startrow=2, index=False)
    with zipfile.ZipFile("trips.zip", "w") as archive:
        for name, content in {"README.txt": "Our trips", "__MACOSX/._t.csv": "\0\5", "t.csv": text()}.items():
            archive.writestr(name, content)
    for name in ("trips.parquet", "trips.xlsx", "trips.zip", saved(gzip.compress(text().encode()), "trips.gz")):
        assert_clean(read_trips(name))


@pytest.mark.parametrize("version", ["1.2", "2.0"])
def test_mds(version):
    trips = []
    for start, (lat, lon, end_lat, end_lon) in zip(STARTS, PLACES, strict=True):
        ms = int(start.replace(tzinfo=UTC).timestamp() * 1000)
        points = [
            {"properties": {"timestamp": ms + k}, "geometry": {"coordinates": at}}
            for k, at in enumerate([[lon, lat], [1, 1], [end_lon, end_lat]])
        ]
        ends = {"start_location": {"lat": lat, "lng": lon}, "end_location": {"lat": end_lat, "lng": end_lon}}
        trips.append(
            {"start_time": ms, "end_time": ms + 2, "publication_time": 0}
            | (ends if version == "2.0" else {"route": {"features": points}})
        )
    document = {"trips": trips} if version == "2.0" else {"data": {"trips": trips}}
    assert_clean(read_trips(saved(json.dumps({"version": version} | document), "trips.json")))


def test_files_of_different_schemas_join_and_ids_find_their_stations():
    stations = [
        (f"{side}{k}", *places[at : at + 2]) for k, places in enumerate(PLACES) for side, at in (("00", 0), ("b", 2))
    ]
    gbfs = {
        "data": {
            "stations": [
                {"station_id": key, "name": [{"text": "Ås", "language": "nb"}], "lat": lat, "lon": lon}
                for key, lat, lon in stations
            ]
        }
    }
    by_id = (
        "Departure,From station,To station\n"
        + "".join(f"{STARTS[k]},{k}.0,B{k}\n" for k in range(6, 12))
        + f"{STARTS[0]},77,b1"
    )
    files = saved(by_id, "late.csv"), saved("\n".join(text().splitlines()[:7]))
    assert_clean(read_trips(files, saved(json.dumps(gbfs), "stations.json")), {"unknown station": 1})
    assert read_stations("stations.json").names[0] == "Ås"


def test_unusable_rows_are_counted_by_reason():
    first = text().splitlines()[1]
    bad = [
        first,
        f"{STARTS[0]},,,59,10,a",
        f"{STARTS[0]},0,0,59,10,a",
        f"{STARTS[0]},959,10,59,10,a",
        "soon,59,10,59,10,a",
        first + ",x",
    ]
    reasons = ["duplicate", "no position", "at (0, 0)", "off the map", "no start time", "more cells than the header"]
    trips = read_trips(saved(text() + "\n".join(bad)))
    assert_clean(trips, dict.fromkeys(reasons, 1))
    assert trips.summary()["rows"] == 18
    assert len(read_trips(saved(text() + first + " by another rider"))) == 13


def test_a_trip_across_the_autumn_clock_change_stays():
    rows = [
        "start_time,end_time,start_lat,start_lon,end_lat,end_lon",
        *(f"2023-10-{day} 02:50,2023-10-{day} 02:05,59,10,59,11" for day in (28, 29)),
    ]
    trips = read_trips(saved("\n".join(rows)))
    assert (trips.summary()["first_start"], trips.dropped) == ("2023-10-29T02:50:00", {"ends before it starts": 1})


def test_an_ambiguous_date_order_is_the_users_to_settle():
    file = saved("\n".join(text(when=lambda start: start.strftime("%d/%m/%Y %H:%M")).splitlines()[:4]))
    with pytest.raises(InputError, match=r"'02/03/2023 00:30'.*--day-first or --month-first"):
        read_trips(file)
    assert read_trips(file, day_first=True).starts.tolist() == STARTS[:3]
    assert read_trips(file, day_first=False).starts[0] == datetime(2023, 2, 3, 0, 30)


def test_named_columns():
    file = saved(text(["Lähtö", *HEADER[1:]]), encoding="cp1252")
    with pytest.raises(InputError, match=r"--column start_time=NAME.*'Lähtö'"):
        read_trips(file)
    assert_clean(read_trips(file, columns={"start_time": "lähtö"}))


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("", {}, "empty"),
        (b"\x89PNG\r\n\0\0\1" * 9, {}, "not a table"),
        (gzip.compress(text().encode())[:-30], {}, "whole"),
        ('{"trips": [', {}, "not valid JSON"),
        (text().replace("\n2023-03-06", '\n"2023-03-06'), {}, "quotation mark"),
        (text(when=lambda t: t.strftime("%M:%S.0")), {}, "not a date and a time"),
        (text(when=lambda t: t.strftime("%d/%m/%Y %H:%M")), {"day_first": False}, "Pass --day-first"),
        (text([*HEADER[:5], "pickup_time"]), {}, "Both 'pickup_time' and 'started_at'"),
        (text(point="00"), {}, "--crs"),
        (text(), {"timezone": "Oslo"}, "Europe/Oslo"),
        (text(), {"crs": "EPSG:0"}, "Unknown projection"),
        (text(), {"columns": {"start_tim": "note"}}, "Did you mean 'start_time'"),
        (text(), {"columns": {"start_time": "started"}}, "Did you mean 'started_at'"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_bad_input_names_its_cause(content, options, cause):
    with pytest.raises(InputError, match=cause):
        read_trips(saved(content), **options)


def test_utc_beside_local_time_needs_a_zone():
    with pytest.raises(InputError, match="--timezone"):
        read_trips([saved(text()), saved(text(when=lambda start: f"{start}Z"), "utc.csv")])


def test_too_many_rows_are_refused_before_any_is_read(monkeypatch):
    monkeypatch.setattr("mmdp_gym.world.limits.MAX_ROWS", 11)
    monkeypatch.setattr("mmdp_gym.data.trips.trip_table.TripTable.read", lambda *_: pytest.fail("It was read."))
    with pytest.raises(InputError, match="limit"):
        read_trips(saved(text()))


def test_the_limit_holds_for_a_zip_and_a_workbook_as_a_whole(monkeypatch):
    frame = pd.read_csv(saved(text()))
    with zipfile.ZipFile("trips.zip", "w") as archive, pd.ExcelWriter("trips.xlsx") as book:
        for name in "abc":
            archive.writestr(f"{name}.csv", text())
            frame.to_excel(book, sheet_name=name, index=False)
    monkeypatch.setattr("mmdp_gym.world.limits.MAX_ROWS", 30)
    monkeypatch.setattr("python_calamine.CalamineWorkbook", None)  # it is refused before it is opened
    for name in ("trips.zip", "trips.xlsx"):
        with pytest.raises(InputError, match="limit"):
            read_trips(name)

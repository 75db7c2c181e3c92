import gzip

import h5py
import numpy as np
import pandas as pd
import pytest

from stforecast.data import read_series
from stforecast.graph import read_graph

TIMES = pd.date_range("2024-01-11 18:00", periods=9, freq="6h", name="time", unit="us")
CLEAN = pd.DataFrame(
    {"Süd": 1234.5 + 1000 * np.arange(9), "Nord Ost": [0.25, np.nan, *range(-3, 4)]}, TIMES
).rename_axis(columns="node")
EDGES = pd.DataFrame({"from": ["Süd", "b"], "to": ["b", "c"], "weight": [1234.5, 0.25]})
TABLES = {
    "wide": CLEAN.reset_index(),
    "long": CLEAN.stack().rename("count").reset_index(),
    "graph": EDGES,
}


def grouped(x):
    return f"{x:,.2f}"


WAYS = {
    "clean": {},
    "byte-order mark": {"encoding": "utf-8-sig"},
    "UTF-16": {"encoding": "utf-16", "sep": "\t"},
    "UTF-16 without a mark": {"encoding": "utf-16-be"},
    "legacy code page": {"encoding": "cp1252"},
    "semicolons": {"sep": ";", "decimal": ","},
    "NA": {"na_rep": "NA"},
    "dash": {"na_rep": "-"},
    "thousands": {"float_format": grouped},
    "European thousands": {
        "sep": ";",
        "float_format": lambda x: grouped(x).translate(str.maketrans(",.", ".,")),
    },
    "spaced thousands": {"sep": ";", "float_format": lambda x: grouped(x).replace(",", "\u00a0")},
    "day first": {"date_format": "%d/%m/%Y %H:%M"},
    "month first": {"date_format": "%m/%d/%y %I:%M %p"},
    "dotted dates": {"date_format": "%d.%m.%Y %H:%M:%S"},
    "month names": {"date_format": "%d %b %Y %H:%M"},
    "old Mac": {"lineterminator": "\r"},
    "title": {"edit": lambda text: "Counts, by site\n\n" + text},
    "padded title": {"edit": lambda text: "Counts,,\nExported:,today,\n,,\n" + text},
    "blank rows": {"edit": lambda text: text.replace("\n", "\n\n,,\n")},
    "spaces": {"edit": lambda text: text.replace(",", " , ")},
    "trailing separators": {"edit": lambda text: text.replace("\n", ",\n")},
    "Excel's hint": {"sep": "|", "edit": lambda text: "sep=|\n" + text},
}


def check(table, path):
    if table == "graph":
        expected = [[0, 1234.5, 0], [1234.5, 0, 0.25], [0, 0.25, 0]]
        labels = ["Süd", "b", "c"]
        pd.testing.assert_frame_equal(read_graph(path), pd.DataFrame(expected, labels, labels))
    else:
        pd.testing.assert_frame_equal(read_series(path), CLEAN)


@pytest.mark.filterwarnings("ignore:.*read as cp1252")
@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("table", TABLES)
def test_files_as_people_save_them(table, way, write):
    options = dict(WAYS[way])
    encoding, edit = options.pop("encoding", "utf-8"), options.pop("edit", str)
    check(table, write(edit(TABLES[table].to_csv(index=False, **options)).encode(encoding)))


@pytest.mark.parametrize("table", TABLES)
def test_gzip_excel_and_parquet(table, write, tmp_path):
    frame = TABLES[table]
    frame.to_excel(tmp_path / "data.xlsx", index=False, startrow=2, startcol=1)
    frame.to_parquet(tmp_path / "data.parquet")
    for path in write(gzip.compress(frame.to_csv().encode())), *tmp_path.glob("data.[xp]*"):
        check(table, path)


@pytest.mark.parametrize(
    ("content", "message", "options", "values"),
    [
        ("time,a\n01/02/2024,1\n02/02/2024,2\n", "line 2.*dayfirst", {"dayfirst": True}, [1, 2]),
        ("t;a\n1;1.234\n2;2.345\n", "line 2.*decimal", {"decimal": ","}, [1234, 2345]),
        ('t,a\n1,"1,234"\n', "line 2.*decimal", {"decimal": "."}, [1234]),
        ("7,8\n1,2\n", "header", {"header": True}, [1, 2]),
        ("t,Москва\n1,5\n".encode("cp1251"), "encoding", {"encoding": "cp1251"}, [5]),
        ("from,to,a\n2024-01-01,2024-01-02,5\n", "with time", {"time": "to", "value": "a"}, [5]),
        (
            "t,u,v,x\n1,a,c,1\n1,b,d,2\n2,a,d,3\n2,b,c,4\n",
            "Set node",
            {"node": "v", "value": "x"},
            [1, 2, 4, 3],
        ),
        (
            "time,a\n2024-10-27 01:00,1\n2024-10-27 02:00,2\n2024-10-27 02:00,3\n"
            "2024-10-27 03:00,4\n2024-10-27 04:00,5\n2024-10-27 05:00,6\n",
            "lines 3, 4.*tz",
            {"tz": "Europe/Berlin"},
            [1, 2, 3, 4, 5, 6],
        ),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(
    content, message, options, values, write
):
    with pytest.raises(ValueError, match=message):
        read_series(write(content))
    assert read_series(write(content), **options).to_numpy().ravel().tolist() == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("time,a\n", "no data"),
        ("t,a\n1,2\n2,3\n3,1O\n", "line 4, column 'a': '1O' is no number"),
        ("t;a\n1;1.5\n2;2,5\n3;3,5\n", "line 2.*'1.5' does not go with"),
        ("t,a\n1,inf\n", "line 2.*infinite"),
        ("t,a\n1,2\n2,3,5\n3,4\n", "line 3: 3 fields"),
        ("t,7,7\n1,2,3\n", "'7' twice"),
        ("time,a\n2024-01-01,1\nsoon,2\n2024-01-03,3\n", "line 3: the time 'soon'"),
        ("time,a\n2024-01-01,1\n2024-13-02,2\n", "line 3.*does not exist"),
        (gzip.compress(b"t,a\n1,2\n", mtime=0)[:-9], "damaged gzip"),
    ],
)
def test_a_bad_file_says_where(content, message, write):
    with pytest.raises(ValueError, match=message):
        read_series(write(content))


def test_a_stray_time_is_refused_with_its_line(write):
    times = [*pd.date_range("2024-01-01", periods=50, freq="5min").astype(str)]
    times[20] = "1900-01-01 00:00:00"
    with pytest.raises(ValueError, match=r"line 22.*1900-01-01.*20 steps a row"):
        read_series(write("time,a\n" + "".join(f"{time},1\n" for time in times)))


@pytest.mark.parametrize(
    "content",
    [
        "year,month,day,hour,a\n2024,1,31,23,1\n2024,2,1,0,2\n",
        "date,time,a\n31/01/2024,23:00,1\n01/02/2024,00:00,2\n",
        "date,hour,a\n2024-01-31,23,1\n2024-01-31,24,2\n",
        "time,a\n2024-01-31 23:00,1\n2024-01-31 24:00,2\n",
        "time,a\n2024013123,1\n2024020100,2\n",
        "time,a\n1706742000,1\n1706745600,2\n",
        "time,a\n2024-02-01T00:00+01:00,1\n2024-02-01T02:00+02:00,2\n",
        "2024-01-31 23:00,1\n2024-02-01 00:00,2\n",
    ],
)
def test_ways_to_write_the_time(content, write):
    y = read_series(write(content))
    assert y.index.strftime("%m-%d %H").tolist() == ["01-31 23", "02-01 00"]
    assert y.to_numpy().tolist() == [[1], [2]]


def test_several_files(write, tmp_path):
    for name in CLEAN:
        write(CLEAN[name].rename("count").to_csv(), f"{name}.csv")
    pd.testing.assert_frame_equal(read_series(tmp_path), CLEAN.iloc[:, ::-1])
    halves = [write(part.to_csv(), f"part{n}.txt") for n, part in enumerate([CLEAN[:5], CLEAN[4:]])]
    pd.testing.assert_frame_equal(read_series(halves), CLEAN)
    write((CLEAN[4:] + 1).to_csv(), "part1.txt")
    with pytest.raises(ValueError, match="disagree about the time 2024-01-12 18:00"):
        read_series(tmp_path / "part*.txt")


def test_what_is_left_out_is_named(write):
    with pytest.warns(UserWarning, match="'note', 'lat' hold no readings"):
        y = read_series(
            write("t,site,note,lat,x\n1,7,ok,50,1\n1,8,ok,51,2\n2,7,ok,50,3\n2,8,,51,4\n")
        )
    assert y.to_dict("list") == {"7": [1, 3], "8": [2, 4]}


@pytest.mark.parametrize(
    ("key", "labels"), [("df", ["773869", "767541"]), ("speed", [400001, 400017])]
)
def test_metr_la_and_largest_hdf5(key, labels, tmp_path):
    path = tmp_path / "traffic.h5"
    CLEAN.set_axis(labels, axis=1).set_axis(TIMES.as_unit("ns")).to_hdf(path, key=key)
    with h5py.File(path, "a") as file:  # as old releases of pandas wrote it
        file[key]["axis1"].attrs["kind"] = np.bytes_("datetime64")
    y = read_series(path)
    assert y.columns.tolist() == [str(label) for label in labels]
    assert y.index.tolist() == TIMES.tolist()
    np.testing.assert_array_equal(y, CLEAN)


def test_pems_npz_with_its_distances(write, tmp_path):
    data = np.arange(24.0).reshape(4, 2, 3)
    np.savez(tmp_path / "pems08.npz", data=data)
    flow = read_series(tmp_path / "pems08.npz", value="flow")
    np.testing.assert_array_equal(flow, data[..., 0])
    assert read_series(tmp_path / "pems08.npz")["1", "speed"].tolist() == data[:, 1, 2].tolist()
    assert read_graph(write("from,to,cost\n1,0,310.6\n"), flow.columns).loc["1", "0"] == np.exp(-1)


def test_sdwpf(write):
    rows = [(1, "23:40"), (1, "23:50"), (2, "00:00")]
    lines = [
        f"{n},{day},{time},6.1,{10 * n + i}" for n in (1, 2) for i, (day, time) in enumerate(rows)
    ]
    y = read_series(write("\n".join(["TurbID,Day,Tmstamp,Wspd,Patv", *lines])), value="Patv")
    assert y.to_dict() == {"1": {142: 10, 143: 11, 144: 12}, "2": {142: 20, 143: 21, 144: 22}}


def test_beijings_original_files_equal_the_wide_one(real_data):
    folder = real_data / "beijing_air"
    y = read_series(folder / "PRSA_*.csv.gz", value="PM2.5")
    pd.testing.assert_frame_equal(
        y, read_series(folder / "pm25.csv.gz")[["Aotizhongxin", "Changping"]]
    )


def test_files_without_times_or_a_header(real_data):
    assert read_series(real_data / "exchange_rate/exchange_rate.txt.gz").shape == (7588, 8)
    y = read_series(real_data / "los_loop/los_speed.csv")
    assert (y.shape, y.columns[0]) == ((2016, 207), "773869")


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("date,a\n45301,1\n45302,2\n", pd.Timestamp("2024-01-10")),
        ("time;a\n45303,8333333333;1\n45303,875;2\n", pd.Timestamp("2024-01-12 20:00")),
        ("step,a\n45301,1\n45302,2\n", 45301),
    ],
)
def test_a_spreadsheets_day_numbers(text, first, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    assert read_series(tmp_path / "a.csv").index[0] == first


def test_accents_are_composed_in_parquet_too(tmp_path):
    pytest.importorskip("pyarrow")
    times = pd.to_datetime(["2024-01-01", "2024-01-01", "2024-01-02", "2024-01-02"])
    rows = {"date": times, "station": ["Süd", "Ost", "Ost", "Su\u0308d"], "count": [1, 2, 3, 4]}
    pd.DataFrame(rows).to_parquet(tmp_path / "a.parquet")
    assert read_series(tmp_path / "a.parquet").to_dict("list") == {"Süd": [1, 4], "Ost": [2, 3]}


def test_one_node_does_not_silently_become_two(tmp_path):
    def read(again):
        rows = (
            "date,station,count\n2024-01-01,Süd,1\n2024-01-01,Ost,2\n2024-01-02,Ost,3\n2024-01-02,"
        )
        (tmp_path / "a.csv").write_bytes(rows.encode() + again + b",4\n")
        return read_series(tmp_path / "a.csv")

    for same in "Su\u0308d", "Süd\0":
        assert read(same.encode()).to_dict("list") == {"Süd": [1, 4], "Ost": [2, 3]}
    with pytest.warns(UserWarning, match="'Süd', 'SÜD' are read as different"):
        read("SÜD".encode())
    with pytest.raises(ValueError, match=r"line 5\), though other lines are"):
        read("Süd".encode("cp1252"))

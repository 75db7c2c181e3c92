"""Files as portals publish them. Each is written from known readings, which must come back."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from stforecast.data import read_series
from stforecast.graph import from_coordinates, read_graph

HOURS = pd.date_range("2023-05-14", periods=72, freq="h", name="time", unit="us")
Y = pd.DataFrame(
    np.random.default_rng(0).integers(10, 99, (72, 2)).astype(float),
    HOURS,
    pd.Index(["Elm", "Oak"], name="node"),
)
DAILY = Y[:20].set_axis(pd.date_range("2023-05-14", periods=20, name="time", unit="us"))
LONG = Y.stack().rename("value").reset_index()


def same(got, expected):
    pd.testing.assert_frame_equal(got, expected, check_freq=False)


def zipped(**files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name.replace("_", "."), text)
    return buffer.getvalue()


@pytest.mark.parametrize("code", [-200, -999, 9999, -99.9])
def test_a_code_is_named_and_can_be_declared(code, write):
    hit = np.arange(Y.size).reshape(Y.shape) % 17 == 0
    path = write(Y.mask(hit, code).to_csv(sep=";", decimal=","))
    with pytest.warns(UserWarning, match=rf"na_values=\[{code}\]"):
        assert (read_series(path) == code).sum().sum() == hit.sum()
    for given in [code], code, [str(code)]:
        same(read_series(path, na_values=given), Y.mask(hit))


def test_a_number_that_is_only_like_a_code_is_a_reading(write):
    y = (Y + 940).clip(upper=999)
    same(read_series(write(y.to_csv())), y)


def test_words_are_missing(write):
    holed = Y.mask(Y < 20)
    same(read_series(write(holed.to_csv(na_rep="No data"))), holed)
    with pytest.warns(UserWarning, match="'Calib' is read as missing"):
        same(read_series(write(holed.to_csv(na_rep="Calib"))), holed)
    with pytest.raises(ValueError, match=r"'<20'.*na_values"):
        read_series(path := write(holed.to_csv(na_rep="<20")))
    same(read_series(path, na_values="<20"), holed)


@pytest.mark.parametrize("form", ["{} kWh", "{}%", "${}", "{} °C"])
def test_a_unit_in_every_cell(form, write):
    same(read_series(write(Y.assign(Elm=Y.Elm.map(form.format)).to_csv())), Y)


def test_many_stamps_with_am_and_pm(write):
    y = pd.DataFrame({"a": 1.0}, pd.date_range("2024", periods=3000, freq="h", unit="us"))
    assert read_series(write(y.to_csv(date_format="%m/%d/%Y %I:%M:%S %p"))).index.equals(y.index)


def by_day(names):
    days = [Y[node].to_numpy().reshape(3, 24) for node in Y]
    index = pd.MultiIndex.from_product([Y.columns, HOURS[::24]], names=["site", "date"])
    return pd.DataFrame(np.concatenate(days), index, [names(hour) for hour in range(24)])


@pytest.mark.parametrize(
    "names",
    [
        lambda h: f"{h}:00",
        lambda h: f"h{h + 1}",
        lambda h: f"Hour {h:02}",
        lambda h: f"V{h:02}",
        lambda h: f"{h:02}:00-{h + 1:02}:00",
        lambda h: f"{(h - 1) % 12 + 1}:00-{h % 12 + 1}:00{'AM' if h < 11 or h == 23 else 'PM'}",
    ],
)
def test_the_hours_of_a_day_across_the_columns(names, write):
    table = by_day(names)
    same(read_series(write(table.assign(Total=table.sum(axis=1)).to_csv())), Y)


def test_numbered_columns_of_one_row_a_day_may_be_nodes(write):
    path = write(by_day(lambda h: f"s{h + 1}").loc["Elm"].to_csv())
    with pytest.warns(UserWarning, match="across=True"):
        assert read_series(path).shape == (3, 24)
    assert read_series(path, across=False).shape == (3, 24)
    np.testing.assert_array_equal(read_series(path, across=True), Y[["Elm"]])
    hours = read_series(write(by_day(lambda h: f"h{h + 1}").loc["Elm"].to_csv()))
    np.testing.assert_array_equal(hours, Y[["Elm"]])


def test_the_quarters_of_a_day(write):
    table = pd.DataFrame(np.arange(192.0).reshape(2, 96), HOURS[:48:24]).add_prefix("QH")
    y = read_series(write(table.to_csv()))
    assert (y.index.freqstr, y.iloc[:, 0].tolist()) == ("15min", [*range(192)])


@pytest.mark.parametrize("layout", ["%Y-%m-%d", "%m/%d/%y", "%Y%m%d"])
def test_dates_across_the_columns(layout, write):
    table = DAILY.set_axis(DAILY.index.strftime(layout)).T
    table.insert(0, "Lat", [45.5, 46.5])
    same(read_series(write(table.to_csv())), DAILY)
    table.insert(0, "Province", ["", "North"])
    y = read_series(write(table.rename(index=lambda _: "Aland").rename_axis("Country").to_csv()))
    same(y, DAILY.set_axis(pd.Index(["Aland", "Aland / North"], name="node"), axis=1))


def span(layout, between):
    return HOURS.strftime(layout) + between + HOURS.shift().strftime(layout)


@pytest.mark.parametrize(
    "columns",
    [
        {"Date": HOURS.strftime("%d/%m/%Y"), "Time": HOURS.strftime("%H.%M.%S")},
        {"Date": HOURS.strftime("%d/%m/%Y %H.%M.%S")},
        {"Time (CET)": span("%d.%m.%Y %H:%M", " - ")},
        {"period": span("%Y-%m-%dT%H:%M", "/")},
        {"day": HOURS.strftime("%Y-%m-%d"), "slot": span("%H:%M", "-")},
        {"MESS_DATUM": HOURS.strftime("%Y%m%d%H")},
        {"YYYYMMDD": HOURS.strftime("%Y%m%d"), "HH": HOURS.hour},
        {"Date": HOURS.strftime("%m/%d/%Y 12:00:00 AM"), "Hour": HOURS.hour},
        {"Date": HOURS.strftime("%Y-%m-%d"), "Time": HOURS.strftime("%H%M")},
        {"When": HOURS.strftime("%Y %b %d %I:%M:%S %p")},
        {"Year": 2023, "Month": "May", "Day": HOURS.day, "Hour": HOURS.hour},
        {"YY": 2023, "MM": 5, "DD": HOURS.day, "hh": HOURS.hour, "mm": 0},
    ],
    ids=lambda columns: " ".join(columns),
)
def test_more_ways_to_write_the_time(columns, write):
    table = pd.DataFrame(columns).join(Y.reset_index(drop=True))
    same(read_series(write(table.to_csv(index=False, sep=";"))), Y)


def test_a_start_and_an_end_column(write):
    table = Y.set_index([HOURS.rename("from"), HOURS.shift().rename("to")])
    with pytest.warns(UserWarning, match="'to' hold no readings"):
        same(read_series(write(table.to_csv())), Y)


@pytest.mark.filterwarnings("ignore:.*its own span")
@pytest.mark.parametrize(("name", "labels"), [("unique_id", "AB"), ("meter", "78"), ("who", "AB")])
def test_nodes_that_do_not_overlap_are_not_joined(name, labels, write):
    table = pd.DataFrame({name: np.repeat([*labels], 36), "ds": HOURS, "y": Y.Elm.to_numpy()})
    y = read_series(write(table.to_csv(index=False)))
    early = np.arange(72) < 36
    expected = pd.DataFrame(dict(zip(labels, [Y.Elm.where(early), Y.Elm.mask(early)], strict=True)))
    same(y, expected.rename_axis(columns="node"))
    assert read_series(write(table.to_csv(index=False)), node="", value="y").shape == (72, 1)


def test_calendar_parts_ids_and_flags_are_no_readings(write):
    times = DAILY.index
    extra = {"Year": times.year, "Month": times.month, "weekday": (times.day_of_week + 1) % 7}
    extra |= {"STATIONS_ID": 44, "QN_9": 3, "Latitude": 50.1, "entry_id": range(20)}
    with pytest.warns(UserWarning, match="'Year', 'Month', 'weekday', 'STATIONS_ID', 'QN_9', 'Lat"):
        same(read_series(write(DAILY.assign(**extra).to_csv())), DAILY)


def test_readings_that_are_only_named_like_those_stay(write):
    y = DAILY.set_axis(pd.Index(["day", "NO"], name="node"), axis=1).assign(NO=np.arange(20.0) ** 2)
    same(read_series(write(y.to_csv())), y)


@pytest.mark.parametrize(
    ("above", "units", "below"),
    [
        ("# A gauge\n#\n", "20d,14n,14n\n", ""),
        ("Site Name,,Elm Road\nLatitude,,50.1\n", ",m3/s,m3/s\n", "\nEnd\n"),
        ("lat,lon,height,zone\n52.5,13.4,38,GMT\n\n", "", "Source: us, them, and others, 2023\n"),
        ("", "", "Total,1000,2000\n"),
        ("", "", ",1000,2000\n(20 rows affected)\n"),
    ],
)
def test_titles_units_totals_and_footers_are_skipped_with_a_word(above, units, below, write):
    header, body = DAILY.to_csv().split("\n", 1)
    with pytest.warns(UserWarning, match="skipped"):
        same(read_series(write(f"{above}{header}\n{units}{body}{below}")), DAILY)


def test_a_total_among_the_nodes(write):
    def read(total):
        return read_series(write(Y.assign(Total=total).stack().rename("n").to_csv()))

    with pytest.warns(UserWarning, match="'Total' are the sum"):
        same(read(Y.sum(axis=1)), Y)
    assert read(Y.Elm).columns.tolist() == ["Elm", "Oak", "Total"]  # a petrol station


def test_one_gauge_is_named_by_its_id(write):
    table = DAILY[["Elm"]].assign(site_no="09999999", Elm_cd="A")
    with pytest.warns(UserWarning, match="'Elm_cd'"):
        assert read_series(write(table.to_csv())).columns.tolist() == ["09999999"]


def test_rows_that_agree_merge(write):
    table = pd.concat([Y.assign(weather="Rain"), Y[::2].assign(weather="Mist")])
    with pytest.warns(UserWarning, match="'weather'"):
        same(read_series(write(table.to_csv())), Y)


@pytest.mark.parametrize("how", ["mean", "sum", "first", "last", "min", "max"])
def test_rows_that_differ_need_duplicates(how, write):
    table = pd.concat([LONG, LONG[10:14].assign(value=[1, 100, 3, 200])])
    with pytest.raises(ValueError, match=r"lines 12, 146.*set duplicates"):
        read_series(path := write(table.to_csv(index=False)))
    same(
        read_series(path, duplicates=how), table.groupby(["time", "node"]).value.agg(how).unstack()
    )


def test_a_column_that_names_what_was_measured(write):
    y = pd.concat({"no2": Y, "pm25": Y + 1}, axis=1, names=["feature"]).swaplevel(axis=1)
    y = y.sort_index(axis=1)
    table = y.stack([0, 1]).rename("value").rename_axis(["date", "location", "parameter"])
    same(read_series(write(table.to_csv())), y)
    path = write(table.rename_axis(["date", "where", "what"]).to_csv())
    same(read_series(path, feature="what"), y)


def test_several_node_columns(write):
    y = Y.assign(third=Y.Elm + 2)
    y.columns = pd.MultiIndex.from_tuples(
        [(9001, 1), (9002, 1), (9001, 2)], names=["Site ID", "POC"]
    )
    path = write(y.stack([0, 1], future_stack=True).dropna().rename("PM2.5").to_csv())
    with pytest.raises(ValueError, match=r"duplicates.*node=\['Site ID', 'POC'\]"), pytest.warns():
        read_series(path)
    both = read_series(path, node=["Site ID", "POC"])
    assert both.columns.tolist() == ["9001 / 1", "9002 / 1", "9001 / 2"]
    np.testing.assert_array_equal(both, y)
    with pytest.warns(UserWarning, match="'POC'"):
        np.testing.assert_array_equal(read_series(path, duplicates="mean"), np.add(Y, [1, 0]))


@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize("ending", [False, True])
@pytest.mark.parametrize("start", ["2023-03-11 20:00", "2023-11-04 20:00"])
def test_stamps_at_a_clock_change(start, ending, backwards, write):
    times = pd.date_range(start, periods=15, freq="h", tz="America/New_York", unit="us")
    back = pd.Timedelta(hours=int(ending))
    table = pd.Series(np.arange(15.0), (times - back).tz_localize(None) + back, name="MW")
    y = read_series(write(table[:: -1 if backwards else 1].to_csv()), tz="America/New_York")
    assert (y.index.tolist(), y.MW.tolist()) == (times.tolist(), [*range(15)])


def test_an_hour_that_the_clock_skipped(write):
    table = Y[:8].set_axis(pd.date_range("2023-03-12", periods=8, freq="h")).copy()
    with pytest.raises(ValueError, match=r"line 4.*tz='-05:00'"):
        read_series(write(table.to_csv()), tz="America/New_York")
    assert len(read_series(write(table.to_csv()), tz="-05:00")) == 8
    table.iloc[2] = np.nan
    np.testing.assert_array_equal(
        read_series(write(table.to_csv()), tz="America/New_York"), table.dropna()
    )


def test_jittered_times_need_freq(write):
    jitter = pd.to_timedelta(np.random.default_rng(0).integers(0, 200, 72), unit="s")
    path = write(Y.set_axis(HOURS + jitter).to_csv())
    with pytest.raises(ValueError, match="freq='1h'") as refusal:
        read_series(path)
    assert "resample" not in str(refusal.value)
    same(read_series(path, freq="1h"), Y)


@pytest.mark.parametrize("how", ["mean", "sum", "median", "first", "last", "min", "max"])
def test_a_coarser_step(how, write):
    repeated = pd.concat([LONG, LONG[:5]]).sample(frac=1, random_state=0)
    y = read_series(write(repeated.to_csv(index=False)), freq="6h", aggregate=how)
    same(y[Y.columns], Y.resample("6h").agg(how))


def test_the_sum_of_a_step_that_is_cut_short_is_named(write):
    with pytest.warns(UserWarning, match="only a part of 2023-05-16"):
        read_series(write(Y[:60].to_csv()), freq="D", aggregate="sum")


def test_a_log_of_events_is_counted_across_files(write):
    rng = np.random.default_rng(0)
    times = HOURS[0] + pd.to_timedelta(np.sort(rng.integers(0, 360, 90)), unit="min")
    log = pd.DataFrame({"pickup": times, "zone": rng.choice([*"ABC"], 90)})
    expected = pd.crosstab(times.floor("h"), log.zone.to_numpy())
    parts = [
        write(log[:40].to_csv(index=False), "a.csv"),
        write(log[40:].to_csv(index=False), "b.csv"),
    ]
    for path in write(log.to_csv(index=False)), parts:
        y = read_series(path, node="zone", freq="h", aggregate="count")
        np.testing.assert_array_equal(y[expected.columns], expected)
    with pytest.raises(ValueError, match=r"no column of numbers.*aggregate='count'"):
        read_series(parts[0])


def test_tsf(write):
    head = (
        "@attribute series_name string\n@attribute start_timestamp date\n@frequency daily\n@data\n"
    )
    lines = (
        f"Elm:2023-05-14 00-00-00:{','.join(map(str, DAILY.Elm))}\nOak:2023-05-16 00-00-00:1,?,3\n"
    )
    expected = DAILY.assign(Oak=pd.Series([1, np.nan, 3], DAILY.index[2:5]))
    same(read_series(write(head + lines, "a.tsf")), expected)
    same(read_series(write(zipped(a_tsf=head + lines), "a.zip")), expected)
    with pytest.raises(ValueError, match="line 5"):
        read_series(write(head + "Elm:1,2\n", "a.tsf"))


def test_zip_archives(write):
    stations = {f"{node}_csv": Y[node].rename("count").to_csv() for node in Y}
    with pytest.warns(UserWarning, match=r"'README.txt' are not read"):
        same(read_series(path := write(zipped(README_txt="Hello", **stations), "a.zip")), Y)
    assert read_series(path, sheet="Oak.csv")["count"].tolist() == Y.Oak.tolist()
    with pytest.raises(ValueError, match="damaged zip"):
        read_series(write(b"PK\x03\x04", "a.zip"))


def test_limits(write):
    zeros = b"0" * 2**26 + b"0"
    for path in write(zipped(a_csv=zeros), "a.zip"), write(gzip.compress(zeros), "a.csv.gz"):
        with pytest.raises(ValueError, match="unpacks to more than 64 MiB"):
            read_series(path)
    with pytest.raises(ValueError, match=r"10,000,000 steps.*longer freq"):
        read_series(Y, freq="ms")
    for options in {"freq": "often"}, {"aggregate": "sum"}, {"duplicates": "any"}, {"tz": "Mars"}:
        with pytest.raises(ValueError, match=next(iter(options))):
            read_series(Y, **options)


def test_tables_in_memory():
    polars = pytest.importorskip("polars")
    long = LONG.set_axis(["ds", "unique_id", "y"], axis=1)
    shuffled = long.sample(frac=1, random_state=0).astype({"unique_id": "category"})
    for table in Y, long, shuffled, long.astype(str), polars.from_pandas(long).lazy():
        same(read_series(table)[Y.columns], Y)
    zoned = long.assign(ds=long.ds.dt.tz_localize("Europe/Berlin"))
    same(read_series(polars.from_pandas(zoned)), Y.tz_localize("Europe/Berlin"))
    same(read_series(Y.Elm), Y[["Elm"]])
    assert read_series(pd.concat({"a": Y, "b": Y}, axis=1), freq="D").shape == (3, 4)


@pytest.mark.parametrize(
    "form", ["{n},{a},{o}", 's{n},"({a}, {o})"', "s{n},POINT ({o} {a})", "s{n},{a},{o}"]
)
def test_coordinates_without_names(form, write):
    points = pd.DataFrame(np.random.default_rng(0).random((6, 2)) + np.array([48, 11]))
    header = "station_id,Location\n" * ("(" in form)
    lines = [form.format(n=500 + n, a=a, o=o) for n, a, o in points.itertuples()]
    graph = read_graph(write(header + "\n".join(lines)))
    np.testing.assert_allclose(graph, from_coordinates(points.set_axis(["lat", "lon"], axis=1)))
    assert graph.index[0].endswith("500")

"""Files as loggers, meters and statistical offices write them."""

import re

import numpy as np
import pandas as pd
import pytest

from stforecast.common import ERROR_CODES
from stforecast.data import read_series
from stforecast.faults import FaultDetector

pytestmark = pytest.mark.filterwarnings("ignore:.*hold no readings and are left out")
TIMES = pd.date_range("2023-08-14", periods=12, freq="8h", name="time", unit="us")
Y = pd.DataFrame({"flow": np.arange(12) % 5 + 0.5, "level": np.arange(12) % 7 + 20.25}, TIMES)
BODY = Y.to_csv(header=False)


def same(got, expected):
    pd.testing.assert_frame_equal(got, expected, check_freq=False, check_names=False)


def csv(time_columns, y=Y):
    return pd.DataFrame(time_columns).join(y.reset_index(drop=True)).to_csv(index=False)


def advised_time(refusal):
    return re.findall(r"'([^']*)'", re.search(r"time=\[(.*?)\]", str(refusal.value))[1])


@pytest.mark.parametrize("layout", ["%Y-%m-%d %H:%M:%S", "%d.%m.%Y,%H:%M:%S"])
def test_thousands_of_times_of_day(layout, write):
    times = pd.date_range("2024-03-15", periods=4320, freq="20s", unit="us")
    header = "date,time,a\n" if "," in layout else "time,a\n"
    y = read_series(write(header + "".join(times.strftime(layout) + ",1.5\n")))
    assert y.index.equals(times)


@pytest.mark.parametrize(
    ("start", "step", "count"),
    [("2021-03-04", "6h", 9), ("2021-03-04", "D", 20), ("2019", "MS", 30), ("1998-02", "7D", 9)],
)
@pytest.mark.parametrize("layout", ["%y/%m/%d %H:%M", "%y.%m.%d %H:%M"])
def test_the_year_may_come_first(start, step, count, layout, write):
    times = pd.date_range(start, periods=count, freq=step, unit="us")
    path = write(pd.Series(1.5, times, name="a").to_csv(date_format=layout))
    with pytest.warns(UserWarning, match="with the year first.*yearfirst=False"):
        assert read_series(path).index.equals(times)
    assert read_series(path, yearfirst=True).index.equals(times)


@pytest.mark.parametrize(("step", "count"), [("D", 9), ("ME", 12), ("ME", 30), ("B", 300)])
def test_a_year_that_comes_last_needs_no_word(step, count, write):
    times = pd.date_range("2021-03-14", periods=count, freq=step, unit="us")
    path = write(pd.Series(1.5, times, name="a").to_csv(date_format="%d/%m/%y"))
    assert read_series(path).index.equals(times)


def test_one_day_does_not_show_the_order(write, run_cli):
    path = write("time,a\n21/03/14 10:00,1\n21/03/14 11:00,2\n21/03/14 12:00,3\n")
    with pytest.warns(UserWarning, match="with the year last.*yearfirst=True"):
        assert read_series(path).index[0] == pd.Timestamp("2014-03-21 10:00")
    assert "from 2021-03-14 10:00" in run_cli("check", path, "--yearfirst")[0]
    assert "from 2014-03-21 10:00" in run_cli("check", path, "--yearlast")[0]
    with pytest.raises(ValueError, match="dayfirst"):
        read_series(write("time,a\n03/04/2021 10:00,1\n03/04/2021 11:00,2\n"))


@pytest.mark.parametrize("header", ["date,time,a", "date,time,datetime,a"])
def test_days_that_follow_each_other_beside_a_clock(header, write):
    times = pd.date_range("2023-03-04", periods=6, freq="8h", unit="us")
    layout = "%m/%d/%Y,%H:%M," + "%m/%d/%Y %H:%M," * ("datetime" in header)
    text = header + "\n" + "".join(times.strftime(layout) + "1.5\n")
    assert read_series(write(text)).index.equals(times)
    with pytest.raises(ValueError, match="Set dayfirst"):
        read_series(write("".join(text.splitlines(keepends=True)[:4])))


def test_a_mistyped_date_does_not_turn_the_order(write):
    days = "".join(f"{day}/02/21,1\n" for day in (25, 26, 27, 30))
    with pytest.raises(ValueError, match=r"line 5.*'30/02/21' does not exist"):
        read_series(write("date,a\n" + days))


HHMM = 100 * TIMES.hour
DATE, CLOCK = TIMES.strftime("%d-%m-%Y"), TIMES.strftime("%H:%M")
ENDS = TIMES.shift()


@pytest.mark.parametrize(
    "columns",
    [
        {"Year": 2023, "DOY": TIMES.day_of_year, "PST": HHMM},
        {"year": 2023, "day": TIMES.day_of_year, "hour": TIMES.hour, "min": 0},
        {"yr": 23, "jday": TIMES.day_of_year, "time": CLOCK},
        {"year": 2023, "doy": TIMES.day_of_year + TIMES.hour / 24},
        {"year": 2023, "month": 8, "day": TIMES.day, "hhmm": HHMM},
        {"year": 2023, "week": 33, "day": TIMES.day_of_week + 1, "hour": TIMES.hour},
        {"日時": TIMES.strftime("%Y年%m月%d日 %H時%M分")},
        {"日付": TIMES.strftime("%Y年%m月%d日(月)"), "時刻": CLOCK},
        {"일시": TIMES.strftime("%Y년 %m월 %d일 %H:%M")},
        {"stamp": TIMES.strftime("%Y%m%dT%H%M%S")},
        {"Date": DATE, "Clock": CLOCK, "Timestamp": TIMES},
        {"stamp": TIMES.strftime("%Y-%jT%H:%M")},
        {"#": range(1, 13), "Date Time, GMT": 45152 + np.arange(12) / 3},
        {"date": DATE, "time": CLOCK, "epoch": TIMES.as_unit("s").asi8},
        {"b": CLOCK, "a": DATE, "d": ENDS.strftime("%H:%M"), "c": ENDS.strftime("%d-%m-%Y")},
        {"logged": TIMES, "Date": DATE},
        {"a": DATE, "b": CLOCK, "c": ENDS.strftime("%d-%m-%Y"), "d": ENDS.strftime("%H:%M")},
    ],
    ids=lambda columns: " ".join(columns),
)
def test_the_time_in_parts(columns, write):
    same(read_series(write(csv(columns))), Y)


def test_a_clock_without_a_telling_name_is_known_by_its_jump(write):
    times = pd.date_range("2023-08-14 09:30", periods=12, freq="10min", unit="us")
    columns = {"Year": 2023, "DOY": 226, "x": 100 * times.hour + times.minute}
    same(read_series(write(csv(columns))), Y.set_axis(times))
    sites = pd.DataFrame({"Year": 2023, "DOY": np.repeat([5, 6, 7], 4)})
    sites = sites.assign(x=[101, 102, 201, 202] * 3, a=np.arange(12) + 0.5)
    y = read_series(write(sites.to_csv(index=False)))
    assert y.columns.tolist() == ["101", "102", "201", "202"]


def test_a_day_beyond_the_year(write):
    with pytest.raises(ValueError, match="line 3: '2023', '366' is no time"):
        read_series(write("year,doy,a\n2023,365,1\n2023,366,2\n"))


def test_numbered_days_and_their_hours_count_steps(write):
    y = read_series(write("day,hour,a\n1,0,5\n1,12,6\n2,0,7\n2,12,8\n"))
    assert y.a.to_dict() == {0: 5, 1: 6, 2: 7, 3: 8}


@pytest.mark.parametrize("form", ["week\n{}-W{:02}", "week\n{}W{}", "year,week\n{},{}"])
def test_iso_weeks(form, write):
    header, row = form.split("\n")
    weeks = [(2020, 52), (2020, 53), (2021, 1)]
    y = read_series(write(f"{header},a\n" + "".join(row.format(*w) + ",1.5\n" for w in weeks)))
    assert y.index.strftime("%Y-%m-%d").tolist() == ["2020-12-21", "2020-12-28", "2021-01-04"]
    with pytest.raises(ValueError, match="line 3"):
        read_series(write(f"{header},a\n{row.format(2021, 52)},1\n{row.format(2021, 53)},2\n"))


def test_quarters_are_no_nodes_but_those_of_a_city_are(write):
    y = read_series(write("year,quarter,a\n2020,Q3,1\n2020,Q4,2\n2021,Q1,3\n"))
    assert y.index.month.tolist() == [7, 10, 1]
    y = read_series(write("year,quarter,a\n2020,Old,1\n2020,New,2\n2021,Old,3\n2021,New,4\n"))
    assert y.to_dict("list") == {"Old": [1, 3], "New": [2, 4]}


def test_a_statistical_offices_flags_and_unknown_week(write):
    path = write("geo\t2022W99\t2022W03\t2022W02\t2022W01\nX\t4\t7 ep\t:\t5\nY\t:\t3 p\t2\t1\n")
    with pytest.warns(UserWarning, match="flags"), pytest.warns(UserWarning, match="2022W99"):
        y = read_series(path)
    np.testing.assert_array_equal(y, [[5, 1], [np.nan, 2], [7, 3]])
    assert y.index[0] == pd.Timestamp("2022-01-03")
    with pytest.warns(UserWarning, match="totals or notes: 3"):
        y = read_series(write("week,a\n2021-W52,1\n2021-W99,9\n2022-W01,2\n"))
    assert y.a.tolist() == [1, 2]


@pytest.mark.parametrize("clock", [CLOCK, TIMES.hour])
@pytest.mark.parametrize("node", [None, "site"])
def test_half_a_time_is_refused_with_the_whole(clock, node, write):
    path = write(csv({"date": DATE, "hour": clock, "site": "A"}))
    with pytest.raises(ValueError, match="'hour' are no nodes") as refusal:
        read_series(path, time="date", node=node)
    np.testing.assert_array_equal(read_series(path, time=advised_time(refusal), node=node), Y)
    daily = read_series(path, time="date", node=node, freq="D", value=["flow", "level"])
    np.testing.assert_allclose(daily, Y.resample("D").mean())


def test_the_numbered_parts_of_a_day_are_no_nodes(write):
    path = write(csv({"date": DATE, "Settlement Period": TIMES.hour // 8 + 1}))
    with pytest.raises(ValueError, match=r"'Settlement Period' are no nodes.*in one column"):
        read_series(path)


def test_times_are_refused_as_the_node_but_cohorts_are_not(write):
    path = write(csv({"date": DATE, "clock": CLOCK, "stamp": TIMES}))
    for node in "clock", "stamp":
        with pytest.raises(ValueError, match=r"no nodes\. Leave out node"):
            read_series(path, time="date", node=node)
    rows = [f"2023-05-0{day},2023-0{month},{day}\n" for day in (1, 2, 3) for month in (1, 2)]
    y = read_series(write("date,cohort,n\n" + "".join(rows)), time="date", node="cohort")
    assert y.columns.tolist() == ["2023-01", "2023-02"]


def test_the_choice_of_a_date_includes_its_clock(write):
    other = TIMES + pd.Timedelta(days=400)
    path = write(csv({"a": DATE, "b": CLOCK, "c": other.strftime("%d-%m-%Y"), "d": CLOCK}))
    with pytest.raises(ValueError, match=r"or time=\['c', 'd'\]") as refusal:
        read_series(path)
    same(read_series(path, time=advised_time(refusal)), Y)


@pytest.mark.parametrize(
    "columns",
    [
        {"Zähler": "4711", "time": TIMES},
        {"time": TIMES, "Zähler": "0471"},
        {"time": TIMES, "Zähler": "871234567890123"},
    ],
)
def test_a_meters_number_is_no_series(columns, write):
    with pytest.warns(UserWarning, match="'Zähler' hold no readings"):
        same(read_series(write(csv(columns))), Y)


def test_a_meter_at_rest_is_a_series(write):
    y = pd.DataFrame({"a": 4711000, "b": 4712000 + np.arange(12)}, TIMES)
    same(read_series(write(y.to_csv())), y.astype(float))


@pytest.mark.parametrize(("word", "count"), [("MM", 1), ("MM", 3), ("offline", 3)])
def test_a_column_that_is_mostly_a_word_for_missing(word, count, write):
    y = Y.assign(level=Y.level[:count])
    with pytest.warns(UserWarning, match=f"'{word}' is read as missing"):
        same(read_series(write(y.to_csv(na_rep=word))), y)


@pytest.mark.parametrize("minutes", [[7], [30, 240, 1207], [-13, 9000]])
def test_rows_of_events_between_the_steps(minutes, write):
    events = pd.DataFrame({"note": "Door open"}, TIMES[0] + pd.to_timedelta(minutes, unit="min"))
    y = Y.copy()
    y.iloc[[4, -1]] = np.nan  # empty rows at the steps stay
    with pytest.warns(UserWarning, match="between the steps and have no readings"):
        same(read_series(write(pd.concat([y, events]).sort_index().to_csv())), y)


def test_empty_rows_of_a_finer_step_stay(write):
    y = Y[::3].reindex(TIMES)
    same(read_series(write(y.to_csv())), y)


@pytest.mark.parametrize("code", [-7999, 6553.5, -9998, 255])
def test_the_reader_and_the_detector_know_the_same_codes(code, write):
    assert code in ERROR_CODES
    times = pd.date_range("2023", periods=200, freq="h")
    y = pd.DataFrame({"a": np.random.default_rng(0).uniform(10, 20, 200)}, times)
    y.iloc[150] = code
    with pytest.warns(UserWarning, match=rf"na_values=\[{code}\]"):
        read = read_series(write(y.to_csv()))
    assert FaultDetector().detect(read).kind.tolist() == ["error code"]


def test_a_frost_of_minus_one_is_no_code(write):
    assert read_series(write(Y.assign(flow=np.arange(12) - 1).to_csv())).flow.min() == -1


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp932", "東京の気温"),
        ("cp949", "서울기온"),
        ("gbk", "北京温度"),
        ("cp950", "台北溫度"),
        ("cp1251", "Москва"),
    ],
)
def test_the_first_code_page_that_is_advised_is_right(encoding, name, write):
    path = write(f"time,{name},b\n{BODY}".encode(encoding))
    with pytest.raises(ValueError, match=f"code page: encoding='{encoding}' reads '{name}'"):
        read_series(path)

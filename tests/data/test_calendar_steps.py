"""Days, weeks and months: in every kind of zone and index, and through every call."""

import numpy as np
import pandas as pd
import pytest

import stforecast as st
from stforecast.common import DamagedError, dump, read
from stforecast.data import TimeGrid
from stforecast.evaluation import backtest
from tests.fuzz import parts, places, write

FH = [1, 2, 3]


def dates(start, freq, count=60):
    """Without ``freq``, as they come from a file."""
    return pd.DatetimeIndex(pd.date_range(start, periods=count, freq=freq), freq=None)


def local(start, freq, zone, count=60, first_of_two=True):
    ambiguous = np.full(count, first_of_two)
    return dates(start, freq, count).tz_localize(zone, ambiguous, nonexistent="shift_forward")


def readings(index):
    return pd.DataFrame(np.random.default_rng(0).normal(50, 2, (len(index), 2)), index)


# Santiago skipped the midnight of 2024-09-08, Asunción that of 2023-10-01, and Cairo that of
# 2024-04-26. Havana had that of 2024-11-03 twice. The first 50 rows are fitted.
INDEXES = {
    "skipped before": local("2024-09-12", "D", "America/Santiago"),
    "skipped first": local("2024-09-08", "D", "America/Santiago"),
    "skipped in the middle": local("2024-08-14", "D", "America/Santiago"),
    "skipped at the cutoff": local("2024-07-21", "D", "America/Santiago"),
    "skipped ahead": local("2024-07-19", "D", "America/Santiago"),
    "repeated": local("2024-10-01", "D", "America/Havana"),
    "repeated ahead": local("2024-09-13", "D", "America/Havana"),
    "skipped at 02:30": local("2024-03-01 02:30", "D", "Europe/Berlin"),
    "weeks": local("2024-01-07", "W", "America/Santiago"),
    "months": local("2023-10-01", "MS", "America/Asuncion"),
    "business days": local("2024-04-01", "B", "Africa/Cairo"),
    **{freq: dates("2005-01-01", freq) for freq in ("BME", "BMS", "BQE", "BQS", "BYE")},
    **{freq: dates("2021-01-01", freq) for freq in ("SMS", "SME", "SMS-16")},
    "5th and 20th": dates("2021-01-01", "SMS-16") + pd.Timedelta(days=4, hours=9),
    "11th and 21st": dates("2021-01-01", "SMS-11") + pd.Timedelta(days=10),
    "fortnights": dates("2021-02-01", "14D"),
    "four weeks": dates("2021-02-01", "28D"),
    "UTC days": local("2024-03-01", "D", "Europe/Berlin").tz_convert("UTC"),
    "UTC days, skipped": local("2024-08-14", "D", "America/Santiago").tz_convert("UTC"),
    "UTC days, no zone": local("2024-03-01", "D", "America/Chicago").tz_convert(None),
    "UTC business days": local("2024-03-01", "B", "Europe/London").tz_convert("UTC"),
    "UTC weeks": local("2023-04-03", "W-MON", "Australia/Sydney").tz_convert("UTC"),
    "UTC months": local("2019-01-01", "MS", "Europe/London").tz_convert("UTC"),
    "UTC gas days": local("2024-03-01 06:00", "D", "Europe/Berlin").tz_convert("UTC"),
}


@pytest.mark.parametrize("name", INDEXES)
def test_the_labels_continue_through_saving_backtest_and_update(name, tmp_path):
    index = INDEXES[name]
    y = readings(index)
    st.save(st.Naive().fit(y[:50].drop(index[[7, 20]]), fh=FH), tmp_path / "model.stf")
    model = st.load(tmp_path / "model.stf")
    assert model.predict().index.tolist() == index[50:53].tolist()
    result = backtest(model, y, start=index[49])
    assert result.origins.tolist() == index[49:57].tolist()
    for row in range(50, 54):
        forecast = model.update(y[row : row + 1]).predict(index[row + 1 : row + 3])
        assert forecast.index.tolist() == index[row + 1 : row + 3].tolist()
        assert (forecast.to_numpy() == y.to_numpy()[row]).all()


@pytest.mark.parametrize("name", ["skipped before", "skipped at the cutoff", "UTC months", "SME"])
def test_models_that_read_the_calendar(name):
    y = readings(INDEXES[name])
    X = y[[0]].set_axis(["load"], axis=1)
    trees = st.BoostedTrees(n_trees=2, holidays="US")
    model = st.ConformalForecaster(trees).fit(y[0][:50], X[:50], fh=FH)
    assert model.predict(X=X).index.tolist() == y.index[50:53].tolist()
    assert model.predict_interval(X=X).index.tolist() == y.index[50:53].tolist()


@pytest.mark.parametrize(("name", "cycle"), [("BME", 12), ("BQS", 4), ("SMS", 24), ("SME", 24)])
def test_the_year_is_a_cycle(name, cycle):
    assert TimeGrid.infer(INDEXES[name]).periods == (cycle,)


@pytest.mark.parametrize(
    ("name", "error"),
    [("skipped first", "1h"), ("BME", "-3D"), ("SME", "2D"), ("UTC days", "5h"), ("weeks", "-1h")],
)
def test_a_stray_row_is_still_named(name, error):
    times = INDEXES[name].tolist()
    times[9] += pd.Timedelta(error)
    with pytest.raises(ValueError, match="between the steps") as caught:
        TimeGrid.infer(pd.DatetimeIndex(times))
    assert caught.value.row == 9


def test_a_date_as_text_finds_a_skipped_midnight():
    assert TimeGrid.infer(INDEXES["skipped in the middle"]).locate("2024-09-08") == 25


def test_either_of_two_midnights_is_that_day():
    y = readings(local("2024-10-01", "D", "America/Havana", first_of_two=False))
    assert st.FaultDetector().fit_transform(y).equals(y)
    assert st.Naive().fit(y[:34], fh=1).predict().index.tolist() == [y.index[34]]


def test_midnights_in_utc_keep_their_local_dates_and_next_clock_change():
    index = local("2024-03-01", "D", "Europe/Berlin", count=300)
    grid = TimeGrid.infer(index[:60].tz_convert("UTC"))
    assert grid.labels(np.arange(300)).tolist() == index.tolist()
    assert grid.calendar(0, 300)[:, 1].tolist() == index.day_of_week.tolist()


def test_of_two_zones_the_one_that_still_changes_its_clock_is_taken():
    index = local("2023-06-01", "D", "America/Santiago", count=900)  # Coyhaique stopped in 2025
    grid = TimeGrid.infer(index[:570].tz_convert("UTC"))
    assert grid.labels(np.arange(900)).tolist() == index.tolist()


def test_a_zone_that_the_machine_lacks_is_no_damage(tmp_path):
    st.save(st.Naive().fit(readings(INDEXES["UTC days"])), path := tmp_path / "model.stf")
    document, arrays, metadata = parts(path)
    for node, at in list(places(document)):
        if at == 0 and node[0] == "zone":
            node[1] = "Atlantic/Atlantis"
    write(path, document, arrays, metadata)
    with pytest.raises(ValueError, match=r"machine lacks.*Atlantis.*tzdata"):
        st.load(path)


def test_a_first_clock_change_in_utc_may_come_after_fit():
    y = readings(local("2024-09-01", "D", "Europe/Berlin", count=70).tz_convert("UTC"))
    model = st.Naive().fit(y[:50], fh=1)
    assert backtest(model, y, start=y.index[49]).y_pred.shape[0] == 20
    forecast = model.update(y[50:]).predict()
    assert forecast.index[0] == pd.Timestamp("2024-11-09 22:00", tz="UTC")  # the hour of the fit
    assert (forecast.to_numpy() == y.to_numpy()[-1]).all()
    assert st.FaultDetector().fit(y[:50]).transform(y[50:]).equals(y[50:])


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_dates_and_local_times_may_not_be_an_hour_off(zone):
    y = readings(local("2024-05-01", "D", zone))
    with pytest.raises(ValueError, match="between the steps"):
        st.Naive().fit(y[:50]).update(y[50:].shift(freq="1h"))


def test_business_hours():
    index = pd.date_range("2024-03-29 09:00", periods=60, freq="bh", tz="Europe/Berlin")
    assert st.Naive().fit(readings(index[:57]), fh=FH).predict().index.equals(index[57:])


@pytest.mark.parametrize(
    "change",
    [{"zone": "../x"}, {"zone": "Europe/../x"}, {"delay": 2**52}, {"first": 0, "step": 1}],
    ids=str,
)
def test_a_stored_clock_is_checked(change):
    state = dump(TimeGrid.infer(INDEXES["UTC days"])) | change
    with pytest.raises(DamagedError):
        TimeGrid(**read(TimeGrid.saved, state, {})).check()


DAYS = dates("2024-03-01", "D")
BERLIN = DAYS.tz_localize("Europe/Berlin")
CONTAINERS = {
    "Arrow times": (DAYS, lambda: DAYS.astype("timestamp[ns][pyarrow]")),
    "Arrow zone": (BERLIN, lambda: BERLIN.astype("timestamp[us, tz=Europe/Berlin][pyarrow]")),
    "Arrow dates": (DAYS, lambda: pd.Index(DAYS.date, dtype="date32[pyarrow]")),
    "dates": (DAYS, lambda: pd.Index(DAYS.date)),
    "two offsets": (BERLIN, lambda: pd.Index([pd.Timestamp(x.isoformat()) for x in BERLIN])),
}


@pytest.mark.parametrize("name", CONTAINERS)
@pytest.mark.parametrize("layout", ["wide", "series", "panel"])
def test_other_containers_of_times(name, layout):
    times, index = CONTAINERS[name][0], CONTAINERS[name][1]()
    wide = readings(index)
    X = wide[[0]].set_axis(["load"], axis=1)

    def y(rows):
        if layout == "panel":
            columns = [wide[node][rows].to_numpy() for node in wide]
            index = pd.MultiIndex.from_product([["a", "b"], wide.index[rows]])
            return pd.DataFrame({"flow": np.concatenate(columns)}, index)
        return wide[rows] if layout == "wide" else wide[0][rows]

    model = st.BoostedTrees(n_trees=1).fit(y(slice(50)), X[:50], fh=FH)
    assert backtest(model, y(slice(60)), X, start=index[49]).y_pred.shape[0] == 8
    forecast = model.update(y(slice(50, 55)), X[50:55], update_params=False).predict(X=X[55:])
    assert forecast.index.unique(-1).tolist() == times[55:58].tolist()
    assert model.predict(index[55:58], X[55:]).equals(forecast)


@pytest.mark.parametrize("name", CONTAINERS)
def test_the_detector_keeps_the_index_it_was_given(name):
    y = readings(CONTAINERS[name][1]())
    y.iloc[40, 0] = -999
    detector = st.FaultDetector()
    assert detector.detect(y).time.tolist() == [CONTAINERS[name][0][40]]
    assert detector.fit_transform(y).equals(y.mask(y < 0))

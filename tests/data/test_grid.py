import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stforecast import Naive
from stforecast.data._grid import TimeGrid

INDEXES = {
    **{
        freq: pd.date_range("2021-01-01", periods=60, freq=freq)
        for freq in ["5min", "h", "D", "B", "W", "MS", "ME", "QS", "YE"]
    },
    "mid-month": pd.date_range("2021-01-15", periods=60, freq=pd.DateOffset(months=1)),
    "spring": pd.date_range("2021-03-27", periods=60, freq="h", tz="Europe/Berlin"),
    "autumn": pd.date_range("2021-10-29", periods=60, freq="h", tz="Europe/Berlin"),
    "local days": pd.date_range("2021-03-01", periods=60, freq="D", tz="Europe/Berlin"),
    "periods": pd.period_range("2021-01", periods=60, freq="M"),
    "tens": pd.RangeIndex(100, 700, 10),
}


@pytest.mark.parametrize("name", INDEXES)
@given(dropped=st.sets(st.integers(0, 48), max_size=10), seed=st.integers(0, 9))
def test_the_future_of_a_shuffled_index_with_dropped_rows(name, dropped, seed):
    index = INDEXES[name]
    rows = np.random.default_rng(seed).permutation(sorted(set(range(50)) - dropped))
    model = Naive().fit(pd.Series(rows * 1.0, index[rows]))
    for fh in [1, 2, 9], index[[50, 51, 58]]:
        if isinstance(fh, pd.Index) and name == "tens":
            continue  # to sktime, integers are relative
        forecast = model.predict(fh)
        assert forecast.index.equals(index[[50, 51, 58]])
        assert str(forecast.index.dtype) == str(index.dtype)
        assert forecast.tolist() == [49] * 3


def test_the_calendar_is_in_local_time():
    index = INDEXES["spring"]
    calendar = TimeGrid.infer(index).calendar(0, 60)
    assert calendar[24:28].tolist() == [[0, 6], [1, 6], [3, 6], [4, 6]]


@pytest.mark.parametrize(
    ("stray", "message"),
    [
        ("1900-01-01", r"1900-01-01 00:00:00 \(row 7\)"),
        ("2021-01-01 00:36", r"00:36:00 \(row 7\)"),
        ("2021-01-01 00:05", "duplicate times: 2021-01-01 00:05"),
        (None, "rows 7 have no time"),
    ],
)
def test_a_bad_time_is_named(stray, message):
    times = INDEXES["5min"].tolist()
    times[7] = pd.Timestamp(stray)
    with pytest.raises(ValueError, match=message):
        Naive().fit(pd.Series(1.0, pd.DatetimeIndex(times)))


def test_a_stray_time_in_an_update_loses_nothing(y):
    model = Naive().fit(y, fh=1)
    before = model.predict()
    with pytest.raises(ValueError, match="between the steps"):
        model.update(y.set_axis(y.index + pd.Timedelta("7min")))
    pd.testing.assert_frame_equal(model.predict(), before)

"""What ``stforecast demo`` shows."""

import pandas as pd

from stforecast.datasets import make_city
from stforecast.evaluation._backtest import backtest
from stforecast.forecasters import STID, Naive
from stforecast.normalizers import CANST, RevIN

_WEEK, _HORIZON = 168, 12


def run_demo() -> str:
    """Train before a shift, and report the errors on both sides of it."""
    city = make_city(n_nodes=20, n_days=84, shift="level", shift_at=0.75, shift_share=1.0)
    y = city.y
    shift = y.index.get_loc(city.shift_time)
    cutoff = shift - 2 * _WEEK
    model = STID(max_epochs=12, random_state=0)
    forecasters = {
        "naive: last value": Naive(),
        "naive: same hour last week": Naive(_WEEK),
        "STID, no normalizer": model.clone(),
        "STID with RevIN": RevIN() * model,
        "STID with CAN-ST": CANST() * model,
    }
    errors = {}
    for name, forecaster in forecasters.items():
        forecaster.fit(y.iloc[:cutoff], fh=range(1, _HORIZON + 1))
        errors[name] = {
            "before the shift": backtest(forecaster, y.iloc[:shift], start=y.index[cutoff]).score(),
            "after the shift": backtest(forecaster, y, start=city.shift_time).score(),
        }
    return (
        f"The data is generated: {y.shape[1]} sensors, hourly, whose levels double on "
        f"{city.shift_time:%Y-%m-%d}.\nThe models train on the first {cutoff // _WEEK} weeks, and "
        f"are then frozen.\nMean absolute error of {_HORIZON}-hour forecasts:\n\n"
        + pd.DataFrame(errors).T.to_string(float_format="%.2f")
    )

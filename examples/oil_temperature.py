"""Tomorrow's oil temperature of a power transformer, with an interval, kept current day by day.

The six loads are known only up to now, so they are past covariates.
"""

import argparse

from stforecast import ConformalForecaster, DLinear, RevIN
from stforecast.datasets import fetch_etth1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--max-time", type=float, default=20, help="seconds of training")
    parser.add_argument("--days", type=int, default=7, help="how many to follow")
    args = parser.parse_args()

    readings = fetch_etth1().y
    y, X = readings["OT"], readings.drop(columns="OT")
    first = len(y) - 24 * (args.days + 1)
    linear = DLinear(window_length=96, past_covariates="all", max_time=args.max_time)
    model = ConformalForecaster(RevIN() * linear).fit(y[:first], X[:first], fh=[24])
    for now in range(first + 24, len(y), 24):
        model.update(y[now - 24 : now], X[now - 24 : now])
        interval = model.predict_interval(coverage=0.9)
        (low, high), time = interval.iloc[0], interval.index[0]
        print(f"{time}: between {low:.1f} and {high:.1f} °C; it was {y[time]:.1f}")


if __name__ == "__main__":
    main()

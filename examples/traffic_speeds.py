"""The next hour's speeds on 207 Los Angeles highway sensors, with the road graph."""

import argparse

from stforecast import GRUGCN, Naive, RevIN
from stforecast.datasets import fetch_los_loop
from stforecast.evaluation import backtest


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--max-time", type=float, default=60, help="seconds of training")
    parser.add_argument("--step", type=int, default=1, help="the distance between origins")
    args = parser.parse_args()

    roads = fetch_los_loop()
    train = roads.y.iloc[:-288]  # all but the last day
    model = GRUGCN(adjacency=roads.adjacency, batch_size=8, max_time=args.max_time, random_state=0)
    for name, forecaster in ("last value", Naive()), ("RevIN * GRUGCN", RevIN() * model):
        forecaster.fit(train, fh=[3, 6, 12])
        result = backtest(forecaster, roads.y, start=train.index[-1], step=args.step)
        errors = result.score("mae", by="horizon").round(2).tolist()
        print(f"{name}: MAE in mph after 15, 30 and 60 minutes {errors}")


if __name__ == "__main__":
    main()

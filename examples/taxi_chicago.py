"""The headline pipeline on Chicago's taxi trips, under the protocol of the CAN-ST paper.

Train on 2013 up to October 19, then forecast 12 hours from every origin of October 20 to
December 31, in 2013 and in 2014, with frozen weights. Errors leave out true zeros.
"""

import argparse
import time

import stforecast
from stforecast.datasets import fetch_taxi_chicago
from stforecast.evaluation import backtest

SPANS = {"same year": (7010, 8758), "next year": (15758, 17507)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="GWNet")
    parser.add_argument("--normalizer", default="CANST", help="a normalizer's name, or none")
    parser.add_argument("--max-time", type=float, default=600, help="seconds of training")
    parser.add_argument("--step", type=int, default=1, help="the distance between origins")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()

    taxi = fetch_taxi_chicago()
    y = taxi.y
    model = getattr(stforecast, args.model)(
        adjacency=taxi.adjacency,
        validation_size=1750,
        max_time=args.max_time,
        random_state=args.seed,
    )
    normalizer = None if args.normalizer == "none" else getattr(stforecast, args.normalizer)()
    pipe = stforecast.TransformedTargetForecaster(normalizer, model)

    started = time.monotonic()
    pipe.fit(y.iloc[:7011], fh=range(1, 13))
    print(f"{args.normalizer} * {args.model}: trained in {time.monotonic() - started:.0f} s")
    for name, (first, last) in SPANS.items():
        result = backtest(pipe, y, start=y.index[first], end=y.index[last], step=args.step)
        mae, rmse = (result.score(m, by="horizon", mask_zeros=True).mean() for m in ("mae", "rmse"))
        print(f"{name}: MAE {mae:.2f}, RMSE {rmse:.2f}")


if __name__ == "__main__":
    main()

"""The command ``backtest``."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import typer

import stforecast
from stforecast.cli import _backtest_report, _models, _origins, _output, _totals
from stforecast.cli._options import DEFAULT_COVERAGE
from stforecast.data import Schema
from stforecast.evaluation import BacktestResult, backtest

# Without --step, these limit the origins. Set by hand: more would cost time and memory, and hardly
# change a score.
_MOST_ORIGINS = 2000
_MOST_VALUES = 10**7
_MOST_VALUES_FOR_TOTALS = 200_000  # each is drawn 1,000 times, for the totals' intervals
_FEWEST_ORIGINS_FOR_TOTALS = 20  # fewer would say nothing of the coverage


def run(y: pd.DataFrame, args: Any) -> None:
    args.coverage = args.coverage or (None if args.load else DEFAULT_COVERAGE)
    model = _models.from_options(args)
    has_intervals = model.get_tag("capability:pred_int")
    coverage = args.coverage or (DEFAULT_COVERAGE if has_intervals else None)
    y = y.mask(y == 0) if args.mask_zeros else y
    horizon = _origins.horizon(model, args)
    totals = _totals.requested(y, horizon, args)
    first = _origins.first(y.index, model, horizon, args)
    train, fh = y.iloc[: first + 1], range(1, horizon + 1)
    if args.load is None:
        model.fit(train, args.X, fh=fh)

    # A forecast is not to be judged by the readings of a broken sensor.
    detector = stforecast.FaultDetector(bounds=args.bounds, adjacency=args.adjacency)
    sound = y if args.faults == "ignore" else detector.fit_transform(y)
    # A total cannot be rid of a faulty reading afterwards, so there the model gets none.
    given = y if totals is None else sound
    periods = args.periods or Schema.infer(train).table(train).cycles()
    most_origins = _most_origins(horizon * y.shape[1], has_totals=totals is not None)
    step = args.step or _origins.step(len(y) - horizon - first, most_origins, periods)
    where = {"start": y.index[first], "horizon": horizon}
    asked = False if totals is None else totals.arguments

    own = backtest(model, given, args.X, **where, step=step, coverage=coverage, totals=asked)
    naive = {}
    for period in (1, *periods):
        rule = stforecast.Naive(period, faults="ignore").fit(sound.iloc[: first + 1], fh=fh)
        name = f"seasonal naive ({period})" if period > 1 else "last value"
        naive[name] = backtest(rule, sound, **where, step=step, totals=asked)
    own = replace(own, y_true=naive["last value"].y_true)

    results = {_models.described(model): own, **naive}
    table = pd.DataFrame([_scores(name, each.totals or each) for name, each in results.items()])
    facts = _facts(own, table)
    if totals is not None:
        facts["scored"] = totals.description
    if left_out := int((y.notna() & sound.isna()).iloc[first + 1 :].sum().sum()):
        facts["not scored"] = f"{left_out:,} faulty readings"
    typer.echo(f"{_output.as_facts(facts)}\n\n{_output.as_text(table)}")
    if args.output:
        _output.write_table(table, args.output)
    if args.report:
        drawn = own
        if step > horizon and args.step is None:  # the scored forecasts would leave holes
            drawn = backtest(model, given, args.X, **where, step=horizon, coverage=coverage)
        faults = None if args.faults == "ignore" else detector.detect(y)
        outcome = _backtest_report.Outcome(own, naive, drawn, table, facts)
        _backtest_report.write(outcome, sound, faults, args)


def _most_origins(values_per_forecast: int, *, has_totals: bool) -> int:
    most = min(_MOST_ORIGINS, _MOST_VALUES // values_per_forecast)
    if has_totals:
        affordable = _MOST_VALUES_FOR_TOTALS // values_per_forecast
        most = min(most, max(affordable, _FEWEST_ORIGINS_FOR_TOTALS))
    return max(most, 1)


def _scores(name: str, result: BacktestResult) -> dict[str, Any]:
    scores = {metric.upper(): result.score(metric) for metric in ("mae", "rmse", "wape")}
    return {
        "model": name,
        **scores,
        "coverage": result.score("coverage") if result.coverage else np.nan,
    }


def _facts(own: BacktestResult, table: pd.DataFrame) -> dict[str, str]:
    """The first row of ``table`` is the model's, and the others are the naive forecasts'."""
    best = table.loc[table.MAE[1:].idxmin()]
    facts = {
        "origins": f"{len(own.origins):,}, from {own.origins[0]} to {own.origins[-1]}",
        "horizon": f"{len(own.steps)} steps",
        "result": f"the {best.model} makes no error",
    }
    if best.MAE > 0:
        facts["result"] = f"the error is {table.MAE[0] / best.MAE:.0%} of the best naive one's"
    if own.coverage:
        facts["interval"] = f"meant to hold {own.coverage:.0%}, held {table.coverage[0]:.1%}"
    return facts

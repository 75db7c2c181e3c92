"""The page of ``forecast``."""

from typing import Any

import numpy as np
import pandas as pd

from stforecast.cli import _models, _report, _wording
from stforecast.cli._forecast_overview import (
    Earlier,
    NetworkView,
    likely_to_pass,
    rows_needed,
    unusual_nodes,
)
from stforecast.cli._network import by_feature, is_signed, without_faults
from stforecast.cli._options import DEFAULT_COVERAGE
from stforecast.cli._outlook import outlook_of
from stforecast.cli._sections import Overview, Page, Table
from stforecast.cli._threshold import Chances
from stforecast.data import Schema, TimeGrid
from stforecast.shell import BaseEngineForecaster, internals_of

# A chart has so many horizons or so many cycles of readings, whichever is more. Set by hand, to
# show what the forecast continues without dwarfing it.
_HORIZONS_SHOWN = 6
_CYCLES_SHOWN = 2
_MOST_ROWS_FOR_CYCLES = 400
_FEWEST_ROWS_SHOWN = 100
_TERMS = {
    "forecast": "For a node, the middle of what may happen: a higher reading is as likely as a "
    "lower one. For a total or a mean it is the expected value, which can be more than the nodes' "
    "lines add up to.",
    "interval": "The range from lower to upper, which is meant to hold the true value with the "
    "stated chance.",
    "mean forecast": "The node's expected mean over all steps of the forecast.",
    "peak": "The highest value that the network's sum or mean will reach at any step. Since its "
    "time is uncertain too, it is expected to lie above the forecast line.",
    "level, cycles": "Parts of a node's forecast: its recent mean, and how far this time of the "
    "day or week usually lies from that.",
    "recent, neighbours": "Further parts: what the latest readings add, at the node itself and at "
    "the others. Any other part is the effect of the holidays, event or covariate that it names.",
}
_TERMS_WITHOUT_PATHS = {
    "forecast": "The model's best guess. A total or a mean is made of the nodes' forecasts.",
    "mean forecast": "The mean of the node's forecast over all steps.",
    "peak": "The highest point of the network's forecast line.",
}


def write(
    model: Any,
    y: pd.DataFrame,
    frames: dict[str, pd.DataFrame],
    chances: Chances | None,
    asked: tuple[str, pd.DataFrame] | None,
    args: Any,
) -> None:
    """``frames`` has the forecast and its bounds. ``asked`` names and holds those of --totals."""
    forecast, faults = frames["forecast"], getattr(model, "faults_", None)
    horizon, coverage = len(forecast), args.coverage or DEFAULT_COVERAGE
    grid = _grid_of(model, y)
    y = without_faults(_up_to_cutoff(y, model, grid), faults)
    cycles = _cycles(model, y, args)
    earlier = Earlier.of(len(y), horizon, grid, cycles)
    n_shown = _rows_shown(horizon, cycles)
    recent = y.iloc[-max(n_shown, rows_needed(earlier)) :]
    is_counted = _still_reporting(y.iloc[-n_shown:])
    outlook = outlook_of(model, forecast, is_counted, grid, args)
    ahead = _wording.steps(horizon, grid.duration)

    overviews = []
    for feature, places in by_feature(y.columns).items():
        counted = places[is_counted[places]]
        readings = recent.iloc[:, counted].set_axis(counted, axis=1)
        caption = _caption(len(places) - len(counted), outlook.has_paths, "lower" in frames)
        cards, tables = [], []
        if asked is not None:
            description, rows = asked
            remark = "" if is_counted.all() else "These include the nodes without recent readings."
            tables.append(Table(f"Totals: {description}", rows, remark))
        if chances is not None:
            card, table = likely_to_pass(chances, places)
            cards.append(card)
            tables.append(table)
        if earlier is not None:
            means = outlook.means.iloc[counted].set_axis(counted)
            tables.append(unusual_nodes(readings, means, horizon, earlier))
        for how in _ways(recent, args):
            view = NetworkView(how, outlook.totals[feature], readings, earlier, coverage)
            sections = [view.chart(n_shown, caption), view.days(), *tables, view.values()]
            found = [section for section in sections if section is not None]
            overviews.append(Overview(feature, [*view.cards(ahead), *cards], found, variant=how))

    nodes = pd.DataFrame({"last reading": y.ffill().iloc[-1], "mean forecast": outlook.means})
    terms = _TERMS if outlook.has_paths else _TERMS | _TERMS_WITHOUT_PATHS
    if chances is not None:
        nodes["chance"] = chances.any_time
        frames = frames | {"chance": chances.by_step}
        meaning = f"That of a reading {chances.event}: in a list of nodes, at any step."
        terms = terms | {"chance": meaning}
    page = Page(
        title="Forecast",
        subtitle=f"{_wording.span(forecast.index)}, by {_models.described(model)}",
        facts={},
        terms=terms,
        overviews=overviews,
        nodes=nodes,
        coloured_by="mean forecast" if chances is None else "chance",
        readings=y.iloc[-n_shown:],
        faults=faults,
        fault_span="in all the data that the model has read",
        frames=frames,
        caption=f"The band is the {coverage:.0%} interval." if "lower" in frames else "",
        parts=_parts(model, horizon, args),
        limits=None if chances is None else chances.limits,
    )
    _report.write(page, args)


def _grid_of(model: Any, y: pd.DataFrame) -> TimeGrid:
    """A saved model may be given a single new row, which does not show the step."""
    if isinstance(model, BaseEngineForecaster):
        return internals_of(model).core.schema.grid
    return TimeGrid.infer(y.index)


def _up_to_cutoff(y: pd.DataFrame, model: Any, grid: TimeGrid) -> pd.DataFrame:
    """A saved model may have seen later rows than the file has."""
    first, last = grid.locate(y.index[0]), grid.locate(model.cutoff[0])
    if last - first < len(y):
        return y
    return y.reindex(grid.labels(np.arange(first, last + 1)))


def _cycles(model: Any, y: pd.DataFrame, args: Any) -> tuple[int, ...]:
    known = args.periods if args.periods is not None else getattr(model, "periods_", None)
    if known is not None:
        return tuple(known)
    return Schema.infer(y).table(y).cycles() if len(y) > 1 else ()


def _rows_shown(horizon: int, cycles: tuple[int, ...]) -> int:
    for_cycles = min(_CYCLES_SHOWN * max(cycles, default=0), _MOST_ROWS_FOR_CYCLES)
    return max(_HORIZONS_SHOWN * horizon, for_cycles, _FEWEST_ROWS_SHOWN)


def _still_reporting(y: pd.DataFrame) -> np.ndarray:
    """The series with a reading in ``y``; or all of a feature's, if none of them has one."""
    has_reading = y.notna().any().to_numpy(copy=True)
    for places in by_feature(y.columns).values():
        if not has_reading[places].any():
            has_reading[places] = True
    return has_reading


def _ways(y: pd.DataFrame, args: Any) -> tuple[str, str]:
    """The sum comes first for counts, and the mean for readings such as speeds.

    Concentrations may be whole numbers too, so all features must be, to pass for counts.
    """
    are_counts = not is_signed(y) and not (y % 1 > 0).any(axis=None)
    wants_sum = are_counts if args.totals is None else args.how != "mean"
    return ("sum", "mean") if wants_sum else ("mean", "sum")


def _caption(n_silent: int, has_paths: bool, has_intervals: bool) -> str:
    if has_paths:
        caption = "The band is the forecast's interval."
    else:
        way_out = "train the model again" if has_intervals else "train with --coverage"
        caption = (
            "This is made of the nodes' forecasts, and can be too low for rare events. For the "
            f"expected value and an interval, {way_out}."
        )
    if n_silent:
        caption += f" Left out: {_wording.counted(n_silent, 'node')} without recent readings."
    return caption


def _parts(model: Any, horizon: int, args: Any) -> pd.DataFrame | None:
    try:
        return model.explain(range(1, horizon + 1), args.X)
    except (AttributeError, TypeError):  # another library's forecaster
        return None

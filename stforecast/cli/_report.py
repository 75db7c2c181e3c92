"""Writes a ``Page`` as one file that loads nothing else. A user's text enters it only as JSON."""

import html
import json
from dataclasses import asdict, replace
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from stforecast.cli import _messages, _nodes, _output
from stforecast.cli._network import series_of
from stforecast.cli._sections import Chart, Line, Overview, Page, Table
from stforecast.common import atomic_write, require

# The readings and forecasts on a page. Set by hand: this many make about 10 MB, which opens
# quickly.
_MOST_VALUES = 1_500_000
_FEWEST_ROWS = 100  # a chart of fewer would say little, however many nodes there are
_MOST_ROWS = 20_000  # a longer line is slow to draw
_MOST_FAULTS = 200  # of a series; a stuck sensor can have thousands
_MOST_FILES_IN_TITLE = 3
_DIGITS = 7  # of an overview's numbers: all that a model's float32 holds
_CHANCE_DECIMALS = 3
# They share one scope, and each uses those before it.
_SCRIPTS = (
    "report_text.js",
    "report_tables.js",
    "report_charts.js",
    "report_map.js",
    "report_overview.js",
    "report_node.js",
    "report.js",
)
_TERMS = {
    "node": "A sensor, or any other place that is measured.",
    "step": "The time from one reading to the next.",
    "faults": "Readings that look like those of a broken sensor, such as spikes or a stuck value.",
}


def write(page: Page, args: Any) -> None:
    file_names = ", ".join(path.name for path in args.data[:_MOST_FILES_IN_TITLE])
    title = f"{page.title}: {file_names}"
    data = json.dumps(_page_data(page, args), separators=(",", ":"), allow_nan=False)
    text = _asset("report.html").format(
        title=html.escape(title),
        style=_asset("report.css"),
        plotly=require("plotly.offline", "plot").get_plotlyjs(),
        data=data.replace("<", "\\u003c"),  # so that no text can close the script element
        script="\n".join(map(_asset, _SCRIPTS)),
    )
    atomic_write(args.report, text.encode())


def _asset(name: str) -> str:
    return (files("stforecast.cli") / name).read_text("utf-8")


def _page_data(page: Page, args: Any) -> dict[str, Any]:
    page = _shortened(page)
    y, nodes = page.readings, page.nodes
    faults = _faults(page)
    if page.faults is not None:
        counts = [faults[place]["count"] if place in faults else 0 for place in range(y.shape[1])]
        nodes = nodes.assign(faults=counts)
    levels = None
    if page.levels is not None:
        title, frame = page.levels
        levels = {"title": title, "times": _times(frame.index), "lines": _lines(frame, y)}
    return {
        "subtitle": page.subtitle,
        "facts": page.facts,
        "terms": _TERMS | page.terms,
        "notes": list(_messages.said),
        "overviews": [_overview(overview) for overview in page.overviews],
        "series": _series(y.columns, args),
        "nodes": _cells(nodes),
        "colouredBy": page.coloured_by,
        "places": _places(y.columns, args),
        "caption": page.caption,
        "times": _times(y.index),
        "readings": _lines(y, y),
        "ahead": _times(page.frames["forecast"].index) if page.frames else [],
        "frames": _frames(page.frames, y),
        "limits": None if page.limits is None else _numbers(page.limits),
        "faults": faults,
        "faultSpan": page.fault_span,
        "parts": _parts(page.parts, y),
        "levels": levels,
    }


def _shortened(page: Page) -> Page:
    """With no more readings than a page can hold."""
    y = page.readings
    values_per_row = y.shape[1] * (1 + len(page.frames))
    room = int(np.clip(_MOST_VALUES // values_per_row, _FEWEST_ROWS, _MOST_ROWS))
    if len(y) <= room:
        return page
    if page.frames:
        y = y.iloc[-room:]
        frames = {name: frame.loc[y.index[0] :] for name, frame in page.frames.items()}
        caption = f"{page.caption} The page has room for the last {room:,} readings only."
        return replace(page, readings=y, frames=frames, caption=caption)
    width = -(-len(y) // room)
    medians = y.groupby(np.arange(len(y)) // width).median().set_axis(y.index[::width])
    caption = f"{page.caption} To fit the page, each value is the median of {width} steps."
    return replace(page, readings=medians, caption=caption)


def _series(columns: pd.Index, args: Any) -> list[dict[str, str]]:
    names = _nodes.names(args)
    ids = columns.get_level_values(0).astype(str)
    features = columns.get_level_values(-1) if columns.nlevels > 1 else [""] * len(columns)
    return [
        {"id": node, "name": names.get(node, ""), "feature": str(feature)}
        for node, feature in zip(ids, features, strict=True)
    ]


def _places(columns: pd.Index, args: Any) -> dict[str, Any] | None:
    found = _nodes.flat_places(args)
    if found is None:
        return None
    points, unit = found
    points = points.reindex(columns.get_level_values(0).astype(str))
    return {"points": _cells(points)["rows"], "unit": unit}


def _faults(page: Page) -> dict[int, dict[str, Any]]:
    """For each series that has any: their count, and the last of them."""
    if page.faults is None:
        return {}
    places = series_of(page.faults, page.readings.columns)
    found = {}
    for place, own in page.faults[places >= 0].groupby(places[places >= 0]):
        last = own.sort_values("time").iloc[-_MOST_FAULTS:]
        rows = zip(_times(pd.Index(last.time)), _numbers(last.value), last.kind, strict=True)
        n_before_chart = int((last.time < page.readings.index[0]).sum())
        found[int(place)] = {"count": len(own), "last": list(rows), "firstDrawn": n_before_chart}
    return found


def _frames(frames: dict[str, pd.DataFrame], y: pd.DataFrame) -> dict[str, Any]:
    found = {name: _lines(frame, y) for name, frame in frames.items() if name != "chance"}
    if "chance" in frames:
        found["chance"] = _with_nulls(frames["chance"].to_numpy(float).T.round(_CHANCE_DECIMALS))
    return found


def _parts(parts: pd.DataFrame | None, y: pd.DataFrame) -> list[tuple[str, Any]]:
    if parts is None:
        return []
    series_levels = parts.index.names[1:]
    return [
        (str(name), _lines(parts[name].unstack(series_levels).reindex(columns=y.columns), y))
        for name in parts
        if name != "forecast" and parts[name].any()
    ]


def _overview(overview: Overview) -> dict[str, Any]:
    return {
        "feature": overview.feature,
        "variant": overview.variant,
        "cards": [asdict(card) for card in overview.cards],
        "sections": [_section(section) for section in overview.sections],
    }


def _section(section: Chart | Table) -> dict[str, Any]:
    shared = {"title": section.title, "caption": section.caption}
    if isinstance(section, Chart):
        lines = [_line(line) for line in section.lines]
        return {**shared, "lines": lines, "xTitle": section.x_title, "zooms": section.zooms}
    series = section.rows.index.tolist() if section.of_series else None
    return {**shared, **_cells(section.rows), "series": series, "isFolded": section.is_folded}


def _line(line: Line) -> dict[str, Any]:
    return {
        "name": line.name,
        "style": line.style,
        "x": _times(line.values.index),
        "y": _numbers(line.values),
        "lower": None if line.lower is None else _numbers(line.lower),
        "upper": None if line.upper is None else _numbers(line.upper),
    }


def _lines(frame: pd.DataFrame, y: pd.DataFrame) -> list[list[float | None]]:
    """A list for each series, rounded to about a hundredth of its usual change in ``y``."""
    return _with_nulls(_output.rounded(frame, y, digits=2).to_numpy().T)


def _numbers(values: pd.Series) -> list[float | None]:
    return _with_nulls(np.array([float(f"{value:.{_DIGITS}g}") for value in values]))


def _with_nulls(values: np.ndarray) -> list[Any]:
    """JSON has no NaN."""
    return np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()


def _times(index: pd.Index) -> list[Any]:
    """By the local clock."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        index = index.tz_localize(None).astype(str)
    return index.tolist()


def _cells(table: pd.DataFrame) -> dict[str, Any]:
    def written(column: pd.Series) -> list[Any]:
        if pd.api.types.is_float_dtype(column):
            return _numbers(column.astype(float))
        if pd.api.types.is_bool_dtype(column):
            return ["yes" if value else "no" for value in column]
        return [None if pd.isna(value) else value for value in _times(pd.Index(column))]

    columns = [written(column) for _, column in table.items()]
    return {"columns": list(table.columns), "rows": list(zip(*columns, strict=True))}

"""The page of a network: one file that loads nothing else. A user's text enters it only as JSON."""

import html
import json
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from stforecast.cli import _inputs, _messages, _output
from stforecast.common import atomic_write, require
from stforecast.graph import coordinate_columns

_MOST_VALUES, _FEWEST_ROWS, _MOST_ROWS = 1_500_000, 100, 20_000  # of the readings on a page
_MOST_FAULTS = 200  # of a series


def name_of(column: Any) -> str:
    return " · ".join(map(str, column)) if isinstance(column, tuple) else str(column)


def series_of(table: pd.DataFrame, columns: pd.Index) -> np.ndarray:
    """The place among the columns of each row's ``node``, and perhaps its ``feature``."""
    if columns.nlevels == 1:
        return columns.get_indexer(table["node"])
    return columns.get_indexer(pd.MultiIndex.from_frame(table[["node", "feature"]]))


def write(
    title: str,
    args: Any,
    facts: dict[str, str],
    nodes: pd.DataFrame,
    y: pd.DataFrame,
    frames: dict[str, pd.DataFrame],
    faults: pd.DataFrame | None,
    parts: pd.DataFrame | None = None,
    table: pd.DataFrame | None = None,
) -> None:
    """``nodes`` has a row for each column of ``y``. ``frames`` has the forecast and its bounds."""
    room = int(np.clip(_MOST_VALUES // (y.shape[1] * (1 + len(frames))), _FEWEST_ROWS, _MOST_ROWS))
    notes, start = list(_messages.said), y.index[0]
    if len(y) > room and frames:
        notes.append(f"The charts show the last {room:,} steps.")
        y, start = y[-room:], y.index[-room]
        frames = {name: frame.loc[start:] for name, frame in frames.items()}
    elif len(y) > room:
        width = -(-len(y) // room)
        notes.append(f"The charts show the median of every {width} steps.")
        y = y.groupby(np.arange(len(y)) // width).median().set_axis(y.index[::width])

    def lines(frame: pd.DataFrame) -> list[list[float | None]]:
        values = _output.rounded(frame, y, digits=2).to_numpy().T
        cells = values.astype(object)
        cells[~np.isfinite(values)] = None
        return cells.tolist()

    found = {}
    if faults is not None:
        places = series_of(faults, y.columns)
        nodes = nodes.assign(faults=np.bincount(places[places >= 0], minlength=y.shape[1]))
        shown = (places >= 0) & (faults.time >= start).to_numpy()
        for place, own in faults[shown].groupby(places[shown]):
            own = own[-_MOST_FAULTS:]
            found[str(place)] = [*zip(_times(pd.Index(own.time)), own.value, own.kind, strict=True)]
    data = {
        "title": f"{title}: {', '.join(path.name for path in args.data[:3])}",
        "facts": facts,
        "notes": notes,
        "table": None if table is None else _cells(table),
        "names": [name_of(column) for column in y.columns],
        "nodes": _cells(nodes),
        "places": _places(args, y.columns),
        "times": _times(y.index),
        "readings": lines(y),
        "ahead": _times(frames["forecast"].index) if frames else [],
        "frames": {name: lines(frame) for name, frame in frames.items()},
        "faults": found,
        "parts": {} if parts is None else {name: lines(x) for name, x in _parts(parts, y.columns)},
    }
    assets = files("stforecast.cli")
    pieces = {
        "title": html.escape(str(data["title"])),
        "style": (assets / "report.css").read_text("utf-8"),
        "plotly": require("plotly.offline", "plot").get_plotlyjs(),
        "data": json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        "script": (assets / "report.js").read_text("utf-8"),
    }
    atomic_write(args.report, (assets / "report.html").read_text("utf-8").format(**pieces).encode())


def _times(index: pd.Index) -> list[Any]:
    """By the local clock."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    return (index.tz_localize(None).astype(str) if index.dtype.kind == "M" else index).tolist()


def _cells(table: pd.DataFrame) -> dict[str, Any]:
    return json.loads(table.to_json(orient="split", index=False, double_precision=15))


def _places(args: Any, columns: pd.Index) -> dict[str, Any] | None:
    points = _inputs.places(args)
    if points is None or (named := coordinate_columns(points)) is None:
        return None
    points = points.reindex(columns.get_level_values(0).astype(str))[named[0]]
    up, right = (0, 1) if named[1] else (1, 0)
    ratio = 1 / np.cos(np.radians(np.clip(points.iloc[:, 0].mean(), -80, 80))) if named[1] else 1
    return {
        "points": _cells(points.iloc[:, [right, up]])["data"],
        "ratio": float(np.nan_to_num(ratio, nan=1)),
    }


def _parts(parts: pd.DataFrame, columns: pd.Index) -> list[tuple[str, pd.DataFrame]]:
    levels = parts.index.names[1:]
    kept = [name for name in parts if name != "forecast" and parts[name].any()]
    return [(str(name), parts[name].unstack(levels).reindex(columns=columns)) for name in kept]

"""What the files of ``--static`` and ``--graph`` say of the nodes: names, places and attributes."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from stforecast.cli import _inputs
from stforecast.common import plain, some
from stforecast.graph import coordinate_columns
from stforecast.readers import read_attributes

# A column of names ends in one of these, as "Sensor name" does. The first that is found counts.
_NAME_ENDINGS = ("name", "label", "title", "description")
_KM_PER_DEGREE = 111.195  # of latitude, on a sphere with the Earth's mean radius


def attributes(args: Any) -> pd.DataFrame:
    """A row for each node: the columns of ``--static``, and those of a graph's coordinates."""
    tables = [pd.DataFrame(index=args.nodes.astype(str))]
    if args.static is not None:
        tables.append(args.static.rename(index=str))
    if args.graph is not None and _inputs.graph_coordinates(args) is not None:
        with suppress(ValueError):  # bare coordinates, in the nodes' order, have no attributes
            tables.append(read_attributes(args.graph, args.nodes).rename(index=str))
    table = pd.concat(tables, axis=1).reindex(tables[0].index).set_axis(args.nodes)
    return table.loc[:, ~table.columns.duplicated()]


def attribute(args: Any, flag: str, name: str, otherwise: str) -> pd.Series:
    """The column that an option names. ``otherwise`` says what else the option takes."""
    table = attributes(args)
    if name not in table:
        known = f"They have {some(table.columns)}" if table.shape[1] else "Give such a file"
        raise ValueError(
            f"{flag} {name} is neither {otherwise} nor a column of the nodes' files, --static and "
            f"--graph. {known}."
        )
    if table[name].isna().all():
        raise ValueError(f"{flag} {name} names an empty column. Fill it in, or name another.")
    return table[name]


def names(args: Any) -> dict[str, str]:
    """The name of each node that has one, by its id."""
    words = attributes(args).select_dtypes(exclude="number")
    for ending in _NAME_ENDINGS:
        fitting = [column for column in words if plain(str(column)).endswith(ending)]
        if fitting:
            shortest = min(fitting, key=lambda column: len(str(column)))  # "name", if it is there
            return {str(node): str(name) for node, name in words[shortest].dropna().items()}
    return {}


def flat_places(args: Any) -> tuple[pd.DataFrame, str] | None:
    """The columns ``x`` and ``y`` of a map, by the nodes' ids, and their unit."""
    points = _inputs.places(args)
    found = None if points is None else coordinate_columns(points)
    if points is None or found is None:
        return None
    axes, are_degrees = found
    points = points[axes].rename(index=str).dropna()
    if points.empty:
        return None
    if not are_degrees:
        return points.set_axis(["x", "y"], axis=1), "units"
    latitude, longitude = points[axes[0]], points[axes[1]]
    east = (longitude - longitude.iloc[0] + 180) % 360 - 180  # also across the date line
    x = east * _KM_PER_DEGREE * np.cos(np.radians(latitude.mean()))
    y = (latitude - latitude.iloc[0]) * _KM_PER_DEGREE
    return pd.DataFrame({"x": x, "y": y}), "km"

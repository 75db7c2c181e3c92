"""The files and the written values of the options, as what the library takes."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stforecast.cli._messages import flag_of, worded
from stforecast.cli._options import READING
from stforecast.common import HolidaysLike, some, warn
from stforecast.data import Layout, TimeGrid
from stforecast.graph import coordinate_columns
from stforecast.readers import (
    read_attributes,
    read_dates,
    read_graph,
    read_graph_coordinates,
    read_with_roles,
    without_lone_feature,
)

_OF_ANY_FILE = ("tz", "freq", "duplicates", "na_values", "dayfirst", "yearfirst")
_OF_SIMILAR_FILES = ("time", "node", "feature", "sep", "decimal", "encoding")


def read(args: Any) -> pd.DataFrame:
    """The readings. All else that is read or parsed goes into ``args``."""
    parse_values(args)
    options = {name: getattr(args, name) for name in READING}
    named = [*(args.covariates or ()), *(args.past_covariates or ())]
    elsewhere = (*named, *",".join(named).split(","))
    y, args.roles = read_with_roles(args.data, elsewhere=elsewhere, **options)
    y, args.X = _with_covariates(y, args, options)
    args.nodes = Layout.infer(y := without_lone_feature(y)).nodes
    read_node_files(args)
    return y


def parse_values(args: Any) -> None:
    """Turn the written bounds, periods and holidays into what the library takes."""
    args.bounds, args.periods = _bounds(args.bounds), _periods(args.periods)
    if args.holidays is not None:
        args.holidays = _holidays(args.holidays, args.dayfirst, args.yearfirst)


def read_node_files(args: Any) -> None:
    """Read the graph and the attributes of ``args.nodes``."""
    args.adjacency = None
    if args.graph is not None:
        with _file_of("--graph"):
            args.adjacency = read_graph(args.graph, args.nodes, kind=args.graph_kind)
    elif args.graph_kind is not None:
        raise ValueError("--graph-kind describes a graph file. Name one with --graph.")
    if args.static is not None:
        with _file_of("--static"):
            args.static = read_attributes(args.static, args.nodes)


def listed(values: list[str] | None) -> list[str]:
    """The items of an option that may be repeated, and may have commas in each value."""
    items = [item.strip() for value in values or () for item in value.split(",")]
    return [item for item in items if item]


@contextmanager
def _file_of(flag: str) -> Iterator[None]:
    """An error may advise an option such as ``--sep``, which does not apply to this file."""
    try:
        yield
    except ValueError as error:
        text = worded(error)
        advised = [flag_of(name) for name in READING if flag_of(name) in text]
        if not advised:
            raise
        raise ValueError(
            f"{text} But {advised[0]} applies only to DATA, so save the table for {flag} as a "
            "plain CSV file."
        ) from error


def graph_coordinates(args: Any) -> pd.DataFrame | None:
    return None if args.graph is None else read_graph_coordinates(args.graph, args.nodes)


def places(args: Any) -> pd.DataFrame | None:
    """The nodes' coordinates, if a file has given them."""
    found = graph_coordinates(args)
    if found is None and args.static is not None and (named := coordinate_columns(args.static)):
        return args.static[named[0]].apply(pd.to_numeric, errors="coerce")
    return found


def label(times: pd.Index, text: str, flag: str) -> Any:
    """The first of the times from the written one on."""
    span = f"{flag} {text} must lie within the data, from {times[0]} to {times[-1]}"
    try:
        if not isinstance(times, pd.DatetimeIndex):
            found = int(text)
        elif not text[:4].isdigit():
            raise ValueError(text)  # 01/02/2024 could be either of two days
        elif (found := pd.Timestamp(text)).tz is None:
            found = found.tz_localize(times.tz)
        inside = times[0] < found <= times[-1]
    except (ValueError, TypeError) as error:
        raise ValueError(f"{span}, and be written like those.") from error
    if not inside:
        raise ValueError(f"{span}.")
    return times[times.searchsorted(found)]


def _bounds(text: str | None) -> tuple[float | None, ...] | None:
    if text is None:
        return None
    sides = ["", ""] if text.lower() == "none" else re.split("[,:]", text.lower())
    try:
        low, high = (None if side.strip() in ("", "none") else float(side) for side in sides)
    except ValueError:
        raise ValueError(
            f"--bounds {text} cannot be read. Write a low and a high, as in 0,100 or 0,"
        ) from None
    return low, high


def _periods(values: list[str] | None) -> tuple[int, ...] | None:
    if values is None:
        return None
    items = listed(values)
    if [item.lower() for item in items] == ["none"]:
        return ()
    if not items or not all(item.isdecimal() for item in items):
        raise ValueError(
            f"--periods {','.join(values)} cannot be read. Write cycles in steps, as in 24,168, "
            "or none."
        )
    return tuple(dict.fromkeys(map(int, items)))


def _holidays(values: list[str], dayfirst: bool | None, yearfirst: bool | None) -> HolidaysLike:
    """The code of one calendar, the dates that are written out or stand in files, and the events.

    A date that has a name in its file is an event.
    """
    dates: list[str] = []
    codes: list[str] = []
    events: dict[str, list[str]] = {}
    for text in dict.fromkeys(values):
        if Path(text).is_file() or Path(text).suffix:
            by_name = read_dates(Path(text), dayfirst, yearfirst)
            dates += by_name.pop("", [])
            for name, days in by_name.items():
                events.setdefault(name, []).extend(days)
        elif text[:1].isdigit():
            dates += listed([text])
        else:
            codes.append(text)
    if len(codes) > 1:
        raise ValueError(
            f"--holidays {codes[0]} cannot be combined with {codes[1]}. Name one country or "
            "region, and give any other holidays as dates."
        )
    if not events:
        return codes[0] if codes and not dates else [*codes, *dates]
    return [*codes, *dates, events] if codes or dates else events


def _with_covariates(
    y: pd.DataFrame, args: Any, options: dict[str, Any]
) -> tuple[pd.DataFrame, Any]:
    """``y`` without its covariates and their future rows, and ``X``."""
    parts: list[pd.DataFrame] = []
    past: list[str] = []
    in_data = False
    for flag, items in (
        ("--covariates", args.covariates),
        ("--past-covariates", args.past_covariates),
    ):
        for item in items or ():
            known = [name for part in parts for name in covariate_names(part)]
            columns = y.columns.unique(-1)
            if flag == "--past-covariates" and item == "all" and item not in columns:
                names = known
            elif item not in columns and item not in known and Path(item).is_file():
                parts.append(_from_file(Path(item), options, y.columns.unique(0)))
                names = covariate_names(parts[-1])
            else:
                names = [item] if item in (*columns, *known) else item.split(",")
                for name in (name for name in names if name not in known):
                    y, part = _from_column(y, name, flag, args, options)
                    parts, in_data = [*parts, part], True
            past += names if flag == "--past-covariates" else []
    args.past_covariates = [*dict.fromkeys(past)] or None
    if not parts:
        return y, None
    if not y.count().any():
        raise ValueError("All columns are covariates. Name the readings to forecast with --value.")
    y = y.loc[: y.last_valid_index()] if in_data else y
    parts = [_at_step_of(y, part) for part in parts]
    times = parts[0].index.append([part.index for part in parts[1:]]).unique().sort_values()
    X = pd.concat([part.reindex(times) for part in parts], axis=1)
    if X.columns.has_duplicates:
        raise ValueError(
            f"The covariates {some(X.columns[X.columns.duplicated()])} are given twice. Drop or "
            "rename one of each."
        )
    return y, X


def covariate_names(X: pd.DataFrame) -> list[str]:
    return [*dict.fromkeys(name or owner for owner, name in X.columns)]


def _labelled(table: pd.DataFrame) -> pd.DataFrame:
    """With the columns ``(node, covariate)``, or ``(covariate, "")`` for the whole network."""
    if table.columns.nlevels == 2:
        return table
    return table.set_axis(pd.MultiIndex.from_product([table.columns, [""]]), axis=1)


def _from_column(
    y: pd.DataFrame, name: str, flag: str, args: Any, options: dict[str, Any]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    if (own := y.columns.get_level_values(-1) == name).any():
        rest = y.loc[:, ~own]
        if rest.columns.nlevels == 2:
            rest.columns = rest.columns.remove_unused_levels()
        return rest, _labelled(y.loc[:, own])
    changed = {"value": name, "covariates": True, "aggregate": None, "node": args.roles.get("node")}
    try:
        return y, _labelled(read_with_roles(args.data, **options | changed)[0])
    except ValueError as error:
        raise ValueError(
            f"{flag} {name} is neither a file nor a column of numbers: {error}"
        ) from error


def _from_file(path: Path, options: dict[str, Any], nodes: pd.Index) -> pd.DataFrame:
    """It is read with the options of DATA, as far as they fit it."""
    table = None
    for names in (
        _OF_ANY_FILE + _OF_SIMILAR_FILES,
        (*_OF_ANY_FILE, "decimal", "encoding"),
        _OF_ANY_FILE,
    ):
        try:
            table = read_with_roles(path, covariates=True, **{n: options[n] for n in names})[0]
            break
        except ValueError:
            if names == _OF_ANY_FILE:
                raise
    assert table is not None
    owners = table.columns.unique(0)
    if table.columns.nlevels == 1:
        by_node = len(nodes) > 1 and nodes.isin(owners).all()
        table = pd.concat({path.stem: table}, axis=1).swaplevel(axis=1) if by_node else table
    elif len(owners) == 1 and owners[0] not in nodes:  # one weather station for all
        table = table.droplevel(0, axis=1)
    if table.columns.nlevels == 1:
        return _labelled(table)
    if not (ours := table.columns.get_level_values(0).isin(nodes)).any():
        raise ValueError(
            f"{path.name} has the nodes {some(owners)}, but DATA has {some(nodes)}. "
            "Name them alike."
        )
    return table.loc[:, ours]


def _at_step_of(y: pd.DataFrame, X: pd.DataFrame) -> pd.DataFrame:
    """Shorter steps are averaged, and the value of a longer one holds throughout it."""
    if not (isinstance(y.index, pd.DatetimeIndex) and isinstance(X.index, pd.DatetimeIndex)):
        return X
    if (X.index.tz is None) != (y.index.tz is None):
        raise ValueError("Either DATA or the covariates have a time zone, but not both. Set --tz.")
    X = X if y.index.tz is None else X.tz_convert(y.index.tz)
    grid, own = TimeGrid.infer(y.index), TimeGrid.infer(X.index)
    if len(X) > 1 and own.step != grid.step:
        end = own.labels([len(X)])[0]
        count = len(y)
        while (times := grid.labels(np.arange(count)))[-1] < end:
            count *= 2
        times = times[times <= max(end, y.index[-1])]
        longer = (X.index[-1] - X.index[0]) / (len(X) - 1) > times.diff().median()
        if longer:
            X = X.reindex(times[times < end], method="ffill")
        else:
            slots = times.searchsorted(X.index, "left" if grid.labels_end_steps else "right")
            slots -= not grid.labels_end_steps
            inside = (slots >= 0) & (slots < len(times))
            X = X[inside].groupby(times[slots[inside]]).mean()
        how = "repeated" if longer else "averaged"
        warn(f"The covariates {some(covariate_names(X))} are {how} to fit the step of DATA.")
    if not X.reindex(y.index).count().any():
        raise ValueError(
            f"The covariates {some(covariate_names(X))} share no time with DATA. Give their values "
            "for the same dates."
        )
    return X


def check_future(y: pd.DataFrame, X: Any, known: list[str], horizon: int) -> None:
    """Refuse before training what could not be forecast after it."""
    grid = TimeGrid.infer(y.index)
    times = grid.labels(len(y) + np.arange(horizon))
    for name in known:
        own = X.loc[:, [(column or owner) == name for owner, column in X.columns]]
        if (count := own.reindex(times).notna().any(axis=1)).sum() < max(
            horizon / 2, 1
        ) or not count.iloc[-1]:
            raise ValueError(
                f"The covariate {name!r} needs values up to {times[-1]}. Add those rows, shorten "
                "--horizon, or name it with --past-covariates."
            )

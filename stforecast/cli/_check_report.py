"""The page of ``check``, and what it says of drift."""

from typing import Any

import numpy as np
import pandas as pd

from stforecast.cli import _report, _wording
from stforecast.cli._drift import Change, Drift
from stforecast.cli._network import by_feature, series_of
from stforecast.cli._sections import MOST_LISTED, Card, Chart, Line, Overview, Page, Table
from stforecast.common import some

_MOST_NAMED = 4  # nodes in the line on drift
_MOST_POINTS = 400  # of a line that is shown whole; more would merge into a block
_MONTHS_IN_YEAR = 12
_TERMS = {
    "level": "The mean reading over whole weeks or other cycles, without faulty readings.",
    "drift": "A change of the level that is much larger than its usual ups and downs. Up to a "
    "year after the change is compared with up to a year before it.",
    "median": "The middle reading: half of the node's readings are lower.",
    "missing": "The share of all steps at which the node has no reading.",
    "longest gap": "The most steps in a row without a reading, between the first and the last.",
    "cycles": "The lengths of the patterns that repeat.",
    "ended": "Nodes that have stopped reporting.",
}


def drift_in_words(drifts: dict[str, Drift]) -> str:
    """One line for all features."""
    found = {
        feature: _in_words(drift)
        for feature, drift in drifts.items()
        if drift.change or any(drift.by_series)
    }
    if found:
        return ". ".join(f"{name}: {text}" if name else text for name, text in found.items())
    can_tell = any(drift.can_tell for drift in drifts.values())
    return "none found" if can_tell else "too few rows to tell"


def _in_words(drift: Drift) -> str:
    nodes = drift.levels.columns.get_level_values(0)
    changed = [node for node, change in zip(nodes, drift.by_series, strict=True) if change]
    share = f"{len(changed):,} of {_wording.counted(len(nodes), 'node')}"
    if drift.change is None:
        return f"none in the network as a whole, but at {share}: {some(changed, _MOST_NAMED)}"
    direction = "fell" if drift.change.after < drift.change.before else "rose"
    size = _wording.change(drift.change.before, drift.change.after, drift.is_signed).lstrip("+-")
    text = f"the level {direction} by {size} around {_when(drift, drift.change)}"
    if years := _years_in_words(drift, drift.change):
        text += f" ({years})"
    if drift.may_be_season:
        text += ", which may be the season"
    return f"{text}; it clearly changed at {share}" if changed else text


def _years_in_words(drift: Drift, change: Change) -> str:
    """The calendar year of the change against the one before, if the data covers both."""
    times = drift.network.index
    if not isinstance(times, pd.DatetimeIndex):
        return ""
    year = times[change.at].year
    levels = [drift.network[times.year == own].dropna() for own in (year - 1, year)]
    if any(level.index.month.nunique() < _MONTHS_IN_YEAR for level in levels):
        return ""
    size = _wording.change(levels[0].mean(), levels[1].mean(), drift.is_signed)
    return f"all of {year} against {year - 1}: {size}"


def _when(drift: Drift, change: Change) -> str:
    return _wording.day(drift.levels.index[change.at])


def write(
    sound: pd.DataFrame,
    facts: dict[str, str],
    nodes: pd.DataFrame,
    faults: pd.DataFrame,
    drifts: dict[str, Drift],
    args: Any,
) -> None:
    """``sound`` holds the readings without the faulty ones, and ``nodes`` a row for each series."""
    overviews = []
    faulty_series = series_of(faults, sound.columns)
    for feature, places in by_feature(sound.columns).items():
        drift = drifts[feature]
        own_faults = faulty_series[np.isin(faulty_series, places)]
        cards = [_drift_card(drift), *_health_cards(nodes.iloc[places], own_faults)]
        sections: list[Chart | Table] = []
        if drift.network.notna().any():
            sections.append(_level_chart(drift))
        if any(drift.by_series):
            sections.append(_changed_nodes(drift, places))
        sections.append(_reporting_chart(sound.iloc[:, places]))
        overviews.append(Overview(feature, cards, sections))

    levels = pd.concat([drift.levels for drift in drifts.values()], axis=1)[sound.columns]
    block = next(iter(drifts.values())).block
    page = Page(
        title="Check",
        subtitle=f"{_wording.counted(len(sound), 'row')}, {_wording.span(sound.index)}",
        facts=facts,
        terms=_TERMS,
        overviews=overviews,
        nodes=nodes[["median", "missing", "longest gap"]],
        coloured_by="median",
        readings=sound,
        faults=faults,
        fault_span="in the whole file",
        levels=(f"Level: the mean of each {block}", levels) if len(levels) > 1 else None,
    )
    _report.write(page, args)


def _drift_card(drift: Drift) -> Card:
    label, change = "Drift of the level", drift.change
    if change is None:
        if not drift.can_tell:
            return Card(label, "unknown", "too few rows to tell")
        return Card(label, "none found", "in the network as a whole")
    size = _wording.change(change.before, change.after, drift.is_signed)
    details = [f"around {_when(drift, change)}", _years_in_words(drift, change)]
    if drift.may_be_season:
        details.append("it may be the season")
    return Card(label, size, "\n".join(filter(None, details)))


def _health_cards(nodes: pd.DataFrame, faulty_series: np.ndarray) -> list[Card]:
    with_gaps = _wording.counted(int((nodes["missing"] > 0).sum()), "node")
    with_faults = _wording.counted(len(np.unique(faulty_series)), "node")
    return [
        Card("Missing readings", f"{nodes['missing'].mean():.1%}", f"at {with_gaps}"),
        Card("Faulty readings", f"{len(faulty_series):,}", f"at {with_faults}"),
    ]


def _level_chart(drift: Drift) -> Chart:
    lines = [Line("level", "readings", drift.network)]
    if (change := drift.change) is not None:
        times = drift.network.index
        before = pd.Series(change.before, times[change.start : change.at])
        after = pd.Series(change.after, times[change.at : change.stop])
        lines += [Line("mean before", "reference", before), Line("mean after", "level", after)]
    return Chart(
        f"Level: the mean reading of each {drift.block}",
        lines,
        caption="Over all nodes. One without readings is estimated from the others.",
    )


def _changed_nodes(drift: Drift, places: np.ndarray) -> Table:
    changes = {place: own for place, own in zip(places, drift.by_series, strict=True) if own}
    largest = sorted(changes.items(), key=lambda item: -abs(item[1].after - item[1].before))
    rows = {
        place: {
            "around": _when(drift, change),
            "before": change.before,
            "after": change.after,
            "drift": _wording.change(change.before, change.after, drift.is_signed),
        }
        for place, change in largest[:MOST_LISTED]
    }
    return Table(
        "Nodes whose level has drifted",
        pd.DataFrame.from_dict(rows, orient="index"),
        caption=f"{len(changes):,} of {len(places):,} have. The largest differences come first.",
        of_series=True,
    )


def _reporting_chart(sound: pd.DataFrame) -> Chart:
    width = -(-len(sound) // _MOST_POINTS)
    counts = sound.count(axis=1).groupby(np.arange(len(sound)) // width).mean()
    return Chart(
        "Nodes with a reading that is not faulty",
        [Line("nodes", "readings", counts.set_axis(sound.index[::width]))],
        caption=f"Each point is the mean of {width:,} steps." if width > 1 else "",
    )

"""The parts that a report is made of. The page's script draws them, and knows no command."""

from dataclasses import dataclass, field
from typing import Literal

import pandas as pd

MOST_LISTED = 10  # nodes in a ranking; the sortable list has them all


@dataclass(frozen=True)
class Card:
    """A headline figure."""

    label: str
    value: str
    detail: str = ""


@dataclass(frozen=True)
class Line:
    """A line of a chart, perhaps with an interval. Its ``style`` sets the colour and the dashes."""

    name: str
    style: Literal["readings", "forecast", "reference", "level"]
    values: pd.Series
    lower: pd.Series | None = None
    upper: pd.Series | None = None


@dataclass(frozen=True)
class Chart:
    """Lines over time, or over what ``x_title`` names. With ``zooms``, it opens on its end."""

    title: str
    lines: list[Line]
    caption: str = ""
    x_title: str = ""
    zooms: bool = False


@dataclass(frozen=True)
class Table:
    """With ``of_series``, the index holds places among the page's series, and a click opens one."""

    title: str
    rows: pd.DataFrame
    caption: str = ""
    of_series: bool = False
    is_folded: bool = False


@dataclass(frozen=True)
class Overview:
    """One feature of the network as a whole. The reader chooses among the ``variant`` names."""

    feature: str
    cards: list[Card]
    sections: list[Chart | Table]
    variant: str = ""


@dataclass(frozen=True)
class Page:
    """All that a report shows.

    Attributes
    ----------
    title, subtitle : str
    facts, terms : dict
        Lines about the run, and the meanings of the page's words.
    overviews : list of Overview
        A feature opens on the first of its own.
    nodes : DataFrame
        The sortable list, with a row for each column of ``readings``.
    coloured_by : str
        The column of ``nodes`` that colours the map at first.
    readings : DataFrame of shape (time, series)
        Without the faulty ones.
    faults : DataFrame or None
        As ``faults_``.
    fault_span : str
        Where they were looked for, such as "in the test period".
    frames : dict of DataFrame
        The ``forecast``, its ``lower`` and ``upper`` bounds and the ``chance``, as far as known.
    caption : str
        What stands below a node's chart.
    parts : DataFrame or None
        What ``explain`` returns.
    limits : Series or None
        The threshold of each series.
    levels : (str, DataFrame) or None
        The title and the lines of a chart of each series' level.
    """

    title: str
    subtitle: str
    facts: dict[str, str]
    terms: dict[str, str]
    overviews: list[Overview]
    nodes: pd.DataFrame
    coloured_by: str
    readings: pd.DataFrame
    faults: pd.DataFrame | None
    fault_span: str
    frames: dict[str, pd.DataFrame] = field(default_factory=dict)
    caption: str = ""
    parts: pd.DataFrame | None = None
    limits: pd.Series | None = None
    levels: tuple[str, pd.DataFrame] | None = None

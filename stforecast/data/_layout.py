"""The layouts of a user's table, to ``(time, node, feature)`` arrays and back."""

import unicodedata
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from stforecast.common import Field, check_choice, ensure, some
from stforecast.data._time_index import as_time_index, check_time_index


def as_frame(y: Any, name: str = "y") -> pd.DataFrame:
    """A Series or an array as a frame. Three axes are ``(time, node, feature)``."""
    if isinstance(y, pd.Series):
        return y.to_frame()
    if isinstance(y, np.ndarray) and y.ndim == 3:
        columns = pd.MultiIndex.from_product([range(y.shape[1]), range(y.shape[2])])
        return pd.DataFrame(y.reshape(len(y), -1), columns=columns, copy=False)
    if isinstance(y, np.ndarray) and y.ndim in (1, 2):
        return pd.DataFrame(y, copy=False)
    if not isinstance(y, pd.DataFrame):
        raise TypeError(
            f"{name} has the type {type(y).__name__}. Pass a DataFrame with a row for each time "
            "step and a column for each node, a Series or an array."
        )
    return y


def times_of(frame: pd.DataFrame) -> pd.Index:
    """The distinct times of a frame in any layout."""
    if not isinstance(frame.index, pd.MultiIndex):
        return as_time_index(frame.index)
    return as_time_index(frame.index.get_level_values(-1).unique()).sort_values()


def in_time_order(frame: Any) -> Any:
    """A frame or Series sorted by time, after a check that each time stands once."""
    if (index := as_time_index(frame.index)) is not frame.index:
        frame = frame.set_axis(index)
    if isinstance(frame.index, pd.MultiIndex):
        if not frame.index.is_unique:
            twice = frame.index[frame.index.duplicated()].unique()
            raise ValueError(f"The index has duplicate rows: {some(twice)}. Merge or drop them.")
        times = pd.Series(frame.index.get_level_values(-1))
        nodes = pd.factorize(frame.index.droplevel(-1))[0]
        if times.groupby(nodes).is_monotonic_increasing.all() and (np.diff(nodes) >= 0).all():
            return frame
        return frame.iloc[np.lexsort((times.rank().to_numpy(), nodes))]
    check_time_index(frame.index)
    return frame if frame.index.is_monotonic_increasing else frame.sort_index()


def between(frame: Any, first: Any, last: Any) -> Any:
    """The rows of a time-ordered frame from one time to another, both included. None is open."""
    if frame is None:
        return None
    if not isinstance(frame.index, pd.MultiIndex):
        return frame.loc[first:last]
    times = frame.index.get_level_values(-1)
    first, last = times.min() if first is None else first, times.max() if last is None else last
    return frame[(times >= first) & (times <= last)]


def match_labels(labels: pd.Index, known: pd.Index) -> np.ndarray:
    """The place of each label in ``known``, or -1.

    The text ``"7"`` matches the integer 7, and a composed accent matches a decomposed one.
    """
    if labels.equals(known):
        return np.arange(len(known))
    if labels.dtype == known.dtype and labels.nlevels == known.nlevels == 1 and known.is_unique:
        places = known.get_indexer(labels)  # quick for many nodes
        if (places >= 0).all():
            return places.astype(np.int64)
    exact = {label: place for place, label in enumerate(known)}
    as_text = {_text(label): place for place, label in enumerate(known)}
    return np.array([exact.get(x, as_text.get(_text(x), -1)) for x in labels], dtype=np.int64)


def _text(label: Any) -> Any:
    if isinstance(label, tuple):
        return tuple(map(_text, label))
    text = str(int(label) if isinstance(label, float) and label.is_integer() else label)
    return unicodedata.normalize("NFC", text)


def widen(frame: pd.DataFrame) -> pd.DataFrame:
    """A panel of ``(node, time)`` rows as a frame with ``(node, feature)`` columns."""
    codes, nodes = pd.factorize(frame.index.droplevel(-1))
    flat = frame.set_axis(pd.MultiIndex.from_arrays([frame.index.get_level_values(-1), codes]))
    wide = flat.unstack().sort_index()
    names = nodes.to_flat_index()[wide.columns.get_level_values(-1)]
    return wide.set_axis(pd.MultiIndex.from_arrays([names, wide.columns.droplevel(-1)]), axis=1)


@dataclass(frozen=True)
class Layout:
    """Where the nodes and features of a table stand.

    ``"wide"`` has a column for each node, ``"features"`` has ``(node, feature)`` columns, and
    ``"panel"`` has ``(node, time)`` rows and a column for each feature.
    """

    kind: Literal["wide", "features", "panel"]
    nodes: pd.Index
    features: pd.Index
    columns: pd.Index

    saved = (
        Field("kind", str),
        Field("nodes", pd.Index, ("node",)),
        Field("features", pd.Index, ("feature",)),
        Field("columns", pd.Index),
    )

    def check(self) -> None:
        check_choice("The layout", self.kind, ("wide", "features", "panel"))
        columns = self.columns
        fits = columns.equals(self.features) if self.kind == "panel" else len(self.places(columns))
        ensure(len(self.nodes) and len(self.features) and fits, "the columns do not fit the nodes")

    @classmethod
    def infer(cls, y: pd.DataFrame) -> Self:
        columns = y.columns
        if len(columns) == 0:
            raise ValueError("y has no columns. It needs one for each node.")
        if isinstance(y.index, pd.MultiIndex):
            return cls("panel", y.index.droplevel(-1).unique(), columns, columns)
        if isinstance(columns, pd.MultiIndex):
            return cls("features", columns.droplevel(-1).unique(), columns.unique(-1), columns)
        return cls("wide", columns, pd.Index([0]), columns)

    @property
    def has_feature_axis(self) -> bool:
        return self.kind == "features" or len(self.features) > 1

    @cached_property
    def has_series(self) -> np.ndarray:
        """``(node, feature)``: whether the table has it. A node may lack a feature's column."""
        found = np.full((len(self.nodes), len(self.features)), self.kind == "panel")
        if self.kind != "panel":
            found.ravel()[self._own_places] = True
        return found

    def new_nodes(self, y: pd.DataFrame) -> pd.Index:
        """The nodes of ``y`` that this layout lacks."""
        if self.kind != "panel" and y.index.nlevels == 1 and y.columns.equals(self.columns):
            return self.nodes[:0]
        nodes = self._check_kind(y).nodes
        return nodes[match_labels(nodes, self.nodes) < 0]

    def of_nodes(self, nodes: pd.Index) -> Self:
        columns = self.columns
        if self.kind != "panel":
            columns = nodes if self.kind == "wide" else columns[columns.droplevel(-1).isin(nodes)]
        return replace(self, nodes=nodes, columns=columns)

    def with_nodes(self, nodes: pd.Index) -> Self:
        columns = self.columns
        if self.kind == "wide":
            columns = columns.append(nodes)
        elif self.kind == "features":
            columns = columns.append(
                pd.MultiIndex.from_product([nodes, self.features], names=columns.names)
            )
        return replace(self, nodes=self.nodes.append(nodes), columns=columns)

    def to_array(self, y: pd.DataFrame) -> tuple[pd.Index, np.ndarray]:
        """The times and the values, aligned by label. Where no alignment is needed, a view."""
        self._check_kind(y)
        wide = widen(y) if self.kind == "panel" else y
        values = _numbers(wide)
        places = self.places(wide.columns)
        size = len(self.nodes) * len(self.features)
        if not np.array_equal(places, np.arange(size)):
            aligned = np.full((len(values), size), np.nan, dtype=values.dtype)
            aligned[:, places] = values
            values = aligned
        return wide.index, values.reshape(len(values), len(self.nodes), len(self.features))

    def to_frame(self, values: np.ndarray, times: pd.Index) -> pd.DataFrame:
        """The inverse of ``to_array``."""
        if self.kind != "panel":
            flat = values.reshape(len(values), -1)[:, self.places(self.columns)]
            return pd.DataFrame(flat, index=times, columns=self.columns)
        nodes = self.nodes.repeat(len(times))
        levels = [nodes.get_level_values(level) for level in range(nodes.nlevels)]
        steps = times[np.tile(np.arange(len(times)), len(self.nodes))]
        rows = values.transpose(1, 0, 2).reshape(len(nodes), -1)
        return pd.DataFrame(rows, pd.MultiIndex.from_arrays([*levels, steps]), self.columns)

    def reorder(self, values: np.ndarray, other: "Layout") -> np.ndarray:
        """Values ``(..., node, feature)`` in the order of another layout's nodes and features."""
        if other.nodes.equals(self.nodes) and other.features.equals(self.features):
            return values
        nodes = match_labels(other.nodes, self.nodes)
        return values[..., nodes, :][..., match_labels(other.features, self.features)]

    def _check_kind(self, y: pd.DataFrame) -> "Layout":
        other = self.infer(y)
        if other.kind != self.kind:
            raise ValueError(
                f"y has the {other.kind!r} layout, but the {self.kind!r} layout was fitted. "
                "Reshape it like the training data."
            )
        return other

    def places(self, columns: pd.Index) -> np.ndarray:
        """Each column's place among the flattened nodes and features."""
        return self._own_places if columns.equals(self.columns) else self._places(columns)

    @cached_property
    def _own_places(self) -> np.ndarray:
        return self._places(self.columns)

    def _places(self, columns: pd.Index) -> np.ndarray:
        if self.kind == "wide":
            nodes, features = match_labels(columns, self.nodes), np.zeros(len(columns), int)
        else:
            nodes = match_labels(columns.droplevel(-1), self.nodes)
            features = match_labels(columns.get_level_values(-1), self.features)
        unknown = (nodes < 0) | (features < 0)
        if unknown.any():
            raise ValueError(
                f"The columns {some(columns[unknown])} were not in the training data. "
                "Drop them, or fit again with them."
            )
        places = nodes * len(self.features) + features
        if (twice := pd.Index(places).duplicated()).any():
            raise ValueError(f"The columns {some(columns[twice])} stand twice. Rename or drop one.")
        return places


def _numbers(wide: pd.DataFrame) -> np.ndarray:
    """The values as floats. Single precision stays single, so that large data is not copied."""
    kinds = set(wide.dtypes)
    dtype = np.dtype(np.float32 if kinds == {np.dtype(np.float32)} else np.float64)
    try:
        plain = kinds == {dtype}
        values = wide.to_numpy() if plain else wide.to_numpy(dtype, na_value=np.nan)
    except (TypeError, ValueError) as error:
        text = [name for name, kind in wide.dtypes.items() if kind.kind not in "fiub"]
        raise TypeError(
            f"The columns {some(text)} are categorical or text. Convert them with "
            "pandas.to_numeric, or pass them as covariates in X."
        ) from error
    check_no_infinity(values, wide.index, wide.columns)
    return values


def check_no_infinity(values: np.ndarray, times: pd.Index, columns: pd.Index) -> None:
    if (infinite := np.isinf(values)).any():
        row, column = np.argwhere(infinite)[0]
        raise ValueError(
            f"The value at {times[row]} in column {some(columns[[column]])} is infinite "
            f"({infinite.sum()} in all). Replace infinite values with NaN to have them masked."
        )

"""Covariates, from a user's columns to numeric channels."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from stforecast.common import Field, ensure, some
from stforecast.data._layout import check_no_infinity, match_labels, widen

_MAX_CATEGORIES = 32  # the most frequent get a channel each; the others share "none of these"


@dataclass(frozen=True)
class Covariate:
    """One covariate: z-scored if numeric, one-hot if it has ``categories``."""

    name: Any
    per_node: bool
    known: bool  # whether its future values are given
    center: float = 0.0
    scale: float = 1.0
    categories: tuple[str, ...] = ()

    saved = (
        Field("name", object),
        Field("per_node", bool),
        Field("known", bool),
        Field("center", float),
        Field("scale", float),
        Field("categories", str, many=True),
    )

    def check(self) -> None:
        ensure(isinstance(self.name, Hashable) and self.scale > 0, "a covariate is not valid")

    @property
    def width(self) -> int:
        return len(self.categories) or 1

    @classmethod
    def infer(cls, name: Any, columns: pd.DataFrame, per_node: bool, known: bool) -> Self:
        if all(dtype.kind in "fiub" for dtype in columns.dtypes):
            values = columns.to_numpy(np.float64, na_value=np.nan)
            values = values[np.isfinite(values)]
            if values.size == 0:
                raise ValueError(f"The covariate {name!r} has no values. Drop it from X.")
            return cls(name, per_node, known, float(values.mean()), float(values.std()) or 1.0)
        counts = pd.Series(columns.to_numpy(object).ravel()).dropna().astype(str).value_counts()
        return cls(name, per_node, known, categories=tuple(counts.index[:_MAX_CATEGORIES]))

    def encode(self, columns: pd.DataFrame) -> np.ndarray:
        """``(time, column, channel)``."""
        if self.categories:
            hot = columns.to_numpy(object).astype(str)[..., None] == np.array(self.categories)
            return np.where(columns.isna().to_numpy()[..., None], np.nan, hot)
        try:
            values = columns.to_numpy(np.float64, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise TypeError(
                f"The covariate {self.name!r} was numeric in the training data, but holds text "
                "now. Convert it with pandas.to_numeric."
            ) from error
        check_no_infinity(values, columns.index, pd.Index([self.name] * values.shape[1]))
        return ((values - self.center) / self.scale)[..., None]


@dataclass(frozen=True)
class Covariates:
    """The covariates of a model, those known in the future first."""

    members: tuple[Covariate, ...]

    saved = (Field("members", Covariate, many=True),)

    @classmethod
    def infer(cls, X: pd.DataFrame, nodes: pd.Index, past_only: Any) -> Self:
        groups = _by_covariate(X, nodes)
        if isinstance(past_only, str):
            past_only = list(groups) if past_only == "all" else [past_only]
        past_only = [] if past_only is None else list(past_only)
        if unknown := [name for name in past_only if name not in groups]:
            raise ValueError(
                f"past_covariates names {some(unknown)}, but X has only {some(groups)}."
            )
        members = [
            Covariate.infer(name, columns, places is not None, name not in past_only)
            for name, (columns, places) in groups.items()
        ]
        return cls(tuple(sorted(members, key=lambda member: not member.known)))

    @property
    def n_channels(self) -> int:
        return sum(member.width for member in self.members)

    @property
    def n_known(self) -> int:
        return sum(member.width for member in self.members if member.known)

    @property
    def known_names(self) -> list[Any]:
        return [member.name for member in self.members if member.known]

    def to_array(
        self, X: pd.DataFrame, nodes: pd.Index, *, future: bool = False
    ) -> tuple[pd.Index, np.ndarray]:
        """The times and ``(time, node or 1, channel)``. The future needs no past-only columns."""
        groups = _by_covariate(X, nodes)
        needed = [member.name for member in self.members if member.known or not future]
        if absent := [name for name in needed if name not in groups]:
            raise ValueError(f"X lacks the covariates {some(absent)} that fit saw. Add them.")
        times = next(iter(groups.values()))[0].index
        width = len(nodes) if any(member.per_node for member in self.members) else 1
        parts = []
        for member in self.members:
            part = np.full((len(times), width, member.width), np.nan, dtype=np.float32)
            if member.name in needed:
                columns, places = groups[member.name]
                part[:, slice(None) if places is None else places] = member.encode(columns)
            parts.append(part)
        return times, np.concatenate(parts, axis=-1)


def _by_covariate(
    X: pd.DataFrame, nodes: pd.Index
) -> dict[Any, tuple[pd.DataFrame, np.ndarray | None]]:
    """Each covariate's columns, and their places among the nodes unless it is global."""
    if isinstance(X.index, pd.MultiIndex):
        X = widen(X)
    if not isinstance(X.columns, pd.MultiIndex):
        places = match_labels(X.columns, nodes)
        if len(nodes) > 1 and len(places) == len(nodes) and (places >= 0).all():
            return {"value": (X, places)}  # laid out like y: one covariate, for each node
        return {name: (X[[name]], None) for name in X.columns}
    owners, names = X.columns.droplevel(-1), X.columns.get_level_values(-1)
    shared = np.asarray(names == "")  # what X["holiday"] = ... gives in a two-level frame
    places = match_labels(owners, nodes)
    if (strangers := (places < 0) & ~shared).any():
        raise ValueError(
            f"X has columns for {some(owners[strangers].unique())}, which are no nodes of y. "
            "Label its columns (node, covariate), or (covariate, '') for a global one."
        )
    groups: dict[Any, tuple[pd.DataFrame, np.ndarray | None]] = {
        owners[column]: (X.iloc[:, [column]], None) for column in np.flatnonzero(shared)
    }
    for name in names[~shared].unique():
        groups[name] = X.loc[:, names == name], places[names == name]
    return groups

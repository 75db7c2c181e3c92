"""The parameters of a forecaster that describe its nodes: ``adjacency``, ``bounds``, ``static``."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from stforecast.common import BoundsLike
from stforecast.data import Bounds, Layout, match_labels, node_attributes
from stforecast.graph import align
from stforecast.shell import BaseEngineForecaster, internals_of


@dataclass(frozen=True, eq=False)
class NodeSettings:
    """Those of the whole sensor network, with the graph in the order of its ``nodes``."""

    nodes: pd.Index
    graph: sparse.csr_array | None
    bounds: BoundsLike | None
    static: pd.DataFrame | pd.Series | None

    @classmethod
    def of(cls, forecaster: BaseEngineForecaster, nodes: pd.Index) -> Self:
        """Checked against all nodes, as a fit in memory would check them."""
        setting = internals_of(forecaster).setting
        adjacency, bounds, static = map(setting, ("adjacency", "bounds", "static"))
        Bounds.given(bounds, Layout("wide", nodes, pd.Index([0]), nodes))
        node_attributes(static, nodes)
        return cls(nodes, None if adjacency is None else align(adjacency, nodes), bounds, static)

    def apply(self, model: BaseEngineForecaster, places: np.ndarray) -> None:
        """Give a model the graph and the bounds of the nodes at these places.

        It keeps all of ``static``, since an attribute is ranked among all nodes.
        """
        if self.graph is not None:
            replace_setting(model, "adjacency", self.graph[places][:, places])
        if isinstance(self.bounds, Mapping):
            labels = pd.Index(list(self.bounds), tupleize_cols=False)
            is_own = match_labels(labels, self.nodes[places]) >= 0
            replace_setting(model, "bounds", {node: self.bounds[node] for node in labels[is_own]})


def keep_own_static(model: BaseEngineForecaster) -> None:
    """Drop the attributes of other nodes from a fitted model, so that its file stays small."""
    internals = internals_of(model)
    if (static := internals.setting("static")) is not None:
        rows = match_labels(internals.core.schema.layout.nodes, static.index)
        replace_setting(model, "static", static.iloc[rows[rows >= 0]])


def replace_setting(model: BaseEngineForecaster, name: str, value: Any) -> None:
    """Wherever that parameter is set, in the model or in one inside it. The fit is kept."""
    for forecaster in _forecasters_in(model):
        if getattr(forecaster, name, None) is not None:
            setattr(forecaster, name, value)


def _forecasters_in(value: object) -> Iterator[BaseEngineForecaster]:
    if isinstance(value, BaseEngineForecaster):
        yield value
        value = list(vars(value).values())
    if isinstance(value, list | tuple):
        for item in value:
            yield from _forecasters_in(item)

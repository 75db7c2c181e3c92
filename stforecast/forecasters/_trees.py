"""Boosted trees on lags, cycles, the calendar, covariates and neighbours."""

from dataclasses import dataclass
from typing import Any

from stforecast.engines import Engine, Trees
from stforecast.shell import BaseEngineForecaster


@dataclass(kw_only=True, eq=False, repr=False)
class BoostedTrees(BaseEngineForecaster):
    """One model for all nodes and steps: a linear forecast, and trees that correct it.

    Every input is measured from the node's recent level in units of its recent spread, so the model
    follows drift, serves nodes of any size, and takes new ones. ``update`` does not change the
    trees. See ``BaseEngineForecaster`` for the shared parameters.

    Parameters
    ----------
    n_trees, n_leaves, learning_rate
        The most trees, the most leaves of each, and the share of each that counts. Growing stops
        sooner when the error on held-out blocks no longer falls.
    max_rows : int
        The size of the sample of origins, steps and nodes that is trained on.
    max_time : float, optional
        The most seconds of a fit.
    loss : {"mae", "mse"}
        Each node's error counts relative to its usual change.
    adjacency : DataFrame, array or sparse matrix, optional
        The neighbours. By default they are the nodes whose changes correlate best, among the
        512 or so columns around their own.
    static : DataFrame, optional
        Attributes of the nodes, such as the kind of road, with a row for each node.
    past_covariates, mask_zeros, random_state
        As in ``BaseNeuralForecaster``.

    Examples
    --------
    >>> from stforecast import BoostedTrees
    >>> from stforecast.datasets import make_city
    >>> y = make_city(n_nodes=4, n_days=21).y
    >>> BoostedTrees(n_trees=20, holidays="US").fit(y, fh=[1, 2]).predict().shape
    (2, 4)
    """

    n_trees: int = 300
    n_leaves: int = 47
    learning_rate: float = 0.08
    max_rows: int = 200_000
    max_time: float | None = None
    loss: str = "mae"
    adjacency: Any = None
    static: Any = None
    past_covariates: Any = None
    mask_zeros: bool = False
    random_state: Any = None

    _tags = {"capability:random_state": True, "property:randomness": "derandomized"}

    def _make_engine(self, horizon: int) -> Engine:
        return Trees(self)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Small settings for sktime's checks."""
        return [{"n_trees": 2, "max_rows": 200}, {"n_trees": 1, "max_rows": 100, "loss": "mse"}]

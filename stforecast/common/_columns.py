"""What scikit-learn notes of a table's columns, in a saved estimator."""

from typing import Any

import numpy as np

from stforecast.common._saved import Field


def columns_seen(estimator: Any) -> dict[str, Any]:
    names = getattr(estimator, "feature_names_in_", None)
    count = getattr(estimator, "n_features_in_", None)
    return {"n_columns": count, "column_names": None if names is None else list(names)}


def restore_columns_seen(estimator: Any, state: dict[str, Any]) -> None:
    if (count := Field("n_columns", int, optional=True).read(state, {})) is not None:
        estimator.n_features_in_ = count
    if (names := Field("column_names", str, optional=True, many=True).read(state, {})) is not None:
        estimator.feature_names_in_ = np.array(names, dtype=object)

"""The unit of the readings does not matter."""

import numpy as np
import pytest

import stforecast as st
from stforecast.datasets import make_city

MODELS = {
    "naive": st.Naive(24),
    "median": st.SeasonalMedian(),
    "smoother": st.Smoother(),
    "trees": st.BoostedTrees(n_trees=5, random_state=0),
    "conformal": st.ConformalForecaster(st.Smoother()),
    "auto": st.AutoForecaster(None, max_trials=0, random_state=0, verbose=False),
}


@pytest.mark.parametrize(
    ("name", "dtype"), [*((name, np.float64) for name in MODELS), ("smoother", np.float32)]
)
def test_forecasts_scale_with_the_readings(name, dtype):
    y = (make_city(n_nodes=3, n_days=21).y + 0.37).astype(dtype)

    def forecasts(unit):
        model = MODELS[name].clone().set_params(bounds=(None, None))
        found = [model.fit(y * unit, fh=[1, 2, 3]).predict()]
        if model.get_tag("capability:pred_int"):
            found.append(model.predict_interval())
        return np.hstack(found) / unit

    expected = forecasts(1.0)
    for unit in 2.0**-60, 2.0**60:  # about 1e-18 and 1e18, and exact in binary
        np.testing.assert_allclose(forecasts(unit), expected, rtol=1e-4)

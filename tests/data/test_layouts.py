import numpy as np
import pandas as pd
import pytest

from stforecast import CANST, DLinear, GWNet, Naive
from stforecast.evaluation import backtest
from tests.support import FH, each, tiny


def panel(frame):
    return frame.stack(0).swaplevel().sort_index()


def test_a_panel_is_one_network(y):
    wide = pd.concat({"flow": y, "speed": 1 / y}, axis=1).swaplevel(axis=1)
    pipe = CANST() * tiny()
    from_columns = pipe.clone().fit(wide[:150], fh=FH)
    from_panel = pipe.clone().fit(
        panel(wide[:150]).sample(frac=1, random_state=0).sort_index(level=0, sort_remaining=False),
        fh=FH,
    )
    assert from_columns.predict().columns.equals(wide.columns)
    pd.testing.assert_frame_equal(from_panel.predict(), panel(from_columns.predict()))
    results = [
        backtest(model, data, start=y.index[149])
        for model, data in [(from_columns, wide), (from_panel, panel(wide))]
    ]
    assert results[0].y_pred.shape == (40, 3, 4, 2)
    np.testing.assert_array_equal(results[0].y_pred, results[1].y_pred)


def test_a_series_and_an_array(y):
    expected = tiny(calendar=False).fit(y[["s1"]], fh=FH).predict()["s1"]
    pd.testing.assert_series_equal(tiny(calendar=False).fit(y["s1"], fh=FH).predict(), expected)
    values = y.to_numpy()
    from_frame = tiny(calendar=False).fit(y[:150], fh=FH).update(y[150:])
    from_array = tiny(calendar=False).fit(values[:150], fh=FH).update(values[150:])
    assert isinstance(from_array.predict(), np.ndarray)
    np.testing.assert_allclose(from_array.predict(), from_frame.predict())


@each("kind", [DLinear, GWNet, tiny().__class__])
@pytest.mark.parametrize("known", [True, False], ids=["known", "past-only"])
@pytest.mark.parametrize("per_node", [False, True], ids=["global", "per-node"])
@pytest.mark.parametrize("categorical", [False, True], ids=["numeric", "categorical"])
def test_each_kind_of_covariate_lowers_the_error(kind, known, per_node, categorical):
    rng = np.random.default_rng(0)
    cause = rng.integers(0, 3, (400, 3 if per_node else 1))
    effect = cause if known else np.roll(cause, 2, axis=0)
    y = pd.DataFrame(effect + 0.1 * rng.normal(size=(400, 3)), columns=list("abc"))
    columns = pd.MultiIndex.from_product([y.columns, ["cause"]]) if per_node else ["cause"]
    X = pd.DataFrame(
        np.array(["dry", "rain", "snow"])[cause] if categorical else cause, None, columns
    )
    sizes = (
        {"hidden_size": 8, "skip_size": 16, "end_size": 16, "dropout": 0.0} if kind is GWNet else {}
    )
    model = tiny(kind, window_length=3, max_epochs=15, lr=0.03, **sizes)
    model.set_params(past_covariates=None if known else ["cause"]).fit(y[:320], X[:320], fh=[1])
    without = np.abs(y[320:] - y.median()).mean(axis=None)  # the best that y alone allows
    assert backtest(model, y, X, start=319).score() < without / 2


def test_missing_covariates_are_named(y):
    X = pd.DataFrame({"rain": 1.0, "wind": np.arange(len(y))}, y.index)
    model = tiny(past_covariates=["wind"]).fit(y[:150], X[:150], fh=FH)
    assert model.predict(X=X[["rain"]]).shape == (3, 4)
    with pytest.raises(ValueError, match=r"'rain' count as known.*past_covariates"):
        model.predict()
    with pytest.raises(ValueError, match="lacks the covariates 'wind'"):
        model.update(y[150:], X[["rain"]])
    with pytest.raises(ValueError, match="Pass X"):
        model.update(y[150:])
    assert model.cutoff[0] == y.index[149]
    with pytest.raises(ValueError, match="names 'snow'"):
        tiny(past_covariates=["snow"]).fit(y, X)


def test_global_covariates_beside_a_panel(y):
    X = pd.DataFrame({"rain": np.sin(np.arange(len(y)))}, y.index)
    long = panel(y[:150]).to_frame("flow")
    expected = tiny().fit(y[:150], X, fh=FH).predict(X=X)
    np.testing.assert_allclose(tiny().fit(long, X, fh=FH).predict(X=X).flow, panel(expected))


def test_a_node_is_the_same_however_its_accent_is_stored():
    y = pd.DataFrame({"Su\u0308d": [1.0, 2, 3], "Ost": [4.0, 5, 6]})
    model = Naive().fit(y[:2], fh=[1]).update(y[2:].set_axis(["Süd", "Ost"], axis=1).iloc[:, ::-1])
    assert model.predict().to_dict("list") == {"Su\u0308d": [3], "Ost": [6]}

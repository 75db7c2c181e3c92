"""What is learned must matter after training, and not only at its start."""

import numpy as np
import pytest
import torch
from scipy.stats import entropy

from stforecast import CANST, SAN, SAUP, STID, NoRIN, RevIN, Transformer
from stforecast.data import make_windows
from stforecast.datasets import fetch_taxi_chicago, make_city
from stforecast.nn._model import Batch
from tests.support import FH, NORMALIZERS, make_layer, make_spec, tiny

CITY = make_city(n_nodes=6, n_days=21)
WITH_WEIGHTS = [
    kind() for kind in NORMALIZERS if list(make_layer(kind(), make_spec()).parameters())
]
WITH_WEIGHTS += [CANST(clustering="parallel"), CANST(clustering="sequential")]
WITH_WEIGHTS += [NoRIN(learn_shape=True), SAUP(poi=np.arange(12).reshape(6, 2), graph=False)]


@pytest.mark.parametrize("normalizer", WITH_WEIGHTS, ids=lambda value: repr(value)[:30])
def test_each_weight_changes_the_output_and_gets_a_gradient_after_training(normalizer):
    kind = Transformer if type(normalizer).__name__ == "DeStat" else STID
    model = tiny(kind, window_length=12, max_epochs=12, batch_size=16, lr=0.01, calendar=False)
    module = (normalizer * model).fit(CITY.y, fh=FH).net_.module_.double().requires_grad_()
    scaled = (CITY.y - CITY.y.mean(axis=None)) / CITY.y.to_numpy().std()
    past, future = (torch.tensor(x)[..., None] for x in make_windows(scaled, 12, 3, step=5))
    forecast = module(Batch(past))[0]
    (forecast - future).abs().mean().backward()
    torch.manual_seed(0)
    for name, weight in module.normalizer.named_parameters():
        assert weight.grad.abs().max() > 1e-7, name
        with torch.no_grad():
            nudge = 0.3 * weight.abs().mean().clamp(min=0.1) * torch.randn_like(weight)
            weight += nudge
            assert (module(Batch(past))[0] - forecast).abs().max() > 1e-5, name
            weight -= nudge


def shares(weights):
    return np.bincount(weights.argmax(-1)) / len(weights)


def test_the_clusters_of_the_taxi_data_live(real_data):
    y = fetch_taxi_chicago(real_data).y[:2000]
    weights = (CANST() * tiny(max_epochs=5)).fit(y, fh=FH).normalizer_.cluster_weights(y)
    assert (shares(weights) >= 0.05).sum() >= 3


def test_clusters_follow_the_time_of_day_and_correct_both_ways():
    canst = (CANST() * tiny(max_epochs=20, batch_size=16)).fit(CITY.y, fh=FH).normalizer_
    X = make_windows(CITY.y, 6, 1)[0]
    weights = canst.cluster_weights(X)
    np.testing.assert_allclose(weights, canst.cluster_weights(CITY.y)[:-1])
    np.testing.assert_allclose(weights.sum(-1), 1)
    assert (shares(weights) >= 0.05).sum() >= 3
    winners = weights.argmax(-1)
    assert (winners[24:] == winners[:-24]).mean() > 2 * (winners[12:] == winners[:-12]).mean()
    correction = canst.inverse_transform(0 * X[:, :1], context=X)[:, 0, 0] - X.mean((1, 2))
    assert correction.min() < -0.01 * X.std() and correction.max() > 0.01 * X.std()


@pytest.mark.parametrize(
    ("clustering", "items"), [("joint", ()), ("parallel", (2,)), ("sequential", (4,))]
)
def test_the_axes_of_the_cluster_weights(clustering, items):
    X = np.random.default_rng(0).normal(size=(9, 6, 4, 3))
    for windows, features in (X, (3,)), (X[..., 0], ()):
        weights = CANST(clustering=clustering, n_clusters=5).fit(windows).cluster_weights(windows)
        assert weights.shape == (9, *items, *features, 5)
    with pytest.raises(ValueError, match="no clusters"):
        CANST(clustering=None).fit(X).cluster_weights(X)


@pytest.mark.parametrize("form", ["paper", "released"])
@pytest.mark.parametrize("scaler", ["global", "node"])
def test_the_raw_forms_undo_the_scaler(form, scaler, y):
    X, Y = make_windows(y / 50, 6, 3)
    raw, unscaled = (
        (normalizer * tiny(scaler=kind, lr=1e-12)).fit(y / 50, fh=FH).normalizer_
        for normalizer, kind in [(CANST(form=f"{form}_raw"), scaler), (CANST(form=form), None)]
    )
    np.testing.assert_allclose(
        raw.transform(Y, context=X), unscaled.transform(Y, context=X), 0, 1e-5
    )


def test_saup_attends_after_training_in_any_units():
    X = make_windows(CITY.y, 12, 1)[0]
    saup = (SAUP() * tiny(window_length=12, max_epochs=10)).fit(CITY.y, fh=FH).normalizer_
    weights = saup.attention_weights(X)
    assert weights.shape == (len(X), 12, 12)
    np.testing.assert_allclose(weights.sum(-1), 1)
    assert entropy(weights, axis=-1, base=12).mean() < 0.95
    np.testing.assert_allclose(saup.attention_weights(1e3 * X + 5), weights, atol=1e-6)
    with pytest.raises(ValueError, match="attention=True"):
        SAUP(attention=False).fit(X[:5]).attention_weights(X)


def test_norin_becomes_a_z_score_as_delta_grows():
    X = np.random.default_rng(0).normal(5, 2, (2, 20_000, 1))
    norin = NoRIN().fit(X)
    norin.layer_.gamma.fill_(0), norin.layer_.delta.fill_(1e3)
    np.testing.assert_allclose(norin.transform(X), RevIN(affine=False).fit_transform(X), 0.02, 0.02)


def test_san_predicts_the_level_of_quiet_nodes_too():
    y = CITY.y * [1, 1, 1, 1e-2, 1e-3, 1e-3]
    X, Y = make_windows(y, 12, 12)

    def errors(san):
        fitted = (san * tiny(window_length=12, max_epochs=5)).fit(y, fh=range(1, 13)).normalizer_
        level = fitted.inverse_transform(0 * Y, context=X).mean(1)
        return np.abs(level - Y.mean(1)).mean(0) / y.std()

    assert errors(SAN()).max() < 1 < errors(SAN(form="absolute")).max()

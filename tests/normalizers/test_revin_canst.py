"""Against NumPy transcriptions of the equations."""

import numpy as np
import pytest
from scipy.special import expit, softmax

from stforecast import CANST, RevIN
from tests.support import make_layer, make_spec, randn, weights

PAST, Z = 3 * randn(3, 12, 4, 2) + 1, randn(3, 5, 4, 2, seed=1)
x, z = PAST.numpy(), Z.numpy()


def run(normalizer, jitter=0.1):
    """The weights, the encoded window and the decoded forecast."""
    layer = make_layer(normalizer, make_spec(), jitter=jitter)
    encoded, state = layer.encode(PAST)
    return weights(layer), encoded.detach().numpy(), layer.decode(Z, state).detach().numpy()


def test_revin():
    w, encoded, decoded = run(RevIN())
    mean, deviation = x.mean(1, keepdims=True), x.std(1, keepdims=True)
    np.testing.assert_allclose(encoded, w["gamma"] * (x - mean) / deviation + w["beta"])
    np.testing.assert_allclose(decoded, deviation * (z - w["beta"]) / w["gamma"] + mean)


@pytest.mark.parametrize("form", ["paper", "released"])
@pytest.mark.parametrize("clustering", ["joint", "parallel", "sequential", None])
def test_canst(clustering, form):
    w, encoded, decoded = run(CANST(clustering=clustering, form=form), jitter=0.02)

    def match(vector, d, register=0):
        prefix = f"registers.{register}."
        matched = softmax(vector @ w[prefix + "clusters"][d]) @ w[prefix + "values"][d]
        if form == "released":
            return matched
        return (matched.reshape(2, -1).clip(0) * w[prefix + "pooling"]).sum(1).clip(0)

    for i, d in np.ndindex(3, 2):
        window = x[i, :, :, d]
        mu, sigma = window.mean(), window.std()
        normalized = (window - mu) / sigma
        seen = normalized if form == "paper" else window
        if clustering == "joint":
            w_mu, w_sigma = match(seen.ravel(), d)
        elif clustering == "parallel":
            w_mu, w_sigma = (match(seen.mean(1), d) + match(seen.mean(0), d, 1)) / 2
        elif clustering == "sequential":
            w_mu, w_sigma = np.transpose([match(sequence, d) for sequence in seen.T])
        if clustering and form == "paper":
            mu, sigma = mu * w_mu + mu, sigma * w_sigma + sigma
        elif clustering:
            mu, sigma = mu + expit(w_mu * mu), sigma + expit(w_sigma * sigma)
        np.testing.assert_allclose(encoded[i, :, :, d], normalized)
        np.testing.assert_allclose(decoded[i, :, :, d], z[i, :, :, d] * sigma + mu)


@pytest.mark.parametrize("form", ["paper", "released"])
@pytest.mark.parametrize("clustering", ["joint", "parallel", "sequential"])
def test_every_canst_weight_has_a_gradient_from_the_start(clustering, form):
    past = 1000 * PAST.abs() if form == "paper" else PAST / 3  # the released form needs z-scores
    for seed in range(30):
        layer = make_layer(CANST(clustering=clustering, form=form), make_spec(), seed)
        layer.decode(Z, layer.encode(past)[1]).square().sum().backward()
        assert all(parameter.grad.abs().min() > 0 for parameter in layer.parameters())


def test_balanced_canst():
    layer = make_layer(CANST(), make_spec(), jitter=0.1).train()
    w, decoded = weights(layer), layer.decode(Z, layer.encode(PAST)[1]).detach().numpy()
    for d in range(2):
        windows = x[..., d].reshape(3, -1)
        mu, sigma, low = (f(windows, 1, keepdims=True) for f in (np.mean, np.std, np.min))
        scores = (windows - mu) / sigma @ w["registers.0.clusters"][d] / np.sqrt(48)
        shares = softmax(2 * (scores - scores.mean(0)) / np.sqrt(scores.var(0) + 1e-5), axis=1)
        matched = (shares @ w["registers.0.values"][d]).reshape(3, 2, -1)
        for_mu, for_sigma = np.exp(np.tanh((matched * w["registers.0.pooling"]).sum(-1))).T[
            ..., None
        ]
        expected = z[..., d].reshape(3, -1) * sigma * for_sigma + low + (mu - low) * for_mu
        np.testing.assert_allclose(decoded[..., d].reshape(3, -1), expected)


@pytest.mark.parametrize("kind", [RevIN, CANST])
def test_without_denormalizing(kind):
    _, encoded, decoded = run(kind(denormalize=False), jitter=0)
    np.testing.assert_allclose(encoded, run(kind(), jitter=0)[1])
    np.testing.assert_array_equal(decoded, z)

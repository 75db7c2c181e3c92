"""Against NumPy transcriptions of the equations."""

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.special import expit, softmax
from scipy.stats import johnsonsu, median_abs_deviation

from stforecast import (
    DAIN,
    FAN,
    RRN,
    SAN,
    SAUP,
    DeStat,
    DishTS,
    MinMax,
    NoRIN,
    RevBN,
    STNorm,
    ZScore,
)
from stforecast.common import FIRST_RELEASE
from tests.support import make_layer, make_spec, randn, weights

SPEC = make_spec()
PAST, Z = 3 * randn(3, 12, 4, 2) + 1, randn(3, 5, 4, 2, seed=1)
x, z = PAST.numpy(), Z.numpy()
mean, deviation = x.mean(1, keepdims=True), x.std(1, keepdims=True)


class Run:
    def __init__(self, normalizer, jitter=0.1, training=False):
        self.layer = make_layer(normalizer, SPEC, jitter=jitter).train(training)
        self.encoded, self.state = self.layer.encode(PAST)
        self.w = weights(self.layer)

    def linear(self, name, h):
        return h @ self.w[name + ".weight"].T + self.w.get(name + ".bias", 0)

    def check(self, encoded, decoded):
        close(self.encoded, encoded)
        close(self.layer.decode(Z, self.state), decoded)


def close(tensor, expected):
    np.testing.assert_allclose(tensor.detach(), expected, atol=1e-6, rtol=1e-6)


def test_zscore():
    Run(ZScore()).check((x - mean) / deviation, z * deviation + mean)


def test_minmax():
    low, span = x.min(1, keepdims=True), np.ptp(x, axis=1, keepdims=True)
    Run(MinMax()).check((x - low) / span, z * span + low)


def test_revbn():
    run = Run(RevBN(momentum=0.6), training=True)
    gamma, beta, mu, sigma = run.w["gamma"], run.w["beta"], x.mean((0, 1)), x.std((0, 1))
    run.check(gamma * (x - mu) / sigma + beta, (z - beta) / gamma * sigma + mu)
    run.layer.encode(2 * PAST)
    mu, sigma = 0.4 * mu + 0.6 * 2 * mu, sigma * np.sqrt(0.4 + 0.6 * 4)
    close(run.layer.eval().encode(PAST)[0], gamma * (x - mu) / sigma + beta)


def test_dain():
    run = Run(DAIN(rate=0.5))
    flat, w_a, w_b = x.reshape(3, 12, 8), *(np.eye(8) + 0.5 * run.w[k] for k in ("shift", "scale"))
    alpha = flat.mean(1, keepdims=True) @ w_a.T
    beta = np.sqrt(((flat - alpha) ** 2).mean(1, keepdims=True)) @ w_b.T
    scaled = (flat - alpha) / beta
    gated = scaled * expit(run.linear("gate", scaled.mean(1, keepdims=True)))
    run.check(gated.reshape(x.shape), (z.reshape(3, 5, 8) * beta + alpha).reshape(z.shape))


def test_dishts():
    run = Run(DishTS())
    before, after = np.einsum("btnf,nftk->kbnf", x, run.w["weights"])[:, :, None]
    s_before, s_after = (np.sqrt(((x - v) ** 2).mean(1, keepdims=True)) for v in (before, after))
    run.check((x - before) / s_before, z * s_after + after)
    close(
        run.layer.loss(run.state, Z, None), 0.5 * ((z.mean(1, keepdims=True) - after) ** 2).mean()
    )


@pytest.mark.parametrize("form", ["relative", "absolute"])
def test_san(form):
    run = Run(SAN(slice_length=3, form=form), jitter=0.02)
    slices = x.reshape(3, 4, 3, 4, 2)
    mu, sigma = slices.mean(2), slices.std(2)

    def predict(name, statistics, window, activation):
        parts = [("slices", statistics), ("window", window)]
        hidden = [run.linear(f"{name}.{key}", np.moveaxis(v, 1, -1)) for key, v in parts]
        return np.moveaxis(
            run.linear(f"{name}.output", activation(np.concatenate(hidden, -1))), -1, 1
        )

    w_change, w_level = np.moveaxis(run.w["mixture"], -1, 0)
    future_mu = w_change * predict("means", mu - mean, x - mean, np.tanh) + w_level * mean
    future_sigma = predict("deviations", sigma, x, lambda h: h.clip(0))
    if form == "relative":
        window = (x - mean) / deviation
        change = predict("means", (mu - mean) / deviation, window, np.tanh)
        ratio = predict("deviations", sigma / deviation, window, lambda h: h.clip(0))
        future_mu, future_sigma = mean + w_change * deviation * change, w_level * deviation * ratio
    steps = [0, 0, 0, 1, 1]
    run.check(
        ((slices - mu[:, :, None]) / sigma[:, :, None]).reshape(x.shape),
        z * future_sigma.clip(1e-3)[:, steps] + future_mu[:, steps],
    )
    true = [np.stack([f(z[:, :3], 1), f(z[:, 3:], 1)], 1) for f in (np.mean, np.std)]
    loss = ((future_mu - true[0]) ** 2).mean() + ((future_sigma - true[1]) ** 2).mean()
    close(run.layer.loss(run.state, Z, None), loss)


def test_fan():
    def waves(v):
        spectrum = np.fft.rfft(v, axis=1)
        second = np.sort(np.abs(spectrum), axis=1)[:, [-2]]
        return np.fft.irfft(np.where(np.abs(spectrum) >= second, spectrum, 0), v.shape[1], axis=1)

    run = Run(FAN(n_components=2))
    hidden = run.linear("waves", np.moveaxis(waves(x), 1, -1)).clip(0)
    hidden = run.linear("output.0", np.concatenate([hidden, np.moveaxis(x, 1, -1)], -1)).clip(0)
    future = np.moveaxis(run.linear("output.2", hidden), -1, 1)
    run.check(x - waves(x), z + future)
    close(run.layer.loss(run.state, Z, None), ((future - waves(z)) ** 2).mean())


def test_stnorm():
    run = Run(STNorm())
    run.check(x, z)
    spatial = (x - x.mean(2, keepdims=True)) / x.std(2, keepdims=True)
    copies = [
        v * run.w[name][..., 0] + run.w[name][..., 1]
        for name, v in [("temporal", (x - mean) / deviation), ("spatial", spatial)]
    ]
    close(run.layer.inputs(run.encoded, run.state), np.concatenate([x, *copies], -1))


def test_destat():
    run = Run(DeStat(), jitter=0.01)
    run.check((x - mean) / deviation, z * deviation + mean)

    def project(name, statistic):
        kernel, flat = run.w[name + ".summary.weight"][0], x.reshape(3, 12, 8)
        summary = sum(
            np.einsum("t,btv->bv", kernel[:, k], np.roll(flat, 1 - k, 2)) for k in range(3)
        )
        h = np.hstack([summary, statistic.reshape(3, 8)])
        h = run.linear(name + ".mlp.2", run.linear(name + ".mlp.0", h).clip(0)).clip(0)
        return run.linear(name + ".mlp.4", h)

    tau, delta = run.layer.attention_factors(run.state)
    close(tau, np.exp(project("tau", deviation))[:, 0])
    close(delta, project("delta", mean))


@pytest.mark.parametrize("per_channel", [False, True])
@pytest.mark.parametrize("form", ["johnson", "mad"])
def test_norin(per_channel, form):
    run = Run(NoRIN(per_channel=per_channel, form=form))
    xi, lam = np.median(x, 1, keepdims=True), median_abs_deviation(x, 1)[:, None]
    gamma, delta = run.w["gamma"], run.w["delta"]
    if form == "johnson":
        lam = lam / johnsonsu(0, delta).ppf(0.75)
    run.check(gamma + delta * np.arcsinh((x - xi) / lam), xi + lam * np.sinh((z - gamma) / delta))
    assert not list(run.layer.parameters())


@pytest.mark.parametrize(("gamma", "delta"), [(0, 1), (0.7, 1.4), (-0.9, 0.9), (-0.3, 3)])
def test_norin_warm_start_recovers_scipys_parameters(gamma, delta):
    sample = johnsonsu(gamma, delta, loc=40, scale=7).ppf(np.linspace(0, 1, 20_001)[1:-1])
    norin = NoRIN().fit(sample[:, None])
    assert (norin.gamma_, norin.delta_) == pytest.approx((gamma, delta), abs=0.01)


def test_norin_fallbacks():
    ramp = np.linspace(0, 1, 1000)
    columns = np.stack([ramp, ramp > 0.9, 0 * ramp, (ramp - 0.4).clip(0) ** 3], axis=1)
    norin = NoRIN(per_channel=True).fit(columns)
    assert norin.delta_.ravel().tolist() == [5, 0.8, 5, 0.8]
    assert norin.gamma_.ravel().tolist() == [0, 0, 0, -1]


def shrunk(matrix, limit, order):
    return matrix * min(1, limit / np.linalg.norm(matrix, order))


def normalized(a):
    degrees = np.outer(a.sum(1), a.sum(0))
    return np.divide(a, np.sqrt(degrees), out=np.zeros_like(a), where=degrees > 0)


@pytest.mark.parametrize(
    "options",
    [{}, {"norm": "spectral"}, {"center": False}, {"graph": False}, FIRST_RELEASE["RRN"]],
    ids=str,
)
def test_rrn(options):
    rrn = RRN(**options)
    run = Run(rrn, jitter=0.3)
    a_hat = normalized(SPEC.graph.toarray() + np.eye(4)) if rrn.graph else np.eye(4)

    def flow(v):
        for block in "blocks.0.", "blocks.1.":
            h = v
            if rrn.center:
                gamma = run.w[block + "gamma"] / max(1, np.abs(run.w[block + "gamma"]).max())
                gamma = np.tanh(run.w[block + "gamma"]) if rrn.gamma_bound == "each" else gamma
                h = gamma * 0.9 * (v - v.mean(1, keepdims=True)) + run.w[block + "beta"]
            order = 2 if rrn.norm == "spectral" else "fro"
            w1, w2 = (shrunk(run.w[block + k], 0.9**0.5, order) for k in ("first", "second"))
            own = expit(run.w[block + "own"]) if rrn.self_weight and rrn.graph else 0
            v = v + np.tanh((own * np.eye(4) + (1 - own) * a_hat) @ h @ w1) @ w2
        return v

    close(run.encoded, flow(x))
    close(Z, flow(run.layer.decode(Z, {}).detach().numpy()))


@pytest.mark.parametrize(
    "options",
    [{}, {"attention": False}, {"coupling": False}, {"graph": False}, {"poi": None}],
    ids=str,
)
@pytest.mark.parametrize(("form", "order"), [("cosine", 1), ("tanh", 2)])
def test_saup(options, form, order):
    poi = np.arange(4 * 3 * 9).reshape(4, 3, 3, 3) % 7
    saup = SAUP(**{"poi": poi, **options}, form=form, order=order)
    run = Run(saup, jitter=0.3)
    w = run.w

    def couple(name, v):  # along axis 0 of (position, feature)
        half = -(-len(v) // 2)
        w1, w2 = (shrunk(w[f"{name}.{k}.weight"], 3, "fro") for k in ("hidden", "output"))
        out = (
            w2 @ np.tanh(w1 @ v[:half].ravel() + w[name + ".hidden.bias"])
            + w[name + ".output.bias"]
        )
        s, t = out.reshape(2, *v[half:].shape)
        return np.concatenate([v[:half], v[half:] * np.exp(np.tanh(s)) + t])

    def flow(v, past):  # one window
        if saup.attention and form == "cosine":
            matrices = np.tanh(w["attention.weights"])
            norms = [np.sqrt(np.linalg.norm(m, 1) * np.linalg.norm(m, np.inf)) for m in matrices]
            *embeddings, w_a = (m / max(n, 1) for m, n in zip(matrices, norms, strict=True))
            embeddings[:2] = (0.75 * np.eye(2) + 0.25 * m for m in embeddings[:2])
            radius = 0.5 * np.sqrt(past.var(0).sum())
            theta, phi, values = (
                np.stack([u / np.sqrt(1 + (u**2).sum()) for u in (v - past.mean(0)) / radius @ m])
                for m in embeddings
            )
            response = softmax(4 * np.einsum("ind,jnd->ij", theta, phi), axis=1)
            v = v + radius * np.einsum("ij,jnd->ind", response, values) @ w_a * 0.9 / 9
        elif saup.attention:
            *embeddings, w_a = (shrunk(m, 1, 2) for m in w["attention.weights"])
            theta, phi, values = (np.tanh(v @ m) for m in embeddings)
            response = softmax(np.einsum("ind,jnd->ij", theta, phi) / 8, axis=1)
            v = v + np.einsum("ij,jnd->ind", response, values) @ w_a * 0.9 / (1 + 2 * np.e)
        if saup.coupling:
            steps, v = len(v), np.stack([couple("spatial", step) for step in v])
            v = np.pad(v, ((0, 12 - steps), (0, 0), (0, 0)))
            v = np.stack([couple("temporal", v[:, node]) for node in range(4)], axis=1)[:steps]
        return v

    encoded = np.stack([flow(window, window) for window in x])
    close(run.encoded, encoded)
    close(Z, np.stack(list(map(flow, run.layer.decode(Z, run.state).detach().numpy(), x))))
    scaled = -normalized(SPEC.graph.toarray())
    basis = [np.eye(4), scaled, 2 * scaled @ scaled - np.eye(4)][: 1 + order * saup.graph]
    thetas = w["correlation.theta"].reshape(len(basis), 2, -1)
    fused = sum(t @ encoded @ theta for t, theta in zip(basis, thetas, strict=True))
    fused = fused * w["correlation.graph_weight"]
    if saup.poi is not None:
        embedding = run.linear("correlation.convolution", np.log1p(poi).reshape(4, -1) / np.log(7))
        fused = fused + w["correlation.poi_weight"] * embedding
    close(run.layer.inputs(run.encoded, {}), run.linear("correlation.output", fused))


def test_saup_aligns_poi_by_label(y):
    poi = pd.DataFrame({"shops": [0, 1, 2, 3]}, y.columns)
    fitted = SAUP(poi=poi[::-1]).fit(y)
    torch.testing.assert_close(
        fitted.layer_.correlation.poi[:, 0], torch.arange(1.0, 5).double().log() / np.log(4)
    )
    with pytest.raises(ValueError, match="no row for the nodes 's3'"):
        SAUP(poi=poi[:3]).fit(y)

"""Against plain transcriptions of the papers' equations."""

import numpy as np
import pytest
import torch
from scipy.ndimage import uniform_filter1d

from stforecast import STID, DLinear
from stforecast.nn import Context
from tests.support import make_backbone, make_spec, randn, weights


@pytest.mark.parametrize("window", [3, 40])
def test_dlinear(window):
    module, x = make_backbone(DLinear(), make_spec(window)), randn(3, window, 4, 2)
    w, series = weights(module), np.moveaxis(x.numpy(), 1, -1)
    trend = uniform_filter1d(series, 25, mode="nearest")
    expected = trend @ w["trend.weight"].T + (series - trend) @ w["remainder.weight"].T
    expected += w["trend.bias"] + w["remainder.bias"]
    np.testing.assert_allclose(module(x, Context()).detach().movedim(1, -1), expected, atol=1e-6)


def test_stid():
    module = make_backbone(STID(), make_spec(steps_per_day=24, has_weekdays=True))
    x, w = randn(1, 12, 4, 2), weights(module)
    calendar = torch.stack([torch.arange(17), torch.arange(17) // 3], dim=-1)[None]

    def linear(name, h):
        return w[f"{name}.weight"] @ h + w[f"{name}.bias"]

    forecast = module(x, Context(calendar)).detach()
    for node in range(4):
        series = linear("series", x[0, :, node].numpy().ravel())
        h = np.concatenate([series, w["nodes"][node], w["slots"][11], w["weekdays"][3]])
        for layer in range(3):
            h = h + linear(f"layers.{layer}.3", linear(f"layers.{layer}.0", h).clip(0))
        np.testing.assert_allclose(forecast[0, :, node].ravel(), linear("output", h), atol=1e-10)


def test_stid_has_the_same_gradient_in_parts(monkeypatch):
    module, results = make_backbone(STID(dropout=0.0), make_spec()).train(), []
    for many in 10**6, 8:
        monkeypatch.setattr("stforecast.forecasters._stid._MANY_ROWS", many)
        loss = module(randn(3, 12, 4, 2), Context()).square().sum()
        results.append((loss, *torch.autograd.grad(loss, list(module.parameters()))))
    torch.testing.assert_close(*results)

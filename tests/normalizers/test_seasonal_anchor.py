import numpy as np
import pandas as pd
import pytest
import torch

from stforecast import RevIN, SeasonalAnchor
from stforecast.data._periods import find_periods
from stforecast.datasets import make_city
from stforecast.evaluation import backtest
from tests.support import FH, make_layer, make_spec, randn, tiny


def test_equations():
    layer = make_layer(SeasonalAnchor(periods=(3, 6)), make_spec(4, 8, adjacency=None))
    past, z = randn(2, layer.history, 4, 2), randn(2, 8, 4, 2, seed=1)
    encoded, state = layer.encode(past)
    x = past.numpy()
    cycles = [x[:, -6 * (c + 1) :][:, :6] for c in range(4)]  # the latest first
    levels = [cycle.mean(1, keepdims=True) for cycle in cycles]
    scales = [
        np.abs(c - m).mean(1, keepdims=True) + 0.02 for c, m in zip(cycles, levels, strict=True)
    ]
    shapes = [(c - m) / s for c, m, s in zip(cycles, levels, scales, strict=True)]
    phases, window = np.arange(8) % 6, (x[:, -4:] - levels[0]) / scales[0]
    kept = (np.median(cycles, axis=0) - levels[0]) / scales[0]
    moved = np.median(shapes, axis=0)
    earlier = [x[:, -6 * (c + 1) - 4 :][:, :4] for c in range(4)]  # the window in each cycle before
    guesses = [
        (np.median(earlier, axis=0) - levels[0]) / scales[0],
        np.median([(e - m) / s for e, m, s in zip(earlier, levels, scales, strict=True)], axis=0),
    ]
    a, b = ((np.abs(guess - window).mean(1, keepdims=True) + 0.01) ** -2 for guess in guesses)
    profile = ((a * kept + b * moved) / (a + b))[:, phases]
    yesterday = (x[:, -3:][:, np.arange(8) % 3] - levels[0]) / scales[0]
    assert layer.history == 4 * 6 + 4
    np.testing.assert_allclose(encoded, (x[:, -4:] - levels[0]) / scales[0])
    np.testing.assert_allclose(
        layer.decode(z, state), levels[0] + scales[0] * (profile + z.numpy())
    )

    def squashed(*parts):
        v = np.concatenate(parts, axis=-1)
        return 3 * v / (1 + 1.5 * np.abs(v))

    gaps = squashed(shapes[0][:, phases] - profile, yesterday - profile, (moved - kept)[:, phases])
    inputs = np.concatenate([profile.clip(-10, 10), gaps], axis=-1)
    np.testing.assert_allclose(layer.future_inputs(state), inputs, atol=1e-12)
    surprise = window - (a * guesses[0] + b * guesses[1]) / (a + b)
    shared = (surprise * scales[0]).sum(2, keepdims=True) / scales[0].sum(2, keepdims=True)
    np.testing.assert_allclose(
        layer.inputs(encoded, state)[..., -4:], squashed(surprise, shared.repeat(4, axis=2))
    )


def test_only_the_steps_that_it_reads_give_the_same():
    layer = make_layer(SeasonalAnchor(periods=(48, 336)), make_spec())
    past = randn(2, layer.history, 4, 2)
    mask, rows = past > -1, layer.offsets - 1
    assert len(rows) < 0.6 * layer.history
    torch.testing.assert_close(layer.encode(past[:, rows], mask[:, rows]), layer.encode(past, mask))


@pytest.mark.parametrize(
    ("options", "expected"),
    [({}, (24, 168)), ({"n_days": 10}, (24,)), ({"freq": "D", "n_days": 300}, (7,)),
     ({"freq": "15min", "missing": 0.3}, (96, 672))],
    ids=str,
)  # fmt: skip
def test_periods_with_and_without_an_index(options, expected):
    y = make_city(n_nodes=5, **options).y
    assert SeasonalAnchor().fit(y).periods_ == expected
    assert SeasonalAnchor().fit(y.to_numpy()).periods_ == expected


@pytest.mark.parametrize("seed", range(5))
def test_noise_and_random_walks_have_no_period(seed):
    noise = np.random.default_rng(seed).normal(size=(3000, 6))
    assert find_periods(noise, (24, 168)) == find_periods(noise.cumsum(0), (24, 168)) == ()


def test_it_beats_a_short_window_after_a_shift():
    city = make_city(6, 84, shift=["level", "season"], shift_at=0.5, shift_share=1)
    errors = [
        backtest(
            (normalizer * tiny(max_epochs=5)).fit(city.y[:1000], fh=range(1, 13)),
            city.y,
            start=city.shift_time + pd.Timedelta(days=21),
        ).score()
        for normalizer in (SeasonalAnchor(), RevIN())
    ]
    assert errors[0] < 0.7 * errors[1]


def test_bad_periods(y):
    with pytest.raises(ValueError, match="periods"):
        (SeasonalAnchor(periods=(24, 0)) * tiny()).fit(y, fh=FH)

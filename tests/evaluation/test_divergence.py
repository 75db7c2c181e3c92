import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from stforecast import Naive, RevIN
from stforecast.datasets import make_city
from stforecast.evaluation import feature_divergence
from tests.support import FH, NEURAL, each, tiny


def test_the_input_against_the_integral():
    y = np.random.default_rng(0).normal(3, 1, (4000, 1))
    a, b = norm(3, 1), norm(7, 2)
    expected = quad(lambda x: (a.pdf(x) - b.pdf(x)) * (a.logpdf(x) - b.logpdf(x)), -30, 40)[0]
    found = feature_divergence(tiny().fit(y, fh=FH), y, 2 * y + 1, n_origins=4000)
    assert found["input"] == pytest.approx(expected, rel=0.05)


@each("kind", NEURAL)
def test_revin_brings_every_layer_together(kind):
    y = make_city(4, 28, shift="level", shift_at=0.5, shift_share=1).y
    plain, normalized = (
        feature_divergence(model.fit(y[:336], fh=FH), y[:336], y[336:])
        for model in (tiny(kind, max_steps=2), RevIN() * tiny(kind, max_steps=2))
    )
    assert normalized.max() < 0.05 * plain.max()


def test_what_cannot_be_measured(y):
    with pytest.raises(TypeError, match="neural forecaster"):
        feature_divergence(Naive().fit(y), y, y)
    with pytest.raises(ValueError, match="needs 9"):
        feature_divergence(tiny().fit(y, fh=FH), y, y[:8])

"""Finds the library's estimators, so that a new one is tested unasked."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import sparse
from sktime.forecasting.base import BaseForecaster

import stforecast
from stforecast import BaseNeuralForecaster, BaseNormalizer
from stforecast.nn import Spec


def exported(base):
    found = [getattr(stforecast, name) for name in stforecast.__all__]
    classes = [kind for kind in found if isinstance(kind, type) and issubclass(kind, base)]
    return [kind for kind in classes if not kind.__name__.startswith("Base")]


FORECASTERS = exported(BaseForecaster)
NEURAL = exported(BaseNeuralForecaster)
NORMALIZERS = exported(BaseNormalizer)
FH = [1, 2, 3]


def each(name, classes):
    return pytest.mark.parametrize(name, classes, ids=lambda kind: kind.__name__)


def tiny(kind=stforecast.STID, **options):
    """A forecaster that fits in a blink."""
    quick = {"window_length": 6, "max_epochs": 1, "batch_size": 64, "verbose": False}
    return kind(**{**kind._test_sizes, **quick, "random_state": 0, **options})


def make_spec(window=12, horizon=5, n_nodes=4, n_features=2, **options):
    """A task on a directed graph."""
    rng = np.random.default_rng(0)
    graph = rng.uniform(size=(n_nodes, n_nodes)) * (rng.uniform(size=(n_nodes, n_nodes)) < 0.6)
    spec = Spec(window=window, horizon=horizon, n_nodes=n_nodes, n_features=n_features)
    return replace(spec, **{"adjacency": sparse.csr_array(graph), **options})


def make_layer(normalizer, spec, seed=0, jitter=0.0):
    """The normalizer's layer in double precision, its weights moved off their start."""
    torch.manual_seed(seed)
    series = np.random.default_rng(seed).standard_t(4, (200, spec.n_nodes, spec.n_features))
    normalizer._prepare(spec, series)
    return shaken(normalizer._make_layer(spec), jitter)


def make_backbone(forecaster, spec, jitter=0.05):
    torch.manual_seed(0)
    return shaken(forecaster._make_backbone(spec), jitter)


def shaken(module, jitter):
    module = module.double().eval()
    with torch.no_grad():
        for parameter in module.parameters():
            parameter += jitter * torch.randn_like(parameter)
    return module


def randn(*shape, seed=0):
    return torch.tensor(np.random.default_rng(seed).standard_normal(shape))


def weights(module):
    return {name: value.detach().numpy().copy() for name, value in module.state_dict().items()}

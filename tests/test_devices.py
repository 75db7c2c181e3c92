"""No module makes a tensor on a fixed device."""

import pickle

import numpy as np
import pytest
import torch

from stforecast import CANST, STID
from stforecast.nn._model import Batch, ForecastModule
from tests.support import FH, NEURAL, NORMALIZERS, each, make_layer, make_spec, tiny

needs_cuda = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")


class OnlyMeta(torch.overrides.TorchFunctionMode):
    """The meta device forgives many mixed operations, so every result is looked at."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        if isinstance(result, torch.Tensor) and result.ndim:
            assert result.is_meta, f"{function} made a tensor on {result.device}"
        return result


def step_on_meta(normalizer, forecaster):
    spec = make_spec(n_extra=2, n_future=1, steps_per_day=24, has_weekdays=True, periods=(4,))
    layer = make_layer(normalizer, spec).float()
    module = ForecastModule(spec, layer, forecaster._backbone_kind(), forecaster._make_backbone)
    module.to("meta").train()
    with torch.device("meta"):
        past, target = torch.empty(3, layer.history, 4, 2), torch.empty(3, 5, 4, 2)
        beside = torch.empty(3, 12, 1, 2), torch.empty(3, 5, 1, 1), torch.empty(3, 17, 2).long()
    batch = Batch(past, past > 0, *beside, target, target > 0)
    with OnlyMeta():
        forecast, state = module(batch)
        extra = layer.loss(state, target, batch.target_mask)
    (forecast.sum() + (0 if extra is None else extra)).backward()
    assert forecast.shape == target.shape
    assert any(p.grad is not None and p.grad.is_meta for p in module.parameters())


@each("kind", NEURAL)
def test_backbone_on_meta(kind):
    step_on_meta(CANST(), tiny(kind))


@each("kind", NORMALIZERS)
def test_normalizer_on_meta(kind):
    step_on_meta(kind(), tiny(STID))


def test_the_check_notices_a_fixed_device():
    with pytest.raises(AssertionError, match="on cpu"), OnlyMeta():
        torch.ones(2)


def test_an_absent_device_is_named(y):
    with pytest.raises(ValueError, match="'abacus' is not available"):
        tiny(device="abacus").fit(y)


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine without CUDA")
def test_a_pickle_that_names_cuda_loads_on_the_cpu(y):
    model = tiny().fit(y, fh=FH)
    expected = model.predict()
    model.net_.device = "cuda"
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict(), expected)


@needs_cuda
@each("kind", NEURAL)
def test_backbone_on_cuda(kind, y):
    pipe = (CANST() * tiny(kind, device="cuda")).fit(y, fh=FH)
    assert next(pipe.net_.module_.parameters()).is_cuda
    np.testing.assert_allclose(pickle.loads(pickle.dumps(pipe)).predict(), pipe.predict(), 1e-3)


@needs_cuda
@each("kind", NORMALIZERS)
def test_normalizer_on_cuda(kind, y):
    pipe = (kind() * tiny(device="cuda")).fit(y.mask(y > 200), fh=FH)
    assert np.isfinite(pipe.predict()).all(axis=None)

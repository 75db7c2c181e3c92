"""No module makes a tensor on a fixed device."""

import pickle

import numpy as np
import pytest
import torch
from scipy import sparse

import stforecast as st
from stforecast import CANST, STID
from stforecast.nn import _attention, _fourier, _graph, _invertible, _memory
from stforecast.nn._model import Batch, ForecastModule
from stforecast.training import _checkpoint, resolve_device
from tests.support import FH, NEURAL, NORMALIZERS, each, make_layer, make_spec, randn, tiny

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


def test_a_second_gpu_falls_back_on_the_first(y, monkeypatch):
    net = tiny().fit(y, fh=FH).net_
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.nn.Module, "to", lambda module, device: module)
    assert resolve_device("cuda:0") == "cuda:0"
    with pytest.raises(ValueError, match="'cuda:1' is not available"):
        resolve_device("cuda:1")
    net.device = "cuda:1"
    assert pickle.loads(pickle.dumps(net)).device == "cuda"


def test_a_large_graph_without_a_csr_product(monkeypatch):
    matrix = sparse.random_array((300, 300), density=0.02, random_state=0).tocsr()
    product, x = _graph.GraphProduct(matrix).double(), randn(300, 3).requires_grad_()
    monkeypatch.setattr(_graph, "has_csr_product", lambda x: False)
    monkeypatch.delattr(torch, "sparse_csr_tensor")
    (found := product(x)).sum().backward()
    assert product.is_sparse
    np.testing.assert_allclose(found.detach(), matrix @ x.detach().numpy(), atol=1e-6)
    np.testing.assert_allclose(x.grad[:, 0], matrix.sum(0), atol=1e-6)


@pytest.mark.parametrize("length", [1, 2, 7, 12])
def test_fourier_transforms_without_complex_numbers(length):
    x, size = randn(3, length, 2), length // 2 + 1
    np.testing.assert_allclose(
        torch.complex(*_fourier.fourier(x, 1)), np.fft.rfft(x.numpy(), axis=1), atol=1e-12
    )
    real, imaginary = randn(2, 3, size, 2)
    expected = torch.fft.irfft(torch.complex(real, imaginary), length, 1)
    np.testing.assert_allclose(
        _fourier.inverse_fourier(real, imaginary, length, 1), expected, atol=1e-12
    )


@pytest.mark.parametrize("bias", [None, randn(7, 1, 1, 5), randn(5, 5)])
def test_attention_splits_a_batch_that_cuda_could_not_launch(bias, monkeypatch):
    whole, sizes = torch.nn.functional.scaled_dot_product_attention, []
    q, k, v = randn(3, 7, 2, 5, 4)
    monkeypatch.setattr(_attention, "_MOST_BATCH", 6)
    monkeypatch.setattr(
        torch.nn.functional,
        "scaled_dot_product_attention",
        lambda q, *rest: sizes.append(len(q)) or whole(q, *rest),
    )
    torch.testing.assert_close(
        _attention.dot_product_attention(q, k, v, bias), whole(q, k, v, bias)
    )
    assert sizes == [3, 3, 1]


def test_free_memory_counts_the_cache_and_a_containers_limit(tmp_path, monkeypatch):
    for name, size in ("mem_get_info", (10, 99)), ("memory_reserved", 50), ("memory_allocated", 20):
        monkeypatch.setattr(torch.cuda, name, lambda device, size=size: size)
    assert _memory.free_bytes("cuda") == 40
    monkeypatch.setattr("stforecast.common._memory._CGROUP", tmp_path)
    for name, text in ("max", "1000\n"), ("current", "700\n"), ("stat", "inactive_file 200\n"):
        (tmp_path / f"memory.{name}").write_text(text)
    assert _memory.free_bytes("cpu") == 500
    (tmp_path / "memory.max").write_text("max\n")
    assert _memory.free_bytes("cpu") > 10**6


def test_a_checkpoint_holds_the_devices_random_state(y, tmp_path, monkeypatch):
    monkeypatch.setattr(torch.cuda, "get_rng_state", lambda device: torch.tensor([len(device)]))
    assert _checkpoint.device_random_state("cuda:0") == {"cuda": torch.tensor([6])}
    assert _checkpoint.device_random_state("cpu") == {}


@each("kind", [st.RRN, st.SAUP])
def test_an_inverse_seldom_waits_for_a_gpu_and_gives_the_same(kind, monkeypatch):
    layer, x = (
        make_layer(kind(), make_spec(), jitter=0.1).float().train(),
        randn(3, 12, 4, 2).float(),
    )

    def step():
        waits, asked = [], torch.Tensor.__bool__
        with monkeypatch.context() as patch:
            patch.setattr(torch.Tensor, "__bool__", lambda t: waits.append(1) or asked(t))
            found = layer.decode(*layer.encode(x))
            found.square().sum().backward()
        return found, len(waits)

    expected, often = step()
    monkeypatch.setattr(_invertible, "iterations_between_checks", lambda x: 8)
    found, seldom = step()
    assert torch.equal(found, expected)
    assert seldom <= 4 < often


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

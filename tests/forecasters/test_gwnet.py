import numpy as np
import pytest
import torch
from scipy import sparse

from examples.benchmarks.plain_gwnet import PlainGWNet
from stforecast import GWNet
from stforecast.nn import Context
from stforecast.nn._graph import GraphProduct
from tests.support import make_backbone, make_spec, randn


@pytest.mark.parametrize("training", [False, True])
@pytest.mark.parametrize("window", [12, 24])
def test_equals_the_plain_transcription(window, training):
    spec = make_spec(window, n_nodes=5)
    fast = make_backbone(GWNet(dropout=0.0), spec).train(training)
    plain = PlainGWNet(fast, torch.tensor(spec.graph.toarray()), dropout=0.0).train(training)
    x = randn(3, window, 5, 2).requires_grad_()
    results = []
    for module in fast, plain:
        out = module(x, Context())
        results.append((out, *torch.autograd.grad(out.square().sum(), [x, module.sources])))
    torch.testing.assert_close(*results, atol=1e-5, rtol=1e-5)


@pytest.mark.parametrize("window", [12, 24, 96])
def test_the_oldest_step_counts(window):
    x = randn(2, window, 4, 2).requires_grad_()
    make_backbone(GWNet(), make_spec(window))(x, Context()).sum().backward()
    assert x.grad[:, 0].abs().min() > 0


def test_the_sparse_product_and_its_gradient():
    matrix = sparse.random_array((400, 400), density=0.01, rng=np.random.default_rng(0))
    product, x = GraphProduct(matrix).double(), randn(400, 3, 2).requires_grad_()
    dense, grad = torch.tensor(matrix.toarray()), randn(400, 3, 2, seed=1)
    out = product(x)
    out.backward(grad)
    assert product.is_sparse
    np.testing.assert_allclose(out.detach(), torch.tensordot(dense, x.detach(), 1), atol=1e-6)
    np.testing.assert_allclose(x.grad, torch.tensordot(dense.T, grad, 1), atol=1e-6)

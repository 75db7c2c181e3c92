"""What makes each series model that model, against plain transcriptions and torch's own layers."""

import numpy as np
import pytest
import torch
from scipy.ndimage import uniform_filter1d
from scipy.special import softmax
from torch import nn
from torch.nn import functional

import stforecast as st
from stforecast.forecasters._fedformer import FourierAttention, FourierBlock, MixtureDecomposition
from stforecast.forecasters._informer import ProbSparseAttention
from stforecast.forecasters._timesnet import TimesBlock
from stforecast.nn import Context
from stforecast.nn._attention import Attention
from tests.support import FH, each, make_backbone, make_spec, randn, shaken, tiny

pytestmark = pytest.mark.usefixtures("no_grad")
X = randn(3, 12, 4, 2)
SMALL = {"hidden_size": 8, "n_heads": 2, "feedforward_size": 16}
close = torch.testing.assert_close


@pytest.fixture
def no_grad(request):
    torch.manual_seed(0)
    with torch.set_grad_enabled("y" in request.fixturenames):
        yield


def as_torch(ours):
    """torch's own encoder or decoder layer with our weights."""
    kind = nn.TransformerEncoderLayer if ours.cross is None else nn.TransformerDecoderLayer
    layer = kind(8, 2, 16, activation="gelu", batch_first=True).double().eval()
    for name, attention in ("self_attn", ours.attention), ("multihead_attn", ours.cross):
        if attention is not None:
            theirs, parts = getattr(layer, name), (attention.query, attention.key, attention.value)
            theirs.in_proj_weight.copy_(torch.cat([part.weight for part in parts]))
            theirs.in_proj_bias.copy_(torch.cat([part.bias for part in parts]))
            theirs.out_proj.load_state_dict(attention.output.state_dict())
    layer.linear1, layer.linear2 = ours.feed_forward.hidden, ours.feed_forward.output
    for number, norm in enumerate(ours.norms, 1):
        setattr(layer, f"norm{number}", norm)
    return layer


def test_transformer():
    module = make_backbone(st.Transformer(**SMALL), make_spec())
    series = X.flatten(2)
    memory = module.embeddings[0](series, None)
    for layer in module.encoder:
        memory = as_torch(layer)(memory)
    h = module.embeddings[1](torch.cat([series[:, 6:], 0 * series[:, :5]], dim=1), None)
    mask = nn.Transformer.generate_square_subsequent_mask(11).double()
    h = as_torch(module.decoder[0])(h, module.norms[0](memory), tgt_mask=mask)
    close(module(X, Context()).flatten(2), module.output(module.norms[1](h))[:, 6:])


def test_itransformer():
    module = make_backbone(st.iTransformer(**SMALL), make_spec())
    h = module.embedding(X.flatten(2).mT)  # a token for each of the 8 series
    for layer in module.layers:
        h = as_torch(layer)(h)
    close(module(X, Context()).flatten(2), module.output(module.norm(h)).mT)


def test_patchtst():
    module = make_backbone(st.PatchTST(**SMALL, patch_length=6, stride=4), make_spec(14))
    x = randn(3, 14, 4, 2)
    series = torch.cat([x[1, :, 2, 1], x[1, -1, 2, 1].repeat(4)])
    patches = torch.stack([series[start : start + 6] for start in (0, 4, 8, 12)])
    h = (module.embedding(patches) + module.positions)[None]
    for layer in module.layers:
        theirs = as_torch(layer)
        h = theirs.norm1(h + theirs.self_attn(h, h, h)[0])
        h = theirs.norm2(h + theirs.linear2(functional.gelu(theirs.linear1(h))))
    assert isinstance(theirs.norm1, nn.BatchNorm1d)
    close(module(x, Context())[1, :, 2, 1], module.output(h.ravel()))


@pytest.mark.parametrize("causal", [False, True])
def test_attention_with_dropout_takes_the_same_path(causal):
    attention, x = Attention(8, 2, 1e-9, causal).double(), randn(3, 6, 8)
    close(attention.train()(x), attention.eval()(x))


def test_destationary_attention():
    attention, x = Attention(8, 1).double().eval(), randn(3, 6, 8)
    tau, delta = randn(3).exp(), randn(3, 6)
    scores = tau[:, None, None] * attention.query(x) @ attention.key(x).mT + delta[:, None]
    expected = attention.output((scores / 8**0.5).softmax(-1) @ attention.value(x))
    close(attention(x, None, (tau, delta)), expected)


@each("kind", [st.Transformer, st.Informer, st.STAEformer])
def test_destat_reaches_the_attention(kind, y):
    pipe = (st.DeStat() * tiny(kind)).fit(y, fh=FH)
    before = pipe.predict()
    pipe.net_.module_.normalizer.delta.mlp[-1].weight.data.mul_(100)
    assert not np.allclose(pipe.predict(), before, rtol=1e-6)


@pytest.mark.parametrize("causal", [False, True])
def test_probsparse_attention(causal):
    q, k, v = randn(3, 20, 4).numpy()
    tensors = (torch.tensor(x)[None, None] for x in (q, k, v))
    out = ProbSparseAttention(4, 1, 0.0, causal, factor=2).eval().attend(*tensors, None)[0, 0]
    sampled = q @ k[np.arange(6) * 20 // 6].T  # 2·⌈ln 20⌉ keys, and as many active queries
    active = np.argsort(sampled.max(1) - sampled.mean(1))[-6:]
    for row in range(20):
        keys = slice(row + 1 if causal else None)
        weights = softmax(k[keys] @ q[row] / 2 * (row in active))
        np.testing.assert_allclose(out[row], weights @ v[keys])


def test_informer_distils():
    between = make_backbone(st.Informer(**SMALL), make_spec()).between[0]
    x, linear = randn(3, 12, 8), between.convolution
    kernel = linear.weight.unflatten(1, (3, 8)).mT
    h = functional.conv1d(functional.pad(x.mT, (1, 1), mode="circular"), kernel, linear.bias)
    expected = functional.max_pool1d(functional.elu(between.norm(h.mT).mT), 3, 2, 1).mT
    assert expected.shape == (3, 6, 8)
    close(between(x), expected)


def test_fedformer_block():
    block, x = shaken(FourierBlock(12, 4, 2, 3), 0.5), randn(1, 12, 4)
    spectrum, kernel = (
        np.fft.rfft(block.input(x)[0], axis=0),
        torch.view_as_complex(block.kernel).numpy(),
    )
    mixed = np.zeros_like(spectrum)
    for place, mode in enumerate(block.modes.chosen.tolist()):
        mixed[mode] = np.concatenate(
            [spectrum[mode].reshape(2, 2)[h] @ kernel[place, h] for h in (0, 1)]
        )
    close(block(x)[0], block.output(torch.tensor(np.fft.irfft(mixed, 12, axis=0))))


def test_fedformer_attention():
    attention, (q, k, v) = (
        FourierAttention(8, 12, 4, 1, 3),
        (randn(n, 4, seed=s) for s, n in enumerate((8, 12, 12))),
    )
    rows, columns = attention.queries.chosen.numpy(), attention.keys.chosen.numpy()
    scores = np.fft.rfft(q, axis=0)[rows] @ np.fft.rfft(k, axis=0)[columns].T / np.sqrt(8 * 12 * 4)
    spectrum = np.zeros((5, 4), complex)
    spectrum[rows] = (np.tanh(scores.real) + 1j * np.tanh(scores.imag)) @ np.fft.rfft(v, axis=0)[
        columns
    ]
    out = attention.attend(q[None, None], k[None, None], v[None, None], None)[0, 0]
    np.testing.assert_allclose(out, np.fft.irfft(spectrum, 8, axis=0) / 3, atol=1e-12)


def test_fedformer_decomposition():
    split, x = MixtureDecomposition(12, (3, 7)).double(), randn(2, 12, 4)
    averages = np.stack([uniform_filter1d(x, size, axis=1, mode="nearest") for size in (3, 7)], -1)
    trend = (averages * split.gate(x[..., None]).softmax(-1).numpy()).sum(-1)
    np.testing.assert_allclose(split(x), [x.numpy() - trend, trend], atol=1e-6)


def test_timesnet_block():
    block = shaken(TimesBlock(20, 3, 5, 2, 4), 0.01).train()
    steps = torch.arange(20)[:, None] * 2 * torch.pi / 20
    x = 0.1 * randn(2, 20, 3) + (3 * steps).sin() + 0.5 * (5 * steps).sin()

    def inception(layer, h):
        outputs = [functional.conv2d(h, k, layer.bias, padding="same") for k in layer.kernels]
        return torch.stack(outputs).mean(0)

    expected = x.clone()
    shares = torch.fft.rfft(x, dim=1).abs().mean(-1)[:, [3, 5]].softmax(1)
    for share, period, rows in zip(shares.T, (6, 4), (4, 5), strict=True):
        picture = functional.pad(x.mT, (0, period * rows - 20)).reshape(2, 3, rows, period)
        h = inception(block.second, functional.gelu(inception(block.first, picture)))
        expected += share[:, None, None] * h.flatten(2)[..., :20].mT
    close(block(x), expected)
    close(block.eval()(x), expected)


def test_scinet():
    module = make_backbone(st.SCINet(n_levels=2), make_spec())

    def tree(node, x, levels):
        if not levels:
            return x
        even = x[..., ::2] * node.psi(x[..., 1::2]).exp()
        odd = x[..., 1::2] * node.phi(x[..., ::2]).exp()
        out = torch.empty_like(x)
        out[..., ::2] = tree(node.halves[0], even - node.eta(odd), levels - 1)
        out[..., 1::2] = tree(node.halves[1], odd + node.rho(even), levels - 1)
        return out

    series = X.flatten(2).mT
    close(module(X, Context()).flatten(2), module.output(series + tree(module.tree, series, 2)).mT)


def test_generic_nbeats():
    module = make_backbone(st.NBEATS(n_blocks=3, hidden_size=8), make_spec())
    residual, forecast = X[0, :, 1, 1], 0
    for block in module.blocks:
        theta = block.theta(block.mlp(residual))
        residual, forecast = residual - theta[:12], forecast + theta[12:]
    close(module(X, Context())[0, :, 1, 1], forecast)


def test_interpretable_nbeats_gives_a_polynomial_and_harmonics():
    module = make_backbone(st.NBEATS(form="interpretable", hidden_size=16), make_spec(24, 8))
    trend, season = (block(randn(5, 24)).numpy() for block in module.blocks)
    np.testing.assert_allclose(np.diff(trend[:, 24:], n=3), 0, atol=1e-5)
    assert np.abs(np.diff(trend[:, 24:], n=2)).min() > 1e-5
    np.testing.assert_allclose(season[:, :8], season[:, 8:16], atol=1e-5)
    np.testing.assert_allclose(np.fft.rfft(season[:, 24:])[:, 4], 0, atol=1e-5)

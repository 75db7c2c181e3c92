"""Graph WaveNet in the usual layout: ``(batch, channel, node, time)``, Conv2d and einsum.

The tests check the library's model against it, and the benchmark times both.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional


def convolution(weight: Tensor, bias: Tensor, steps: int = 1, dilation: int = 1) -> nn.Conv2d:
    """The convolution over ``steps`` steps that has a linear layer's weights."""
    layer = nn.Conv2d(weight.shape[1] // steps, len(weight), (1, steps), dilation=(1, dilation))
    layer.weight.data = weight.data.unflatten(1, (steps, -1)).mT[:, :, None].contiguous()
    layer.bias.data = bias.data.clone()
    return layer


class PlainGWNet(nn.Module):
    """Has the weights of ``fast``, the library's module."""

    def __init__(self, fast: nn.Module, adjacency: Tensor, dropout: float = 0.3) -> None:
        super().__init__()
        self.horizon, self.dropout = fast.horizon, dropout
        self.walks = [(a / a.sum(1, keepdim=True)).nan_to_num() for a in (adjacency, adjacency.T)]
        self.sources = nn.Parameter(fast.sources.data.clone())
        self.targets = nn.Parameter(fast.targets.data.clone())
        self.start = convolution(fast.start.weight, fast.start.bias)
        self.layers = nn.ModuleList()
        skips = fast.skip.weight.chunk(len(fast.temporal), dim=1)
        for index, (gated, skip) in enumerate(zip(fast.temporal, skips, strict=True)):
            # The last graph convolution reaches no output, but the usual layout computes it.
            spatial = fast.spatial[min(index, len(fast.spatial) - 1)]
            norm = nn.BatchNorm2d(len(spatial.mix.weight), dtype=adjacency.dtype)
            norm.load_state_dict(spatial.norm.state_dict())
            parts = {
                "filter": convolution(gated.filter.weight, gated.filter.bias, 2, gated.dilation),
                "gate": convolution(gated.gate.weight, gated.gate.bias, 2, gated.dilation),
                "skip": convolution(skip, fast.skip.bias / len(skips)),
                "mix": convolution(spatial.mix.weight, spatial.mix.bias),
                "norm": norm,
            }
            self.layers.append(nn.ModuleDict(parts))
        self.reach = 1 + sum(gated.dilation for gated in fast.temporal)
        self.end = nn.ModuleList(convolution(fast.end[i].weight, fast.end[i].bias) for i in (1, 3))

    def forward(self, x: Tensor, context: object = None) -> Tensor:
        x = self.start(functional.pad(x.permute(0, 3, 2, 1), (self.reach - x.shape[1], 0)))
        adaptive = torch.softmax(torch.relu(self.sources @ self.targets.T), dim=1)
        skip = None
        for layer in self.layers:
            h = torch.tanh(layer["filter"](x)) * torch.sigmoid(layer["gate"](x))
            own = layer["skip"](h)
            skip = own if skip is None else own + skip[..., -own.shape[-1] :]
            hops = [h]
            for support in [*self.walks, adaptive]:
                hop = h
                for _ in range(2):
                    hop = torch.einsum("vw,bcwt->bcvt", support, hop).contiguous()
                    hops.append(hop)
            h = functional.dropout(layer["mix"](torch.cat(hops, 1)), self.dropout, self.training)
            x = layer["norm"](h + x[..., -h.shape[-1] :])
        out = self.end[1](torch.relu(self.end[0](torch.relu(skip))))
        return out[..., -1].unflatten(1, (self.horizon, -1)).transpose(2, 3)

"""Small layers that several models use."""

import torch
from torch import Tensor, nn

from stforecast.nn._backbone import Backbone, Context
from stforecast.nn._spec import Spec


def by_node(x: Tensor) -> Tensor:
    """``(batch, time, node, channel)`` to ``(batch, node, time * channel)``."""
    return x.transpose(1, 2).flatten(2)


def by_step(x: Tensor, horizon: int) -> Tensor:
    """``(batch, node, horizon * feature)`` to ``(batch, horizon, node, feature)``."""
    return x.unflatten(2, (horizon, -1)).transpose(1, 2)


class Dropout(nn.Dropout):
    """Dropout that cuts each random number into four on the CPU, where drawing them is slow."""

    def forward(self, x: Tensor) -> Tensor:
        if not self.training or self.p == 0:
            return x
        if x.device.type != "cpu" or self.p == 1 or torch.compiler.is_compiling():
            return super().forward(x)
        words = x.new_empty((x.numel() + 3) // 4, dtype=torch.int64).random_(-(2**63), None)
        draws = words.view(torch.int16)[: x.numel()].view(x.shape)
        keep = torch.ge(draws, round(self.p * 2**16) - 2**15, out=x.new_empty(x.shape))
        return x * keep.mul_(1 / (1 - self.p))


class LinearBackbone(Backbone):
    """One linear map from a node's window to its horizon, shared by all nodes."""

    reads_extra = reads_future = takes_new_nodes = True

    def __init__(self, spec: Spec) -> None:
        super().__init__()
        self.horizon = spec.horizon
        width = spec.window * spec.n_inputs + spec.horizon * spec.n_future
        self.linear = nn.Linear(width, spec.horizon * spec.n_features)

    def forward(self, x: Tensor, context: Context) -> Tensor:
        return by_step(self.linear(node_inputs(x, context.future)), self.horizon)


def node_inputs(x: Tensor, future: Tensor | None) -> Tensor:
    """All that is known of a node, as one vector ``(batch, node, width)``."""
    return by_node(x) if future is None else torch.cat([by_node(x), by_node(future)], dim=-1)

"""The torch side of a normalizer."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from stforecast.nn._spec import Spec

State = dict[str, Any]


class NormalizerLayer(nn.Module):
    """An invertible map conditioned on the recent past. This base class is the identity.

    A subclass overrides ``encode``, ``decode`` and ``encode_future``. The last two take any number
    of steps, and a NaN in their input stays in its cell.

    Attributes
    ----------
    offsets : integer array
        The steps that ``encode`` reads, in order, where 0 is the origin: by default the window.
        It is given just those, or all ``history`` steps from the first, and returns the window.
    lags : integer array or None
        For each offset, how far it lies before the step that it stands for, or 0. A step a week
        before is then taken by the local clock, and not from a holiday.
    n_extra, n_future : int
        The channels that ``inputs`` adds, and those of ``future_inputs``.
    unit : tensor of shape (node, feature)
        The typical deviation of the data.
    keeps_units : bool
        Whether the encoded values are in the units of the input.
    pretrain_epochs : int
        The epochs on ``loss`` alone that come before joint training, in which the layer is frozen.
    pretrain_lr : float or None
        Their peak rate, if not the forecaster's.
    node_parameters : tuple of str or None
        The parameters whose first axis is the node. None if the layer cannot take new nodes.
    """

    lags: np.ndarray | None = None
    n_extra = 0
    n_future = 0
    keeps_units = False
    pretrain_epochs = 0
    pretrain_lr: float | None = None
    node_parameters: tuple[str, ...] | None = ()
    unit: Tensor

    def __init__(self, spec: Spec) -> None:
        super().__init__()
        self.offsets = np.arange(1 - spec.window, 1)
        unit = np.ones((spec.n_nodes, spec.n_features)) if spec.unit is None else spec.unit
        self.register_buffer("unit", torch.tensor(unit, dtype=torch.get_default_dtype()))

    @property
    def history(self) -> int:
        return 1 - int(self.offsets[0])

    def encode(self, past: Tensor, mask: Tensor | None = None) -> tuple[Tensor, State]:
        """Normalize a window. It is finite: gaps are filled, and are false in ``mask``."""
        return past, {}

    def decode(self, z: Tensor, state: State) -> Tensor:
        """Take a forecast back."""
        return z

    def encode_future(self, y: Tensor, state: State) -> Tensor:
        """The inverse of ``decode``."""
        return y

    def inputs(self, z: Tensor, state: State) -> Tensor:
        """What the backbone reads: the features, then ``n_extra`` channels."""
        return z

    def future_inputs(self, state: State) -> Tensor | None:
        """``n_future`` channels for each step of the horizon."""
        return None

    def attention_factors(self, state: State) -> tuple[Tensor, Tensor] | None:
        """A factor ``(batch,)`` and a shift ``(batch, window)`` for attention scores."""
        return None

    def loss(self, state: State, future: Tensor, mask: Tensor | None) -> Tensor | None:
        """An auxiliary loss, given the true future with its gaps filled and its mask."""
        return None

    def leaves(self) -> list["NormalizerLayer"]:
        """The layer itself, or the members of a stack."""
        return [self]

    def add_nodes(self, unit: np.ndarray) -> None:
        """Make room for new nodes, which start from the average of the others."""
        self.unit = torch.cat([self.unit, self.unit.new_tensor(unit)])
        for name in self.node_parameters or ():
            old = getattr(self, name).detach()
            new = old.mean(0, keepdim=True).expand(len(unit), *old.shape[1:])
            setattr(self, name, nn.Parameter(torch.cat([old, new])))


class AffineLayer(NormalizerLayer):
    """A layer whose state holds the ``center`` and ``scale`` of the future."""

    def decode(self, z: Tensor, state: State) -> Tensor:
        return torch.addcmul(state["center"], z, state["scale"])

    def encode_future(self, y: Tensor, state: State) -> Tensor:
        return (y - state["center"]) / state["scale"]

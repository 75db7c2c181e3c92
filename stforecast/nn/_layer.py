"""The torch side of a normalizer."""

from typing import Any, TypeAlias

import numpy as np
import torch
from torch import Tensor, nn

from stforecast.nn._spec import Spec

# The axes of a tensor (batch, time, node, feature).
TIME_AXIS = 1
NODE_AXIS = 2
FEATURE_AXIS = 3

State: TypeAlias = dict[str, Any]
"""What a layer takes from a batch of windows, under names of its own choice."""


class NormalizerLayer(nn.Module):
    """An invertible map that depends on the recent past. This base class is the identity.

    A subclass overrides ``encode``, ``decode`` and ``encode_future``. The last two take any number
    of steps, and a NaN in their input must stay in its place and not spread. The other methods and
    the attributes are optional.

    Attributes
    ----------
    offsets : integer array
        The steps that ``encode`` reads, in order, where 0 is the last step before the forecast. By
        default they are the window. A layer may read further back: it is then given either just
        these steps or all ``history`` steps, and still returns only the window.
    lags : integer array or None
        For each offset, the seasonal lag that it stands for, or 0. With lags, "a week earlier" is
        looked up by the local clock, and holidays are skipped.
    n_extra, n_future : int
        The number of channels that ``inputs`` adds, and that ``future_inputs`` returns.
    unit : tensor of shape (node, feature)
        The standard deviation of the training data, as the layer sees it. Floors of scales are
        relative to it.
    keeps_units : bool
        Whether the encoded values are in the units of the input.
    pretrain_epochs : int
        The epochs of a first training stage on ``loss`` alone. After it, the layer is frozen.
    pretrain_lr : float or None
        The peak learning rate of that stage. None takes the forecaster's.
    node_parameters : tuple of str or None
        The names of the parameters whose first axis is the node, which grow when nodes are added.
        None if the layer cannot take new nodes.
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
        """The number of steps from the earliest that the layer reads to the last."""
        return 1 - int(self.offsets[0])

    def encode(self, past: Tensor, mask: Tensor | None = None) -> tuple[Tensor, State]:
        """Normalize a batch of windows.

        Parameters
        ----------
        past : tensor of shape (batch, time, node, feature)
            The windows. They hold no NaN, because gaps are filled.
        mask : boolean tensor of the same shape, optional
            False at the gaps. None means that there are none.

        Returns
        -------
        z : tensor of shape (batch, window, node, feature)
            The normalized windows.
        state : dict
            All that the other methods need to know of these windows. A layer keeps none of it.
        """
        return past, {}

    def decode(self, z: Tensor, state: State) -> Tensor:
        """Denormalize a forecast ``(batch, horizon, node, feature)``."""
        return z

    def encode_future(self, y: Tensor, state: State) -> Tensor:
        """Normalize a future ``(batch, horizon, node, feature)``: the inverse of ``decode``."""
        return y

    def inputs(self, z: Tensor, state: State) -> Tensor:
        """What the backbone reads: ``(batch, window, node, feature + n_extra)``."""
        return z

    def future_inputs(self, state: State) -> Tensor | None:
        """Inputs for the steps to forecast: ``(batch, horizon, node, n_future)``."""
        return None

    def attention_factors(self, state: State) -> tuple[Tensor, Tensor] | None:
        """A factor ``(batch,)`` and a shift ``(batch, window)`` for attention scores."""
        return None

    def loss(self, state: State, future: Tensor, mask: Tensor | None) -> Tensor | None:
        """An auxiliary loss, from the true future ``(batch, horizon, node, feature)``.

        Its gaps are filled, and are false in ``mask``.
        """
        return None

    def leaves(self) -> list["NormalizerLayer"]:
        """The layer itself, or the members of a stack."""
        return [self]

    def add_nodes(self, unit: np.ndarray) -> None:
        """Append nodes whose ``unit`` is ``(new node, feature)``, with the others' mean weights."""
        self.unit = torch.cat([self.unit, self.unit.new_tensor(unit)])
        for name in self.node_parameters or ():
            old = getattr(self, name).detach()
            new = old.mean(0, keepdim=True).expand(len(unit), *old.shape[1:])
            setattr(self, name, nn.Parameter(torch.cat([old, new])))

    def move_to(self, places: np.ndarray) -> None:
        """Keep the weights of the nodes at these places. At -1, a node gets the mean weights."""
        for name in self.node_parameters or ():
            old = getattr(self, name).detach()
            with_mean = torch.cat([old, old.mean(0, keepdim=True)])
            setattr(self, name, nn.Parameter(with_mean[torch.as_tensor(places)]))


class AffineLayer(NormalizerLayer):
    """A layer that decodes by ``z * scale + center``, so a subclass needs only ``encode``.

    That puts the future's ``"center"`` and ``"scale"`` in the state. Both must broadcast to
    ``(batch, horizon, node, feature)``.
    """

    def decode(self, z: Tensor, state: State) -> Tensor:
        return torch.addcmul(state["center"], z, state["scale"])

    def encode_future(self, y: Tensor, state: State) -> Tensor:
        return (y - state["center"]) / state["scale"]

    @staticmethod
    def identity_state(center: Tensor, scale: Tensor) -> State:
        """A state in the shapes of these two, with which ``decode`` changes nothing."""
        return {"center": torch.zeros_like(center), "scale": torch.ones_like(scale)}

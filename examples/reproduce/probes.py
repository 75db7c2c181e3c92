"""Normalizers with one part changed, to find out why a paper's gain does not appear."""

from torch import Tensor

import stforecast as st
from stforecast.nn import NormalizerLayer, Spec, State
from stforecast.normalizers._norin import NoRINLayer


class LinearLayer(NoRINLayer):
    def encode_future(self, y: Tensor, state: State) -> Tensor:
        return (y - state["center"]) / state["scale"]

    def decode(self, z: Tensor, state: State) -> Tensor:
        return state["center"] + state["scale"] * z


class NoRINWithoutAsinh(st.NoRIN):
    """The median and its absolute deviation alone."""

    def _make_layer(self, spec: Spec) -> NormalizerLayer:
        return LinearLayer(spec, self.delta_, self.gamma_, self.learn_shape, self.min_scale)


class WidenedLayer(NoRINLayer):
    def encode_future(self, y: Tensor, state: State) -> Tensor:
        return super().encode_future(y, state | {"scale": state["scale"] * self._delta})

    def decode(self, z: Tensor, state: State) -> Tensor:
        return super().decode(z, state | {"scale": state["scale"] * self._delta})


class NoRINWithLinearLimit(st.NoRIN):
    """``γ + δ·asinh(u/δ)``, which does become linear as δ grows."""

    def _make_layer(self, spec: Spec) -> NormalizerLayer:
        return WidenedLayer(spec, self.delta_, self.gamma_, self.learn_shape, self.min_scale)


class SAUPWithLooseAttention(st.SAUP):
    """The attention may be six times as strong, which no longer guarantees an inverse."""

    def _make_layer(self, spec: Spec) -> NormalizerLayer:
        layer = super()._make_layer(spec)
        layer.attention.limit = self.bound
        return layer

"""Several normalizers, one after another."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from sklearn.base import clone
from torch import Tensor, nn

from stforecast.common import Field
from stforecast.nn import NormalizerLayer, Spec, State
from stforecast.normalizers._base import BaseNormalizer
from stforecast.training import recipe_of


class StackLayer(NormalizerLayer):
    def __init__(self, spec: Spec, layers: list[NormalizerLayer]) -> None:
        super().__init__(spec)
        self.window, self.offsets, self.lags = spec.window, layers[0].offsets, layers[0].lags
        self.n_extra = sum(layer.n_extra for layer in layers)
        self.n_future = sum(layer.n_future for layer in layers)
        self.layers = nn.ModuleList(layers)

    def leaves(self) -> list[NormalizerLayer]:
        return [layer for layer in self.layers if isinstance(layer, NormalizerLayer)]

    def _with_states(self, state: State) -> list[tuple[NormalizerLayer, State]]:
        return list(zip(self.leaves(), state["states"], strict=True))

    def encode(self, past: Tensor, mask: Tensor | None = None) -> tuple[Tensor, State]:
        states, outputs = [], []
        for layer in self.leaves():
            past, state = layer.encode(past, None if mask is None else mask[:, -past.shape[1] :])
            states.append(state)
            outputs.append(past)
        return past, {"states": states, "outputs": outputs}

    def decode(self, z: Tensor, state: State) -> Tensor:
        for layer, own in reversed(self._with_states(state)):
            z = layer.decode(z, own)
        return z

    def encode_future(self, y: Tensor, state: State) -> Tensor:
        for layer, own in self._with_states(state):
            y = layer.encode_future(y, own)
        return y

    def inputs(self, z: Tensor, state: State) -> Tensor:
        """The last layer's features, then every layer's extra channels."""
        *earlier, (last, own) = self._with_states(state)
        channels = [last.inputs(z, own)]
        for (layer, own), output in zip(earlier, state["outputs"], strict=False):
            if layer.n_extra:
                channels.append(layer.inputs(output, own)[:, -self.window :, :, -layer.n_extra :])
        return torch.cat(channels, dim=-1)

    def future_inputs(self, state: State) -> Tensor | None:
        parts = [layer.future_inputs(own) for layer, own in self._with_states(state)]
        given = [part for part in parts if part is not None]
        return torch.cat(given, dim=-1) if given else None

    def attention_factors(self, state: State) -> tuple[Tensor, Tensor] | None:
        for layer, own in self._with_states(state):
            if (factors := layer.attention_factors(own)) is not None:
                return factors[0], factors[1][:, -self.window :]
        return None

    def loss(self, state: State, future: Tensor, mask: Tensor | None) -> Tensor | None:
        """The sum of the layers' losses, each in the space that the layer sees."""
        pairs, total = self._with_states(state), None
        while pairs and type(pairs[-1][0]).loss is NormalizerLayer.loss:
            pairs.pop()
        for layer, own in pairs:
            if (loss := layer.loss(own, future, mask)) is not None:
                total = loss if total is None else total + loss
            future = layer.encode_future(future, own).detach()
        return total


@dataclass(eq=False, repr=False)
class Stack(BaseNormalizer):
    """What a list of normalizers, or their product, becomes. The first one sees the data.

    Attributes
    ----------
    normalizers_ : list
        Copies of the members, with what each has found in the data.
    """

    normalizers: Any = ()

    _saved = (Field("members", BaseNormalizer, attribute="normalizers_", many=True),)

    @property
    def _needs_graph(self) -> bool:
        return any(recipe_of(member).needs_graph for member in self.normalizers)

    @property
    def _n_trials(self) -> int:
        return sum(recipe_of(member).n_trials for member in self.normalizers)

    def _prepare(self, spec: Spec, series: np.ndarray) -> None:
        self.normalizers_ = [clone(member) for member in self.normalizers]
        for member in self.normalizers_:
            recipe_of(member).prepare(spec, series)

    def __stforecast_restore__(self, state: dict[str, Any]) -> None:
        super().__stforecast_restore__(state)
        self.normalizers_ = list(self.normalizers_)

    def _search(self, objective: Callable[[], float], key: str) -> None:
        for place, member in enumerate(self.normalizers_):
            if recipe_of(member).n_trials:
                recipe_of(member).search(objective, f"{key} {place}")

    def _make_layer(self, spec: Spec) -> NormalizerLayer:
        layers: list[NormalizerLayer] = []
        for member in reversed(self.normalizers_):  # each supplies the history of the next
            own = replace(spec, window=layers[0].history if layers else spec.window)
            if member is not self.normalizers_[0]:  # only the first can recover raw readings
                own = replace(own, center=None, scale=None)
            layers.insert(0, recipe_of(member).make_layer(own))
        for place, layer in enumerate(layers):
            if not all(earlier.keeps_units for earlier in layers[:place]):
                layer.unit.fill_(1)
        return StackLayer(spec, layers)


def members_of(normalizer: Any) -> list[BaseNormalizer]:
    """``None``, a normalizer, a stack or a list of these, as a flat list."""
    if normalizer is None:
        return []
    if isinstance(normalizer, Stack):
        return members_of(normalizer.normalizers)
    if isinstance(normalizer, BaseNormalizer):
        return [normalizer]
    if isinstance(normalizer, list | tuple):
        return [member for item in normalizer for member in members_of(item)]
    raise TypeError(
        f"{normalizer!r} is no stforecast normalizer. Pass one such as RevIN(), a list of them, or "
        "None. Other transformers go around the pipeline, as in Imputer() * pipe."
    )


def as_normalizer(normalizer: Any) -> BaseNormalizer | None:
    """An unfitted copy of what a ``normalizer`` argument describes."""
    members = [clone(member) for member in members_of(normalizer)]
    if len(members) < 2:
        return members[0] if members else None
    first = members[0]
    return Stack(
        members,
        window_length=first.window_length,
        horizon=first.horizon,
        random_state=first.random_state,
    )

"""A trained layer as a map of arrays in the user's units."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from stforecast.common import Field, Sizes, dump, ensure, read
from stforecast.data import Scaler, Table, as_windows
from stforecast.nn import NormalizerLayer, Spec, State, load_weights, weights_of
from stforecast.normalizers._inputs import Columns
from stforecast.training import ArrayWindows, SeriesWindows, parts


@dataclass(frozen=True, eq=False)
class LayerMapping:
    """The layer is in double precision. ``anchor`` is the window behind the series form."""

    layer: NormalizerLayer
    scaler: Scaler
    spec: Spec
    columns: Columns
    anchor: np.ndarray

    saved = (
        Field("scaler", Scaler),
        Field("spec", Spec),
        Field("columns", Columns),
        Field("anchor", shape=(None, "node", "feature"), gaps=True),
    )

    @classmethod
    def of(
        cls,
        layer: NormalizerLayer,
        scaler: Scaler,
        spec: Spec,
        series: np.ndarray,
        columns: Columns | None = None,
    ) -> Self:
        """Of a copy of the layer, anchored on the end of ``series``."""
        anchor = Table(0, series).cut(max(len(series) - layer.history, 0), len(series)).values
        columns = columns or Columns.in_order(spec.n_nodes, spec.n_features)
        return cls(deepcopy(layer).cpu().double().eval(), scaler, spec, columns, anchor)

    def state(self) -> dict[str, Any]:
        return dump(self) | {"weights": weights_of(self.layer)}

    @classmethod
    def restore(cls, state: dict[str, Any], make_layer: Callable[[Spec], NormalizerLayer]) -> Self:
        sizes: Sizes = {}
        found = read(cls.saved, state, sizes)
        ensure(len(found["anchor"]), "a normalizer has no window")
        spec = found["spec"] = found["spec"].scaled_by(found["scaler"])
        weights = Field("weights", dict).read(state, sizes)
        return cls(load_weights(lambda: make_layer(spec).double(), weights), **found)

    def checked(self, X: Any, name: str = "X") -> np.ndarray:
        past, spec = as_windows(X, name), self.spec
        if past.shape[2:] != (spec.n_nodes, spec.n_features) or past.shape[1] < spec.window:
            raise ValueError(
                f"{name} has windows of the shape {past.shape[1:]} (time, node, feature), but "
                f"{(spec.window, spec.n_nodes, spec.n_features)} was fitted. Cut them alike."
            )
        return past

    def encoded(self, past: np.ndarray) -> Iterator[tuple[slice, Tensor, State]]:
        """The windows and their states, a part at a time."""
        windows = ArrayWindows(past, None, self.scaler, dtype=np.float64)
        for part in parts(windows, self.layer.history):
            batch = windows.batch(windows.items[part], self.layer.offsets)
            with torch.no_grad():
                z, state = self.layer.encode(batch.past, batch.mask)
            yield part, z, state

    def windows(self, X: Any) -> np.ndarray:
        """Each window, normalized by itself."""
        past, window = self.checked(X), self.spec.window
        z = np.concatenate([z[:, -window:] for _, z, _ in self.encoded(past)])
        z[np.isnan(past[:, -window:])] = np.nan
        return z

    def futures(self, X: Any, context: Any, inverse: bool) -> np.ndarray:
        """The futures of the windows ``context``, there or back."""
        past = self.checked(context, "context")
        future = as_windows(X, like=past).astype(np.float64, copy=False)
        mapped = [self._map(future[part], state, inverse) for part, _, state in self.encoded(past)]
        return np.concatenate(mapped).reshape(np.shape(X))

    def rows(self, values: np.ndarray, inverse: bool) -> np.ndarray:
        """The series form on ``(time, node, feature)``."""
        _, _, state = next(self.encoded(self.anchor[None]))
        # The state of the one window broadcasts over the rows, each a future of one step.
        return self._map(values[:, None].astype(np.float64), state, inverse)[:, 0]

    @torch.no_grad()
    def along(self, values: np.ndarray) -> np.ndarray:
        """Each row of ``(time, node, feature)`` as the end of its own normalized window."""
        window, rows = self.spec.window, np.arange(len(values))
        spec = replace(self.spec, horizon=0, n_future=0, has_weekdays=False)
        windows = SeriesWindows(Table(0, values), self.scaler, spec, "cpu").select(rows)
        ends = []
        for part in parts(windows, window):
            batch = windows.inputs(rows[part], self.layer.offsets)
            ends.append(self.layer.encode(batch.past.double(), batch.mask)[0][:, -1].numpy())
        complete = (rows >= window - 1)[:, None, None]
        return np.where(complete & ~np.isnan(values), np.concatenate(ends), np.nan)

    @torch.no_grad()
    def _map(self, values: np.ndarray, state: State, inverse: bool) -> np.ndarray:
        if inverse:
            return self.scaler.inverse_transform(
                self.layer.decode(torch.tensor(values), state).numpy()
            )
        scaled = torch.from_numpy(self.scaler.transform(values, np.float64))
        return self.layer.encode_future(scaled, state).numpy()

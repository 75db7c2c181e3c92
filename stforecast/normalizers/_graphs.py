"""What the normalizers with a graph share."""

from dataclasses import dataclass, replace
from typing import Any

from stforecast.graph import align
from stforecast.nn import NormalizerLayer, Spec
from stforecast.normalizers._base import BaseNormalizer


@dataclass(kw_only=True, eq=False, repr=False)
class GraphNormalizer(BaseNormalizer):
    """Takes its own ``adjacency``, else the forecaster's, else one built from the data."""

    graph: bool = True
    adjacency: Any = None

    @property
    def _needs_graph(self) -> bool:
        return self.graph and self.adjacency is None

    def _make_layer(self, spec: Spec) -> NormalizerLayer:
        options = self._own_params()
        if (adjacency := options.pop("adjacency")) is not None:
            spec = replace(spec, adjacency=align(adjacency, spec.labels_or_count))
        return self._layer_of(spec, **options)

"""A normalizer and a backbone as one module."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor, nn

from stforecast.nn._backbone import Backbone, Context
from stforecast.nn._blocks import by_node, by_step
from stforecast.nn._layer import NormalizerLayer, State
from stforecast.nn._spec import Spec


class Batch(NamedTuple):
    """Windows in the scaler's space. Gaps are filled, and false in a mask; no mask, no gaps."""

    past: Tensor  # (batch, history, node, feature)
    mask: Tensor | None = None
    covariates: Tensor | None = None  # (batch, window, node or 1, channel)
    known: Tensor | None = None  # (batch, horizon, node or 1, channel)
    calendar: Tensor | None = None  # (batch, window + horizon, 2)
    target: Tensor | None = None  # (batch, horizon, node, feature)
    target_mask: Tensor | None = None


class SideNetwork(nn.Module):
    """Corrects a forecast from the inputs that its backbone does not read. It starts at zero."""

    def __init__(self, spec: Spec, n_past: int, n_future: int, hidden_size: int = 32) -> None:
        super().__init__()
        self.horizon = spec.horizon
        self.past = self.future = None
        if n_past:
            self.past = nn.Linear(spec.window * n_past, spec.horizon * spec.n_features, bias=False)
            nn.init.zeros_(self.past.weight)
        if n_future:
            output = nn.Linear(hidden_size, spec.n_features, bias=False)
            nn.init.zeros_(output.weight)
            hidden = nn.Linear(spec.n_features + n_future, hidden_size)
            self.future = nn.Sequential(hidden, nn.ReLU(), output)

    def forward(self, z: Tensor, past: Tensor | None, future: Tensor | None) -> Tensor:
        if self.past is not None and past is not None:
            z = z + by_step(self.past(by_node(past)), self.horizon)
        if self.future is not None and future is not None:
            z = z + self.future(torch.cat([z, future], dim=-1))
        return z


class ForecastModule(nn.Module):
    """``decode(backbone(encode(past)))``, with covariates and the calendar passing beside.

    In ``spec``, ``n_extra`` and ``n_future`` count the covariates. ``kind`` says which inputs the
    backbone reads, and ``make_backbone`` builds it for those.
    """

    def __init__(
        self,
        spec: Spec,
        normalizer: NormalizerLayer,
        kind: type[Backbone] | Backbone,
        make_backbone: Callable[[Spec], Backbone],
    ) -> None:
        super().__init__()
        self.window, self.horizon, self.n_features = spec.window, spec.horizon, spec.n_features
        self.steps_per_day = spec.steps_per_day
        self.has_waves = spec.has_weekdays and not kind.reads_calendar
        n_waves = self.has_waves * (4 if spec.steps_per_day else 2)
        n_extra = normalizer.n_extra + spec.n_extra + n_waves * kind.reads_extra
        n_future = normalizer.n_future + spec.n_future + n_waves * (not kind.reads_extra)
        own = replace(
            spec, n_extra=n_extra * kind.reads_extra, n_future=n_future * kind.reads_future
        )
        self.normalizer = normalizer
        self.backbone = make_backbone(own)
        self.side = SideNetwork(spec, n_extra - own.n_extra, n_future - own.n_future)

    def forward(
        self, batch: Batch, run: Callable[..., Tensor] | None = None, progress: float = 1.0
    ) -> tuple[Tensor, State]:
        """The forecast in the scaler's space, and the state. ``run`` stands in for the backbone."""
        backbone, normalizer = self.backbone, self.normalizer
        z, state = normalizer.encode(batch.past, batch.mask)
        past = [normalizer.inputs(z, state), batch.covariates]
        ahead = [normalizer.future_inputs(state), batch.known]
        if self.has_waves and batch.calendar is not None:
            waves = self._waves(batch.calendar, z.dtype)
            if backbone.reads_extra:
                past.append(waves[:, : self.window])
            else:
                ahead.append(waves[:, self.window :])
        x, future = _join(past, z.shape[2]), _join(ahead, z.shape[2])
        assert x is not None
        context = Context(
            calendar=batch.calendar,
            future=future if backbone.reads_future else None,
            teacher=self._teacher(batch, state) if backbone.reads_teacher else None,
            attention=normalizer.attention_factors(state) if backbone.reads_attention else None,
            # As a tensor, or every new value would compile the backbone again.
            progress=torch.tensor(progress) if backbone.reads_teacher else 1.0,
        )
        forecast = (run or backbone)(
            x if backbone.reads_extra else x[..., : self.n_features], context
        )
        forecast = self.side(forecast, x[..., self.n_features :], future)
        return normalizer.decode(forecast, state), state

    def _waves(self, calendar: Tensor, dtype: torch.dtype) -> Tensor:
        """The calendar as points on circles, ``(batch, time, 1, channel)``."""
        turns = [calendar[..., 1].to(dtype) / 7]
        if self.steps_per_day:
            turns.append(calendar[..., 0].to(dtype) / self.steps_per_day)
        angles = 2 * math.pi * torch.stack(turns, dim=-1)
        return torch.cat([angles.sin(), angles.cos()], dim=-1).unsqueeze(2)

    @torch.no_grad()
    def _teacher(self, batch: Batch, state: State) -> Tensor | None:
        if not self.training or batch.target is None:
            return None
        teacher = self.normalizer.encode_future(batch.target, state)
        return teacher if batch.target_mask is None else teacher.where(batch.target_mask, torch.nan)


def _join(parts: list[Tensor | None], n_nodes: int) -> Tensor | None:
    given = [part.expand(-1, -1, n_nodes, -1) for part in parts if part is not None]
    if len(given) < 2:
        return given[0] if given else None
    return torch.cat(given, dim=-1)

"""What the models share that take each time step, with all its series, as one token."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from stforecast.nn._attention import Attention, FeedForward, TransformerLayer
from stforecast.nn._backbone import Backbone, Context
from stforecast.nn._blocks import Dropout
from stforecast.nn._spec import Spec


def calendar_marks(calendar: Tensor, steps_per_day: int, dtype: torch.dtype) -> Tensor:
    """The slot of the day and the weekday, each from -0.5 to 0.5."""
    slots, weekdays = calendar.to(dtype).unbind(-1)
    return torch.stack([slots / max(steps_per_day - 1, 1), weekdays / 6], dim=-1) - 0.5


class CircularConvolution(nn.Linear):
    """Over three neighbouring tokens, the first and last being neighbours too."""

    def __init__(self, n_inputs: int, n_outputs: int, bias: bool = True) -> None:
        super().__init__(3 * n_inputs, n_outputs, bias)

    def forward(self, x: Tensor) -> Tensor:
        return super().forward(torch.cat([x.roll(1, 1), x, x.roll(-1, 1)], dim=-1))


class StepEmbedding(nn.Module):
    """The sum of a convolution of the values, the sinusoidal position and the calendar."""

    positions: Tensor

    def __init__(self, spec: Spec, size: int, dropout: float, positions: bool = True) -> None:
        super().__init__()
        self.steps_per_day = spec.steps_per_day
        self.values = CircularConvolution(spec.n_nodes * spec.n_features, size, bias=False)
        nn.init.kaiming_normal_(self.values.weight)
        self.calendar = nn.Linear(2, size, bias=False) if spec.has_weekdays else None
        self.dropout = Dropout(dropout)
        channels = torch.arange(size)
        angles = torch.arange(spec.window + spec.horizon)[:, None] / 1e4 ** (
            channels // 2 * 2 / size
        )
        table = torch.where(channels % 2 == 0, angles.sin(), angles.cos()) * positions
        self.register_buffer("positions", table, persistent=False)

    def forward(self, x: Tensor, calendar: Tensor | None, first: int = 0) -> Tensor:
        """``x`` is ``(batch, time, series)``, from the step ``first`` of the calendar on."""
        h = self.values(x) + self.positions[: x.shape[1]]
        if self.calendar is not None and calendar is not None:
            steps = calendar[:, first : first + x.shape[1]]
            h = h + self.calendar(calendar_marks(steps, self.steps_per_day, x.dtype))
        return self.dropout(h)


class EncoderDecoder(Backbone):
    """A transformer that forecasts in one pass, from the window's second half and placeholders."""

    reads_calendar = reads_attention = True

    def __init__(
        self,
        spec: Spec,
        hidden_size: int,
        n_heads: int,
        n_layers: int,
        n_decoder_layers: int,
        feedforward_size: int,
        dropout: float,
        attention: Callable[..., Attention] = Attention,
        between: Callable[[int], nn.Module] = nn.Identity,
    ) -> None:
        super().__init__()
        self.horizon, self.first = spec.horizon, spec.window // 2

        def layer(decodes: bool) -> TransformerLayer:
            return TransformerLayer(
                hidden_size,
                attention(hidden_size, n_heads, dropout, decodes),
                FeedForward(hidden_size, feedforward_size, dropout, nn.GELU()),
                dropout,
                Attention(hidden_size, n_heads, dropout) if decodes else None,
            )

        self.embeddings = nn.ModuleList(StepEmbedding(spec, hidden_size, dropout) for _ in range(2))
        self.encoder = nn.ModuleList(layer(False) for _ in range(n_layers))
        self.between = nn.ModuleList(between(hidden_size) for _ in range(n_layers - 1))
        self.decoder = nn.ModuleList(layer(True) for _ in range(n_decoder_layers))
        self.norms = nn.ModuleList(nn.LayerNorm(hidden_size) for _ in range(2))
        self.output = nn.Linear(hidden_size, spec.n_nodes * spec.n_features)

    def forward(self, x: Tensor, context: Context) -> Tensor:
        series = x.flatten(2)
        memory = self.embeddings[0](series, context.calendar)
        for index, layer in enumerate(self.encoder):
            memory = layer(
                self.between[index - 1](memory) if index else memory, None, context.attention
            )
        memory = self.norms[0](memory)
        start = nn.functional.pad(series[:, self.first :], (0, 0, 0, self.horizon))
        h = self.embeddings[1](start, context.calendar, self.first)
        for layer in self.decoder:
            h = layer(h, memory, context.attention)
        return self.output(self.norms[1](h[:, -self.horizon :])).unflatten(2, x.shape[2:])

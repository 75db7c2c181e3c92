"""The torch side of a forecaster."""

from typing import NamedTuple

from torch import Tensor, nn


class Context(NamedTuple):
    """What a backbone may read beside its window.

    Attributes
    ----------
    calendar : integer tensor of shape (batch, window + horizon, 2)
        The slot of the day and the weekday.
    future : tensor of shape (batch, horizon, node, spec.n_future)
        Inputs that are known for the horizon.
    teacher : tensor of shape (batch, horizon, node, feature)
        In training only, the true future in the backbone's space; NaN where it is missing.
    attention : pair of tensors
        See ``NormalizerLayer.attention_factors``.
    progress : number
        With a teacher, the share of the training budget that is spent.
    """

    calendar: Tensor | None = None
    future: Tensor | None = None
    teacher: Tensor | None = None
    attention: tuple[Tensor, Tensor] | None = None
    progress: Tensor | float = 0.0


class Backbone(nn.Module):
    """Maps ``(batch, window, node, spec.n_inputs)`` to ``(batch, horizon, node, feature)``.

    A subclass defines ``forward(x, context)`` and says which inputs it reads itself. Those it does
    not read correct its output through a small side network, so every model takes every input.

    Attributes
    ----------
    reads_extra : bool
        It takes the channels that follow the features.
    reads_future : bool
        It takes ``context.future``.
    reads_calendar : bool
        It takes ``context.calendar``. Otherwise the calendar comes as sines and cosines: in the
        extra channels if it reads those, else with the future inputs.
    reads_teacher : bool
        It takes ``context.teacher``.
    reads_attention : bool
        It takes ``context.attention``.
    needs_graph : bool
        A graph is built from the training data if the user gives none.
    takes_new_nodes : bool
        None of its weights belongs to a node.
    """

    reads_extra = False
    reads_future = False
    reads_calendar = False
    reads_teacher = False
    reads_attention = False
    needs_graph = False
    takes_new_nodes = False

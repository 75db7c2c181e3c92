"""Torch blocks that several methods share. Tensors are ``(batch, time, node, feature)``."""

from stforecast.nn._backbone import Backbone, Context
from stforecast.nn._layer import NormalizerLayer, State
from stforecast.nn._spec import Spec

__all__ = ["Backbone", "Context", "NormalizerLayer", "Spec", "State"]

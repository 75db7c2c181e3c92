"""Models on arrays. An engine holds no history and no cutoff: it is handed a table."""

from stforecast.common import Field
from stforecast.engines._blend import Blend
from stforecast.engines._engine import Engine
from stforecast.engines._network import Network
from stforecast.engines._repeater import Repeater

__all__ = ["Engine", "Field"]

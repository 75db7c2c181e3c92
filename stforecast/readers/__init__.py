"""Files as people have them, to tables of readings and graphs."""

from stforecast.readers._attributes import read_attributes, read_dates
from stforecast.readers._graphs import read_graph, read_graph_coordinates
from stforecast.readers._numbers import is_number
from stforecast.readers._series import read_series, read_with_roles, without_lone_feature

__all__ = ["read_graph", "read_series"]

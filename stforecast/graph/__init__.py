"""Graphs over the nodes of a series, as labelled frames of the weights from row to column."""

from stforecast.graph._coordinates import from_coordinates
from stforecast.graph._correlation import from_correlation
from stforecast.graph._edges import from_distances, from_edges
from stforecast.graph._read import read_graph

__all__ = ["from_coordinates", "from_correlation", "from_distances", "from_edges", "read_graph"]

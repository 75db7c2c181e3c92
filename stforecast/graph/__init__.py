"""Graphs over the nodes of a series."""

__all__: list[str] = []

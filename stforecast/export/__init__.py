"""A fitted network as a file that other runtimes serve."""

from stforecast.export._onnx import export_onnx

__all__ = ["export_onnx"]

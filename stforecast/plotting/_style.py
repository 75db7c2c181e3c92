"""The look that all pictures share."""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure

BLUE, ORANGE, GREY = "#1f6fb2", "#d9661f", "#555555"

# A decorator. Labels come from users, so a dollar sign in one must not start a formula.
styled = mpl.rc_context(
    {
        "text.parse_math": False,
        "date.converter": "concise",
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": "medium",
        "axes.titlelocation": "left",
        "legend.frameon": False,
    }
)


def panels(
    count: int, columns: int, size: tuple[float, float], **options: Any
) -> tuple[Figure, Any]:
    """A figure with ``count`` axes of this size each, in a flat array."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure, axes = pyplot.subplots(
        rows, columns, figsize=(size[0] * columns, size[1] * rows), layout="constrained", **options
    )
    axes = np.ravel(axes)
    for unused in axes[count:]:
        unused.remove()
    return figure, axes[:count]


def plottable(index: Any) -> Any:
    return index.to_timestamp() if hasattr(index, "to_timestamp") else index

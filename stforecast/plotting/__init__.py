"""Pictures of forecasts, errors and shifts. Each function returns a matplotlib figure."""

from stforecast.common import require

require("matplotlib", "plot")

from stforecast.plotting._clusters import plot_clusters  # noqa: E402
from stforecast.plotting._errors import plot_comparison, plot_errors  # noqa: E402
from stforecast.plotting._explanation import plot_explanation  # noqa: E402
from stforecast.plotting._forecast import plot_forecast  # noqa: E402
from stforecast.plotting._health import plot_health  # noqa: E402
from stforecast.plotting._shift import plot_normalization, plot_shift  # noqa: E402

__all__ = [
    "plot_clusters",
    "plot_comparison",
    "plot_errors",
    "plot_explanation",
    "plot_forecast",
    "plot_health",
    "plot_normalization",
    "plot_shift",
]

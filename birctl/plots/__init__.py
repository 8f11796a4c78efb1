"""One picture per command. matplotlib is optional, and no display is needed."""

from birctl.errors import DataError

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise DataError(
        "--plot needs matplotlib; install the plot extra, as in pip install '.[plot]'"
    ) from error

from birctl.plots.curves import row_curves
from birctl.plots.distributions import deconvolution, noise, parts_overlaid, true_values
from birctl.plots.fit import evaluation
from birctl.plots.matrices import imputation, simulation
from birctl.plots.new_rows import model_check
from birctl.plots.order import ranking, shares
from birctl.plots.series import series
from birctl.plots.style import rendered

__all__ = [
    "deconvolution",
    "evaluation",
    "imputation",
    "model_check",
    "noise",
    "parts_overlaid",
    "ranking",
    "rendered",
    "row_curves",
    "series",
    "shares",
    "simulation",
    "true_values",
]

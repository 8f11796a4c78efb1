"""The weights of measured cells in versions 1 to 3."""

from __future__ import annotations

from numpy.typing import DTypeLike

from birctl.base.frozen import frozen
from birctl.core.model.curves import Curves
from birctl.core.model.likelihoods.measured import Coefficients, Measured
from birctl.core.model.noise import Noise


@frozen
class OldMeasured(Measured):
    """Between two knots, a curve has the variance of the lower one."""

    def table(self, curves: Curves, noise: Noise, dtype: DTypeLike) -> Coefficients:
        """With that variance."""
        return super().table(curves, noise, dtype)._replace(between=curves.variances)

"""The weights of measured cells in versions 1 to 3."""

from __future__ import annotations

from dataclasses import dataclass, replace

from numpy.typing import DTypeLike

from birctl.core.model.curves import Curves
from birctl.core.model.likelihoods.measured import Coefficients, Measured
from birctl.core.model.noise import Noise
from birctl.core.model.posterior import Posterior


@dataclass(frozen=True)
class OldMeasured(Measured):
    """Between two knots, a curve has the variance of the lower one."""

    def table(self, curves: Curves, noise: Noise, dtype: DTypeLike) -> Coefficients:
        """With that variance."""
        return super().table(curves, noise, dtype)._replace(between=curves.variances)


def with_old_weights(posterior: Posterior) -> Posterior:
    """The same with `OldMeasured` in place of `Measured`."""
    model = posterior.model
    found = tuple(OldMeasured() if type(each) is Measured else each for each in model.likelihoods)
    return replace(posterior, model=replace(model, likelihoods=found))

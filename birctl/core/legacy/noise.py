"""The heavy tails of versions 1 and 2, for which a Gaussian stands in beside a limit."""

from __future__ import annotations

import numpy as np

from birctl.base.frozen import frozen
from birctl.core.model.curves import Curves
from birctl.core.model.noise import Noise
from birctl.core.stats.censoring import Evidence, Limit
from birctl.core.stats.noise_densities import Student


@frozen
class OldStudent(Student):
    """Student's t, whose stand-in comes from a series and not from its quantiles."""

    @property
    def central_variance(self) -> float:
        """1 + 1.6 / nu + 3 / nu^2."""
        return 1 + 1.6 / self.dof + 3 / self.dof**2


@frozen
class OldNoise(Noise):
    """Noise that is Gaussian wherever a value lies past a limit."""

    def evidence(self, limit: Limit, curves: Curves) -> Evidence:
        """Under the stand-in."""
        variance = self.on_grid(curves.axis) * self.density.central_variance
        return limit.at(np.s_[:, None]).evidence(curves.grid_heights, variance)

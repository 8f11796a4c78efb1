"""A model and a table small enough to be worked out cell by cell."""

import numpy as np

from birctl.core.model.axis import Axis, spaced_knots
from birctl.core.model.curves import Curves
from birctl.core.model.noise import Noise
from birctl.core.stats.noise_densities import GAUSSIAN

AXIS = Axis(spaced_knots(5, 30), 4)
SIZE = len(AXIS.knots)
HATS = np.column_stack([np.interp(AXIS.places, np.arange(SIZE), unit) for unit in np.eye(SIZE)])
RNG = np.random.default_rng(0)
SPREAD = 0.01 * np.exp(-np.abs(np.subtract.outer(np.arange(SIZE), np.arange(SIZE))))
CURVES = Curves(
    AXIS,
    heights=np.sort(RNG.normal(size=(6, SIZE))),
    variances=np.tile(np.diag(SPREAD), (6, 1)),
    covariances=np.tile(np.diag(SPREAD, 1), (6, 1)),
)
NOISE = Noise(GAUSSIAN, RNG.uniform(0.5, 1, 6))
Z = CURVES.heights @ HATS[RNG.integers(len(HATS), size=30)].T + RNG.normal(0, 0.3, (6, 30))
Z[RNG.random(Z.shape) < 0.3] = np.nan
CELLS = np.argwhere(np.isfinite(Z))

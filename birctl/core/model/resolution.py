"""How many knots and grid points the data can use."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from birctl.base.arrays import Array
from birctl.core.model.axis import Axis, hat_functions, spaced_knots
from birctl.core.model.curves import Curves
from birctl.core.model.model import Model
from birctl.core.model.prior import CurvePrior, smooth_prior

# The first axis follows a steep sigmoid, and the finest one a rough curve with little noise.
FIRST_INTERVALS, FIRST_STEPS = 20, 4
MOST_INTERVALS, MOST_GRID_POINTS = 80, 1024
# With fewer intervals curves are visibly polygons, whatever that saves.
LEAST_INTERVALS = 12
# An isotonic fit to n values resolves about (n / noise variance)^(1/3) steps; each gets this many.
INTERVALS_PER_STEP = 1.5
# In sds of a column's position. Closer knots would only fit chance clumps.
LEAST_KNOT_DISTANCE = 1.5
# Work allowed per round beside the products: rows x knots^3, and columns x grid points.
ROW_BUDGET = 2e9
COLUMN_BUDGET = 2e8
# Beyond this many rows x intervals, each needs this many cells: short rows show no detail.
FREE_HEIGHTS, CELLS_PER_HEIGHT = 500_000, 4
# More knots are of use while the curves' bends between them are this share of a cell's error.
LEAST_BEND_SHARE = 0.08
# A finer axis must be this much finer to be worth unsettling the fit.
WORTHWHILE = 1.3


def first_axis(counts: Array, columns: int) -> Axis:
    """The axis on which a fit starts."""
    intervals = min(FIRST_INTERVALS, _affordable_intervals(counts, columns))
    return Axis(spaced_knots(intervals, columns), FIRST_STEPS)


def refined(
    model: Model, prior: CurvePrior, counts: Array, columns: int
) -> tuple[Model, CurvePrior]:
    """The same model on a finer axis, if quiet or plentiful data call for one, or else itself."""
    curves, noise, seen = model.curves, model.noise.variances, counts > 0
    axis, slopes = curves.axis, np.diff(curves.heights, axis=1) / np.diff(curves.axis.knots)
    # One over the posterior sd of a typical column's position.
    sharpness = np.sqrt(np.median((counts / noise) @ slopes**2) / columns)
    wanted = INTERVALS_PER_STEP * np.median(counts[seen] / noise[seen]) ** (1 / 3)
    # The prior on K knots has K^2 covariances to learn. With fewer cells than that it learns each
    # row's noise as its curve, so that sigma and the errors on held-out cells come out too small.
    learnable = np.sqrt(counts.sum())
    affordable = _affordable_intervals(counts, columns)
    intervals = int(min(wanted, sharpness / LEAST_KNOT_DISTANCE, learnable, affordable))
    if intervals * np.diff(axis.knots).max() >= WORTHWHILE and _is_rough(model, counts, columns):
        model = _on_knots(model, spaced_knots(intervals, columns))
        typical = model.curves.heights[seen].mean(axis=0)
        prior = smooth_prior(model.curves.axis.knots, typical, prior.free_shift)
    knots = model.curves.axis.knots
    most_steps = min(MOST_GRID_POINTS, COLUMN_BUDGET / columns) / (len(knots) - 1)
    steps = int(min(np.ceil(sharpness * np.diff(knots).max()), max(most_steps, 2)))
    if steps >= WORTHWHILE * axis.steps or (knots is not axis.knots and steps >= 2):
        model = replace(model, curves=replace(model.curves, axis=Axis(knots, steps)))
    return model, prior


def _affordable_intervals(counts: Array, columns: int) -> int:
    rows = np.count_nonzero(counts)
    by_rows = (ROW_BUDGET / rows) ** (1 / 3)
    by_cells = max(FREE_HEIGHTS, counts.sum() / CELLS_PER_HEIGHT) / rows
    by_columns = COLUMN_BUDGET / columns / (FIRST_STEPS + 1)
    limits = MOST_INTERVALS, columns, by_rows, by_cells, by_columns
    return max(int(min(limits)), min(columns, LEAST_INTERVALS), 2)


def _on_knots(model: Model, knots: Array) -> Model:
    curves, noise, old = model.curves, model.noise, model.curves.axis.knots
    hats = hat_functions(np.interp(knots, old, np.arange(len(old))), len(old))
    variances = curves.variances @ hats.T
    covariances = np.sqrt(variances[:, :-1] * variances[:, 1:])
    curves = Curves(Axis(knots, curves.axis.steps), curves.heights @ hats.T, variances, covariances)
    if noise.factors is not None:
        noise = replace(noise, factors=noise.factors @ hats.T)
    return replace(model, curves=curves, noise=noise)


def _is_rough(model: Model, counts: Array, columns: int) -> bool:
    """A rough curve strays from its chords by a variance of (second difference)^2 / 12."""
    curves = model.curves
    seen, widths = counts > 0, np.diff(curves.axis.knots)
    bends = np.diff(np.diff(curves.heights[seen]) / widths * widths.max()) ** 2 / 12
    errors = model.noise.variances[seen] * (columns / counts.sum() + len(widths) / counts[seen])
    return bool(np.median(np.median(bends, axis=1) / errors) > LEAST_BEND_SHARE)

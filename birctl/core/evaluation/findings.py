"""What the held-out errors and the fit say: by method, by row and by cell."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.evaluation.cross_validation import HeldOut
from birctl.core.joint.estimator import JointEstimator
from birctl.core.model.posterior import Posterior
from birctl.core.model.residuals import left_out_residuals
from birctl.core.stats.conventions import CLEAR, SURE
from birctl.core.stats.rowwise import correlation, mid_ranks, ratio
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix
from birctl.settings.commands import USUAL_LEVEL

# Shares of variation count an error as at most this many sds, so that one typo cannot decide them.
ERROR_CAP = 5.0
# The report lists no more than a reader would go through.
MOST_ROWS, MOST_OUTLIERS = 1000, 10


@frozen
class HeldOutErrors:
    """Held-out errors of each prediction, in units of the row's spread."""

    rows: Array
    of: dict[str, Array]

    def squares(self, name: str) -> Array:
        """The squared errors of one prediction, capped at ERROR_CAP."""
        return np.asarray(np.minimum(self.of[name] ** 2, ERROR_CAP**2))

    def explained(self, name: str) -> float:
        """The share of the variation around the row means that a prediction accounts for."""
        return 1 - float(ratio(self.squares(name).sum(), self.squares("row means").sum(), 1))

    def gain(self, name: str, over: str) -> float:
        """The share of squared error that `name` saves; 0 unless it is clear."""
        savings = self.squares(over) - self.squares(name)
        clear = savings.sum() > CLEAR * savings.std() * np.sqrt(len(savings))
        return float(savings.sum() / self.squares(over).sum()) if clear else 0.0


def held_out_errors(held: HeldOut, sds: Array) -> HeldOutErrors:
    """Of every prediction that the cross-validation made, in the rows' `sds`."""
    rows, values = held.cells.rows, held.cells.values
    errors = {name: ratio(x - values, sds[rows]) for name, x in held.predictions.items()}
    return HeldOutErrors(rows, errors)


def method_table(held: HeldOut, errors: HeldOutErrors) -> dict[str, dict[str, float]]:
    """For each method: its error in row sds and in the data's units, and the share explained."""
    return {
        name: {
            "error": _rms(errors.of[name]),
            "rmse": _rms(held.predictions[name] - held.cells.values),
            "explained": errors.explained(name),
        }
        for name in held.predictions
        if name not in ("lower", "upper", "transposed")
    }


def coverage(held: HeldOut) -> dict[str, float]:
    """The share of the held-out cells that their intervals hold."""
    values = held.cells.values
    inside = (held.predictions["lower"] <= values) & (values <= held.predictions["upper"])
    return {"level": USUAL_LEVEL, "covered": float(inside.mean()), "cells": len(values)}


def row_shares(errors: HeldOutErrors, height: int) -> Array:
    """Each row's share explained by the monotone fit; NaN where none of it was held out."""
    fit = np.bincount(errors.rows, errors.squares("joint --monotone"), height)
    plain = np.bincount(errors.rows, errors.squares("row means"), height)
    # A row whose held-out cells hardly vary would get any negative number.
    return np.asarray(1 - ratio(fit, plain, np.nan)).clip(-1)


def row_table(
    shares: Array, turning: Array, fit: JointEstimator, counts: Array, stated: Array
) -> list[dict[str, Any]]:
    """The worst rows first. Past MOST_ROWS, only those that fall or turn."""
    falling, sigma = fit.posterior.scaling.scale < 0, fit.noise().sigma
    order = np.argsort(shares, kind="stable")
    order = order[(np.arange(len(order)) < MOST_ROWS) | (falling | (turning > 0))[order]]
    return [
        {
            "label": fit.matrix.row_labels[row],
            "explained": None if np.isnan(shares[row]) else float(shares[row]),
            "sigma": float(sigma[row]),
            "count": int(counts[row]),
            "falling": bool(falling[row]),
            "turning": bool(turning[row]),
            "backwards": bool(falling[row] and not stated[row]),
        }
        for row in order.tolist()
    ]


def outlier_table(
    fit: JointEstimator, matrix: PartialMatrix, cells: int, sd_per_scale: float
) -> list[dict[str, Any]]:
    """The cells of `matrix` furthest from what the monotone fit expects without them."""
    found = np.vstack(list(matrix.map(partial(_surprises, fit.posterior, sd_per_scale))))
    # In large matrices chance alone gives larger residuals.
    least = max(SURE, np.sqrt(2 * np.log(cells)))
    found = found[np.abs(found[:, 4]) > least]
    found = found[np.argsort(-np.abs(found[:, 4]), kind="stable")[:MOST_OUTLIERS]]
    return [
        {
            "row": fit.matrix.row_labels[int(row)],
            "col": fit.matrix.col_labels[int(col)],
            "value": value,
            "expected": expected,
            "surprise": surprise,
        }
        for row, col, value, expected, surprise in found.tolist()
    ]


def missingness_trend(theta: Array, counts: Array) -> float:
    """The rank correlation of position and times seen; 0 unless it is clear."""
    seen = counts > 0
    trend = correlation(mid_ranks(theta[seen]), mid_ranks(counts[seen]))
    return trend if abs(trend) * np.sqrt(seen.sum()) > SURE else 0.0


def _surprises(posterior: Posterior, sd_per_scale: float, block: Block) -> Array:
    block = block.only(posterior.scaling.scale[block.rows] != 0)
    standard = posterior.units.standardise(block)
    residuals = left_out_residuals(posterior.model, standard)
    surprises = residuals.errors / np.sqrt(sd_per_scale**2 + residuals.fit_variance)
    top = np.argsort(-np.abs(surprises))[:MOST_OUTLIERS]
    rows, gaps = block.rows[top], (residuals.errors * np.sqrt(residuals.noise))[top]
    expected = posterior.units.in_data_units(standard.values[top] - gaps, rows)
    signed = surprises[top] * np.sign(posterior.scaling.scale[rows])
    cols = block.cols[top] + block.left
    return np.column_stack([rows, cols, block.values[top], expected, signed])


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))

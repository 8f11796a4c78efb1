"""What the held-out errors and the fit say: by method, by row and by cell."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from birctl.base.arrays import Array
from birctl.core.evaluation.cross_validation import INTERVAL_LEVEL, METHODS, HeldOut
from birctl.core.joint.model import MonotoneModel
from birctl.core.joint.noise import left_out_residuals
from birctl.core.joint_method.estimator import Fitted
from birctl.core.prepare.prepared import Prepared
from birctl.core.stats.rowwise import correlation, mid_ranks, ratio
from birctl.matrix.block import Block

# Shares of variation count an error as at most this many sds, so that one typo cannot decide them.
ERROR_CAP = 5.0
# The report lists no more than a reader would go through.
MOST_ROWS, MOST_OUTLIERS = 1000, 10
# In sds: Gaussian noise gives one in 16,000.
LEAST_SURPRISE = 4.0
# Standard errors that a gain, or a trend, must reach to be reported: chance should draw no verdict.
GAIN_ERRORS, TREND_ERRORS = 3, 4


@dataclass(frozen=True)
class Errors:
    """Held-out errors of each prediction, in units of the row's spread."""

    rows: Array
    of: dict[str, Array]

    def squares(self, name: str) -> Array:
        capped: Array = np.minimum(self.of[name] ** 2, ERROR_CAP**2)
        return capped

    def explained(self, name: str) -> float:
        """The share of the variation around the row means that a prediction accounts for."""
        return 1 - float(ratio(self.squares(name).sum(), self.squares("row means").sum(), 1))

    def gain(self, name: str, over: str) -> float:
        """The share of squared error that `name` saves; 0 unless it is clear."""
        savings = self.squares(over) - self.squares(name)
        clear = savings.sum() > GAIN_ERRORS * savings.std() * np.sqrt(len(savings))
        return float(savings.sum() / self.squares(over).sum()) if clear else 0.0


def held_out_errors(held: HeldOut, prepared: Prepared) -> Errors:
    spread = np.where(prepared.own.scale > 0, prepared.own.scale, prepared.scaling.scale)[
        held.cells.rows
    ]
    errors = {
        name: ratio(part - held.cells.values, spread) for name, part in held.predictions.items()
    }
    return Errors(held.cells.rows, errors)


def method_table(held: HeldOut, errors: Errors) -> dict[str, dict[str, float]]:
    return {
        name: {
            "error": _rms(errors.of[name]),
            "rmse": _rms(held.predictions[name] - held.cells.values),
            "explained": errors.explained(name),
        }
        for name in METHODS
    }


def coverage(held: HeldOut) -> dict[str, float]:
    values = held.cells.values
    inside = (held.predictions["lower"] <= values) & (values <= held.predictions["upper"])
    return {"level": INTERVAL_LEVEL, "covered": float(inside.mean()), "cells": len(values)}


def row_shares(errors: Errors, height: int) -> Array:
    """Each row's share explained by the monotone fit; NaN where none of it was held out."""
    fit, plain = (
        np.bincount(errors.rows, errors.squares(name), height)
        for name in ("joint --monotone", "row means")
    )
    return 1 - ratio(fit, plain, np.nan)


def row_table(shares: Array, fit: Fitted) -> list[dict[str, Any]]:
    """The worst rows first. Past MOST_ROWS, only those that fall."""
    falling, sigma = fit.model.scaling.scale < 0, fit.noise().sigma
    order = np.argsort(shares, kind="stable")
    order = order[(np.arange(len(order)) < MOST_ROWS) | falling[order]]
    return [
        {
            "label": fit.matrix.row_labels[row],
            "explained": None if np.isnan(shares[row]) else float(shares[row]),
            "sigma": float(sigma[row]),
            "count": int(fit.prepared.margins.row_counts[row]),
            "falling": bool(falling[row]),
        }
        for row in order.tolist()
    ]


def outlier_table(fit: Fitted) -> list[dict[str, Any]]:
    """The observed cells furthest from what the monotone fit expects without them."""
    found = np.vstack(list(fit.matrix.map(partial(_surprises, fit.model, fit.noise().sigma))))
    # In large matrices chance alone gives larger residuals.
    least = max(LEAST_SURPRISE, np.sqrt(2 * np.log(fit.prepared.margins.cells)))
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
    return trend if abs(trend) * np.sqrt(seen.sum()) > TREND_ERRORS else 0.0


def _surprises(model: MonotoneModel, sigma: Array, block: Block) -> Array:
    block = block.only(model.scaling.scale[block.rows] != 0)
    errors, fit_variance = left_out_residuals(model.curves, model.scaling.standardise(block))
    top = np.argsort(-np.abs(errors) / np.sqrt(1 + fit_variance))[:MOST_OUTLIERS]
    rows, values, scale = block.rows[top], block.values[top], model.scaling.scale[block.rows[top]]
    gaps = errors[top] * np.sqrt(model.curves.noise[rows]) * scale
    expected = np.clip(values - gaps, model.bounds.lower[rows], model.bounds.upper[rows])
    # Under --noise none, sigma is 0 and the fit's working level stands in.
    level = np.maximum(sigma[rows] ** 2 / scale**2, model.curves.noise[rows])
    surprise = gaps / np.abs(scale) / np.sqrt(level + fit_variance[top] * model.curves.noise[rows])
    return np.column_stack([rows, block.cols[top] + block.left, values, expected, surprise])


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))

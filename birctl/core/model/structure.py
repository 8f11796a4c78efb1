"""Whether the monotone fit leaves a pattern in its residuals."""

from __future__ import annotations

import numpy as np

from birctl.base.arrays import Array
from birctl.core.model.curves import Curves
from birctl.core.model.noise import Residuals, is_unbiased, left_out_residuals
from birctl.core.model.observation import expected_report, reported
from birctl.core.prepare.margins import Margins
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block

# Enough steps, on enough vectors, to find the leading singular value to a few percent.
POWER_STEPS, POWER_VECTORS = 8, 4
# Residuals are winsorised here, in sds, so that one outlier is not a pattern.
RESIDUAL_CLIP = 2.5


def explained_share(curves: Curves, mass: Array) -> Array:
    """For each row, the share of its variance that its curve accounts for."""
    size = curves.heights.shape[1]
    moments = mass @ curves.axis.features
    heights = curves.heights - (curves.heights @ moments[:size])[:, None]
    signal = np.hstack([heights**2, 2 * heights[:, :-1] * heights[:, 1:]]) @ moments[size:]
    share: Array = signal / (signal + curves.noise)
    return share


def leftover_pattern(curves: Curves, sample: Block, margins: Margins) -> float:
    """The residuals' leading variance, over that of a draw from the fit on the same cells.

    Near 1 where the model holds. The draw allows for the gaps and for what placing a column does.
    """
    real = left_out_residuals(curves, sample)
    noise = margins.keys("pattern noise").of_columns(margins.random_columns()).normal(sample)
    drawn = reported(curves.piles, real.fitted + noise * np.sqrt(real.noise), sample.rows)
    drawn_block = sample.with_values(drawn)
    guess = margins.keys("pattern").rows(POWER_VECTORS) - 0.5
    used = is_unbiased(curves, sample, real)
    by_chance = _leading_share(
        drawn_block, used, curves, left_out_residuals(curves, drawn_block), guess
    )
    return _leading_share(sample, used, curves, real, guess) / max(by_chance, 1e-12)


def _leading_share(
    block: Block, used: Array, curves: Curves, fit: Residuals, basis: Array
) -> float:
    expected = expected_report(curves.piles, fit.fitted, fit.noise, block.rows)[0]
    scaled = (block.values - expected) / np.sqrt(fit.noise)
    scaled = used * np.clip(scaled, -RESIDUAL_CLIP, RESIDUAL_CLIP)
    operator = block.operator(scaled, np.float32)
    for _ in range(POWER_STEPS):
        basis = np.linalg.qr(operator @ (operator.T @ basis.astype(np.float32)))[0]
    return float(ratio(np.linalg.norm(operator.T @ basis, 2) ** 2, scaled @ scaled))

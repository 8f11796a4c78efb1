"""Whether the monotone fit leaves a pattern in its residuals."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from birctl.base.arrays import Array
from birctl.core.model.model import Model
from birctl.core.model.residuals import Residuals, left_out_residuals
from birctl.core.prepare.margins import Margins
from birctl.core.stats.conventions import RESIDUAL_CLIP
from birctl.core.stats.factor_analysis import POWER_STEPS
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block

# Enough vectors to find the leading singular value to a few percent.
POWER_VECTORS = 4


def leftover_pattern(
    model: Model, sample: Block, margins: Margins, allows_shared: bool = False
) -> float:
    """The residuals' leading variance, over that of a draw from the fit on the same cells.

    Near 1 where the model holds. The draw allows for the gaps and for what placing a column does.
    If it `allows_shared` errors, the draw has them too, so they count as no pattern.
    """
    real = left_out_residuals(model, sample)
    keys = margins.keys("pattern noise").of_columns(margins.random_columns())
    noise = keys.normal(sample)
    if allows_shared and (shared := model.shared):
        rho = sample.of_rows(shared.correlations)
        common = replace(keys, row_words=~keys.row_words[shared.groups.astype(int)]).normal(sample)
        noise = np.sqrt(1 - rho) * noise + np.sqrt(rho) * common
    drawn = model.report(real.fitted + noise * np.sqrt(real.noise), sample.rows)
    guess = margins.keys("pattern").rows(POWER_VECTORS) - 0.5
    of_draw = left_out_residuals(model, sample.with_values(drawn))
    observed, by_chance = (_leading_share(model, x, real.unbiased, guess) for x in (real, of_draw))
    return observed / max(by_chance, 1e-12)


def _leading_share(model: Model, fit: Residuals, used: Array, basis: Array) -> float:
    block, sd = fit.cells, np.sqrt(fit.noise)
    scaled = (block.values - model.mean_report(fit.fitted, sd, block.rows)[0]) / sd
    scaled = used * np.clip(scaled, -RESIDUAL_CLIP, RESIDUAL_CLIP)
    operator = block.operator(scaled, np.float32)
    for _ in range(2 * POWER_STEPS):
        basis = np.linalg.qr(operator @ (operator.T @ basis.astype(np.float32)))[0]
    return float(ratio(np.linalg.norm(operator.T @ basis, 2) ** 2, scaled @ scaled))

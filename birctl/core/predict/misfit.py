"""Whether new cells fit a saved model. Items that are merely higher do, since they are placed anew.

Each cell's residual, as if it had been left out, is taken over the sd that held-out cells had, and
winsorised. A row with k of them, and n in the fitted table, does not fit if

    |mean| > LEAST_BIAS + SURE e   or   rms > LEAST_SPREAD + SURE e / sqrt(2),   e^2 = 1/k + 1/n,

in units of the rms that the fitted table itself showed.
"""

from __future__ import annotations

import numpy as np

from birctl.base.arrays import Array
from birctl.core.model.posterior import Posterior
from birctl.core.model.residuals import left_out_residuals
from birctl.core.predict.calibration import Calibration
from birctl.core.stats.conventions import NEWTON_STEPS, SURE
from birctl.core.stats.normal import approximate_quantiles
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block

# A large batch shows every small misfit, which does no harm below these.
LEAST_BIAS, LEAST_SPREAD = 0.7, 1.3


def misfit_rows(
    posterior: Posterior, calibration: Calibration, usual: Array, standard: Block
) -> Array:
    """`usual` is each row's rms in the fitted table. Short rows are also judged all together.

    One faulty row moves every item, and so all the other rows' residuals. So the worst row is set
    aside and the rest are tried again, a few times.
    """
    aside = np.zeros(standard.height, bool)
    for _ in range(NEWTON_STEPS):
        rest = standard.only(~standard.of_rows(aside))
        counts, bias, rms = residual_moments(posterior, calibration, rest)
        errors = SURE * np.sqrt(ratio(1.0, counts, np.inf) + 1 / (posterior.cells + 1))
        of_bias = abs(bias) / (LEAST_BIAS + errors)
        excess = np.maximum(of_bias, rms / (LEAST_SPREAD + errors / np.sqrt(2))) / usual
        if excess.max() <= 1:
            break
        aside[excess.argmax()] = True
    cells = max(counts.sum(), 1)
    allowed = LEAST_SPREAD + SURE / np.sqrt(2 * min(cells, posterior.columns))
    is_off = np.sqrt(counts @ (rms / usual) ** 2 / cells) > allowed
    return np.asarray(aside | (excess > 1) | (is_off & (rms > LEAST_SPREAD * usual)))


def residual_moments(posterior: Posterior, calibration: Calibration, standard: Block) -> Array:
    """3 x rows: how many cells say anything, and the mean and the rms of their residuals."""
    found = left_out_residuals(posterior.model, standard)
    is_known = found.measured | (standard.sides is None)
    # An item past the ends of the fitted order is placed at that end, which is no fault of a row.
    is_known &= np.abs(found.scores) < approximate_quantiles(posterior.model.curves.axis.knots[-2])
    found = found.only(found.unbiased & is_known & (standard.col_sums() > 1)[standard.cols])
    cells, variance = found.cells, found.fit_variance * found.noise
    expected = posterior.mean_report(found.levels, variance, found.noise, cells.rows)[0]
    # Past the part of the order that a row saw, the model does not claim to know it.
    variance += found.noise + cells.of_rows(posterior.extrapolation @ posterior.knot_weights)
    sds = calibration.typical_sd(cells.rows, found.levels, np.sqrt(variance))
    z, counts = np.clip((cells.values - expected) / sds, -SURE, SURE), cells.row_sums()
    return np.array([counts, cells.row_means(z), np.sqrt(cells.row_means(z * z))])

"""How much of each prediction to take, judged by errors on held-out cells."""

import numpy as np

from birctl.base.arrays import Array

# Weights come in steps of 5%; held-out errors fix them no better.
WEIGHT_STEPS = 20
# Fewer errors have no usable standard error.
LEAST_CELLS = 10
# The blend fades in as its gain over the monotone fit passes this many standard errors.
LEAST_EVIDENCE = 1.5
# Few cells prove nothing, so a gain of this share of the squared error needs one less.
LARGE_GAIN = 0.05


def blend_weights(errors: Array) -> Array:
    """Non-negative weights that sum to 1, for cells x predictions; the monotone fit is first."""
    size = errors.shape[1]
    monotone: Array = np.eye(size)[0]
    if len(errors) < LEAST_CELLS:
        return monotone
    others = np.indices((WEIGHT_STEPS + 1,) * (size - 1)).reshape(size - 1, -1).T
    others = others[others.sum(axis=1) <= WEIGHT_STEPS]
    candidates = np.column_stack([WEIGHT_STEPS - others.sum(axis=1), others]) / WEIGHT_STEPS
    losses = np.einsum("ca,ab,cb->c", candidates, errors.T @ errors, candidates)
    best = candidates[np.argmin(losses)]
    gains = errors[:, 0] ** 2 - (errors @ best) ** 2
    if not gains.std() > 0:
        return monotone
    evidence = gains.mean() / gains.std() * np.sqrt(len(gains))
    evidence += np.clip(2 * gains.sum() / (errors[:, 0] @ errors[:, 0]) / LARGE_GAIN - 1, 0, 1)
    weights: Array = monotone + np.clip(evidence - LEAST_EVIDENCE, 0, 1) * (best - monotone)
    return weights

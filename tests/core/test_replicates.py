"""Rows that all measure the same quantity."""

import numpy as np
import pytest

import birctl
from tests.support import quietly


@pytest.mark.parametrize("rows", [2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_sigma_is_that_of_the_differences_within_items(rows, seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=1000) + rng.normal(size=(rows, 1000))
    within = np.sqrt(values.var(axis=0, ddof=1).mean())
    sigma = birctl.estimate_noise(values, replicates=True).sigma
    assert sigma == pytest.approx([within], rel=0.03)


def test_noise_depends_on_the_level_where_the_differences_show_it():
    rng = np.random.default_rng(0)
    level = rng.uniform(-1, 1, 1500)
    values = 4 * level + (0.6 + 0.55 * level) * rng.normal(size=(2, 1500))
    result = quietly(birctl.estimate_noise, values, replicates=True)
    assert "misdescribes" in result.meta["warnings"][0]
    assert result.sigma == pytest.approx([np.sqrt(values.var(axis=0, ddof=1).mean())], rel=0.07)

"""What each row is taken to be, and that a negligible change leaves that as it was."""

import numpy as np
import pytest

import birctl
from birctl.base.journal import Journal
from birctl.core.profile.rows import BINARY, CONTINUOUS, RATING, profile_of
from birctl.jobs.analysis import open_analysis
from birctl.jobs.loaded import source_of
from birctl.settings import Settings
from tests.designs import answers, intensities, percentages, reluctant_raters
from tests.support import quietly


def profile(values, **options):
    with open_analysis(source_of(values), Settings(**options), Journal(), 1) as analysis:
        return profile_of(analysis.given)


def test_kinds_steps_and_ends():
    rng = np.random.default_rng(0)
    x = rng.normal(size=200) + 0.3 * rng.normal(size=(4, 200))
    found = profile(
        np.array(
            [x[0], np.round(2 * x[1].clip(-2, 2)) / 2, 1.0 * (x[2] > 0), np.maximum(x[3], -0.5)]
        )
    )
    assert found.kinds.tolist() == [CONTINUOUS, RATING, BINARY, CONTINUOUS]
    assert found.steps.tolist() == [0, 0.5, 1, 0]
    assert found.lower[[0, 2, 3]].tolist() == [-np.inf, 0, -0.5]
    assert found.upper[[0, 2, 3]].tolist() == [np.inf, 1, np.inf]


def test_short_rows_of_ratings_are_judged_together():
    values = np.random.default_rng(0).integers(1, 6, (40, 4)).astype(float)
    assert set(profile(values).kinds) == {RATING}


@pytest.mark.parametrize("make", [intensities, percentages, reluctant_raters, answers])
def test_a_zero_that_becomes_slightly_negative_changes_nothing(make):
    table, fills = make(), []
    for value in 0, -1e-9:
        given = table.given.copy()
        given.flat[np.nanargmin(given)] = value
        fills.append(quietly(birctl.impute, given).A_hat)
    np.testing.assert_allclose(*fills, rtol=0.01, atol=0.01 * np.nanmedian(table.given) + 0.01)

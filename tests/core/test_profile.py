"""What each row is taken to be, and that a negligible change leaves that as it was."""

import numpy as np

from birctl.base.journal import Journal
from birctl.core.profile.rows import BINARY, CONTINUOUS, RATING, profile_of
from birctl.jobs.analysis import open_analysis
from birctl.jobs.loaded import source_of
from birctl.settings import Settings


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


def test_a_few_values_just_under_zero_make_no_pile(cli):
    values = np.random.default_rng(0).random(100) + np.random.default_rng(1).random((3, 100)) / 9
    values[0, values[0].argsort()[:3]] = -0.001, -0.002, -0.003
    np.save("in.npy", values)
    assert "piled" not in cli("impute in.npy").err
    values[0, values[0].argsort()[1:5]] = 0
    np.save("in.npy", values)
    assert "piled at 0" in cli("impute in.npy").err

"""--round gives values that a row can hold, and no others."""

import numpy as np
import pandas as pd
import pytest

import birctl
from tests.support import quietly

RNG = np.random.default_rng(0)
MARKS = np.round(np.linspace(20, 60, 40) + RNG.normal(size=(5, 40)), 1)
GAPS = [3, 20, 39]


def with_gaps(first_row):
    given = np.vstack([first_row, MARKS[1:]])
    given[0, GAPS] = np.nan
    return given


def rounded(given, **options):
    return quietly(birctl.impute, given, round=True, keep_observed=True, **options)


@pytest.mark.parametrize("digits", [1, 5, 12])
def test_small_values_keep_their_own_steps(digits):
    given = with_gaps(np.round(MARKS[0]) / 10**digits)
    plain = quietly(birctl.impute, given).A_hat[0, GAPS]
    np.testing.assert_array_equal(rounded(given).A_hat[0, GAPS], np.round(plain, digits))


def test_single_precision_does_not_hide_the_steps():
    fills = rounded(with_gaps(MARKS[0]).astype("f4")).A_hat[0, GAPS]
    np.testing.assert_array_equal(fills, fills.round(1))


def test_an_empty_row_under_a_model_is_not_rounded_to_zero(tmp_path):
    given = with_gaps(np.round(MARKS[0] / 200, 3))
    quietly(birctl.impute, given, save_model=tmp_path / "m.npz")
    given[0] = np.nan
    fills = rounded(given, model=tmp_path / "m.npz").A_hat[0]
    np.testing.assert_allclose(fills, MARKS[0] / 200, atol=0.02)


@pytest.mark.parametrize("limited", [slice(None), slice(5)])
def test_a_cell_under_a_limit_is_neither_zero_nor_the_limit(limited):
    frame = pd.DataFrame(np.round(MARKS.T - 22), columns=list("abcde")).clip(1).astype(object)
    frame.iloc[limited, 4] = "<0.5"
    fills = rounded(frame.assign(id=frame.index.map("n{}".format)), items="id").A_hat[limited, 4]
    assert ((fills > 0) & (fills < 0.5)).all()


@pytest.mark.parametrize(("step", "highest"), [(10, 50), (2, 57)])
def test_rounding_stays_within_the_bounds(step, highest):
    given = with_gaps(np.round(MARKS[0] / step) * step)
    given[given > 57] = np.nan
    given[1:, -3:] = 56.9
    result = rounded(given, bounds=(0, 57.6), draws=30)
    assert result.A_hat[0].max() <= result.draws[:, 0].max() == highest


def test_a_draw_takes_only_the_levels_of_its_own_row():
    level = RNG.normal(size=60)
    values = np.round(3 + level + RNG.normal(0, 0.7, (5, 60))).clip(1, 5)
    values[0] = values[0] > 3
    values[1] = np.array([0, 2, 2, 5, 5])[values[1].astype(int) - 1]
    draws = rounded(np.where(RNG.random(values.shape) < 0.2, np.nan, values), draws=40).draws
    assert [set(draws[:, row].ravel()) for row in range(5)] == list(map(set, values))


def test_a_short_row_takes_the_levels_of_the_table():
    values = np.round(3 + RNG.normal(size=8) + RNG.normal(0, 0.7, (30, 8))).clip(1, 5) ** 2
    draws = rounded(np.where(RNG.random(values.shape) < 0.3, np.nan, values), draws=20).draws
    assert set(draws.ravel()) == {1, 4, 9, 16, 25}

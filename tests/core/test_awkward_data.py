"""Matrices that break the model's easy assumptions."""

import numpy as np
import pytest

import birctl
from tests.support import METHODS, draw, quietly, rms, two_factors

TRUTH = draw()
Z, A = TRUTH.Z, TRUTH.A
PLAIN_ERROR = rms(birctl.impute(Z).A_hat - A)
ESTIMATORS = [birctl.rank, birctl.estimate_noise, birctl.deconvolve, birctl.impute]


@pytest.mark.parametrize("odd_rows", [1, 40])
def test_rows_in_different_units(odd_rows):
    scale = np.ones((40, 1))
    scale[:odd_rows, 0] = np.geomspace(400, 0.01, odd_rows)
    filled = birctl.impute((Z + 3) * scale).A_hat / scale - 3
    assert rms(filled - A) < 1.1 * PLAIN_ERROR
    np.testing.assert_allclose(birctl.estimate_noise(Z * scale).sigma, 0.2 * scale[:, 0], rtol=0.2)


def test_unequal_noise():
    level = np.geomspace(0.3, 3, 40)[:, None]
    sigma = birctl.estimate_noise(A + (Z - A) * level).sigma
    assert np.median(np.abs(np.log(sigma / np.nanstd((Z - A) * level, axis=1)))) < 0.03


@pytest.mark.parametrize("falling", [2, 15])
def test_falling_rows(falling):
    sign = np.where(np.arange(40) < falling, -1, 1)[:, None]
    assert rms(birctl.impute(sign * Z).A_hat - sign * A) < 1.05 * PLAIN_ERROR
    median = birctl.deconvolve(sign * Z, quantiles=[0.25]).quantiles[0, 0]
    assert median == pytest.approx(np.quantile(-A[0], 0.25), abs=0.1)
    forced = quietly(birctl.impute, sign * Z, direction="increasing", monotone=True).A_hat
    assert forced[0, TRUTH.theta.argmax()] >= forced[0, TRUTH.theta.argmin()] - 1e-9


def test_five_point_ratings_keep_their_noise():
    ratings = np.clip(np.round(1 + 2.2 * Z), 1, 5)
    assert np.median(birctl.estimate_noise(ratings).sigma) == pytest.approx(0.5, abs=0.05)
    assert rms(birctl.impute(ratings, bounds=(1, 5)).A_hat - np.clip(1 + 2.2 * A, 1, 5)) < 0.2


def test_yes_or_no_answers_do_not_drive_sigma_to_zero():
    answers = np.where(np.isnan(Z), np.nan, Z > 0.8)
    assert np.median(birctl.estimate_noise(answers).sigma) > 0.15


def test_stated_absence_of_noise_keeps_the_values():
    exact = draw(noise="none", rows=10)
    result = quietly(birctl.impute, exact.Z, noise="none")
    np.testing.assert_array_equal(result.A_hat[result.observed], exact.Z[result.observed])
    assert not quietly(birctl.estimate_noise, exact.Z, noise="none").sigma.any()


@pytest.mark.parametrize("outlier", [30, 1e6])
def test_one_outlier_harms_nothing(outlier):
    values = Z.copy()
    values[3, np.argmax(np.isfinite(Z[3]))] = outlier
    assert rms(quietly(birctl.impute, values).A_hat - A) < 1.06 * PLAIN_ERROR
    np.testing.assert_allclose(quietly(birctl.estimate_noise, values).sigma, 0.2, rtol=0.15)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("values", [Z, two_factors(cols=80)[0]], ids=["one order", "two factors"])
def test_empty_rows_and_columns_leave_the_rest_alone(method, values):
    padded = np.insert(np.insert(values, 3, np.nan, axis=0), [0, 50], np.nan, axis=1)
    result = quietly(birctl.impute, padded, method=method)
    said = " ".join(result.meta["warnings"])
    assert "1 row with no value got a neutral guess: '3'" in said
    assert "2 columns with no value got a neutral guess: '0', '51'" in said
    assert np.isfinite(result.A_hat).all()
    rest = np.delete(np.delete(result.A_hat, 3, axis=0), [0, 51], axis=1)
    np.testing.assert_allclose(rest, quietly(birctl.impute, values, method=method).A_hat, atol=1e-6)


@pytest.mark.parametrize("method", ["joint", "kernel"])
def test_a_constant_row_and_a_row_with_one_value(method):
    values = np.vstack([Z, np.where(np.isnan(Z[0]), np.nan, 7), [0.9] + [np.nan] * 199])
    filled = birctl.impute(values, method=method).A_hat
    assert (filled[40] == 7).all()
    assert filled[41, 0] == pytest.approx(0.9, abs=0.3)
    assert rms(filled[:40] - birctl.impute(Z, method=method).A_hat) < 0.02
    assert birctl.deconvolve(values, method=method, quantiles=[0.1]).quantiles[40, 0] == 7


@pytest.mark.parametrize("method", METHODS)
def test_groups_that_share_no_column(method):
    values = Z.copy()
    values[:20, :100] = values[20:, 100:] = np.nan
    with pytest.warns(birctl.BirctlWarning, match=r"2 groups .* cannot be compared.* '0', '20'"):
        birctl.rank(values, method=method)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("estimate", ESTIMATORS)
def test_pure_noise_draws_a_warning(method, estimate):
    with pytest.warns(birctl.BirctlWarning, match="a single order explains the data badly"):
        estimate(np.random.default_rng(0).normal(size=(15, 60)), method=method)


@pytest.mark.parametrize("estimate", ESTIMATORS)
@pytest.mark.parametrize(
    ("values", "cause"),
    [(Z[:1], "only one row has"), (Z[:, :1], "only one column"), (np.diag([1, 2.0]), "no column")],
)
def test_noise_that_cannot_be_identified(estimate, values, cause):
    with pytest.raises(birctl.DataError, match=f"{cause}.*--noise gaussian"):
        estimate(np.where(values == 0, np.nan, values))


def test_a_wrong_stated_noise_draws_a_warning():
    with pytest.warns(birctl.BirctlWarning, match=r"residuals are (3\.9|4|4\.1) times"):
        assert (birctl.estimate_noise(Z, noise="gaussian:0.05").sigma == 0.05).all()


@pytest.mark.parametrize("method", METHODS)
def test_bounds_hold(method):
    interval = {"interval": 0.9} if method == "joint" else {}
    result = quietly(birctl.impute, Z, method=method, bounds=(0.3, 1.2), **interval)
    z = quietly(birctl.deconvolve, Z, method=method, bounds=(0.3, 1.2)).z
    for values in [result.A_hat, z] + [result.lower, result.upper] * bool(interval):
        assert 0.3 - 1e-12 < values.min() < 0.31
        assert 1.19 < values.max() < 1.2 + 1e-12


def test_no_negative_value_means_no_negative_estimate():
    result = birctl.impute(np.maximum(Z - 0.6, 0), interval=0.9)
    assert result.A_hat.min() >= result.lower.min() == 0


@pytest.mark.parametrize("columns", [7, 30])
def test_a_column_far_above_the_rest_is_no_outlier(columns):
    rng = np.random.default_rng(0)
    truth = rng.normal(0, 5, (30, 1)) + np.append(np.linspace(20, 70, columns - 1), 1100)
    values = truth + rng.normal(size=truth.shape)
    values[:6, -1] = np.nan
    np.testing.assert_allclose(birctl.impute(values).A_hat[:6], truth[:6], rtol=0.01, atol=2)


def test_two_short_rows_that_agree():
    filled = birctl.impute([[10, 30, 50, 70, 90], [12, 31, np.nan, 69, 88]]).A_hat
    np.testing.assert_allclose(filled, [[10, 30, 50, 70, 90], [12, 31, 50, 69, 88]], atol=2)


def test_bounds_that_the_data_contradict():
    with pytest.warns(birctl.BirctlWarning, match="1 row lie outside --bounds.*'40'"):
        birctl.rank(np.vstack([Z, 1000 + 100 * Z[0]]), bounds=(None, 100))


def test_a_code_for_missing_is_pointed_out():
    warnings = quietly(birctl.rank, np.nan_to_num(Z, nan=-999)).meta["warnings"]
    assert "--na-values=-999" in warnings[0]


@pytest.mark.parametrize(
    ("method", "factor", "words"),
    [("kernel", -1, "fall with"), ("paper", -1, "fall with"), ("paper", 99, "different units")],
)
def test_the_plain_methods_name_what_they_cannot_handle(method, factor, words):
    with pytest.warns(birctl.BirctlWarning, match=f"{words}.*--method joint"):
        birctl.rank(np.vstack([Z, factor * Z[0]]), method=method)


def test_a_stated_noise_far_too_small_leaves_cells_to_validate_on():
    result = quietly(birctl.impute, [[1, -1.437], [np.nan, 2]], noise="cauchy:0.1", interval=0.9)
    assert np.isfinite([result.lower, result.upper]).all()


def test_one_short_row_in_another_unit_is_not_shrunk_toward_the_rest():
    errors = []
    for rng in map(np.random.default_rng, range(8)):
        values = rng.normal(size=12) + rng.normal(0, 0.4, (200, 12))
        gaps = rng.random(values.shape) < 0.4
        values[0] *= 1000
        errors.extend((birctl.impute(np.where(gaps, np.nan, values)).A_hat - values)[0, gaps[0]])
    assert rms(np.array(errors)) < 600  # the noise alone has 400


def test_a_typing_error_carries_its_item_no_further_for_being_larger():
    rng = np.random.default_rng(0)
    quality = np.sort(rng.normal(size=60))
    marks, places = quality + rng.normal(0, 0.5, (12, 60)), []
    for typed in (1e3, 1e9):
        marks[3, 20] = typed
        places.append(quietly(birctl.rank, marks).rank[20])
    assert places[1] >= places[0] > 25  # its true rank is 40


def test_three_rows_that_agree_closely_converge():
    for rng in map(np.random.default_rng, range(20)):
        values = 5 + rng.normal(size=8) + rng.normal(size=(3, 1)) + rng.normal(0, 0.1, (3, 8))
        assert quietly(birctl.rank, values.round(2)).meta["fit"]["converged"]

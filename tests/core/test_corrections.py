"""Corrections and intervals."""

import numpy as np
import pytest

import birctl
from birctl.core.predict.calibration import calibrate
from birctl.core.predict.stack import combined, fitted_gains
from tests.support import draw, quietly, rms, two_factors


def gap_error(values, truth, **options):
    return rms((quietly(birctl.impute, values, **options).A_hat - truth)[np.isnan(values)])


def test_corrections_vanish_where_the_model_holds():
    values = draw().Z
    np.testing.assert_array_equal(*(birctl.impute(values, monotone=m).A_hat for m in (False, True)))


@pytest.mark.parametrize("shape", [(12, 300), (250, 900)], ids=["small", "screened first"])
def test_factors_catch_a_second_dimension(shape):
    values, truth = two_factors(*shape)
    assert gap_error(values, truth) < 0.07
    assert gap_error(values, truth, monotone=True) > 0.5


def test_an_outlier_does_not_switch_the_corrections_off():
    values, truth = two_factors()
    values[3, np.argmax(np.isfinite(values[3]))] = 1e5
    assert gap_error(values, truth) < 0.07


def test_neighbours_catch_clusters():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(10, 30))[:, rng.integers(30, size=600)]
    values = np.where(
        rng.random(truth.shape) < 0.15, np.nan, truth + rng.normal(0, 0.05, truth.shape)
    )
    result = quietly(birctl.impute, values)
    blend = result.meta["fit"]["blend"]
    assert blend["neighbours"] > 0.8
    assert rms((result.A_hat - truth)[np.isnan(values)]) < 0.25


def weights_for(errors, variances):
    gains = fitted_gains(errors, variances)
    return combined(gains, errors, variances)[1]


def test_equal_predictors_share_the_weight_and_one_that_adds_nothing_gets_none():
    errors, even = np.random.default_rng(0).normal(size=(3, 5000)), np.ones((3, 5000))
    np.testing.assert_allclose(
        weights_for(errors * [[1], [1], [100]], even)[:, 0], [0.5, 0.5, 0], atol=0.02
    )
    alike = np.array([errors[0], errors[0] + 0.05 * errors[1]])
    np.testing.assert_array_equal(weights_for(alike, even[:2])[:, 0], [1, 0])


def test_weights_differ_by_cell_as_those_of_generalised_least_squares_do():
    rng = np.random.default_rng(0)
    variances = np.array([np.ones(20_000), np.exp(rng.uniform(-3, 3, 20_000))])
    errors = rng.normal(size=variances.shape) * np.sqrt(variances)
    # The second predictor claims to be nine times as sure as it is.
    found = weights_for(errors, variances / [[1], [9]])
    np.testing.assert_allclose(found, 1 / variances / np.sum(1 / variances, axis=0), atol=0.03)


def test_forty_predictors_are_no_burden():
    errors = np.random.default_rng(0).normal(size=(40, 4000))
    np.testing.assert_allclose(weights_for(errors, np.ones(errors.shape))[:, 0], 1 / 40, atol=0.015)


def test_calibration_finds_a_row_whose_errors_are_larger():
    rng = np.random.default_rng(0)
    rows, levels = rng.integers(2, size=4000), rng.random(4000)
    found = calibrate(2, rows, levels, rng.normal(size=4000) * (1 + 2 * rows), np.ones(4000))
    widths = found.half_width(0.9, np.arange(2), np.full(2, 0.5), np.ones(2))
    np.testing.assert_allclose(widths, [1.645, 4.935], rtol=0.1)


@pytest.mark.parametrize("level", [0.5, 0.9])
@pytest.mark.parametrize("noise", ["gaussian:0.2", "laplace:0.2", "cauchy:0.1"])
def test_measurement_intervals_cover(noise, level):
    whole = draw(noise=noise, observed=1, cols=400).Z
    hidden = np.random.default_rng(1).random(whole.shape) < 0.5
    result = birctl.impute(np.where(hidden, np.nan, whole), interval=level)
    inside = (result.lower <= whole) & (whole <= result.upper)
    assert inside[hidden].mean() == pytest.approx(level, abs=0.03)


def test_signal_intervals_cover():
    truth = birctl.simulate()
    result = birctl.impute(truth.Z, interval=0.9, interval_for="signal")
    inside = (result.lower <= truth.A) & (result.upper >= truth.A)
    assert inside.mean() == pytest.approx(0.9, abs=0.035)


def test_intervals_widen_for_a_rare_column_and_a_noisy_row():
    truth = draw(latent="linear")
    values = truth.Z.copy()
    values[0] += 3 * (values[0] - truth.A[0])
    values[np.flatnonzero(np.isfinite(values[:, 0]))[2:], 0] = np.nan
    result = birctl.impute(values, interval=0.9)
    width = result.upper - result.lower
    assert width[0].mean() > 2.5 * width[1:].mean()
    assert width[:, 0].mean() > 1.1 * width[:, 1:].mean()


def test_rank_intervals_cover():
    """Over many draws: within one, all positions share the error of the axis."""
    shares = []
    for seed in range(25):
        truth = draw(rows=12, cols=300, observed=0.8, seed=seed)
        result = birctl.rank(truth.Z, interval=0.9)
        shares.append(np.mean((result.lower <= truth.theta) & (truth.theta <= result.upper)))
    assert np.mean(shares) == pytest.approx(0.9, abs=0.03)

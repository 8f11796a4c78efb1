"""Scales, noise that depends on the level, piled values and rows with few values."""

import numpy as np
import pytest

import birctl
from birctl.core.stats.rowwise import mid_ranks
from tests.designs import (
    answers,
    at_random,
    intensities,
    percentages,
    reluctant_raters,
    widening_noise,
)
from tests.support import SAMPLE, arrays_in, draw, quietly


@pytest.mark.parametrize(
    ("given", "scale"),
    [
        (intensities().given, "log"),
        (percentages().given, "logit"),
        (percentages().given / 100, "logit"),
        (draw(rows=10, latent="power", noise="gaussian:0.03").Z + 0.2, "linear"),
        (draw().Z, "linear"),
        (birctl.read_matrix(SAMPLE).to_numpy(), "linear"),
        (reluctant_raters().given, "linear"),
    ],
)
def test_the_scale_is_chosen(given, scale):
    assert birctl.rank(given).meta["fit"]["scale"] == {scale: len(given)}


def test_rows_of_different_kinds_get_their_own_scales():
    table = percentages(cols=200)
    rng = np.random.default_rng(1)
    raw = np.exp(12 + 2 * table.level + rng.normal(0, 0.2, (4, 200)))
    signed = 1000 * (table.level + rng.normal(0, 0.2, (3, 200)))
    scales = birctl.rank(np.vstack([table.given, raw, signed])).meta["fit"]["scale"]
    assert scales == {"linear": 3, "log": 4, "logit": 15}


@pytest.mark.parametrize("outlier", [6, 1e4])
def test_one_outlier_does_not_call_for_a_log(outlier):
    values = draw(rows=5, observed=0.9, noise="gaussian:0.05").Z + 1
    values[0, np.argmax(np.isfinite(values[0]))] = outlier
    assert quietly(birctl.rank, values).meta["fit"]["scale"] == {"linear": 5}


def test_intensities_are_filled_as_their_logs_are():
    table = intensities()
    raw = birctl.impute(table.given, interval=0.9, monotone=True)
    logs = birctl.impute(np.log(table.given), interval=0.9, monotone=True, bounds=(-np.inf, np.inf))
    np.testing.assert_allclose([raw.A_hat, raw.lower], np.exp([logs.A_hat, logs.lower]), rtol=0.05)
    assert (raw.meta["fit"]["estimates"], logs.meta["fit"]["estimates"]) == ("medians", "means")
    quantiles = birctl.deconvolve(table.given, quantiles=[0.1, 0.9]).quantiles
    truth = np.log(table.values).mean(axis=1, keepdims=True) - 2 * table.level.mean()
    np.testing.assert_allclose(
        np.log(quantiles), truth + np.quantile(2 * table.level, [0.1, 0.9]), atol=0.2
    )


def test_positive_values_get_positive_fills_on_the_linear_scale_too():
    assert quietly(birctl.impute, intensities().given, scale="linear").A_hat.min() > 0


def test_sigma_is_in_the_datas_units_unless_the_scale_is_stated():
    table = intensities()
    np.testing.assert_allclose(
        birctl.estimate_noise(table.given, scale="log").sigma, 0.25, rtol=0.1
    )
    with pytest.warns(birctl.BirctlWarning, match="misdescribes.*--scale log"):
        sigma = birctl.estimate_noise(table.given).sigma
    np.testing.assert_allclose(sigma, 0.25 * np.sqrt(np.mean(table.values**2, axis=1)), rtol=0.5)
    with pytest.warns(birctl.BirctlWarning, match="misdescribes.*--scale linear"):
        birctl.estimate_noise(widening_noise().given)


@pytest.mark.parametrize(
    ("scale", "value"), [("log", 0), ("log", -1), ("logit", 101), ("logit", -1)]
)
def test_a_stated_scale_that_a_value_cannot_have(scale, value):
    given = percentages().given
    given[2, 5] = value
    with pytest.raises(birctl.DataError, match=f"row '2' and column '5' is {value}, and --scale"):
        birctl.rank(given, scale=scale)


@pytest.mark.parametrize("make", [intensities, percentages, widening_noise])
def test_intervals_cover_in_every_part_of_the_order(make):
    hits, thirds = [], []
    for table in map(make, range(3)):
        hits.append(table.covered(birctl.impute(table.given, interval=0.9))[table.gaps])
        thirds.append((3 * mid_ranks(table.level)).astype(int)[table.gaps.nonzero()[1]])
    hits, thirds = np.concatenate(hits), np.concatenate(thirds)
    np.testing.assert_allclose(np.bincount(thirds, hits) / np.bincount(thirds), 0.9, atol=0.04)


@pytest.mark.parametrize("make", [answers, reluctant_raters, widening_noise])
def test_the_order_is_at_least_as_good_as_the_means(make):
    tables = list(map(make, range(3)))
    ours = np.mean([table.agreement(birctl.rank(table.given).theta) for table in tables])
    assert ours > np.mean([table.agreement(np.nanmean(table.given, axis=0)) for table in tables])


def test_right_or_wrong_is_filled_with_calibrated_chances():
    table = answers(rows=30)
    chances = birctl.impute(
        np.where(np.random.default_rng(0).random((30, 300)) < 0.4, np.nan, table.given)
    )
    hidden = ~chances.observed
    for low in 0, 0.3, 0.6:
        near = hidden & (low <= chances.A_hat) & (chances.A_hat <= low + 0.4)
        assert chances.A_hat[near].mean() == pytest.approx(table.values[near].mean(), abs=0.04)
    assert 0 <= chances.A_hat.min() < chances.A_hat.max() <= 1


def test_no_estimate_lies_beyond_a_pile():
    table = at_random(
        np.clip(np.round(70 * draw(rows=6, observed=1).Z), 5, 100), 0.7, np.zeros(200)
    )
    result = birctl.impute(table.given, interval=0.9)
    assert (result.lower.min(), result.upper.max()) == pytest.approx((5, 100))
    assert birctl.deconvolve(table.given).z.max() <= 100 + 1e-9


def test_rows_with_few_values_in_their_own_units_are_covered():
    truth, rng = draw(rows=30, cols=100, observed=1, noise="gaussian:0.1"), np.random.default_rng(0)
    values = (truth.Z + 2) * rng.lognormal(0, 3, (30, 1))
    seen = rng.random(values.shape) < 0.5
    seen[:9] = rng.random((9, 100)).argsort(axis=1) <= np.arange(9)[:, None] % 3
    result = birctl.impute(np.where(seen, values, np.nan), interval=0.9)
    assert np.mean((result.lower <= values)[:9] & (values <= result.upper)[:9]) > 0.85
    assert (np.abs(result.A_hat - values) / values.std(axis=1, keepdims=True))[:9].max() < 4


def test_a_row_whose_unit_nothing_suggests_draws_a_warning():
    values = (draw().Z - 0.8) * np.geomspace(0.01, 100, 40)[:, None] + 1000
    values[0, np.flatnonzero(np.isfinite(values[0]))[1:]] = np.nan
    with pytest.warns(birctl.BirctlWarning, match="too few values to learn the unit of '0'"):
        birctl.impute(values)


def test_a_tiny_table_and_two_rows_draw_warnings():
    with pytest.warns(birctl.BirctlWarning, match="7 values are too few.*--noise"):
        birctl.impute([[1, np.nan, 3], [2, 3, 5], [np.nan, 4, 6]])
    with pytest.warns(birctl.BirctlWarning, match="two rows cannot show which is the noisier"):
        birctl.estimate_noise(draw(rows=2, observed=1).Z)


def test_the_floor_at_zero_is_visible_and_can_be_lifted(cli):
    truth = draw(rows=8, observed=1, latent="linear", noise="gaussian:0.03")
    values = truth.Z + 1
    values[0] = np.where(truth.theta > 0.4, np.abs(2 * truth.theta - 0.78), np.nan)
    np.savez("in.npz", Z=values)
    said = cli("impute in.npz -o floored.npz --save-model model.npz").err
    assert "floor at 0" in said
    assert "--bounds=-inf:inf" in said
    assert arrays_in("floored.npz")["meta"]["fit"]["floor"] == 0
    assert arrays_in("floored.npz")["A_hat"].min() > 0
    for options in "", "--model model.npz":
        assert "floor" not in cli(f"impute in.npz --bounds=-inf:inf -o free.npz {options}").err
        assert arrays_in("free.npz")["A_hat"].min() < -0.3
    assert "floor" not in cli("impute in.npz --bounds 0:inf -o out.npz").err


@pytest.mark.parametrize(
    "make", [intensities, percentages, widening_noise, answers, reluctant_raters]
)
def test_a_saved_model_gives_the_fits_results(tmp_path, make):
    given, path = make(cols=100).given, tmp_path / "model.h5"
    fitted = birctl.impute(given, interval=0.9, save_model=path)
    applied = birctl.impute(given, interval=0.9, model=path)
    np.testing.assert_allclose(
        [applied.A_hat, applied.lower], [fitted.A_hat, fitted.lower], atol=1e-9
    )


def test_short_rows_at_very_different_levels_are_covered():
    rng = np.random.default_rng(0)
    logs = rng.normal(14, 2, (300, 1)) + rng.normal(0, 0.3, 6) + rng.normal(0, 0.3, (300, 6))
    table = at_random(np.exp(logs), 0.75, np.zeros(6))
    result = birctl.impute(table.given, interval=0.9)
    assert result.meta["fit"]["scale"] == {"log": 300}
    assert table.covered(result)[table.gaps].mean() > 0.84


def test_positive_values_get_positive_fills_on_a_logit_scale():
    rng = np.random.default_rng(0)
    values = np.exp(rng.normal(size=60) + rng.normal(-1, 0.5, (8, 1)) + rng.normal(0, 0.3, (8, 60)))
    given = np.where(values < np.quantile(values, 0.25, axis=1, keepdims=True), np.nan, values)
    assert quietly(birctl.impute, given, missing="low", scale="logit").A_hat.min() > 0

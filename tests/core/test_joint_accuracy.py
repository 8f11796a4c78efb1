"""Seeded errors of the joint fit. Each limit is a little above what the fit reaches."""

import numpy as np
import pytest

import birctl
from birctl.core.evaluation.truth import cdf_losses
from birctl.core.stats.rowwise import mid_ranks
from tests.support import ROOT, draw, quietly, rms


@pytest.mark.parametrize(
    ("design", "entries", "ranks", "cdfs"),
    [
        ({"latent": "linear"}, 0.052, 0.037, 0.0024),
        ({"latent": "sigmoid"}, 0.065, 0.031, 0.0044),
        ({"latent": "power"}, 0.057, 0.036, 0.0027),
        ({"latent": "rough"}, 0.075, 0.034, 0.0044),
        ({"latent": "rough", "noise": "gaussian:0.03"}, 0.018, 0.0061, 0.0019),
        ({"noise": "cauchy:0.1"}, 0.059, 0.03, 0.0036),
        ({"noise": "none", "rows": 30}, 0.00047, 0.00063, 0.0022),
        ({"rows": 300, "cols": 500, "observed": 0.05}, 0.12, 0.046, 0.01),
        ({"rows": 300, "cols": 25, "observed": 0.6}, 0.11, 0.051, 0.015),
    ],
)
def test_errors(design, entries, ranks, cdfs):
    truth = birctl.simulate(**design)
    assert rms(birctl.impute(truth.Z).A_hat - truth.A) < entries
    assert rms(mid_ranks(birctl.rank(truth.Z).theta) - mid_ranks(truth.theta)) < ranks
    assert cdf_losses(birctl.deconvolve(truth.Z), truth).mean() < cdfs


def test_the_curves_of_a_small_quiet_table_do_not_take_up_its_noise():
    sigmas, errors, covered = [], [], []
    for rng in map(np.random.default_rng, range(4)):
        values = (
            np.linspace(315, 370, 44) + rng.normal(0, 2, (12, 1)) + rng.normal(0, 0.3, (12, 44))
        )
        gaps = rng.random(values.shape) < 0.4
        given = np.where(gaps, np.nan, values)
        filled = birctl.impute(given, interval=0.9)
        sigmas.append(np.median(birctl.estimate_noise(given).sigma))
        errors.extend((filled.A_hat - values)[gaps])
        covered.extend(((filled.lower <= values) & (values <= filled.upper))[gaps])
    assert np.mean(sigmas) == pytest.approx(0.3, rel=0.15)
    assert rms(np.array(errors)) < 0.38
    assert np.mean(covered) > 0.82


@pytest.mark.parametrize("law", ["gaussian", "laplace"])
def test_noise_law(law):
    truth = birctl.simulate(rows=200, noise=f"{law}:0.2")
    found = birctl.estimate_noise(truth.Z)
    assert np.median(found.sigma) == pytest.approx(0.2, rel=0.025)
    assert found.t[-1] >= 3 / np.median(found.sigma)
    assert np.abs(found.phi - np.interp(found.t, truth.t, truth.phi)).max() < 0.02


def test_the_worst_cdf_loss_falls_polynomially():
    def worst(columns):
        draws = [birctl.simulate(cols=columns, seed=seed) for seed in range(3)]
        return np.mean([cdf_losses(birctl.deconvolve(each.Z), each).max() for each in draws])

    assert np.log(worst(3200) / worst(200)) / np.log(16) < -2 / 3


def test_the_years_of_the_fertility_table_come_back_in_order():
    rng = np.random.default_rng(0)
    values = birctl.read_matrix(ROOT / "sample_data" / "fertility.csv").to_numpy()
    values[rng.random(values.shape) < 0.85] = np.nan
    years = rng.permutation(values.shape[1])
    assert np.corrcoef(quietly(birctl.rank, values[:, years]).rank, years)[0, 1] > 0.995


def test_a_very_wide_matrix_learns_its_rows_from_some_columns():
    truth = draw(rows=4, cols=25_000, observed=1, latent="linear")
    result = birctl.impute(truth.Z, interval=0.9, interval_for="signal")
    assert rms(result.A_hat - truth.A) < 0.1
    assert np.mean((result.lower < truth.A) & (result.upper > truth.A)) == pytest.approx(
        0.9, abs=0.03
    )

"""Seeded errors of the joint fit. Each limit is a little above what the fit reaches."""

import numpy as np
import pytest

import birctl
from birctl.core.evaluation.truth import cdf_losses
from birctl.core.stats.rowwise import mid_ranks
from tests.support import ROOT, draw, quietly, rms


def rank_error(theta, truth):
    return rms(mid_ranks(theta) - mid_ranks(truth.theta))


def positions_given_the_true_curves(truth, noise):
    """Each column's posterior mean among the true columns, which no method can beat."""
    law, _, size = noise.partition(":")
    squares = ((truth.Z[:, :, None] - truth.A[:, None]) / float(size or 1e-3)) ** 2
    logs = -np.nansum(np.log1p(squares) if law == "cauchy" else squares / 2, axis=0)
    chances = np.exp(logs - logs.max(axis=1, keepdims=True))
    return chances @ truth.theta / chances.sum(axis=1)


@pytest.mark.parametrize(
    "design",
    [
        *({"latent": latent} for latent in ("linear", "sigmoid", "power", "rough")),
        {"latent": "rough", "noise": "gaussian:0.03"},
        {"noise": "cauchy:0.1"},
        {"noise": "none", "rows": 30},
        {"rows": 300, "cols": 300, "observed": 0.05},
        {"rows": 300, "cols": 25, "observed": 0.6},
    ],
)
def test_where_the_model_holds_joint_beats_kernel_and_ranks_nearly_as_an_oracle(design):
    truth = birctl.simulate(**design)
    joint, kernel = (
        [
            rms(quietly(birctl.impute, truth.Z, method=method).A_hat - truth.A),
            cdf_losses(quietly(birctl.deconvolve, truth.Z, method=method), truth).mean(),
        ]
        for method in ("joint", "kernel")
    )
    assert (np.divide(joint, kernel) < 3 / 4).all()
    oracle = positions_given_the_true_curves(truth, design.get("noise", "gaussian:0.2"))
    one_place = 1 / len(oracle)
    found = rank_error(quietly(birctl.rank, truth.Z).theta, truth)
    assert found < 4 / 3 * rank_error(oracle, truth) + one_place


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

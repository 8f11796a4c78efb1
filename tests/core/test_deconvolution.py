"""The paper's own problem: the distribution under the noise, from one to three rows."""

import numpy as np
import pytest
from scipy import stats

import birctl
from tests.support import quietly

TRUTH, GRID, LEVELS = stats.gamma(3, scale=3**-0.5), np.linspace(-3, 8, 221), [0.1, 0.5, 0.9]
NOISES = {
    "gaussian": lambda rng, shape: rng.normal(size=shape),
    "laplace": lambda rng, shape: rng.laplace(size=shape) / 2**0.5,
    "skewed": lambda rng, shape: rng.exponential(size=shape) - 1,
}


def measured(rows, law, seed, sd=0.8, size=1500):
    rng = np.random.default_rng(seed)
    return TRUTH.rvs(size, rng) + sd * NOISES[law](rng, (rows, size))


@pytest.mark.parametrize(
    ("rows", "law", "options"),
    [
        (1, "gaussian", {"noise": "gaussian:0.8"}),
        (1, "laplace", {"noise": "laplace:0.8"}),
        (2, "gaussian", {"replicates": True}),
        (3, "laplace", {"replicates": True}),
        (2, "skewed", {"replicates": True}),
        (3, "skewed", {}),
    ],
)
def test_the_noise_is_taken_out_and_the_band_covers(rows, law, options):
    ours, plain, held = 0, 0, []
    for values in (measured(rows, law, seed) for seed in range(4)):
        result = birctl.deconvolve(values, grid=(-3, 8, 221), interval=0.9, **options)
        ours += np.sum((result.cdf[0] - TRUTH.cdf(GRID)) ** 2)
        plain += np.sum((np.mean(values[0, :, None] <= GRID, axis=0) - TRUTH.cdf(GRID)) ** 2)
        low, high = (np.interp(TRUTH.ppf(LEVELS), GRID, x[0]) for x in (result.lower, result.upper))
        held.append((low <= LEVELS) & (high >= LEVELS))
    assert ours < 0.15 * plain
    assert np.mean(held) > 0.7


@pytest.mark.parametrize(
    ("law", "phi"),
    [
        ("gaussian", lambda u: np.exp(-(u**2) / 2)),
        ("laplace", lambda u: 1 / (1 + u**2 / 2)),
        ("skewed", lambda u: (1 + u**2) ** -0.5),
    ],
)
def test_the_law_of_replicates_is_learned(law, phi):
    values = measured(2, law, 0, size=3000)
    result = birctl.estimate_noise(values, replicates=True)
    assert result.sigma == pytest.approx([np.sqrt(values.var(axis=0, ddof=1).mean())])
    near = result.t < 2.5
    np.testing.assert_allclose(result.phi[near], phi(0.8 * result.t[near]), atol=0.06)


def test_unequal_numbers_of_replicates():
    values = measured(4, "gaussian", 0)
    values[np.arange(4)[:, None] > np.arange(1500) % 4] = np.nan
    assert birctl.estimate_noise(values, replicates=True).sigma == pytest.approx([0.8], rel=0.04)
    found = birctl.deconvolve(values, replicates=True, quantiles=LEVELS).quantiles[0]
    np.testing.assert_allclose(found, TRUTH.ppf(LEVELS), atol=0.12)


@pytest.mark.parametrize(("scale", "factor"), [(None, 1), ("log", np.exp(-0.125))])
def test_usual_intake_is_a_mean_unless_a_log_is_stated(scale, factor):
    rng = np.random.default_rng(0)
    usual = 100 * np.exp(0.5 * rng.normal(size=3000))
    days = usual * rng.lognormal(-0.125, 0.5, (2, 3000))
    result = birctl.deconvolve(days, replicates=True, quantiles=LEVELS, scale=scale)
    assert result.meta["fit"]["scale"] == {"log": 2}
    np.testing.assert_allclose(result.quantiles[0], factor * np.quantile(usual, LEVELS), rtol=0.04)


def test_skewed_noise_does_not_shift_many_rows():
    values = measured(20, "skewed", 0, size=400) - 2
    found = birctl.deconvolve(values, quantiles=np.linspace(0.005, 0.995, 100)).quantiles
    assert found.mean() == pytest.approx(values.mean(), abs=0.05)


def own_signal():
    rng = np.random.default_rng(0)
    signal = rng.normal(size=1000) + 0.7 * rng.normal(size=(8, 1000))
    return signal, signal + 0.4 * rng.normal(size=signal.shape)


def test_what_exceeds_a_stated_noise_goes_back_to_the_rows():
    signal, values = own_signal()
    stated, unknown = (
        birctl.deconvolve(values, quantiles=LEVELS, noise=noise).quantiles.mean(axis=0)
        for noise in ("gaussian:0.4", "unknown")
    )
    np.testing.assert_allclose(stated, np.quantile(signal, LEVELS), atol=0.06)
    assert np.ptp(unknown) < 0.9 * np.ptp(stated)


def test_an_observed_cell_keeps_its_own_signal():
    signal, values = own_signal()
    result = birctl.impute(values, noise="gaussian:0.4", interval=0.9, interval_for="signal")
    assert np.std(result.A_hat - signal) < 0.37
    assert np.mean((result.lower < signal) & (signal < result.upper)) == pytest.approx(
        0.9, abs=0.02
    )


@pytest.mark.parametrize("noise", ["gaussian:0.05", "gaussian:2"])
def test_a_stated_noise_far_from_the_residuals_draws_a_warning(noise):
    assert (
        "times the noise" in quietly(birctl.rank, own_signal()[1], noise=noise).meta["warnings"][0]
    )

"""Peaks and bands of the rows' distributions."""

import numpy as np
import pytest
from scipy.signal import find_peaks
from scipy.stats import norm

import birctl
from tests.designs import intensities
from tests.support import SAMPLE, draw


def measured(items, rng):
    return items + rng.normal(0, 0.6, (4, len(items)))


@pytest.mark.parametrize("centres", [[0], [-2.5, 2.5], [-5, 0, 5]])
@pytest.mark.parametrize("seed", range(4))
def test_the_density_has_the_truths_peaks(centres, seed):
    rng = np.random.default_rng(seed)
    result = birctl.deconvolve(measured(rng.normal(rng.choice(centres, 900)), rng), replicates=True)
    (z,), (pdf,) = result.z, result.pdf
    np.testing.assert_allclose(z[find_peaks(pdf, prominence=pdf.max() / 10)[0]], centres, atol=0.7)
    np.testing.assert_allclose(
        np.cumsum(np.diff(z) * (pdf[1:] + pdf[:-1]) / 2), result.cdf[0, 1:], atol=0.01
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_bands_hold_the_true_quantiles_and_cdf(sign):
    levels, grid, quantiles, cdfs = [0.1, 0.5, 0.9], (-1.5, 1.5, 5), [], []
    for rng in map(np.random.default_rng, range(20)):
        values = measured(rng.normal(size=200), rng)
        values[0] *= sign
        band = birctl.deconvolve(values, quantiles=levels, interval=0.9)
        quantiles.append((band.lower <= norm.ppf(levels)) & (norm.ppf(levels) <= band.upper))
        band = birctl.deconvolve(values, grid=grid, interval=0.9)
        cdfs.append((band.lower <= norm.cdf(band.z)) & (norm.cdf(band.z) <= band.upper))
    assert 0.83 < np.mean(quantiles) < 0.97
    assert 0.83 < np.mean(cdfs) < 0.97


@pytest.mark.parametrize("values", [intensities().given, np.vstack([draw().Z, np.ones(200)])])
def test_a_band_holds_its_estimate_and_rises(values):
    band = birctl.deconvolve(values, interval=0.8)
    assert (
        np.diff([0 * band.cdf, band.lower, band.cdf, band.upper, 1 + 0 * band.cdf], axis=0) >= 0
    ).all()
    assert (np.diff([band.lower, band.upper]) >= -1e-12).all()


def test_a_table_gets_the_band(cli):
    assert cli("deconvolve --interval 0.9", SAMPLE).out.startswith("label,z,cdf,pdf,lower,upper\n")
    written = cli("deconvolve --interval 0.9 --quantiles 0.5", SAMPLE).out
    assert written.startswith("label,level,quantile,lower,upper\n")

"""`--method kernel`, against R's decon, direct sums and the truth."""

import numpy as np
import pytest

import birctl
from birctl.core.evaluation.truth import cdf_losses
from tests.core import paper_formulas as paper
from tests.support import DATA, METHODS, draw, rms

ONE_SAMPLE = birctl.read_matrix(DATA / "one_sample.csv").to_numpy()
# R: decon::DeconCdf(values, sig = 0.2, x = c(0, 0.25, 0.5, 0.75, 1), bw = 0.08)
FROM_DECON = [0.05590251, 0.2765041, 0.6070607, 0.8621274, 0.9784341]
KNOWN = {"method": "kernel", "noise": "gaussian:0.2"}


def gaussian(t):
    return np.exp(-0.02 * t**2)


def test_matches_r_decon():
    result = birctl.deconvolve(ONE_SAMPLE, **KNOWN, kernel="cubic", bandwidth=0.08, grid=(0, 1, 5))
    np.testing.assert_allclose(result.cdf[0], FROM_DECON, atol=5e-5)


def test_the_slow_reference_matches_r_decon_too():
    z = np.linspace(-4, 1, 1001)
    cdf = paper.integrated(z, paper.density(ONE_SAMPLE[0], z, 0.08, gaussian))
    np.testing.assert_allclose(cdf[800::50], FROM_DECON, atol=2e-4)


@pytest.mark.parametrize(
    ("kernel", "transform"),
    [("sinc", np.ones_like), ("flat-top", lambda t: np.minimum(1, 2 - 2 * t))],
)
def test_density_is_the_direct_sum(kernel, transform):
    result = birctl.deconvolve(
        ONE_SAMPLE, **KNOWN, kernel=kernel, bandwidth=0.15, grid=(0.1, 0.8, 8)
    )
    expected = paper.density(ONE_SAMPLE[0], result.z[0], 0.15, gaussian, kernel=transform)
    np.testing.assert_allclose(result.pdf[0], expected, atol=0.01)


@pytest.mark.parametrize(
    ("drawn", "stated"),
    [
        ("gaussian:0.2", "unknown"),
        *((law, law) for law in ("gaussian:0.2", "laplace:0.3", "cauchy:0.1")),
    ],
)
def test_beats_the_empirical_cdf(drawn, stated):
    truth = draw(cols=1500, noise=drawn)
    ours, plain = (birctl.deconvolve(truth.Z, method="kernel", noise=n) for n in (stated, "none"))
    assert cdf_losses(ours, truth).mean() < 0.65 * cdf_losses(plain, truth).mean()


def test_scores_allow_for_which_rows_saw_a_column():
    truth = draw(observed=0.3)
    values = truth.Z + np.linspace(0, 3, 40)[:, None]
    kernel, plain = (birctl.rank(values, method=name).theta for name in ("kernel", "paper"))
    assert rms(kernel - truth.theta) < rms(plain - truth.theta) / 2


@pytest.mark.parametrize("method", METHODS)
def test_replicates_pool_into_one_row(method):
    rng = np.random.default_rng(0)
    values = rng.random(2000) + rng.normal(0, 0.2, (3, 2000))
    noise = birctl.estimate_noise(values, replicates=True, method=method)
    assert (noise.row_labels, noise.count.tolist()) == (("pooled",), [6000])
    assert noise.sigma == pytest.approx([0.2], rel=0.04)
    np.testing.assert_allclose(noise.phi[:60], gaussian(noise.t[:60]), atol=0.03)
    result = birctl.deconvolve(values, replicates=True, method=method, quantiles=[0.3, 0.5, 0.7])
    np.testing.assert_allclose(
        result.quantiles, [[0.3, 0.5, 0.7]], atol=0.09 if method == "paper" else 0.03
    )


@pytest.mark.parametrize("method", ["joint", "kernel"])
def test_a_single_sample_with_known_noise(method):
    rng = np.random.default_rng(0)
    values = rng.normal(0, 0.3, (1, 3000)) + rng.normal(0, 0.3, 3000)
    result = birctl.deconvolve(
        values, method=method, noise="gaussian:0.3", quantiles=[0.159, 0.841]
    )
    np.testing.assert_allclose(result.quantiles, [[-0.3, 0.3]], atol=0.04)


def test_a_bandwidth_too_fine_to_use_is_reported():
    with pytest.warns(birctl.BirctlWarning, match="too fine"):
        birctl.deconvolve(ONE_SAMPLE, method="kernel", noise="laplace:0.01", bandwidth=1e-6)

"""`--method paper` against a literal transcription of the paper."""

import numpy as np
import pytest
from scipy.optimize import isotonic_regression

import birctl
from birctl.core.laws import Tabulated
from birctl.core.paper.algorithms import Algorithm4
from birctl.core.paper.noise import FREQUENCIES
from birctl.core.prepare.margins import margins_of
from tests.core import paper_formulas as paper
from tests.support import draw, matrix_of, quietly

Z = draw(rows=14, cols=40, observed=0.7, seed=3).Z
LOW, HIGH = np.nanmin(Z), np.nanmax(Z)


def reference_cdf(row, z, h, phi, ridge=0.0):
    raw = paper.integrated(z, paper.density(Z[row, np.isfinite(Z[row])], z, h, phi, ridge))
    return np.append(np.clip(isotonic_regression(raw).x, 0, 1)[:-1], 1)


@pytest.mark.parametrize("values", [Z, Z.round()], ids=["distinct", "tied"])
def test_positions_are_q_marg(values):
    np.testing.assert_allclose(birctl.rank(values, method="paper").theta, paper.q_marg(values))


@pytest.mark.parametrize("values", [Z, Z.round(1)], ids=["distinct", "tied"])
def test_algorithm_one(values):
    options = {"method": "paper", "noise": "none"}
    theta = birctl.rank(values, **options).theta
    for j, position in enumerate(theta):
        assert position in [
            paper.row_quantile(values, i, j) for i in paper.seen_in_column(values, j)
        ]
    result = birctl.deconvolve(values, **options)
    filled = birctl.impute(values, **options).A_hat
    for i in range(len(values)):
        expected = [paper.empirical_cdf(values, i, z) for z in result.z[i, 1:]]
        np.testing.assert_allclose(result.cdf[i, 1:], expected)
        assert filled[i].tolist() == [paper.empirical_inverse(values, i, level) for level in theta]


def test_the_random_row_follows_the_seed():
    first, second = (birctl.rank(Z, method="paper", noise="none", seed=s).theta for s in (0, 1))
    assert 0.5 < np.mean(first != second) < 1


@pytest.mark.parametrize("seed", range(4))
def test_pair_set_is_algorithm_four(seed):
    values = draw(rows=12, cols=60, observed=0.35, seed=seed).Z
    values = values[:, np.isfinite(values).any(axis=0)]
    matrix = matrix_of(values)
    pairing = Algorithm4.of(np.array(paper.q_marg(values)), margins_of(matrix, 0))
    ((rows, differences),) = matrix.transposed().map(pairing.differences)
    expected = [(i, values[i, a] - values[i, b]) for i, a, b in paper.pair_set(values)]
    assert list(zip(rows.tolist(), differences.tolist(), strict=True)) == expected


def test_phi_is_the_root_of_the_mean_cosine():
    result = birctl.estimate_noise(Z, method="paper")
    expected = paper.phi_hat(Z, paper.pair_set(Z), result.t)
    np.testing.assert_allclose(result.phi**2, expected**2, atol=1e-4)


@pytest.mark.filterwarnings("ignore:Cauchy noise")
@pytest.mark.parametrize(
    ("noise", "phi", "rule"),
    [
        ("gaussian:0.2", lambda t: np.exp(-0.02 * t**2), lambda n: paper.bandwidth(n, 2, 0.02)),
        ("cauchy:0.1", lambda t: np.exp(-0.1 * t), lambda n: paper.bandwidth(n, 1, 0.1)),
        ("laplace:0.2", lambda t: 1 / (1 + 0.02 * t**2), lambda n: 0.2 * n**-0.2),
    ],
)
def test_algorithm_two(noise, phi, rule):
    result = birctl.deconvolve(Z, method="paper", noise=noise)
    filled, theta = birctl.impute(Z, method="paper", noise=noise).A_hat, paper.q_marg(Z)
    for row in 0, 7:
        z = result.z[row]
        assert (z[0], z[-1]) == (LOW, HIGH)
        cdf = reference_cdf(row, z, rule(np.isfinite(Z[row]).sum()), phi)
        np.testing.assert_allclose(result.cdf[row], cdf, atol=3e-4)
        inverse = [z[np.argmax(cdf >= level)] for level in theta]
        np.testing.assert_allclose(filled[row], inverse, atol=1.2 * (z[1] - z[0]))


def test_algorithm_three_leaves_out_the_rows_own_pairs():
    result = birctl.deconvolve(Z, method="paper", beta=2, gamma=0.02, ridge=0.1)
    pairs = paper.pair_set(Z)
    for row in 0, 7:
        h = paper.bandwidth(np.isfinite(Z[row]).sum(), 2, 0.02)
        without, together = (
            reference_cdf(row, result.z[row], h, lambda t, i=i: paper.phi_hat(Z, pairs, t, i), 0.1)
            for i in (row, None)
        )
        gap = np.abs(result.cdf[row] - without).max()
        assert gap < 1e-4
        assert gap < np.abs(result.cdf[row] - together).max() / 3


def test_the_ridge_lowers_the_cdf_and_is_not_rescaled_away():
    wide = birctl.deconvolve(Z, method="paper", bounds=(-4, 6))
    ridge = np.isfinite(Z).sum(axis=1) ** (-9 / 20)
    np.testing.assert_allclose(wide.cdf[:, -2], 1 / (1 + ridge), atol=0.02)


def test_the_decay_constants_are_recovered():
    decay = Tabulated(FREQUENCIES, np.exp(-0.7 * FREQUENCIES**1.4)).decay
    assert (decay.beta, decay.gamma, decay.bound) == pytest.approx((1.4, 0.7, 1))


@pytest.mark.parametrize("noise", ["none", "gaussian:0.2", "unknown"])
def test_empty_rows_and_columns(noise):
    values = Z.copy()
    values[2], values[:, 5] = np.nan, np.nan
    options = {"method": "paper", "noise": noise, "bounds": (-1, 3)}
    theta = quietly(birctl.rank, values, **options).theta
    assert theta[5] == 0.5
    np.testing.assert_allclose(quietly(birctl.impute, values, **options).A_hat[2], 4 * theta - 1)


def test_cauchy_noise_is_outside_the_paper():
    with pytest.warns(birctl.BirctlWarning, match="outside the paper's assumptions"):
        birctl.rank(Z, method="paper", noise="cauchy:0.1")


def test_without_a_pair_the_noise_stays_in():
    values = np.array([[1, np.nan], [2, np.nan], [np.nan, 3], [np.nan, 5]])
    with pytest.raises(birctl.DataError, match="no row has two columns"):
        birctl.estimate_noise(values, method="paper")
    result = quietly(birctl.impute, values, method="paper")
    assert result.A_hat.tolist() == [[1, 1], [2, 2], [3, 3], [5, 5]]
    assert any("none was removed" in warning for warning in result.meta["warnings"])

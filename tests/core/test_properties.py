"""What holds of every result, whatever the matrix."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import birctl
from tests.support import METHODS, quietly, two_factors

pytestmark = pytest.mark.filterwarnings("ignore::birctl.BirctlWarning")

LATENTS = ["linear", "sigmoid", "power", "rough"]
DRAWS = st.builds(
    birctl.simulate,
    rows=st.integers(4, 9),
    cols=st.integers(12, 40),
    observed=st.floats(0.6, 1),
    latent=st.sampled_from(LATENTS),
    noise=st.sampled_from(["gaussian:0.05", "laplace:0.3"]),
    seed=st.integers(0, 999),
).map(lambda draw: draw.Z)
ANY_MATRIX = arrays(
    float,
    array_shapes(min_dims=2, max_dims=2, max_side=6),
    elements=st.sampled_from([np.nan, 0, 1, 2])
    | st.integers(-(10**9), 10**9).map(lambda x: x / 1e3),
)
each_method = pytest.mark.parametrize("method", METHODS)
few = settings(max_examples=5)


@each_method
@given(values=ANY_MATRIX, noise=st.sampled_from(["unknown", "none", "gaussian:1", "cauchy:0.1"]))
def test_any_matrix_gives_finite_results_or_a_refusal(method, values, noise):
    options = {"method": method, "noise": noise}
    try:
        filled = birctl.impute(values, **options, interval=0.9 if method == "joint" else None)
    except birctl.DataError:
        assume(False)
    result = birctl.deconvolve(values, **options)
    assert filled.A_hat.shape == values.shape
    for array in filled.A_hat, result.pdf, birctl.rank(values, **options).theta:
        assert np.isfinite(array).all()
    assert (np.diff(result.z) > 0).all()
    assert (np.diff(result.cdf) >= 0).all()
    assert ((result.cdf >= 0) & (result.cdf <= 1)).all()


@each_method
@few
@given(values=DRAWS)
def test_a_density_integrates_to_its_cdf(method, values):
    result = birctl.deconvolve(values, method=method)
    areas = np.cumsum(np.diff(result.z) * (result.pdf[:, 1:] + result.pdf[:, :-1]) / 2, axis=1)
    assert result.pdf.min() >= 0
    np.testing.assert_allclose(areas[:, -1], 1)
    # A jump of the CDF is spread over the two steps around it.
    assert (np.abs(areas - result.cdf[:, 1:]).max(1) <= 0.75 * np.diff(result.cdf).max(1)).all()


@each_method
@few
@given(values=DRAWS, scale=st.sampled_from([1e-12, 7.0, 1e12, 1e200]), shift=st.floats(-50, -5))
def test_changing_units_changes_the_results_alike(method, values, scale, shift):
    values = values - 3  # negative in both units, so that neither gets a floor at zero
    changed = (values + shift) * scale
    filled, expected = (birctl.impute(z, method=method).A_hat for z in (changed, values))
    np.testing.assert_allclose(filled / scale - shift, expected, atol=1e-5)
    sigma, expected = (birctl.estimate_noise(z, method=method).sigma for z in (changed, values))
    np.testing.assert_allclose(sigma / scale, expected, rtol=1e-5)


def test_reordering_replicates_keeps_their_noise():
    values = np.round(3 * birctl.simulate(rows=6, cols=80, observed=0.8).Z)
    shuffled = values[[3, 0, 5, 1, 4, 2], ::-1]
    found = [birctl.estimate_noise(z, replicates=True, method="kernel") for z in (values, shuffled)]
    np.testing.assert_allclose(found[0].phi, found[1].phi, atol=1e-9)


@each_method
@pytest.mark.parametrize("step", [0, 0.1, 0.5], ids=["exact", "decimals", "ratings"])
@few
@given(values=DRAWS | st.just(two_factors(8, 60)[0]), seed=st.integers(0, 99))
def test_reordering_reorders_the_results(method, step, values, seed):
    values = np.round(values / step) * step if step else values
    rows, cols = map(np.random.default_rng(seed).permutation, values.shape)
    shuffled = values[np.ix_(rows, cols)]
    filled, expected = (birctl.impute(z, method=method).A_hat for z in (shuffled, values))
    np.testing.assert_allclose(filled, expected[np.ix_(rows, cols)], atol=1e-6)
    theta, expected = (birctl.rank(z, method=method).theta for z in (shuffled, values))
    np.testing.assert_allclose(theta, expected[cols], atol=1e-8)


@each_method
def test_equal_columns_share_a_rank(method):
    result = quietly(birctl.rank, [[1, 5, 5, 9], [2, 4, 4, 7], [0, 3, 3, 8]], method=method)
    assert result.rank.tolist() == [4, 2, 2, 1]


@given(st.sampled_from(LATENTS), st.integers(0, 999))
def test_simulated_rows_are_bounded_and_strictly_increasing(latent, seed):
    truth = birctl.simulate(rows=5, cols=50, latent=latent, noise="none", seed=seed)
    slopes = np.diff(truth.z) / np.diff(truth.cdf)
    assert 0.1 < slopes.min() <= slopes.max() < 40
    assert 0 <= truth.z.min() <= truth.z.max() <= 2
    assert (np.diff(truth.A[:, np.argsort(truth.theta)]) > 0).all()
    np.testing.assert_array_equal(np.where(np.isnan(truth.Z), truth.A, truth.Z), truth.A)

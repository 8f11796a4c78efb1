"""A code or a typing slip harms no other cell, and a warning names it."""

import numpy as np
import pytest

import birctl
from birctl.core.prepare.row_sample import RowSample
from birctl.core.prepare.scaling import moments
from tests.designs import intensities
from tests.support import METHODS, draw, quietly, rms


def short_rows(seed, wild=None):
    """Values near 2 with a gap, and their truth."""
    rng = np.random.default_rng(seed)
    truth = 1.2 + rng.uniform(0.6, 1.4, (10, 1)) * rng.random(6 + 2 * seed)
    given = np.round(truth + 0.06 * rng.normal(size=truth.shape), 2)
    given[0, :2] = given[0, 0] if wild is None else wild, np.nan
    return given, truth


@pytest.mark.parametrize("method", ["joint", "kernel"])
@pytest.mark.parametrize(("seed", "wild"), list(enumerate([-999, 1e9, 9999, -1e300])))
def test_the_fit_is_that_of_the_table_without_the_cell(method, seed, wild):
    given, truth = short_rows(seed, wild)
    with pytest.warns(birctl.BirctlWarning) as caught:
        result = birctl.impute(given, method=method)
    assert f"leaves it out: {wild:g} in row '0' and column '0'" in str(caught[0].message)
    without = quietly(birctl.impute, short_rows(seed, np.nan)[0], method=method)
    np.testing.assert_allclose(result.A_hat, without.A_hat)
    assert np.abs(result.A_hat - truth).max() < 1


@pytest.mark.parametrize("method", METHODS)
def test_a_wild_cell_is_still_an_observed_one(method):
    given, _ = short_rows(0, -999)
    result = quietly(birctl.impute, given, method=method, keep_observed=True)
    np.testing.assert_array_equal(result.observed, ~np.isnan(given))
    np.testing.assert_array_equal(result.A_hat[result.observed], given[result.observed])
    assert quietly(birctl.rank, given, method=method).count[0] == len(given)


def test_the_paper_stays_as_published_and_warns():
    given, _ = short_rows(1, 1e9)
    with pytest.warns(birctl.BirctlWarning) as caught:
        theta = birctl.rank(given, method="paper").theta
    assert "paper takes it as true: 1e+09 in row '0' and column '0'" in str(caught[0].message)
    np.testing.assert_array_equal(np.argsort(theta), np.argsort(np.nanmean(given, axis=0)))


@pytest.mark.parametrize("job", [birctl.rank, birctl.impute, birctl.estimate_noise])
def test_only_the_paper_warns_of_cauchy_noise_that_was_not_stated(job):
    given = draw(noise="cauchy:0.1").Z
    assert "Cauchy noise" in " ".join(quietly(job, given, method="paper").meta["warnings"])
    assert not job(given).meta["warnings"]


@pytest.mark.parametrize("wild", [-999, 123456789.5])
def test_each_advised_option_settles_the_warning(cli, wild):
    np.savez("in.npz", Z=short_rows(1, wild)[0])
    said = cli("rank in.npz -o out.csv --strict", status=1).err
    for option in said.split("or give ")[1].split(" if that")[0], said.split(", or ")[-1]:
        assert "far from all others" not in cli(f"rank in.npz {option.split(' if ')[0]}").err


def test_several_wild_cells_are_named_in_order_and_counted():
    given = draw(observed=1).Z
    given[[4, 3, 2, 1], [5, 6, 7, 8]] = 1e4, -999, 1e9, 5e3
    (warning,) = quietly(birctl.rank, given).meta["warnings"]
    assert warning.startswith("4 values lie far from all others")
    assert "10000 in row '4' and column '5', -999 in row '3' and column '6', 1e+09" in warning
    assert "and 1 more" in warning


@pytest.mark.parametrize("seed", range(3))
def test_long_tails_and_an_item_that_is_extreme_in_every_row_are_not_wild(seed):
    giant = draw(rows=8, cols=40, observed=0.8, seed=seed).Z
    giant[:, 0] += 1000
    for given in giant, intensities(seed, cols=40).given:
        assert "far from all others" not in " ".join(quietly(birctl.rank, given).meta["warnings"])


def test_a_saved_model_leaves_a_wild_cell_out_too():
    items = draw(rows=8, observed=0.8).Z.T
    imputer, new = birctl.Imputer().fit(items), items[:5].copy()
    new[0, :2] = np.nan
    expected = imputer.transform(new)
    new[0, 0] = expected[0, 0] = 1e9
    with pytest.warns(birctl.BirctlWarning, match=r"left out were 1e\+09 in row '0' and column"):
        np.testing.assert_allclose(imputer.transform(new), expected)


@pytest.mark.parametrize("count", range(3, 13))
def test_one_far_value_gives_no_short_row_a_unit_of_its_own(count):
    values = np.append(np.linspace(1.5, 2.5, count - 1), 1e9)
    found = moments(RowSample(values[None], np.array([count])), np.array([1e9]))
    assert rms([found.location - 2, found.scale]) < 4

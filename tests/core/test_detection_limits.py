"""Values that are missing because they are low or high."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import birctl
from birctl.core.stats.censoring import Limit
from birctl.core.stats.normal import log_cdf_and_mills
from tests.designs import below_limit, planned
from tests.support import METHODS, draw, quietly, rms

TABLE = below_limit(blur=0.5, lost=0.05)


@pytest.mark.parametrize(("blur", "lost"), [(0, 0), (0.8, 0), (0.5, 0.1)])
def test_the_limit_is_learned_and_the_gaps_are_covered(blur, lost):
    covered = []
    for table in (below_limit(seed, blur, lost) for seed in range(2)):
        result = birctl.impute(table.given, missing="low", keep_observed=True, interval=0.9)
        limit = result.meta["fit"]["limit"]
        assert limit == pytest.approx({"level": 19.1, "blur": blur, "random": lost}, abs=0.15)
        assert limit["random"] == pytest.approx(lost, abs=0.02)
        assert abs(np.mean((result.A_hat - table.values)[table.gaps])) < 0.1
        covered.append(table.covered(result)[table.gaps].mean())
        plain = birctl.impute(table.given, missing="random").A_hat
        assert table.gap_error(result.A_hat) < 0.85 * table.gap_error(plain)
    assert np.mean(covered) == pytest.approx(0.9, abs=0.05)


@pytest.mark.parametrize("side", ["low", "high"])
def test_a_sharp_limit_is_found_among_many_random_gaps(side):
    table, sign = below_limit(lost=0.8, rows=60), 1 if side == "low" else -1
    limit = birctl.rank(sign * table.given, missing=side).meta["fit"]["limit"]
    assert limit == pytest.approx({"level": sign * 19.1, "blur": 0, "random": 0.8}, abs=0.15)
    assert limit["random"] == pytest.approx(0.8, abs=0.02)


def test_a_limit_is_noticed_in_a_table_of_few_columns():
    with pytest.warns(birctl.BirctlWarning, match="--missing low"):
        birctl.rank(below_limit(rows=100, cols=15, blur=1.0).given)


def test_hardly_a_gap_is_filled_above_a_sharp_limit():
    table = below_limit()
    filled = birctl.impute(table.given, missing="low").A_hat
    assert np.mean((filled > np.nanmin(table.given, axis=1, keepdims=True))[table.gaps]) < 0.01


def test_intervals_reach_up_to_a_limit_that_few_values_have_shown():
    above = []
    for seed in range(6):
        values = birctl.simulate(rows=8, cols=25, observed=1, noise="gaussian:0.05", seed=seed).Z
        gaps = values < np.quantile(values, 0.3, axis=1, keepdims=True)
        found = quietly(birctl.impute, np.where(gaps, np.nan, values), missing="low", interval=0.9)
        above.append((values > found.upper)[gaps].mean())
    assert np.mean(above) == pytest.approx(0.05, abs=0.03)


def test_ranks_noise_and_cdfs_use_the_gaps():
    table = below_limit(rows=4, cols=1500)
    low, plain = ({"missing": name} for name in ("low", "random"))
    ranks = [table.agreement(birctl.rank(table.given, **how).theta) for how in (low, plain)]
    assert ranks[0] > ranks[1]
    np.testing.assert_allclose(birctl.estimate_noise(table.given, **low).sigma, 0.5, rtol=0.07)
    found = birctl.deconvolve(table.given, quantiles=[0.05], **low).quantiles
    shifts = (table.values - 2 * table.level).mean(axis=1, keepdims=True)
    np.testing.assert_allclose(found, shifts + np.quantile(2 * table.level, 0.05), atol=0.2)


def test_high_mirrors_low_and_a_falling_row_loses_its_own_low_values():
    low = birctl.impute(TABLE.given - 30, missing="low", monotone=True).A_hat
    high = birctl.impute(30 - TABLE.given, missing="high", monotone=True).A_hat
    np.testing.assert_allclose(high, -low, atol=0.15)
    falling = 40 - TABLE.values[0]
    given = np.vstack([TABLE.given, np.where(falling > 18, falling, np.nan)])
    errors = (birctl.impute(given, missing="low").A_hat[-1] - falling)[falling <= 18]
    assert rms(errors) < 0.7


def test_the_factors_use_the_gaps_too():
    table = below_limit(second=1.2)
    full, monotone = (
        quietly(birctl.impute, table.given, missing="low", monotone=m) for m in (False, True)
    )
    assert full.meta["fit"]["blend"]["censored factors"] > 0.5
    assert table.gap_error(full.A_hat) < 0.85 * table.gap_error(monotone.A_hat)


@pytest.mark.parametrize(("count", "lost"), [(1, 0.01), (20, 0.05)])
def test_an_item_that_is_off_in_a_group_comes_out_low_there(count, lost):
    table = below_limit(blur=0.5, lost=lost)
    given, high = table.given.copy(), np.argsort(table.level)[-count:]
    given[:, high] = table.values[:, high]
    given[:5, high] = np.nan
    filled = birctl.impute(given, missing="low").A_hat
    assert filled[:5, high].max() < 19.5
    assert filled[5:, high].min() > 22


def test_scattered_gaps_of_items_that_are_often_lost_stay_at_their_level():
    table, rng = below_limit(rows=24), np.random.default_rng(0)
    given, high = table.given.copy(), np.argsort(table.level)[-30:]
    given[:, high] = np.where(rng.random((24, 30)) < 0.3, np.nan, given[:, high])
    errors = (birctl.impute(given, missing="low").A_hat - table.values)[:, high]
    assert np.median(np.abs(errors[np.isnan(given[:, high])])) < 0.5


def test_an_empty_column_ranks_among_the_lowest():
    result = birctl.rank(np.insert(TABLE.given, 0, np.nan, axis=1), missing="low")
    assert result.theta[0] < 0.05


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "estimate", [birctl.rank, birctl.estimate_noise, birctl.deconvolve, birctl.impute]
)
@pytest.mark.parametrize(("sign", "end"), [(1, "low"), (-1, "high")])
def test_unstated_the_lost_end_draws_a_warning(method, estimate, sign, end):
    with pytest.warns(birctl.BirctlWarning, match=f"--missing {end}"):
        estimate(sign * TABLE.given, method=method)


@pytest.mark.parametrize("kind", ["band", "forms", "tracks", "blocks", "random"])
def test_other_gaps_draw_no_such_warning(kind):
    given = draw().Z if kind == "random" else planned(kind).given
    assert not birctl.rank(given).meta["warnings"]


def test_a_model_and_sparse_or_spooled_input_give_the_same(tmp_path):
    table, options = below_limit(second=1.2, cols=200), {"interval": 0.9, "missing": "low"}
    expected = quietly(birctl.impute, table.given, save_model=tmp_path / "model.npz", **options)
    stored = sparse.coo_array((table.given[~table.gaps], (~table.gaps).nonzero()))
    for found in (
        birctl.impute(table.given, model=tmp_path / "model.npz", interval=0.9),
        quietly(birctl.impute, stored, max_memory="1M", **options),
    ):
        np.testing.assert_allclose(
            [found.A_hat, found.lower], [expected.A_hat, expected.lower], atol=1e-5
        )
    some = quietly(birctl.impute, table.given, cells=np.argwhere(table.gaps)[::7], **options)
    np.testing.assert_allclose(some.upper, expected.upper[table.gaps][::7])
    with pytest.raises(birctl.UsageError, match="takes gaps as low"):
        birctl.impute(table.given, model=tmp_path / "model.npz", missing="high")


def test_a_row_that_a_new_table_lacks_is_no_evidence(tmp_path):
    birctl.rank(TABLE.given, missing="low", save_model=tmp_path / "model.npz")
    filled = birctl.impute([[20.5], [20.5]], model=tmp_path / "model.npz").A_hat
    offsets = (TABLE.values - TABLE.values[:2].mean(axis=0)).mean(axis=1, keepdims=True)
    np.testing.assert_allclose(filled, 20.5 + offsets, atol=0.2)


@pytest.mark.parametrize("missing", ["low", "high", "band"])
def test_simulate_draws_such_gaps(missing):
    truth = draw(missing=missing, observed=0.4, cols=2000, noise="none")
    seen = np.isfinite(truth.Z)[:, np.argsort(truth.theta)]
    assert seen.mean() == pytest.approx(0.4, abs=0.05)
    assert np.abs(np.diff(seen.astype(int))).sum(axis=1).max() == 1 + (missing == "band")
    assert (seen[:, -1].all(), seen[:, 0].all()) == (missing == "low", missing == "high")


def test_the_normal_tail_is_scipys():
    u = np.linspace(-60, 12, 5001)
    log_cdf, mills = log_cdf_and_mills(u)
    np.testing.assert_allclose(log_cdf, stats.norm.logcdf(u), rtol=1e-4, atol=1e-8)
    np.testing.assert_allclose(
        mills, np.exp(stats.norm.logpdf(u) - stats.norm.logcdf(u)), 1e-3, 1e-5
    )


@pytest.mark.parametrize("limit", [(0.3, 1, 0, 0), (0.3, 1, 0.5, 0.1), (1.5, -1, 0.2, 0.02)])
def test_the_law_of_a_gap_is_that_of_simulated_gaps(limit):
    level, side, blur, random = limit
    rng, limit = np.random.default_rng(0), Limit(*np.array(limit, float)[:, None])
    y = rng.normal(1, 0.8, 10**6)
    missing = (side * (y + blur * rng.normal(size=len(y)) - level) < 0) | (
        rng.random(len(y)) < random
    )
    mean, sd, levels = np.ones(1), np.full(1, 0.8), np.array([0.05, 0.5, 0.95])
    assert np.exp(limit.evidence(mean, sd**2).log_chance) == pytest.approx(
        missing.mean(), abs=0.002
    )
    assert limit.mean_past(mean, sd**2) == pytest.approx(y[missing].mean(), abs=0.005)
    expected = np.quantile(y[missing], levels)
    np.testing.assert_allclose(limit.quantiles_past(mean, sd, levels)[0], expected, atol=0.03)


def test_the_limit_does_not_pass_for_a_scale():
    even = birctl.simulate(rows=30, cols=400, observed=0.7, missing="low").Z + 0.3
    assert birctl.rank(even, missing="low").meta["fit"]["scale"] == {"linear": 30}
    assert birctl.rank(np.exp(below_limit().given), missing="low").meta["fit"]["scale"] == {
        "log": 10
    }


@pytest.mark.parametrize("seed", range(3))
def test_wild_items_leave_the_fills_under_the_limit(seed):
    rng = np.random.default_rng(seed)
    logs = np.exp(0.7 * rng.normal(size=150)) + np.outer(
        rng.normal(0, 0.5, 25), rng.normal(size=150)
    )
    values = np.exp(logs + 0.05 * rng.standard_t(3, logs.shape))
    limits = np.quantile(values, 0.3, axis=1, keepdims=True)
    given = np.where(values < limits, np.nan, values)
    filled = quietly(birctl.impute, given, missing="low", scale="linear").A_hat
    assert np.isfinite(filled).all()
    assert np.mean((filled < 1.5 * limits)[np.isnan(given)]) > 0.95


@pytest.mark.parametrize("is_stated", [False, True])
def test_a_rows_mean_is_not_raised_by_the_noise_of_the_cells_that_passed_a_limit(is_stated):
    rng = np.random.default_rng(0)
    signal = np.tile(np.linspace(10, 12, 600), (12, 1))
    values = signal + rng.normal(0, 0.5, signal.shape)
    if is_stated:
        table = pd.DataFrame(np.where(values < 10.7, "<10.7", values.round(3).astype(str)))
        found = quietly(birctl.estimate_noise, table.add_prefix("item "))
    else:
        found = birctl.estimate_noise(np.where(values < 10.7, np.nan, values), missing="low")
    assert found.mean.mean() == pytest.approx(11, abs=0.05)  # a tenth of the noise

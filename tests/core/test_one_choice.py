"""A row keeps the table's scale and noise until its own evidence pays for another."""

import numpy as np
import pytest

import birctl
from tests.support import quietly, rms


def timings(seed, sizes):
    """The slow systems ran three jobs only, so some jobs saw no value over 100."""
    truth = np.outer(np.resize(sizes, 24), [1, 1.2, 3, 30, 120, 250])
    given = truth * np.random.default_rng(seed).lognormal(0, 0.5, truth.shape)
    given[np.r_[0, 4:24], 3:] = np.nan
    return given


@pytest.mark.parametrize("sizes", [[1, 2, 5, 20, 200, 5000], [1, 2, 5, 15, 1, 2, 5, 15, 1, 2, 4]])
@pytest.mark.parametrize("seed", range(6))
def test_timings_that_happen_to_lie_under_100_are_no_percentages(seed, sizes):
    given = timings(seed, sizes)
    chosen, stated = (quietly(birctl.impute, given, scale=scale) for scale in (None, "log"))
    assert chosen.meta["fit"]["scale"] == {"log": 24}
    np.testing.assert_allclose(chosen.A_hat, stated.A_hat, rtol=0.05)
    assert np.median(chosen.A_hat[4:, -1]) > 100


@pytest.mark.parametrize(("seed", "shift"), [(1002, 0), (1009, 0), (1013, 1), (0, 4)])
def test_arms_that_share_no_item_get_what_each_gives_alone(seed, shift):
    rng = np.random.default_rng(seed)
    arms = 10 + rng.normal(size=(2, 1, 160)) + rng.normal(size=(2, 3, 160))
    arms[1] += shift
    arms[rng.random(arms.shape) < 0.15] = np.nan
    both = np.full((6, 320), np.nan)
    both[:3, :160], both[3:, 160:] = arms
    sigmas = [quietly(birctl.estimate_noise, z).sigma for z in (both, *arms)]
    np.testing.assert_allclose(sigmas[0], np.concatenate(sigmas[1:]), rtol=0.1)
    found = [quietly(birctl.deconvolve, z, quantiles=[0.1, 0.5, 0.9]) for z in (both, *arms)]
    assert rms(found[0].quantiles - np.vstack([each.quantiles for each in found[1:]])) < 0.2


@pytest.mark.parametrize("seed", range(2))
def test_logs_need_not_be_taken_by_hand(seed):
    rng, years = np.random.default_rng(seed), np.linspace(-1, 1, 12)[:, None]
    logs = rng.normal(14, 2.5, 200) + rng.normal(0.2, 0.15, 200) * years
    logs += rng.normal(0, 0.003, logs.shape)
    gaps = rng.random(logs.shape) < 0.2
    given = np.where(gaps, np.nan, logs)
    ours, by_hand = np.log(birctl.impute(np.exp(given)).A_hat), birctl.impute(given).A_hat
    assert rms((ours - logs)[gaps]) < 1.15 * rms((by_hand - logs)[gaps])


@pytest.mark.parametrize("seed", [18, 76])
def test_rows_of_logs_share_a_unit_however_unlike_their_few_cells_look(seed):
    given = timings(seed, [1, 2, 5, 20, 200, 5000])
    levels = np.log(given[:, :3]).mean(axis=1)
    additive = np.exp(levels[4:] + np.mean(np.log(given[1:4, -1]) - levels[1:4]))
    assert 0.5 < np.median(quietly(birctl.impute, given).A_hat[4:, -1] / additive) < 2

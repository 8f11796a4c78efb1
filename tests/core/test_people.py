"""Repeated measurements: each person's true value, unlike devices and survey weights."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import birctl
from birctl.core.prepare.alignment import Alignment
from tests.support import matrix_of, quietly, rms


def readings(seed, skewed=False, count=500):
    rng = np.random.default_rng(seed)
    truth = 50 + rng.lognormal(4.4, 0.2, count) if skewed else rng.normal(130, 15, count)
    return truth + (0.12 * (truth - 50) if skewed else 10) * rng.normal(size=(2, count)), truth


def test_a_normal_population_gets_the_textbook_posterior():
    given, _ = readings(0, count=3000)
    found = birctl.impute(given, replicates=True, interval=0.9, above=140)
    kept = 15**2 / (15**2 + 50)
    exact = stats.norm(130 + kept * (given.mean(axis=0) - 130), np.sqrt(50 * kept))
    assert found.row_labels == ("pooled",)
    assert rms(found.A_hat - exact.mean()) < 0.8
    assert rms(found.upper - exact.ppf(0.95)) < 1.2
    assert rms(found.chance_above - exact.sf(140)) < 0.025


@pytest.mark.parametrize("pooled", [False, True])
def test_noise_that_grows_with_the_level_still_beats_the_mean(pooled):
    errors, hits = [], []
    for given, truth in (readings(seed, skewed=True) for seed in range(6)):
        found = birctl.impute(given, replicates=pooled, interval=0.9, interval_for="signal")
        errors.append(rms(found.A_hat - truth) / rms(given.mean(axis=0) - truth))
        hits.append(np.mean((found.lower <= truth) & (truth <= found.upper)))
    assert np.mean(errors) < 0.98
    assert 0.86 < np.mean(hits) < 0.95


@pytest.mark.parametrize("count", [60, 3000])
@pytest.mark.parametrize("pooled", [False, True])
def test_a_large_precise_effect_hardly_moves_and_an_exact_one_not_at_all(count, pooled):
    rng = np.random.default_rng(0)
    errors = rng.uniform(0.5, 1.5, (1, count))
    values = errors * rng.normal(size=count)
    values[0, :3], errors[0, :3] = [6, -3, 0.7], [0.3, 0.2, 0]
    found = quietly(birctl.impute, values, se=errors, replicates=pooled).A_hat[0]
    assert (abs(found - values[0])[:2] < 0.5 * errors[0, :2]).all()
    assert found[2] == pytest.approx(0.7, abs=1e-9)
    assert rms(found[3:]) < 0.35 * rms(values[0, 3:])


@pytest.mark.parametrize("options", ["", "--items id"])
def test_a_file_of_ids_and_values_is_the_same_as_a_wide_one(cli, options):
    given = readings(1, count=60)[0]
    given[1, ::5] = np.nan
    lines = pd.DataFrame({"id": np.tile(np.arange(60), 2), "value": given.ravel()}).dropna()
    lines.to_csv("in.csv", index=False)
    out = cli(f"impute in.csv {options} --replicates --interval 0.9 --above 140 --strict").out
    found = pd.read_csv(io.StringIO(out))
    assert list(found) == ["label", "value", "lower", "upper", "chance_above"]
    np.testing.assert_allclose(found.value, birctl.impute(given, replicates=True).A_hat[0])


@pytest.mark.parametrize(("shift", "factor"), [(12, 1), (0, 1.4), (0, 1 / 18)])
@pytest.mark.parametrize("rows", [2, 3])
def test_a_second_device_is_reported_and_allowed_for(shift, factor, rows):
    rng = np.random.default_rng(0)
    truth = rng.normal(130, 15, 600)
    given = truth + 5 * rng.normal(size=(rows, 600))
    given[-1] = shift + factor * given[-1]
    noise = birctl.estimate_noise(given, replicates=True)
    moved = noise.meta["fit"]["aligned"]
    assert moved[-1]["label"] == str(rows - 1)
    # Of two rows neither is known to be the right one, so they meet halfway.
    assert noise.sigma[0] == pytest.approx(5 * factor ** (0.5 * (rows == 2)), rel=0.08)
    if rows == 3:
        assert rms(birctl.impute(given, replicates=True).A_hat - truth) < 5 / np.sqrt(3) * 1.05


def test_rows_that_agree_are_seldom_moved():
    tables = (readings(seed, skewed=True, count=20 + 5 * seed)[0] for seed in range(100))
    moved = [Alignment.of(next(matrix_of(table).map(lambda block: block))) for table in tables]
    assert sum(map(bool, moved)) <= 2


def survey(seed):
    """High intakes are sampled several times as often as low ones."""
    rng = np.random.default_rng(seed)
    people = rng.normal(size=5000)
    chance = 0.05 + 0.4 * stats.norm.cdf(people - 0.5)
    taken = rng.random(5000) < chance
    return 10 + people[taken] + 0.7 * rng.normal(size=(2, taken.sum())), 1 / chance[taken]


def test_weights_give_the_populations_distribution_and_its_band_covers():
    errors, hits, at = [], [], np.array([9, 10, 11])
    for days, weights in map(survey, range(12)):
        found = birctl.deconvolve(days, replicates=True, sample_weight=weights, at=at, interval=0.9)
        truth = stats.norm.cdf(at - 10)
        errors.append(found.cdf[0] - truth)
        hits.append((found.lower[0] <= truth) & (truth <= found.upper[0]))
    assert abs(np.mean(errors, axis=0)).max() < 0.025
    assert np.mean(hits) > 0.8
    assert birctl.deconvolve(days, replicates=True, at=10).cdf < 0.35


def test_only_the_ratios_of_the_weights_matter():
    days, weights = survey(0)
    plain, equal, own, scaled = (
        birctl.deconvolve(
            days, replicates=True, quantiles=[0.1, 0.5], interval=0.9, sample_weight=x
        )
        for x in (None, 0 * weights + 7, weights, 1e6 * weights)
    )
    np.testing.assert_allclose([equal.quantiles, equal.upper], [plain.quantiles, plain.upper])
    np.testing.assert_allclose([own.quantiles, own.upper], [scaled.quantiles, scaled.upper])


@pytest.fixture
def intakes(cli):
    days, weights = (part[..., :200] for part in survey(0))
    frame = pd.DataFrame({"id": range(200), "wt": weights, "day1": days[0], "day2": days[1]})
    frame.to_csv("in.csv", index=False)
    return frame, birctl.deconvolve(days, replicates=True, sample_weight=weights, at=10).cdf[0, 0]


@pytest.mark.parametrize("options", ["--items id", "--items id --by day", ""])
def test_a_column_of_weights_in_any_layout(cli, intakes, options):
    frame, expected = intakes
    if options != "--items id":
        lines = frame.melt(["id", "wt"], var_name="day")
        lines.drop(columns=[] if options else "day").to_csv("in.csv", index=False)
    out = cli(f"deconvolve in.csv {options} --replicates --sample-weight wt --at 10 --strict").out
    assert pd.read_csv(io.StringIO(out)).cdf[0] == pytest.approx(expected)


@pytest.mark.parametrize("name", ["wt", "WTDRD1", "x"])
def test_weights_among_the_replicates_draw_a_warning(cli, intakes, name):
    intakes[0].rename(columns={"wt": name}).to_csv("in.csv", index=False)
    assert f"--sample-weight {name}`" in cli("deconvolve in.csv --items id --replicates").err


def test_a_bodys_weight_draws_none(intakes):
    frame = intakes[0].drop(columns="wt").rename(columns={"day1": "weight", "day2": "weight2"})
    assert not birctl.deconvolve(frame, items="id", replicates=True).meta["warnings"]


@pytest.mark.parametrize(("weight", "said"), [(np.nan, "is missing"), (-1, "is '-1.0'")])
def test_a_bad_weight_is_refused_with_its_line(cli, intakes, weight, said):
    frame = intakes[0]
    frame.loc[4, "wt"] = weight
    frame.to_csv("in.csv", index=False)
    error = cli("deconvolve in.csv --items id --replicates --sample-weight wt", status=1).err
    assert f"in.csv, line 6, column 'wt': the sampling weight {said}" in error
    with pytest.raises(birctl.DataError, match="that of item '4'"):
        birctl.deconvolve(frame[["day1", "day2"]].to_numpy().T, sample_weight=frame.wt)


@pytest.mark.parametrize("method", ["paper", "kernel"])
def test_meta_holds_the_constants_that_were_used(method):
    drawn = birctl.simulate(rows=10, cols=200, observed=1, noise="gaussian:0.2")
    fit = birctl.deconvolve(drawn.Z, method=method, noise="gaussian:0.2").meta["fit"]
    assert [fit[name] for name in ("beta", "gamma", "B", "ridge")] == pytest.approx([2, 0.02, 1, 0])
    if method == "paper":
        assert fit["bandwidth"] == pytest.approx(np.sqrt(4 * 0.02 / np.log(200)))


def test_the_characteristic_function_is_scored():
    drawn = birctl.simulate(rows=10, cols=60, observed=1, noise="gaussian:0.2")
    report = birctl.evaluate(drawn.Z, truth=drawn, noise="gaussian:0.25", folds=2)
    t = drawn.t[drawn.t <= 16]
    expected = abs(np.exp(-((0.25 * t) ** 2) / 2) - np.exp(-((0.2 * t) ** 2) / 2)).max()
    assert report.truth["phi_loss"] == pytest.approx(expected, abs=1e-3)

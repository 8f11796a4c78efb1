"""Tables with an axis in time."""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import birctl
from birctl.core.predict.holdout import stretches_of
from birctl.core.predict.kriging import _kriged
from birctl.core.prepare.margins import margins_of
from birctl.matrix import partial as strips
from birctl.matrix.series import Timeline, gap_runs
from tests.designs import network
from tests.support import matrix_of, quietly, rms

STUDY = network()
GAPS = np.isnan(STUDY.given)
HOURS = pd.date_range("2024-06-01", periods=500, freq="h")
TABLE = pd.DataFrame(STUDY.given, list("abcdefgh"), HOURS.astype(str))
TIMED = {"time": "items", "interval": 0.9, "draws": 3}


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return tmp_path_factory.mktemp("time") / "model.npz"


@pytest.fixture(scope="module")
def filled(model):
    return birctl.impute(TABLE, save_model=model, **TIMED)


def assert_same(found, expected, columns=slice(None), names=("A_hat", "lower", "upper", "draws")):
    for name in names:
        np.testing.assert_allclose(
            getattr(found, name), getattr(expected, name)[..., columns], rtol=1e-7
        )


def test_kriging_from_single_cells_is_the_gaussian_conditional():
    times, values = np.array([-9, -2.5, -1, 3, 4, 20]), np.array([0.3, -1, 0.2, 1.1, 0.7, -2])
    points, used = np.append(times, 0), [0, 1, 2, 3, 4]
    covariance = 2 * (0.8 * np.exp(-((abs(points[:, None] - points) / 6) ** 1.4)) + 0.2 * np.eye(7))
    weights = np.linalg.solve(covariance[np.ix_(used, used)], covariance[used, 6])
    counts = np.array([[1, 1, 1, 1, 1, 0]])
    found = _kriged(np.array([[6, 1.4, 0.2, 2]]), np.array([[times]] * 2), counts, values[None])
    np.testing.assert_allclose(
        np.ravel(found), [weights @ values[used], 2 - weights @ covariance[used, 6]]
    )


@given(
    st.lists(st.lists(st.booleans(), min_size=9, max_size=9), min_size=2, max_size=4), st.booleans()
)
def test_runs_of_gaps_are_counted_as_by_hand(seen, of_items):
    seen = np.array([*seen, [True] * 9])
    block = matrix_of(np.where(seen, 1.0, np.nan)).gather(np.arange(9))
    series = seen if of_items else seen.T
    by_hand = [
        len(run)
        for line in series
        if line.any()
        for run in "".join(" x"[1 - k] for k in line.tolist()).split()
    ]
    assert sorted(gap_runs(block, Timeline(np.arange(series.shape[1]), of_items))) == sorted(
        by_hand
    )


def test_held_out_cells_come_in_stretches_like_the_gaps_and_once_each():
    matrix, line = matrix_of(STUDY.given), Timeline(np.arange(500), True)
    block, times = matrix.gather(np.arange(500)), np.zeros(GAPS.shape)
    for fold in stretches_of(matrix, margins_of(matrix, 0), line, "test", 0.2, 5):
        times += (hidden := fold.held_out(block).spread(1.0))
        runs = np.bincount(ndimage.label(hidden, [[0] * 3, [1] * 3, [0] * 3])[0].ravel())[1:]
        assert 15 < runs @ runs / runs.sum() < 50
    np.testing.assert_array_equal(times, ~GAPS)


def test_outages_are_filled_better_and_intervals_widen_toward_their_middle(filled):
    plain = birctl.impute(TABLE)
    assert rms((filled.A_hat - STUDY.values)[GAPS]) < 0.85 * rms((plain.A_hat - STUDY.values)[GAPS])
    holds = (filled.lower < STUDY.values) & (STUDY.values < filled.upper)
    assert 0.8 < holds[GAPS].mean() < 0.97
    assert (filled.upper - filled.lower)[~GAPS].max() < 8 * rms((plain.A_hat - STUDY.values)[GAPS])
    widths, inner = filled.upper - filled.lower, ndimage.binary_erosion(GAPS, [[1] * 3])
    assert widths[GAPS & ~inner].mean() < 0.8 * widths[inner].mean()


def test_draws_run_smoothly_through_a_gap_and_have_the_intervals_spread(filled, model):
    drawn = birctl.impute(TABLE, model=model, draws=60).draws
    errors, inside = drawn - drawn.mean(axis=0), GAPS[:, 1:] & GAPS[:, :-1]
    pairs = errors[..., 1:][:, inside].ravel(), errors[..., :-1][:, inside].ravel()
    # Draws for each cell alone would have 0.
    assert np.corrcoef(pairs)[0, 1] > 0.6
    assert 0.85 < ((filled.lower < drawn) & (drawn < filled.upper))[:, GAPS].mean() < 0.95


def test_a_saved_model_goes_on_in_time_whatever_the_strips(filled, model, monkeypatch):
    assert_same(birctl.impute(TABLE, model=model, interval=0.9, draws=3), filled)
    monkeypatch.setattr(strips, "STRIP_AREA", 2000)
    assert_same(birctl.impute(TABLE, model=model, **TIMED), filled)
    cells = list(zip(TABLE.index[GAPS.nonzero()[0]], TABLE.columns[GAPS.nonzero()[1]], strict=True))
    np.testing.assert_allclose(
        birctl.impute(TABLE, model=model, cells=cells).A_hat, filled.A_hat[GAPS]
    )


@pytest.mark.parametrize("order", [np.arange(500)[::-1], np.random.default_rng(0).permutation(500)])
def test_the_labels_and_not_the_files_order_say_when(filled, order, monkeypatch):
    monkeypatch.setattr(strips, "STRIP_AREA", 4000)
    found = birctl.impute(TABLE.iloc[:, order], time="items", interval=0.9)
    assert_same(found, filled, order, ["A_hat", "lower"])


def test_the_same_numbers_from_disk():
    table, options = network(rows=4, cols=700).given, {"longest_gap": 30, **TIMED}
    assert_same(birctl.impute(table, **options, max_memory="1M"), birctl.impute(table, **options))


def test_a_model_saved_without_time_learns_it_from_the_new_table(tmp_path):
    plain = birctl.impute(TABLE, save_model=tmp_path / "m.npz")
    timed = birctl.impute(TABLE, model=tmp_path / "m.npz", time="items")
    assert rms((timed.A_hat - STUDY.values)[GAPS]) < 0.85 * rms((plain.A_hat - STUDY.values)[GAPS])


def test_a_saved_model_refuses_another_axis_or_kind_of_time(filled, model):
    with pytest.raises(birctl.UsageError, match="saved with --time items"):
        birctl.impute(TABLE, model=model, time="instruments")
    with pytest.raises(birctl.DataError, match="by numbers here, and by dates in the model"):
        birctl.impute(TABLE.set_axis(range(500), axis=1), model=model)


def growth(visits=(0, 1, 2, 4, 8, 9, 10, 14, 15, 16)):
    """Visits at uneven times, of people who each grow at their own pace."""
    rng, times = np.random.default_rng(0), np.array(visits)[:, None]
    values = rng.normal(50, 5, 80) + times * rng.normal(2, 0.7, 80) + rng.normal(0, 0.2, (10, 80))
    return pd.DataFrame(values, [f"week {visit}" for visit in visits])


def test_an_empty_time_is_filled_from_its_neighbours_at_their_true_distances():
    table = growth()
    found = birctl.impute(table.mask(table.index.to_series() == "week 4"), time="instruments")
    assert rms(found.A_hat[3] - table.iloc[3]) < 0.5 * rms(
        table.iloc[[2, 4]].mean() - table.iloc[3]
    )
    table = TABLE.copy()
    table.iloc[:, 5::10] = np.nan
    found, at = birctl.impute(table, time="items", interval=0.9), np.s_[:, 5::10]
    line = table.interpolate(axis=1, limit_direction="both").to_numpy()
    assert rms((found.A_hat - STUDY.values)[at]) < rms((line - STUDY.values)[at])
    assert 0.8 < ((found.lower < STUDY.values) & (STUDY.values < found.upper))[at].mean() < 0.98


def test_gaps_past_the_end_of_a_series_are_counted_and_widen():
    table = TABLE.copy()
    table.iloc[0] = np.r_[STUDY.values[0, :-30], np.full(30, np.nan)]
    table.iloc[1:, [0, -1]] = STUDY.values[1:, [0, -1]]
    found = birctl.impute(table, time="items", interval=0.9)
    widths = (found.upper - found.lower)[0, -30:]
    assert found.meta["fit"]["extrapolated"] == 30
    assert widths[-5:].mean() > 1.5 * widths[0]


@pytest.mark.parametrize("monotone", [False, True])
def test_runs_past_the_longest_gap_stay_empty(monotone):
    frame = pd.DataFrame(STUDY.values.T[:100], columns=list("abcdefgh")).assign(Time=HOURS[:100])
    frame.loc[10:12, "a"] = frame.loc[20:23, "b"] = frame.loc[:3, "c"] = np.nan
    options = {"time": "items", "longest_gap": 3, "monotone": monotone, "round": True}
    table = birctl.impute(frame, items="Time", keep_table=True, **options).table
    assert table.isna().sum()[:4].tolist() == [0, 4, 4, 0]


def test_fills_keep_to_bounds_and_limits():
    low, truth = STUDY.values < 36, STUDY.values
    written = TABLE.round(2).astype(str).mask(GAPS, "").mask(low, "<36")
    options = {"time": "items", "keep_observed": True}
    timed, plain = (birctl.impute(written, **x).A_hat for x in (options, {"keep_observed": True}))
    assert timed[low].max() < 36
    assert rms((timed - truth)[low]) < 1.05 * rms((plain - truth)[low])
    lacking = TABLE.mask(low)
    timed, plain = (birctl.impute(lacking, missing="low", **x).A_hat for x in (options, {}))
    assert rms((timed - truth)[low | GAPS]) < 1.05 * rms((plain - truth)[low | GAPS])
    bounded = quietly(birctl.impute, TABLE.clip(38, 45), bounds=(38, 45), **options).A_hat
    assert 38 <= bounded.min() < bounded.max() <= 45


def test_without_the_option_runs_draw_a_message_and_decide_nothing(cli):
    TABLE.to_csv("in.csv")
    assert "--time items" in cli("impute in.csv --strict -o out.npz").err
    assert "[runs-of-gaps]" in cli("impute in.csv --interval 0.9 -o out.npz").err
    order = np.random.default_rng(0).permutation(500)
    shuffled = birctl.impute(TABLE.iloc[:, order], interval=0.9)
    np.testing.assert_allclose(shuffled.A_hat, np.load("out.npz")["A_hat"][:, order])


def test_evaluate_has_interpolation_as_a_rival():
    table = growth().mask(np.random.default_rng(0).random((10, 80)) < 0.1)
    methods = birctl.evaluate(table, time="instruments", folds=3).methods
    assert (
        methods["joint"]["rmse"] < methods["interpolation"]["rmse"] < methods["row means"]["rmse"]
    )


def test_dates_on_the_other_axis_are_refused_with_the_remedy(cli):
    TABLE.T.rename_axis("When").to_csv("in.csv")
    assert "--items When`" in cli("impute in.csv --time items", status=2).err
    cli("impute in.csv --time items --items When --strict -o out.csv --plot series.svg")
    assert "fills are dashed" in Path("series.svg").read_text()


@pytest.mark.parametrize(
    ("units", "calendar", "second"),
    [
        ("days since 2001-03-01", "standard", "2001-03-02"),
        ("hours since 2001-3-1 6:00:0.0", "gregorian", "2001-03-01 07:00:00"),
        ("minutes since 2001-03-01T00:00:00+02:00", "standard", "2001-03-01 00:01:00+02:00"),
        ("days since 2001-03-01", "360_day", "1"),
    ],
)
def test_netcdf_times_come_back_as_dates(cli, units, calendar, second):
    with h5py.File("in.nc", "w") as file:
        file.update({"level": STUDY.values[:, :40].T, "time": np.arange(40)})
        file["time"].attrs.update(units=units, calendar=calendar)
        file["time"].make_scale("time")
        file["level"].dims[0].attach_scale(file["time"])
    assert (
        cli("impute in.nc --items time --time items").out.splitlines()[2].startswith(f"{second},")
    )

"""Multiple imputation."""

import h5py
import numpy as np
import pandas as pd
import pytest

import birctl
from birctl.core.model.axis import Axis
from birctl.core.model.curves import Curves
from birctl.core.predict.draws import Drawing
from birctl.core.predict.monotone import drawn_heights
from birctl.matrix import partial
from tests.designs import answers, at_random, below_limit, intensities
from tests.support import SAMPLE, arrays_in, draw, quietly, two_factors


def crossed(seed=0):
    rng = np.random.default_rng(seed)
    level, other = rng.normal(size=(2, 500))
    values = level + np.repeat([0.7, -0.7], 4)[:, None] * other + rng.normal(0, 0.3, (8, 500))
    return at_random(values, 0.45, level, seed)


@pytest.mark.parametrize(
    ("table", "options"),
    [(crossed(), {}), (intensities(), {}), (below_limit(), {"missing": "low"})],
)
def test_draws_agree_with_the_intervals_and_cover_column_means(table, options):
    result = birctl.impute(table.given, draws=200, interval=0.8, **options)
    assert (result.draws == table.given)[:, ~table.gaps].all()
    inside = (result.lower <= result.draws) & (result.draws <= result.upper)
    assert inside[:, table.gaps].mean() == pytest.approx(0.8, abs=0.03)
    gappy = table.gaps.sum(axis=0) > 1
    low, high = np.quantile(result.draws.mean(axis=1), [0.05, 0.95], axis=0)
    means = table.values.mean(axis=0)
    assert np.mean(((low <= means) & (means <= high))[gappy]) == pytest.approx(0.9, abs=0.07)


def test_rows_keep_their_covariances():
    table = crossed()
    drawn = birctl.impute(table.given, draws=20).draws
    np.testing.assert_allclose(
        np.mean(list(map(np.cov, drawn)), axis=0), np.cov(table.values), atol=0.15
    )


def test_rubins_rules_cover_a_rows_mean():
    hits = []
    for table in map(crossed, range(8)):
        means = quietly(birctl.impute, table.given, draws=30).draws.mean(axis=2)
        error = means.mean(axis=0) - table.values.mean(axis=1)
        hits.append(np.abs(error) < 1.7 * means.std(axis=0, ddof=1))
    assert np.mean(hits) > 0.78


def test_answers_are_drawn_as_right_or_wrong():
    table = at_random(answers().values, 0.7, np.zeros(300))
    result = birctl.impute(table.given, draws=50)
    assert set(np.unique(result.draws)) == {0, 1}
    assert result.draws[:, table.gaps].mean() == pytest.approx(
        result.A_hat[table.gaps].mean(), abs=0.02
    )


def test_drawn_curves_have_the_posteriors_moments():
    same = np.ones((100_000, 1))
    curves = Curves(
        Axis(np.arange(3) / 2, 1),
        same * [0, 1, 2],
        same * [1, 4, 2],
        same * [1.5, -1],
    )
    covariance = np.cov(
        drawn_heights(curves, np.random.default_rng(0).normal(size=(len(same), 3))).T
    )
    np.testing.assert_allclose(
        [*np.diag(covariance), *np.diag(covariance, 1)], [1, 4, 2, 1.5, -1], atol=0.05
    )


@pytest.mark.filterwarnings("ignore:a single order explains")  # true of two factors
def test_draws_follow_the_seed_and_not_the_strips(monkeypatch):
    values = two_factors(cols=80)[0]
    values[:, 1] = values[:, 0]
    first, other = (birctl.impute(values, draws=3, seed=seed).draws for seed in (0, 1))
    assert not np.allclose(first, other)
    assert not np.allclose(first[..., 0], first[..., 1])
    monkeypatch.setattr(partial, "LARGEST_STRIP", 500)
    np.testing.assert_allclose(
        birctl.impute(values, draws=5, threads=2).draws[:3], first, atol=1e-9
    )
    chosen = birctl.impute(values, draws=3, cells=[(2, 70), (0, 3)]).draws
    np.testing.assert_allclose(chosen, first[:, [2, 0], [70, 3]], atol=1e-9)


@pytest.mark.parametrize("transpose", [False, True])
def test_every_format_holds_the_same_draws(cli, monkeypatch, transpose):
    monkeypatch.setattr(partial, "LARGEST_STRIP", 300)
    values = draw(rows=12, cols=30, observed=0.7).Z
    np.save("in.npy", values.T if transpose else values)
    expected = birctl.impute(values, draws=3).draws
    expected = expected.swapaxes(1, 2) if transpose else expected
    for name in "d.npz", "d.h5", "d.csv", "d.parquet":
        cli(f"impute in.npy --draws 3 -o {name} {'--transpose' * transpose}")
    np.testing.assert_allclose(arrays_in("d.npz")["draws"], expected, atol=1e-9)
    with h5py.File("d.h5") as file:
        np.testing.assert_allclose(file["draws"], expected, atol=1e-9)
    for table in pd.read_csv("d.csv"), pd.read_parquet("d.parquet"):
        assert (list(table), len(table)) == (
            ["draw", "row", "col", "value", "observed"],
            expected.size,
        )
        at = tuple(table[name].astype(int) for name in ("draw", "row", "col"))
        np.testing.assert_allclose(table.value, expected[at], atol=1e-9)


@pytest.mark.parametrize(
    "options", [{"draws": 0}, {"draws": 2.5}, {"draws": 2, "method": "kernel"}]
)
def test_bad_draws(options):
    with pytest.raises(birctl.UsageError, match="--draws"):
        birctl.impute(birctl.read_matrix(SAMPLE), **options)


def test_more_draws_make_no_more_strips(monkeypatch):
    """Each strip draws every curve again, so that would make the time quadratic."""
    monkeypatch.setattr(partial, "STRIP_AREA", 1000)
    original, widths = Drawing.dice, []
    monkeypatch.setattr(
        Drawing, "dice", lambda self, b: widths.append(b.width) or original(self, b)
    )
    birctl.impute(draw(rows=10, cols=100).Z, draws=50, monotone=True)
    assert widths == [100]


@pytest.mark.parametrize(
    "line", ["impute --draws 10001", "evaluate --folds 1001", "deconvolve --grid 0:1:100001"]
)
def test_a_count_past_its_limit_is_refused_before_anything_is_read(cli, line):
    assert line.split()[1] in cli(f"{line} absent.csv", status=2).err

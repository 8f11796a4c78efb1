import numpy as np
import pytest

import birctl
from tests.designs import answers, below_limit, planned
from tests.support import draw, quietly, rms, two_factors

TRUTH = draw(rows=20, cols=120, observed=0.7)


def evaluate(values, **options):
    return quietly(birctl.evaluate, values, folds=3, **options)


def test_data_from_the_model():
    report = evaluate(TRUTH.Z, truth=TRUTH)
    errors = {name: row["rmse"] for name, row in report.methods.items()}
    fits, baselines = (
        ["joint", "joint --monotone", "kernel", "paper"],
        ["row + column", "row means"],
    )
    assert list(errors) == fits + baselines
    assert 0.2 < errors["joint"] < 0.24
    assert errors["joint"] < errors["row + column"] < errors["row means"]
    assert report.coverage["covered"] == pytest.approx(0.9, abs=0.03)
    assert report.coverage["cells"] == np.isfinite(TRUTH.Z).sum()
    well = "One order describes this matrix well"
    assert report.verdict == f"{well}: it explains {report.explained:.0%} of the variation."
    assert not report.outliers
    gaps = birctl.impute(TRUTH.Z).A_hat - TRUTH.A
    assert report.truth["entry_loss"] == pytest.approx(np.abs(gaps).max() ** 2)
    assert report.truth["rmse"] == pytest.approx(rms(gaps))
    assert 0 < report.truth["cdf_loss"] < 0.02
    assert 0 < report.truth["rank_error"] < 0.06


def test_bad_rows_and_a_typing_error_are_named():
    values = TRUTH.Z.copy()
    values[4] = np.random.default_rng(0).normal(1, 0.5, 120)
    values[7] *= -1
    values[9, 11] = 10 * TRUTH.A[9, 11] + 3
    report = evaluate(values)
    assert report.rows[0]["label"] == "4"
    assert [row["label"] for row in report.rows if row["falling"]] == ["7"]
    worst = report.outliers[0]
    assert (worst["row"], worst["col"], worst["value"]) == ("9", "11", values[9, 11])
    assert worst["expected"] == pytest.approx(TRUTH.A[9, 11], abs=0.2)


@pytest.mark.parametrize("seed", range(3))
def test_two_factors_are_more_than_one_order(seed):
    values, _ = two_factors(cols=100, seed=seed)
    assert evaluate(values).verdict.startswith("One order is not enough")


def test_pure_noise_has_no_order():
    values = np.random.default_rng(0).normal(size=(15, 80))
    assert evaluate(values).verdict.startswith("No shared order")


def test_the_transpose_is_suggested():
    values = draw(rows=60, cols=60, observed=0.7, noise="gaussian:0.1").Z
    assert "transposed matrix fits clearly better" in evaluate(values.T).verdict


def test_missingness_that_depends_on_the_level():
    whole = draw(rows=20, cols=120, observed=1, latent="linear").Z
    seen = np.random.default_rng(0).random(whole.shape) < 0.2 + 0.5 * whole
    assert "low items are missing more often" in evaluate(np.where(seen, whole, np.nan)).verdict


def test_planned_gaps_are_named():
    report = evaluate(planned("band").given)
    assert report.verdict.startswith("One order describes this matrix well")
    assert "The gaps are planned" in report.verdict
    assert "expect larger errors far outside" in report.verdict


def test_under_a_detection_limit_the_errors_do_not_speak_for_the_gaps():
    report = evaluate(below_limit(cols=150).given, missing="low")
    assert "do not speak for the gaps" in report.verdict


def test_the_order_is_judged_apart_from_the_cells():
    table = answers(rows=20)
    report = evaluate(table.given)
    assert report.explained < 0.3
    assert "the order is reliable" in report.verdict
    agreement = table.agreement(birctl.rank(table.given).theta)
    assert report.reliability**0.5 == pytest.approx(agreement, abs=0.04)


def test_a_row_that_rises_and_then_falls_is_named():
    values = TRUTH.Z.copy()
    values[4] += np.sin(np.pi * TRUTH.theta) - TRUTH.A[4]
    report = evaluate(values)
    assert [row["label"] for row in report.rows if row["turning"]] == ["4"]
    assert (
        "rise and then fall, or the reverse, which no monotone curve can follow: '4'"
        in report.verdict
    )


def test_the_baseline_turns_a_falling_row_too():
    values = draw(rows=6, cols=120, observed=0.9, latent="linear", noise="gaussian:0.1").Z
    rising = evaluate(values).methods["row + column"]["explained"]
    values[:2] *= -1
    assert evaluate(values).methods["row + column"]["explained"] == pytest.approx(rising, abs=0.05)


@pytest.mark.parametrize("shape", [(8, 60), (20, 200)])
def test_a_table_in_which_every_row_turns_is_not_trusted(shape):
    rng = np.random.default_rng(0)
    place, peaks = rng.random(shape[1]), rng.uniform(0.3, 0.7, (shape[0], 1))
    values = 1 - 4 * (place - peaks) ** 2 + rng.normal(0, 0.03, shape)
    values[rng.random(shape) < 0.2] = np.nan
    report = evaluate(values)
    assert np.mean([row["turning"] for row in report.rows]) > 0.5
    assert report.verdict.startswith("One order is not enough")
    assert "correlate about" not in report.verdict
    with pytest.warns(birctl.BirctlWarning, match="a single order explains the data badly"):
        birctl.rank(values)


def test_two_straight_factors_turn_no_row():
    assert not any(row["turning"] for row in evaluate(two_factors(cols=100)[0]).rows)

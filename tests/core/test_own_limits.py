"""Cells such as <0.05, which lie past a limit of their own."""

import numpy as np
import pandas as pd
import pytest

import birctl
from tests.support import quietly, rms

RNG = np.random.default_rng(0)
LEVEL = RNG.normal(size=120)
TRUTH = np.exp(LEVEL + RNG.normal(0, 0.3, (6, 1)) + RNG.normal(0, 0.25, (6, 120)))
# Each site was analysed by one of two laboratories, which have different limits.
LIMITS = np.where(np.arange(120) % 2, 0.3, 0.8) + 0 * TRUTH
BLANK = RNG.random(TRUTH.shape) < 0.1
UNDER = (TRUTH < LIMITS) & ~BLANK


def assays(folder, sign="<", factor=1, suffix="csv"):
    limits, values = (np.char.mod("%.4f", factor * x) for x in (LIMITS, TRUTH))
    cells = np.where(BLANK, "", np.where(UNDER, np.char.add(sign, limits), values))
    frame = pd.DataFrame(cells, list("abcdef"), [f"s{j}" for j in range(120)])
    getattr(frame, f"to_{suffix}")(path := folder / f"assays.{suffix}")
    return path


def assert_beats_half_the_limit(filled):
    """By far at sites where something was detected, since nothing tells the others apart."""
    for cells, share in (UNDER, 0.9), (UNDER & ~(UNDER | BLANK).all(axis=0), 0.7):
        assert rms((filled - TRUTH)[cells]) < share * rms((LIMITS / 2 - TRUTH)[cells])


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_fill_lies_past_its_own_limit_and_near_the_truth(tmp_path, suffix):
    table = birctl.read_matrix(assays(tmp_path, suffix=suffix))
    result = birctl.impute(table, keep_observed=True, interval=0.9, draws=5)
    assert np.array_equal(result.observed, ~UNDER & ~BLANK)
    assert np.array_equal(np.isnan(table.to_numpy()), UNDER | BLANK)
    assert (result.upper <= LIMITS)[UNDER].all()
    assert (result.draws <= LIMITS)[:, UNDER].all()
    assert (result.A_hat > 0).all()
    assert_beats_half_the_limit(result.A_hat)
    covered = (result.lower <= TRUTH) & (result.upper >= TRUTH)
    assert covered[UNDER].mean() == pytest.approx(0.9, abs=0.08)
    assert rms(np.log(result.A_hat / TRUTH)[BLANK]) < 0.45


def test_an_upper_limit_mirrors_a_lower_one(tmp_path):
    low, high = (
        birctl.impute(birctl.read_matrix(assays(tmp_path, *how)), scale="linear", bounds=free)
        for how, free in [(("<", 1), (-np.inf, np.inf)), ((">", -1), (-np.inf, np.inf))]
    )
    assert (high.A_hat >= -LIMITS)[UNDER].all()
    np.testing.assert_allclose(high.A_hat[UNDER], -low.A_hat[UNDER], atol=0.03)


def test_an_item_that_was_never_detected_ranks_low_in_either_direction(tmp_path):
    table, never = birctl.read_matrix(assays(tmp_path)), (UNDER | BLANK).all(axis=0)
    assert never.sum() > 10
    assert birctl.rank(table).theta[never].max() < 0.35
    assert birctl.rank(table, lower_is_better="*").theta[never].min() > 0.65


def test_a_saved_model_reads_limits_that_its_own_table_lacked(tmp_path):
    birctl.rank(pd.DataFrame(TRUTH, list("abcdef")), save_model=tmp_path / "model.npz")
    filled = birctl.impute(birctl.read_matrix(assays(tmp_path)), model=tmp_path / "model.npz")
    assert_beats_half_the_limit(filled.A_hat)


def test_a_row_that_was_never_detected_gets_half_its_limit(tmp_path):
    with (path := assays(tmp_path)).open("a") as file:
        file.write("g" + ",<0.02" * 120 + "\n")
    assert (birctl.impute(birctl.read_matrix(path), keep_observed=True).A_hat[-1] == 0.01).all()


def test_the_sign_as_a_missing_value_still_makes_gaps(tmp_path):
    table = birctl.read_matrix(assays(tmp_path), na_values="<")
    assert quietly(birctl.rank, table).count.sum() == np.sum(~UNDER & ~BLANK)


def test_what_cannot_be_used_is_refused(tmp_path):
    with pytest.raises(birctl.DataError, match="only --method joint"):
        birctl.rank(birctl.read_matrix(assays(tmp_path)), method="kernel")
    with pytest.raises(birctl.DataError, match=r"'<LOD0.8000' names no limit"):
        birctl.read_matrix(assays(tmp_path, "<LOD"))


def test_a_limit_and_the_same_number_are_different_values(tmp_path):
    (path := tmp_path / "long.csv").write_text("row,col,value\na,x,<5\na,x,5\nb,x,1\nb,y,2\n")
    with pytest.raises(birctl.DataError, match="--duplicates"):
        birctl.rank(birctl.read_matrix(path))

"""A known standard error for each cell: how it is given, and what it changes."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import birctl
from tests.support import arrays_in, quietly, rms

RNG = np.random.default_rng(0)
LEVEL = RNG.normal(size=300)
SIGNAL = np.tanh(LEVEL - np.linspace(-1, 1, 8)[:, None])
ERRORS = np.exp(RNG.uniform(np.log(0.04), np.log(0.6), SIGNAL.shape)).round(3)
VALUES = (SIGNAL + np.hypot(ERRORS, 0.1) * RNG.normal(size=SIGNAL.shape)).round(3)
VALUES[RNG.random(SIGNAL.shape) < 0.3] = np.nan
VALUES, ERRORS, SIGNAL, LEVEL = (
    x[..., np.isfinite(VALUES).any(0)] for x in (VALUES, ERRORS, SIGNAL, LEVEL)
)
EXPECTED = birctl.impute(VALUES, se=ERRORS, monotone=True).A_hat


def frame(cells):
    rows, columns = (f"r{i}" for i in range(8)), (f"c{j}" for j in range(len(LEVEL)))
    return pd.DataFrame(cells, pd.Index(rows, name="label"), list(columns))


def long_table():
    parts = {"score": frame(VALUES).T.stack(), "error": frame(ERRORS).T.stack()}
    return pd.DataFrame(parts).dropna().rename_axis(["item", "judge"]).swaplevel().reset_index()


def by_label(result):
    filled = pd.DataFrame(result["A_hat"], result["row_labels"], result["col_labels"])
    return filled.loc[frame(VALUES).index, frame(VALUES).columns].to_numpy()


def test_errors_sharpen_fills_and_ranks():
    assert rms(EXPECTED - SIGNAL) < 0.85 * rms(birctl.impute(VALUES).A_hat - SIGNAL)
    known, unknown = (birctl.rank(VALUES, se=se).theta for se in (ERRORS, None))
    assert stats.spearmanr(known, LEVEL)[0] > stats.spearmanr(unknown, LEVEL)[0]


def test_further_noise_is_learned_on_top():
    sigma = birctl.estimate_noise(VALUES, se=ERRORS).sigma
    stated = np.nanmedian(ERRORS + 0 * VALUES, axis=1)
    assert np.sqrt(np.mean(sigma**2 - stated**2)) == pytest.approx(0.1, abs=0.025)


def test_one_row_is_shrunk_as_in_empirical_bayes():
    rng = np.random.default_rng(0)
    effect, se = rng.normal(size=2000), np.exp(rng.uniform(-2, 0.5, 2000))
    found = effect + se * rng.normal(size=2000)
    result = birctl.impute(found[None], se=se[None], interval=0.9, interval_for="signal")
    assert rms(result.A_hat - found / (1 + se**2)) < 0.08
    assert np.mean((result.lower < effect) & (effect < result.upper)) == pytest.approx(
        0.9, abs=0.03
    )
    quantiles = birctl.deconvolve(found[None], se=se[None], quantiles=[0.1, 0.9]).quantiles
    np.testing.assert_allclose(quantiles[0], [-1.28, 1.28], atol=0.1)


def test_sparse_input_and_a_saved_model(tmp_path):
    at, path = np.isfinite(VALUES).nonzero(), tmp_path / "model.npz"
    values, errors = (sparse.coo_array((x[at], at)) for x in (VALUES, ERRORS))
    fitted = birctl.impute(values, se=errors, monotone=True, save_model=path).A_hat
    np.testing.assert_allclose(fitted, EXPECTED)
    np.testing.assert_allclose(birctl.impute(VALUES, se=ERRORS, model=path).A_hat, EXPECTED)
    assert rms(birctl.impute(VALUES, model=path).A_hat - EXPECTED) > 0.02


def test_frames_are_matched_by_label():
    result = birctl.impute(frame(VALUES), se=frame(ERRORS).iloc[::-1, ::-1], monotone=True)
    np.testing.assert_allclose(result.A_hat, EXPECTED)


@pytest.mark.parametrize("more", ["", "--max-memory 1M", "--scheduler local:1"])
def test_a_column_of_a_long_table(cli, more):
    long_table().to_parquet("long.parquet", index=False)
    cli(f"impute long.parquet --se error --monotone --strict -o out.npz {more}")
    np.testing.assert_allclose(by_label(arrays_in("out.npz")), EXPECTED, atol=1e-6)


@pytest.mark.parametrize(
    "given",
    [
        "long.csv --se error",
        "wide.csv --se errors.csv",
        "marked.csv --se marks",
        "marked.parquet --se marks",
    ],
)
def test_every_way_to_give_them(cli, given):
    long_table().to_csv("long.csv", index=False)
    frame(VALUES).to_csv("wide.csv")
    frame(ERRORS).iloc[::-1].to_csv("errors.csv")
    marked = (frame(VALUES).astype(str) + " ± " + frame(ERRORS).astype(str)).mask(np.isnan(VALUES))
    marked.to_csv("marked.csv")
    marked.to_parquet("marked.parquet")
    cli(f"impute {given} --monotone --strict -o out.npz")
    np.testing.assert_allclose(by_label(arrays_in("out.npz")), EXPECTED, atol=1e-6)


def test_columns_of_a_wide_table(cli):
    beside = frame(VALUES).T.join(frame(ERRORS).T.add_suffix("_se"))
    beside.to_csv("beside.csv")
    cli("impute beside.csv --transpose --se *_se --monotone --strict -o out.npz")
    np.testing.assert_allclose(arrays_in("out.npz")["A_hat"].T, EXPECTED, atol=1e-6)
    assert "each needs its own" in cli("rank beside.csv --transpose --se r0_se", status=2).err


@pytest.mark.parametrize(("bad", "words"), [(np.nan, "no standard error"), (-1, "negative")])
def test_an_unusable_error_names_its_cell(bad, words):
    row, col = np.argwhere(np.isfinite(VALUES))[40]
    errors = frame(ERRORS.copy())
    errors.iloc[row, col] = bad
    with pytest.raises(birctl.DataError, match=f"row 'r{row}' and column 'c{col}' has .*{words}"):
        birctl.rank(frame(VALUES), se=errors)


def test_labels_that_do_not_match_name_a_cell():
    with pytest.raises(birctl.DataError, match=r"row 'r3' and column .* no standard error"):
        birctl.rank(frame(VALUES), se=frame(ERRORS).rename({"r3": "R3"}))


def test_errors_of_zero_are_exact_and_other_methods_refuse():
    assert np.isfinite(quietly(birctl.impute, VALUES, se=0 * ERRORS).A_hat).all()
    with pytest.raises(birctl.UsageError, match="--se belongs to --method joint"):
        birctl.rank(VALUES, se=ERRORS, method="kernel")


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize(
    "options",
    [
        "wide --items gene --se error",
        "wide --items gene --se @3",
        "long --items gene --by lab --se @3",
        "values --items gene --se errors",
    ],
)
def test_an_infinite_error_makes_its_cell_a_gap(cli, suffix, options):
    effects, errors = np.linspace(-3, 3, 50), np.r_[np.inf, np.full(49, 0.5)]
    wide = pd.DataFrame({"gene": [f"g{k}" for k in range(50)], "effect": effects, "error": errors})
    tables = {"wide": wide, "long": wide.assign(lab="x"), "values": wide.drop(columns="error")}
    for name, table in (tables | {"errors": wide[["gene"]].assign(effect=errors)}).items():
        getattr(table, f"to_{suffix}")(name, index=False)
    cli(f"impute {options} -o out.npz")
    as_gap = quietly(birctl.impute, [np.r_[np.nan, effects[1:]]], se=np.full((1, 50), 0.5))
    as_array = quietly(birctl.impute, [effects], se=[errors])
    np.testing.assert_allclose(np.load("out.npz")["A_hat"].ravel(), as_gap.A_hat[0])
    np.testing.assert_allclose(as_array.A_hat, as_gap.A_hat)

"""The scikit-learn transformer, and results as DataFrames."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import birctl
from tests.designs import intensities, percentages
from tests.support import SAMPLE, draw, rms

TRUTH = draw(rows=12, cols=300, observed=0.7, noise="gaussian:0.05")
X = TRUTH.Z.T


@pytest.mark.filterwarnings("ignore::birctl.BirctlWarning")  # their data are mostly noise
def test_scikit_learns_checks():
    results = check_estimator(birctl.Imputer(), on_skip=None)
    others = {result["check_name"] for result in results if result["status"] != "passed"}
    assert len(results) > 40
    assert others <= {"check_array_api_input"}  # it runs only if SciPy was started for that


def test_new_items_are_filled_and_observed_values_kept():
    imputer = pickle.loads(pickle.dumps(birctl.Imputer().fit(X[:200])))
    new, gaps = X[200:].copy(), np.isnan(X[200:])
    filled = imputer.transform(new)
    np.testing.assert_array_equal(new, X[200:])
    np.testing.assert_array_equal(filled[~gaps], new[~gaps])
    assert rms((filled - TRUTH.A.T[200:])[gaps]) < 0.05  # the noise
    np.testing.assert_allclose(imputer.transform(new[:1]), filled[:1])
    empty = imputer.transform(np.full((1, 12), np.nan))
    np.testing.assert_allclose(empty[0], TRUTH.A[:, :200].mean(axis=1), atol=0.03)


def test_it_fills_as_impute_does():
    expected = birctl.impute(X.T, keep_observed=True).A_hat.T
    np.testing.assert_allclose(birctl.Imputer().fit_transform(X), expected, atol=1e-9)


def test_in_a_pipeline_with_feature_names():
    frame = pd.DataFrame(X, columns=list("abcdefghijkl"))
    pipeline = make_pipeline(birctl.Imputer(monotone=True), LinearRegression())
    assert pipeline.fit(frame, TRUTH.theta).score(frame, TRUTH.theta) > 0.95
    assert list(pipeline[0].set_output(transform="pandas").transform(frame)) == list(frame)
    with pytest.warns(birctl.BirctlWarning, match="check the units of 'b'"):
        pipeline[0].transform(frame.assign(b=frame.b + 100))


def test_results_as_frames():
    table = birctl.read_matrix(SAMPLE)
    ranks = birctl.rank(table, interval=0.9).to_frame()
    assert (ranks.index[0], list(ranks)[:4]) == (
        "s24",
        ["rank", "best_rank", "worst_rank", "score"],
    )
    assert birctl.estimate_noise(table).to_frame().index.tolist() == list(table.row_labels)
    quantiles = birctl.deconvolve(table, quantiles=[0.2, 0.8])
    assert (
        quantiles.to_frame().loc[table.row_labels[1], "quantile"].tolist()
        == quantiles.quantiles[1].tolist()
    )
    filled = birctl.impute(table, draws=2)
    assert filled.to_frame().loc[table.row_labels[2], "s02"] == filled.A_hat[2, 1]
    np.testing.assert_array_equal(filled.to_frame("draws").loc[1], filled.draws[1])
    with pytest.raises(birctl.UsageError, match="no matrix 'lower'"):
        filled.to_frame("lower")
    assert birctl.impute(table, cells=[("physics", "s06")]).to_frame().shape == (1, 2)
    np.testing.assert_array_equal(TRUTH.to_frame("A"), TRUTH.A)
    assert "joint" in birctl.evaluate(table, folds=2).to_frame().index


@pytest.mark.parametrize(
    ("make", "scale", "value", "counts_as"),
    [
        (intensities, "log", 0, None),
        (percentages, "logit", 103, 100),
        (percentages, "logit", -1, 0),
    ],
)
def test_only_a_stated_scale_refuses_a_new_value(tmp_path, make, scale, value, counts_as):
    items = make(cols=100).given.T
    new, near = (np.full((1, items.shape[1]), np.nan) for _ in range(2))
    new[0, 0], near[0, 0] = value, np.nanmin(items[:, 0]) / 2 if counts_as is None else counts_as
    imputer = birctl.Imputer().fit(items)
    assert list(imputer.meta_["fit"]["scale"]) == [scale]
    filled = imputer.transform(new)
    assert filled[0, 0] == value
    np.testing.assert_allclose(filled[0, 1:], imputer.transform(near)[0, 1:])
    birctl.rank(items.T, save_model=tmp_path / "chosen.npz")
    applied = birctl.impute(new.T, model=tmp_path / "chosen.npz", keep_observed=True)
    np.testing.assert_allclose(applied.A_hat, filled.T)
    birctl.rank(items.T, scale=scale, save_model=tmp_path / "stated.npz")
    with pytest.raises(birctl.DataError, match=f"is {value}, and the model's scale"):
        birctl.impute(new.T, model=tmp_path / "stated.npz")
    with pytest.raises(birctl.DataError, match=f"is {value}, and the model's scale"):
        birctl.Imputer(scale=scale).fit(items).transform(new)


def test_a_new_value_far_outside_a_chosen_scale_draws_a_warning():
    items = percentages().given.T
    with pytest.warns(birctl.BirctlWarning, match="check the units of '0'"):
        birctl.Imputer().fit(items).transform([[1000] + [np.nan] * 14])


def test_it_takes_the_options_of_impute_and_no_seed():
    values = draw(rows=6, cols=40, observed=0.8).Z
    options = {"group": "[01]", "higher_is_better": "2", "max_memory": "1G"}
    filled = birctl.Imputer(seed=None, **options).fit_transform(values.T)
    np.testing.assert_allclose(filled.T, birctl.impute(values, keep_observed=True, **options).A_hat)


def test_it_is_not_fitted_after_a_fit_that_failed():
    from sklearn.exceptions import NotFittedError

    values = draw(rows=4, cols=30, observed=0.9).Z.T
    imputer = birctl.Imputer().fit(values)
    with pytest.raises(birctl.DataError):
        imputer.fit(np.full((5, 4), np.nan))
    with pytest.raises(NotFittedError):
        imputer.transform(values)

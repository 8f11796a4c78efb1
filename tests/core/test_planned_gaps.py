"""Each row saw one stretch of the order."""

import numpy as np
import pytest

import birctl
from birctl.base.journal import Journal
from birctl.core.model.axis import Axis
from birctl.core.model.extrapolation import extrapolation_variance
from birctl.core.model.likelihoods.planned import Planned
from birctl.core.predict.calibration import Calibration
from birctl.core.predict.fills import Fills
from birctl.core.prepare.additive import row_effects
from birctl.core.prepare.margins import margins_of
from birctl.core.prepare.prepared import prepare
from birctl.core.prepare.scaling import Scaling
from birctl.core.prepare.starts import additive_start, starts_in_own_units, upside_down
from birctl.core.stats.rowwise import mid_ranks
from birctl.jobs.analysis import open_analysis
from birctl.jobs.loaded import source_of
from birctl.matrix.predictions import Query
from birctl.settings import Completion, Settings
from tests.designs import planned, study
from tests.support import draw, matrix_of, quietly, rms

KINDS = ["band", "forms", "tracks", "blocks"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rows", ["alike", "own units", "some fall"])
def test_the_order_and_the_directions_are_found(kind, rows):
    factors = np.ones(24) if rows == "alike" else np.random.default_rng(0).lognormal(0, 3, 24)
    if rows == "some fall":
        factors[[0, 5, 6, 13, 20]] *= -1
    table = planned(kind).in_units(factors)
    result = birctl.rank(table.given)
    assert table.agreement(result.theta) > 0.985
    filled = birctl.impute(table.given, monotone=True).A_hat
    np.testing.assert_array_equal(np.sign(filled[:, -1] - filled[:, 0]), np.sign(factors))


@pytest.mark.parametrize("kind", KINDS)
def test_gaps_are_filled_and_covered(kind):
    shares = []
    for table in (planned(kind, seed) for seed in range(3)):
        result = birctl.impute(table.given, interval=0.9, bounds=(0, 100))
        assert rms((result.A_hat - table.values)[table.gaps]) < 12
        shares.append(table.covered(result)[table.gaps].mean())
    assert np.mean(shares) > 0.85


def noisy_band(seed=0, **design):
    """Within a row's stretch the signal is smaller than the noise."""
    return draw(rows=30, cols=200, missing="band", observed=0.3, seed=seed, **design)


@pytest.mark.parametrize("latent", ["linear", "sigmoid"])
@pytest.mark.parametrize("rows", ["alike", "own units", "some fall"])
def test_a_noisy_band_is_not_folded(latent, rows):
    truth, factors = noisy_band(latent=latent), np.ones((30, 1))
    if rows == "own units":
        factors = np.random.default_rng(0).lognormal(0, 2, (30, 1))
    if rows == "some fall":
        truth, factors[[4, 11, 20]] = noisy_band(latent=latent, noise="gaussian:0.1"), -1
    result = birctl.rank(truth.Z * factors)
    assert np.corrcoef(result.theta, truth.theta)[0, 1] > 0.97
    assert not result.meta["warnings"]


@pytest.mark.parametrize(
    ("latent", "most"),  # row + column least squares has 0.14 and 0.3
    [("power", 0.12), ("sigmoid", 0.25)],
)
def test_rows_in_one_unit_teach_each_other_what_lies_past_a_stretch(latent, most):
    truth = noisy_band(noise="gaussian:0.05", latent=latent)
    result, gaps = birctl.impute(truth.Z, interval=0.9), np.isnan(truth.Z)
    assert rms((result.A_hat - truth.A)[gaps]) < most
    assert ((result.lower <= truth.A) & (result.upper >= truth.A))[gaps].mean() > 0.8


def test_a_row_in_another_unit_keeps_it():
    truth, factors = noisy_band(noise="gaussian:0.05", latent="linear"), np.ones((30, 1))
    factors[[7, 22]] = [[0.01], [100]]
    assert rms((birctl.impute(truth.Z * factors).A_hat / factors - truth.A)[[7, 22]]) < 0.2


def test_a_band_of_pure_noise_draws_a_warning():
    given = noisy_band().Z * 0 + np.random.default_rng(0).normal(size=(30, 200))
    with pytest.warns(birctl.BirctlWarning, match="explains the data badly"):
        birctl.rank(given)


def test_a_saved_model_places_by_the_plan_but_lets_a_column_stray(tmp_path):
    truth, path = noisy_band(noise="gaussian:0.05", latent="linear"), tmp_path / "model.npz"
    theta = birctl.rank(truth.Z, save_model=path).theta
    np.testing.assert_allclose(birctl.rank(truth.Z, model=path).theta, theta, atol=1e-9)
    # A middling item, seen by the rows that saw only the highest.
    middle, top = np.argsort(truth.theta)[[100, -1]]
    stray = truth.Z[:, [top]] * 0 + truth.A[:, [middle]]
    assert birctl.rank(stray, model=path).theta[0] == pytest.approx(theta[middle], abs=0.1)


def test_the_stretch_prior_is_the_regression_on_the_other_columns():
    given = planned("band").given
    seen, scores = np.isfinite(given), np.nanmean(given, axis=0) + np.arange(given.shape[1])
    ranks, columns = mid_ranks(scores), np.arange(given.shape[1])
    predictor = [
        np.mean([ranks[row & (columns != j)].mean() for row in seen[seen[:, j]]]) for j in columns
    ]
    line = np.polyfit(predictor, ranks, 1)
    prior = Planned.fitted(matrix_of(given), scores)
    np.testing.assert_allclose(prior.centres, np.polyval(line, seen @ ranks / seen.sum(axis=1)))
    assert prior.sd == pytest.approx(np.std(ranks - np.polyval(line, predictor)))
    axis = Axis(np.array([0, 0.1, 0.5, 1]), 4)
    odds = np.exp(prior.log_odds(axis, matrix_of(given).gather(columns)))
    np.testing.assert_allclose(odds @ axis.widths, 1)


def test_groups_drawn_at_random_get_the_uniform_prior():
    given = planned("tracks").given
    scores = np.random.default_rng(0).normal(size=given.shape[1])
    assert Planned.fitted(matrix_of(given), scores) is None


def test_intervals_widen_with_the_distance_from_a_rows_cells():
    result = birctl.impute(planned("band").given - 200, interval=0.9)
    widths = (result.upper - result.lower)[:3].mean(axis=0)[[15, 60, 100, 150]]
    assert (np.diff(widths) > 0).all()
    assert widths[-1] > 3 * widths[0]


def test_the_effects_are_those_of_least_squares():
    given = planned("band").given
    rows, cols = np.isfinite(given).nonzero()
    design = np.hstack([np.eye(len(given))[rows], np.eye(given.shape[1])[cols]])
    expected = np.linalg.lstsq(design, given[rows, cols])[0][: len(given)]
    effects = row_effects(matrix_of(given))
    np.testing.assert_allclose(effects - effects[0], expected - expected[0], atol=0.01)


@pytest.mark.parametrize("observed", [0.1, 0.3, 1])
def test_random_gaps_have_no_design(observed):
    matrix = matrix_of(draw(rows=100, observed=observed).Z)
    assert prepare(matrix, margins_of(matrix, 0)).design_axis is None


def two_groups(shared):
    table = planned("forms")
    seen = np.isfinite(table.given[1:])
    seen[:, np.linspace(50, 110, shared).astype(int)] = True
    return study(table.values[1:], seen, table.level).given


def test_groups_tied_by_few_columns_draw_a_warning():
    with pytest.warns(birctl.BirctlWarning, match="share only 2 columns.*weakly.*--values"):
        birctl.rank(two_groups(2))
    assert not birctl.rank(two_groups(12)).meta["warnings"]


@pytest.mark.parametrize("method", ["kernel", "paper"])
def test_the_plain_methods_say_that_they_assume_random_gaps(method):
    said = quietly(birctl.rank, planned("band").given, method=method).meta["warnings"]
    assert any("different stretches" in text and "--method joint" in text for text in said)


def starts_of(values, let_fall):
    matrix = matrix_of(values)
    return list(starts_in_own_units(prepare(matrix, margins_of(matrix, 0)), let_fall))


def test_a_start_upside_down_is_the_start_of_the_negated_rows():
    matrix = matrix_of(planned("band").given)
    prepared = prepare(matrix, margins_of(matrix, 0))
    own, pooled = prepared.own, prepared.pooled
    fast = upside_down(additive_start(matrix, own, pooled))
    slow = additive_start(matrix, Scaling(own.location, -own.scale), pooled)
    assert fast.scaling.location == pytest.approx(slow.scaling.location)
    assert fast.scaling.scale == pytest.approx(slow.scaling.scale)
    assert fast.order.scores == pytest.approx(slow.order.scores)
    assert fast.order.factor.weights == pytest.approx(slow.order.factor.weights)


@pytest.mark.parametrize("seed", range(4))
def test_a_row_of_noise_does_not_decide_which_end_is_up(seed):
    rng = np.random.default_rng(seed)
    slopes, sds = np.array([[1, 1, -1, 0], [0.5, 0.5, 0.1, 1]])[:, :, None]
    values = slopes * rng.normal(size=80) + sds * rng.normal(size=(4, 80))
    assert np.sign(starts_of(values, True)[-1].scaling.scale[:3]).tolist() == [1, 1, -1]


def test_noise_in_a_narrow_band_does_not_pass_for_a_larger_unit():
    rng = np.random.default_rng(0)
    level = rng.normal(size=600)
    values = level + rng.normal(size=(24, 600))
    values[12:, level < 0.8] = np.nan
    scales = starts_of(values, False)[0].scaling.scale
    assert scales[12:].mean() / scales[:12].mean() == pytest.approx(1, abs=0.1)


def eras_in_own_units(seed, noise, steepness=1.0, cols=100):
    """Unlike in `planned`, a row's difficulty has nothing to do with its era."""
    rng = np.random.default_rng(seed)
    level = rng.normal(size=cols)
    signal = np.tanh(steepness * (level - np.quantile(level, rng.uniform(0.2, 0.8, (24, 1)))))
    era = mid_ranks(level) + rng.normal(0, 0.08, cols)
    values = signal / signal.std(axis=1, keepdims=True) + noise * rng.normal(size=signal.shape)
    table = study(values, np.abs(era - np.linspace(0, 1, 24)[:, None]) < 0.18, level)
    return table.in_units(np.random.default_rng(0).lognormal(0, 2, 24))


@pytest.mark.parametrize("seed", range(8))
def test_bands_as_noisy_as_their_whole_signal_are_not_folded(seed):
    table = eras_in_own_units(seed, noise=1.0)
    assert table.agreement(quietly(birctl.rank, table.given).theta) > 0.85


def test_small_held_out_errors_do_not_narrow_an_extrapolation():
    with open_analysis(source_of(planned("band").given), Settings(), Journal(), 1) as analysis:
        posterior = analysis.estimator.posterior
        block = analysis.matrix.gather(np.arange(posterior.columns))
    query, tenth = Query.whole(block), Calibration(np.full(24, 0.1), [0], [1], [])
    fields = Fills(calibration=tenth).predict(posterior, Completion(interval=0.9), 0, block, query)
    placed = posterior.e_step.place(posterior.units.standardise(block)).posterior
    signal = posterior.signal(placed.moments, query)
    half = 1.644854 * np.sqrt(0.01 * (signal.sd**2 - signal.extrapolation) + signal.extrapolation)
    expected = posterior.units.in_data_units(signal.centre(signal.expected) + half, query.rows)
    np.testing.assert_allclose(fields["upper"], expected, rtol=1e-5)


@pytest.mark.parametrize(("is_planned", "factor"), [(True, 2), (False, 1)])
def test_a_unit_learned_from_one_band_doubles_the_doubt_past_it(is_planned, factor):
    with open_analysis(source_of(planned("band").given), Settings(), Journal(), 1) as analysis:
        state = analysis.estimator.fit.state
    own, shared = (
        extrapolation_variance(state.model, state.support, np.zeros(24), pooled, is_planned, 1)
        for pooled in (np.zeros(24, bool), np.ones(24, bool))
    )
    assert shared.max() > 0
    np.testing.assert_allclose(own, factor * shared)

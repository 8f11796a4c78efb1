"""One function per command. Their keywords are declared in `birctl.settings`."""

from __future__ import annotations

from typing import Any

from birctl.core.simulation import draw
from birctl.jobs.advice import suggestion
from birctl.jobs.calls import call, shared_keywords, takes
from birctl.jobs.comparison import comparison
from birctl.jobs.completion import chosen_cells, filled_table, imputation, pooled_values
from birctl.jobs.curves import deconvolution
from birctl.jobs.model_evaluation import evaluation
from birctl.jobs.noise import noise_estimate
from birctl.jobs.ranking import ranking
from birctl.jobs.simulation import matrix_record, true_arrays
from birctl.results import (
    Comparison,
    Deconvolution,
    Evaluation,
    Imputation,
    NoiseEstimate,
    Ranking,
    Simulation,
    Suggestion,
)
from birctl.settings.commands import (
    Batch,
    Completion,
    Contrast,
    Delivery,
    Design,
    DrawnGaps,
    Latent,
    Order,
    Points,
    Trial,
)

# The keywords that all the functions share, for callers who annotate with them.
Options, FitOptions = shared_keywords("Options", "rank"), shared_keywords("FitOptions", "evaluate")


@takes(Order)
def rank(data: Any, **options: Any) -> Ranking:
    """Put the n columns in order. `interval`, such as 0.9, adds bounds on each rank and position.

    `top` adds each item's chance of being among that many best, and `reference`, globs of items,
    its lead over them. `save_pairs` is a path for the chance that one item beats another,
    among the highest 500.

    >>> rank([[1, 3, 2], [10, 30, 20], [5, 9, 6]]).rank.tolist()
    [3, 1, 2]
    """
    with call("rank", data, options, Order) as (analysis, order):
        return ranking(analysis, order)


@takes(Contrast)
def compare(data: Any, first: Any, second: Any, **options: Any) -> Comparison:
    """Say why one item stands above another: each row's share in the difference of their scores.

    `first` and `second` are labels. Those of an array are its positions.

    >>> compare(simulate(rows=4, cols=50, observed=1).Z, 0, 1).share.shape
    (4,)
    """
    with call("compare", data, options, Contrast) as (analysis, contrast):
        return comparison((str(first), str(second)), contrast, analysis)


@takes()
def estimate_noise(data: Any, **options: Any) -> NoiseEstimate:
    """Estimate each row's noise level, and the noise's characteristic function.

    With `replicates`, every row measures the same quantity, and one row comes out.

    >>> round(float(estimate_noise(simulate(noise="laplace:0.1").Z).sigma.mean()), 2)
    0.1
    """
    with call("estimate-noise", data, options) as (analysis,):
        return noise_estimate(analysis)


@takes(Points)
def deconvolve(data: Any, **options: Any) -> Deconvolution:
    """Recover each row's distribution without its noise.

    `grid` is (low, high, points) for all rows; otherwise each row gets a grid across its support.
    `at` lists the points instead. `sample_weight` makes the distributions a population's.
    `quantiles` are levels from 0 to 1. With `replicates`, one row comes out.
    `interval`, such as 0.9, adds a pointwise band for the quantiles, or else for the CDF.

    >>> deconvolve(simulate().Z, quantiles=[0.05, 0.5, 0.95]).quantiles.shape
    (100, 3)
    """
    with call("deconvolve", data, options, Points) as (analysis, points):
        return deconvolution(analysis, points)


@takes(Completion, Delivery)
def impute(data: Any, **options: Any) -> Imputation:
    """Estimate the noise-free value of every cell, or with `keep_observed` fill only the gaps.

    `monotone` leaves out the corrections for tables that follow one order only roughly.
    `interval`, such as 0.9, is for a new "measurement" unless `interval_for` is "signal".
    `cells` limits the work to (row, column) pairs of labels, or to those that a file lists.
    `draws` adds that many matrices from the posterior predictive, for multiple imputation.
    `keep_table` adds `table`, a copy of the data frame with its gaps filled.
    `round` gives fills and draws values that their row can hold.
    With `replicates`, one row of true values comes out, and `above` adds `chance_above`.

    >>> draw = simulate()
    >>> bool(abs(impute(draw.Z).A_hat - draw.A).mean() < 0.06)
    True
    """
    with call("impute", data, options, Completion, Delivery) as (analysis, completion, delivery):
        if analysis.settings.replicates:
            return pooled_values(analysis, completion)
        if delivery.cells is None:
            fields = imputation(analysis, completion).assembled()
        else:
            fields = chosen_cells(analysis, *analysis.locate(delivery.cells), completion)
        row_labels, col_labels = analysis.file_labels
        table = None
        if completion.keep_table:
            from birctl.io.kept.frames import filled_frame

            table = filled_frame(data, filled_table(analysis, completion))
        meta = analysis.meta("imputation", **vars(completion))
        return Imputation(
            **fields,
            row_labels=row_labels,
            col_labels=col_labels,
            meta=meta,
            axes=analysis.axes,
            table=table,
        )


@takes(Batch)
def suggest(data: Any, **options: Any) -> Suggestion:
    """Choose a batch of `count` unobserved cells that would tell most about the order.

    With `top`, the aim is to find that many best items. `per_row` is the most for one instrument.
    With `by` and several values, each is a whole review. `cells` limits the choice to (row, column)
    pairs of labels, or to those that a file lists.

    >>> len(suggest(simulate(rows=10, cols=30).Z, count=5, top=3).row)
    5
    """
    with call("suggest", data, options, Batch) as (analysis, batch):
        return suggestion(analysis, batch)


def simulate(
    *,
    rows: int = Design.rows,
    cols: int = Design.cols,
    observed: float = Design.observed,
    latent: Latent = Design.latent,
    noise: str = Design.noise,
    seed: int = Design.seed,
    missing: DrawnGaps = Design.missing,
) -> Simulation:
    """Draw Z(i, j) = g_i(theta_j) + noise, and keep the share `observed` of the cells.

    The matrix is `rows` x `cols`. `latent` is the shape of the g_i: "linear", "sigmoid", "power" or
    "rough". `noise` is "none", "gaussian:SD", "laplace:SD" or "cauchy:SCALE". `missing` says which
    cells go: "random" ones, each row's "low" or "high" values, or all but a "band" of the order.

    >>> simulate(rows=3, cols=5).Z.shape
    (3, 5)
    """
    drawn = draw(Design(rows, cols, observed, latent, noise, seed, missing))
    record = matrix_record(drawn)
    return Simulation(
        **record.assembled(),
        **true_arrays(drawn),
        row_labels=record.row_labels,
        col_labels=record.col_labels,
        meta=record.meta,
        axes=(),
    )


@takes(Trial)
def evaluate(data: Any, **options: Any) -> Evaluation:
    """Cross-validate every method, and say how far one order describes the matrix.

    `folds` is the number of parts that are held out in turn.
    `truth`, from `simulate`, adds the paper's two losses and the rank error of `method`.

    >>> evaluate(simulate(rows=30, cols=100).Z).verdict[:36]
    'One order describes this matrix well'
    """
    with call("evaluate", data, options, Trial) as (analysis, trial):
        return evaluation(trial, analysis)

"""One function per command: check, estimate, return a result."""

from __future__ import annotations

import inspect
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any, TypedDict, TypeVar, Unpack

from birctl.base import checks
from birctl.base.allotment import threads_for
from birctl.base.arrays import Array
from birctl.base.journal import Journal
from birctl.core.simulation import draw
from birctl.errors import BirctlWarning, UsageError
from birctl.io.formats import ARRAY_FORMATS
from birctl.io.read.options import ReadOptions
from birctl.io.records import LabelColumn, MatrixRecord
from birctl.io.side_inputs import read_cells
from birctl.io.write.outputs import Outputs
from birctl.jobs.advice import suggestion
from birctl.jobs.analysis import Analysis, open_analysis
from birctl.jobs.evaluation import evaluate_fit
from birctl.jobs.loaded import FRAME_OPTIONS, axes_of, source_of
from birctl.jobs.simulation import matrix_record, true_arrays
from birctl.matrix.source import Duplicates
from birctl.matrix.tiles import empty_fields
from birctl.results import (
    Deconvolution,
    Evaluation,
    Imputation,
    NoiseEstimate,
    Ranking,
    Simulation,
    Suggestion,
)
from birctl.settings import (
    FOLDS,
    Batch,
    Completion,
    Design,
    Direction,
    DrawnGaps,
    IntervalFor,
    Kernel,
    Latent,
    Method,
    Missing,
    PathLike,
    Scale,
    Settings,
    folds_of,
    grid_of,
    levels_of,
)

F = TypeVar("F", bound=Callable[..., Any])

_SHARED_DOCS = """
    `data` has instruments in its rows and items in its columns. It is an array with NaN for gaps, a
    masked array, a SciPy sparse array (what is stored is observed), a data frame (pandas, polars or
    Arrow), or what
    `read_matrix` returns. It is never changed. The estimating functions share these options:

    items, by, values
                For a data frame: the column that names what is ranked, those that name who or what
                measured it, and globs of the measured columns.
    recode, levels, na_values, duplicates, drop_line
                For a data frame, as on the command line. `recode` may be a dict.
    method      "joint" (the default), "kernel", or "paper" for the published algorithms.
    noise       "unknown" (the default), "none", "gaussian:SD", "laplace:SD", "cauchy:SCALE", or the
                path of a noise estimate.
    se          Each cell's known standard error, in any form that `data` can have, or a path.
                Labels are matched where both have them.
    bounds      (low, high) of the noise-free values, with None for an open end, or the path of a
                table of label, lower, upper. An infinite end lifts the floor at 0 or the ceiling
                at 100 that the data imply.
    direction   "auto" (the default) lets a row fall with the order; "increasing" does not.
    lower_is_better, higher_is_better
                Globs of the rows whose good direction is known. Rank 1 is then the best item.
    group       Globs, each of rows that together count as one instrument.
    missing     Why values are missing: "random", or "low" or "high" past a detection limit.
    scale       On which the noise is even: "auto" (the default), "linear", "log" or "logit".
    seed        For every random choice; 0 by default.
    kernel      For "kernel" and "paper": "cubic", "flat-top" or "sinc".
    bandwidth   The kernel's, in the data's units. By default it follows a rule.
    ridge       Added to the noise's characteristic function phi before dividing by it.
    beta, gamma For the paper's bandwidth rule, where phi(t) is like exp(-gamma t^beta).
    threads     How many to use; by default, the CPUs that this process may use.
    max_memory  Bytes, or a size such as "2G". A larger input is worked on from disk.
    scheduler   Run on Dask: an address, a scheduler file or "local:N".
    save_model  A path at which to keep the joint fit. Not for `evaluate`.
    model       The path of a kept fit, which then places the columns. Not for `evaluate`.
"""


def _with_shared_docs(function: F) -> F:
    function.__doc__ = "\n\n".join(map(inspect.cleandoc, [function.__doc__ or "", _SHARED_DOCS]))
    return function


class FitOptions(TypedDict, total=False):
    method: Method
    noise: PathLike
    kernel: Kernel | None
    bandwidth: float | None
    ridge: float | None
    beta: float | None
    gamma: float | None
    bounds: tuple[float, float] | PathLike | None
    direction: Direction | None
    seed: int
    threads: int | None
    scheduler: PathLike | None
    max_memory: int | str | None
    missing: Missing | None
    scale: Scale | None
    lower_is_better: str | Sequence[str]
    higher_is_better: str | Sequence[str]
    se: Any
    group: str | Sequence[str]
    items: str
    by: str | Sequence[str]
    values: str | Sequence[str]
    recode: Mapping[str, float | str] | Sequence[str] | str
    levels: str | Sequence[str]
    na_values: str | Sequence[str]
    duplicates: Duplicates
    drop_line: str | Sequence[str]


class Options(FitOptions, total=False):
    model: PathLike | None
    save_model: PathLike | None


@_with_shared_docs
def rank(
    data: Any,
    *,
    interval: float | None = None,
    save_pairs: PathLike | None = None,
    **options: Unpack[Options],
) -> Ranking:
    """Put the n columns in order. `interval`, such as 0.9, adds bounds on each rank and position.

    `save_pairs` is a path for the chance that one item beats another, among the highest 500.

    >>> rank([[1, 3, 2], [10, 30, 20], [5, 9, 6]]).rank.tolist()
    [3, 1, 2]
    """
    settings = _settings(options, Options)
    interval = settings.checked_interval(interval)
    with Outputs([]) as outputs:
        pairs = None
        if save_pairs is not None:
            settings.require_joint("save_pairs")
            pairs = outputs.reserve(os.fspath(checks.path("save_pairs", save_pairs)))
        with _analysis(data, options, settings, outputs=outputs) as analysis:
            result = analysis.ranking(interval)
            if pairs:
                outputs.write(pairs, analysis.pairs(result))
            return result


@_with_shared_docs
def estimate_noise(
    data: Any, *, replicates: bool = False, **options: Unpack[Options]
) -> NoiseEstimate:
    """Estimate each row's noise level, and the noise's characteristic function.

    With `replicates`, every row measures the same quantity, and one row comes out.

    >>> round(float(estimate_noise(simulate(noise="laplace:0.1").Z).sigma.mean()), 2)
    0.1
    """
    with _analysis(data, options, _settings(options, Options, replicates)) as analysis:
        return analysis.noise()


@_with_shared_docs
def deconvolve(
    data: Any,
    *,
    grid: tuple[float, float, int] | None = None,
    quantiles: Sequence[float] | None = None,
    replicates: bool = False,
    interval: float | None = None,
    **options: Unpack[Options],
) -> Deconvolution:
    """Recover each row's distribution without its noise.

    `grid` is (low, high, points) for all rows; otherwise each row gets a grid across its support.
    `quantiles` are levels from 0 to 1. With `replicates`, one row comes out.
    `interval`, such as 0.9, adds a pointwise band for the quantiles, or else for the CDF.

    >>> deconvolve(simulate().Z, quantiles=[0.05, 0.5, 0.95]).quantiles.shape
    (100, 3)
    """
    points = None if grid is None else grid_of(grid)
    levels = None if quantiles is None else levels_of(quantiles)
    settings = _settings(options, Options, replicates)
    interval = settings.checked_interval(interval)
    with _analysis(data, options, settings) as analysis:
        return analysis.deconvolution(points, levels, interval)


@_with_shared_docs
def impute(
    data: Any,
    *,
    keep_observed: bool = False,
    monotone: bool = False,
    interval: float | None = None,
    interval_for: IntervalFor | None = None,
    cells: PathLike | Iterable[tuple[object, object]] | None = None,
    draws: int | None = None,
    keep_table: bool = False,
    round: bool = False,
    **options: Unpack[Options],
) -> Imputation:
    """Estimate the noise-free value of every cell, or with `keep_observed` fill only the gaps.

    `monotone` leaves out the corrections for tables that follow one order only roughly.
    `interval`, such as 0.9, is for a new "measurement" unless `interval_for` is "signal".
    `cells` limits the work to (row, column) pairs of labels, or to those that a file lists.
    `draws` adds that many matrices from the posterior predictive, for multiple imputation.
    `keep_table` adds `table`, a copy of the data frame with its gaps filled.
    `round` gives fills and draws values that their row can hold.

    >>> draw = simulate()
    >>> bool(abs(impute(draw.Z).A_hat - draw.A).mean() < 0.06)
    True
    """
    settings = _settings(options, Options)
    completion = Completion(
        keep_observed, monotone, interval, interval_for, draws, round, keep_table
    )
    completion.check(settings)
    with _analysis(data, options, settings, completion) as analysis:
        if cells is None:
            fields = _assembled(analysis.imputation(completion))
        else:
            fields = analysis.cells(*_located(analysis, cells), completion)
        row_labels, col_labels = analysis.file_labels
        table = None
        if completion.keep_table:
            from birctl.io.kept.frames import filled_frame

            table = filled_frame(data, analysis.filled_table(completion))
        meta = analysis.meta("imputation", **vars(completion))
        return Imputation(
            **fields,
            row_labels=row_labels,
            col_labels=col_labels,
            meta=meta,
            axes=analysis.axes,
            table=table,
        )


@_with_shared_docs
def suggest(
    data: Any,
    *,
    count: int = Batch.count,
    top: int | None = None,
    cells: PathLike | Iterable[tuple[object, object]] | None = None,
    **options: Unpack[Options],
) -> Suggestion:
    """Choose a batch of `count` unobserved cells that would tell most about the order.

    With `top`, the aim is to find that many best items. `cells` limits the choice to (row, column)
    pairs of labels, or to those that a file lists.

    >>> len(suggest(simulate(rows=10, cols=30).Z, count=5, top=3).row)
    5
    """
    settings, batch = _settings(options, Options), Batch(count, top)
    batch.check(settings)
    with _analysis(data, options, settings) as analysis:
        return suggestion(analysis, batch, None if cells is None else _located(analysis, cells))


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
        **_assembled(record),
        **true_arrays(drawn),
        row_labels=record.row_labels,
        col_labels=record.col_labels,
        meta=record.meta,
        axes=(),
    )


@_with_shared_docs
def evaluate(
    data: Any,
    *,
    folds: int = FOLDS,
    truth: Simulation | PathLike | None = None,
    **options: Unpack[FitOptions],
) -> Evaluation:
    """Cross-validate every method, and say how far one order describes the matrix.

    `folds` is the number of parts that are held out in turn.
    `truth`, from `simulate`, adds the paper's two losses and the rank error of `method`.

    >>> evaluate(simulate(rows=30, cols=100).Z).verdict[:36]
    'One order describes this matrix well'
    """
    folds = folds_of(folds)
    if not isinstance(truth, Simulation | None):
        truth = checks.path("truth", truth)
    with _analysis(data, options, _settings(options, FitOptions)) as analysis:
        return evaluate_fit(analysis, folds, truth).report


def _located(analysis: Analysis, cells: Any) -> tuple[LabelColumn, LabelColumn]:
    if isinstance(cells, str | os.PathLike):
        return analysis.locate(*read_cells(cells), os.fspath(cells))
    try:
        pairs = [(str(row), str(col)) for row, col in cells]
    except (TypeError, ValueError):
        raise UsageError(f"cells must be a path or (row, col) pairs, got {cells!r:.60}") from None
    rows, cols = (tuple(pair[axis] for pair in pairs) for axis in (0, 1))
    return analysis.locate(rows, cols, "cells")


def _settings(options: Any, allowed: type, replicates: bool = False) -> Settings:
    for name in options.keys() - allowed.__annotations__.keys():
        hint = f"there are {', '.join(allowed.__annotations__)}"
        if name in ReadOptions.__annotations__:
            hint = "it belongs to read_matrix, and an array or DataFrame is taken as it is"
        raise UsageError(f"unknown option {name!r}; {hint}")
    own = {name: value for name, value in options.items() if name not in ("se", *FRAME_OPTIONS)}
    return Settings(**own, replicates=replicates)


@contextmanager
def _analysis(
    data: Any,
    options: Any,
    settings: Settings,
    completion: Completion | None = None,
    outputs: Outputs | None = None,
) -> Iterator[Analysis]:
    """Saves the model if asked, and turns the journal's warnings into Python's."""
    journal, completion = Journal(), completion or Completion()
    with nullcontext(outputs) if outputs else Outputs([]) as outputs:
        target = None
        if settings.save_model is not None:
            target = outputs.reserve(os.fspath(settings.save_model), only=ARRAY_FORMATS)
        with open_analysis(
            source_of(data, options, completion.keep_table),
            settings,
            journal,
            threads_for(settings.threads),
        ) as analysis:
            analysis.axes = axes_of(data)
            yield analysis
            if target:
                outputs.write(target, analysis.model_record(completion.monotone))
        for message in journal.warnings:
            warnings.warn(str(message), BirctlWarning, stacklevel=4)
        outputs.commit()


def _assembled(record: MatrixRecord) -> dict[str, Array]:
    whole = empty_fields(record.fields, record.shape, record.draws)
    for tile in record.tiles.map(lambda tile: tile):
        tile.copy_into(whole)
    return whole

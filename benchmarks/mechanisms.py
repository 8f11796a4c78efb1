"""What each mechanism of the joint method earns: python -m benchmarks.mechanisms [FOLDER OF CSV]

Each is switched off in turn. The figures are the changes in the mean over the tables.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

import birctl
from benchmarks.harness import print_machine, print_table
from birctl.base.journal import Journal
from birctl.core.predict import validation
from birctl.core.stats.noise_densities import GAUSSIAN
from birctl.core.stats.rowwise import correlation, mid_ranks
from birctl.jobs.analysis import open_analysis
from birctl.jobs.loaded import source_of
from birctl.settings import Completion, Settings
from tests import designs


def giving(value):
    return lambda *_, **__: value


def without(name):
    kept = tuple(kind for kind in validation.PREDICTORS if kind.name != name)
    return {"predict.validation.PREDICTORS": kept}


# What to replace, within birctl.core, to switch each off.
SWITCHES = {
    "log and logit scales": {"select.SCALE_COST": 1e6},
    "far columns left out of trials": {"select.FAR_COLUMN": 1e6},
    "directions by vote": {"prepare.starts.MOST_PAIRED_ROWS": 0},
    "own units by evidence": {"select.OWN_UNIT_COST": 1e6},
    "scales in proportion to levels": {
        "prepare.scaling._expected_log_scale": lambda x, _, v, w: (
            0 * x,
            max(np.average(x**2 - v, weights=w / (v + 0.1)), 0),
        )
    },
    "planned gaps as evidence": {"model.likelihoods.planned.LEAST_CORRELATION": 2},
    "the plan in ranks": {"predict.standings.SAME_ORDER": -2},
    "heavy tails": dict.fromkeys(
        ["model.em.best_density", "model.problem.best_density"], giving((GAUSSIAN, 1))
    ),
    "the mean of skewed noise": {"fit.mean_error": giving(0.0)},
    "noise by level": {"model.em.level_factors": giving(None)},
    "near copies": {"model.em.with_near_copies": lambda model, _: model},
    "more knots": {"model.resolution._is_rough": giving(False)},
    "a finer grid": {"model.em.refined": lambda model, prior, *_: (model, prior)},
    "piles": {"profile.rows.find_piles": lambda values, *_: np.full((2, len(values), 2), np.nan)},
    "the stationary prior": {"model.prior.STATIONARY_WEIGHT": 0},
    "extrapolation": {"fit.extrapolation_variance": lambda model, *_: 0 * model.curves.heights},
    "dropping weak factors": {"stats.factor_analysis.LEAST_STRENGTH": -1},
    "neighbours": without("neighbours"),
    "the full covariance": without("covariance"),
    "censored factors": without("censored factors"),
    "irregular columns": {"predict.strays.Strays.of_columns": giving((0.0, 0.0))},
    "widths by row and level": {"predict.calibration.COMMON_CELLS": 1e9},
}


class Table(NamedTuple):
    given: np.ndarray
    values: np.ndarray  # of the cells that are scored, and NaN elsewhere
    quality: np.ndarray | None
    options: dict


def figures(switch, table):
    """The log of the error in row sds, the coverage of 90% intervals, and Spearman's rho."""
    with ExitStack() as stack, warnings.catch_warnings(action="ignore"):
        for name, value in SWITCHES.get(switch, {}).items():
            stack.enter_context(patch(f"birctl.core.{name}", value))
        source, settings = source_of(table.given), Settings(**table.options)
        analysis = stack.enter_context(open_analysis(source, settings, Journal(), 1))
        rows, cols = np.nonzero(np.isfinite(table.values))
        found = analysis.estimator.completed(Completion(interval=0.9)).at(rows, cols)
        theta = analysis.estimator.positions(None).theta
    sds = np.nanstd(np.fmax(table.given, table.values), axis=1)[rows] + 1e-300
    true = table.values[rows, cols]
    squares = np.minimum(((found["A_hat"] - true) / sds) ** 2, 25)
    covered = (found["lower"] - 1e-6 * sds <= true) & (true <= found["upper"] + 1e-6 * sds)
    rho = 0 if table.quality is None else correlation(mid_ranks(theta), mid_ranks(table.quality))
    return np.log(squares.mean() + 1e-9) / 2, covered.mean(), rho


def on_tables(switch, tables):
    with ProcessPoolExecutor() as pool:
        return np.array(list(pool.map(partial(figures, switch), tables)))


def simulated():
    makers = [partial(designs.planned, kind) for kind in ("band", "forms", "tracks", "blocks")]
    makers += [designs.intensities, designs.percentages, designs.widening_noise, designs.answers]
    for seed in range(4):
        for make in *makers, designs.reluctant_raters, designs.below_limit:
            study, options = make(seed), {"missing": "low"} if make is designs.below_limit else {}
            yield Table(
                study.given, np.where(study.gaps, study.values, np.nan), study.level, options
            )


def real(folder):
    for path in sorted(Path(folder).glob("*.csv")):
        values = birctl.read_matrix(path).to_numpy()
        hidden = np.random.default_rng(0).random(values.shape) < 0.2
        yield Table(np.where(hidden, np.nan, values), np.where(hidden, values, np.nan), None, {})


def changes(tables):
    whole = on_tables(None, tables)
    for switch in SWITCHES:
        error, covered, rho = np.mean(on_tables(switch, tables) - whole, axis=0)
        yield [switch, f"{np.expm1(error):+.1%}", f"{covered:+.3f}", f"{rho:+.3f}"]


def main(folders):
    print_machine()
    for tables in simulated(), *map(real, folders):
        print_table(["without", "error", "coverage", "Spearman"], changes(list(tables)))


if __name__ == "__main__":
    main(sys.argv[1:])

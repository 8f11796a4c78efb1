"""Imputation error beside other imputers: python -m benchmarks.accuracy [FOLDER OF CSV FILES]

Simulated cases are scored on the gaps, against the noise-free values. Real ones are scored on
hidden cells, in units of each row's standard deviation. Each figure is the mean of three seeds.
"""

import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

import birctl
from benchmarks.harness import print_machine, print_table
from benchmarks.peers import FEW_ROWS, NEED_FEW_ROWS, PEERS, PLAIN_PEERS, SIMPLE_FILLS

SEEDS = range(3)
SIMULATED = {
    "linear": {"latent": "linear"},
    "sigmoid": {},
    "power": {"latent": "power"},
    "rough": {"latent": "rough"},
    "rough, sd 0.03": {"latent": "rough", "noise": "gaussian:0.03"},
    "Laplace noise": {"noise": "laplace:0.2"},
    "300 x 600, 5% seen": {"rows": 300, "cols": 600, "observed": 0.05},
    "15 x 400, 60% seen": {"rows": 15, "observed": 0.6},
    "400 x 25, 60% seen": {"rows": 400, "cols": 25, "observed": 0.6},
}
# Gaps that are not random. birctl is told of the limit, and finds the bands by itself.
PATTERNED = {
    "bands, 30% seen": {"rows": 30, "cols": 200, "missing": "band", "noise": "gaussian:0.05"},
    "bands, 50% seen": {"rows": 30, "cols": 200, "missing": "band", "observed": 0.5},
    "lowest 30% lost": {"rows": 15, "missing": "low", "observed": 0.7},
    "lowest 60% lost": {"rows": 30, "missing": "low", "observed": 0.4},
}


class Task(NamedTuple):
    given: np.ndarray
    answer: np.ndarray  # NaN where a cell is not scored
    unit: np.ndarray | float
    gaps: str | None = None  # their kind, unless they are random

    @property
    def missing(self):
        return "low" if self.gaps == "low" else None

    def error(self, filled):
        return np.sqrt(np.nanmean(((filled - self.answer) / self.unit) ** 2))


def simulated_task(design, seed):
    draw = birctl.simulate(**design, seed=seed)
    if design.get("missing") != "low":
        return Task(draw.Z, np.where(np.isnan(draw.Z), draw.A, np.nan), 1.0, design.get("missing"))
    # Under a limit a gap is scored against what it measured. The peers refuse an empty column.
    measured = birctl.simulate(**design | {"observed": 1, "missing": "random"}, seed=seed).Z
    seen = np.isfinite(draw.Z)
    assert np.array_equal(measured[seen], draw.Z[seen])
    kept = seen.any(axis=0)
    return Task(draw.Z[:, kept], np.where(seen, np.nan, measured)[:, kept], 1.0, "low")


def hiding_task(values, share, seed):
    """Rows and columns that hiding leaves too bare for the other imputers are dropped."""
    hide = np.random.default_rng([seed, 1]).random(values.shape) < share
    given, answer = np.where(hide, np.nan, values), np.where(hide, values, np.nan)
    rows = np.flatnonzero(np.isfinite(given).sum(axis=1) >= 2)
    kept = np.ix_(rows, np.flatnonzero(np.isfinite(given[rows]).any(axis=0)))
    unit = np.nanstd(values[rows], axis=1, keepdims=True)
    return Task(given[kept], answer[kept], np.where(unit > 0, unit, np.nan))


def compare(cases):
    ratios = []
    for name, tasks in cases:
        ours, plain = (own_error(tasks, monotone) for monotone in (False, True))
        theirs = {peer: peer_error(peer, tasks) for peer in PEERS}
        if simple := SIMPLE_FILLS.get(tasks[0].gaps):
            theirs["simple"] = np.mean([task.error(simple(task.given)) for task in tasks])
        ratios.append(ours / np.nanmin(list(theirs.values())))
        figures = ["" if np.isnan(x) else f"{x:.3f}" for x in (ours, plain, *theirs.values())]
        yield [name, *figures, f"{ratios[-1]:.2f}"]
    yield ["geometric mean", *[""] * len(figures), f"{np.exp(np.mean(np.log(ratios))):.2f}"]


def own_error(tasks, monotone):
    with warnings.catch_warnings(action="ignore"):
        results = [birctl.impute(t.given, monotone=monotone, missing=t.missing) for t in tasks]
    return np.mean([task.error(result.A_hat) for task, result in zip(tasks, results, strict=True)])


def peer_error(peer, tasks):
    if peer in NEED_FEW_ROWS and len(tasks[0].given) > FEW_ROWS:
        return np.nan
    return np.mean([task.error((PEERS | PLAIN_PEERS)[peer](task.given)) for task in tasks])


def real_cases(folder):
    for path in sorted(Path(folder).glob("*.csv")):
        values = birctl.read_matrix(path).to_numpy()
        for share in 0.2, 0.7:
            yield f"{path.stem}, {share:.0%}", [hiding_task(values, share, seed) for seed in SEEDS]


def main(folders):
    print_machine("scikit-learn", "gcimpute")
    header = ["case", "birctl", "--monotone", *PEERS]
    for designs, more in (SIMULATED, []), (PATTERNED, ["simple fill"]):
        cases = ((name, [simulated_task(d, s) for s in SEEDS]) for name, d in designs.items())
        print_table([*header, *more, "birctl / best"], compare(cases))
    for folder in folders:
        print_table([*header, "birctl / best"], compare(real_cases(folder)))


if __name__ == "__main__":
    main(sys.argv[1:])

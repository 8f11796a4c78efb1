"""What `suggest` gains: python -m benchmarks.advice [CSV FILES]

A table starts with a fifth of its cells, and gets a tenth more in three batches: by advice, at
random, or evenly, which takes the items with the fewest cells. The truth is the ranking of the
whole table. Scored are the share of its best tenth that is found, and the mean error of a rank.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import birctl
from benchmarks.harness import print_machine, print_table

SEEDS, BATCHES, FIRST_SHARE, ADDED_SHARE = range(8), 3, 0.2, 0.1
MOST_ITEMS = 300
SIMULATED = {
    "sigmoid": {"noise": "gaussian:0.3"},
    "linear": {"latent": "linear", "noise": "gaussian:0.3"},
    "rough": {"latent": "rough", "noise": "gaussian:0.3"},
}


def advised(top):
    def choose(given, open_cells, count, rng):
        advice = birctl.suggest(given, count=count, top=top, cells=np.argwhere(open_cells).tolist())
        return np.array(advice.row, int), np.array(advice.col, int)

    return choose


def at_random(given, open_cells, count, rng):
    return tuple(rng.permutation(np.argwhere(open_cells))[:count].T)


def evenly(given, open_cells, count, rng):
    luck = np.where(open_cells, rng.random(given.shape), np.inf)
    turns = luck.argsort(axis=0).argsort(axis=0) + np.isfinite(given).sum(axis=0) + luck
    return np.unravel_index(np.argsort(turns, axis=None)[:count], given.shape)


def ranks_after(choose, whole, seed):
    rng, known = np.random.default_rng(seed), np.isfinite(whole)
    seen = known & (rng.random(whole.shape) < FIRST_SHARE)
    for _ in range(BATCHES):
        count = round(ADDED_SHARE * known.sum() / BATCHES)
        seen[choose(np.where(seen, whole, np.nan), known & ~seen, count, rng)] = True
    return birctl.rank(np.where(seen, whole, np.nan)).rank


def scores(whole, seed):
    truth, top = birctl.rank(whole).rank, whole.shape[1] // 10
    for_top, for_all, *others = (
        ranks_after(choose, whole, seed)
        for choose in (advised(top), advised(None), at_random, evenly)
    )
    found = [np.mean(truth[np.argsort(ranks)[:top]] <= top) for ranks in (for_top, *others)]
    return *found, *(np.abs(ranks - truth).mean() / len(truth) for ranks in (for_all, *others))


def tables(paths):
    for name, design in SIMULATED.items():
        yield (
            name,
            [birctl.simulate(rows=30, cols=200, observed=1, seed=s, **design).Z for s in SEEDS],
        )
    for path in paths:
        whole = birctl.read_matrix(path).to_numpy()
        parts = (np.random.default_rng(s).permutation(whole.shape[1])[:MOST_ITEMS] for s in SEEDS)
        yield Path(path).stem, [whole[:, part] for part in parts]


def lines(paths):
    for name, wholes in tables(paths):
        with warnings.catch_warnings(action="ignore"):
            means = np.mean(list(map(scores, wholes, SEEDS)), axis=0)
        yield name, *(f"{x:.0%}" for x in means[:3]), *(f"{x:.1%}" for x in means[3:])


if __name__ == "__main__":
    print_machine()
    header = ["table", "found: advice", "random", "even", "rank error: advice", "random", "even"]
    print_table(header, lines(sys.argv[1:]))

"""The joint fit beside its bare matrix products: python -m benchmarks.floor MATRIX.npz"""

import sys

import numpy as np

from benchmarks.harness import seconds_of
from birctl.base.journal import Journal
from birctl.jobs.analysis import open_analysis
from birctl.matrix.convert import source_from_array
from birctl.settings import Settings


def fit(values):
    with open_analysis(source_from_array(values), Settings(), Journal(), threads=1) as analysis:
        return analysis.estimator.fit.state


def main(path):
    values = np.load(path)["Z"]
    state = fit(values)
    dense, size = np.nan_to_num(values).astype(np.float32), len(state.model.curves.axis.knots)
    by_row, by_col = (
        [np.ones((length, width), np.float32) for width in (size, 2 * size - 1)]
        for length in dense.shape
    )
    one_round = seconds_of(lambda: ([dense.T @ x for x in by_row], [dense @ x for x in by_col]))
    total, floor = seconds_of(lambda: fit(values)), state.rounds * one_round
    print(
        f"\nOn one thread the fit takes {total:.2f} s: {total / floor:.1f} times the "
        f"{floor:.3f} s of the matrix products in its {state.rounds} rounds."
    )


if __name__ == "__main__":
    main(sys.argv[1])

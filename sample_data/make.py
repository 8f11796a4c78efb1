"""Write the sample: exam scores of 24 students in 8 subjects, in four formats, with its truth.

Run from the project's root: python sample_data/make.py
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from birctl.io.records import MatrixRecord, Record, make_meta
from birctl.io.write.outputs import Outputs
from birctl.matrix.tiles import Tile

HERE = Path(__file__).parent
SEED, NOISE_SD, OBSERVED = 1, 3.0, 0.75
STUDENTS = tuple(f"s{number:02}" for number in range(1, 25))
# Subject: the scores of the weakest and the ablest, and the ability at which it rises fastest.
SUBJECTS = {
    "reading": (45, 92, 0.2),
    "writing": (35, 88, 0.4),
    "history": (30, 85, 0.5),
    "geography": (40, 90, 0.35),
    "biology": (25, 88, 0.55),
    "chemistry": (18, 84, 0.65),
    "algebra": (15, 90, 0.6),
    "physics": (12, 80, 0.8),
}


def true_scores(ability):
    low, high, middle = np.array(list(SUBJECTS.values())).T[:, :, None]
    start, end = np.tanh(-3 * middle), np.tanh(3 * (1 - middle))
    return low + (high - low) * (np.tanh(3 * (ability - middle)) - start) / (end - start)


class Whole:
    """A matrix as a single tile."""

    def __init__(self, values):
        self.values = values

    def map(self, task):
        yield task(Tile(0, 0, {"Z": self.values}))


def main(folder=HERE):
    rng = np.random.default_rng(SEED)
    ability = rng.random(len(STUDENTS))
    scores = true_scores(ability)
    marks = np.round(scores + rng.normal(0, NOISE_SD, scores.shape))
    marks[rng.random(marks.shape) > OBSERVED] = np.nan
    meta = make_meta("simulation", {"seed": SEED})
    table = MatrixRecord(tuple(SUBJECTS), STUDENTS, ("Z",), Whole(marks), meta)
    levels, t = np.linspace(0, 1, 101), np.linspace(0, 4 / NOISE_SD, 81)
    truth = {
        "A": scores,
        "theta": ability,
        "z": true_scores(levels),
        "cdf": np.tile(levels, (len(SUBJECTS), 1)),
        "t": t,
        "phi": np.exp(-((NOISE_SD * t) ** 2) / 2),
        "row_labels": tuple(SUBJECTS),
        "col_labels": STUDENTS,
    }
    with Outputs([]) as outputs:
        for suffix in "csv", "parquet", "npz", "h5":
            target = outputs.reserve(str(folder / f"exams.{suffix}"))
            outputs.write(target, replace(table, label_title="subject"))
        target = outputs.reserve(str(folder / "exams_truth.npz"))
        outputs.write(target, Record(truth, None, meta | {"kind": "truth"}))
        outputs.commit()
    # Marks are whole numbers, as a teacher would type them.
    text = folder / "exams.csv"
    text.write_bytes(text.read_bytes().replace(b".0", b""))


if __name__ == "__main__":
    main()

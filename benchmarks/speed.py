"""Wall time, whole process against whole process: python -m benchmarks.speed [CSV FILE ...]"""

import compileall
import os
import subprocess
import sys
import tempfile
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pyarrow.csv

import birctl as library
from benchmarks.accuracy import hiding_task
from benchmarks.harness import BIRCTL, birctl, measure, print_machine, print_table, seconds_of

ROWS, COLUMNS = 1000, 4000
SAMPLE = Path(__file__).parent.parent / "sample_data" / "exams.csv"
# Layout: the options that make `simulate` write about 100 MB.
CSV_FILES = {
    "tall": ["--rows", 260_000, "--cols", 20, "--observed", 1],
    "wide": ["--rows", 260, "--cols", 20_000, "--observed", 1],
    "long": ["--rows", 2000, "--cols", 9000, "--observed", 0.2, "--out-layout", "long"],
}


def against_peers(folder):
    data, truth, filled = (folder / name for name in ("data.npz", "truth.npz", "filled.npz"))
    design = "--rows", ROWS, "--cols", COLUMNS, "--observed", 0.2
    birctl("simulate", *design, "-o", data, "--save-truth", truth)
    gaps, answer = np.isnan(np.load(data)["Z"]), np.load(truth)["A"]
    runs = {
        f"birctl {name}": partial(birctl, "impute", data, "-o", filled, "--method", name)
        for name in ("joint", "kernel", "paper")
    }
    for name in "gcimpute", "KNNImputer":
        runs[name] = partial(measure, sys.executable, "-m", "benchmarks.peers", name, data, filled)
    # The runs take turns, so that a change in the machine's pace affects all alike.
    seconds, errors = {name: [] for name in runs}, {}
    for turn, name in product(range(15), runs):
        if name.startswith("birctl") or turn % 5 == 2:
            seconds[name].append(runs[name]().seconds)
            errors[name] = np.sqrt(np.mean((np.load(filled)["A_hat"] - answer)[gaps] ** 2))
    for name in runs:
        time, error = np.median(seconds[name]), errors[name]
        times, share = time / np.median(seconds["birctl joint"]), errors["birctl joint"] / error
        yield [name, f"{time:.2f}", f"{times:.2f}", f"{error:.4f}", f"{share:.2f}"]


def in_turns(runs, turns):
    """Each run's median seconds."""
    return np.median([[run().seconds for run in runs] for _ in range(turns)], axis=0)


def against_copula(folder, tables, turns):
    data, filled, ratios = folder / "table.npz", folder / "filled.npz", []
    runs = (
        partial(birctl, "impute", data, "-o", filled),
        partial(measure, sys.executable, "-m", "benchmarks.peers", "gcimpute", data, filled),
    )
    for name, values in tables.items():
        np.savez(data, Z=values)
        ours, theirs = in_turns(runs, turns)
        ratios.append(theirs / ours)
        yield [name, f"{ours:.2f}", f"{theirs:.2f}", f"{ratios[-1]:.2f}"]
    if len(ratios) > 1:
        yield ["geometric mean", "", "", f"{np.exp(np.mean(np.log(ratios))):.2f}"]


def hard_table():
    """Student-t noise of sd 0.2, and three more factors."""
    draw, rng = library.simulate(rows=ROWS, cols=COLUMNS, observed=0.2), np.random.default_rng(0)
    factors = 0.1 * rng.normal(size=(ROWS, 3)) @ rng.normal(size=(3, COLUMNS))
    noise = 0.2 / np.sqrt(3) * rng.standard_t(3, draw.A.shape)
    return np.where(np.isnan(draw.Z), np.nan, draw.A + factors + noise)


def options_cost(folder, real):
    large = partial(library.simulate, rows=ROWS, cols=COLUMNS)
    sparse, low = large(observed=0.2).Z, ([], ["--missing", "low"])
    cut = np.where(sparse < np.nanquantile(sparse, 0.3, axis=1, keepdims=True), np.nan, sparse)
    cases = {
        **{
            f"`--missing low`, {name}": (values, low)
            for name, values in real.items()
            if len(values.T) > 1000
        },
        "`--missing low`, 1,000 x 4,000, lowest 30% lost": (
            large(observed=0.7, missing="low").Z,
            low,
        ),
        "the same, after 80% were lost at random": (cut, low),
    }
    run = partial(birctl, "impute", folder / "table.npz", "-o", folder / "filled.npz")
    for name, (values, choices) in cases.items():
        np.savez(folder / "table.npz", Z=values)
        plain, other = in_turns([partial(run, *options) for options in choices], 3)
        yield [name, f"{other / plain:.2f}"]
    np.savez(folder / "table.npz", Z=np.exp(3 * sparse))
    np.savez(folder / "logs.npz", Z=3 * sparse)
    plain, other = in_turns(
        [partial(birctl, "impute", folder / "logs.npz", "-o", folder / "filled.npz"), run], 3
    )
    yield ["a chosen log scale, 1,000 x 4,000, against the logs", f"{other / plain:.2f}"]


def draws_cost(folder):
    data = folder / "table.npz"
    birctl("simulate", "--rows", 30, "--cols", 1000, "-o", data)
    counts, run = (100, 1000, 3000), partial(birctl, "impute", data, "-o", folder / "filled.npz")
    plain, *others = in_turns([run, *(partial(run, "--draws", count) for count in counts)], 3)
    for count, seconds in zip(counts, others, strict=True):
        yield [f"{count:,}", f"{seconds:.1f}", f"{1000 * (seconds - plain) / count:.1f}"]


def start_up(folder):
    yield ["`birctl --help`", f"{measure(*BIRCTL, '--help', repeats=7).seconds:.2f}"]
    job = birctl("impute", SAMPLE, "--keep-observed", "-o", folder / "filled.csv", repeats=7)
    yield ["The sample job", f"{job.seconds:.2f}"]


def csv_reading(folder):
    path = folder / "table.csv"
    for layout, options in CSV_FILES.items():
        birctl("simulate", *options, "-o", path)
        readers = partial(pyarrow.csv.read_csv, path), partial(library.read_matrix, path)
        turns = [[seconds_of(read, repeats=1) for read in readers] for _ in range(7)]
        bare, ours = np.median(turns, axis=0)
        size = path.stat().st_size / 1e6
        yield [f"{layout}, {size:.0f} MB", f"{ours:.2f}", f"{bare:.2f}", f"{ours / bare:.2f}"]


def main(paths):
    # An ordinary install has its bytecode compiled; an editable one may not.
    compileall.compile_dir(library.__path__[0], quiet=1)
    print_machine("pyarrow", "scikit-learn", "gcimpute")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        header = ["imputer", "seconds", "time / joint's", "RMSE", "joint's RMSE / this"]
        print_table(header, against_peers(folder))
        real = {
            Path(path).stem: hiding_task(library.read_matrix(path).to_numpy(), 0.2, 0).given
            for path in paths
        }
        header = ["table", "birctl, s", "gcimpute, s", "ratio"]
        print_table(header, against_copula(folder, {"heavy tails, 4 factors": hard_table()}, 3))
        print_table(header, against_copula(folder, real, 7))
        print_table(["option", "time / the plain fit's"], options_cost(folder, real))
        print_table(["draws", "seconds", "added ms per draw"], draws_cost(folder))
        floor = [sys.executable, "-m", "benchmarks.floor", folder / "data.npz"]
        subprocess.run(floor, check=True, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
        print_table(["command", "seconds"], start_up(folder))
        print_table(["CSV", "read_matrix, s", "pyarrow, s", "ratio"], csv_reading(folder))


if __name__ == "__main__":
    main(sys.argv[1:])

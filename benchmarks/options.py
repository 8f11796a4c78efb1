"""What the owner's options cost, and how that grows: python -m benchmarks.options"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import birctl as library
from benchmarks.harness import birctl, print_machine, print_table
from benchmarks.speed import in_turns


def parts(folder):
    """Sites of 6 instruments x 40 samples, against a command for each."""
    run = partial(birctl, "impute", folder / "sites.csv", "--items", "sample", "--keep-table")
    run, alone = partial(run, "-o", folder / "filled.csv"), None
    for count in 1, 100, 1000:
        draws = (library.simulate(rows=6, cols=40, observed=0.8, seed=k) for k in range(count))
        sites = pd.concat({f"S{k}": draw.to_frame().T for k, draw in enumerate(draws)})
        sites.add_prefix("probe ").rename_axis(["site", "sample"]).to_csv(folder / "sites.csv")
        (seconds,) = in_turns([partial(run, "--each", "site")], 5 if count == 1 else 1)
        alone = alone or seconds
        yield [f"{count:,}", f"{1000 * seconds / count:.0f}", f"{count * alone / seconds:.1f}"]


def groups(folder):
    """Two conditions of six replicates, with gaps at random or under a limit."""
    rng, named = np.random.default_rng(0), ["--group", "a*", "--group", "b*"]
    for items in 1000, 10_000, 100_000:
        change = rng.choice([0, 1, 6], items, p=[0.8, 0.1, 0.1]) * np.repeat([0, 1], 6)[:, None]
        values = rng.normal(23, 2, items) + change + rng.normal(0, 0.3, change.shape)
        for why, gaps in ("random", rng.random(values.shape) < 0.15), ("low", values < 21):
            labels = [f"{side}{k}" for side in "ab" for k in range(6)]
            pd.DataFrame(np.where(gaps, np.nan, values).T, columns=labels).to_parquet(folder / "in")
            line = [f"12 x {items:,}", why]
            for command in "rank", "impute":
                run = partial(birctl, command, folder / "in", "--transpose", "--missing", why)
                run = partial(run, "-o", folder / "out.npz")
                plain, grouped = in_turns([run, partial(run, *named)], 3)
                line += [f"{grouped:.2f}", f"{grouped / plain:.2f}"]
            yield line


def decisions(folder):
    """What a cut line and leads add to `rank --interval`."""
    for rows, items in (20, 100), (50, 20_000), (10, 500_000):
        np.save(folder / "in.npy", library.simulate(rows=rows, cols=items, observed=0.6).Z)
        run = partial(
            birctl, "rank", folder / "in.npy", "--interval", 0.9, "-o", folder / "out.npz"
        )
        plain, more = in_turns([run, partial(run, "--top", 12, "--reference", "[01]")], 5)
        yield [f"{rows} x {items:,}", f"{plain:.2f}", f"{more / plain:.2f}"]


def in_time(folder):
    """Twenty sensors by minutes. They lose one value in fifty, and have outages of up to a day."""
    rng = np.random.default_rng(0)
    for days in 4, 36, 365:
        minutes = np.arange(1440 * days)
        slow = lfilter([0.045], [1, -0.999], rng.normal(size=(21, len(minutes))))
        values = 15 + 4 * np.sin(minutes * np.pi / 720) + 4 * slow[0] + slow[1:]
        values += rng.normal(0, 0.2, values.shape)
        values[rng.random(values.shape) < 0.02] = np.nan
        for _ in range(3 * days):
            start = rng.integers(len(minutes))
            values[rng.integers(20), start : start + rng.integers(1440)] = np.nan
        times = pd.date_range("2023-01-01", periods=len(minutes), freq="min", name="Time")
        pd.DataFrame(values.T, times).add_prefix("sensor ").to_parquet(folder / "in")
        run = partial(birctl, "impute", folder / "in", "--items", "Time", "-o", folder / "out.npz")
        plain, timed = run(repeats=3), run("--time", "items", repeats=3)
        ratios = (f"{ours / other:.2f}" for ours, other in zip(timed, plain, strict=True))
        yield [f"{days}", f"{timed.seconds:.1f}", f"{timed.megabytes:,.0f}", *ratios]


def main():
    print_machine()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print_table(["parts", "ms per part", "times faster than a command each"], parts(folder))
        print_table(
            ["table", "gaps", "rank, s", "over no groups", "impute, s", "over no groups"],
            groups(folder),
        )
        header = ["table", "rank --interval, s", "with a cut and leads, over that"]
        print_table(header, decisions(folder))
        header = ["days", "s with --time", "MB", "time over without", "memory over without"]
        print_table(header, in_time(folder))


if __name__ == "__main__":
    main()

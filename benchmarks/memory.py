"""Time and peak memory on large inputs: python -m benchmarks.memory

It needs about 6 GB of memory and 4 GB in the temporary folder.
"""

import tempfile
from pathlib import Path

import numpy as np
import pyarrow
import pyarrow.parquet

from benchmarks.harness import birctl, print_machine, print_table

BOUND_MB = 256


def write_sparse(path, rows, columns, cells):
    """A long table in random order, drawn without ever forming the matrix."""
    rng = np.random.default_rng(0)
    row, col = np.divmod(rng.choice(rows * columns, cells, replace=False), columns)
    theta, middle, slope = (
        rng.random(columns)[col],
        rng.random(rows)[row],
        rng.uniform(3, 12, rows)[row],
    )
    value = np.tanh(slope * (theta - middle)) / 2 + theta / 5 + rng.normal(0, 0.2, cells)
    pyarrow.parquet.write_table(pyarrow.table({"row": row, "col": col, "value": value}), path)


def line(job, cost, cells):
    per_cell = 1e6 * cost.seconds / cells
    return [job, f"{cost.seconds:.1f}", f"{per_cell:.2f}", f"{cost.megabytes:,.0f}"]


def sparse_jobs(folder):
    data, result = folder / "sparse.parquet", folder / "ranks.npz"
    for rows, columns, cells in (10_000, 20_000, 2), (100_000, 2000, 2), (100_000, 20_000, 20):
        write_sparse(data, rows, columns, cells * 10**6)
        job = f"`rank`, long Parquet, {rows:,} x {columns:,}, {cells} million cells"
        yield line(job, birctl("rank", data, "-o", result, repeats=3), cells * 1e6)


def narrow_jobs(folder):
    """A second factor is added, so that the corrections have work to do."""
    data, rng = folder / "narrow.npz", np.random.default_rng(0)
    for rows, columns in (12, 10**6), (10**6, 12):
        birctl("simulate", "--rows", rows, "--cols", columns, "--observed", 0.7, "-o", data)
        values = np.load(data)["Z"] + np.outer(rng.normal(0, 0.2, rows), rng.normal(size=columns))
        np.savez(data, Z=values)
        cost = birctl("impute", data, "-o", folder / "filled.npz")
        yield line(f"`impute`, NPZ, {rows:,} x {columns:,}", cost, np.isfinite(values).sum())


def bounded_jobs(folder):
    rows, columns = 1000, 135_000
    for name, observed in ("large.h5", 0.5), ("large.parquet", 0.9):
        design = "--rows", rows, "--cols", columns, "--observed", observed, "--out-layout", "long"
        birctl("simulate", *design, "-o", data := folder / name)
        cost = birctl("impute", data, "--max-memory", f"{BOUND_MB}M", "-o", folder / "filled.h5")
        size = data.stat().st_size / 2**20
        job = f"`impute --max-memory {BOUND_MB}M`, {data.suffix} of {size:,.0f} MB"
        yield line(job, cost, rows * columns * observed)
        data.unlink()


def main():
    print_machine("pyarrow", "h5py")
    with tempfile.TemporaryDirectory() as name:
        lines = (x for jobs in (sparse_jobs, narrow_jobs, bounded_jobs) for x in jobs(Path(name)))
        print_table(["job", "seconds", "microseconds per observed cell", "peak MB"], lines)


if __name__ == "__main__":
    main()

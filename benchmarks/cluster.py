"""A shuffled long Parquet table on local Dask workers: python -m benchmarks.cluster [MILLIONS]

The default of 200 million cells needs about 20 GB of memory and 6 GB in the temporary folder.
"""

import os
import sys
import tempfile
from pathlib import Path

import distributed
import numpy as np
import pyarrow
import pyarrow.parquet

from benchmarks.harness import birctl, print_machine, print_table
from birctl.matrix.cluster import _local_cluster

ROWS, OBSERVED, GROUP = 10_000, 0.05, 10**6


def write_shuffled(path, millions):
    """Each group of lines is spread over all rows and columns, and no cell comes twice."""
    rng, columns = np.random.default_rng(0), round(millions * GROUP / ROWS / OBSERVED)
    theta, middle, slope = rng.random(columns), rng.random(ROWS), rng.uniform(3, 12, ROWS)
    schema = pyarrow.schema({"row": "int32", "col": "int32", "value": "float32"})
    with pyarrow.parquet.ParquetWriter(path, schema) as writer:
        for group in range(millions):
            # A group takes its cells from those whose number has this remainder.
            cells = rng.choice(ROWS * columns // millions, GROUP, replace=False) * millions + group
            row, turn = np.divmod(cells, columns)
            col = (turn + 7919 * row) % columns
            value = np.tanh(slope[row] * (theta[col] - middle[row])) / 2 + rng.normal(0, 0.2, GROUP)
            writer.write_table(pyarrow.table([row, col, value.astype("f4")], schema=schema))
    return theta


def counts(dask_scheduler):
    prefixes = dask_scheduler.task_prefixes.items()
    return {name: prefix.state_counts["memory"] for name, prefix in prefixes}


def line(folder, millions):
    data, ranks = folder / "cells.parquet", folder / "ranks.npz"
    theta = write_shuffled(data, millions)
    with (
        _local_cluster(f"local:{os.cpu_count()}") as cluster,
        distributed.Client(cluster) as client,
    ):
        cost = birctl("rank", data, "-o", ranks, "--scheduler", cluster.scheduler_address)
        tasks = client.run_on_scheduler(counts)
    moving = sum(tasks.get(name, 0) for name in ("getitem", "cut", "list", "merged"))
    agreement = np.corrcoef(np.load(ranks)["theta"], theta)[0, 1]
    figures = cost.seconds, moving, sum(tasks.values()), cost.megabytes
    return [f"{millions:,}", *(f"{x:,.0f}" for x in figures), f"{agreement:.4f}"]


if __name__ == "__main__":
    print_machine("distributed", "pyarrow")
    header = ["million cells", "seconds", "tasks to repartition", "all tasks", "client MB", "r"]
    with tempfile.TemporaryDirectory() as name:
        print_table(header, (line(Path(name), int(x)) for x in sys.argv[1:] or [50, 200]))

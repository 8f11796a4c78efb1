"""Small records to write, and the plainest way to write one."""

import pickle
from dataclasses import dataclass

import numpy as np

from birctl.io.records import LabelColumn, MatrixRecord, Record
from birctl.io.write.outputs import Outputs
from birctl.matrix.tiles import Tile

META = {"kind": "example"}
SUFFIXES = [".csv", ".csv.gz", ".parquet", ".npz", ".h5", "/"]
# So little that every example needs several bands and a spool on disk.
LITTLE_MEMORY = 4096


@dataclass
class Strips:
    """Whole arrays served as tiles, once, to a task that has been through pickle."""

    arrays: dict
    thickness: int = 4
    whole_rows: bool = False
    served: bool = False

    def map(self, task):
        assert not self.served
        self.served = True
        return map(pickle.loads(pickle.dumps(task)), self.tiles())

    def tiles(self):
        shape = next(iter(self.arrays.values())).shape
        for start in range(0, shape[0 if self.whole_rows else 1], self.thickness):
            part = slice(start, start + self.thickness)
            if self.whole_rows:
                yield Tile(start, 0, {name: a[part] for name, a in self.arrays.items()})
            else:
                yield Tile(0, start, {name: a[:, part] for name, a in self.arrays.items()})


def random_fields(shape=(23, 17)):
    rng = np.random.default_rng(0)
    values = np.where(rng.random(shape) < 0.1, np.nan, rng.normal(size=shape))
    return {
        "A_hat": np.asfortranarray(values),
        "observed": rng.random(shape) < 0.5,
        "lower": values - 1,
        "upper": values + 1,
    }


def matrix_record(arrays=None, *, rows=None, cols=None, tiles=Strips, **options):
    arrays = arrays or random_fields()
    height, width = next(iter(arrays.values())).shape
    return MatrixRecord(
        row_labels=rows or tuple(f"r{i}" for i in range(height)),
        col_labels=cols or tuple(f"c{j}" for j in range(width)),
        fields=tuple(arrays),
        tiles=tiles(arrays),
        **{"meta": META, **options},
    )


def ranks_record(labels=("a", "b,c", "é")):
    theta, count = np.array([0.1, np.nan, 1 / 3]), np.array([2, 0, 5])
    order = np.array([2, 0, 1])
    return Record(
        {"theta": theta, "count": count, "col_labels": labels},
        lambda: {"label": LabelColumn(labels, order), "theta": theta[order], "count": count[order]},
        META,
    )


def save(path, record, format=None, **options):
    with Outputs([], **options) as outputs:
        outputs.write(outputs.reserve(path and str(path), format), record)
        outputs.commit()
    return path


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())

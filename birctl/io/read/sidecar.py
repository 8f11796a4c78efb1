"""The small files that options name: tables of cells, bounds or noise, and saved results."""

from collections.abc import Sequence

from birctl.base.arrays import Array, Labels, Meta
from birctl.errors import DataError
from birctl.io.formats import FORMATS, function_named
from birctl.io.read.files import open_input, reading
from birctl.io.read.stored.choice import as_labels
from birctl.settings import PathLike


def read_columns(
    path: PathLike, text: Sequence[str], numbers: Sequence[str]
) -> dict[str, Labels | Array]:
    """Columns of a CSV or Parquet table, found by name in any order and letter case.

    `text` columns come back as labels. `numbers` come back as float64, with NaN where a value is
    missing and with any infinity kept. Other columns are ignored.
    """
    with open_input(path) as file, reading(file.name, file.title):
        if not file.is_table:
            raise DataError(
                f"{file.name}: is {file.title}; give a CSV or Parquet table with the columns "
                f"{', '.join([*text, *numbers])}"
            )
        return dict(function_named(FORMATS[file.format].side_reader)(file, text, numbers))


def read_table_meta(path: PathLike) -> Meta:
    """The `meta` of a Parquet table. A CSV file has none."""
    with open_input(path) as file, reading(file.name, file.title):
        if file.format != "parquet":
            return {}
        from birctl.io.read.parquet.table import ParquetTable

        return ParquetTable(file).meta


def read_arrays(path: PathLike) -> tuple[dict[str, Array | Labels], Meta]:
    """Every array of an NPZ or HDF5 file, with text as labels, and its `meta` or {}."""
    with open_input(path) as file, reading(file.name, file.title):
        if file.is_table:
            raise DataError(f"{file.name}: is {file.title}; give an NPZ or HDF5 file from birctl")
        arrays, meta = function_named(FORMATS[file.format].side_reader)(file)
        return {
            name: as_labels(array) if array.dtype.kind in "SUO" else array
            for name, array in arrays.items()
        }, meta

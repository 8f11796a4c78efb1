"""The file formats. A new one is its functions and one entry of FORMATS."""

from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, Literal, get_args

Format = Literal["csv", "parquet", "npz", "hdf5"]
InputFormat = Literal[Format, "spreadsheet"]


@dataclass(frozen=True)
class FileFormat:
    """Functions are named as `module:function` below `birctl.io`.

    They are imported on use: pyarrow and h5py each take longer to load than a small job to run.
    """

    title: str
    suffixes: tuple[str, ...]  # the usual one first
    matrix_reader: str
    side_reader: str  # of named columns from a table, or else of all arrays
    writer: str  # empty for a format that is only read
    is_table: bool = False  # otherwise it holds named arrays
    is_text: bool = False
    holds_nul: bool = False  # in a label
    writes_in_place: bool = False  # any tile at any time, so that nothing waits on disk


FORMATS: dict[InputFormat, FileFormat] = {
    "csv": FileFormat(
        "CSV",
        (".csv",),
        "read.csv.source:read_csv",
        "read.named_columns:from_csv",
        "write.csv:send_csv",
        is_table=True,
        is_text=True,
    ),
    "parquet": FileFormat(
        "Parquet",
        (".parquet", ".pq"),
        "read.parquet.source:read_parquet",
        "read.named_columns:from_parquet",
        "write.parquet:send_parquet",
        is_table=True,
        holds_nul=True,
    ),
    "npz": FileFormat(
        "NPZ",
        (".npz",),
        "read.stored.npz:read_npz",
        "read.stored.npz:read_npz_arrays",
        "write.npz:send_npz",
    ),
    "hdf5": FileFormat(
        "HDF5",
        (".h5", ".hdf5", ".hdf"),
        "read.stored.hdf5:read_hdf5",
        "read.stored.hdf5:read_hdf5_arrays",
        "write.hdf5:send_hdf5",
        writes_in_place=True,
    ),
    "spreadsheet": FileFormat(
        "spreadsheet",
        (),
        "read.csv.source:read_csv",
        "read.named_columns:from_csv",
        "",
        is_table=True,
    ),
}
WRITTEN: tuple[Format, ...] = get_args(Format)
ARRAY_FORMATS = tuple(name for name in WRITTEN if not FORMATS[name].is_table)
SUFFIXES = {suffix: name for name in WRITTEN for suffix in FORMATS[name].suffixes}


def function_named(name: str) -> Any:
    module, function = name.split(":")
    return getattr(import_module(f"birctl.io.{module}"), function)


def format_of_suffix(name: str) -> Format | None:
    """The format that a file name promises, in any letter case.

    Suffixes such as `.tsv`, `.npy` and `.nc` promise something that birctl does not write. They
    name no format here, and such files are recognised by their content when read.
    """
    return SUFFIXES.get(Path(name).suffix.lower())

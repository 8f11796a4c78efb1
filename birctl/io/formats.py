"""The file formats, and the suffixes that name them."""

from pathlib import PurePath
from typing import Literal

Format = Literal["csv", "parquet", "npz", "hdf5"]

SUFFIXES: dict[str, Format] = {
    ".csv": "csv",
    ".parquet": "parquet",
    ".pq": "parquet",
    ".npz": "npz",
    ".h5": "hdf5",
    ".hdf5": "hdf5",
    ".hdf": "hdf5",
}


def format_of_suffix(name: str) -> Format | None:
    """The format that a file name promises, in any letter case.

    Suffixes such as `.tsv`, `.npy` and `.nc` promise something that birctl does not write. They
    name no format here, and such files are recognised by their content when read.
    """
    return SUFFIXES.get(PurePath(name).suffix.lower())

"""The options that say where a command's result goes, and what it tells on the way."""

from dataclasses import dataclass
from typing import Literal

from birctl.base.options import Declared, file, option, switch


@dataclass(frozen=True)
class Output(Declared):
    """The functions return their result instead."""

    title = "Output"

    output: str | None = file(
        "Where to write; the suffix picks the format. Default: standard output.",
        flags=("--output", "-o"),
        common=True,
    )
    plot: str | None = file("Also draw a picture: PNG, SVG or PDF.")
    to: Literal["csv", "parquet", "npz", "hdf5"] | None = option(
        "FORMAT",
        "csv, parquet, npz or hdf5, where no suffix says.",
        Literal["csv", "parquet", "npz", "hdf5"],
    )
    raw_labels: bool = switch("In CSV, put no apostrophe before a label like =A1.")
    strict: bool = switch("Fail on any warning, and write nothing.", common=True)
    quiet: bool = switch(
        "Show only warnings and errors.", flags=("--quiet", "-q"), excludes=("verbose",)
    )
    verbose: bool = switch("Show each step, and tracebacks.", flags=("--verbose", "-v"))

"""The options that say where a command's result goes, and what it tells on the way."""

from dataclasses import dataclass
from typing import Any, Literal

from birctl.base import checks
from birctl.base.codes import CODES
from birctl.base.globs import nearest_first
from birctl.base.options import Declared, file, option, switch
from birctl.base.text import name_some
from birctl.errors import UsageError


def _known_codes(name: str, value: Any) -> tuple[str, ...]:
    codes = checks.texts(name, value)
    for code in (code for code in codes if code not in CODES):
        nearest = name_some(nearest_first(code, list(CODES)), 3)
        raise UsageError(f"--allow {code!r} is no warning's code; there are {nearest}")
    return codes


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
    allow: tuple[str, ...] = option(
        "CODE",
        "Under --strict, let the warning with this code pass; repeatable.",
        list,
        check=_known_codes,
    )
    save_status: str | None = file(
        "Write the outcome and the warnings as JSON, even if the run fails."
    )
    quiet: bool = switch(
        "Show only warnings and errors.", flags=("--quiet", "-q"), excludes=("verbose",)
    )
    verbose: bool = switch("Show each step, and tracebacks.", flags=("--verbose", "-v"))

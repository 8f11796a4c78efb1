"""What an output's name and --to ask for."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import PurePath

from birctl.errors import UsageError
from birctl.io.formats import SUFFIXES, Format, format_of_suffix

# Another program would open such a file expecting something that birctl does not write.
_FOREIGN_SUFFIXES = {
    *(".npy", ".nc", ".nc4", ".mat", ".h5ad", ".xlsx", ".xls", ".ods", ".json", ".feather"),
    *(".arrow", ".gz", ".bz2", ".xz", ".zst", ".zip"),
}


@dataclass(frozen=True)
class Encoding:
    """A format, and for CSV its variant."""

    format: Format
    delimiter: str = ","
    gzipped: bool = False
    raw_labels: bool = False
    is_named: bool = False  # the suffix promises this format and delimiter


def file_encoding(name: str, asked: Format | None, *, is_stream: bool) -> Encoding:
    """The encoding of a file or stream, from --to and the suffix, which must agree."""
    promised = _promised_encoding(name)
    if promised is None:
        if asked is None and not is_stream:
            raise UsageError(
                f"{name}: the name does not say which format to write; end it in "
                f"{_suffixes_of(SUFFIXES.values())}, or give --to with -o"
            )
        return Encoding(asked or "csv")
    if asked not in (None, promised.format):
        raise UsageError(
            f"{name}: the suffix means {promised.format} but --to asks for {asked}; "
            "change one of them"
        )
    return replace(promised, is_named=True)


def folder_encoding(name: str, asked: Format | None) -> Encoding:
    """The encoding of a folder's parts."""
    if asked not in (None, "parquet"):
        raise UsageError(
            f"{name}: a folder holds Parquet parts but --to asks for {asked}; "
            "name a file or leave out --to"
        )
    return Encoding("parquet")


def unfit_format(name: str, format: Format, allowed: tuple[Format, ...]) -> UsageError:
    """The refusal of a format that cannot hold the result."""
    return UsageError(
        f"{name}: this result cannot be written as {format}; "
        f"name a file that ends in {_suffixes_of(allowed)}"
    )


def _suffixes_of(formats: Iterable[Format]) -> str:
    """'.npz or .h5': the usual suffix of each format."""
    *others, last = (
        next(suffix for suffix, named in SUFFIXES.items() if named == format)
        for format in dict.fromkeys(formats)
    )
    return f"{', '.join(others)} or {last}" if others else last


def _promised_encoding(name: str) -> Encoding | None:
    lowered = name.lower()
    if lowered.endswith((".csv.gz", ".tsv", ".tsv.gz")):
        delimiter = "," if lowered.endswith(".csv.gz") else "\t"
        return Encoding("csv", delimiter, gzipped=lowered.endswith(".gz"))
    if (suffix := PurePath(lowered).suffix) in _FOREIGN_SUFFIXES:
        raise UsageError(
            f"{name}: birctl does not write this kind of {suffix} file; "
            f"end the name in {_suffixes_of(SUFFIXES.values())}"
        )
    format = format_of_suffix(name)
    return Encoding(format) if format else None

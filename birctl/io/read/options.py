"""The input options, checked for form here and against the file by each reader."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any, Literal

from birctl.base import checks
from birctl.base.checks import flag, normalise, one_of, optional, plain
from birctl.base.text import name_some
from birctl.errors import UsageError
from birctl.io.formats import Format

TEXT_OPTIONS = ("header", "delimiter", "decimal", "encoding")
KEY_OPTIONS = ("row_key", "col_key", "value_key")
WIDE_OPTIONS = ("select", "drop", "row_labels")

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file. None leaves the matter to detection.

    `delimiter` is one ASCII character or the word `tab`, `space`, `comma` or `semicolon`; a space
    stands for any run of spaces and tabs. `select` and `drop` are globs over the file's own
    columns, and `row_key` and `col_key` name its own axes: all apply before `transpose`.
    """

    format: Format | None = None
    key: str | None = None
    transpose: bool = False
    layout: Literal["auto", "wide", "long"] = "auto"
    row_key: str | None = None
    col_key: str | None = None
    value_key: str | None = None
    select: tuple[str, ...] = ()
    drop: tuple[str, ...] = ()
    na_values: tuple[str, ...] = ()
    duplicates: Literal["error", "mean", "last"] = "error"
    header: bool | None = None
    row_labels: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        normalise(
            self,
            format=optional(one_of(Format)),
            transpose=checks.switch,
            layout=one_of(Literal["auto", "wide", "long"]),
            duplicates=one_of(Literal["error", "mean", "last"]),
            delimiter=optional(lambda name, value: _as_delimiter(checks.text(name, value))),
            decimal=optional(one_of(Literal[".", ","])),
            **dict.fromkeys(["key", "encoding"], optional(checks.text)),
            **dict.fromkeys(KEY_OPTIONS, optional(_as_key)),
            **dict.fromkeys(["select", "drop", "na_values"], checks.texts),
            **dict.fromkeys(["header", "row_labels"], optional(checks.switch)),
        )
        if self.encoding is not None:
            _check_encoding(self.encoding)
        self._check_layout()

    def _check_layout(self) -> None:
        keys = [getattr(self, field) for field in KEY_OPTIONS if getattr(self, field) is not None]
        if len(set(keys)) < len(keys):
            raise UsageError("--row-key, --col-key and --value-key must name different columns")
        if self.layout == "wide":
            self.refuse(KEY_OPTIONS, "--layout wide")
        elif self.asks_for_long:
            self.refuse(WIDE_OPTIONS, "a long table")

    @property
    def asks_for_long(self) -> bool:
        return self.layout == "long" or any(getattr(self, f) is not None for f in KEY_OPTIONS)

    def refuse(self, fields: Sequence[str], subject: str) -> None:
        """Raise if any of these options was given, since it means nothing for `subject`."""
        for field in fields:
            value = getattr(self, field)
            if value is not None and value != ():
                name = flag(f"no_{field}" if value is False else field)
                raise UsageError(f"{name} does not apply to {subject}; leave it out")

    def drops(self, name: str) -> bool:
        return any(glob == name or fnmatchcase(name.strip(), glob) for glob in self.drop)

    def chosen_columns(self, file: str, names: Sequence[str]) -> list[int]:
        """The positions of the names that `select` and `drop` leave."""
        kept = set(range(len(names)))
        if self.select:
            kept = _matching(file, "--select", self.select, names)
        kept -= _matching(file, "--drop", self.drop, names)
        if names and not kept:
            raise UsageError(f"{file}: --select and --drop leave no column; loosen them")
        return sorted(kept)


def _matching(file: str, option: str, globs: Sequence[str], names: Sequence[str]) -> set[int]:
    found: set[int] = set()
    for glob in globs:
        # A name such as `mass [kg]` is not a glob that matches itself, so it is tried as it is.
        hits = {j for j, name in enumerate(names) if glob in (name, name.strip())}
        hits = hits or {j for j, name in enumerate(names) if fnmatchcase(name.strip(), glob)}
        if not hits:
            raise UsageError(
                f"{file}: {option} {glob!r} matches no column; choose from {name_some(names)}"
            )
        found |= hits
    return found


def _as_delimiter(text: str) -> str:
    mark = _DELIMITER_NAMES.get(text.lower(), text)
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0.+-':
        raise UsageError(
            f"--delimiter must be one character such as ';', or 'tab' or 'space', not {text!r}"
        )
    return mark


def _check_encoding(name: str) -> None:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise UsageError(
            f"--encoding {name!r} is not a text encoding; try utf-8, utf-16 or cp1252"
        ) from None


def _as_key(name: str, value: Any) -> str:
    """A column's name, or in a table with no header its position."""
    return str(value) if isinstance(value := plain(value), int) else checks.text(name, value)

"""The input options, checked for form here and against the file by each reader."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

from birctl.base import checks
from birctl.base.checks import flag, plain
from birctl.base.globs import matches, matching, place_of
from birctl.base.options import Declared, Repeated, option, switch
from birctl.errors import UsageError
from birctl.io.formats import InputFormat

if TYPE_CHECKING:
    from birctl.io.read.notation import Notation

TEXT_OPTIONS = ("header", "delimiter", "decimal", "encoding", "short_lines", "skip_lines")
KEY_OPTIONS = ("row_key", "col_key", "value_key")
WIDE_OPTIONS = ("select", "drop", "row_labels", "label_key")
# What --se says when the errors stand beside the values, as in 69.1 +- 2.
MARKS = "marks"

_RECODING = re.compile(
    r"(?s)(.*?)= *((?:[<>]=?)?) *([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?) *"
)
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def _as_delimiter(name: str, value: Any) -> str:
    text = checks.text(name, value)
    mark = _DELIMITER_NAMES.get(text.lower(), text)
    if not mark or not mark.isascii() or any(c.isalnum() or c in '"\r\n\0.+-' for c in mark):
        raise UsageError(
            f"--delimiter must be marks such as ';' or '::', or 'tab' or 'space', not {text!r}"
        )
    return mark


def _split(recoding: str) -> tuple[str, str]:
    match = _RECODING.fullmatch(recoding)
    if not match:
        raise UsageError(
            f"--recode must be TEXT=VALUE with a number or a limit, as in M=0 or 'DNF=>40', not "
            f"{recoding!r}"
        )
    return match[1], match[2] + match[3]


def _as_recodings(name: str, value: Any) -> tuple[str, ...]:
    """In Python, a mapping serves too."""
    if isinstance(value, Mapping):
        value = [f"{text}={meaning}" for text, meaning in value.items()]
    return tuple("=".join(_split(each)) for each in checks.texts(name, value))


def _as_levels(name: str, value: Any) -> tuple[Any, ...]:
    """The words of one scale, or a tuple of words for each of several.

    In Python a list is one scale, whose words may hold commas as `No, never` does, unless it holds
    lists or entries such as `low,mid,high`.
    """
    parts = list(value) if isinstance(value, list | tuple) else []
    are_scales = all(
        isinstance(each, list | tuple) or re.search(r",[^\s\d]", str(each)) for each in parts
    )
    if not (parts and (are_scales or isinstance(value, Repeated))):
        return _as_scale(name, value)
    scales = tuple(_as_scale(name, each) for each in parts)
    return scales if scales[1:] else scales[0]


def _as_scale(name: str, value: Any) -> tuple[str, ...]:
    listed = value.split(",") if isinstance(value, str) else value
    words = tuple(word.strip() for word in checks.texts(name, listed))
    if words and (len({word.lower() for word in words}) < max(len(words), 2) or not all(words)):
        raise UsageError(
            f"--levels must list different words from the lowest, as in low,mid,high, not {value!r}"
        )
    return words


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


def _as_keys(name: str, value: Any) -> str | tuple[str, ...] | None:
    several = value if isinstance(value := plain(value), list | tuple) else [value]
    keys = tuple(_as_key(name, each) for each in several)
    return keys[0] if len(keys) == 1 else keys or None


# A function takes the options that are `in_python` for a data frame. `read_matrix` takes all.
_role = partial(option, panel="What to rank", common=True)
_of_file = partial(option, in_python=False)
_key = partial(_of_file, "NAME", check=_as_key)
_said = partial(switch, default=None, in_python=False)


@dataclass(frozen=True)
class ReadOptions(Declared):
    """How to read a file. None leaves the matter to detection.

    `items`, `by` and `values` name the columns of a table by their roles.
    `delimiter` is ASCII marks, or the word `tab`, `space`, `comma` or `semicolon`; a space
    stands for any run of spaces and tabs. `select` and `drop` are globs over the file's own
    columns, and `row_key` and `col_key` name its own axes: all apply before `transpose`.
    """

    title = "Input"

    format: InputFormat | None = _of_file(
        "NAME", "csv, spreadsheet, parquet, npz or hdf5. Default: by content.", InputFormat
    )
    key: str | None = _of_file(
        "NAME", "The array in an NPZ or HDF5 file, or a slice such as runs[0]."
    )
    transpose: bool | None = _said(
        "Whether the file has the items in its rows. Default: not.",
        flags=("--transpose/--no-transpose",),
    )
    layout: Literal["auto", "wide", "long"] = _of_file(
        "NAME",
        "auto, wide, or long: a line per observed cell.",
        Literal["auto", "wide", "long"],
        "auto",
    )
    row_key: str | None = _key("The long table's column of row labels.")
    col_key: str | None = _key("The long table's column of column labels.")
    value_key: str | tuple[str, ...] | None = _key(
        "The long table's column of values; repeat it for several criteria.", list, check=_as_keys
    )
    select: tuple[str, ...] = _of_file("GLOB", "Columns of a wide file to use; repeatable.", list)
    drop: tuple[str, ...] = _of_file("GLOB", "Columns to leave out; repeatable.", list)
    na_values: tuple[str, ...] = option(
        "TEXT", "Another spelling of missing, such as -999; repeatable.", list
    )
    duplicates: Literal["error", "mean", "last"] = option(
        "RULE",
        "For a cell given twice: error, mean or last.",
        Literal["error", "mean", "last"],
        "error",
    )
    header: bool | None = _said("Whether line 1 holds labels.", flags=("--header/--no-header",))
    row_labels: bool | None = _said(
        "Whether column 1 holds labels.", flags=("--row-labels/--no-row-labels",)
    )
    delimiter: str | None = _of_file(
        "TEXT", "Such as ; or ::, or tab or space.", check=_as_delimiter
    )
    decimal: str | None = _of_file(
        "CHAR", "The decimal mark: a point or a comma.", check=checks.one_of(Literal[".", ","])
    )
    encoding: str | None = _of_file("NAME", "Such as utf-8, utf-16 or cp1252.")
    label_key: str | None = _key(
        "The wide table's column of labels; for an array, its lists of names."
    )
    drop_line: tuple[str, ...] = option("GLOB", "Lines to leave out, by label; repeatable.", list)
    short_lines: bool | None = _said("Lines with too few fields end in missing values.")
    strip_marks: bool | None = _said("Read 69.1* and 69.1 +/- 2 as 69.1 without a warning.")
    sheet: str | None = _key("In a spreadsheet. Default: the only one with a table.")
    se: str | None = option(
        "SOURCE",
        "Each cell's known standard error: a column, a file with the same labels, or marks for "
        "69.1 +/- 2.",
        check=lambda name, value: os.fspath(checks.path(name, value)),
        reads=True,
    )
    items: str | None = _role(
        "NAME", "The column that names what is ranked. @3 is the third column.", check=_as_key
    )
    by: tuple[str, ...] = _role(
        "NAME", "The column that names who or what measured it; repeatable.", list
    )
    values: tuple[str, ...] = _role(
        "GLOB", "The measured columns; repeatable. Default: all other numeric ones.", list
    )
    skip_lines: int | None = _of_file(
        "N", "Pass over the first N lines.", int, check=checks.whole_from(0)
    )
    recode: tuple[str, ...] = option(
        "TEXT=VALUE",
        "Read a word as a number or a limit: M=0, 'DNF=>40'; repeatable.",
        list,
        check=_as_recodings,
    )
    levels: tuple[Any, ...] = option(
        "A,B,C",
        "Ordered words from the lowest, read as 1, 2, 3. Repeat it for columns on other scales.",
        list,
        check=_as_levels,
    )
    each: tuple[str, ...] = _of_file(
        "NAME",
        "A separate fit for each value of this column; repeatable.",
        list,
        panel="What to rank",
    )
    sample_weight: str | None = option(
        "NAME",
        "The column of each item's sampling weight. Distributions are then the population's.",
        check=_as_key,
        joint=True,
        excludes=("model",),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "value_key", self.value_key or None)
        if self.encoding is not None:
            _check_encoding(self.encoding)
        self._check_layout()

    def _check_layout(self) -> None:
        if self.items is not None or self.by:
            said = "a table with --items or --by, which say the same"
            self.refuse([*KEY_OPTIONS, "label_key", "row_labels", "transpose"], said)
            if self.layout == ("wide" if self.items is not None and self.by else "long"):
                raise UsageError(
                    f"--layout {self.layout} contradicts --items and --by; leave it out"
                )
            return
        if self.values:
            self.refuse(["value_key", "select"], "a table with --values, which says the same")
        keys = [key for key in (self.row_key, self.col_key, *self.value_keys) if key is not None]
        if len(set(keys)) < len(keys):
            raise UsageError("--row-key, --col-key and --value-key must name different columns")
        if self.label_key is not None:
            self.refuse(["row_labels"], "a table with --label-key")
        if self.layout == "wide":
            self.refuse(KEY_OPTIONS, "--layout wide")
        elif self.asks_for_long:
            self.refuse(WIDE_OPTIONS, "a long table")

    @property
    def states_roles(self) -> bool:
        return self.items is not None or bool(self.by)

    @property
    def transposes(self) -> bool:
        """Whether the items are the lines of a wide table."""
        return bool(self.transpose) or (self.items is not None and not self.by)

    def notation(self, decimal: str = ".", grouped: bool = False) -> "Notation":
        """How these options say that cells are spelled."""
        from birctl.io.read.notation import Notation

        pairs = [
            *((word, str(k + 1)) for scale in self.scales for k, word in enumerate(scale)),
            *map(_split, self.recode),
        ]
        return Notation(
            self.na_values,
            decimal,
            grouped,
            None,
            self.se == MARKS,
            tuple(pairs),
            written=bool(self.values) or self.states_roles,
            are_errors=isinstance(self, ErrorOptions),
        )

    @property
    def scales(self) -> tuple[tuple[str, ...], ...]:
        """Each --levels."""
        return (self.levels,) if self.levels and isinstance(self.levels[0], str) else self.levels

    @property
    def value_keys(self) -> tuple[str, ...]:
        return (self.value_key,) if isinstance(self.value_key, str) else self.value_key or ()

    @property
    def asks_for_long(self) -> bool:
        return self.layout == "long" or any(getattr(self, f) is not None for f in KEY_OPTIONS)

    def refuse(self, fields: Sequence[str], subject: str) -> None:
        """Raise if any of these options was given, since it means nothing for `subject`."""
        for field in fields:
            value = getattr(self, field)
            if value not in (None, ()) and (
                value is not False or field in ("header", "row_labels")
            ):
                name = flag(f"no_{field}" if value is False else field)
                raise UsageError(f"{name} does not apply to {subject}; leave it out")

    def drops(self, name: str) -> bool:
        return any(matches(glob, name) for glob in self.drop)

    def drops_line(self, label: str) -> bool:
        return any(matches(glob, label) for glob in self.drop_line)

    def chosen_columns(
        self, file: str, names: Sequence[str], places: Sequence[int] | None = None
    ) -> list[int]:
        """The positions of the names that the options leave. `places` are theirs in the file."""
        kept = set(range(len(names)))
        if globs := self.values or self.select:
            option = f"{file}: {'--values' if self.values else '--select'}"
            kept = matching(option, globs, names, "column", places)
            kept |= set(matching_errors(self.se, names, places or ()) if self.se else ())
        kept -= matching(f"{file}: --drop", self.drop, names, "column", places)
        if names and not kept:
            raise UsageError(f"{file}: --drop leaves no column; loosen it")
        return sorted(kept)


class ErrorOptions(ReadOptions):
    """For a file or a frame that holds standard errors."""


def matching_errors(se: str, names: Sequence[str], places: Sequence[int] = ()) -> list[int]:
    """The positions of the columns that --se names, which are none if it names a file.

    `places` are those of the names in the file, for `@3`.
    """
    found = [] if se == MARKS else [j for j, name in enumerate(names) if matches(se, name)]
    return found or [j for j, place in enumerate(places) if place == place_of(se)]

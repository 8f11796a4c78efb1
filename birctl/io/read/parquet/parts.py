"""The files of a Parquet table, and reading a range of rows from one of them."""

import re
import threading
from bisect import bisect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from birctl.base.text import name_some
from birctl.errors import DataError
from birctl.io.read.files import InputFile, reading
from birctl.io.read.parquet.extensions import decoded
from birctl.io.read.parquet.schemas import retyped
from birctl.io.read.table import arrow
from birctl.io.read.versions import Version

# Unbuffered, pyarrow loads each column of a row group whole. Before version 19 its buffer fails
# on some sound files, and mapping the file is the other way to load only what is used.
_CAN_BUFFER = int(pa.__version__.split(".")[0]) >= 19
_LARGEST_FOOTER = 2**31 - 1  # the default refuses a table of a million columns
_NULL_FOLDER = "__HIVE_DEFAULT_PARTITION__"

Constants = tuple[tuple[str, str | None], ...]


class Field(NamedTuple):
    """A column by name. Parquet allows a name to recur; `occurrence` counts from 0."""

    name: str
    occurrence: int = 0


@dataclass(frozen=True)
class Part:
    """One file. `constants` are the columns that folder names such as `year=2020` stand for.

    Their values are None where the folder stands for null. `numbering` is a column that is not
    stored, since it counts evenly.
    """

    path: Path
    name: str
    rows: int
    constants: Constants = ()
    numbering: tuple[str, range] | None = None
    version: Version | None = None

    def unstored(self, rows: range) -> dict[str, pa.ChunkedArray]:
        """The constants and the numbering, over these rows."""
        columns = {}
        for name, value in self.constants:
            one = pa.nulls(1, pa.large_string()) if value is None else arrow.text_array([value])
            columns[name] = arrow.take(one, np.zeros(len(rows), np.int64))
        if self.numbering:
            name, numbers = self.numbering
            columns[name] = arrow.number_array(np.array(numbers[rows.start : rows.stop], np.int64))
        return {name: pa.chunked_array([column]) for name, column in columns.items()}

    def place(self, row: int, column: str) -> str:
        return f"{self.name}, row {row + 1}, column {column!r}"


def _open(path: Path, dictionaries: list[str] | None = None) -> pq.ParquetFile:
    return pq.ParquetFile(
        (pa.OSFile if _CAN_BUFFER else pa.memory_map)(bytes(path)),
        buffer_size=2**16 if _CAN_BUFFER else 0,
        pre_buffer=False,
        thrift_string_size_limit=_LARGEST_FOOTER,
        thrift_container_size_limit=_LARGEST_FOOTER,
        page_checksum_verification=True,
        read_dictionary=dictionaries,
    )


def find_parts(file: InputFile) -> tuple[list[Part], pa.Schema]:
    """The files that hold rows, in natural order, and the columns that they share."""
    parts: list[Part] = []
    schema = None
    for path, name, constants in _files(file):
        with reading(name, "Parquet"):
            version, opened = Version.of(path, name), _open(path)
            own, footer = opened.schema_arrow, opened.metadata
            rows = sum(footer.row_group(k).num_rows for k in range(footer.num_row_groups))
        constants = tuple(pair for pair in constants if pair[0] not in own.names)
        for key, _ in constants:
            own = retyped(own.append(pa.field(key, pa.null())), {len(own): pa.large_string()})
        if rows > 0:
            schema = own if schema is None else _common_schema(schema, own, parts[0].name, name)
            parts.append(Part(path, name, rows, constants, version=version))
    if schema is None or not schema.names:
        raise DataError(f"{file.name}: the Parquet table is empty; check the step that wrote it")
    return parts, schema


def _files(file: InputFile) -> Iterator[tuple[Path, str, Constants]]:
    if not file.path.is_dir():
        yield file.path, file.name, ()
        return
    inside = [path.relative_to(file.path) for path in _below(file.path, file.name, ())]
    if not inside:
        raise DataError(f"{file.name}: this folder holds no Parquet parts; name a file in it")
    for path in sorted(inside, key=_natural_order):
        pairs = (name.partition("=") for name in path.parts[:-1] if "=" in name)
        constants = tuple(
            (unquote(key), None if value == _NULL_FOLDER else unquote(value))
            for key, _, value in pairs
        )
        yield file.path / path, str(Path(file.name) / path), constants


def _below(folder: Path, name: str, above: tuple[Path, ...]) -> Iterator[Path]:
    """The parts in a folder, at any depth and through symbolic links."""
    if (real := folder.resolve()) in above:
        raise DataError(f"{name}: is a link to a folder that holds it; remove the link")
    for path in folder.iterdir():
        # Writers keep checksums and marks such as _SUCCESS beside the parts.
        if path.name[0] == "." or (path.name[0] == "_" and "=" not in path.name):
            continue
        if not path.exists():
            raise DataError(f"{Path(name, path.name)}: is a link to nothing; restore or remove it")
        if path.is_dir():
            yield from _below(path, str(Path(name, path.name)), (*above, real))
        elif _is_part(path):
            yield path


def _is_part(path: Path) -> bool:
    if path.suffix.lower() in (".parquet", ".pq", ".parq"):
        return True
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return stream.read(4) == b"PAR1"


def _natural_order(path: Path) -> list[str | int]:
    pieces = re.split(r"([0-9]+)", str(path))
    return [int(piece) if k % 2 else piece for k, piece in enumerate(pieces)]


def _common_schema(schema: pa.Schema, other: pa.Schema, first: str, name: str) -> pa.Schema:
    """Check that two parts agree. A column that is text in either is text in both."""
    if schema.equals(other):
        return schema
    if sorted(schema.names) != sorted(other.names):
        odd = sorted(set(schema.names) ^ set(other.names)) or other.names
        raise DataError(
            f"{name}: its columns differ from those of {first} in {name_some(odd)}; "
            "keep only the parts of one table in the folder"
        )
    types = dict(zip(other.names, other.types, strict=True))
    wider = {j: _holding_both(field.type, types[field.name]) for j, field in enumerate(schema)}
    return retyped(schema, wider)


def _holding_both(first: pa.DataType, second: pa.DataType) -> pa.DataType:
    if arrow.is_textual(first) or arrow.is_textual(second):
        return first if arrow.is_textual(first) else second
    try:
        pair = [pa.schema([("", kind)]) for kind in (first, second)]
        return pa.unify_schemas(pair, promote_options="permissive").types[0]
    except pa.ArrowException:
        return pa.float64() if arrow.is_numeric(first) else first


class RowReader(threading.local):
    """Reads ranges of rows, and goes on from the last range where it can.

    Parquet can only be entered at the start of a row group. Without the memory of where the last
    read ended, reading one huge group in pieces would take quadratic time. Each thread has its
    own position, and a pickled reader has none.
    """

    def __init__(self) -> None:
        self._file: tuple[tuple[Path, list[str] | None], pq.ParquetFile] | None = None
        self._position: tuple[Path, Sequence[Field], bool, int] | None = None
        self._batches: Iterator[pa.RecordBatch] = iter(())
        self._rest: pa.RecordBatch | None = None
        self._ends: list[int] = []  # of the open file's row groups

    def __reduce__(self) -> tuple[type["RowReader"], tuple[()]]:
        return RowReader, ()

    def read(
        self,
        part: Part,
        fields: Sequence[Field],
        rows: range,
        *,
        keys: bool = False,
        raw: bool = False,
    ) -> list[pa.ChunkedArray]:
        """The columns over `rows`. With `keys`, text comes dictionary-encoded.

        Periods and UUIDs come as text, unless `raw`.
        """
        unstored = part.unstored(rows)
        stored = list(dict.fromkeys(field.name for field in fields if field.name not in unstored))
        with reading(part.name, "Parquet", part.version):
            last, self._position = self._position, None
            if (
                last
                and last[:3] == (part.path, fields, keys)
                and self._is_near(last[3], rows.start)
            ):
                skip = rows.start - last[3]
            else:
                skip = self._seek(part, stored, rows, keys)
            table = self._next(skip, len(rows)) if stored else pa.Table.from_arrays([], [])
            self._position = part.path, fields, keys, rows.stop
            if rows.stop == part.rows:
                self._position, self._batches, self._rest = None, iter(()), None
            columns = {name: [column] for name, column in unstored.items()}
            for field, column in zip(table.schema, table.columns, strict=True):
                plain = column if raw else decoded(column, field, part.name)
                columns.setdefault(field.name, []).append(plain)
            return [columns[field.name][field.occurrence] for field in fields]

    def _is_near(self, position: int, start: int) -> bool:
        """Whether no row group begins between the two. Threads and workers take turns in one."""
        return position <= start and bisect(self._ends, position) == bisect(self._ends, start)

    def _seek(self, part: Part, names: list[str], rows: range, keys: bool) -> int:
        """Start at the row group that holds the first row, and say how many rows to skip."""
        wanted = part.path, names if keys else None
        if self._file is None or self._file[0] != wanted:
            self._file = wanted, _open(*wanted)  # kept, since a wide table's footer is slow to read
            footer = self._file[1].metadata
            sizes = (footer.row_group(k).num_rows for k in range(footer.num_row_groups))
            self._ends = list(accumulate(sizes))
        file = self._file[1]
        groups = list(range(bisect(self._ends, rows.start), len(self._ends)))
        self._batches = file.iter_batches(len(rows), groups, names, use_threads=False)
        self._rest = None
        return rows.start - (self._ends[groups[0] - 1] if groups[0] else 0)

    def _next(self, skip: int, count: int) -> pa.Table:
        batches = []
        while count:
            batch = self._rest or next(self._batches, None)
            if batch is None:
                raise EOFError("it holds fewer rows than it declares")
            dropped = min(skip, len(batch))
            taken = min(count, len(batch) - dropped)
            if taken:
                batches.append(batch.slice(dropped, taken))
            self._rest = batch.slice(dropped + taken)
            skip, count = skip - dropped, count - taken
        return pa.Table.from_batches(batches)

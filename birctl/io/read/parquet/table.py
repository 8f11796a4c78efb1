"""A Parquet table as a whole: its parts, its columns and what its metadata says."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import pyarrow as pa

from birctl.base.arrays import Labels
from birctl.errors import DataError
from birctl.io.read.files import InputFile
from birctl.io.read.meta import parse_meta
from birctl.io.read.notation import Notation
from birctl.io.read.parquet.extensions import needs_decoding
from birctl.io.read.parquet.parts import Field, Part, RowReader, find_parts
from birctl.io.read.pieces import spans
from birctl.io.read.table import arrow
from birctl.io.read.table.sample import SAMPLE_ROWS, SPREAD_RUNS, Column, Sample, sampled_columns


class ParquetTable:
    def __init__(self, file: InputFile) -> None:
        parts, schema = find_parts(file)
        self._describe(file.name, parts, schema)
        self.reader = RowReader()
        # pandas lists each level of its index by column name, or describes it if it is a range.
        self.pandas_index: list[Any] = (schema.pandas_metadata or {}).get("index_columns", [])

    def _describe(self, name: str, parts: list[Part], schema: pa.Schema) -> None:
        self.name, self.parts, self.schema = name, parts, schema
        self.names: Labels = tuple(schema.names)
        self.types: list[pa.DataType] = [
            pa.large_string() if needs_decoding(field) else field.type for field in schema
        ]
        self.rows = sum(part.rows for part in self.parts)
        self.meta = parse_meta(name, (schema.metadata or {}).get(b"meta"))
        self.pandas_order = [
            each.get("field_name") for each in (schema.pandas_metadata or {}).get("columns", [])
        ]
        self.partitions = tuple(self.names.index(name) for name, _ in self.parts[0].constants)
        seen: Counter[str] = Counter()
        self.fields = []
        for name in self.names:
            self.fields.append(Field(name, seen[name]))
            seen[name] += 1

    @property
    def knows_order(self) -> bool:
        """Whether it is known where the columns that became folders stood among the others."""
        return not self.partitions or set(self.names) <= set(self.pandas_order)

    def reveal_index(self, wanted: Collection[str | None]) -> None:
        """pandas keeps an index that counts evenly in its metadata alone. Named, it is a column."""
        for level in self.pandas_index if len(self.parts) == 1 else ():
            if isinstance(level, dict) and (name := level.get("name")) and name in wanted:
                numbers = range(level["start"], level["stop"], level["step"])
                if name not in self.names and len(numbers) == self.rows:
                    part = replace(self.parts[0], numbering=(name, numbers))
                    self._describe(self.name, [part], self.schema.append(pa.field(name, "int64")))
                    self.pandas_index = [name]

    def is_flat(self, column: int) -> bool:
        """Whether a column holds single values that can be shown as text."""
        return arrow.is_flat(self.types[column])

    def check_flat(self, columns: Sequence[int]) -> None:
        for j in columns:
            if not self.is_flat(j):
                raise DataError(
                    f"{self.name}: column {self.names[j]!r} holds {self.types[j]}, not plain "
                    "values; save it as text or numbers"
                )

    def ranges(self, height: int) -> Iterator[tuple[Part, range, int]]:
        """Runs of at most `height` rows: the part, its rows, and their start in the table."""
        top = 0
        for part in self.parts:
            for rows in spans(part.rows, height):
                yield part, rows, top + rows.start
            top += part.rows

    def place(self, row: int, column: str) -> str:
        part, _, top = [run for run in self.ranges(self.rows) if run[2] <= row][-1]
        return part.place(row - top, column)

    def sample(self, notation: Notation) -> Sample:
        levels = [level for level in self.pandas_index if level in self.names]
        if not levels and "__index_level_0__" in self.names:
            levels = ["__index_level_0__"]
        index = tuple(map(self.names.index, levels))
        first = dict.fromkeys([*index, *sampled_columns(len(self.names)), *self.partitions])
        chosen = [j for j in first if self.is_flat(j)]
        if self.partitions and self.knows_order:
            chosen.sort(key=lambda j: (j not in index, self.pandas_order.index(self.names[j])))
        fetch, spread = (partial(self._cells, notation, each) for each in (False, True))
        sample = Sample(self.name, self.names, fetch(chosen), index, partitions=self.partitions)
        return replace(sample, fetch=fetch, spread=spread if self.rows > SAMPLE_ROWS else None)

    def _cells(self, notation: Notation, is_spread: bool, wanted: list[int]) -> dict[int, Column]:
        """Of the first lines, or of runs of lines from start to end."""
        chosen = [j for j in wanted if self.is_flat(j)]
        cells: dict[int, list[str]] = {j: [] for j in chosen}
        runs, fields = self.ranges(SAMPLE_ROWS), [self.fields[j] for j in chosen]
        step = -(-self.rows // (SPREAD_RUNS * SAMPLE_ROWS))
        for part, rows, top in islice(runs, 0, None, step if is_spread else 1):
            if top >= SAMPLE_ROWS and not is_spread:
                break
            read = self.reader.read(part, fields, rows)
            for j, column in zip(chosen, read, strict=True):
                cells[j] += _as_written(column)
        # A list, or a time of day, is no measurement, whatever its text would look like.
        opaque = ["nested"] * max(map(len, cells.values()), default=1)
        return {
            j: Column(
                self.names[j],
                cells.get(j, opaque),
                replace(notation, written=False) if pa.types.is_time(self.types[j]) else notation,
                not arrow.is_numeric(self.types[j]),
            )
            for j in wanted
        }


def _as_written(column: pa.ChunkedArray) -> Labels:
    """Cells as a CSV file would show them, in which a whole float keeps its point."""
    if pa.types.is_floating(column.type) or pa.types.is_duration(column.type):
        return tuple(map(str, arrow.to_numbers(column, Notation())[0].tolist()))
    if pa.types.is_boolean(column.type):
        return arrow.to_labels(column.cast(pa.float64()))
    try:
        return arrow.to_labels(column)
    except pa.ArrowInvalid:  # bytes that are not text
        return ("binary",) * len(column)

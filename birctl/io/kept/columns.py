"""A table of typed columns, as Parquet and data frames have them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from birctl.base.arrays import Labels
from birctl.errors import DataError
from birctl.io.kept.runs import Changed, Kept, Run, Style, changed_lines
from birctl.io.read.parquet.extensions import decoded
from birctl.io.read.parquet.table import ParquetTable
from birctl.io.read.table import arrow
from birctl.io.write.target import Target


@dataclass(frozen=True)
class KeptColumns(Kept):
    """A run has about so many `cells`."""

    table: ParquetTable
    cells: int

    def runs(self) -> Iterator[Run]:
        table = self.table
        for part, rows, _ in table.ranges(max(1, self.cells // len(table.names))):
            yield _Columns(self, table.reader.read(part, table.fields, rows, raw=True))

    def place(self, line: int, j: int) -> str:
        return self.table.place(line, self.table.names[j])

    def schema(self) -> pa.Schema:
        return self.table.schema

    @property
    def unstored(self) -> Labels:
        return (self.table.parts[0].numbering or ())[:1]

    def delimiter_for(self, target: Target) -> tuple[str, str]:
        self.table.check_flat(range(len(self.table.names)))
        return target.encoding.delimiter, ""

    def text(self, runs: Iterator[Changed], style: Style, on_terminal: bool) -> Iterator[bytes]:
        lines = [self.table.names]
        for run, changes in runs:
            lines += changed_lines(run, changes, len(self.table.names))
            yield "".join(style.line(line) + "\n" for line in lines).encode()
            lines = []


@dataclass(frozen=True)
class _Columns(Run):
    kept: KeptColumns
    columns: list[pa.ChunkedArray]

    def numbers(self) -> arrow.Numbers:
        layout = self.kept.layout
        values = np.zeros((len(self.columns[0]), len(layout.plan.values)))
        for k, j in enumerate(layout.plan.values):
            if j in layout.filled:
                values[:, k] = arrow.to_numbers(
                    self.columns[j], layout.notation.of_column(j)
                ).measured
        return arrow.Numbers(values.ravel(), np.empty(0, int))

    def keys(self, j: int) -> Labels:
        return self.shown(j)

    def shown(self, j: int) -> Labels:
        table = self.kept.table
        try:
            return arrow.to_labels(decoded(self.columns[j], table.schema.field(j), table.name))
        except pa.ArrowInvalid:
            raise DataError(
                f"{table.name}: column {table.names[j]!r} holds bytes that are not text, so CSV "
                "cannot hold it; write Parquet"
            ) from None

    def typed(self, j: int) -> pa.Array:
        """The parts of a folder may have had narrower types than the whole."""
        column, table = arrow.joined(self.columns[j]), self.kept.table
        try:
            return (
                column if column.type == (kind := table.schema.field(j).type) else column.cast(kind)
            )
        except pa.ArrowException:
            raise DataError(
                f"{table.name}: no one type holds column {table.names[j]!r} of all the parts "
                "exactly; save them with one type, or write CSV"
            ) from None

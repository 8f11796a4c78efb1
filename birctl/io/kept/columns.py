"""A table of typed columns, run by run. What is not filled keeps its type."""

import csv
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from birctl.base.arrays import Array
from birctl.io.kept.places import Fill, Layout
from birctl.io.kept.spelling import Spelling, level_words
from birctl.io.labels import guard_label
from birctl.io.read.notation import Notation
from birctl.io.read.parquet.table import ParquetTable
from birctl.io.read.table import arrow

_LINES_SAMPLED = 200


@dataclass(frozen=True)
class KeptColumns:
    """A run has about so many `cells`. With `is_rounded`, whole numbers keep their type."""

    layout: Layout
    table: ParquetTable
    notation: Notation
    levels: Sequence[str]
    cells: int
    is_rounded: bool = False

    def tables(self, fill: Fill) -> Iterator[pa.Table]:
        """Each run has the same types."""
        table = self.table
        values = [(k, j) for k, j in enumerate(self.layout.plan.values) if self._can_fill(j)]
        spellings: dict[int, Spelling] = {}
        for part, rows, top in table.ranges(max(1, self.cells // len(table.names))):
            columns = table.reader.read(part, table.fields, rows)
            gaps = np.zeros((len(rows), len(self.layout.plan.values)), bool)
            for k, j in values:
                numbers = arrow.to_numbers(columns[j], self.notation)
                gaps[:, k] = np.isnan(numbers.measured)
                gaps[numbers.words, k] = False
            fills = fill(top, [arrow.to_labels(columns[j]) for j in self.layout.keys], gaps)
            spellings = spellings or self._spellings(columns, [j for _, j in values])
            for k, j in values:
                columns[j] = self._filled(columns[j], table.types[j], fills[:, k], spellings.get(j))
            yield pa.Table.from_arrays(columns, names=table.names)

    def chunks(self, fill: Fill, delimiter: str, raw_labels: bool) -> Iterator[bytes]:
        """As text."""
        self.table.check_flat(range(len(self.table.names)))
        lines = [self.table.names]
        for run in self.tables(fill):
            lines += zip(*map(arrow.to_labels, run.columns), strict=True)
            text = io.StringIO()
            guarded = lines if raw_labels else (map(guard_label, line) for line in lines)
            csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(guarded)
            yield text.getvalue().encode()
            lines = []

    def _can_fill(self, j: int) -> bool:
        if j not in self.layout.filled:
            return False
        kind = self.table.types[j]
        return (
            arrow.is_numeric(kind)
            or "string" in str(arrow.plain_type(kind))
            or pa.types.is_boolean(kind)
        )

    def _spellings(self, columns: list[pa.ChunkedArray], values: list[int]) -> dict[int, Spelling]:
        texts = {
            j: arrow.to_labels(columns[j][:_LINES_SAMPLED])
            for j in values
            if arrow.is_textual(self.table.types[j])
        }
        words = level_words(
            [x for cells in texts.values() for x in cells], self.notation, self.levels
        )
        return {j: Spelling.of(cells, self.notation, words) for j, cells in texts.items()}

    def _filled(
        self, column: pa.ChunkedArray, kind: pa.DataType, fills: Array, spelling: Spelling | None
    ) -> pa.Array:
        new, kind = arrow.float_array(fills), arrow.plain_type(kind)
        if spelling:
            texts = arrow.text_array("" if np.isnan(x) else spelling(x) for x in fills.tolist())
            return pc.if_else(new.is_valid(), texts, arrow.as_text(column))
        is_whole = self.is_rounded and (pa.types.is_integer(kind) or pa.types.is_boolean(kind))
        kind = kind if is_whole or pa.types.is_floating(kind) else pa.float64()
        return pc.coalesce(new.cast(kind, safe=False), arrow.joined(column).cast(kind, safe=False))

"""The owner's table with its gaps filled. Every kind of table goes out this way."""

import io
from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from birctl.base.arrays import Meta
from birctl.base.journal import Journal
from birctl.base.text import counted, name_some
from birctl.errors import DataError
from birctl.io.kept.places import Fill
from birctl.io.kept.runs import Changed, Filled, Kept, Style, changed_lines, filled_runs
from birctl.io.kept.spelling import Spelling
from birctl.io.kept.text import KeptText
from birctl.io.kept.types import LARGEST_EXACT, Needs, with_fills
from birctl.io.kept.unfilled import unfilled_gaps
from birctl.io.labels import guard_field
from birctl.io.read.notation import is_integer
from birctl.io.read.parquet.schemas import retyped
from birctl.io.read.table import arrow
from birctl.io.read.versions import Version
from birctl.io.write.contents import meta_text
from birctl.io.write.files import Folder, send_part
from birctl.io.write.parquet import drain, made_distinct, part_path
from birctl.io.write.target import Target
from birctl.io.write.text import send_text

DRAW = "draw"


class FilledTable:
    """The table, and what fills it as it is taken."""

    def __init__(
        self,
        kept: Kept,
        fill: Fill | list[Fill],
        journal: Journal,
        meta: Callable[[], Meta],
        version: Version | None,
    ) -> None:
        """The table is read again from the file of this `version`.

        With a list of fills it comes once for each, under a first column `draw`.
        """
        self.has_draws, self._fills = (
            isinstance(fill, list),
            fill if isinstance(fill, list) else [fill],
        )
        if self.has_draws and DRAW in kept.layout.names:
            raise DataError(
                f"--draws adds a column {DRAW!r}, which the table has already; rename that"
            )
        self._version = version
        self.kept, self._meta, self._notes = kept, meta, list[str]()
        self._unfilled, warnings = unfilled_gaps(kept)
        for warning in warnings:
            journal.warn("gaps-left", warning)
        self._spellings: dict[int, Spelling] = {}
        self._only_run: Filled | None = None
        self._unknown = 0  # gaps of which the fit knows nothing
        layout = kept.layout
        self.columns = {j: k for k, j in enumerate(layout.plan.values) if j in layout.filled}

    def description(self) -> str:
        """Once it has been written."""
        notes = list(self._notes)
        if left := self._unknown + sum(self._unfilled.values()):
            where = f" in {name_some(list(self._unfilled), 3)}" * (not self._unknown)
            notes.insert(0, f"but for {counted(left, 'gap')}{where}")
        what = f"{len(self._fills):,} draws of the table" if self.has_draws else "the table"
        return f"{what} with its gaps filled" + f" ({'; '.join(notes)})" * bool(notes)

    def send(self, target: Target) -> None:
        """As CSV, as one Parquet file or as a folder of parts."""
        if target.format == "csv":
            delimiter, note = self.kept.delimiter_for(target)
            self._notes += [note] if note else []
            style = Style(delimiter, str if target.encoding.raw_labels else guard_field)
            runs = map(self._spelled, self._runs())
            whole = (
                self._copies(style)
                if self.has_draws
                else self.kept.text(runs, style, target.is_terminal)
            )
            send_text(target, whole)
        elif isinstance(target.place, Folder):
            folder = target.place.start()
            for number, table in enumerate(self._numbered()):
                send_part(part_path(folder, number), self._parquet(iter([table])))
        else:
            target.place.send(self._parquet(self._numbered()))
        if self._version:
            self._version.check()

    def tables(self) -> Iterator[tuple[pa.Table, Filled]]:
        """Run by run, each with the same types."""
        schema = self._schema()
        for filled in self._runs():
            columns = [self._typed(filled, j, field.type) for j, field in enumerate(schema)]
            yield pa.Table.from_arrays(columns, schema=schema), filled

    def _numbered(self) -> Iterator[pa.Table]:
        for table, filled in self.tables():
            numbers = arrow.number_array(np.full(len(table), filled.draw))
            yield table.add_column(0, DRAW, numbers) if self.has_draws else table

    def _copies(self, style: Style) -> Iterator[bytes]:
        """The header once, and then the lines of data of each draw."""
        names = self.kept.layout.names
        yield (style.line([DRAW, *names]) + "\n").encode()
        for filled in self._runs():
            lines = changed_lines(*self._spelled(filled), len(names))
            yield "".join(style.line((str(filled.draw), *line)) + "\n" for line in lines).encode()

    def _runs(self) -> Iterator[Filled]:
        if self._only_run:
            yield self._only_run
            return
        count = 0
        for draw, fill in enumerate(self._fills):
            self._unknown = 0
            for filled, gaps in filled_runs(self.kept, fill):
                self._unknown += int(np.count_nonzero(gaps & np.isnan(filled.fills)))
                yield filled._replace(draw=draw)
                count += 1
        self._only_run = filled if count == 1 else None

    def _spelling(self, filled: Filled, j: int) -> Spelling:
        """That of the first run in which the column has both a fill and a value."""
        if j in self._spellings:
            return self._spellings[j]
        layout, values = self.kept.layout, filled.values[:, self.columns[j]]
        spelling = Spelling.of(filled.run.shown(j), values, layout.notation, layout.levels_of(j))
        if not (np.isnan(values).all() or spelling.words):
            self._spellings[j] = spelling
        return spelling

    def _spelled(self, filled: Filled) -> Changed:
        changes: dict[int, dict[int, str]] = {}
        has_fills = np.count_nonzero(~np.isnan(filled.fills), axis=0)
        for j, k in (pair for pair in self.columns.items() if has_fills[pair[1]]):
            spelling, lines = self._spelling(filled, j), filled.at(k)
            for line, value in zip(lines.tolist(), filled.fills[lines, k].tolist(), strict=True):
                changes.setdefault(line, {})[j] = spelling(value)
        return filled.run, changes

    def _schema(self) -> pa.Schema:
        """Every type is settled before a line is written, which may take a pass of its own."""
        schema = self.kept.schema()
        if isinstance(self.kept, KeptText):
            return retyped(
                schema,
                dict.fromkeys(self._with_long_integers() | self._with_levels(), pa.large_string()),
            )
        needs = {j: Needs() for j in self.columns if schema.field(j).type != pa.float64()}
        for filled in self._runs() if needs else ():
            for j, own in needs.items():
                k = self.columns[j]
                fills, spelling = filled.fills[filled.at(k), k], self._spelling(filled, j)
                own.add(filled.run.typed(j), filled.values[:, k], fills, spelling)
        wider = retyped(schema, {j: own.type_for(schema.field(j).type) for j, own in needs.items()})
        if names := [x.name for x, y in zip(schema, wider, strict=True) if x.type != y.type]:
            self._notes.append(f"{name_some(names, 3)} widened to hold the fills")
        return wider

    def _with_levels(self) -> set[int]:
        """The value columns of a text that hold the words of --levels."""
        layout = self.kept.layout
        words = {j: {word.lower() for word in layout.levels_of(j)} for j in self.columns}
        runs = self.kept.runs() if layout.levels else ()
        return {
            j for run in runs for j in words if words[j] & {x.strip().lower() for x in run.shown(j)}
        }

    def _with_long_integers(self) -> set[int]:
        """The value columns of a text that floats would change."""
        found = set()
        for run in self.kept.runs():
            values = run.numbers().values.reshape(-1, len(self.kept.layout.plan.values))
            sizes = np.fmax.reduce(np.abs(values))
            for j in (j for j, k in self.columns.items() if sizes[k] >= LARGEST_EXACT):
                if any(is_integer(text) and int(text) != float(text) for text in run.shown(j)):
                    found.add(j)
        if names := [self.kept.layout.names[j] for j in sorted(found)]:
            self._notes.append(f"{name_some(names, 3)} as text, to keep every digit")
        return found

    def _typed(self, filled: Filled, j: int, kind: pa.DataType) -> pa.Array:
        column = filled.run.typed(j)
        if j not in self.columns:
            return column
        if arrow.is_textual(kind) and not arrow.is_textual(column.type):
            column = arrow.text_array(filled.run.shown(j))
        lines = filled.at(k := self.columns[j])
        is_spelled = len(lines) and arrow.is_textual(kind)
        spelling = self._spelling(filled, j) if is_spelled else Spelling(".", {})
        return with_fills(column, kind, lines, filled.fills[lines, k], spelling)

    def _parquet(self, tables: Iterator[pa.Table]) -> Iterator[bytes]:
        first, encoded = next(tables), io.BytesIO()
        names = made_distinct(tuple(first.column_names))
        fields = [field.with_name(name) for field, name in zip(first.schema, names, strict=True)]
        stored = len(fields) - len(self.kept.unstored)
        metadata = {**(first.schema.metadata or {}), b"meta": meta_text(self._meta())}
        schema = pa.schema(fields[:stored], metadata)
        with pq.ParquetWriter(encoded, schema) as writer:
            for table in chain([first], tables):
                writer.write_table(pa.Table.from_arrays(table.columns[:stored], schema=schema))
                yield drain(encoded)
        yield drain(encoded)

"""Write the kept table to its place."""

import io
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import pyarrow as pa
import pyarrow.parquet as pq

from birctl.base.arrays import Meta
from birctl.io.kept.columns import KeptColumns
from birctl.io.kept.places import Fill
from birctl.io.kept.text import KeptText
from birctl.io.write.contents import meta_text
from birctl.io.write.csv import gzipped
from birctl.io.write.files import Folder, send_part
from birctl.io.write.parquet import drain, made_distinct, part_path
from birctl.io.write.target import Target


@dataclass(frozen=True)
class FilledTable:
    """The table, and what fills it as it is taken."""

    kept: KeptText | KeptColumns
    fill: Fill
    meta: Meta

    @classmethod
    def of(
        cls, kept: KeptText | KeptColumns, fill: Fill, meta: Meta, is_rounded: bool
    ) -> "FilledTable":
        """Rounded fills fit a column of whole numbers, which then keeps its type."""
        return cls(
            replace(kept, is_rounded=is_rounded) if isinstance(kept, KeptColumns) else kept,
            fill,
            meta,
        )

    def tables(self) -> Iterator[pa.Table]:
        """Run by run."""
        return self.kept.tables(self.fill)

    def send(self, target: Target) -> None:
        """As CSV, as one Parquet file or as a folder of parts."""
        encoding, place = target.encoding, target.place
        if encoding.format == "csv":
            chunks = self.kept.chunks(self.fill, encoding.delimiter, encoding.raw_labels)
            target.file.send(gzipped(chunks) if encoding.gzipped else chunks)
        elif isinstance(place, Folder):
            folder = place.start()
            for number, table in enumerate(self.tables()):
                send_part(part_path(folder, number), self._parquet(iter([table])))
        else:
            place.send(self._parquet(self.tables()))

    def _parquet(self, tables: Iterator[pa.Table]) -> Iterator[bytes]:
        first, encoded = next(tables), io.BytesIO()
        names = list(made_distinct(tuple(first.column_names)))
        schema = first.rename_columns(names).schema.with_metadata({"meta": meta_text(self.meta)})
        with pq.ParquetWriter(encoded, schema) as writer:
            for table in chain([first], tables):
                writer.write_table(table.rename_columns(names).cast(schema))
                yield drain(encoded)
        yield drain(encoded)

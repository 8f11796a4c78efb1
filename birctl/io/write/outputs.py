"""All the outputs of one run: reserved before the fit, written after it, renamed together."""

import errno
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Self

from birctl.base.arrays import Labels
from birctl.errors import DataError, UsageError, missing_library
from birctl.io.formats import ARRAY_FORMATS, FORMATS, Format, function_named
from birctl.io.records import MatrixRecord, Record
from birctl.io.write.contents import check_distinct, check_storable
from birctl.io.write.files import File, Folder
from birctl.io.write.inputs import would_change
from birctl.io.write.naming import file_encoding, folder_encoding, unfit_format
from birctl.io.write.place import Place
from birctl.io.write.room import check_disks, check_parquet_width, output_bytes, spool_bytes
from birctl.io.write.signals import signals_held
from birctl.io.write.streams import Stream, stream_named
from birctl.io.write.strips import DEFAULT_MEMORY, Workspace
from birctl.io.write.target import BytesTarget, Target
from birctl.matrix.source import Layout

_MORE_SPACE = "free some space or write elsewhere"
_NEW_FOLDER = "a folder of parts must be new, so remove it or choose another name"
_REMEDIES = {
    errno.ENOSPC: _MORE_SPACE,
    errno.EDQUOT: _MORE_SPACE,
    errno.EFBIG: "raise the limit on file size or write elsewhere",
    errno.ENOENT: "create its folder first",
    errno.EACCES: "check the permissions of the file and its folder, or write elsewhere",
    errno.EEXIST: _NEW_FOLDER,
    errno.ENOTEMPTY: _NEW_FOLDER,
    errno.EISDIR: "name a file, or a new folder as NAME/",
}


class Outputs:
    """Reserve, write, then commit. Leaving the block removes whatever was not committed.

    `inputs` are the paths that the run reads, with `-` for standard input. Writers use a quarter
    of `max_memory` besides the tiles in hand.

        with Outputs(["scores.csv"]) as outputs:
            target = outputs.reserve("ranks.parquet")
            outputs.write(target, record)
            outputs.commit()
    """

    def __init__(
        self, inputs: Sequence[str], *, raw_labels: bool = False, max_memory: int | None = None
    ) -> None:
        self._inputs = inputs
        self._raw_labels = raw_labels
        self._memory = DEFAULT_MEMORY if max_memory is None else max_memory // 4
        self._reserved: dict[Place, str] = {}
        self._written: list[Target | BytesTarget] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with signals_held():
            for place in self._reserved:
                with suppress(OSError):  # the failure that led here is the one to report
                    place.clean_up()

    def reserve(
        self,
        path: str | None,
        format: Format | None = None,
        *,
        only: tuple[Format, ...] | None = None,
    ) -> Target:
        """Claim a place for a record. None or `-` is standard output, and `NAME/` a new folder."""
        name, place = self._claim(path)
        if isinstance(place, Folder):
            encoding = folder_encoding(name, format)
        else:
            encoding = file_encoding(name, format, is_stream=isinstance(place, Stream))
        if only is not None and encoding.format not in only:
            raise unfit_format(name, encoding.format, only)
        if place.is_terminal and (not FORMATS[encoding.format].is_text or encoding.gzipped):
            raise UsageError(
                f"{name} is a terminal, which cannot show {encoding.format} data; "
                "name a file with -o, or redirect it"
            )
        return Target(name, place, replace(encoding, raw_labels=self._raw_labels))

    def reserve_bytes(self, path: str | None) -> BytesTarget:
        """Claim a place for a plot or a report."""
        name, place = self._claim(path)
        if isinstance(place, Folder):
            raise UsageError(f"{name}: this output is a single file; leave out the final slash")
        return BytesTarget(name, place)

    def check_labels(
        self, target: Target, row_labels: Labels, col_labels: Labels, layout: Layout
    ) -> None:
        """Refuse a matrix whose labels the target cannot hold, or of which it has too many."""
        for axis, labels in (("rows", row_labels), ("columns", col_labels)):
            check_storable(target.name, target.format, labels)
            if layout == "long" and target.format not in ARRAY_FORMATS:
                check_distinct(target.name, axis, labels)
        if layout == "wide" and target.format == "parquet":
            shape = len(row_labels), len(col_labels)
            check_parquet_width(target, shape, self._space(target))

    def check_room(
        self,
        target: Target,
        shape: tuple[int, int],
        fields: tuple[str, ...],
        layout: Layout,
        remedy: str = "ask for fewer cells with --cells",
    ) -> None:
        """Refuse a complete matrix that cannot fit the disk."""
        output = output_bytes(target.encoding, shape, fields, layout)
        spool = spool_bytes(target.encoding, shape, fields, layout)
        with _reporting(target.name):
            check_disks(target, self._space(target), output, spool, remedy)

    def write(self, target: Target, record: Record | MatrixRecord) -> None:
        """Write a record. A stream gets it now; a file or folder appears on `commit`."""
        if isinstance(record, MatrixRecord):
            self.check_labels(target, record.row_labels, record.col_labels, record.layout)
        elif target.format in ARRAY_FORMATS:
            for values in record.arrays.values():
                if isinstance(values, tuple):
                    check_storable(target.name, target.format, values)
        with _reporting(target.name):
            function_named(FORMATS[target.format].writer)(target, record, self._space(target))
        self._written.append(target)

    def write_with(self, target: Target, send: Callable[[Target], None]) -> None:
        """For what is no record, and knows how to write itself."""
        with _reporting(target.name):
            send(target)
        self._written.append(target)

    def write_bytes(self, target: BytesTarget, data: bytes) -> None:
        with _reporting(target.name):
            target.place.send([data])
        self._written.append(target)

    def commit(self) -> None:
        """Give every written output its name. A signal waits until all have theirs."""
        with signals_held():
            # Folders go first: theirs is the rename that fails if the name was taken meanwhile.
            for target in sorted(self._written, key=lambda one: not isinstance(one.place, Folder)):
                with _reporting(target.name):
                    target.place.publish()
            self._written.clear()

    def _space(self, target: Target) -> Workspace:
        return Workspace(self._memory, target.place.spool_folder())

    def _claim(self, path: str | None) -> tuple[str, File | Folder | Stream]:
        if path == "":
            raise UsageError(
                "the name of an output is empty; name a file, or - for standard output"
            )
        path = path or "-"
        name = "standard output" if path == "-" else path
        with _reporting(name):
            is_folder = path.endswith(("/", os.sep))
            place = Folder(path) if is_folder else stream_named(path) or File(path)
            others = dict(self._reserved)
            self._reserved[place] = name
            for source in self._inputs:
                if would_change(place, source):
                    read = "standard input" if source == "-" else f"the input {source}"
                    raise UsageError(f"{name}: writing here would change {read}; write elsewhere")
            for other, other_name in others.items():
                if other.identity() == place.identity():
                    raise UsageError(
                        f"{name}: another output already goes to {other_name}; "
                        "give each output its own name"
                    )
            place.check()
        return name, place


@contextmanager
def _reporting(name: str) -> Iterator[None]:
    """Turn a failure of the system into one message. A closed pipe is not a failure."""
    try:
        yield
    except BrokenPipeError:
        raise
    except ImportError as error:
        raise missing_library(error, name) from error
    except OSError as error:
        cause = error.strerror or " ".join(str(error).split())
        remedy = _REMEDIES.get(error.errno or 0, "check the place or write elsewhere")
        raise DataError(f"{name}: cannot be written ({cause}); {remedy}") from error

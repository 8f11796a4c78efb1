"""One run of a command: reserve the outputs, read, fit, write, and sum up.

numpy and the rest are imported late, only if work is done.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from birctl.base.codes import code_of
from birctl.base.options import Declared
from birctl.base.process import reuse_freed_memory
from birctl.base.text import counted, name_some, shortened
from birctl.cli.console import ProgressDisplay, advised, say
from birctl.cli.status import STATUS
from birctl.errors import DataError, UsageError
from birctl.io.formats import FORMATS, Format
from birctl.io.read.options import ReadOptions
from birctl.settings.output import Output

if TYPE_CHECKING:
    from birctl.base.arrays import Meta
    from birctl.base.journal import Progress
    from birctl.io.records import MatrixRecord, Record
    from birctl.io.write.target import BytesTarget, Target
    from birctl.jobs.analysis import Analysis
    from birctl.jobs.parts import Outcome, Parts, Product
    from birctl.matrix.partial import PartialMatrix
    from birctl.matrix.source import Source
    from birctl.matrix.tiles import Tile

T = TypeVar("T")
# How the summary names an output. A function is asked once the output has been written.
What = str | Callable[[], str]

PLOT_FORMATS = "png", "svg", "pdf"


@contextmanager
def start_job(path: str | None, output: Output, *groups: Declared) -> Iterator[Job]:
    """`path` is the input, and `groups` are all the command's other options."""
    if any(group.given().get("max_memory") for group in groups):
        # Arrow's own allocator keeps about 100 MB that it no longer uses.
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    else:
        reuse_freed_memory()
    job = Job(path, output, groups)
    with job.run:
        job.begin()
        yield job


class Job:
    """What the command line adds to a `Run`: a file to read, progress, a picture and a summary."""

    def __init__(self, path: str | None, output: Output, groups: Sequence[Declared]) -> None:
        from birctl.base.journal import Journal
        from birctl.jobs.run import Run

        self._path, self._output = path, output
        self._display = ProgressDisplay(output.quiet, output.verbose)
        self.journal, self._told = Journal(self._display, tell=self._tell), set[str]()
        self.run = Run(groups, self.journal, [path] if path else [], output.raw_labels)
        self.outputs, self._settings = self.run.outputs, self.run.settings
        self.methods: str = self._settings.method  # as the summary names them
        self._pending: list[tuple[Target | BytesTarget, Any, What]] = []
        self._analysis: Analysis | None = None
        self._parts: Parts | None = None
        self._parts_meta: Meta | None = None
        self._part_sides: list[tuple[Target, Record, str]] = []

    def begin(self) -> None:
        """Within the run, which removes what is reserved here if it fails."""
        self.run.callback(self._display.clear)
        if self.run.inputs.count("-") > 1:
            raise UsageError("only one input can come from standard input")
        self._plot = self._reserve_plot(self._output.plot)
        if self._output.save_status is not None:
            self.outputs.reserve_bytes(self._output.save_status)
            status = STATUS.get()
            status.warnings = self.journal.warnings
            # A run that is killed outright must not leave the last one's success behind.
            if os.path.isfile(self._output.save_status):
                status.write("the run has not ended")
            status.meta = self._meta

    def _meta(self) -> Meta | None:
        """That of the main result, or else as much as is known."""
        known = (content.meta for _, content, _ in self._pending if hasattr(content, "meta"))
        return next(known, None) or (
            self._analysis.meta("status") if self._analysis else self._parts_meta
        )

    def reserve_result(self, only: tuple[Format, ...] | None = None) -> Target:
        return self.outputs.reserve(self._output.output, self._output.to, only=only)

    def read(self, options: ReadOptions) -> Analysis:
        source = self._open(options)
        self._analysis = self.run.analyse(source, options.given())
        # A model may have added its other rows.
        self._shape = source.shape if self._analysis.saved else self._analysis.matrix.shape
        return self._analysis

    def read_parts(self, options: ReadOptions, has_picture: bool = False) -> Parts:
        """Under --each."""
        from birctl.jobs.parts import Parts

        if self._plot and not has_picture:
            raise UsageError("under --each only deconvolve has a picture; leave out --plot")
        self._parts = Parts(self.run, self._open(options), options.given())
        return self._parts

    def fit_parts(self, products: Sequence[Sequence[Product]]) -> list[Outcome]:
        """Makes each part's products, and queues the side results."""
        from birctl.jobs.parts import record_of

        assert self._parts
        sides = [
            (to, make, what, FORMATS[to.format].is_table) for to, make, what in self.run.sides()
        ]
        more = [partial(record_of, make, as_table) for _, make, _, as_table in sides]
        outcomes = self._parts.fitted([[*own, *more] for own in products])
        for at, (target, _, what, as_table) in enumerate(sides, -len(sides)):
            record = self._parts.joined([outcome.made[at] for outcome in outcomes], as_table)
            self._part_sides.append((target, record, what))
        self._parts_meta = self._parts.meta([outcome.meta for outcome in outcomes])
        return outcomes

    def add_parts(
        self, target: Target, makers: Sequence[Any], what: str, *more: Product
    ) -> list[Outcome]:
        """Queue one record from those that the `makers` give, one for each part."""
        from birctl.jobs.parts import record_of

        assert self._parts
        as_table = FORMATS[target.format].is_table
        outcomes = self.fit_parts([[partial(record_of, make, as_table), *more] for make in makers])
        self.add(
            target, self._parts.joined([outcome.made[0] for outcome in outcomes], as_table), what
        )
        return outcomes

    def finish_each(self, options: ReadOptions, target: Target, make: Any, what: str) -> None:
        """All of a command under --each, where every part makes its record in the same way."""
        self.add_parts(target, [make] * len(self.read_parts(options).names), what)
        self.finish()

    def _open(self, options: ReadOptions) -> Source:
        from birctl.io.read.matrix import open_source

        assert self._path is not None
        self.run.reserve_sides()
        self.journal.progress("reading", 0, None)
        memory, threads = self.run.memory, self.run.threads
        share = memory and memory // max(2, threads)  # each thread holds pieces
        return self.run.enter_context(
            open_source(self._path, options, max_memory=share, threads=threads)
        )

    def shows(self, target: Target) -> bool:
        """Whether a terminal gets a short table in place of the data."""
        return target.is_terminal and not (self._output.output or self._output.to)

    def add(self, target: Target | BytesTarget, content: Any, what: What) -> None:
        """Queue a record, bytes, or a function that shows something on the terminal."""
        self._pending.append((target, content, what))

    def add_table(self, target: Target, send: Callable[[Target], None], what: What) -> None:
        """Queue a table that writes itself."""
        self.add(target, lambda: self.outputs.write_with(target, send), what)

    def draw(self, picture: Callable[[Any], Any]) -> None:
        """`picture` is given the plots package and returns a figure. It runs only under --plot."""
        if self._plot:
            from birctl import plots

            self.journal.progress("drawing", 0, None)
            suffix = self._plot.name.rpartition(".")[2].lower()
            self.add(self._plot, plots.rendered(lambda: picture(plots), suffix), "a picture")

    def finish(self) -> None:
        """Write everything, files before streams, and only then give the files their names."""
        self._pending += (
            self.run.side_results(self._analysis) if self._analysis else self._part_sides
        )
        self._display.clear()
        self._tell_before_writing()
        for target, content, _ in sorted(self._pending, key=lambda entry: entry[0].is_stream):
            self._write(target, content)
        self.outputs.commit()
        self._display.clear()
        done = [(to, what() if callable(what) else what) for to, _, what in self._pending]
        written = [f"{what} to {to.name}" for to, what in done if not to.is_terminal]
        shown = [what for to, what in done if to.is_terminal]
        if not self._output.quiet:
            parts = [f"showed {what}" for what in shown] + [f"wrote {part}" for part in written[:1]]
            say("; ".join(parts + written[1:]))

    def _tell(self, warning: str) -> None:
        if warning not in self._told:
            self._told.add(warning)
            self._display.clear()
            say(f"warning: {advised(warning)}")

    def _tell_before_writing(self) -> None:
        if self._analysis and not self._output.quiet:
            matrix, cells = self._analysis.matrix, self._analysis.margins.cells
            rows, columns = self._shape
            size = f"{counted(rows, 'row')} x {counted(columns, 'column')}"
            seen, how = f"{100 * cells / (rows * columns):.3g}%", ", ".join(matrix.origin.notes)
            say(f"read {matrix.origin.name}: {size}, {seen} observed ({how})")
            say(_items_and_instruments(matrix))
            verb = "applied" if self._settings.model else f"fitted {self.methods}:"
            say(f"{verb} {'; '.join(self.journal.notes)}".rstrip(": "))
        if self._parts and not self._output.quiet:
            parts, first = self._parts, self._parts.parts[0].source
            size = f"{counted(len(parts.names), 'part')} by {name_some(parts.titles)}"
            how = ", ".join(first.origin.notes)
            say(f"read {first.origin.name}: {size}, {counted(parts.cells, 'value')} ({how})")
            say(f"in {name_some(parts.labels[:1])}, {_items_and_instruments(first)}")
            verb = "applied the model" if self._settings.model else f"fitted {self.methods}"
            say("; ".join([f"{verb} to each part", *self.journal.notes]))
        for warning in self.journal.warnings:
            self._tell(warning)
        refused = [
            text for text in self.journal.warnings if code_of(text) not in self._output.allow
        ]
        if self._output.strict and refused:
            allow = " ".join(dict.fromkeys(f"--allow {code_of(text)}" for text in refused))
            raise DataError(
                f"{counted(len(refused), 'warning')} under --strict, so nothing was written; to "
                f"accept that, give {allow}"
            )

    def _write(
        self, target: Any, content: Record | MatrixRecord | bytes | Callable[[], None]
    ) -> None:
        from birctl.io.records import MatrixRecord

        if callable(content):
            content()
        elif isinstance(content, bytes):
            self.outputs.write_bytes(target, content)
        elif self.shows(target):
            from birctl.cli.preview import show

            show(content)
        else:
            if isinstance(content, MatrixRecord) and not target.is_terminal:
                tiles = _ReportedTiles(content, self.journal.progress)
                content = replace(content, tiles=tiles)
            self.outputs.write(target, content)

    def _reserve_plot(self, path: str | None) -> BytesTarget | None:
        if path is None:
            return None
        if path.rpartition(".")[2].lower() not in PLOT_FORMATS:
            raise UsageError(f"--plot must end in .png, .svg or .pdf, got {path!r}")
        import birctl.plots  # noqa: F401 - a missing extra is reported before the fit

        return self.outputs.reserve_bytes(path)


def _items_and_instruments(matrix: PartialMatrix | Source) -> str:
    titles = matrix.origin.titles[:: -1 if matrix.origin.transposed else 1]
    rows, items = (
        name_some(labels, 2) + (f" ({shortened(title, 30)})" if title not in ("", "label") else "")
        for labels, title in zip((matrix.row_labels, matrix.col_labels), titles, strict=True)
    )
    other = matrix.origin.other_reading
    return f"ordered {items} by {rows}" + (f"; for the reverse, give {other}" if other else "")


@dataclass(frozen=True)
class _ReportedTiles:
    record: MatrixRecord
    progress: Progress

    def map(self, task: Callable[[Tile], T]) -> Iterator[T]:
        done, total = 0, self.record.shape[0] * self.record.shape[1]
        for cells, result in self.record.tiles.map(lambda tile: (tile.size, task(tile))):
            done += cells
            self.progress("writing cells", done, total)
            yield result

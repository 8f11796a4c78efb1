"""One run of a command: reserve the outputs, read, fit, write, and sum up.

numpy and the rest are imported late, only if work is done.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar

from birctl.base.allotment import threads_for
from birctl.base.process import reuse_freed_memory
from birctl.base.text import counted, name_some, shortened
from birctl.cli.console import ProgressDisplay, advised, say
from birctl.cli.options import Input, Output, given, word
from birctl.errors import DataError, UsageError
from birctl.io.formats import ARRAY_FORMATS, Format
from birctl.settings import Settings, memory_bytes

if TYPE_CHECKING:
    from birctl.base.journal import Progress
    from birctl.io.records import MatrixRecord, Record
    from birctl.io.write.target import BytesTarget, Target
    from birctl.jobs.analysis import Analysis
    from birctl.matrix.partial import PartialMatrix
    from birctl.matrix.tiles import Tile

T = TypeVar("T")
# How the summary names an output. A function is asked once the output has been written.
What = str | Callable[[], str]

PLOT_FORMATS = "png", "svg", "pdf"


@contextmanager
def start_job(output: Output, settings: Settings, *inputs: str | None) -> Iterator[Job]:
    """`inputs` are the files that the command reads, besides those that `settings` name."""
    if output.quiet and output.verbose:
        raise UsageError("--quiet and --verbose do not go together")
    threads = threads_for(settings.threads)
    if settings.max_memory:
        # Arrow's own allocator keeps about 100 MB that it no longer uses.
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    else:
        reuse_freed_memory()
    named = *inputs, settings.noise, settings.bounds, settings.model, settings.scheduler
    paths = [path for path in named if isinstance(path, str)]
    if paths.count("-") > 1:
        raise UsageError("only one input can come from standard input")
    with ExitStack() as stack:
        yield Job(stack, output, settings, threads, paths)


class Job:
    def __init__(
        self, stack: ExitStack, output: Output, settings: Settings, threads: int, inputs: list[str]
    ) -> None:
        from birctl.base.journal import Journal
        from birctl.io.write.outputs import Outputs

        self._stack, self._output, self._settings, self._threads = stack, output, settings, threads
        self._display = ProgressDisplay(output.quiet, output.verbose)
        stack.callback(self._display.clear)
        self.journal, self._told = Journal(self._display, tell=self._tell), set[str]()
        self._memory = memory_bytes(settings.max_memory)
        outputs = Outputs(inputs, raw_labels=output.raw_labels, max_memory=self._memory)
        self.outputs = stack.enter_context(outputs)
        self.methods: str = settings.method  # as the summary names them
        self._pending: list[tuple[Target | BytesTarget, Any, What]] = []
        self._analysis: Analysis | None = None
        self._plot = self._reserve_plot(output.plot)
        self._model = self.reserve_arrays(settings.save_model)

    def reserve_result(self, only: tuple[Format, ...] | None = None) -> Target:
        return self.outputs.reserve(self._output.output, word(self._output.to), only=only)

    def reserve_extra(self, path: str | None) -> Target | None:
        return None if path is None else self.outputs.reserve(path)

    def reserve_arrays(self, path: str | os.PathLike[str] | None) -> Target | None:
        if path is None:
            return None
        return self.outputs.reserve(os.fspath(path), only=ARRAY_FORMATS)

    def read(self, path: str, reading: Input) -> Analysis:
        from birctl.io.read.matrix import open_source
        from birctl.io.read.options import ReadOptions
        from birctl.jobs.analysis import open_analysis

        self.journal.progress("reading", 0, None)
        share = self._memory and self._memory // max(2, self._threads)  # each thread holds pieces
        options = ReadOptions(**given(reading))
        opened = open_source(path, options, max_memory=share, threads=self._threads)
        source = self._stack.enter_context(opened)
        self._shape = source.shape  # as read: a model may add its other rows
        analysis = open_analysis(source, self._settings, self.journal, self._threads)
        self._analysis = self._stack.enter_context(analysis)
        self._analysis.reading |= {name: getattr(options, name) for name in given(reading)}
        return self._analysis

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

    def finish(self, monotone: bool = False) -> None:
        """Write everything, files before streams, and only then give the files their names."""
        if self._model and self._analysis:
            self.add(self._model, self._analysis.model_record(monotone), "the model")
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
        for warning in self.journal.warnings:
            self._tell(warning)
        if self._output.strict and self.journal.warnings:
            warnings = counted(len(self.journal.warnings), "warning")
            raise DataError(f"{warnings} under --strict, so nothing was written")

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


def _items_and_instruments(matrix: PartialMatrix) -> str:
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

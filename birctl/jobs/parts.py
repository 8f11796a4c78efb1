"""--each: fit the parts of a table side by side, each as a command of its own would."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

from birctl.base.arrays import Labels, Meta
from birctl.base.codes import code_of
from birctl.base.journal import Journal
from birctl.base.text import name_some
from birctl.errors import BirctlError, DataError
from birctl.io.joined import PartRecord, joined, joined_meta, part_record
from birctl.io.read.by_line import parts_of
from birctl.io.read.sidecar import read_columns
from birctl.io.records import MatrixRecord, Record
from birctl.io.side_inputs import stored_parts
from birctl.jobs.analysis import Analysis, open_analysis
from birctl.jobs.run import Run
from birctl.matrix.source import Source
from birctl.settings.estimation import Settings
from birctl.settings.parsing import LEAST_MEMORY, PathLike, named_noise

# Starting a process takes about as long as fitting this many small parts, or this many cells.
PARTS_PER_START, CELLS_PER_START = 4, 20_000

# Gives what is wanted of one part. It must pickle, and so must what it returns.
Product = Callable[[Analysis], Any]


class Outcome(NamedTuple):
    """`made` has each of the products, unless there is an `error`."""

    made: list[Any]
    meta: Meta
    warnings: list[str]
    error: BirctlError | None = None


class Parts:
    """`titles` are the --each columns, and `names` each part's values in them."""

    def __init__(self, run: Run, whole: Source, reading: dict[str, Any]) -> None:
        self.whole, self._run, self._reading = whole, run, reading
        self.parts, layout = parts_of(whole), whole.table.layout
        self.titles = tuple(layout.names[j] for j in layout.plan.each)
        self.names = [part.values for part in self.parts]
        self.labels = tuple("/".join(values) for values in self.names)
        for warning in whole.origin.warnings:
            if not (run.settings.replicates and whole.origin.is_doubted and 1 in whole.shape):
                run.journal.warn("unclear-values", warning)

    def fitted(self, products: Sequence[Sequence[Product]]) -> list[Outcome]:
        """From each part's products. Raises if any part fails, and gathers the warnings."""
        run, outcomes = self._run, list[Outcome]()
        size = max(len(self.parts) / PARTS_PER_START, self.cells / CELLS_PER_START)
        workers = 1 if size < 2 else min(run.threads, len(self.parts))
        threads = 1 if run.settings.scheduler else run.threads // workers
        memory = run.memory and max(run.memory // workers, LEAST_MEMORY)
        own = zip(self.parts, self._settings(memory), products, strict=True)
        fit = partial(_outcome, self._reading, self._run.only_ranks, threads)
        tasks = [partial(fit, part.source, settings, wanted) for part, settings, wanted in own]
        run.journal.progress("fitting parts", 0, len(tasks))
        with ExitStack() as stack:
            for outcome in self._results(tasks, workers, stack):
                outcomes.append(outcome)
                run.journal.progress("fitting parts", len(outcomes), len(tasks))
        self._gather_warnings(outcomes)
        self._refuse([outcome.error for outcome in outcomes])
        return outcomes

    @cached_property
    def cells(self) -> int:
        return sum(len(load().values) for part in self.parts for load in part.source.pieces)

    def own_files(self, path: PathLike) -> list[PathLike]:
        """For each part, its own among the results that a file holds."""
        found = list(map(stored_parts(path), self.names))
        lacking = DataError(f"{os.fspath(path)} has no such part")
        self._refuse([None if each else lacking for each in found])
        return [each for each in found if each]

    def cells_listed(self, path: PathLike) -> list[list[tuple[str, str]]]:
        """A table of cells names their parts in the same columns as the input."""
        titles = [title.strip().lower() for title in self.titles]
        table, found = read_columns(path, [*titles, "row", "col"], []), {x: [] for x in self.names}  # type: ignore[var-annotated]
        for *values, row, col in zip(*table.values(), strict=True):
            if tuple(values) not in found:
                raise DataError(f"{os.fspath(path)}: the table has no part {'/'.join(values)!r}")
            found[tuple(values)].append((row, col))
        if not any(found.values()):
            raise DataError(f"{os.fspath(path)}: lists no cell; give at least one row and col")
        return list(found.values())

    def meta(self, metas: Sequence[Meta], names: Sequence[Labels] | None = None) -> Meta:
        """Of the whole, from that of each part, or of those with these `names`."""
        return joined_meta(self.titles, names or self.names, metas, self._run.journal.warnings)

    def joined(self, records: Sequence[PartRecord | None], as_table: bool) -> Record:
        """A part may have no record, if nothing was asked of it."""
        names, found = zip(
            *((name, x) for name, x in zip(self.names, records, strict=True) if x), strict=True
        )
        return joined(
            self.titles, names, found, as_table, self.meta([x.meta for x in found], names)
        )

    def _settings(self, memory: int | None) -> list[Settings]:
        settings = replace(self._run.settings, scheduler=None, max_memory=memory)
        found = [settings] * len(self.parts)
        for name in "model", "noise":
            path = getattr(settings, name)
            if path is not None and not (name == "noise" and named_noise(path)):
                files: list[Any] = self.own_files(path)
                found = [replace(x, **{name: own}) for x, own in zip(found, files, strict=True)]
        return found

    def _results(self, tasks: Any, workers: int, stack: ExitStack) -> Iterator[Outcome]:
        if (scheduler := self._run.settings.scheduler) is not None:
            from birctl.matrix.cluster import connect

            distribute = stack.enter_context(connect(os.fspath(scheduler), self._run.journal))
            return distribute(tasks, self.parts[0].source).map(Outcome._make)
        if workers == 1:
            return (task() for task in tasks)
        from birctl.base.processes import in_processes

        return stack.enter_context(closing(in_processes(tasks, workers)))

    def _gather_warnings(self, outcomes: list[Outcome]) -> None:
        """One for each code, in the words of its first part. `meta` has those of all."""
        found: dict[str, dict[int, str]] = defaultdict(dict)
        for at, outcome in enumerate(outcomes):
            for warning in outcome.warnings:
                found[str(code_of(warning))].setdefault(at, warning)
        for code, messages in found.items():
            self._run.journal.warn(code, self._about(messages))

    def _refuse(self, errors: Sequence[BirctlError | None]) -> None:
        if failed := {at: error for at, error in enumerate(errors) if error}:
            kind = type(next(iter(failed.values())))
            raise kind(
                f"nothing was written: {self._about({at: str(x) for at, x in failed.items()})}"
            )

    def _about(self, messages: dict[int, str]) -> str:
        title, names = "/".join(self.titles), [self.labels[at] for at in messages]
        first = next(iter(messages.values()))
        like = f", as in {name_some(names[:1])}" * (len(set(messages.values())) > 1)
        return f"in {title} {name_some(names, 10)}{like}: {first}"


def _outcome(
    reading: dict[str, Any],
    only_ranks: bool,
    threads: int,
    source: Source,
    settings: Settings,
    products: Sequence[Product],
) -> Outcome:
    journal = Journal()
    try:
        with open_analysis(source, settings, journal, threads) as analysis:
            analysis.reading, analysis.only_ranks = analysis.reading | reading, only_ranks
            made = [product(analysis) for product in products]
            return Outcome(made, analysis.meta("status"), journal.warnings)
    except BirctlError as error:
        return Outcome([], {}, journal.warnings, error)


def record_of(
    make: Callable[[Analysis], Record | MatrixRecord | None], as_table: bool, analysis: Analysis
) -> PartRecord | None:
    """A product, from what makes a record."""
    record = make(analysis)
    return None if record is None else part_record(record, as_table)

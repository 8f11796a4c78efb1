"""`birctl impute`."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from birctl.base.text import counted
from birctl.cli.commands import InputPath
from birctl.cli.job import Job, start_job
from birctl.errors import UsageError
from birctl.io.formats import FORMATS
from birctl.io.read.options import ReadOptions
from birctl.settings.commands import Completion, Delivery
from birctl.settings.estimation import Settings
from birctl.settings.output import Output

if TYPE_CHECKING:
    from birctl.io.write.target import Target
    from birctl.jobs.analysis import Analysis
    from birctl.jobs.parts import Parts
    from birctl.matrix.source import Layout

EXAMPLES = [
    "birctl impute data.parquet -o A_hat.npz",
    "birctl impute marks.csv --items Student --keep-table --round -o filled.csv",
]


def command(
    path: InputPath,
    completion: Completion,
    delivery: Delivery,
    output: Output,
    reading: ReadOptions,
    settings: Settings,
) -> None:
    """Complete the matrix. Every cell gets an estimate of its noise-free value."""
    cells = delivery.cells
    # A function can return the table beside those cells, but a command has only one output.
    if completion.keep_table and (cells or delivery.out_layout):
        raise UsageError("--keep-table keeps the table's shape; leave out --cells and --out-layout")
    with start_job(path, output, completion, delivery, reading, settings) as job:
        target = job.reserve_result(("csv", "parquet") if completion.keep_table else None)
        layout = _layout(delivery.out_layout, target, completion, cells, bool(settings.scheduler))
        if reading.each:
            _add_parts(job, job.read_parts(reading), target, completion, cells, layout)
            job.finish()
            return
        analysis = job.read(reading)
        if settings.replicates:
            from birctl.io.result_records import pooled_record
            from birctl.jobs.completion import pooled_values

            pooled = pooled_values(analysis, completion)
            job.add(target, pooled_record(pooled), "each item's true value")
            job.draw(lambda plots: plots.true_values(pooled, analysis))
            job.finish()
            return
        if completion.keep_table:
            from birctl.jobs.completion import filled_table

            table = filled_table(analysis, completion)
            job.add_table(target, table.send, table.description)
        elif cells is None:
            _add_matrix(job, analysis, target, completion, layout or analysis.matrix.origin.layout)
        else:
            from birctl.jobs.completion import listed_cells

            record = listed_cells(analysis, cells, completion)
            job.add(target, record, _described(completion, "the listed cells"))
        job.draw(
            lambda plots: (plots.series if analysis.timeline else plots.imputation)(
                analysis, completion
            )
        )
        job.finish()


def _layout(
    asked: "Layout | None", target: "Target", completion: Completion, cells: str | None, dask: bool
) -> "Layout | None":
    """None leaves it as the input's."""
    with_spread = completion.has_spread and FORMATS[target.format].is_table
    if asked == "wide" and (cells or with_spread):
        needs = "--cells" if cells else "--draws" if completion.draws else "--interval"
        raise UsageError(f"{needs} needs the long layout in a table; leave out --out-layout wide")
    # Workers hold whole columns, so the parts that they write are long.
    return asked or ("long" if with_spread or (dask and target.is_folder) else None)


def _add_matrix(
    job: Job, analysis: "Analysis", target: "Target", completion: Completion, layout: "Layout"
) -> None:
    from birctl.jobs.completion import imputation

    rows, columns = analysis.file_labels
    job.outputs.check_labels(target, rows, columns, layout)
    height, fields = len(rows), completion.fields
    if completion.draws and FORMATS[target.format].is_table:
        height *= completion.draws
    elif completion.draws:
        fields += ("draws",) * (completion.draws - 1)
    job.outputs.check_room(target, (height, len(columns)), fields, layout)
    record = replace(imputation(analysis, completion), layout=layout)
    job.add(target, record, _described(completion, "every cell"))


def _add_parts(
    job: Job,
    parts: "Parts",
    target: "Target",
    completion: Completion,
    cells: str | None,
    layout: "Layout | None",
) -> None:
    from birctl.jobs.completion import completion_record

    if completion.keep_table:
        from birctl.jobs.filled_parts import filled_parts

        table = filled_parts(parts, completion, job.fit_parts, job.journal)
        job.add_table(target, table.send, table.description)
        return
    listed = parts.cells_listed(cells) if cells else [None] * len(parts.names)
    what = _described(completion, "the listed cells" if cells else "every cell")
    makers = [partial(completion_record, completion, own, layout) for own in listed]
    job.add_parts(target, makers, "each item's true value" if job.run.settings.replicates else what)


def _described(completion: Completion, cells: str) -> str:
    what = f"the noise-free estimate of {cells}"
    if completion.keep_observed:
        what = "the observed values with the gaps filled"
    if completion.interval is not None:
        subject = "a new measurement" if completion.for_measurement else "the signal"
        what += f" ({100 * completion.interval:g}% intervals for {subject})"
    return f"{what}, and {counted(completion.draws, 'draw')}" if completion.draws else what

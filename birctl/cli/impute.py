"""`birctl impute`."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Annotated

from birctl.base.text import counted
from birctl.cli.job import Job, start_job
from birctl.cli.options import (
    Estimation,
    Input,
    InputPath,
    Models,
    OutLayout,
    Output,
    choices,
    option,
    settings_of,
    word,
)
from birctl.errors import UsageError
from birctl.io.formats import FORMATS
from birctl.settings import Completion, IntervalFor

if TYPE_CHECKING:
    from birctl.io.write.target import Target
    from birctl.jobs.analysis import Analysis
    from birctl.matrix.source import Layout

    IntervalChoice = str
else:
    IntervalChoice = choices(IntervalFor)

EXAMPLE = "birctl impute marks.csv --items Student --keep-table --round -o filled.csv"

_also = partial(option, metavar="FILE", panel="Other results of the same fit")


@dataclass(frozen=True)
class Also:
    save_ranks: Annotated[str | None, _also(help="What rank would write.")] = None
    save_noise: Annotated[str | None, _also(help="What estimate-noise would write.")] = None
    save_cdfs: Annotated[str | None, _also(help="What deconvolve would write.")] = None


def command(
    path: InputPath,
    *,
    keep_observed: Annotated[
        bool, option("--keep-observed", help="Fill only the gaps, and leave the rest exact.")
    ] = False,
    keep_table: Annotated[
        bool, option("--keep-table", help="Write the input table itself, with its gaps filled.")
    ] = False,
    round: Annotated[
        bool,
        option("--round", help="Give fills values that their row can hold, such as whole marks."),
    ] = False,
    interval: Annotated[
        float | None, option(metavar="LEVEL", help="Add lower and upper, such as 0.9.")
    ] = None,
    interval_for: Annotated[
        IntervalChoice | None,
        option(metavar="WHAT", help="A new measurement (the default), or the noise-free signal."),
    ] = None,
    monotone: Annotated[
        bool, option("--monotone", help="Leave out the corrections to the monotone fit.")
    ] = False,
    cells: Annotated[
        str | None, option(metavar="FILE", help="Predict only the cells in a table of row, col.")
    ] = None,
    draws: Annotated[
        int | None,
        option(
            metavar="N", help="Add N completed matrices, for multiple imputation; up to 10,000."
        ),
    ] = None,
    out_layout: OutLayout = None,
    output: Output,
    also: Also,
    reading: Input,
    estimation: Estimation,
    models: Models,
) -> None:
    """Complete the matrix. Every cell gets an estimate of its noise-free value."""
    settings = settings_of(estimation, models)
    completion = Completion(
        keep_observed, monotone, interval, word(interval_for), draws, round, keep_table
    )
    completion.check(settings)
    if keep_table and (cells or out_layout):
        raise UsageError("--keep-table keeps the table's shape; leave out --cells and --out-layout")
    with start_job(output, settings, path, reading.se, cells) as job:
        from birctl.io import result_records as records

        target = job.reserve_result(("csv", "parquet") if keep_table else None)
        ranks, noise, cdfs = map(job.reserve_extra, vars(also).values())
        layout = _layout(word(out_layout), target, completion, cells, bool(settings.scheduler))
        analysis = job.read(path, reading)
        if keep_table:
            table = analysis.filled_table(completion)
            job.add_table(target, table.send, table.description)
        elif cells is None:
            _add_matrix(job, analysis, target, completion, layout or analysis.matrix.origin.layout)
        else:
            _add_cells(job, analysis, target, completion, cells)
        if ranks:
            job.add(ranks, records.ranking_record(analysis.ranking()), "the ranks")
        if noise:
            job.add(noise, records.noise_record(analysis.noise()), "the noise")
        if cdfs:
            job.add(cdfs, records.deconvolution_record(analysis.deconvolution()), "the CDFs")
        job.draw(lambda plots: plots.imputation(analysis, completion))
        job.finish(monotone)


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
    rows, columns = analysis.file_labels
    job.outputs.check_labels(target, rows, columns, layout)
    height, fields = len(rows), completion.fields
    if completion.draws and FORMATS[target.format].is_table:
        height *= completion.draws
    elif completion.draws:
        fields += ("draws",) * (completion.draws - 1)
    job.outputs.check_room(target, (height, len(columns)), fields, layout)
    record = replace(analysis.imputation(completion), layout=layout)
    job.add(target, record, _described(completion, "every cell"))


def _add_cells(
    job: Job, analysis: "Analysis", target: "Target", completion: Completion, path: str
) -> None:
    from birctl.io.result_records import cells_record
    from birctl.io.side_inputs import read_cells

    row, col = analysis.locate(*read_cells(path), path)
    fields = analysis.cells(row, col, completion)
    record = cells_record(row, col, fields, analysis.meta("cells", **vars(completion)))
    job.add(target, record, _described(completion, counted(len(row.index), "cell")))


def _described(completion: Completion, cells: str) -> str:
    what = f"the noise-free estimate of {cells}"
    if completion.keep_observed:
        what = "the observed values with the gaps filled"
    if completion.interval is not None:
        subject = "a new measurement" if completion.for_measurement else "the signal"
        what += f" ({100 * completion.interval:g}% intervals for {subject})"
    return f"{what}, and {counted(completion.draws, 'draw')}" if completion.draws else what

"""`birctl suggest`."""

from dataclasses import replace
from functools import partial

from birctl.base.text import counted
from birctl.cli.commands import InputPath
from birctl.cli.job import start_job
from birctl.io.read.options import ReadOptions
from birctl.settings.commands import USUAL_LEVEL, Batch, Order
from birctl.settings.estimation import Settings
from birctl.settings.output import Output

EXAMPLES = [
    "birctl suggest scores.csv",
    "birctl suggest marks.csv --items Entry --by Judge --count 20 --top 3",
]


def command(
    path: InputPath, batch: Batch, output: Output, reading: ReadOptions, settings: Settings
) -> None:
    """Say which cells to measure next, best first."""
    with start_job(path, output, batch, reading, settings) as job:
        from birctl.io.result_records import suggestion_record
        from birctl.jobs.advice import advice_record, check_advisable, suggestion
        from birctl.jobs.ranking import ranking

        check_advisable(settings.method, settings.missing)
        target = job.reserve_result()
        if reading.each:
            parts = job.read_parts(reading)
            cells = parts.cells_listed(batch.cells) if batch.cells else [None] * len(parts.names)
            makers = [partial(advice_record, replace(batch, cells=own)) for own in cells]
            job.add_parts(target, makers, "the cells to measure")
            job.finish()
            return
        analysis = job.read(reading)
        result = suggestion(analysis, batch)
        lines = counted(len(result.gain), "review" if analysis.criteria[1:] else "cell")
        job.add(target, suggestion_record(result), f"{lines} to measure")
        job.draw(lambda plots: plots.ranking(ranking(analysis, Order(interval=USUAL_LEVEL))))
        job.finish()

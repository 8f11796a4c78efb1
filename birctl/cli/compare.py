"""`birctl compare`."""

from functools import partial
from typing import Annotated

from birctl.cli.commands import Argument, InputPath
from birctl.cli.job import start_job
from birctl.io.read.options import ReadOptions
from birctl.settings.commands import Contrast
from birctl.settings.estimation import Settings
from birctl.settings.output import Output

EXAMPLES = ["birctl compare marks.csv 'team 07' 'team 08' --items Team --by Judge"]


def command(
    path: InputPath,
    first: Annotated[str, Argument("FIRST", "An item's label.")],
    second: Annotated[str, Argument("SECOND", "Another's.")],
    contrast: Contrast,
    output: Output,
    reading: ReadOptions,
    settings: Settings,
) -> None:
    """Say why one item stands above another, row by row."""
    with start_job(path, output, contrast, reading, settings) as job:
        from birctl.io.result_records import comparison_record
        from birctl.jobs.comparison import compare_record, comparison

        target, names = job.reserve_result(), (first, second)
        if reading.each:
            job.finish_each(reading, target, partial(compare_record, names, contrast), "the shares")
            return
        result = comparison(names, contrast, job.read(reading))
        job.add(target, comparison_record(result), "each row's share")
        job.draw(lambda plots: plots.shares(result))
        job.finish()

"""`birctl suggest`."""

from typing import Annotated

from birctl.base.text import counted
from birctl.cli.job import start_job
from birctl.cli.options import Estimation, Input, InputPath, Models, Output, option, settings_of
from birctl.cli.rank import SHOWN_LEVEL
from birctl.settings import Batch

EXAMPLE = "birctl suggest marks.csv --items Entry --by Judge --count 20 --top 3"


def command(
    path: InputPath,
    *,
    count: Annotated[
        int, option(metavar="N", help="How many cells, chosen as a batch.")
    ] = Batch.count,
    top: Annotated[
        int | None,
        option(metavar="K", help="Aim at finding the best K items, not the whole order."),
    ] = None,
    cells: Annotated[
        str | None,
        option(metavar="FILE", help="Choose only among the cells in a table of row, col."),
    ] = None,
    output: Output,
    reading: Input,
    estimation: Estimation,
    models: Models,
) -> None:
    """Say which cells to measure next, best first."""
    settings, batch = settings_of(estimation, models), Batch(count, top)
    batch.check(settings)
    with start_job(output, settings, path, reading.se, cells) as job:
        from birctl.io.result_records import suggestion_record
        from birctl.io.side_inputs import read_cells
        from birctl.jobs.advice import suggestion

        target, analysis = job.reserve_result(), job.read(path, reading)
        allowed = None if cells is None else analysis.locate(*read_cells(cells), cells)
        result = suggestion(analysis, batch, allowed)
        job.add(
            target, suggestion_record(result), f"{counted(len(result.gain), 'cell')} to measure"
        )
        job.draw(lambda plots: plots.ranking(analysis.ranking(SHOWN_LEVEL)))
        job.finish()

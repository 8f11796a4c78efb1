"""`birctl deconvolve`."""

from typing import Annotated

from birctl.cli.job import start_job
from birctl.cli.options import (
    Estimation,
    Input,
    InputPath,
    Models,
    Output,
    Replicates,
    option,
    settings_of,
)
from birctl.errors import UsageError
from birctl.settings import grid_of, levels_of

EXAMPLE = "birctl deconvolve scores.csv --quantiles 0.05,0.5,0.95"


def command(
    path: InputPath,
    *,
    grid: Annotated[
        str | None,
        option(
            metavar="LO:HI:POINTS",
            help="One grid for all rows, of up to 100,000 points. Default: each row's own.",
        ),
    ] = None,
    quantiles: Annotated[
        str | None, option(metavar="LEVELS", help="Write these quantiles instead of the curves.")
    ] = None,
    interval: Annotated[
        float | None, option(metavar="LEVEL", help="Add a pointwise band, such as 0.9.")
    ] = None,
    replicates: Replicates = False,
    output: Output,
    reading: Input,
    estimation: Estimation,
    models: Models,
) -> None:
    """Recover each row's distribution without its noise."""
    if grid is not None and quantiles is not None:
        raise UsageError("--quantiles writes no curves, so it does not go with --grid")
    points = None if grid is None else grid_of(grid)
    levels = None if quantiles is None else levels_of(quantiles)
    settings = settings_of(estimation, models, replicates)
    settings.checked_interval(interval)
    with start_job(output, settings, path, reading.se) as job:
        from birctl.io.result_records import deconvolution_record

        target = job.reserve_result()
        analysis = job.read(path, reading)
        result = analysis.deconvolution(points, levels, interval)
        job.add(target, deconvolution_record(result), "the quantiles" if levels else "the CDFs")
        if output.plot and levels and interval:
            result = analysis.deconvolution(interval=interval)
        job.draw(lambda plots: plots.deconvolution(result, analysis))
        job.finish()

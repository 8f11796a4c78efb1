"""`birctl deconvolve`."""

from birctl.cli.groups import InputPath
from birctl.cli.job import start_job
from birctl.errors import UsageError
from birctl.io.read.options import ReadOptions
from birctl.settings.commands import Points
from birctl.settings.estimation import Settings
from birctl.settings.output import Output

EXAMPLES = [
    "birctl deconvolve scores.csv --quantiles 0.05,0.5,0.95",
    "birctl deconvolve visits.csv --items Person --replicates --interval 0.9",
]


def command(
    path: InputPath, points: Points, output: Output, reading: ReadOptions, settings: Settings
) -> None:
    """Recover each row's distribution without its noise."""
    if points.grid and points.quantiles:
        raise UsageError("--quantiles writes no curves, so it does not go with --grid")
    with start_job(path, output, points, reading, settings) as job:
        from birctl.io.result_records import deconvolution_record
        from birctl.jobs.curves import curves_record, deconvolution

        target, analysis = job.reserve_result(), job.read(reading)
        if job.shows(target):
            record = deconvolution_record(deconvolution(analysis, points))
        else:
            record = curves_record(analysis, points)
        job.add(target, record, "the quantiles" if points.quantiles else "the CDFs")
        # A picture has its own fine grid, whatever the table's is.
        job.draw(
            lambda plots: plots.deconvolution(
                deconvolution(analysis, Points(interval=points.interval)), analysis
            )
        )
        job.finish()

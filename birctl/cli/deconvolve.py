"""`birctl deconvolve`."""

from functools import partial

from birctl.cli.commands import InputPath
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

        target, what = job.reserve_result(), "the quantiles" if points.quantiles else "the CDFs"
        # A picture has its own fine grid, whatever the table's is.
        pictured = partial(deconvolution, points=Points(interval=points.interval))
        if reading.each:
            names = job.read_parts(reading, has_picture=True).labels
            makers = [partial(curves_record, points=points)] * len(names)
            found = job.add_parts(target, makers, what, *[pictured] * bool(output.plot))
            job.draw(lambda plots: plots.parts_overlaid(names, [each.made[1] for each in found]))
            job.finish()
            return
        analysis = job.read(reading)
        if job.shows(target):
            record = deconvolution_record(deconvolution(analysis, points))
        else:
            record = curves_record(analysis, points)
        job.add(target, record, what)
        job.draw(lambda plots: plots.deconvolution(pictured(analysis), analysis))
        job.finish()

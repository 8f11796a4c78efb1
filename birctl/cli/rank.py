"""`birctl rank`."""

from typing import Annotated

from birctl.cli.job import start_job
from birctl.cli.options import Estimation, Input, InputPath, Models, Output, option, settings_of

EXAMPLE = "birctl rank scores.csv --interval 0.9 -o ranks.csv"


def command(
    path: InputPath,
    *,
    interval: Annotated[
        float | None, option(metavar="LEVEL", help="Add bounds on each position, such as 0.9.")
    ] = None,
    output: Output,
    reading: Input,
    estimation: Estimation,
    models: Models,
) -> None:
    """Put the items (columns) in order, highest first."""
    settings = settings_of(estimation, models)
    settings.checked_interval(interval)
    with start_job(output, settings, path) as job:
        from birctl.io.result_records import ranking_record

        target = job.reserve_result()
        analysis = job.read(path, reading)
        job.add(target, ranking_record(result := analysis.ranking(interval)), "the ranks")
        if output.plot and interval is None and settings.method == "joint":
            result = analysis.ranking(0.9)
        job.draw(lambda plots: plots.ranking(result))
        job.finish()

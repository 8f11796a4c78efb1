"""`birctl estimate-noise`."""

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

EXAMPLE = "birctl estimate-noise marks.csv --items Entry --by Judge --per-row --full"


def command(
    path: InputPath,
    *,
    per_row: Annotated[
        bool, option("--per-row", help="In a table, give each row's sigma instead of phi.")
    ] = False,
    full: Annotated[
        bool,
        option("--full", help="With --per-row, add each row's mean, weight and share explained."),
    ] = False,
    replicates: Replicates = False,
    output: Output,
    reading: Input,
    estimation: Estimation,
    models: Models,
) -> None:
    """Estimate the noise. sigma is each row's level, and phi the characteristic function."""
    settings = settings_of(estimation, models, replicates)
    if full and (replicates or not per_row):
        raise UsageError("--full describes each row, so it needs --per-row and no --replicates")
    if full:
        settings.require_joint("full")
    with start_job(output, settings, path, reading.se) as job:
        from birctl.io.result_records import noise_record

        target = job.reserve_result()
        analysis = job.read(path, reading)
        result = analysis.noise()
        job.add(target, noise_record(result, per_row, full or job.shows(target)), "the noise")
        if per_row and result.explained is not None:
            job.draw(lambda plots: plots.row_curves(result, analysis))
        else:
            job.draw(lambda plots: plots.noise(result))
        job.finish()

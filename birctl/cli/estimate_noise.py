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

EXAMPLE = "birctl estimate-noise scores.csv --per-row"


def command(
    path: InputPath,
    *,
    per_row: Annotated[
        bool, option("--per-row", help="In a table, give each row's sigma instead of phi.")
    ] = False,
    replicates: Replicates = False,
    output: Output,
    reading: Input,
    estimation: Estimation,
    models: Models,
) -> None:
    """Estimate the noise. sigma is each row's level, and phi the characteristic function."""
    with start_job(output, settings_of(estimation, models, replicates), path, reading.se) as job:
        from birctl.io.result_records import noise_record

        target = job.reserve_result()
        result = job.read(path, reading).noise()
        job.add(target, noise_record(result, per_row), "the noise")
        job.draw(lambda plots: plots.noise(result))
        job.finish()

"""`birctl estimate-noise`."""

from functools import partial

from birctl.cli.commands import InputPath
from birctl.cli.job import start_job
from birctl.io.read.options import ReadOptions
from birctl.settings.commands import NoiseTable
from birctl.settings.estimation import Settings
from birctl.settings.output import Output

EXAMPLES = [
    "birctl estimate-noise scores.csv -o noise.npz",
    "birctl estimate-noise marks.csv --items Entry --by Judge --per-row --full",
]


def command(
    path: InputPath, table: NoiseTable, output: Output, reading: ReadOptions, settings: Settings
) -> None:
    """Estimate the noise. sigma is each row's level, and phi the characteristic function."""
    with start_job(path, output, table, reading, settings) as job:
        from birctl.io.result_records import noise_record
        from birctl.jobs.noise import noise_estimate, noise_table

        target = job.reserve_result()
        if reading.each:
            job.finish_each(reading, target, partial(noise_table, table), "the noise")
            return
        analysis = job.read(reading)
        result = noise_estimate(analysis)
        if table.per_row and job.shows(target) and result.judge is not None:
            from birctl.cli.preview import show_judges

            job.add(target, partial(show_judges, result), "the judges")
        else:
            record = noise_record(result, table.per_row, table.full or job.shows(target))
            job.add(target, record, "the noise")
        if table.per_row and result.explained is not None:
            job.draw(lambda plots: plots.row_curves(result, analysis))
        else:
            job.draw(lambda plots: plots.noise(result))
        job.finish()

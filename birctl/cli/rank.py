"""`birctl rank`."""

from dataclasses import replace
from functools import partial

from birctl.cli.commands import InputPath
from birctl.cli.job import start_job
from birctl.io.read.options import ReadOptions
from birctl.settings.commands import USUAL_LEVEL, Order
from birctl.settings.estimation import Settings
from birctl.settings.output import Output

EXAMPLES = [
    "birctl rank scores.csv -o ranks.csv",
    "birctl rank marks.csv --items Entry --by Judge --interval 0.9 -o ranks.csv",
    "birctl rank marks.csv --items Entry --by Judge --top 12",
]


def command(
    path: InputPath, order: Order, output: Output, reading: ReadOptions, settings: Settings
) -> None:
    """Put the items in order, highest first."""
    with start_job(path, output, order, reading, settings) as job:
        from birctl.cli.settling import settling_command
        from birctl.io.result_records import ranking_record
        from birctl.jobs.ranking import rank_record, ranking

        target = job.reserve_result()
        if reading.each:
            job.finish_each(reading, target, partial(rank_record, order), "the ranks")
            return
        analysis = job.read(reading)
        result = shown = ranking(analysis, order)
        if (line := settling_command(analysis, result)) is not None:
            job.journal.note(f"to settle the borderline, run `{line}`")
        if not order.interval and settings.method == "joint" and (output.plot or job.shows(target)):
            shown = ranking(analysis, replace(order, interval=USUAL_LEVEL))
        if job.shows(target):
            from birctl.cli.preview import show_leaderboard

            job.add(target, lambda: show_leaderboard(shown), "the ranks")
        else:
            job.add(target, ranking_record(result, order.full), "the ranks")
        job.draw(lambda plots: plots.ranking(shown))
        job.finish()

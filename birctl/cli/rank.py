"""`birctl rank`."""

from typing import Annotated

from birctl.cli.job import start_job
from birctl.cli.options import Estimation, Input, InputPath, Models, Output, option, settings_of

EXAMPLE = "birctl rank marks.csv --items Entry --by Judge --interval 0.9 -o ranks.csv"
# Of the ranges on a terminal and in the picture, unless --interval says otherwise.
SHOWN_LEVEL = 0.9


def command(
    path: InputPath,
    *,
    interval: Annotated[
        float | None,
        option(metavar="LEVEL", help="Add bounds on each position and rank, such as 0.9."),
    ] = None,
    full: Annotated[
        bool, option("--full", help="Add score, best_rank and worst_rank to a table.")
    ] = False,
    save_pairs: Annotated[
        str | None,
        option(metavar="FILE", help="The chance that one item beats another, for the highest 500."),
    ] = None,
    output: Output,
    reading: Input,
    estimation: Estimation,
    models: Models,
) -> None:
    """Put the items in order, highest first."""
    settings = settings_of(estimation, models)
    settings.checked_interval(interval)
    if save_pairs is not None:
        settings.require_joint("save_pairs")
    with start_job(output, settings, path, reading.se) as job:
        from birctl.io.result_records import FULL_RANK_COLUMNS, RANK_COLUMNS, ranking_record

        target, pairs = job.reserve_result(), job.reserve_extra(save_pairs)
        analysis = job.read(path, reading)
        result = shown = analysis.ranking(interval)
        if interval is None and settings.method == "joint" and (output.plot or job.shows(target)):
            shown = analysis.ranking(SHOWN_LEVEL)
        if job.shows(target):
            from birctl.cli.preview import show_leaderboard

            job.add(target, lambda: show_leaderboard(shown), "the ranks")
        else:
            record = ranking_record(result, FULL_RANK_COLUMNS if full else RANK_COLUMNS)
            job.add(target, record, "the ranks")
        if pairs:
            job.add(pairs, analysis.pairs(result), "the pairs")
        job.draw(lambda plots: plots.ranking(shown))
        job.finish()

"""`birctl report`."""

from functools import partial
from pathlib import PurePath

from birctl.base.advice import as_typed
from birctl.cli.commands import InputPath
from birctl.cli.console import ARGUMENTS
from birctl.cli.job import start_job
from birctl.errors import UsageError
from birctl.io.formats import format_of_suffix
from birctl.io.read.options import ReadOptions
from birctl.settings.commands import USUAL_LEVEL, Order
from birctl.settings.estimation import Settings
from birctl.settings.output import Output

EXAMPLES = ["birctl report marks.csv --items Entry --by Judge --top 12 -o page.html"]


def command(
    path: InputPath, order: Order, output: Output, reading: ReadOptions, settings: Settings
) -> None:
    """Write the standings as one web page, for people who will not run birctl."""
    name = (output.output or "").lower()
    if output.to or name.endswith(".gz") or format_of_suffix(name):
        raise UsageError("report writes a page, not a table; give -o FILE.html, or use birctl rank")
    if settings.method != "joint":
        raise UsageError("report needs --method joint, which gives its intervals")
    with start_job(path, output, order, reading, settings) as job:
        from birctl import page
        from birctl.jobs.ranking import ranking

        target = job.outputs.reserve_bytes(output.output)
        if target.is_terminal:
            raise UsageError("a terminal cannot show the page; give -o FILE.html")
        if reading.each:
            parts = job.read_parts(reading)
            make = partial(page.section, order, 1 / len(parts.names))
            outcomes = job.fit_parts([[make]] * len(parts.names))
            sections = [(title, x.made[0]) for title, x in zip(parts.labels, outcomes, strict=True)]
        else:
            analysis = job.read(reading)
            sections = [("", page.section(order, 1, analysis))]
            shown = Order(interval=order.interval or USUAL_LEVEL, top=order.top)
            job.draw(lambda plots: plots.ranking(ranking(analysis, shown)))
        line, title = f"birctl {as_typed(ARGUMENTS.get())}", PurePath(path).name * (path != "-")
        job.add(target, page.rendered(title, sections, job.journal.warnings, line), "the page")
        job.finish()

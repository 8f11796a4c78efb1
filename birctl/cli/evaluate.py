"""`birctl evaluate`."""

from functools import partial
from typing import Annotated

from birctl.cli.job import start_job
from birctl.cli.options import Estimation, Input, InputPath, Models, Output, option, settings_of
from birctl.errors import UsageError
from birctl.io.formats import format_of_suffix
from birctl.settings import FOLDS, folds_of

EXAMPLE = "birctl evaluate scores.csv --plot fit.png"


def command(
    path: InputPath,
    *,
    folds: Annotated[
        int, option(metavar="K", help="Of the cross-validation; up to 1,000.")
    ] = FOLDS,
    truth: Annotated[
        str | None,
        option(metavar="FILE", help="From simulate --save-truth; adds the losses of --method."),
    ] = None,
    json: Annotated[
        bool, option("--json", help="Write JSON, as an output named *.json does.")
    ] = False,
    output: Output,
    reading: Input,
    estimation: Estimation,
) -> None:
    """Check how far the results can be trusted. It cross-validates every method."""
    folds_of(folds)
    name = (output.output or "").lower()
    if output.to or name.endswith(".gz") or (format_of_suffix(name) and not name.endswith(".txt")):
        raise UsageError("evaluate writes a report, not a table; use a .txt or .json output")
    with start_job(output, settings_of(estimation, Models()), path, reading.se, truth) as job:
        from birctl.cli import report
        from birctl.jobs.evaluation import evaluate_fit

        target = job.outputs.reserve_bytes(output.output)
        job.methods = " and ".join(dict.fromkeys(["joint", job.methods]))
        evaluated = evaluate_fit(job.read(path, reading), folds, truth)
        if json or name.endswith(".json"):
            job.add(target, report.as_json(evaluated.report), "the report")
        elif target.is_terminal and not name:
            job.add(target, partial(report.show, evaluated.report), "the report")
        else:
            job.add(target, report.as_text(evaluated.report), "the report")
        job.draw(lambda plots: plots.evaluation(evaluated))
        job.finish()

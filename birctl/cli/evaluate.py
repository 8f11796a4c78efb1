"""`birctl evaluate`."""

from dataclasses import replace
from functools import partial

from birctl.cli.commands import InputPath
from birctl.cli.job import start_job
from birctl.errors import UsageError
from birctl.io.formats import format_of_suffix
from birctl.io.read.options import ReadOptions
from birctl.settings.commands import Trial
from birctl.settings.estimation import Settings
from birctl.settings.output import Output

EXAMPLES = ["birctl evaluate scores.csv --plot fit.png", "birctl evaluate scores.csv --json"]


def command(
    path: InputPath, trial: Trial, output: Output, reading: ReadOptions, settings: Settings
) -> None:
    """Check how far the results can be trusted. It cross-validates every method."""
    name = (output.output or "").lower()
    if output.to or name.endswith(".gz") or (format_of_suffix(name) and not name.endswith(".txt")):
        raise UsageError("evaluate writes a report, not a table; use a .txt or .json output")
    with start_job(path, output, trial, reading, settings) as job:
        from birctl.cli import findings
        from birctl.jobs.evaluation import evaluate_fit
        from birctl.jobs.model_evaluation import evaluate_model, evaluation

        target = job.outputs.reserve_bytes(output.output)
        job.methods = " and ".join(dict.fromkeys(["joint", job.methods]))
        is_json = trial.json or name.endswith(".json")
        if reading.each:
            parts = job.read_parts(reading)
            truths = parts.own_files(trial.truth) if trial.truth else [None] * len(parts.names)
            outcomes = job.fit_parts(
                [[partial(evaluation, replace(trial, truth=x))] for x in truths]
            )
            reports = [outcome.made[0] for outcome in outcomes]
            meta = parts.meta([each.meta for each in reports])
            job.add(target, findings.of_parts(meta, reports, is_json), "the reports")
            job.finish()
            return
        if (analysis := job.read(reading)).saved:
            found = evaluate_model(analysis, trial)
            job.draw(lambda plots: plots.model_check(found))
        else:
            found = (evaluated := evaluate_fit(analysis, trial)).report
            job.draw(lambda plots: plots.evaluation(evaluated))
        if is_json:
            job.add(target, findings.as_json(found), "the report")
        elif target.is_terminal and not name:
            job.add(target, partial(findings.show, found), "the report")
        else:
            job.add(target, findings.as_text(found), "the report")
        job.finish()

"""The `suggest` command that goes with a ranking's borderline items."""

from __future__ import annotations

import re

from birctl.base.advice import as_typed
from birctl.base.checks import flag
from birctl.cli.console import ARGUMENTS
from birctl.jobs.analysis import Analysis
from birctl.results import Ranking
from birctl.settings.commands import Order
from birctl.settings.output import Output


def settling_command(analysis: Analysis, result: Ranking) -> str | None:
    """The user's own line, without what only `rank` takes. None if no new cell could help."""
    if result.call is None or analysis.joint.posterior.limit:
        return None
    if not (result.count[result.call == "borderline"] < analysis.matrix.shape[0]).any():
        return None
    takes_value = {
        name: declared.kind is not bool
        for field, declared, _ in (*Order.declared(), *Output.declared())
        for name in declared.flags or [flag(field)]
    } | {"--save-model": True}
    del takes_value["--top"]
    words, kept = iter(ARGUMENTS.get()[1:]), []
    for word in words:
        name, joined, _ = word.partition("=")
        if name in takes_value or re.fullmatch("-[qv]+o", word):
            if takes_value.get(name, True) and not joined:
                next(words, None)
        elif not re.match("-[oqv]", word):
            kept.append(word)
    return f"birctl suggest {as_typed(kept)}"

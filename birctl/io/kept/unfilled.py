"""Gaps in the columns that were passed over as text, and which of those look like measurements."""

import re
from collections import Counter

from birctl.base.advice import Advice, each_with
from birctl.base.text import counted, name_some
from birctl.io.kept.runs import Kept
from birctl.io.read.notation import is_priced
from birctl.io.read.table import arrow
from birctl.io.read.table.roles import MOST_ANSWERS

_NUMBER = re.compile(r"[0-9]+(?:[.,][0-9]+)*")
_ANSWER = re.compile(r"[\w' /+-]{1,30}")
# No more distinct cells of a column are looked at.
_MOST_CELLS = 1000


def unfilled_gaps(kept: Kept) -> tuple[dict[str, int], list[str]]:
    """How many gaps each such column has, and warnings of those that the owner may want filled."""
    layout, types = kept.layout, kept.schema().types if kept.layout.plan.texts else []
    texts = [j for j in layout.plan.texts if str(arrow.plain_type(types[j])).endswith("string")]
    cells: dict[int, Counter[str]] = {j: Counter() for j in texts}
    gaps: Counter[int] = Counter()
    for run in kept.runs() if cells else ():
        for j, own in cells.items():
            for text, count in Counter(run.shown(j)).items():
                if text.strip().lower() in layout.notation.missing:
                    gaps[j] += count
                elif text in own or len(own) < _MOST_CELLS:
                    own[text] += count
    warnings = []
    for j in gaps:
        if cells[j].total() > gaps[j] and (doubt := _doubt(layout.names[j], cells[j], gaps[j])):
            warnings.append(doubt)
    return {layout.names[j]: count for j, count in gaps.items()}, warnings


def _doubt(name: str, cells: Counter[str], gaps: int) -> str | None:
    """Remarks are no measurements. Numbers with a unit may be, and so may a few short words."""
    cause = f"{counted(gaps, 'gap')} in {name!r} stay empty, since it holds"
    example, confirm = name_some([next(iter(cells))]), "; to confirm that, --drop it"
    if all(map(is_priced, cells)):
        cause = f"{cause} text such as {example}; to fill it as a measurement,"
        return Advice(cause, each_with("--values", ["*", name]), ", or else --drop it")
    shapes = {_NUMBER.sub("0", text.strip()) for text in cells}
    if len(shapes) == 1 and re.fullmatch(r"-?0 ?[^0-9]+", shapes.pop()):
        return f"{cause} text such as {example}, which is filled only without its unit{confirm}"
    if 1 < len(cells) <= min(MOST_ANSWERS, cells.total() / 2) and all(
        map(_ANSWER.fullmatch, cells)
    ):
        cause += f" the words {name_some(sorted(cells), MOST_ANSWERS)}"
        return f"{cause}, which are filled only with --levels or --recode{confirm}"
    return None

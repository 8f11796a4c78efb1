"""What the page says of one ranking, as plain values that are ready to be set."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from birctl.base.arrays import Array
from birctl.jobs.analysis import Analysis
from birctl.jobs.judges import judge_figures
from birctl.jobs.ranking import ranking
from birctl.meaning.criteria import first_of_each, split_labels
from birctl.results import Ranking
from birctl.settings.commands import USUAL_LEVEL, Order

# Past these sizes the page has the top only, and says so. They keep it under 5 MB.
MOST_ITEMS, MOST_JUDGES, MARK_BYTES = 2000, 200, 1_500_000
# The picture has this many items, or as many more as it takes to show the cut, up to the second.
DRAWN, MOST_DRAWN = 25, 100
LABEL_WIDTH = 70
# Characters that are no text, or that would turn the text around them.
_UNSEEN = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_MARKUP_BYTES, _ESCAPE_BYTES = 40, 4

Line = dict[str, Any]


@dataclass(frozen=True)
class Section:
    """`items` are in order, and have each column of the ranking. `winners` are likeliest first."""

    level: float
    top: int | None
    references: list[str]
    item_count: int
    judge_count: int
    judge_title: str
    items: list[Line]
    calls: dict[str, int]
    winners: list[tuple[str, float]]
    drawn: list[Line]
    ticks: list[tuple[float, str]]
    marks: list[tuple[str, list[tuple[str, str]]]]
    criteria: tuple[str, ...]
    judges: list[Line]
    weights: dict[str, float]
    in_data_units: bool
    lower_is_better: bool


def shown(text: str, width: int = LABEL_WIDTH) -> str:
    """Cut in the middle if it is long."""
    text, half = _UNSEEN.sub(lambda found: repr(found[0])[1:-1], text), width // 2
    return text if len(text) <= width else f"{text[:half]}\N{HORIZONTAL ELLIPSIS}{text[1 - half :]}"


def section(order: Order, share: float, analysis: Analysis) -> Section:
    """`share` is its part of the room on the page."""
    order = replace(order, interval=order.interval or USUAL_LEVEL)
    result, standings = ranking(analysis, order), analysis.joint.standings
    assert order.interval
    chosen = np.argsort(result.rank, kind="stable")[: max(1, int(share * MOST_ITEMS))]
    digits = _digits(standings.sds[chosen])
    items = [_item(result, at, digits) for at in chosen.tolist()]
    count = min(max(DRAWN, (order.top or 0) + DRAWN // 5), MOST_DRAWN, len(items))
    drawn, ticks = _picture(result, chosen[:count], items)
    first, titles = standings.chances_of_top(1), analysis.matrix.origin.titles
    judges = _judges(analysis)
    return Section(
        level=order.interval,
        top=order.top,
        references=list(order.reference),
        item_count=len(result.rank),
        judge_count=len(judges),
        judge_title=titles[analysis.matrix.origin.transposed].removesuffix("label"),
        items=items,
        calls={call: int(np.sum(result.call == call)) for call in ("in", "borderline", "out")},
        winners=[
            (result.col_labels[at], float(first[at]))
            for at in dict.fromkeys([chosen[0], *np.argsort(-first, kind="stable")[:3]])
        ],
        drawn=drawn,
        ticks=ticks,
        marks=_marks(analysis, chosen, share * MARK_BYTES),
        criteria=analysis.criteria if analysis.criteria[1:] else (),
        judges=judges[: max(1, int(share * MOST_JUDGES))],
        weights=result.meta["fit"].get("weights", {}),
        in_data_units=result.meta["score_units"] == "data",
        lower_is_better=standings.scorer.sign < 0,
    )


def _digits(sds: Array) -> int:
    """The decimals in which a typical error has about two figures."""
    return int(1 - np.floor(np.log10(np.median(sds) + 1e-300)))


def _number(value: float, digits: int, sign: str = "") -> str:
    if np.isnan(value):
        return ""
    is_plain = -6 < digits < 7 and abs(value) < 1e12
    return f"{value:{sign}z,.{max(digits, 0)}f}" if is_plain else f"{value:{sign}.5g}"


def _item(result: Ranking, at: int, digits: int) -> Line:
    line = {name: array[at].item() for name, array in result.columns().items()}
    for name in [name for name in line if name.startswith(("score", "lead"))]:
        line[name] = _number(line[name], digits, "+" * name.startswith("lead"))
    return line | {"label": result.col_labels[at]}


def _picture(
    result: Ranking, chosen: Array, items: list[Line]
) -> tuple[list[Line], list[tuple[float, str]]]:
    """Each item's interval and score, and round numbers, in percent of the picture's width."""
    ends = np.array(
        [result.columns()[name][chosen] for name in ("score_lower", "score", "score_upper")]
    )
    low, width = ends.min(), np.ptp(ends) or 1.0
    places = (4 + 92 * (ends - low) / width).round(2).T.tolist()
    power = int(np.floor(np.log10(width / 6)))
    step = next(x for x in np.array([1, 2, 5, 10]) * 10.0**power if x >= width / 6)
    ticks = step * np.arange(np.ceil(low / step), np.floor((low + width) / step) + 1)
    return (
        [item | {"places": own} for item, own in zip(items, places, strict=False)],
        [(round(4 + 92 * (x - low) / width, 2), _number(x, -power)) for x in ticks.tolist()],
    )


def _marks(
    analysis: Analysis, chosen: Array, room: float
) -> list[tuple[str, list[tuple[str, str]]]]:
    """For as many of the items as there is room: each judge's marks, by criterion."""
    matrix, criteria = analysis.matrix, analysis.criteria
    names, numbers = split_labels(matrix.row_labels, criteria)
    counts = np.cumsum(analysis.margins.col_counts[chosen]) / max(len(criteria), 1)
    if not len(chosen := chosen[counts * _MARKUP_BYTES < room]):
        return []
    block, found = matrix.gather(np.sort(chosen)), []
    signs = np.array(["", "<", ">"])[0 if block.sides is None else block.sides.astype(int)]
    texts = np.char.add(signs, np.char.mod("%.6g", block.values)).tolist()
    by_column = np.split(np.argsort(block.cols, kind="stable"), np.cumsum(block.col_sums()))
    for item, at in zip(chosen.tolist(), np.argsort(np.argsort(chosen)).tolist(), strict=True):
        reviews: dict[str, list[str]] = {}
        for cell in by_column[at].tolist():
            row = block.rows[cell]
            own = reviews.setdefault(names[row], ["\N{EN DASH}"] * max(len(criteria), 1))
            own[max(numbers[row], 0)] = texts[cell]
        pairs = [(shown(name), " / ".join(own)) for name, own in reviews.items()]
        text = shown(matrix.col_labels[item]) + "".join(map("".join, pairs))
        room -= len(text.encode("utf-8", "replace")) + _MARKUP_BYTES * (len(pairs) + 2)
        room -= _ESCAPE_BYTES * sum(map(text.count, "<>&'\""))
        if room < 0:
            break
        found.append((matrix.col_labels[item], pairs))
    return found


def _judges(analysis: Analysis) -> list[Line]:
    """Those with the most say first."""
    rows, sigma = analysis.joint.row_figures(), analysis.joint.noise().sigma
    figures = judge_figures(analysis, rows["mean"], sigma)
    firsts = first_of_each(tuple(figures["judge"]))
    say = np.bincount(firsts, rows["weight"])
    digits = _digits(np.nan_to_num(sigma))
    return [
        {
            "name": figures["judge"][at],
            "reviews": int(figures["reviews"][at]),
            "offset": _number(-figures["harshness"][at], digits, "+"),
            "sigma": f"{figures['judge_sigma'][at]:.2g}".replace("nan", ""),
            "say": float(say[at]),
        }
        for at in sorted(set(firsts.tolist()), key=lambda at: (-say[at].round(9), at))
        if figures["reviews"][at]
    ]

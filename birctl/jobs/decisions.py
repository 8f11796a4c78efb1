"""What a ranking is handed over with: intervals for scores, a cut line, and leads."""

from __future__ import annotations

from collections import Counter

import numpy as np

from birctl.base.arrays import Array, Labels
from birctl.base.globs import matching, nearest_first
from birctl.base.journal import Journal
from birctl.base.text import counted, name_some, name_where
from birctl.core.predict.standings import Standings
from birctl.core.stats.normal import central_z, normal_cdf
from birctl.core.stats.rowwise import ratio
from birctl.errors import UsageError
from birctl.settings.commands import USUAL_LEVEL, Order


def references_of(order: Order, labels: Labels) -> Array:
    """Which items are references. This also checks `top`, before the fit has cost any time."""
    if order.top and order.top > len(labels):
        raise UsageError(f"--top {order.top} is more than the {counted(len(labels), 'item')}")
    for glob in order.reference:
        _refuse_repeated(glob, labels, f"--reference {glob!r}")
    chosen = np.zeros(len(labels), bool)
    chosen[sorted(matching("--reference", order.reference, labels, "item"))] = True
    return chosen


def place_of_item(name: str, labels: Labels) -> int:
    _refuse_repeated(name, labels, repr(name))
    for known in labels, [label.strip() for label in labels]:
        if name in known:
            return known.index(name)
    raise UsageError(
        f"there is no item {name!r}; choose from {name_some(nearest_first(name, labels))}"
    )


def _refuse_repeated(name: str, labels: Labels, said: str) -> None:
    if (count := labels.count(name)) > 1:
        raise UsageError(f"{said} names {count} items; give each a label of its own")


def decisions(
    standings: Standings, order: Order, references: Array, labels: Labels, journal: Journal
) -> dict[str, Array]:
    """The fields of a `Ranking` that `order` asks for."""
    found, sign = dict[str, Array](), standings.scorer.sign or 1
    z = central_z(order.interval or USUAL_LEVEL)
    if order.interval is not None:
        score, (low, high) = standings.means * sign, _ends(standings)
        found["score_lower"] = np.minimum(np.maximum(score - z * standings.sds, low), score)
        found["score_upper"] = np.maximum(np.minimum(score + z * standings.sds, high), score)
    if order.top:
        level, chance = order.interval or USUAL_LEVEL, standings.chances_of_top(order.top)
        call = np.select([chance >= level, chance <= 1 - level], ["in", "out"], "borderline")
        found |= {"chance_top": chance, "call": call}
        counts = Counter(call.tolist())
        unsure = f": {name_where(labels, call == 'borderline')}" * bool(counts["borderline"])
        journal.note(
            f"for the best {order.top:,}, {counts['in']:,} in, {counts['out']:,} out and "
            f"{counts['borderline']:,} borderline{unsure}"
        )
    if order.reference:
        lead, sd = standings.leads(references)
        lead = lead * sign + 0.0
        found |= {"lead": lead, "chance_ahead": normal_cdf(ratio(lead, sd)).clip(0, 1)}
        if order.interval is not None:
            found |= {"lead_lower": lead - z * sd, "lead_upper": lead + z * sd}
        turned = ", and since lower is better, a positive one is bad" * (sign < 0)
        journal.note(f"leads are over {name_where(labels, references)}{turned}")
    return found


def note_beyond(standings: Standings, labels: Labels, journal: Journal) -> None:
    if (is_past := standings.beyond > 0).any():
        journal.facts["items_beyond"] = int(is_past.sum())
        journal.note(
            f"past what the model was fitted to, so scored by extrapolation: "
            f"{name_where(labels, is_past)}"
        )


def _ends(standings: Standings) -> tuple[float, float]:
    """The least and the most that a score can be."""
    scorer = standings.scorer
    if not scorer.sign:
        return -np.inf, np.inf
    lower, upper = (end[scorer.weights > 0] for end in scorer.posterior.units.bounds)
    return float(lower.min(initial=np.inf)), float(upper.max(initial=-np.inf))

"""The owner's table under --each: every line stays in place, and is filled by its own part."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial

import numpy as np

from birctl.base.arrays import Meta
from birctl.base.journal import Journal
from birctl.io.kept.runs import Gaps
from birctl.io.kept.table import FilledTable
from birctl.io.read.by_line import grouped, places_among
from birctl.jobs.completion import gap_values
from birctl.jobs.parts import Outcome, Parts, Product
from birctl.settings.commands import Completion


def filled_parts(
    parts: Parts,
    completion: Completion,
    fit: Callable[[Sequence[Sequence[Product]]], list[Outcome]],
    journal: Journal,
) -> FilledTable:
    whole, order = parts.whole, -1 if parts.whole.origin.transposed else 1
    rows, cols = (whole.row_labels, whole.col_labels)[::order]
    gaps, of_rows = Gaps(whole.table, rows, cols), np.full(len(rows), len(parts.parts))
    for number, part in enumerate(parts.parts):
        of_rows[part.rows] = number
    places, products = grouped(of_rows[gaps.rows], len(parts.parts)), []
    for part, at in zip(parts.parts, places, strict=True):
        cells = places_among(gaps.rows[at], part.rows), places_among(gaps.cols[at], part.cols)
        products.append([partial(gap_values, completion, *cells)])
    outcomes = fit(products)
    values = np.full((*outcomes[0].made[0].shape[:-1], len(gaps.rows)), np.nan)
    for outcome, at in zip(outcomes, places, strict=True):
        values[..., at] = outcome.made[0]

    def meta() -> Meta:
        found = parts.meta([outcome.meta for outcome in outcomes])
        return found | {"kind": "table", "settings": found["settings"] | asdict(completion)}

    return FilledTable(whole.table, gaps.fill(values), journal, meta, whole.origin.version)

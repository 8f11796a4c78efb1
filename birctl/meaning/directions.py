"""Which way is good: what options and arrows state, and what is left to a guess."""

from __future__ import annotations

import numpy as np

from birctl.base.advice import Advice
from birctl.base.arrays import Array, Labels
from birctl.base.journal import Journal
from birctl.base.text import name_where
from birctl.core.prepare.row_sample import RowSample
from birctl.core.stats.rowwise import ratio
from birctl.matrix.source import Origin
from birctl.meaning.criteria import by_glob
from birctl.meaning.words import arrow_of, names_error
from birctl.settings import Settings

# The rows split about evenly when this share of them runs against the rest.
EVEN_SHARE = 0.35
# Words are looked for in this many labels.
MOST_LABELS = 5000
# Places run from 1 to about their number, at least this, and this share of them is not tied.
LEAST_PLACES, PLACES_SHARE = 4, 0.75


def stated_directions(labels: Labels, settings: Settings, criteria: Labels = ()) -> Array:
    """1 where higher is better, -1 where lower is, else 0. An option overrules an arrow."""
    signs = np.zeros(len(labels))
    if not (joined := "".join(labels)).isascii() or "better" in joined.lower():
        signs[:] = list(map(arrow_of, labels))
    claims = [("--higher-is-better", glob, 1.0) for glob in settings.higher_is_better]
    claims += [("--lower-is-better", glob, -1.0) for glob in settings.lower_is_better]
    stated = by_glob(claims, labels, criteria)
    return np.where(np.isnan(stated), signs, stated)


def meaning_of_first(labels: Labels, signs: Array, is_stated: bool, can_turn: bool) -> str:
    """`signs` are the rows' directions in the fit, and 0 for a row that has none."""
    rising, falling = signs > 0, signs < 0
    if not (rising.any() and falling.any()):
        values = f"the {'lowest' if falling.any() else 'highest'} values"
    else:
        values = f"low values in {name_where(labels, falling)} and high ones in the rest"
    if is_stated:
        return f"rank 1 is the best item, with {values}"
    turn = " (for times or errors, give --lower-is-better '*')" * (can_turn and not falling.any())
    return f"rank 1 is the item with {values}{turn}"


def warn_of_guess(labels: Labels, signs: Array, journal: Journal) -> None:
    """For a ranking where no direction is stated."""
    rising, falling, used = signs > 0, signs < 0, np.count_nonzero(signs)
    remedy = "name a row with --lower-is-better or --higher-is-better"
    errors = rising & (len(labels) <= MOST_LABELS and np.array(list(map(names_error, labels))))
    if used and 2 * errors.sum() >= rising.sum() > 0:
        journal.warn(
            "direction",
            f"rank 1 is highest in {name_where(labels, errors)}, which by name is the worst; "
            f"{remedy}",
        )
    elif used and min(rising.sum(), falling.sum()) >= EVEN_SHARE * used:
        journal.warn(
            "direction",
            f"the rows split about evenly, with {name_where(labels, falling)} against the rest, so "
            f"which end is rank 1 is a guess; {remedy}",
        )


def warn_of_places(rows: RowSample, origin: Origin, journal: Journal) -> bool:
    """For a ranking where no direction is stated: warn if the rows are places from 1 to n."""
    counts, values = rows.counts, rows.values
    distinct = 1 + np.count_nonzero(np.diff(values, axis=1) > 0, axis=1)
    are_places = (values[:, 0] == 1) & ~(values % 1 > 0).any(axis=1) & (counts >= LEAST_PLACES)
    are_places &= (
        np.minimum(distinct / np.maximum(counts, 1), ratio(counts, np.fmax.reduce(values, axis=1)))
        >= PLACES_SHARE
    )
    if found := bool(
        np.average(are_places, weights=counts) >= PLACES_SHARE and are_places.sum() > 2
    ):
        glob = origin.criteria[0] if len(origin.criteria) == 1 and not origin.transposed else "*"
        cause = "the values look like places from 1 on, and rank 1 is now the last; if 1 is best,"
        journal.warn(
            "direction",
            Advice(cause, ["--lower-is-better", glob], ", and if not, --higher-is-better"),
        )
    return found

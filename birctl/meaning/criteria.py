"""Rows that are named judge/criterion, as those of a long table with several values are."""

from __future__ import annotations

import numpy as np

from birctl.base.arrays import Array, Labels
from birctl.base.globs import matching
from birctl.base.journal import Journal
from birctl.base.text import name_some
from birctl.errors import UsageError

_MOST_SHOWN = 8


def split_labels(labels: Labels, criteria: Labels) -> tuple[Labels, Array]:
    """Each row's judge, and the number of its criterion. Either name may hold a slash."""
    if not criteria[1:]:
        return labels, np.zeros(len(labels), int)
    longest_first = sorted(range(len(criteria)), key=lambda at: -len(criteria[at]))
    numbers = [
        next((at for at in longest_first if label.endswith(f"/{criteria[at]}")), -1)
        for label in labels
    ]
    judges = (
        label if at < 0 else label[: -1 - len(criteria[at])]
        for label, at in zip(labels, numbers, strict=True)
    )
    return tuple(judges), np.array(numbers)


def first_of_each(names: Labels) -> Array:
    """For each name, the place at which it first stands."""
    firsts: dict[str, int] = {}
    return np.array([firsts.setdefault(name, at) for at, name in enumerate(names)])


def by_glob(claims: list[tuple[str, str, float]], labels: Labels, criteria: Labels) -> Array:
    """What the most literal of the `claims` (option, glob, value) gives each row, or else NaN.

    The name of a criterion stands for all of its rows.
    """
    values, sizes = np.full(len(labels), np.nan), np.full(len(labels), -1)
    owners = np.zeros(len(labels), int)
    of_rows = split_labels(labels, criteria if claims else ())[1]
    for number, (option, glob, value) in enumerate(claims):
        literal = len(glob) - glob.count("*") - glob.count("?")
        hits = np.array(sorted(matching(option, [glob], (*criteria, *labels), "row")))
        named = np.isin(of_rows, hits[hits < len(criteria)])
        named[hits[hits >= len(criteria)] - len(criteria)] = True
        for row in np.flatnonzero(named & (sizes == literal) & (values != value))[:1]:
            other, its_glob, _ = claims[owners[row]]
            both = (
                f"{other} and {option}"
                if other != option
                else f"{option} {its_glob!r} and {glob!r}"
            )
            raise UsageError(f"{both} both name {labels[row]!r}; make one more exact")
        named &= literal > sizes
        values[named], sizes[named], owners[named] = value, literal, number
    return values


def note_weights(weights: Array, labels: Labels, criteria: Labels, journal: Journal) -> None:
    """The shares in use, by criterion if there are several. `meta` has them all."""
    numbers = split_labels(labels, criteria)[1]
    if criteria[1:] and numbers.min() >= 0:
        labels, weights = criteria, np.bincount(numbers, weights, len(criteria))
    journal.facts["weights"] = dict(zip(labels, weights.round(6).tolist(), strict=True))
    order = np.argsort(-weights.round(9), kind="stable")
    said = [f"{name_some([labels[at]])} {100 * weights[at]:.3g}%" for at in order[:_MOST_SHOWN]]
    more = f" and {len(order) - _MOST_SHOWN} more" * (len(order) > _MOST_SHOWN)
    journal.note(f"the score weighs {', '.join(said)}{more}")

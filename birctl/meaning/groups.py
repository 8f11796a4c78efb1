"""Groups of rows that their names and residuals show, and that nobody has stated."""

from __future__ import annotations

import re

import numpy as np

from birctl.base.advice import Advice, each_with
from birctl.base.arrays import Array, Labels
from birctl.base.globs import matches
from birctl.base.journal import Journal
from birctl.base.text import counted, name_where
from birctl.core.fit import Fit
from birctl.core.prepare.scores import pair_sums
from birctl.core.stats.conventions import MOST_PAIRED_ROWS, RESIDUAL_CLIP, SURE
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block

# What is left of a name without the number of a replicate, or else its first word.
_STEMS = re.compile(r"(.*\D)\d+"), re.compile(r"([^\W_]+[\W_]).+")
# Residuals correlate by this much more within a plain group than between groups.
LEAST_CONTRAST = 0.2
# Under a limit, groups matter once this many items are whole in one and absent from another.
LEAST_SWITCHED = 5
_MOST_NAMED = 8


def tell_of_groups(fit: Fit, labels: Labels, journal: Journal) -> None:
    """A warning where fills under a limit depend on the groups, and otherwise a note."""
    if not 3 < len(labels) <= MOST_PAIRED_ROWS:
        return
    shared, sample = fit.posterior.model.shared, fit.problem.sample
    found = np.arange(len(labels)) if shared is None else shared.numbers
    for stem in _STEMS:
        globs, named = _by_name(labels, stem)
        is_news = len(set(zip(named, found, strict=True))) > len(set(named))
        if globs and (is_news or fit.posterior.limit) and _share_errors(fit, named):
            break
    else:
        globs, named = [], found
    options = each_with("--group", globs[:_MOST_NAMED])
    more = ", and so on" * (len(globs) > _MOST_NAMED)
    if fit.posterior.limit and (count := _switched(sample, named)) >= LEAST_SWITCHED:
        largest = named == np.bincount(named).argmax()
        cause = (
            f"rows such as {name_where(labels, largest)} seem to be replicates of one condition, "
            f"and the fills of {counted(count, 'item')} that one condition lacks may be far off;"
        )
        advice = f"{cause} name each condition with --group"
        journal.warn("unstated-groups", Advice(cause, options, more) if globs else advice)
    elif globs and is_news:
        cause = "rows with like names share their errors; to count each such group as one,"
        journal.note(Advice(cause, options, more))


def _by_name(labels: Labels, pattern: re.Pattern[str]) -> tuple[list[str], Array]:
    """A glob for each group, and each row's group as the number of its first row."""
    members: dict[str, list[int]] = {}
    for row, label in enumerate(labels):
        if found := pattern.fullmatch(label.strip()):
            members.setdefault(f"{found[1]}*", []).append(row)
    globs, groups = [], np.arange(len(labels))
    for glob, rows in members.items():
        if 1 < len(rows) < len(labels) and sum(matches(glob, x) for x in labels) == len(rows):
            globs.append(glob)
            groups[rows] = rows[0]
    return globs, groups


def _share_errors(fit: Fit, groups: Array) -> bool:
    found = fit.residuals
    cells = found.cells.with_values(found.errors.clip(-RESIDUAL_CLIP, RESIDUAL_CLIP))
    counts, _, squares, products = pair_sums(cells)
    alike, is_other = groups[:, None] == groups, ~np.eye(len(groups), dtype=bool)
    within, between = (
        ratio(products[pairs].sum(), np.sqrt(squares * squares.T)[pairs].sum())
        for pairs in (alike & is_other, ~alike)
    )
    error = 1 / np.sqrt(1 + counts[alike & is_other].sum() / 2)
    return bool(within - between > max(LEAST_CONTRAST, SURE * error))


def _switched(sample: Block, groups: Array) -> int:
    """The items that one group saw in every row, and another in none."""
    sizes = np.bincount(groups)
    seen = np.zeros((len(sizes), sample.width))
    np.add.at(seen, (groups[sample.rows], sample.cols), 1)
    shares = seen[sizes > 1] / sizes[sizes > 1, None]
    return int(np.sum((shares == 0).any(axis=0) & (shares == 1).any(axis=0)))

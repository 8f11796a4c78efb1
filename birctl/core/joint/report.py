"""What the user is told of a joint fit: what it assumed, and where it may be wrong."""

from __future__ import annotations

from itertools import compress

import numpy as np

from birctl.base.arrays import Array, Labels
from birctl.base.journal import Journal
from birctl.base.text import counted, name_where
from birctl.core.fit import Fit
from birctl.core.joint.noise_law import local_sds
from birctl.core.laws import NoiseLaw
from birctl.core.model.likelihoods.piled import Piled
from birctl.core.model.posterior import Posterior
from birctl.core.predict.standings import Ranker
from birctl.core.prepare.diagnostics import why_noise_is_hidden
from birctl.core.prepare.margins import Margins
from birctl.core.prepare.prepared import Prepared
from birctl.core.prepare.transforms import KINDS, LINEAR
from birctl.core.stats.censoring import Limit
from birctl.core.stats.conventions import SUGGESTIVE
from birctl.core.stats.noise_densities import Laplace, Skewed
from birctl.core.stats.rowwise import ratio
from birctl.settings import Missing, Scale

# Two fits whose orders correlate less than this disagree about more than close neighbours.
SAME_ORDER = 0.75
# Stated noise is questioned when the residuals differ from it by this factor.
NOISE_MISMATCH = 1.5
# Larger residuals may be a row's own signal, but past this factor a slip in --noise is likelier.
MOST_OWN = 3.0
# A fit presses on the floor when this share of a row lies well under it, beyond its noise.
PRESSED_SHARE = 0.1
# One sigma misdescribes a row whose noise differs by this factor within the middle of the order.
UNEVEN_FACTOR, MIDDLE = 3.0, (0.1, 0.9)
# A row's unit is unknown when its log scale has this variance: a factor of two either way.
UNKNOWN_SCALE_VARIANCE = 0.5
# A table this small is too few if no cell is left over beside one for each column and two for each
# row, or if the fit then takes most of its variation for noise.
TINY_CELLS, LEAST_SPARE_CELLS, FLATTENED = 40, 6, 0.5


def describe(posterior: Posterior, labels: Labels, journal: Journal, noise_is_stated: bool) -> None:
    """Note in the summary what the fit chose: its scale, its noise, its ends and its directions."""
    noise, units = posterior.model.noise, posterior.units
    used = units.scaling.scale != 0
    counts = {kind: int(np.sum(units.transform.kind[used] == at)) for at, kind in enumerate(KINDS)}
    journal.facts["scale"] = counts = {kind: count for kind, count in counts.items() if count}
    if len(counts) > 1:
        journal.note(", ".join(f"{counted(n, 'row')} {kind}" for kind, n in counts.items()))
    else:
        journal.note(f"{next(iter(counts), 'linear')} scale")
    if not noise.density.is_gaussian and not noise_is_stated:
        is_skewed = isinstance(noise.density, Skewed) or noise.mean
        is_laplace = isinstance(noise.density, Laplace)
        shape = "skewed" if is_skewed else "Laplace" if is_laplace else "heavy-tailed"
        journal.note(f"{shape} noise")
    if noise.stated is not None:
        journal.note("a standard error for each cell")
    if noise.averaged is not None:
        journal.note("a mean of more values counts for more")
    if noise.factors is not None:
        journal.note("noise depends on the level")
    for pile in posterior.model.of_kind(Piled):
        rows = np.flatnonzero(pile.limit.side)
        values = np.unique(units.in_data_units(pile.value[rows], rows).astype(np.float32))
        journal.note(f"piled at {values[0]:g}" if len(values) == 1 else "piled at an end")
    if units.floored.any():
        journal.facts["floor"] = 0
        journal.note("floor at 0")
    if units.capped.any():
        journal.facts["ceiling"] = top = float(units.transform.top[units.capped].max())
        journal.note(f"ceiling at {top:g}")
    if posterior.limit:
        _describe_limits(posterior, posterior.limit, journal)
    if (shared := posterior.model.shared) and shared.sizes.max() > 1:
        sizes = np.bincount(shared.numbers)
        order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > 1)]
        others = f", as did {counted(len(order) - 1, 'other group')}" * (len(order) > 1)
        journal.note(f"{name_where(labels, shared.numbers == order[0])} counted as one{others}")
        journal.facts["groups"] = [list(compress(labels, shared.numbers == at)) for at in order]
    if (falling := units.scaling.scale < 0).any():
        journal.note(f"falling with the order: {name_where(labels, falling)}")


def missing_of(posterior: Posterior) -> Missing:
    """The end of their values that the rows lose, or "random"."""
    if limit := posterior.limit:
        sides = limit.side * np.sign(posterior.scaling.scale)
        return "low" if sides.sum() > 0 else "high"
    return "random"


def _describe_limits(posterior: Posterior, limit: Limit, journal: Journal) -> None:
    rows = np.flatnonzero(limit.side)
    limit = limit.at(rows)
    levels = limit.level + np.outer([0, -1, 1], limit.blur)
    level, below, above = posterior.units.unbounded(levels, rows)
    # A row without gaps has no limit to learn, so the rows that have lost the most describe it.
    gaps = posterior.columns - posterior.cells[rows]
    parts = np.array([level, np.abs(above - below) / 2, limit.random])
    typical = np.median(parts[:, gaps >= gaps.mean() / 2], axis=1).tolist()
    journal.facts["limit"] = dict(zip(("level", "blur", "random"), typical, strict=True))
    journal.note(
        "gaps are {}: a typical limit of {:.3g}, blurred by {:.2g}, and {:.1%} of cells lost at "
        "random".format(missing_of(posterior), *typical)
    )


def note_estimates(posterior: Posterior, journal: Journal) -> None:
    """A mean on the log or logit scale comes back as a median."""
    kinds = set(posterior.units.transform.kind[posterior.scaling.scale != 0].tolist())
    what = "means" if kinds <= {LINEAR} else "medians"
    if LINEAR in kinds and len(kinds) > 1:
        what = "means in linear rows and medians in the rest"
    journal.facts["estimates"] = what
    journal.note(f"estimates are {what}")


def note_plan(ranker: Ranker, journal: Journal) -> None:
    """Say so where who saw an item counts toward its rank."""
    if ranker.plan_power:
        journal.facts["plan_power"] = ranker.plan_power
        journal.note(
            f"which rows saw an item counts toward its rank, at {ranker.plan_power:.0%} of its "
            "weight, since the values alone are too noisy to tie the groups"
        )


def warn_of_implied_ends(posterior: Posterior, labels: Labels, journal: Journal) -> None:
    """Warn where the fit goes well past a floor or a ceiling that nobody has stated."""
    units = posterior.units
    if (pressed := _pressed(posterior, units.floored, units.bounds.lower, 1)).any():
        journal.warn(
            "implied-bound",
            f"the fit of {name_where(labels, pressed)} goes well below zero, but no value is "
            "negative, so the estimates were kept above it; give --bounds=-inf:inf to lift that "
            "floor, or --bounds 0:inf to confirm it",
        )
    if (pressed := _pressed(posterior, units.capped, units.bounds.upper, -1)).any():
        top = f"{units.transform.top[pressed].max():g}"
        journal.warn(
            "implied-bound",
            f"the fit of {name_where(labels, pressed)} goes well above {top}, but no value does, "
            "so the estimates were kept under it; give --bounds 0:inf to lift that ceiling, or "
            f"--bounds 0:{top} to confirm it",
        )


def _pressed(posterior: Posterior, implied: Array, ends: Array, side: int) -> Array:
    """The rows that lie clearly past their end: under it for the side 1, and over it for -1."""
    curves, units = posterior.model.curves, posterior.units
    rows = np.flatnonzero(implied & (units.transform.kind == LINEAR))
    sds = np.sqrt(posterior.model.noise.variances[rows, None] + curves.variances[rows])
    # Far from its cells a row is only guessed at, and a floor or a ceiling is then welcome.
    margin = SUGGESTIVE * (sds + np.sqrt(posterior.extrapolation[rows]) * posterior.planned)
    nearest = curves.heights[rows] + side * margin * np.sign(units.scaling.scale[rows, None])
    beyond = side * (ends[rows, None] - units.unbounded(nearest, rows[:, None])) > 0
    pressed = np.zeros(len(ends), bool)
    pressed[rows] = beyond @ posterior.knot_weights > PRESSED_SHARE
    return pressed


def warn_of_uneven_noise(posterior: Posterior, stated: Scale | None, journal: Journal) -> None:
    """Warn where one sigma for each row would misdescribe the noise."""
    if stated not in (None, "auto"):
        return
    units, below = posterior.units, posterior.knot_levels
    middle = slice(*np.searchsorted(below, MIDDLE) + np.array([0, 1]))
    sds = local_sds(posterior.model.without(Piled), units)[units.scaling.scale != 0, middle]
    factor = float(np.median(ratio(sds.max(axis=1), sds.min(axis=1), 1)))
    if factor > UNEVEN_FACTOR:
        kind = int(np.bincount(units.transform.kind.astype(int)).argmax())
        even = f"--scale {KINDS[kind]} to have it on the scale where it is even, or "
        remedy = "" if kind == LINEAR else even
        journal.warn(
            "unclear-noise",
            f"a typical row's noise differs {factor:.3g}-fold with the level, so one sigma per row "
            f"(its root mean square) misdescribes it; give {remedy}--scale linear to accept that",
        )


def warn_of_stated_noise(
    fit: Fit, law: NoiseLaw | None, prepared: Prepared, journal: Journal
) -> None:
    """Warn where the residuals contradict the noise that the user has stated."""
    if not law or law.is_noiseless or why_noise_is_hidden(prepared):
        return
    state, problem, active = fit.state, fit.problem, fit.problem.counts > 0
    excess = np.median(state.residual_noise[active] / problem.known_noise[active]) ** 0.5
    most = MOST_OWN if problem.has_own_signal.any() else NOISE_MISMATCH
    if not 1 / NOISE_MISMATCH < excess < most:
        journal.warn(
            "noise-mismatch",
            f"the residuals are {excess:.2g} times the noise that --noise states; "
            "check it and its --scale, or use --noise unknown",
        )
    if rows := int(np.count_nonzero(fit.posterior.own_variances[active])):
        journal.note(f"in {counted(rows, 'row')}, what exceeds the stated noise is own signal")


def warn_of_directions(fit: Fit, labels: Labels, journal: Journal) -> None:
    """Warn where the stated directions and the data are at odds."""
    if fit.choice.contrary.any():
        journal.warn(
            "direction",
            "the items that are best in the other rows are worst in "
            f"{name_where(labels, fit.choice.contrary)}, which so has no say; "
            "leave it out, or check --lower-is-better and --higher-is-better",
        )
    elif fit.choice.direction_is_guess:
        journal.warn(
            "direction",
            "higher was taken as better in the rows without a stated direction, but the stated "
            "rows suggest the opposite, so the order may be upside down; name those rows too, "
            "with --lower-is-better or --higher-is-better",
        )


def warn_of_rival(fit: Fit, journal: Journal) -> None:
    """Warn where a clearly different order fits about as well."""
    if fit.choice.rival < SAME_ORDER:
        journal.warn(
            "uncertain-order",
            "clearly different orders fit about equally well (their rank correlation is "
            f"{fit.choice.rival:.2f}), as the rows overlap too little; if no row falls with the "
            "order, give --direction increasing, or else add shared measurements",
        )


def warn_of_unknown_scales(fit: Fit, labels: Labels, journal: Journal) -> None:
    """Warn of rows with too few values to show their unit."""
    if (unknown := fit.scale_variance > UNKNOWN_SCALE_VARIANCE).any():
        journal.warn(
            "unknown-unit",
            f"too few values to learn the unit of {name_where(labels, unknown)}, so the estimates "
            "there are rough guesses; leave such a row out with --drop-line, or with --drop if it "
            "is a column of the file",
        )


def warn_of_few_cells(margins: Margins, explained: float, journal: Journal) -> bool:
    """Warn, and return true, if the table is too small to tell signal from noise."""
    rows, columns = np.count_nonzero(margins.row_counts), np.count_nonzero(margins.col_counts)
    spare = margins.cells - (columns + 2 * rows - 2)
    flattened = spare < LEAST_SPARE_CELLS and explained < FLATTENED
    if few := margins.cells < TINY_CELLS and (spare <= 0 or flattened):
        journal.warn(
            "too-few-cells",
            f"{counted(margins.cells, 'value')} are too few to tell signal from noise, so the "
            "estimates may be far too flat; state the noise, as in --noise none or --noise "
            "gaussian:0.5",
        )
    return bool(few)

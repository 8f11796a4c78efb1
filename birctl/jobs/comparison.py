"""The job of `compare`: each row's share in the difference between two scores."""

from __future__ import annotations

from typing import Any

import numpy as np

from birctl.base.arrays import Array, Labels
from birctl.base.journal import Journal
from birctl.base.text import as_percent, name_some, name_where
from birctl.core.predict.beyond import Beyond
from birctl.core.predict.scores import Scorer
from birctl.core.stats.normal import central_z, normal_cdf
from birctl.core.stats.rowwise import ratio
from birctl.errors import UsageError
from birctl.io.records import Record
from birctl.io.result_records import comparison_record
from birctl.jobs.analysis import Analysis
from birctl.jobs.decisions import place_of_item
from birctl.jobs.ranking import tell_of_order
from birctl.results import Comparison
from birctl.settings.commands import USUAL_LEVEL, Contrast

# Fills, or the rows that an item met, are mentioned if they make this share of the difference.
NOTABLE_SHARE = 0.25


def comparison(names: tuple[str, str], contrast: Contrast, analysis: Analysis) -> Comparison:
    if analysis.settings.method != "joint":
        raise UsageError("compare needs --method joint, whose score is a sum over rows")
    pair = np.array([place_of_item(name, analysis.matrix.col_labels) for name in names])
    if pair[0] == pair[1]:
        raise UsageError(f"{names[0]!r} is given twice; name two different items")
    analysis.require_noise()
    fit, journal, labels = analysis.joint, analysis.journal, analysis.matrix.row_labels
    standings, scorer = fit.standings, fit.standings.scorer
    tell_of_order(analysis)

    block, back = fit.matrix.gather(np.sort(pair)), np.argsort(np.argsort(pair))
    standard = fit.posterior.units.standardise(fit.tidied(block) if fit.tidied else block)
    cells, parts = scorer.by_rows(standard)[..., back]
    if (beyond := standings.beyond[pair]).any():
        further = Beyond.of(scorer, standard).cells[:, back]
        cells += beyond * (further - cells)
        parts += beyond * (scorer.weights[:, None] * np.nan_to_num(further) - parts)
    sign, level = scorer.sign or 1, contrast.interval or USUAL_LEVEL
    lead, sd = (
        float(x[pair[0]]) for x in standings.leads(np.arange(len(standings.means)) == pair[1])
    )
    # What is left is rounding, or under a model of an earlier release its other way to a score.
    shares = parts[:, 0] - parts[:, 1]
    shares = sign * (shares + scorer.weights * (lead - shares.sum())) + 0.0

    measured = block.without_limits()
    seen = measured.spread(measured.values, np.nan)[:, back]
    is_filled = np.isnan(seen)
    values = np.where(is_filled, _in_data_units(scorer, cells), seen)
    found: dict[str, Any] = {"difference": sign * lead}
    found["chance"] = float(normal_cdf(ratio(lead, np.asarray(sd))))
    found |= {
        "lower": sign * lead - central_z(level) * sd,
        "upper": sign * lead + central_z(level) * sd,
    }
    journal.facts["comparison"] = {"first": names[0], "second": names[1], **found}
    _tell(names, found, level, shares[is_filled.any(axis=1)].sum(), journal)
    _tell_of_raw_means(names, found["difference"], scorer, seen, labels, journal)

    order = np.argsort(-np.abs(shares), kind="stable")
    order = order[~np.isnan(values[order]).all(axis=1)]
    labelled = analysis.labelled("comparison", **contrast.recorded())
    labelled["meta"]["score_units"] = "data" if scorer.sign else "row sds"
    return Comparison(
        label=tuple(labels[at] for at in order.tolist()),
        first=values[order, 0],
        second=values[order, 1],
        share=shares[order],
        filled=np.array(["", "first", "second", "both"])[is_filled[order] @ [1, 2]],
        **found,
        **labelled,
    )


def compare_record(names: tuple[str, str], contrast: Contrast, analysis: Analysis) -> Record:
    return comparison_record(comparison(names, contrast, analysis))


def _in_data_units(scorer: Scorer, cells: Array) -> Array:
    """From values as they count in the score, which are the data's or linear in standard ones."""
    posterior, rows = scorer.posterior, np.arange(len(cells))[:, None]
    if scorer.sign:
        return np.where(np.isnan(posterior.seen.lower)[:, None], np.nan, scorer.sign * cells)
    zero, one = (scorer.in_its_unit(np.full(cells.shape, x), rows) for x in (0.0, 1.0))
    return posterior.units.in_data_units(ratio(cells - zero, one - zero), rows)


def _tell(
    names: tuple[str, str], found: dict[str, float], level: float, of_fills: float, journal: Journal
) -> None:
    first, second = (name_some([name]) for name in names)
    journal.note(
        f"{first} less {second} is {found['difference']:.3g} ({100 * level:g}% interval "
        f"{found['lower']:.3g} to {found['upper']:.3g}), and the chance that {first} is truly "
        f"ahead is {as_percent(found['chance'])}"
    )
    if abs(of_fills) > NOTABLE_SHARE * abs(found["difference"]):
        journal.note(f"rows with a filled value give {of_fills:.3g} of that")


def _tell_of_raw_means(
    names: tuple[str, str],
    difference: float,
    scorer: Scorer,
    seen: Array,
    labels: Labels,
    journal: Journal,
) -> None:
    """Only rows in one unit have a raw mean that anyone would take."""
    weights = scorer.weights[:, None] * ~np.isnan(seen)
    if not (scorer.sign and weights.any(axis=0).all()):
        return
    weights /= weights.sum(axis=0)
    means = np.sum(weights * np.nan_to_num(seen), axis=0)
    levels = np.nan_to_num(scorer.curves @ scorer.posterior.knot_weights)
    if (means[0] - means[1]) * difference < 0:
        journal.note(f"the raw means, {means[0]:.3g} and {means[1]:.3g}, disagree with the order")
    met = levels @ weights
    if np.ptp(met) > NOTABLE_SHARE * abs(difference):
        at = met.argmin()
        pulls = (weights[:, at] - weights[:, 1 - at]).clip(0) * (met[1 - at] - levels)
        journal.note(
            f"{name_some([names[at]])} met rows that are harsher by {np.ptp(met):.3g}, above all "
            f"{name_where(labels, pulls > pulls.max() / 2)}, which the scores allow for"
        )

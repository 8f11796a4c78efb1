"""The code that ends each warning. Scripts depend on these, so none is renamed or reused."""

from collections.abc import Iterable

from birctl.base.advice import Advice

CODES = {
    "unclear-encoding": "The text may have been decoded wrongly.",
    "unclear-layout": "The header, the labels or the roles of the columns may have been misread.",
    "unclear-values": "Some cells may not mean what they were read as.",
    "unclear-times": "The day and the month of the dates could be either way round.",
    "skipped-column": "A column without numbers was left out.",
    "orientation": "The items and the instruments may have changed places.",
    "odd-lines": "A row or a column looks like a total, a count or an identifier.",
    "sample-weight": "A column of sampling weights may have been taken for a measurement.",
    "unordered-codes": "A column of numbers seems to hold categories with no order.",
    "missing-code": "A value such as 0 or -999 may stand for a gap.",
    "wild-cell": "A value lies far from all the others.",
    "mixed-units": "Some values or rows seem to be in another unit.",
    "long-integers": "Integers past 2^53 lose digits.",
    "empty-rows": "A row has no value.",
    "empty-columns": "A column has no value.",
    "unknown-rows": "The model or the bounds do not match some rows.",
    "outside-bounds": "Most of a row lies outside --bounds.",
    "implied-bound": "The fit presses on a floor or a ceiling that nobody stated.",
    "detection-limit": "Most rows lack their low values, or their high ones.",
    "runs-of-gaps": "Gaps come in runs, and their intervals may be too narrow without --time.",
    "unlinked-groups": "Groups of rows share too few columns to be compared.",
    "unstated-groups": "Under a detection limit, the rows seem to come from several conditions.",
    "unknown-unit": "A row has too few values to show its unit.",
    "too-few-cells": "The table is too small to tell signal from noise.",
    "direction": "The order may be upside down, or a row runs against its stated direction.",
    "backward-judge": "A judge seems to have used the scale backwards.",
    "not-converged": "The fit did not converge.",
    "poor-fit": "One order explains the table badly.",
    "uncertain-order": "The order is too uncertain to rely on.",
    "noise-mismatch": "The residuals contradict --noise.",
    "unclear-noise": "The noise is uneven, or cannot be told apart by row.",
    "method-assumption": "The table breaks what --method kernel or paper assumes.",
    "model-mismatch": "New cells do not fit the saved model.",
    "gaps-left": "Some gaps of the table were not filled.",
    "nothing-to-do": "There is no gap to fill or to measure.",
}


def coded(code: str, message: str) -> str:
    """The message with the code at its end, unless it has one already."""
    assert code in CODES
    if code_of(message):
        return message
    if isinstance(message, Advice):
        before, options, after = message.parts
        return Advice(before, options, f"{after} [{code}]")
    return f"{message} [{code}]"


def all_coded(code: str, messages: Iterable[str]) -> list[str]:
    return [coded(code, message) for message in messages]


def code_of(message: str) -> str | None:
    code = message.removesuffix("]").rpartition(" [")[2]
    return code if message.endswith("]") and code in CODES else None

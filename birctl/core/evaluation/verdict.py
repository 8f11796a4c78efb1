"""The findings of `evaluate` in plain words."""

from birctl.base.arrays import Labels
from birctl.base.text import name_some, printable
from birctl.core.evaluation.cross_validation import INTERVAL_LEVEL
from birctl.core.evaluation.findings import Errors
from birctl.core.evaluation.stretches import StretchTest
from birctl.settings import Missing

# Shares of the variation at which the wording changes.
NO_ORDER, WEAK_ORDER, MOST_OF_IT = 0.1, 0.5, 0.8
# Reliabilities at which an order correlates 0.55 and 0.75 with the truth.
UNRELIABLE, RELIABLE = 0.3, 0.56
# Shares of the monotone fit's squared error that another prediction saves.
NOTABLE_GAIN, LARGE_GAIN = 0.1, 0.25
# A weaker rank correlation of position and times seen biases the filled cells little.
NOTABLE_TREND = 0.25
# Under random gaps, about a twentieth lie outside a row's first and last cells.
NOTABLE_BEYOND = 0.3


def verdict(errors: Errors, reliability: float, turning: Labels, on_the_gaps: str) -> str:
    sentences = [_on_the_order(errors, reliability)]
    if turning:
        sentences.append(
            f"Some rows rise and then fall, or the reverse, which no monotone curve can follow: "
            f"{printable(name_some(turning))}."
        )
    if (saved := errors.gain("transposed", "joint --monotone")) > NOTABLE_GAIN:
        sentences.append(
            f"The transposed matrix fits clearly better, with {saved:.0%} less squared error: "
            "check that the items are in the columns, or change --transpose."
        )
    return " ".join([*sentences, on_the_gaps]).rstrip()


def on_the_gaps(missing: Missing | None, trend: float, stretches: StretchTest | None) -> str:
    """Why cells hidden at random may not speak for the table's own gaps."""
    if missing in ("low", "high"):
        return (
            f"The gaps are taken as {missing} values. Only detected values can be hidden, so the "
            "errors here do not speak for the gaps."
        )
    if stretches and stretches.beyond > NOTABLE_BEYOND:
        return (
            f"The gaps are planned: {stretches.beyond:.0%} of them lie outside the stretch of the "
            "order that their row saw, and cells hidden at random do not speak for those. With "
            f"the ends of each stretch hidden instead, the error is {stretches.error:.2g} row sds "
            f"and {INTERVAL_LEVEL:.0%} intervals hold {stretches.covered:.0%}; further out, expect "
            "larger errors."
        )
    if abs(trend) > NOTABLE_TREND:
        side, other = ("low", "high") if trend > 0 else ("high", "low")
        return (
            f"Missingness depends on the level: {side} items are missing more often (rank "
            f"correlation {abs(trend):.2f}). If values go missing because they are {side}, the "
            f"filled cells are too {other} and the errors here optimistic; give --missing {side}."
        )
    return ""


def _on_the_order(errors: Errors, reliability: float) -> str:
    share = max(errors.explained("joint --monotone"), 0)
    saved = errors.gain("joint", "joint --monotone")
    explains = f"it explains {share:.0%} of the variation"
    corrections = f"the corrections of impute remove {saved:.0%} of the squared error that is left"
    if saved > (LARGE_GAIN if share > WEAK_ORDER else NOTABLE_GAIN) and share < MOST_OF_IT:
        return (
            f"One order is not enough: {explains}, and {corrections}. Use the filled cells, and "
            "take the ranks, noise and distributions only as a rough summary."
        )
    trust = f"expect it to correlate about {reliability**0.5:.2f} with the true one"
    if share < WEAK_ORDER and reliability >= RELIABLE:
        return (
            f"Single cells are hard to predict, but the order is reliable: {explains}, and the "
            f"rest looks like noise, which averages out; {trust}."
        )
    if share < NO_ORDER and reliability < UNRELIABLE:
        return f"No shared order shows in this matrix: {explains}. Do not rely on the results."
    if share < WEAK_ORDER:
        return f"One order fits, but weakly: {explains}, and the rest looks like noise; {trust}."
    if saved > NOTABLE_GAIN:
        return f"One order describes most of this matrix: {explains}, and {corrections}."
    return f"One order describes this matrix well: {explains}."

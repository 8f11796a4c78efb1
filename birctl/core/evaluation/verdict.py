"""The findings of `evaluate` in plain words."""

from birctl.base.arrays import Labels
from birctl.base.text import name_some, printable
from birctl.core.evaluation.findings import HeldOutErrors
from birctl.core.joint.judgement import Judgement
from birctl.settings import Missing

# Under this share of the variation, single cells are hard to predict.
WEAK_ORDER = 0.5
# A share of the monotone fit's squared error that is worth mentioning if another prediction saves
# it.
NOTABLE_GAIN = 0.1
# Where they save this share, most of what the order leaves is a pattern, and no noise.
MOSTLY_PATTERN = 0.5
# A weaker rank correlation of position and times seen biases the filled cells little.
NOTABLE_TREND = 0.25


def verdict(errors: HeldOutErrors, judgement: Judgement, turning: Labels, on_the_gaps: str) -> str:
    """A few sentences: on the order, on rows that turn, on the transpose and on the gaps."""
    sentences = [_on_the_order(errors, judgement)]
    if turning:
        sentences.append(
            f"Some rows rise and then fall, or the reverse, which no monotone curve can follow: "
            f"{printable(name_some(turning))}."
        )
    if (saved := errors.gain("transposed", "joint --monotone")) > NOTABLE_GAIN:
        sentences.append(
            f"The transposed matrix fits clearly better, with {saved:.0%} less squared error: "
            "check what is ranked, and say it with --items or --transpose."
        )
    return " ".join([*sentences, on_the_gaps]).rstrip()


def on_the_gaps(missing: Missing | None, trend: float, is_planned: bool) -> str:
    """Why the held-out cells may not speak for the table's own gaps."""
    if missing in ("low", "high"):
        return (
            f"The gaps are taken as {missing} values. Only detected values can be hidden, so the "
            "errors here do not speak for the gaps."
        )
    if is_planned:
        return (
            "The gaps are planned: each row saw a stretch of the order. The held-out cells lie "
            "within those stretches, so expect larger errors far outside them."
        )
    if abs(trend) > NOTABLE_TREND:
        side, other = ("low", "high") if trend > 0 else ("high", "low")
        return (
            f"Missingness depends on the level: {side} items are missing more often (rank "
            f"correlation {abs(trend):.2f}). If values go missing because they are {side}, the "
            f"filled cells are too {other} and the errors here optimistic; give --missing {side}."
        )
    return ""


def _on_the_order(errors: HeldOutErrors, judgement: Judgement) -> str:
    """The first three cases are those in which `rank` warns. Held-out errors add the figures."""
    share = max(errors.explained("joint --monotone"), 0)
    saved = errors.gain("joint", "joint --monotone")
    explains = f"it explains {share:.0%} of the variation"
    rest = "the rest has a pattern" if judgement.needs_more else "the rest looks like noise"
    if saved > NOTABLE_GAIN:
        rest = f"the corrections of impute remove {saved:.0%} of the squared error that is left"
    trust = f"expect it to correlate about {judgement.reliability**0.5:.2f} with the true one"
    if judgement.disagreement:
        has_gain = saved > NOTABLE_GAIN
        advice = "Use only the filled cells" if has_gain else "Do not rely on the results"
        return f"No shared order shows in this matrix: {explains}, and {rest}. {advice}."
    if judgement.needs_more or judgement.folding.any():
        return (
            f"One order is not enough: {explains}, and {rest}. Use the filled cells, and take the "
            "ranks, noise and distributions only as a rough summary."
        )
    if judgement.is_uncertain:
        return f"One order fits, but weakly: {explains}, and {rest}; {trust}."
    if share < WEAK_ORDER and saved > MOSTLY_PATTERN:
        # Two halves of the cells then agree through that pattern, whether the order is true or not.
        return f"One order describes only part of this matrix: {explains}, and {rest}."
    if share < WEAK_ORDER:
        return (
            f"Single cells are hard to predict, but the order is reliable: {explains}, and {rest}; "
            f"{trust}."
        )
    if saved > NOTABLE_GAIN:
        return f"One order describes most of this matrix: {explains}, and {rest}."
    return f"One order describes this matrix well: {explains}."

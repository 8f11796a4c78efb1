"""The findings of `evaluate` in plain words."""

from birctl.core.evaluation.findings import Errors

# Shares of the variation at which the wording changes.
NO_ORDER, WEAK_ORDER, MOST_OF_IT = 0.1, 0.5, 0.8
# Shares of the monotone fit's squared error that another prediction saves.
NOTABLE_GAIN, LARGE_GAIN = 0.1, 0.25
# A weaker rank correlation of position and times seen biases the filled cells little.
NOTABLE_TREND = 0.25


def verdict(errors: Errors, missingness_trend: float) -> str:
    sentences = [_on_the_order(errors)]
    if (saved := errors.gain("transposed", "joint --monotone")) > NOTABLE_GAIN:
        sentences.append(
            f"The transposed matrix fits clearly better, with {saved:.0%} less squared error: "
            "check that the items are in the columns, or change --transpose."
        )
    if abs(missingness_trend) > NOTABLE_TREND:
        side, other = ("low", "high") if missingness_trend > 0 else ("high", "low")
        sentences.append(
            f"Missingness depends on the level: {side} items are missing more often (rank "
            f"correlation {abs(missingness_trend):.2f}). If values go missing because they are "
            f"{side}, the filled cells are too {other}, and the errors here are optimistic."
        )
    return " ".join(sentences)


def _on_the_order(errors: Errors) -> str:
    share = max(errors.explained("joint --monotone"), 0)
    saved = errors.gain("joint", "joint --monotone")
    explains = f"it explains {share:.0%} of the variation"
    corrections = f"the corrections of impute remove {saved:.0%} of the squared error that is left"
    if saved > (LARGE_GAIN if share > WEAK_ORDER else NOTABLE_GAIN) and share < MOST_OF_IT:
        return (
            f"One order is not enough: {explains}, and {corrections}. Use the filled cells, and "
            "take the ranks, noise and distributions only as a rough summary."
        )
    if share < NO_ORDER:
        return f"No shared order shows in this matrix: {explains}. Do not rely on the results."
    if share < WEAK_ORDER:
        return f"One order fits, but weakly: {explains}, and the rest looks like noise."
    if saved > NOTABLE_GAIN:
        return f"One order describes most of this matrix: {explains}, and {corrections}."
    return f"One order describes this matrix well: {explains}."

"""Whether the header's own words say that the table is the wrong way round."""

import shlex

from birctl.base.advice import Advice, as_typed
from birctl.base.journal import Journal
from birctl.base.text import name_some
from birctl.matrix.partial import PartialMatrix
from birctl.meaning.words import common_word, names_instrument, names_item


def warn_of_orientation(matrix: PartialMatrix, journal: Journal) -> None:
    origin = matrix.origin
    if origin.is_oriented:
        return
    rows, items = origin.titles
    items = items or common_word(matrix.col_labels)
    # Models by years, or by days, may well be instruments.
    is_series = all(label.strip()[:1].isdigit() for label in matrix.col_labels[:5])
    if names_instrument(items) and not names_instrument(rows):
        cause = f"it is each {items!r} that gets ranked"
    elif names_item(rows) and not names_item(items) and (origin.layout == "long" or not is_series):
        cause = f"each {rows!r} is taken as an instrument"
    else:
        return
    cause = (
        f"the table seems the wrong way round: {cause}, and the items are "
        f"{name_some(matrix.col_labels, 3)};"
    )
    other = shlex.split(origin.other_reading)
    if not origin.is_file:
        named = f", or {as_typed(other)} as keywords" if "--items" in other else ""
        journal.warn(f"{cause} pass its transpose{named}")
    else:
        older = " (or --transpose)" if "--items" in other else ""
        journal.warn(Advice(cause, other, f"{older}, or to confirm it give --no-transpose"))

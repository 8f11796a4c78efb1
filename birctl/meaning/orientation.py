"""Whether the header's words, or dates down the side, say that the table is the wrong way round."""

import re
import shlex

from birctl.base.advice import Advice, as_typed
from birctl.base.arrays import Labels
from birctl.base.journal import Journal
from birctl.base.text import name_some
from birctl.matrix.partial import PartialMatrix
from birctl.meaning.words import common_word, names_instrument, names_item

LEAST_DATES = 20
_DATE = re.compile(r"\d{4}[-/]\d\d?([-/]\d\d?|$)|\d\d?([-/.])(\d\d?|[^\W\d]{3})\2\d\d")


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
    elif origin.layout == "wide" and _runs_in_time(matrix.row_labels, matrix.col_labels):
        cause = f"each {'date' if rows in ('', 'label') else repr(rows)} is taken as an instrument"
    else:
        return
    cause = (
        f"the table seems the wrong way round: {cause}, and the items are "
        f"{name_some(matrix.col_labels, 3)};"
    )
    other = shlex.split(origin.other_reading)
    if not origin.is_file:
        named = f", or {as_typed(other)} as keywords" if "--items" in other else ""
        journal.warn("orientation", f"{cause} pass its transpose{named}")
    else:
        older = " (or --transpose)" if "--items" in other else ""
        journal.warn(
            "orientation", Advice(cause, other, f"{older}, or to confirm it give --no-transpose")
        )


def _runs_in_time(rows: Labels, cols: Labels) -> bool:
    """A few dates may be races or rounds. Far more of them than items are a series."""
    is_long = len(rows) >= max(LEAST_DATES, 2 * len(cols))
    return is_long and all(map(_DATE.match, rows[:LEAST_DATES])) and not _DATE.match(cols[0])

"""Which of several --levels each column of words is on."""

from collections.abc import Sequence
from dataclasses import replace

from birctl.base.text import name_some
from birctl.errors import DataError, UsageError
from birctl.io.labels import unguard_label
from birctl.io.read.notation import Notation
from birctl.io.read.table.sample import MOST_DESCRIBED, Sample


def with_scales(
    notation: Notation, sample: Sample, values: Sequence[int], scales: Sequence[tuple[str, ...]]
) -> Notation:
    """A column takes the shortest scale that holds all its words."""
    if len(scales) < 2:
        return notation
    held = [{_plain(word) for word in scale} for scale in scales]
    known, columns, found = set().union(*held), sample.throughout.described, []
    for j in values:
        if j not in columns:
            raise UsageError(
                f"{sample.file}: several --levels need a column for each question, and at most "
                f"{MOST_DESCRIBED} columns; for more, give the words their numbers with --recode"
            )
        if not (words := set(map(_plain, columns[j].cells)) & known):
            continue
        fitting = [scale for scale, own in zip(scales, held, strict=True) if words <= own]
        if not fitting:
            raise DataError(
                f"{sample.file}: column {sample.names[j]!r} holds {name_some(sorted(words), 8)}, "
                "which no one --levels lists; give each question a column and a scale of its own"
            )
        found.append((j, min(fitting, key=len)))
    return replace(notation, scales=tuple(found))


def _plain(word: str) -> str:
    return " ".join(unguard_label(word).lower().split())

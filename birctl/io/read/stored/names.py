"""Label a matrix from the lists of names that lie beside it, or say that they go unused."""

from collections.abc import Callable, Mapping, Sequence

from birctl.base.advice import Advice
from birctl.base.arrays import Labels, position_labels
from birctl.base.codes import all_coded
from birctl.base.text import name_some
from birctl.errors import UsageError
from birctl.io.read.options import ReadOptions


def named_axes(
    file: str,
    shape: Sequence[int],
    found: Sequence[Labels | None],
    lists: Mapping[str, int],
    load: Callable[[str], Labels | None],
    options: ReadOptions,
) -> tuple[Labels, Labels, list[str]]:
    """The labels of both axes, and any warning.

    The format's own rules have `found` some. `lists` are the lengths of the file's arrays of text.
    """
    labels, warnings = list(found), []
    if options.row_labels is False:
        labels = [None, None]
    elif options.label_key is not None:
        free = [0, 1]
        for name in options.label_key.split(","):
            names = load(name)
            axis = next((axis for axis in free if names and len(names) == shape[axis]), None)
            if axis is None:
                raise UsageError(
                    f"{file}: --label-key {name!r} names no list of {shape[0]:,} or {shape[1]:,} "
                    f"labels; the lists of text are {name_some(list(lists), 10) or 'none'}"
                )
            labels[axis] = names
            free.remove(axis)
    elif unused := _unused(shape, found, lists):
        cause = f"the names in {name_some(unused)} were not used as labels; to use them,"
        after = " (rows first), or to go without, --no-row-labels"
        warnings.append(Advice(cause, ["--label-key", ",".join(unused)], after))
    rows, cols = (own or position_labels(count) for own, count in zip(labels, shape, strict=True))
    return rows, cols, all_coded("unclear-layout", warnings)


def _unused(
    shape: Sequence[int], found: Sequence[Labels | None], lists: Mapping[str, int]
) -> list[str]:
    """One list for each axis that has no labels."""
    unused: list[str] = []
    for count in (count for count, own in zip(shape, found, strict=True) if own is None):
        unused += [name for name in lists if lists[name] == count and name not in unused][:1]
    return unused

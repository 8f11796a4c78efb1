"""What a Python function adds to a `Run`: keywords for options, and Python's own warnings."""

import inspect
import textwrap
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypedDict, TypeVar, cast

from birctl.base.journal import Journal
from birctl.base.options import Declared, Option, check_together
from birctl.errors import BirctlWarning, UsageError
from birctl.io.read.options import ReadOptions
from birctl.jobs.analysis import Analysis
from birctl.jobs.loaded import axes_of, recorded_reading, source_of
from birctl.jobs.run import Run
from birctl.settings import Settings

F = TypeVar("F", bound=Callable[..., Any])

_ON_THE_DATA = """\
`data` has instruments in its rows and items in its columns. It is an array with NaN for gaps, a
masked array, a SciPy sparse array (what is stored is observed), a data frame (pandas, polars or
Arrow), or what `read_matrix` returns. It is never changed.

The options are the command's. A repeatable one takes a list, and one of the form A:B a tuple. Those
that name columns, words or lines need a data frame. `se` may also be anything that `data` can be,
and `sample_weight` an array with a number for each item.
"""


def keywords(command: str, *kinds: type[Declared]) -> dict[str, tuple[Option, Any]]:
    """The declaration and the default of each option of these kinds that the function takes."""
    entries = (entry for kind in kinds for entry in kind.declared(command))
    return {name: (each, default) for name, each, default in entries if each.in_python}


def shared_keywords(name: str, command: str) -> Any:
    """A TypedDict of the options that this command's function shares with others."""
    return cast(Any, TypedDict)(
        name, dict.fromkeys(keywords(command, Settings, ReadOptions), Any), total=False
    )


def takes(*kinds: type[Declared]) -> Callable[[F], F]:
    """Lists the function's own options in its signature, and all of them in its docstring."""

    def documented(function: F) -> F:
        command, signature = function.__name__.replace("_", "-"), inspect.signature(function)
        *first, rest = signature.parameters.values()
        own, shared = keywords(command, *kinds), keywords(command, Settings, ReadOptions)
        own |= {name: shared[name] for name in shared.keys() & {"replicates"}}
        named = [
            inspect.Parameter(name, rest.KEYWORD_ONLY, default=x) for name, (_, x) in own.items()
        ]
        vars(function)["__signature__"] = signature.replace(parameters=[*first, *named, rest])
        lines = [
            textwrap.fill(f"{name:17}{each.help}", 100, subsequent_indent=" " * 17)
            for name, (each, _) in (own | shared).items()
        ]
        function.__doc__ = "\n".join([inspect.getdoc(function) or "", "", _ON_THE_DATA, *lines])
        return function

    return documented


@contextmanager
def call(
    command: str, data: Any, options: Mapping[str, Any], *kinds: type[Declared]
) -> Iterator[tuple[Analysis, *tuple[Any, ...]]]:
    """Gives the `Analysis`, and then a group of options of each of the `kinds`."""
    known = keywords(command, *kinds, Settings, ReadOptions)
    for name in sorted(options.keys() - known.keys()):
        hint = f"there are {', '.join(known)}"
        if name in ReadOptions.__annotations__:
            hint = "it belongs to read_matrix, and an array or DataFrame is taken as it is"
        raise UsageError(f"unknown option {name!r}; {hint}")

    def among(kind: type[Declared]) -> dict[str, Any]:
        return {name: options[name] for name in keywords(command, kind) if name in options}

    groups, reading = [kind(**among(kind)) for kind in (*kinds, Settings)], among(ReadOptions)
    check_together(*groups)
    with Run(groups, Journal()) as run:
        run.reserve_sides()
        source = source_of(data, reading, "keep_table" in run.given)
        analysis: Analysis = run.analyse(source, recorded_reading(data, reading))
        analysis.axes = axes_of(data)
        yield analysis, *groups[:-1]
        for target, record, _ in run.side_results(analysis):
            run.outputs.write(target, record)
        issue_warnings(run.journal, 5)
        run.outputs.commit()


def issue_warnings(journal: Journal, stacklevel: int) -> None:
    for message in journal.warnings:
        warnings.warn(str(message), BirctlWarning, stacklevel=stacklevel)

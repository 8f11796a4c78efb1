"""The fast reading of a command line against Typer's."""

from contextlib import suppress
from functools import cache
from unittest.mock import patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.main import get_command

from birctl.cli.application import application
from birctl.cli.commands import Command
from birctl.cli.plain_line import plain_values

PIECES = """-q, --strict, --strict=1,
--transpose, --no-transpose, --no-header, -o a.csv, -o -, -ob.csv,
-o=c, --output=d=e, --seed 3, --seed=007, --seed -1, --seed 1.0, --interval 0.9, --interval=.5,
--ridge 1e-3, --above -2, --group a*, --group=, --group --strict, --method kernel, --method Joint,
--bounds -1:1, --draws, --dra 3, --, -, more.csv, -qv"""


@cache
def typers():
    return get_command(application("impute")).commands["impute"]


@settings(max_examples=150)
@given(st.lists(st.sampled_from(PIECES.split(",")), max_size=3), st.integers(0, 3))
def test_a_line_is_read_as_typer_reads_it_or_left_to_typer(pieces, place):
    command, words = (
        Command("impute"),
        " ".join([*pieces[:place], "in.csv", *pieces[place:]]).split(),
    )
    if (found := plain_values(command, words)) is None:
        return
    with patch.object(Command, "__call__") as called, suppress(SystemExit):
        typers().main(words, standalone_mode=False)
    defaults = {name: default or None for _, name, _, default in command.options()}
    theirs = {
        name: x
        for name, x in called.call_args.kwargs.items()
        if name in found or (x or None) != defaults[name]
    }
    assert found == theirs


@pytest.mark.parametrize(
    "line", ["in.csv", "- -o out.npz --seed=3 --group a --group b --no-header -q"]
)
def test_ordinary_lines_need_no_typer(line):
    assert plain_values(Command("impute"), line.split())

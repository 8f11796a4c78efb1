"""One declaration gives an option its flag, its keyword, its conflicts and its entry in `meta`."""

import pandas as pd
import pytest

import birctl
from tests.support import SAMPLE, arrays_in


def test_the_command_and_the_function_record_the_same_settings(cli):
    cli("rank --na-values=-999 --interval 0.8 --seed 3 -o ranks.npz", SAMPLE)
    expected = arrays_in("ranks.npz")["meta"]["settings"]
    for data, reading in (
        (pd.read_csv(SAMPLE, index_col=0), {"na_values": -999}),
        (birctl.read_matrix(SAMPLE, na_values=-999), {}),
    ):
        found = birctl.rank(data, interval=0.8, seed=3, **reading).meta["settings"]
        assert {k: list(v) if isinstance(v, tuple) else v for k, v in found.items()} == expected


@pytest.mark.parametrize(
    ("line", "options"),
    [
        ("--method kernel --draws 2", {"method": "kernel", "draws": 2}),
        ("--interval-for signal", {"interval_for": "signal"}),
        ("--model m.npz --group a*", {"model": "m.npz", "group": "a*"}),
        ("--method paper --missing low", {"method": "paper", "missing": "low"}),
    ],
)
def test_they_refuse_in_the_same_words(cli, line, options):
    with pytest.raises(birctl.UsageError) as refusal:
        birctl.impute([[1, 2], [3, 4]], **options)
    assert cli(f"impute {line}", SAMPLE, status=2).err == f"error: {refusal.value}\n"


def test_a_function_returns_the_table_beside_chosen_cells():
    frame = pd.read_csv(SAMPLE, index_col=0)
    result = birctl.impute(frame, keep_table=True, cells=[(frame.index[0], frame.columns[0])])
    assert (result.A_hat.shape, result.table.notna().all(axis=None)) == ((1,), True)


def test_the_short_help_has_a_dozen_options_and_two_examples_on_one_screen(cli):
    short, whole = (cli(f"impute {flag}").out for flag in ("-h", "--help"))
    assert len(short.splitlines()) <= 36
    assert (short.count("\n  -"), short.count("Example: ")) == (13, 2)
    assert "--encoding" not in short
    assert "--encoding" in whole

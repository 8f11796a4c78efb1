"""A saved noise estimate holds on the scale on which it was made."""

import numpy as np
import pytest

import birctl
from tests.designs import intensities

TABLE = intensities()


@pytest.fixture
def saved(cli):
    np.save("in.npy", TABLE.given)

    def save(name, options="--scale log"):
        cli(f"estimate-noise in.npy {options} -o {name}")
        return name

    return save


@pytest.mark.parametrize("name", ["noise.npz", "noise.h5", "noise.parquet"])
def test_noise_saved_on_a_log_scale_is_applied_on_it(saved, name):
    result = birctl.rank(TABLE.given, noise=saved(name), interval=0.9)
    true = 1 + (-TABLE.level).argsort().argsort()
    assert result.meta["fit"]["scale"] == {"log": 6}
    assert np.mean((result.best_rank <= true) & (true <= result.worst_rank)) > 0.85


def test_the_scale_goes_with_the_noise_of_a_saved_model(saved):
    saved("first.npz", "--scale log --save-model model.npz")
    again = saved("again.npz", "--model model.npz")
    assert birctl.rank(TABLE.given, noise=again).meta["fit"]["scale"] == {"log": 6}


@pytest.mark.parametrize(
    ("made", "options"),
    [
        ("--scale log", {"scale": "linear"}),
        ("--scale log", {"method": "kernel"}),
        ("", {"scale": "log"}),
    ],
)
def test_another_scale_is_refused(saved, made, options):
    with pytest.raises(birctl.UsageError, match="holds noise on the"):
        birctl.rank(TABLE.given, noise=saved("noise.npz", made), **options)


def test_a_csv_file_cannot_name_its_scale_so_the_residuals_are_checked(saved):
    with pytest.warns(birctl.BirctlWarning, match="times the noise that --noise states.*--scale"):
        birctl.rank(TABLE.given, noise=saved("noise.csv"))
    assert not birctl.rank(TABLE.given, noise="noise.csv", scale="log").meta["warnings"]

"""Other programs' HDF5, NetCDF, MATLAB and NumPy files."""

import re
import shlex

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest

import birctl
from tests.io.read.reading import read, refused
from tests.support import arrays_in, quietly

pytestmark = pytest.mark.usefixtures("cli")
RNG = np.random.default_rng(0)
VALUES = 10 + RNG.normal(size=12) + RNG.normal(size=(20, 1)) + RNG.normal(0, 0.3, (20, 12))
GENES, CELLS = ([f"{stem}{k}" for k in range(n)] for stem, n in [("gene", 20), ("cell", 12)])


@pytest.mark.parametrize(
    ("kind", "code", "scale"),
    [("i4", -(2**31), 1), ("i8", -(2**63), 1), ("f4", 9.96921e36, 1), ("i2", -32767, 0.013)],
)
def test_the_advice_on_a_code_works_as_printed(cli, kind, code, scale):
    marks = np.round(10 * VALUES).astype(kind)
    marks.flat[::7] = code
    with h5py.File("in.h5", "w") as file:
        file["Z"] = marks
        file["Z"].attrs["scale_factor"] = scale
    offered = re.search(r"--na-values=[^\s,]+", cli("rank in.h5").err)[0]
    cli(f"impute in.h5 --strict -o out.npz {offered}")
    np.testing.assert_array_equal(arrays_in("out.npz")["observed"], marks != code)

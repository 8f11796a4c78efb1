"""Every array of a saved model is checked on loading."""

import json

import numpy as np
import pandas as pd
import pytest

import birctl
from birctl.core.saved import model_from
from tests.designs import below_limit, network, percentages, planned
from tests.support import ROOT, quietly, two_factors

DAMAGES = {
    "NaN": lambda array: array * np.nan,
    "shorter": lambda array: array[..., :-1] if array.ndim else array[None],
    "negative": lambda array: -1.0 * array,
}


def refusal(tmp_path, arrays, data):
    np.savez(tmp_path / "damaged.npz", **arrays)
    with pytest.raises(birctl.DataError, match="is not a whole model") as caught:
        birctl.impute(data, model=tmp_path / "damaged.npz")
    return str(caught.value)


def test_any_damage_to_any_array(tmp_path):
    """A wrong shape or a NaN is found without the checksums, which are for all other changes."""
    tried = {"meta", "row_labels"}
    for data, options in (
        (two_factors(cols=80)[0], {}),
        (percentages().given, {"weight": {"0": 2}}),
        (planned("band", rows=12, cols=60).given, {}),
        (below_limit(cols=100).given, {"missing": "low"}),
        (below_limit(cols=100, second=1).given, {"missing": "low", "group": ["[0-4]", "[5-9]"]}),
        (network(rows=4, cols=100).given, {"time": "items"}),
    ):
        quietly(birctl.impute, data, save_model=tmp_path / "model.npz", **options)
        arrays = dict(np.load(tmp_path / "model.npz"))
        damage_each(arrays, arrays.keys() - tried)
        tried |= arrays.keys()
    assert {"row_stated_weight", "group_widths", "row_series_kernel", "row_centre"} < tried
    assert "mass has changed" in refusal(tmp_path, arrays | {"mass": arrays["mass"][::-1]}, data)
    assert "lacks 'mass'" in refusal(
        tmp_path, {k: x for k, x in arrays.items() if k != "mass"}, data
    )


def damage_each(arrays, names):
    meta, rows = json.loads(str(arrays["meta"])), np.arange(len(arrays["row_labels"]))

    def cause(damaged, **changes):
        with pytest.raises((KeyError, ValueError)) as caught:
            model_from(damaged, rows, len(rows), meta | changes)
        return str(caught.value)

    for name in names:
        cause({key: arrays[key] for key in arrays.keys() - {name}})
        if arrays[name].any():
            cause(arrays | {name: DAMAGES["negative"](arrays[name])})
        if name not in ("row_min", "row_max") and arrays[name].size:  # an empty row has no range
            assert name in cause(arrays | {name: DAMAGES["NaN"](arrays[name])}, checksums={})
        assert "shape" in cause(arrays | {name: arrays[name][..., None]}, checksums={})


@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize(
    "name",
    [
        "row_scale",
        "row_noise",
        "row_variances",
        "mass",
        "row_factor_noise",
        "blend_level_stretch",
        "tail",
    ],
)
def test_a_version_one_model_has_no_checksums_and_is_checked_too(tmp_path, name, damage):
    arrays = dict(np.load(ROOT / "tests/data/v1/model.npz"))
    data = pd.DataFrame(np.ones((5, 3)), arrays["row_labels"])
    assert name in refusal(tmp_path, arrays | {name: DAMAGES[damage](arrays[name])}, data)

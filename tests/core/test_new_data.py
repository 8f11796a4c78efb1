"""A saved model checks the cells that it is given."""

import json

import numpy as np
import pandas as pd
import pytest

import birctl
from tests.support import quietly

SENSORS = [f"sensor {name}" for name in "ABCDEFGH"]
THIRD = np.arange(8)[:, None] == 2


def batch(count, seed=1, level=0, spread=1, noise=1):
    rng = np.random.default_rng(seed)
    signal = 50 + 15 * np.tanh(
        0.5 * rng.normal(level, spread, count) + np.linspace(-0.4, 0.4, 8)[:, None]
    )
    values = signal + noise * rng.normal(size=signal.shape)
    return pd.DataFrame(np.where(rng.random(values.shape) < 0.85, values, np.nan), SENSORS)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("sensors") / "model.npz"
    birctl.rank(batch(400, seed=0), save_model=path)
    return path


@pytest.mark.parametrize(
    "new", [batch(1), batch(5), batch(5000), batch(100, level=0.8, spread=0.4)]
)
def test_a_sound_batch_draws_no_warning(model, new):
    assert birctl.impute(new, model=model).meta["warning_codes"] == []


@pytest.mark.parametrize("job", [birctl.rank, birctl.impute, birctl.estimate_noise, birctl.suggest])
@pytest.mark.parametrize(
    ("new", "code"),
    [
        (batch(60) + 5 * THIRD, "model-mismatch"),
        (batch(60).mask(THIRD.repeat(60, 1), 50), "model-mismatch"),
        (batch(60).mask(THIRD.repeat(60, 1)), "empty-rows"),
    ],
    ids=["five sds off", "stuck", "empty"],
)
def test_a_faulty_sensor_is_named_and_no_other(model, job, new, code):
    (warning,) = quietly(job, new, model=model).meta["warnings"]
    assert warning.endswith(f"[{code}]")
    assert [name for name in SENSORS if name in warning] == ["sensor C"]


@pytest.mark.parametrize("count", [6, 200])
def test_shuffled_rows_do_not_fit(model, count):
    shuffled = pd.DataFrame(np.random.default_rng(0).permuted(batch(count), axis=1), SENSORS)
    assert quietly(birctl.rank, shuffled, model=model).meta["warning_codes"] == ["model-mismatch"]


def test_the_imputer_checks_too_even_where_it_has_nothing_to_fill():
    imputer = birctl.Imputer(monotone=True).fit(batch(200, seed=0).T)
    with pytest.warns(birctl.BirctlWarning, match="'sensor C' do not fit"):
        imputer.transform((batch(200) + 5 * THIRD).T.dropna())


def test_evaluate_gives_each_rows_bias_spread_and_coverage(cli, model):
    new = batch(600)
    new.iloc[2] += 3
    new.iloc[5] += np.random.default_rng(2).normal(0, 2, 600)
    new.to_csv("new.csv")
    found = json.loads(cli(f"evaluate new.csv --model {model} --json --plot fit.png").out)
    rows = pd.DataFrame(found["rows"]).set_index("label").loc[SENSORS]
    assert rows.bias.iloc[2] == pytest.approx(3, rel=0.15)
    assert rows.spread.iloc[5] == pytest.approx(np.sqrt(5), rel=0.2)
    assert rows.bias.drop("sensor C").abs().max() < 0.8
    assert rows.covered.iloc[2] < 0.3 < 0.7 < rows.covered.iloc[0]
    assert found["verdict"].startswith("The new cells do not fit")
    assert "bias" in cli(f"evaluate new.csv --model {model}").out


def test_the_digest_is_of_the_model_and_not_of_its_file(cli, model):
    batch(50).to_csv("new.csv")
    cli("rank new.csv --save-model a.npz -o out.csv")
    cli("rank new.csv --save-model a.h5 -o out.csv")
    first, second, other = (
        birctl.rank(birctl.read_matrix("new.csv"), model=path).meta["fit"]["model_digest"]
        for path in ("a.npz", "a.h5", model)
    )
    assert first == second != other


@pytest.mark.parametrize("command", ["estimate-noise", "deconvolve"])
def test_the_summary_says_whose_the_figures_are(cli, model, command):
    batch(50).to_csv("new.csv")
    said = cli(f"{command} new.csv --model {model} -o out.npz").err
    assert "the training table's" in said
    assert "birctl evaluate --model" in said

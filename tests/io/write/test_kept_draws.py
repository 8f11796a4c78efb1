"""Multiple imputation of the owner's table, and columns on different scales."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import birctl
from tests.support import quietly

OFTEN = ["Never", "Rarely", "Sometimes", "Often", "Always"]
SHORT = ["Never", "Sometimes", "Often"]
LEVELS = f"--levels {','.join(OFTEN)} --levels {','.join(SHORT)}"


@pytest.fixture
def answers(cli):
    rng = np.random.default_rng(0)
    level = rng.normal(size=80) + 0.5 * rng.normal(size=(4, 80))
    codes = np.round([3 + level[0], 3 + level[1], 2 + 0.8 * level[2], level[3]]).clip(
        1, [[5], [5], [3], [9]]
    )
    codes[3], codes[rng.random(codes.shape) < 0.15] = level[3].round(2), np.nan
    frame = pd.DataFrame({"id": [f"p{j}" for j in range(80)], "age": codes[3]})
    for name, scale, own in zip("abc", (OFTEN, OFTEN, SHORT), codes, strict=False):
        frame[name] = pd.Series(own).map(dict(enumerate(scale, 1)))
    frame.to_csv("in.csv", index=False)
    frame.to_parquet("in.parquet")
    return frame, codes


@pytest.mark.parametrize("name", ["in.csv", "in.parquet", "padded.csv"])
def test_each_column_takes_the_scale_that_holds_its_words(answers, name):
    frame, codes = answers
    frame.to_csv("padded.csv", index=False, sep=";", quoting=1)
    for levels in [OFTEN, SHORT], [",".join(SHORT), ",".join(OFTEN)]:
        read = birctl.read_matrix(name, items="id", levels=levels)
        np.testing.assert_array_equal(read.to_numpy(), codes[[3, 0, 1, 2]])


def test_a_list_of_words_with_commas_is_still_one_scale():
    frame = pd.DataFrame({"a": ["No, never", "Yes, often"] * 3, "id": list("uvwxyz")})
    found = quietly(
        birctl.impute, frame, items="id", levels=["No, never", "Yes, often"], noise="none"
    )
    assert found.A_hat.ravel().tolist() == [1, 2] * 3


def test_words_of_two_scales_in_one_column_are_refused(cli, answers):
    said = cli(
        "rank in.csv --items id --levels Never,Rarely --levels Sometimes,Often,Always", status=1
    )
    assert "column 'a' holds" in said.err


@pytest.mark.parametrize("name", ["in.csv", "in.parquet"])
@pytest.mark.parametrize("out", ["out.csv", "out.parquet"])
def test_the_table_comes_back_once_for_each_draw(cli, answers, name, out):
    frame = answers[0]
    cli(f"impute {name} --items id {LEVELS} --keep-table --draws 3 --round -o {out}")
    back = pd.read_csv(out) if out.endswith("csv") else pd.read_parquet(out)
    assert list(back) == ["draw", *frame]
    assert back.draw.tolist() == np.repeat(range(3), 80).tolist()
    assert back.notna().all(axis=None)
    drawn = quietly(birctl.impute, frame, items="id", levels=[OFTEN, SHORT], draws=3, round=True)
    np.testing.assert_allclose(back.age, drawn.draws[:, :, 0].ravel(), atol=1e-5)
    for column, scale in (1, OFTEN), (3, SHORT):
        words = np.array(scale)[drawn.draws[:, :, column].ravel().astype(int) - 1]
        assert back.iloc[:, 2 + column].tolist() == words.tolist()


@pytest.mark.parametrize("convert", [lambda x: x, pl.from_pandas, pa.table])
def test_a_frame_comes_back_once_for_each_draw(answers, convert):
    given = convert(answers[0])
    options = {"items": "id", "levels": [OFTEN, SHORT], "draws": 2, "keep_table": True}
    found = quietly(birctl.impute, given, **options)
    assert type(found.table) is type(given)
    back = pa.table(found.table)
    assert (back.column_names[0], back["draw"].to_pylist()) == ("draw", [0] * 80 + [1] * 80)
    np.testing.assert_allclose(back["age"], found.draws[:, :, 0].ravel())


def test_codes_with_no_order_draw_a_warning_and_ordered_ones_none(cli):
    rng = np.random.default_rng(0)
    region = rng.integers(1, 6, 300)
    for effects, is_warned in ([0, 2, -1, 1.5, 0.5], True), ([0, 0.5, 0.6, 2, 2], False):
        level = np.array(effects)[region - 1] + rng.normal(size=300)
        frame = pd.DataFrame(level[:, None] + 0.5 * rng.normal(size=(300, 3)), columns=list("abc"))
        frame = frame.assign(region=region).mask(rng.random((300, 4)) < 0.1)
        frame.rename_axis("id").to_csv("in.csv")
        ended = cli("impute in.csv --items id --keep-table")
        assert ("'region' seem to be codes with no order" in ended.err) == is_warned
        assert pd.read_csv(io.StringIO(ended.out)).notna().all(axis=None)

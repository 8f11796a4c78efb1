"""The docs show what the product does."""

import os
import re
import runpy
import shutil
import sys
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import birctl
from birctl.cli.application import application
from tests.support import ROOT, SAMPLE, on_terminal, quietly

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = re.compile(r"\d+\.?\d*")


def blocks(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def is_like(shown, line):
    """The same words, and numbers to 1%."""
    words = [NUMBER.sub("#", text).split() for text in (shown, line)]
    numbers = [list(map(float, NUMBER.findall(text))) for text in (shown, line)]
    return words[0] == words[1] and np.allclose(*numbers, rtol=0.01)


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    shutil.copytree(SAMPLE.parent, tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    return tmp_path


@pytest.mark.parametrize("page", ["README.md", "docs/example.md", "docs/recipes.md"])
def test_commands_print_what_is_shown(checkout, page):
    steps = re.split(r"^\$ ", "".join(blocks(page, "console")), flags=re.MULTILINE)[1:]
    assert len(steps) > 5
    for step in steps:
        command, *expected = step.splitlines()
        screen = re.sub(r"\x1b\[[0-9;?]*[a-zA-Z]", "", on_terminal(["bash", "-c", command]))
        assert "error:" not in screen
        for shown in set(expected) - {"..."}:
            assert any(is_like(shown, line) for line in screen.splitlines()), (shown, screen)


def test_the_python_example_runs(checkout):
    first, transformer = names = [{}, {}]
    for code, own in zip(blocks("docs/python.md", "python"), names, strict=True):
        exec(code, own)
    assert isinstance(first["filled"], birctl.Imputation)
    assert transformer["filled"].shape == (4, 8)


def recipe(name):
    """A function that the recipes define."""
    (code,) = (block for block in blocks("docs/recipes.md", "python") if f"def {name}(" in block)
    exec(code, names := {})
    return names[name]


def test_the_interval_for_the_difference_between_two_arms_covers(cli):
    difference, hits, rng = recipe("share_difference"), [], np.random.default_rng(0)
    usual = np.repeat([140, 132], 150) + rng.normal(0, 14, (30, 300))
    values = (usual[..., None] + rng.normal(0, 10, (30, 300, 2))).reshape(-1, 2)
    trials = pd.DataFrame(values, columns=["first", "second"]).rename_axis("Person")
    trials = trials.assign(Trial=trials.index // 300, Arm=trials.index // 150 % 2)
    trials.to_csv("trials.csv")
    options = "--replicates --at 140 --interval 0.9 --threads 1 -o shares.csv"
    cli(f"deconvolve trials.csv --items Person --each Trial --each Arm {options}")
    for _, shares in pd.read_csv("shares.csv").groupby("Trial"):
        _, low, high = difference(shares)
        hits.append(low <= NormalDist(132, 14).cdf(140) - 0.5 <= high)
        assert high - low < 0.35
    assert np.mean(hits) >= 0.85


def test_the_interval_for_a_pooled_slope_covers():
    pooled, hits = recipe("pooled_slope"), []
    for rng in map(np.random.default_rng, range(30)):
        dose, other = rng.normal(size=(2, 120))
        values = np.column_stack(
            [dose, 0.6 * dose + 0.8 * other, dose + other + rng.normal(size=120)]
        )
        frame = pd.DataFrame(values, columns=["dose", "response", "marker"])
        frame = frame.mask(rng.random(values.shape) < 0.25).rename_axis("id").reset_index()
        copies = quietly(birctl.impute, frame, items="id", keep_table=True, draws=10).table
        _, low, high = pooled(copies, "dose", "response")
        whole = stats.linregress(dose, values[:, 1])
        hits.append([low <= 0.6 <= high, abs(whole.slope - 0.6) < 1.66 * whole.stderr])
        assert high - low < 0.6
    # So few samples cover more or less by chance, which the complete tables' intervals share.
    covered, without_gaps = np.mean(hits, axis=0)
    assert covered >= without_gaps - 0.1


def test_pooled_fold_changes_find_the_true_hits_and_few_false_ones():
    rng, change = np.random.default_rng(0), np.repeat([3, 0], [40, 560])
    values = rng.normal(23, 2, 600) + np.outer([0] * 4 + [1] * 4, change)
    values += rng.normal(0, 0.3, values.shape)
    names = [f"{side} {k}" for side in ("control", "treated") for k in range(4)]
    frame = pd.DataFrame(values.T, columns=names).where(
        values.T + rng.normal(0, 0.5, (600, 8)) > 21
    )
    frame = frame.dropna(thresh=2).rename_axis("Protein").reset_index()
    options = {"missing": "low", "group": ["control*", "treated*"], "keep_table": True}
    copies = birctl.impute(frame, items="Protein", draws=20, **options).table
    hits = recipe("pooled_changes")(copies).p < 0.05
    is_null = change[hits.index] == 0
    assert hits[~is_null].mean() > 0.85
    assert hits[is_null & frame.isna().any(axis=1).to_numpy()].mean() < 0.07


def test_the_makefile_recipe_runs(checkout):
    (makefile,) = blocks("docs/cluster.md", "make")
    (checkout / "Makefile").write_text(makefile)
    (checkout / "data").mkdir()
    shutil.copy(SAMPLE.with_suffix(".parquet"), checkout / "data")
    on_terminal(["make"])
    assert sorted(os.listdir("results")) == ["exams.npz", "exams.ranks.csv"]


def test_the_nightly_recipe_is_silent_until_a_sensor_drifts(checkout):
    fit, nightly = blocks("docs/unattended.md", "sh")
    table = birctl.simulate(rows=8, cols=240, observed=0.9).to_frame()
    table.iloc[:, :200].to_csv("trusted.csv")
    table.iloc[:, 200:].to_csv("tonight.csv")
    assert on_terminal(["sh", "-c", f"{fit.strip()} --quiet\n{nightly}"]) == ""
    filled = Path("filled.csv").read_bytes()
    table.iloc[3] += 1
    table.iloc[:, 200:].to_csv("tonight.csv")
    alert = on_terminal(["sh", "-c", f"(\n{nightly}) || echo failed"])
    assert re.search(r"did not fill.*model-mismatch.*'3'.*failed", alert, re.DOTALL)
    assert Path("filled.csv").read_bytes() == filled
    assert "do not fit" in Path("check.txt").read_text()


def test_the_reference_is_up_to_date():
    generated = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))["reference"]()
    assert (ROOT / "docs" / "commands.md").read_text() == generated, "run make reference"


@pytest.mark.parametrize("name", [command.name for command in application().registered_commands])
def test_help_ends_with_an_example(cli, name):
    assert f"Example: birctl {name} " in " ".join(cli(f"{name} --help").out.split()[-12:])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_sample_is_what_its_script_makes(tmp_path):
    runpy.run_path(str(SAMPLE.with_name("make.py")))["main"](tmp_path)
    assert (tmp_path / SAMPLE.name).read_text() == SAMPLE.read_text()


def test_the_recipes_tables_are_what_their_script_makes(tmp_path):
    runpy.run_path(str(SAMPLE.with_name("make_recipes.py")))["main"](tmp_path)
    made = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert len(made) == 7
    assert made == {name: SAMPLE.with_name(name).read_bytes() for name in made}

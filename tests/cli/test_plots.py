from xml.etree import ElementTree

import pytest

from tests.support import SAMPLE

LABEL = r"$\frac{a}$ 日本"


def texts_in(path):
    return {"".join(node.itertext()) for node in ElementTree.parse(path).findall(".//{*}text")}


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("rank", {LABEL, "rank, with its 90% range"}),
        ("rank --method paper", {"Items in order"}),
        ("estimate-noise", {LABEL, "Laplace of equal spread"}),
        ("deconvolve", {LABEL, "observed, with noise"}),
        ("deconvolve --replicates --method kernel", {"pooled"}),
        ("impute --monotone", {LABEL, "As given", "Completed"}),
        ("evaluate --folds 2", {f"Worst: {LABEL}", "predicted"}),
    ],
)
def test_pictures_keep_labels_as_text(cli, tmp_path, line, expected):
    table = SAMPLE.read_text().replace("reading", LABEL).replace("s01", LABEL)
    (tmp_path / "in.csv").write_text(table, encoding="utf-8")
    cli(line, "in.csv", "--plot", "picture.svg")
    assert expected <= texts_in("picture.svg")


def test_large_matrices_are_thinned(cli):
    cli("simulate --rows 250 --cols 700 -o big.npz --plot draw.svg")
    assert {"200 of 250 rows", "Its truth"} <= texts_in("draw.svg")
    cli("rank big.npz --plot ranks.svg")
    assert {"All 700", "The highest 25 items"} <= texts_in("ranks.svg")


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?")]
)
@pytest.mark.own_fits
def test_a_picture_has_the_same_bytes_each_time(cli, tmp_path, suffix, start):
    for name in "ab":
        cli(f"simulate --rows 3 --cols 5 --plot {name}.{suffix}")
    first, second = ((tmp_path / f"{name}.{suffix}").read_bytes() for name in "ab")
    assert first.startswith(start)
    assert first == second

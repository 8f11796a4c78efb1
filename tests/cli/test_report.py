"""The page of `report`: its size and its text, and then how a real browser shows it."""

import base64
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import birctl
from birctl.cli.main import run
from tests.support import SAMPLE

AWKWARD = [
    "<b>bold</b>",
    "\"double\" & 'single'",
    "</script><script>document.title='taken'</script>",
    "<img src=x onerror=alert(1)>",
    "{{ 7 * 7 }}",
    "\u05e9\u05dc\u05d5\u05dd 12",
    "W" * 60,
]


def test_a_large_table_shows_its_top_and_stays_under_5_mb(cli):
    table = birctl.simulate(rows=60, cols=2100, observed=0.5).to_frame()
    table.add_prefix("<an item's long & awkward name> " * 3).to_parquet("in.parquet")
    cli("report in.parquet --top 50 --reference *1999 -o page.html")
    page = Path("page.html").read_text()
    assert Path("page.html").stat().st_size < 5_000_000
    assert "highest 2,000 of 2,100" in page
    assert re.search(r"room for those of the highest \d+ only", page)


@pytest.mark.own_fits
def test_each_part_has_a_section_and_the_same_run_gives_the_same_page(cli):
    sheet = pd.read_csv(SAMPLE.with_name("judging.csv"))
    pd.concat({"north": sheet, "south": sheet}, names=["Round"]).droplevel(1).to_csv("in.csv")
    line = "report in.csv --items Team --by Judge --each Round --weight Idea=3 --threads 1"
    page = cli(line).out
    assert page.count("<bdi>team 07</bdi></strong> comes first") == 2
    assert "<bdi>Idea</bdi> 75%" in page
    assert cli(line).out == page


@pytest.fixture(scope="module")
def sheet():
    """The last judge marks backwards."""
    rng = np.random.default_rng(0)
    teams = [*AWKWARD, *(f"team {k}" for k in range(13))]
    lines = [
        [judge, team, *np.round(5.5 + sign * level + rng.normal(0, 0.6, 2)).clip(1, 10)]
        for team, level in zip(teams, np.linspace(3.5, -3.5, 20), strict=True)
        for judge, sign in zip(
            ["Judge a", "Judge b", "Judge c", "<i>Judge</i>"], [1, 1, 1, -1], strict=True
        )
    ]
    return pd.DataFrame(lines, columns=["Judge", "Team", "Idea", "<u>Craft</u>"])


@pytest.fixture(scope="module")
def browser(sheet, tmp_path_factory):
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("the page is not tried in a browser: install chromium and chromium-driver")
    from selenium import webdriver

    folder = tmp_path_factory.mktemp("page")
    sheet.to_csv(folder / "in.csv", index=False)
    roles = ["--items", "Team", "--by", "Judge", "--top", "4", "-q"]
    assert run(["report", str(folder / "in.csv"), *roles, "-o", str(folder / "page.html")]) == 0
    options = webdriver.ChromeOptions()
    options.binary_location = program
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    flags += f"disable-component-update disable-sync user-data-dir={folder / 'profile'}"
    for flag in flags.split() + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        chrome.get((folder / "page.html").as_uri())
        yield chrome


@pytest.fixture
def page(browser):
    yield browser
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "", "features": []})
    browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})
    browser.refresh()


def texts(page, selector):
    return [each.text for each in page.find_elements("css selector", selector)]


def test_labels_stay_text_and_nothing_is_fetched(page):
    assert set(AWKWARD) <= set(texts(page, ".standings tbody th"))
    assert page.title == "Standings: in.csv"
    assert not page.find_elements("css selector", "bdi *, img, i, u")
    assert page.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert page.get_log("browser") == []


def test_without_a_script_it_has_the_ranking_the_warning_and_the_command(page, sheet):
    page.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    page.refresh()
    with pytest.warns(birctl.BirctlWarning):
        ranks = birctl.rank(sheet, items="Team", by="Judge", top=4).to_frame()
    assert not page.find_elements("css selector", "input")
    assert texts(page, ".standings tbody th") == list(ranks.index)
    scores = list(map(float, texts(page, ".standings td:nth-child(3)")))
    np.testing.assert_allclose(scores, ranks.score, atol=0.006)
    assert [text[2:] for text in texts(page, ".standings td.name")] == list(ranks.call)
    assert texts(page, ".winner")[0].startswith(f"{ranks.index[0]} comes first of 20")
    assert "used the scale backwards" in texts(page, ".warnings")[0]
    assert f"birctl {birctl.__version__}" in texts(page, "footer")[0]
    assert "--by Judge --top 4" in texts(page, "footer code")[0]
    own = sheet[sheet.Team == ranks.index[0]].itertuples(index=False)
    assert texts(page, ".marks div:first-child span") == [
        f"{j}: {a:g} / {b:g}" for j, _, a, b in own
    ]


def test_search_and_sorting(page):
    names = texts(page, ".standings tbody th")
    for _ in range(2):
        page.find_element("css selector", ".standings button").click()
    assert texts(page, ".standings tbody th")[-1] == names[0]
    page.find_element("css selector", "input").send_keys("<B>")
    assert list(filter(None, texts(page, ".standings tbody th, .marks dt"))) == [AWKWARD[0]] * 2


def test_it_fits_a_phone(page):
    screen = {"width": 360, "height": 740, "deviceScaleFactor": 2, "mobile": True}
    page.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    assert page.execute_script("return document.documentElement.scrollWidth") == 360
    assert page.find_element("css selector", ".picture svg").size["width"] > 180


def luminance(colour):
    parts = np.array(re.findall(r"[\d.]+", colour)[:3], float) / 255
    return np.where(parts < 0.04045, parts / 12.92, ((parts + 0.055) / 1.055) ** 2.4) @ [
        0.2126,
        0.7152,
        0.0722,
    ]


@pytest.mark.parametrize(
    ("media", "scheme"), [("screen", "light"), ("screen", "dark"), ("print", "dark")]
)
def test_text_has_the_contrast_that_wcag_asks_for(page, media, scheme):
    features = [{"name": "prefers-color-scheme", "value": scheme}]
    page.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": media, "features": features})
    paper = luminance(
        page.find_element("css selector", "body").value_of_css_property("background-color")
    )
    assert (paper < 0.5) == (media == "screen" and scheme == "dark")
    for selector in "body", "footer", "span.in", "span.out", ".marks span bdi":
        ink = luminance(page.find_element("css selector", selector).value_of_css_property("color"))
        assert (max(ink, paper) + 0.05) / (min(ink, paper) + 0.05) > 4.5


def test_it_prints_within_the_width_of_the_paper(page):
    assert len(re.findall(rb"/Type /Page\b", base64.b64decode(page.print_page()))) in range(2, 6)
    page.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    paper = {"width": 700, "height": 1000, "deviceScaleFactor": 1, "mobile": False}
    page.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", paper)
    assert page.execute_script("return document.documentElement.scrollWidth") <= 700

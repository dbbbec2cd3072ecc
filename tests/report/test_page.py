"""The report, in a real browser."""

from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread
from playwright.sync_api import expect

from crs_service.layout import map_drawing, words
from crs_service.layout.decision_map import DecisionMap
from crs_service.layout.frame import CAPACITY, frame
from crs_service.layout.map_table import read_table
from crs_service.report.html import write_report
from tests.report.shapes import HOSTILE, SHAPES, grid, made_up, study_of

BOXES = """selector => [...document.querySelectorAll(selector)].map(element => {
    const {left, top, right, bottom} = element.getBoundingClientRect();
    return [left, top, right, bottom];
})"""


@pytest.fixture
def open_report(visit, tmp_path):
    def open_report(result):
        path = tmp_path / "report.html"
        write_report(path, result, study_of(result))
        return visit(path.as_uri(), offline=True)

    return open_report


def tile(page, index):
    return page.locator(f'#map [data-context="{index}"]')


def boxes(page, selector):
    return np.array(page.evaluate(BOXES, selector))


def test_a_cell_opens_its_means_and_intervals(open_report):
    result = SHAPES["five"]()
    page = open_report(result)
    least_sure = min(result["contexts"], key=lambda row: row["confidence"])
    expect(page.locator("#detail")).to_contain_text(words.percent(least_sure["confidence"]))

    row = result["contexts"][100]
    tile(page, 100).click()
    expect(page.locator("#detail h3")).to_have_text(
        " ".join(f"{name} {str(value).lower()}" for name, value in row["context"].items())
    )
    expect(page.locator("#detail .verdict")).to_contain_text(row["best"])
    means = page.locator("#detail table").first
    centres = {}
    for pair in row["treatments"]:
        line = means.locator("tr", has_text=pair["name"])
        expect(line).to_contain_text(f"{pair['mean']:.3f} ± 0.050{pair['count']} runs")
        low, high = (float(line.locator(".span").get_attribute(e)[:-1]) for e in ("x1", "x2"))
        centres[pair["mean"]] = (low + high) / 2
    slope = np.polyfit(list(centres), list(centres.values()), 1)[0]
    assert (high - low) / slope == pytest.approx(4 * 0.05, rel=0.01)


def test_the_keyboard_reaches_every_context(open_report):
    page = open_report(made_up(grid(age=[40, 50, 60], dose=[1, 2], sex=["female", "male"])))
    page.get_by_role("button", name="Save PNG").focus()
    page.keyboard.press("Tab")
    for key, context in [
        ("Home", "age 40 dose 1 sex female"),
        ("ArrowLeft", "age 40 dose 1 sex female"),
        ("ArrowRight", "age 50 dose 1 sex female"),
        ("PageDown", "age 50 dose 1 sex male"),
        ("End", "age 60 dose 2 sex male"),
    ]:
        page.keyboard.press(key)
        expect(page.locator("#detail h3")).to_have_text(context)
    opener = page.locator("#doubts button").nth(3)
    opener.press("Enter")
    expect(page.locator("#detail h3")).to_have_text(
        opener.inner_text().replace(" =", "").replace(",", "")
    )


def test_the_axes_can_be_changed(open_report):
    result = SHAPES["five"]()
    page = open_report(result)

    def spread(variable, side):
        """The positions on one axis that the values of a variable take."""
        places = boxes(page, "#map [data-context]")[:, side].round()
        values = [row["context"][variable] for row in result["contexts"]]
        return {value: set(places[np.array(values) == value]) for value in values}

    ages = spread("age", 0)
    assert min(ages[40]) < min(ages[75]) and not ages[40] & ages[75]
    page.get_by_label("Up").select_option(label="age")
    expect(page.get_by_label("Across").locator(":checked")).to_have_text("pressure")
    ages = spread("age", 1)
    assert min(ages[75]) < min(ages[40]) and not ages[40] & ages[75]
    page.get_by_label("Across").select_option(label="stage")
    expect(page.locator("#map")).to_contain_text("pressure = 110")
    expect(page.locator("#map")).not_to_contain_text("stage =")


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_is_legible_and_drawn_as_in_the_figure(open_report, shape):
    result = SHAPES[shape]()
    page = open_report(result)
    [(left, top, right, bottom)] = boxes(page, "#map > svg")
    assert right - left <= 760 and bottom - top <= 1200
    assert page.evaluate("document.documentElement.scrollWidth") <= 1280

    decisions = DecisionMap(read_table(result))
    drawn = frame(decisions, decisions.arrange(CAPACITY, *decisions.axes()), [])
    expected = map_drawing.tiles(drawn, decisions)
    np.testing.assert_allclose(page.evaluate("reportView.tiles"), expected.round(2), atol=1e-6)
    assert expected[:, 2:].min() >= 2

    texts = boxes(page, "#map text")
    texts = texts[texts[:, 2] > texts[:, 0]]
    assert (texts[:, :2] >= [left - 1, top - 1]).all()
    assert (texts[:, 2:] <= [right + 1, bottom + 1]).all()
    shared = np.minimum(texts[:, None, 2:], texts[:, 2:]) - np.maximum(
        texts[:, None, :2], texts[:, :2]
    )
    assert (shared > 1.5).all(axis=2).sum() == len(texts), "some labels cover others"

    index = len(expected) * 3 // 7
    centre = (expected[index, :2] + expected[index, 2:] / 2) * (right - left) / drawn.width
    page.locator("#map > svg").click(position=dict(zip("xy", centre.tolist(), strict=True)))
    values = [f"{words.plain(v.name)} {v.labels[v.codes[index]]}" for v in decisions.variables]
    expect(page.locator("#detail h3")).to_have_text(" ".join(values))


def test_doubt_shows_without_colour_and_in_print(open_report):
    means = [[1, 0], [0.1, 0], [0.01, 0], [0, 1]]
    page = open_report(made_up(grid(age=[1, 2, 3, 4]), ["low", "high"], means))
    page.emulate_media(media="print")
    assert page.locator("#map text").all_text_contents()[5:9] == ["L", "L?", "L??", "H"]
    fills = [tile(page, index).get_attribute("fill") for index in range(4)]
    assert [fill.startswith("url(#hatch") for fill in fills] == [False, True, True, False]
    assert len(set(fills)) == 4
    expect(page.locator("#map")).to_be_visible()
    expect(page.locator(".controls")).to_be_hidden()


def test_hostile_labels_stay_text_and_every_caution_shows(open_report):
    page = open_report(SHAPES["hostile"]())
    tile(page, 0).click()
    text = page.locator("main").inner_text()
    for label in HOSTILE:
        assert words.plain(label) in text
    assert "\x1b" not in text and "\u202e" not in text
    assert page.locator("img, main script").count() == 0
    assert page.evaluate("window.hacked") is None
    for caution in (
        "Unreliable",
        "Not certified: 1 of 30 contexts",
        "about 1,200 more replications",
        "The basis is too simple",
        "1.50 ± 0.25",
        "1 failed",
        "The simulator said",
        "3% went to design contexts that are not on the map",
    ):
        assert caution in text
    tile(page, 29).click()
    expect(page.locator("#detail")).to_contain_text("no data")


def test_the_budget_and_the_history_are_shown(open_report):
    result = SHAPES["twenty"]()
    page = open_report(result)
    counts = np.array([[pair["count"] for pair in row["treatments"]] for row in result["contexts"]])
    shown = page.locator("#charts tbody td:nth-child(3)").all_inner_texts()
    assert shown == [f"{total:,}" for total in counts.sum(axis=0)]
    fills = page.locator("#spending [data-context]").evaluate_all(
        "tiles => tiles.map(tile => tile.getAttribute('fill'))"
    )
    lightness = np.array([sum(bytes.fromhex(fill[1:])) for fill in fills])
    steps = np.diff(lightness[np.argsort(counts.sum(axis=1))])
    assert (steps <= 0).all() and (steps < 0).sum() == 5
    line = page.locator(".history .expected polyline").get_attribute("points")
    assert len(line.split()) == len(result["history"])


def test_the_page_saves_its_map(open_report):
    page = open_report(SHAPES["hostile"]())
    saved = {}
    for kind in ("SVG", "PNG"):
        with page.expect_download() as download:
            page.get_by_role("button", name=f"Save {kind}").click()
        assert download.value.suggested_filename == f"trial-map.{kind.lower()}"
        saved[kind] = download.value.path()
    assert HOSTILE[1] in "".join(ElementTree.parse(saved["SVG"]).getroot().itertext())
    with saved["PNG"].open("rb") as file:
        pixels = (255 * imread(file)[..., :3]).round()
    assert pixels.shape[1] > 1700 and (pixels == [0x00, 0x72, 0xB2]).all(axis=2).mean() > 0.005

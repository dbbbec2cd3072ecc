"""Costs and effects in the report, the figures and the terminal, from real sessions."""

import json
from xml.etree import ElementTree

import numpy as np
import pytest
from playwright.sync_api import expect
from rich.cells import cell_len
from typer.testing import CliRunner

from crs_service.cli import app
from crs_service.errors import InputError
from crs_service.layout import words
from crs_service.report.html import write_report
from crs_service.report.notebook import result_html
from crs_service.service.local import local_client
from tests.report.health_model import finished, simulate, study
from tests.report.shapes import HOSTILE, printed

EXCLUDE = [{"treatment": "t1", "where": {"age": 70, "sex": "male"}}]


@pytest.fixture(scope="module")
def state(tmp_path_factory):
    return tmp_path_factory.mktemp("state")


@pytest.fixture(scope="module")
def session(state):
    return finished(state, exclude=EXCLUDE, budget=460, common_random_numbers=True)


@pytest.fixture
def open_report(visit, tmp_path):
    def open_report(session):
        write_report(tmp_path / "report.html", session.result(history=True), session.study)
        return visit((tmp_path / "report.html").as_uri(), offline=True)

    return open_report


def shown_choices(page, names):
    """Each tile's treatment, read from the letter that is drawn on it."""
    letters = page.evaluate("""[...document.querySelectorAll("#map [data-context]")].map(tile => {
        const {x, y, width, height} = tile.getBBox();
        return [...document.querySelectorAll("#map text")].find(text =>
            Math.hypot(text.getAttribute("x") - x - width / 2,
                       text.getAttribute("y") - y - height / 2) < 1).textContent;
    })""")
    assert {letter.rstrip("?") for letter in letters} <= set(names)
    return letters


def marked(rows):
    return [
        row["best"] + "?" * ((row["confidence"] < 0.95) + (row["confidence"] < 0.8)) for row in rows
    ]


def test_the_slider_redraws_the_map_offline(session, open_report):
    page, result = open_report(session), session.result()
    slider, names = page.get_by_role("slider", name="Threshold"), ["t0", "t1", "t2", "t3"]
    for scenario, label in enumerate(["20,000", "33,333", "50,000"]):
        page.get_by_role("button", name=label, exact=True).click()
        expect(slider).to_have_attribute("aria-valuetext", label)
        assert shown_choices(page, names) == marked(result["contexts"][scenario::3])
    maps = set()
    for key, presses, threshold in ("Home", 1, 0), ("ArrowRight", 15, 15_000), ("End", 1, 100_000):
        for _ in range(presses):
            slider.press(key)
        rows = session.result(overrides={"wtp": threshold})["contexts"]
        assert shown_choices(page, names) == marked(rows)
        expect(page.locator("#map")).to_contain_text(f"at wtp = {threshold:,}")
        expect(page.locator("#map")).to_contain_text(
            f"t0 ({[r['best'] for r in rows].count('t0')})"
        )
        expect(page.locator("#slider")).to_contain_text("not certified")
        page.locator('#map [data-context="3"]').click()
        expect(page.locator("#detail")).to_contain_text(words.percent(rows[3]["confidence"]))
        expect(page.locator("#detail .current")).to_contain_text(rows[3]["best"])
        maps.add(tuple(row["best"] for row in rows))
    assert len(maps) == 3


def test_the_page_leads_with_the_loss_and_shows_each_table(session, open_report):
    page, result = open_report(session), session.result()
    analysis = result["cost_effectiveness"]
    expect(page.locator(".measures p").first).to_contain_text(
        f"{words.amount(result['expected_loss'], 2)} expected loss"
    )
    expect(page.locator("#summary")).to_contain_text("Excluded: t1 in 1 context")
    expect(page.locator("#population")).to_contain_text(analysis["uncertainty"])
    page.locator('#map [data-context="5"]').click()
    expect(page.locator("#detail")).to_contain_text("Excluded here: t1")
    for part, table in (
        ("population", analysis["population"][0]),
        ("economics", analysis["contexts"][5]),
    ):
        lines = page.locator(f"#{part} tbody tr").all_inner_texts()
        for line, row in zip(lines, table["treatments"], strict=True):
            assert (words.amount(row["icer"]) if row["icer"] else row["note"]) in line
    runs = page.locator("#charts tbody td:nth-child(3)").all_inner_texts()
    assert sum(map(int, runs)) == result["replications"]

    opener = page.locator("#doubts button").nth(1)
    opener.click()
    expect(page.locator("#slider output")).to_have_text(
        f"wtp = {int(opener.inner_text().split()[-1]):,}"
    )
    with page.expect_download() as download:
        page.get_by_role("button", name="Cost-effectiveness plane as SVG").click()
    assert "Incremental cost" in "".join(
        ElementTree.parse(download.value.path()).getroot().itertext()
    )


def test_a_contexts_plane_has_a_line_whose_slope_is_the_threshold(session, open_report):
    page = open_report(session)
    page.locator('#map [data-context="0"]').click()
    rows = session.result()["cost_effectiveness"]["contexts"][0]["treatments"]
    dearest = [row for row in rows if row["status"] == "frontier"][-1]["over_cheapest"]

    def slope(selector):
        points = page.locator(f"#economics {selector}").get_attribute("points").split()
        across, down = np.subtract(*(np.array(points[end].split(","), float) for end in (0, -1)))
        return down / across

    ratio = dearest["cost"]["mean"] / dearest["effect"]["mean"]
    for key, threshold in ("End", 100_000), ("Home", 0):
        page.get_by_role("slider").press(key)
        drawn = ratio * slope("[stroke-dasharray]") / slope('polyline[stroke-width="1.5"]')
        assert drawn == pytest.approx(threshold, rel=0.01)
        expect(page.locator("#economics")).to_contain_text(f"the slope wtp = {threshold:,}.")


def test_a_large_page_says_where_to_find_what_it_leaves_out(session, open_report, monkeypatch):
    for limit, advice, rows in ("PLANES", "--figure plane", 4), ("TABLES", "crs result", 0):
        monkeypatch.setattr(f"crs_service.layout.page_economics._MOST_PAIRS_IN_{limit}", 23)
        section = open_report(session).locator("#economics")
        expect(section).to_contain_text(advice)
        assert section.locator("svg").count() == 0 and section.locator("tbody tr").count() == rows


@pytest.mark.parametrize("treatments", [2, 12])
def test_no_label_covers_another_or_leaves_its_figure(tmp_path, open_report, treatments):
    page = open_report(finished(tmp_path, treatments, 4, contexts={"age": list(range(30, 81, 3))}))
    figures = page.evaluate("""[...document.querySelectorAll(".drawing svg")].map(figure =>
        [figure, ...figure.querySelectorAll("text")].map(element => {
            const {left, top, right, bottom} = element.getBoundingClientRect();
            return [left, top, right, bottom];
        }))""")
    assert len(figures) == 4
    for frame, *texts in map(np.array, figures):
        texts = np.array(texts)
        assert (texts[:, :2] >= frame[:2] - 1).all() and (texts[:, 2:] <= frame[2:] + 1).all()
        shared = np.minimum(texts[:, None, 2:], texts[:, 2:]) - np.maximum(
            texts[:, None, :2], texts[:, :2]
        )
        assert (shared > 2).all(axis=2).sum() == len(texts)
    assert page.evaluate("document.documentElement.scrollWidth") <= 1280


def test_hostile_names_stay_text_before_and_after_any_run(service, open_report, tmp_path):
    keys = {"objective": f"`{HOSTILE[1]}` * qaly - cost", "scenarios": {HOSTILE[1]: [1e4, 3e4]}}
    session = local_client(service).create_session(study(5, 3, **keys) | {"treatments": HOSTILE})
    expect(open_report(session).locator("#population")).to_contain_text("no data yet")
    session.run(lambda context, name, seed: simulate(context, f"t{HOSTILE.index(name)}", seed))
    page, result = open_report(session), session.result()
    page.get_by_role("slider").press("End")
    assert all(words.plain(name) in page.locator("#population").inner_text() for name in HOSTILE)
    assert page.locator("img, main script").count() == 0
    assert page.evaluate("window.hacked") is None
    assert "\x1b" not in printed(result)
    tags = {element.tag for element in ElementTree.fromstring(result_html(result)).iter()}
    assert "table" in tags and "script" not in tags
    for kind in ("plane", "thresholds"):
        write_report(tmp_path / "figure.svg", result, {}, figure=kind)
        assert not ElementTree.parse(tmp_path / "figure.svg").findall(".//{*}script")


@pytest.mark.parametrize("width", [80, 140])
def test_the_terminal_leads_with_the_loss_and_gives_the_icers(session, width):
    result = session.result()
    text = printed(result, width)
    assert max(map(cell_len, text.splitlines())) <= width and "…\n" not in text
    order = "expected loss", "gained over one treatment", "PCS_A", "Best treatment", "ICER"
    assert sorted(order, key=text.index) == list(order) and "simulation error" in text
    for choice in result["cost_effectiveness"]["population"][0]["choices"][1:]:
        assert f"{choice['from']:,.0f}" in text


def test_each_headline_names_its_scenarios(session, open_report):
    result = session.result()
    first = result["scenarios"][0]["one_for_all"]
    page = open_report(session).locator("#summary").inner_text()
    notebook = " ".join(ElementTree.fromstring(result_html(result)).itertext())
    for text in (" ".join(each.split()) for each in (printed(result, 200), page, notebook)):
        gain = words.estimate(first["gain"], first["standard_error"])
        meaning = f"gained over one treatment for all at wtp = 20,000: {first['treatment']}"
        assert f"{gain} {meaning}" in text
        assert "expected loss over all 3 scenarios" in text
        assert "correct selection over all 3 scenarios" in text


def test_the_commands_read_the_runs_at_another_threshold(session, state, tmp_path):
    def crs(command, *arguments):
        words = command, "trial", "--state", state, *arguments
        return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).stdout

    read = json.loads(crs("result", "--set", "wtp=15000", "--json"))
    assert read == session.result(overrides={"wtp": 15_000}) and not read["certified"]
    assert "not certified" in " ".join(crs("rule", "--set", "wtp=15000").split())
    rule = json.loads(
        crs("rule", "--set", "wtp=15000", "--depth", 3, "--json", "-o", tmp_path / "r.pdf")
    )
    assert [row["treatment"] for row in rule["contexts"]] == [r["best"] for r in read["contexts"]]
    assert "Cost-effectiveness at age = 55, sex = male" in crs("result", "age=55", "sex=male")

    figure = tmp_path / "figure.svg"
    for arguments, expected in (
        (["--figure", "plane", "age=55", "sex=male"], "For age = 55, sex = male."),
        (["--figure", "thresholds"], "Threshold (wtp)"),
        (["--set", "wtp=15000"], "not certified"),
    ):
        crs("report", "-o", figure, *arguments)
        assert expected in " ".join(
            " ".join(ElementTree.parse(figure).getroot().itertext()).split()
        )

    for arguments, complaint in (
        (["result", "--set", "wtp=50,000"], "without separators"),
        (["result", "--set", "wtp"], "NAME=VALUE"),
        (["result", "--set", "wtp=1", "--set", "wtp=2"], "twice"),
        (["result", "age=56"], "no context has age=56"),
        (["rule", "-o", "rule.html"], ".svg, .png or .pdf"),
        (["report", "--figure", "plain"], "did you mean 'plane'"),
        (["report", "-o", figure, "--figure", "plane", "age=55"], "2 have these values"),
        (
            ["report", "-o", figure, "--figure", "plane", "--set", "objective=qaly"],
            "needs an objective",
        ),
    ):
        with pytest.raises(InputError, match=complaint):
            crs(*arguments)

from xml.etree import ElementTree

import pytest
from matplotlib.image import imread

from crs_service.errors import InputError
from crs_service.layout import map_drawing, words
from crs_service.layout.decision_map import DecisionMap
from crs_service.layout.frame import CAPACITY, frame
from crs_service.layout.map_table import read_table
from crs_service.report.files import replacing
from crs_service.report.html import write_report
from crs_service.service.local import local_client
from tests.report.shapes import HOSTILE, SHAPES, grid, made_up
from tests.support import noise, run_crs, study_data


def texts(path):
    return [element.text for element in ElementTree.parse(path).findall(".//{*}text")]


def test_a_png_has_each_choice_in_its_place(tmp_path):
    result = made_up(grid(age=range(6), risk=range(4), sex=["female", "male"]), error=1e-6)
    write_report(tmp_path / "map.png", result, {})
    pixels = (255 * imread(tmp_path / "map.png")[..., :3]).round().astype(int)
    decisions = DecisionMap(read_table(result))
    drawn = frame(decisions, decisions.arrange(CAPACITY, *decisions.axes()), [])
    colours = {look.name: look.fills[0] for look in decisions.looks}
    for row, tile in zip(result["contexts"], map_drawing.tiles(drawn, decisions), strict=True):
        pixel = pixels[int((tile[1] + 4) * 300 / 96), int((tile[0] + 4) * 300 / 96)]
        assert f"#{bytes(pixel.tolist()).hex()}" == colours[row["best"]]


def test_an_svg_keeps_labels_as_text_and_is_the_same_every_time(tmp_path):
    for name in ("one.svg", "two.svg"):
        write_report(tmp_path / name, SHAPES["hostile"](), {})
    assert (tmp_path / "one.svg").read_bytes() == (tmp_path / "two.svg").read_bytes()
    shown = " ".join(texts(tmp_path / "one.svg"))
    assert all(words.plain(label) in shown for label in HOSTILE)
    assert words.UNRELIABLE in shown
    tree = ElementTree.parse(tmp_path / "one.svg")
    assert not tree.findall(".//{*}script") and tree.findall(".//{*}pattern")


def test_a_character_that_no_font_has_is_reported(tmp_path, caplog):
    write_report(tmp_path / "map.png", made_up(grid(age=[1]), ["\U0010fff0", "b"], [[1, 0]]), {})
    assert "no font here has every character" in caplog.text


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "map.svg"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]
    with pytest.raises(InputError, match="cannot be written"), replacing(path / "map.svg"):
        pass


def test_the_command_writes_a_report_and_figures(service, server, tmp_path):
    study = study_data({"age": [40, 50], "dose": [1, 2, 3], "sex": ["f", "m"]}, budget=300)
    session = local_client(service).create_session(study)
    session.run(lambda context, treatment, seed: int(treatment[1]) + noise(seed), batch=100)

    run_crs("report", "trial", "--server", server.address, cwd=tmp_path)
    assert "300 of 300 replications" in (tmp_path / "trial.html").read_text()
    options = "-o", "new/map.svg", "-o", "map.pdf", "--x", "sex", "--y", "age"
    run_crs("report", "trial", "--state", "state", *options, cwd=tmp_path)
    assert {"sex", "age", "dose = 3"} <= set(texts(tmp_path / "new/map.svg"))
    assert (tmp_path / "map.pdf").read_bytes().startswith(b"%PDF")
    refused = run_crs("report", "trial", "-o", "map.docx", check=False, cwd=tmp_path)
    assert refused.returncode and ".html, .svg, .png or .pdf" in refused.stderr

import io
import re

import pytest
from rich.cells import cell_len
from rich.console import Console

from crs_service.layout import words
from crs_service.report.terminal import print_result
from tests.report.shapes import HOSTILE, SHAPES, grid, made_up, printed


def test_a_few_contexts_are_listed_in_full():
    result = SHAPES["four"]()
    lines = [line.split() for line in printed(result).splitlines()]
    for row in result["contexts"]:
        start = [str(row["context"]["age"]), row["context"]["sex"], row["best"]]
        [line] = [line for line in lines if line[:3] == start]
        assert f"{max(pair['mean'] for pair in row['treatments']):.3f}" in line


def test_the_map_shows_choices_and_doubt_without_colour():
    contexts = grid(age=[40, 50, 60, 70, 80], dose=[1, 2, 3])
    differences = {40: 1, 50: 0.1, 60: 0.01, 70: -0.1, 80: -1}
    means = [[differences[row["age"]] if row["dose"] < 3 else -1, 0] for row in contexts]
    text = printed(made_up(contexts, ["low", "high"], means))
    lines = [line.split() for line in text.splitlines()]
    top = lines.index(["dose"]) + 1
    assert lines[top : top + 4] == [
        ["3", "H", "H", "H", "H", "H"],
        ["2", "L", "L?", "L??", "H?", "H"],
        ["1", "L", "L?", "L??", "H?", "H"],
        ["40", "50", "60", "70", "80"],
    ]
    assert ["L", "low", "6", "contexts"] in lines
    assert "estimates from the data" in text


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_fits_the_terminal(shape):
    result = SHAPES[shape]()
    for width in (60, 140):
        lines = printed(result, width=width).splitlines()
        assert max(map(cell_len, lines)) <= width and len(lines) < 170
        assert not [line for line in lines if line.endswith("…")], "a row of the map was cut"


def test_cells_that_hide_several_choices_say_so():
    text = printed(SHAPES["ten-thousand"]())
    assert re.search(r"\b[A-F]\* ", text) and "Contexts share cells" in text


def test_labels_are_neither_markup_nor_escape_codes():
    text = printed(SHAPES["hostile"](), width=400, force_terminal=True, color_system="truecolor")
    text = re.sub(r"\x1b\[[\d;]*m", "", text)
    assert not re.search("[\x00-\x09\x0b-\x1f\u202e]", text)
    for label in HOSTILE:
        assert words.plain(label) in text
    for caution in ("Unreliable", "Not certified", "Warning: ", "Failed: ", "no data yet"):
        assert caution in text


def test_output_that_is_not_unicode_still_gets_the_result():
    file = io.TextIOWrapper(io.BytesIO(), "ascii")
    print_result(made_up(grid(age=range(20)), ["é", "b"]), Console(file=file))
    text = file.buffer.getvalue()
    assert rb"\xe9" in text and b"+-" in text and b"PCS_A" in text


def test_a_certificate_states_its_promise():
    stop = {"tolerance": 0.05, "confidence": 0.99, "open_contexts": [], "replications_needed": 0}
    text = printed(made_up(grid(age=[1]), stop=stop, certified=True), width=200)
    assert "Certified: with 99% confidence, every context's choice is within 0.05" in text

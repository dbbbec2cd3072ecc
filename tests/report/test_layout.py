import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crs_service.errors import InputError
from crs_service.layout import map_drawing, palette, words
from crs_service.layout.decision_map import DecisionMap
from crs_service.layout.frame import CAPACITY, frame
from crs_service.layout.map_table import read_table
from crs_service.layout.page import page_data
from crs_service.layout.variables import Variable
from crs_service.report.html import to_json
from tests.report.shapes import SHAPES, grid, made_up, printed, study_of

NUMBERS = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-(2**63), 2**63 - 1)


def axes(result, **named):
    return [
        variable and variable.name for variable in DecisionMap(read_table(result)).axes(**named)
    ]


def test_the_axes_are_the_variables_that_change_the_choice():
    contexts = grid(a=range(4), b=range(4), c=range(4), d=range(4))
    result = made_up(contexts, 2, [[row["b"] + row["d"], 3.5] for row in contexts])
    assert sorted(axes(result)) == ["b", "d"]
    assert axes(result, x="a")[0] == "a" and axes(result, y="b") == ["d", "b"]


def test_neither_a_constant_nor_an_identifier_is_an_axis():
    result = SHAPES["few-patients"]()
    for row in result["contexts"]:
        row["context"]["country"] = "NL"
    assert not {"patient", "country"} & set(axes(result))
    assert axes(SHAPES["names"]()) == [None, "clinic"]
    assert axes(SHAPES["line"]()) == ["age", None]


def test_a_wrong_axis_is_refused():
    with pytest.raises(InputError, match="did you mean 'age'"):
        axes(SHAPES["four"](), x="Age")
    with pytest.raises(InputError, match="both axes"):
        axes(SHAPES["four"](), x="age", y="age")


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.lists(NUMBERS | st.floats(0, 100), min_size=1, max_size=40), st.integers(2, 12))
def test_ranges_keep_the_order_and_fit_the_capacity(column, most):
    scale = Variable("v", column).scale(most)
    codes = [code for _, code in sorted(zip(column, scale.codes.tolist(), strict=True))]
    assert codes == sorted(codes) and 0 <= codes[0] <= codes[-1] < len(scale) <= most
    for value, code in zip(column, scale.codes, strict=True):
        if scale.edges:
            low, high = map(float, scale.edges[code : code + 2])
            assert (
                low <= value <= high or value == pytest.approx(low) or value == pytest.approx(high)
            )


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.data())
def test_any_contexts_get_a_tile_each_in_every_view(data):
    kinds = st.integers(0, 3), NUMBERS, st.text(max_size=40), st.booleans() | st.integers(0, 1)
    columns = data.draw(st.lists(st.sampled_from(kinds), min_size=1, max_size=4))
    rows = data.draw(st.lists(st.tuples(*columns), min_size=1, max_size=50, unique=True))
    contexts = [{f"v{index}": value for index, value in enumerate(row)} for row in rows]
    result = made_up(contexts, 3, np.random.default_rng(0).normal(size=(len(rows), 3)))
    decisions = DecisionMap(read_table(result))
    drawn = frame(decisions, decisions.arrange(CAPACITY, *decisions.axes()), [])
    tiles = map_drawing.tiles(drawn, decisions)
    starts, ends = tiles[:, :2], tiles[:, :2] + tiles[:, 2:]
    assert (starts >= 0).all() and (ends <= [drawn.width, drawn.height]).all()
    shared = np.minimum(ends[:, None], ends) - np.maximum(starts[:, None], starts)
    assert (shared > 1e-6).all(axis=2).sum() == len(rows)
    assert to_json(page_data(result, study_of(result)))
    assert "PCS_A" in printed(result)


def test_each_alternative_map_has_a_border_wherever_neighbours_differ():
    table = read_table(made_up(grid(age=range(5), risk=range(4), sex=["female", "male"])))
    maps = np.random.default_rng(0).integers(-1, 3, (6, len(table)))
    decisions = DecisionMap(table, maps)
    drawn = frame(decisions, decisions.arrange(CAPACITY, *decisions.axes("age", "risk")), [])
    tiles = map_drawing.tiles(drawn, decisions)
    centres = tiles[:, :2] + tiles[:, 2:] / 2
    borders = map_drawing.borders(drawn, decisions, map_drawing.cell_choices(drawn, decisions))
    for position, best in enumerate(maps):
        expected = [
            (centres[i] + centres[j]) / 2
            for (i, a), (j, b) in itertools.combinations(enumerate(table.contexts), 2)
            if a["sex"] == b["sex"]
            and abs(a["age"] - b["age"]) + abs(a["risk"] - b["risk"]) == 1
            and 0 <= min(best[i], best[j]) < max(best[i], best[j])
        ]
        shown = borders[(borders[:, 4] <= position) & (position <= borders[:, 5])]
        middles = (shown[:, :2] + shown[:, 2:4]) / 2
        assert sorted(middles.round(3).tolist()) == sorted(np.round(expected, 3).tolist())


def test_a_regions_letter_stands_on_its_own_treatment():
    decisions = DecisionMap(read_table(SHAPES["ten-thousand"]()))
    drawn = frame(decisions, decisions.arrange(CAPACITY, *decisions.axes()), [])
    tiles, [choices] = (
        map_drawing.tiles(drawn, decisions),
        map_drawing.cell_choices(drawn, decisions),
    )
    regions = map_drawing.regions(drawn, decisions, choices)
    assert sorted(best for *_, best in regions) == list(range(6))
    for x, y, best in regions:
        distances = np.hypot(*(tiles[:, :2] + tiles[:, 2:] / 2 - (x, y)).T)
        assert set(decisions.best[distances < 6]) == {best}


@pytest.mark.parametrize(
    ("names", "letters"),
    [
        (["none", "low", "high"], "N L H"),
        (["more activity", "fewer attacks"], "A B"),
        (["saline", "statin"], "A B"),
        (["B", "A", "t3"], "B A t3"),
    ],
)
def test_letters_follow_the_names_where_they_can(names, letters):
    assert [look.letter for look in palette.looks(names, [])] == letters.split()


def test_many_treatments_stay_apart():
    looks = palette.looks([f"arm {index}" for index in range(800)], {5, 25, 45})
    assert len({look.letter for look in looks}) == 800
    assert len({looks[index].fills[0] for index in (5, 25, 45)}) == 3


def test_letters_can_be_read_on_every_fill():
    def luminance(colour):
        """As WCAG defines it."""
        channels = np.array(list(bytes.fromhex(colour[1:]))) / 255
        linear = np.where(channels < 0.04045, channels / 12.92, ((channels + 0.055) / 1.055) ** 2.4)
        return linear @ [0.2126, 0.7152, 0.0722]

    looks = palette.looks([f"arm {index}" for index in range(20)], [])
    for pair in itertools.chain(*(zip(look.fills, look.inks, strict=True) for look in looks)):
        dark, light = sorted(map(luminance, pair))
        assert (light + 0.05) / (dark + 0.05) >= 3.5, pair


@pytest.mark.parametrize(
    ("probability", "text"),
    [(None, "–"), (0.9499, "94.9%"), (0.95, "95.0%"), (1.0, ">99.9%"), (1e-9, "<0.1%")],
)
def test_a_probability_is_never_rounded_up(probability, text):
    assert words.percent(probability) == text

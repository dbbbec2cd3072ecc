"""How a treatment and its certainty look, in the terminal, in a figure and on a page.

Colour never carries meaning alone: a treatment also has a letter, and doubt a mark and a hatch.
"""

from collections.abc import Collection, Sequence
from string import ascii_uppercase
from typing import NamedTuple

from crs_service.layout import words

INK, MUTED, RULE = "#1b2430", "#5b6675", "#c9d0d9"
BLANK, WASH, PAPER = "#eceff3", "#f5f7fa", "#ffffff"

# Okabe and Ito's colours for colour-blind readers, then those of Paul Tol's schemes.
_COLOURS = (
    "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442", "#332288",
    "#999933", "#882255", "#bbbbbb", "#117733", "#ffaabb", "#663333", "#44bb99", "#aa4499",
    "#ddcc77", "#225555", "#bbcc33", "#555555",
)  # fmt: skip
# The first eight are those that are easiest to tell apart.
_MOST_DISTINCT = 8

SHADES = "#e3d9ee", "#c3b0dc", "#a085c6", "#7c5bad", "#57378c", "#331a5e"
"""The fills of the budget's map, from few replications to many."""


class Grade(NamedTuple):
    """A range of confidence. `fade` is the share of white in its fill."""

    least: float
    words: str
    mark: str
    fade: float
    hatch: str


GRADES = (
    Grade(0.95, "95% or more", "", 0.0, ""),
    Grade(0.80, "80% to 95%", "?", 0.3, "/"),
    Grade(0.0, "under 80%", "??", 0.58, "x"),
)


class Look(NamedTuple):
    """A treatment's name and letter, and for each grade a fill, its hatch and the ink on it."""

    name: str
    letter: str
    fills: list[str]
    hatches: list[str]
    inks: list[str]


def looks(names: Sequence[str], chosen: Collection[int]) -> list[Look]:
    """Where treatments outnumber the distinct colours, those that are on the map get them first."""
    order = list(range(len(names)))
    if len(names) > _MOST_DISTINCT:
        order.sort(key=lambda index: index not in chosen)
    colours = {index: _COLOURS[rank % len(_COLOURS)] for rank, index in enumerate(order)}
    return [
        look(name, letter, colours[index])
        for index, (name, letter) in enumerate(zip(names, _letters(names), strict=True))
    ]


def looks_by_name(names: Sequence[str], chosen: Collection[int]) -> dict[str, Look]:
    return dict(zip(names, looks(list(map(words.plain, names)), chosen), strict=True))


def look(name: str, letter: str, colour: str) -> Look:
    fills = [_fade(colour, grade.fade) for grade in GRADES]
    # Near this luminance, white and the dark ink have the same contrast by WCAG's formula.
    inks = [PAPER if _luminance(fill) < 0.22 else INK for fill in fills]
    return Look(name, letter, fills, [_fade(fill, 0.45) for fill in fills], inks)


def _letters(names: Sequence[str]) -> list[str]:
    """Short names stand for themselves. Others get their initials if those differ, or A, B, …."""
    if all(len(name) <= 2 and name.isascii() and name.isalnum() for name in names):
        return list(names)
    initials = [name[0].upper() for name in names]
    if len(set(initials) & set(ascii_uppercase)) == len(names) and all(map(str.isalpha, names)):
        return initials
    return [_column_letters(index) for index in range(len(names))]


def _column_letters(index: int) -> str:
    head, last = divmod(index, 26)
    return (_column_letters(head - 1) if head else "") + ascii_uppercase[last]


def _fade(colour: str, white: float) -> str:
    return "#" + bytes(round(c + (255 - c) * white) for c in bytes.fromhex(colour[1:])).hex()


def _luminance(colour: str) -> float:
    red, green, blue = ((channel / 255) ** 2.2 for channel in bytes.fromhex(colour[1:]))
    return 0.2126 * red + 0.7152 * green + 0.0722 * blue


NO_DATA = Look("no data yet", "·", *([colour] * len(GRADES) for colour in (BLANK, BLANK, MUTED)))
KEY_LOOKS = look("", "", MUTED), NO_DATA
"""The key to the grades, and "no data". After the treatments, their indexes are -2 and -1."""

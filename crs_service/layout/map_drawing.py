"""What fills a map's frame: the tiles, their letters, and the borders between choices."""

import math

import numpy as np

from crs_service.arrays import Floats, Ints
from crs_service.layout import palette
from crs_service.layout.decision_map import DecisionMap
from crs_service.layout.drawing import Box, Drawing, Label, Line, Patch
from crs_service.layout.frame import CAPACITY, Frame, frame

# The smallest tiles that can spare a gap to their neighbours, hold a letter, and hold its mark too.
_GAP_SPACE, _LETTER_SPACE, _MARK_SPACE = 6, 13, 25
_REGION_LABEL = 14
# Letters would hide much of a panel that has space for fewer than this many.
_LETTERS_A_PANEL = 60


def draw_map(
    decisions: DecisionMap, notes: list[str], x: str | None = None, y: str | None = None
) -> Drawing:
    """`x` and `y` name the variables on the axes, in place of the default ones."""
    drawn = frame(decisions, decisions.arrange(CAPACITY, *decisions.axes(x, y)), notes)
    drawing = Drawing("The best treatment for each context", drawn.width, drawn.height)
    drawing.boxes, drawing.labels = drawn.outlines, [*drawn.axes, *drawn.key]
    swatches = np.array(drawn.swatches, float)
    _add_tiles(
        drawing,
        np.vstack([swatches[:, :4], tiles(drawn, decisions)]),
        np.append(swatches[:, 4].astype(np.int64), decisions.best),
        np.append(swatches[:, 5].astype(np.int64), decisions.grades),
        [*decisions.looks, *palette.KEY_LOOKS],
    )
    grids = cell_choices(drawn, decisions)
    for x1, y1, x2, y2, *_ in borders(drawn, decisions, grids).tolist():
        drawing.lines.append(Line([(x1, y1), (x2, y2)]))
    for across, down, best in regions(drawn, decisions, grids[0]):
        corner = across - _REGION_LABEL / 2, down - _REGION_LABEL / 2
        drawing.boxes.append(Box(*corner, _REGION_LABEL, _REGION_LABEL, palette.PAPER, radius=1))
        letter = decisions.looks[best].letter
        drawing.labels.append(Label(across, down, letter, "middle", 10, palette.INK, True))
    return drawing


def tiles(drawn: Frame, decisions: DecisionMap) -> Floats:
    """Each context's x, y, width and height. Those of one cell share it in rows, by choice."""
    layout, (wide, tall) = drawn.layout, drawn.cell
    cells = layout.cell_keys()
    order = np.lexsort((decisions.grades, decisions.alternatives.sum(axis=0), cells))
    first, end = (np.searchsorted(cells[order], cells, side) for side in ("left", "right"))
    rank, size = np.argsort(order) - first, end - first
    lines = np.clip(np.floor(np.sqrt(size * tall / wide) + 0.5), 1, size)
    # Line k holds the ranks from k * size // lines, up to where the next line starts.
    line = ((rank + 1) * lines - 1) // size
    start = line * size // lines
    width, height = wide / ((line + 1) * size // lines - start), tall / lines
    left, top = _corners(drawn)[layout.panel_keys()].T
    x = left + layout.x.codes * wide + (rank - start) * width
    y = top + drawn.row_from_top(layout.y.codes) * tall + line * height
    gap = np.minimum(width, height) >= _GAP_SPACE
    return np.column_stack([x + gap / 2, y + gap / 2, width - gap, height - gap])


def tile_texts(look: palette.Look) -> list[list[str]]:
    """What a tile says, by its grade and then by its `lettering`."""
    marks = ["" if look is palette.NO_DATA else grade.mark for grade in palette.GRADES]
    return [["", look.letter, look.letter + mark] for mark in marks]


def lettering(rectangles: Floats) -> Ints:
    """For each tile: 0 if it has no space for text, 1 for a letter, and 2 for a mark as well."""
    has_letter = rectangles[:, 2:].min(axis=1) >= _LETTER_SPACE
    return has_letter * (1 + (rectangles[:, 2] >= _MARK_SPACE))


def cell_choices(drawn: Frame, decisions: DecisionMap) -> Ints:
    """By alternative map, panel, row and column: the cell's one choice, or else -1."""
    layout, maps = drawn.layout, decisions.alternatives
    cells = layout.cell_keys()
    order = np.argsort(cells)
    used, starts = np.unique(cells[order], return_index=True)
    low, high = (end.reduceat(maps[:, order], starts, axis=1) for end in (np.minimum, np.maximum))
    grids = np.full((len(maps), max(drawn.panels) + 1, len(layout.y), len(layout.x)), -1)
    grids.reshape(len(maps), -1)[:, used] = np.where(low == high, high, -1)
    return grids[:, :, drawn.row_from_top(np.arange(len(layout.y)))]


def borders(drawn: Frame, decisions: DecisionMap, grids: Ints) -> Floats:
    """The lines between neighbouring cells of a grid that choose differently.

    Each row has x1, y1, x2 and y2, and the first and the last of a run of maps that have the line.
    """
    if not decisions.is_grid:
        return np.zeros((0, 6))
    found, cell, by_cell = [], np.array(drawn.cell), np.moveaxis(grids, 0, -1)
    beside = by_cell[:, :, :-1], by_cell[:, :, 1:], (0, 1)
    below = by_cell[:, :-1], by_cell[:, 1:], (1, 0)
    for one, other, direction in beside, below:
        differs = ((one != other) & (one >= 0) & (other >= 0)).astype(np.int8)
        changes = np.diff(differs, prepend=np.int8(0), append=np.int8(0))
        panel, row, column, first = np.nonzero(changes > 0)
        end = _corners(drawn)[panel] + np.column_stack([column + 1, row + 1]) * cell
        last = np.nonzero(changes < 0)[-1] - 1
        found.append(np.column_stack([end - cell * direction, end, first, last]))
    return np.vstack(found)


def regions(drawn: Frame, decisions: DecisionMap, grid: Ints) -> list[tuple[float, float, int]]:
    """Where cells are too small for letters: x, y and the treatment, near each region's centre."""
    (wide, tall), layout = drawn.cell, drawn.layout
    if min(wide, tall) >= _REGION_LABEL and (layout.is_fine or not decisions.is_grid):
        return []
    # A label may stand on a block of cells of its own size that is mostly full, with one choice.
    columns, rows = math.ceil(_REGION_LABEL / wide), math.ceil(_REGION_LABEL / tall)
    across, down = len(layout.x) // columns, len(layout.y) // rows
    blocks = grid[:, : down * rows, : across * columns].reshape(
        len(grid), down, rows, across, columns
    )
    blocks = blocks.swapaxes(2, 3).reshape(len(grid), down, across, rows * columns)
    best = blocks.max(axis=3)
    is_one = ((blocks == best[..., None]) | (blocks < 0)).all(axis=3)
    panel, row, column = np.nonzero(is_one & ((blocks < 0).mean(axis=3) < 0.5))
    spots = _corners(drawn)[panel] + (np.column_stack([column, row]) + 0.5) * (
        columns * wide,
        rows * tall,
    )
    keys = panel * len(decisions.looks) + best[panel, row, column]
    distinct, sizes = np.unique(keys, return_counts=True)
    is_small = wide * len(layout.x) * tall * len(layout.y) < _LETTERS_A_PANEL * _REGION_LABEL**2
    # Small panels get one letter for each treatment between them, on its largest region.
    largest_last = distinct[np.argsort(sizes, kind="stable")].tolist()
    kept = {key % len(decisions.looks) if is_small else key: key for key in largest_last}
    found = []
    for key in kept.values():
        region = spots[keys == key]
        x, y = region[np.hypot(*(region - region.mean(axis=0)).T).argmin()].tolist()
        found.append((x, y, key % len(decisions.looks)))
    return found


def _corners(drawn: Frame) -> Floats:
    """The top left corner of each panel, by its key."""
    return np.array([drawn.panels.get(key, (0, 0)) for key in range(max(drawn.panels) + 1)], float)


def _add_tiles(
    drawing: Drawing, rectangles: Floats, best: Ints, grades: Ints, looks: list[palette.Look]
) -> None:
    for index, grade in sorted(set(zip(best.tolist(), grades.tolist(), strict=True))):
        look, own = looks[index], rectangles[(best == index) & (grades == grade)]
        hatch = "" if look is palette.NO_DATA else palette.GRADES[grade].hatch
        drawing.patches.append(Patch(own, look.fills[grade], hatch, look.hatches[grade]))
    spaces = lettering(rectangles)
    for tile in np.flatnonzero(spaces):
        (x, y, width, height), look, grade = (
            rectangles[tile].tolist(),
            looks[best[tile]],
            grades[tile],
        )
        text, centre = tile_texts(look)[grade][spaces[tile]], (x + width / 2, y + height / 2)
        drawing.labels.append(Label(*centre, text, "middle", 11, look.inks[grade], True))

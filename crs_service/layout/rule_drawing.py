"""A rule as a tree that reads from left to right, with a row for each leaf."""

from collections.abc import Mapping
from typing import Any

from crs_service.layout import palette, words
from crs_service.layout.drawing import LINE, MARGIN, Box, Drawing, Label, Line, text_width, wrapped
from crs_service.layout.rule import condition, leaves, what_it_loses

_WIDEST_CONDITION, _WIDEST_NAME, _NARROWEST = 170, 230, 520
_ELBOW, _PAD, _GAP = 30, 9, 12


def draw_rule(rule: Mapping[str, Any], looks: Mapping[str, palette.Look] | None = None) -> Drawing:
    """`looks` are those of the map that it is shown beside."""
    names = rule["treatments"]
    chosen = {names.index(leaf["treatment"]) for _, leaf in leaves(rule["rule"])}
    notes = [" ".join(what_it_loses(rule)), *rule["warnings"]]
    drawing = draw_tree(rule["rule"], looks or palette.looks_by_name(names, chosen), notes)
    drawing.title = " ".join(rule["sentences"])
    return drawing


def draw_tree(
    root: Mapping[str, Any], looks: Mapping[str, palette.Look], notes: list[str]
) -> Drawing:
    drawing = _Tree(root, looks).drawing
    drawing.add_notes(notes)
    return drawing


class _Tree:
    def __init__(self, root: Mapping[str, Any], looks: Mapping[str, palette.Look]) -> None:
        self._looks = looks
        self._widths: list[float] = []
        self._measure(root, ["Everyone"], 0)
        self._leaf_x = MARGIN + sum(self._widths) + _ELBOW * len(self._widths)
        self.drawing = Drawing("", _NARROWEST, MARGIN)
        self._place(root, ["Everyone"], 0, 0)
        self.drawing.width += MARGIN

    def _measure(self, node: Mapping[str, Any], lines: list[str], level: int) -> None:
        self._widths += [0.0] * (level + 1 - len(self._widths))
        needed = max(text_width(line, 12) for line in lines) + 2 * _PAD
        self._widths[level] = max(self._widths[level], needed)
        for branch, text in _branches(node):
            self._measure(branch, text, level + 1)

    def _place(self, node: Mapping[str, Any], lines: list[str], level: int, space: float) -> float:
        """Draw a node below the earlier ones, and return the height of its middle.

        `space` is the height that the boxes of its ancestors need.
        """
        drawing, width = self.drawing, self._widths[level]
        left, height = MARGIN + sum(self._widths[:level]) + _ELBOW * level, LINE * len(lines) + 12
        right, space = left + width, max(space, height)
        if "treatment" in node:
            middle = self._place_leaf(node, space)
            drawing.lines.append(Line([(right, middle), (self._leaf_x - 5, middle)], palette.MUTED))
        else:
            ends = [self._place(*branch, level + 1, space / 2) for branch in _branches(node)]
            middle, bend = sum(ends) / 2, right + _ELBOW / 2
            for end in ends:
                points = [(right, middle), (bend, middle), (bend, end), (right + _ELBOW, end)]
                drawing.lines.append(Line(points, palette.MUTED))
        top = middle - height / 2
        drawing.boxes.append(Box(left, top, width, height, palette.WASH, palette.RULE, 5))
        for number, line in enumerate(lines):
            y = top + 6 + (number + 0.5) * LINE
            drawing.labels.append(Label(left + width / 2, y, line, "middle", 12, palette.INK))
        return middle

    def _place_leaf(self, leaf: Mapping[str, Any], space: float) -> float:
        drawing, look = self.drawing, self._looks[leaf["treatment"]]
        name = wrapped(words.plain(look.name, 120), _WIDEST_NAME, 13)
        covers = f"{words.share(leaf['share'])} of the population"
        height = max(space, LINE * (len(name) + 1) + 4)
        middle = drawing.height + height / 2
        x = self._leaf_x + drawing.add_chip(self._leaf_x, middle, look) + 8
        top = middle - LINE * len(name) / 2
        for number, line in enumerate(name):
            drawing.labels.append(
                Label(x, top + number * LINE, line, "start", 12, palette.INK, True)
            )
        drawing.labels.append(Label(x, top + len(name) * LINE + 1, covers))
        drawing.width = max(drawing.width, *(x + text_width(line, 13) for line in (*name, covers)))
        drawing.height += height + _GAP
        return middle


def _branches(node: Mapping[str, Any]) -> list[tuple[Mapping[str, Any], list[str]]]:
    if "treatment" in node:
        return []
    return [
        (node[key], wrapped(words.plain(condition([(node, answer)]), 400), _WIDEST_CONDITION, 12))
        for key, answer in (("then", True), ("otherwise", False))
    ]

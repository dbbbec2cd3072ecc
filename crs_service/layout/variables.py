"""A context variable, and how it is cut into as many classes as there is space for."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crs_client.types import Scalar
from crs_service.arrays import Floats, Ints
from crs_service.layout import words


@dataclass(frozen=True, eq=False)
class Scale:
    """Ordered classes, and the class of each context.

    Numbers ascend a vertical axis, while words read down it. Equal ranges also have `edges`.
    """

    name: str
    labels: list[str]
    codes: Ints
    ascends: bool = False
    edges: list[str] | None = None

    def __len__(self) -> int:
        return len(self.labels)


class Variable:
    """Numbers are in ascending order, and other values in the study's."""

    def __init__(self, name: str, column: Sequence[Scalar]) -> None:
        self.name = name
        # Python takes 1 and True for equal, and here they are two values.
        keys = [(isinstance(value, bool), value) for value in column]
        distinct = list(dict.fromkeys(keys))
        self.is_numeric = not any(truth or isinstance(value, str) for truth, value in distinct)
        if self.is_numeric:
            distinct.sort()
        positions = {key: position for position, key in enumerate(distinct)}
        self.levels = [value for _, value in distinct]
        self.codes: Ints = np.array([positions[key] for key in keys], np.int64)
        self._scales: dict[int, Scale] = {}

    def __len__(self) -> int:
        return len(self.levels)

    @cached_property
    def labels(self) -> list[str]:
        return _labels(self.levels, 6)

    def scale(self, most: int) -> Scale:
        """A class for each value if there are at most `most`, and otherwise ranges of them."""
        most = min(most, len(self))
        if most not in self._scales:
            self._scales[most] = self._cut(most)
        return self._scales[most]

    def _cut(self, most: int) -> Scale:
        name = words.plain(self.name)
        if most == len(self):
            return Scale(name, self.labels, self.codes, self.is_numeric)
        if self.is_numeric and (edges := _round_edges(np.array(self.levels, float), most)):
            classes = np.searchsorted(edges[1:-1], np.array(self.levels, float), side="right")
            marks = [words.label(edge) for edge in edges]
            labels = [f"{low} to <{high}" for low, high in itertools.pairwise(marks)]
            if self.levels[-1] == edges[-1]:
                labels[-1] = labels[-1].replace("<", "")
            return Scale(name, labels, classes[self.codes], True, marks)
        size = math.ceil(len(self) / most)
        firsts, lasts = self.levels[::size], [*self.levels[size - 1 : -1 : size], self.levels[-1]]
        ends = map(dict.fromkeys, zip(_labels(firsts, 3), _labels(lasts, 3), strict=True))
        joint = " to " if self.is_numeric else " … "
        return Scale(name, [joint.join(pair) for pair in ends], self.codes // size, self.is_numeric)


def _labels(values: Sequence[Scalar], least_digits: int) -> list[str]:
    """Labels with enough digits to tell the values apart, and not many more."""
    for digits in range(least_digits, 19, 3):
        labels = [words.label(value, digits) for value in values]
        if len(set(labels)) == len(labels):
            break
    return labels


def _tidy(number: float) -> float:
    """Round away the error of binary fractions, so that 3 * 0.1 is 0.3."""
    return float(f"{number:.12g}")


def _round_edges(levels: Floats, most: int) -> list[float] | None:
    """Equal ranges between round numbers, unless they would crowd the values into a few."""
    low, high = float(levels[0]), float(levels[-1])
    if not 1e-9 * max(abs(low), abs(high), 1e-290) < high - low < math.inf:
        return None
    unit = 10.0 ** math.floor(math.log10((high - low) / most))
    whole = bool(np.all(levels == np.round(levels)))
    for step in (unit * factor for factor in (1, 2, 2.5, 5, 10, 20)):
        first, last = math.floor(_tidy(low / step)), math.ceil(_tidy(high / step))
        # Otherwise the last range would hold one whole number more than the others.
        last += whole and last * step == high
        if 2 <= last - first <= most and not (whole and step % 1):
            edges = [_tidy(position * step) for position in range(first, last + 1)]
            fullest = np.histogram(levels, edges)[0].max()
            return edges if fullest <= min(0.7, 5 / (last - first)) * len(levels) else None
    return None

"""Rows of text, as every kind of file gives them."""

import itertools
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

Row: TypeAlias = tuple[int, list[str]]
"""A line's number and its cells."""
Batch: TypeAlias = tuple[Sequence[int], list[list[str]]]
"""Some rows' line numbers, and their cells."""

# The header and the separator are sought in so many rows. A judgement: no title is that long.
SAMPLE_ROWS = 200
_INVISIBLE = re.compile("[\u200b\u2060\u200e\u200f\xad]")


class Date(str):
    """A workbook's cell that holds a date, which may have been typed as a label."""


class Formula(str):
    """A workbook's cell whose formula was never computed."""


class Merged(str):
    """A workbook's cell that is merged with the one above it, and shows its text."""


class Sheet:
    """A stream of rows, of which the first are at hand for finding the header.

    `take(n)` gives up to n further rows, blank ones included, and none at the end. The cells of a
    delimited file are not trimmed yet, as that is far quicker a column at a time.
    """

    def __init__(
        self,
        name: str,
        take: Callable[[int], Batch],
        delimiter: str | None = None,
        text: str = "",
        is_json: bool = False,
        has_label_na: Callable[[], bool] = lambda: False,
    ) -> None:
        self.name = name
        """The file's name, with the sheet's where there are several."""
        self.take = take
        self.delimiter = delimiter
        self.text = text
        """How a delimited file begins."""
        self.is_json = is_json
        """Then the first row is the header, every other row is data, and a point is decimal."""
        self.has_label_na = has_label_na
        """Whether NA has come in quotes: R quotes that label, and leaves a missing value bare."""
        self.head: list[Row] = []
        """The first rows that hold anything, trimmed."""
        while len(self.head) < SAMPLE_ROWS and (batch := take(SAMPLE_ROWS))[1]:
            rows = ([cell.strip() for cell in row] if delimiter else row for row in batch[1])
            self.head += [row for row in zip(batch[0], rows, strict=True) if any(row[1])]


def taking(rows: Iterator[Row]) -> Callable[[int], Batch]:
    def take(size: int) -> Batch:
        taken = list(itertools.islice(rows, size))
        return [line for line, _ in taken], [cells for _, cells in taken]

    return take


def tidy(text: str) -> str:
    """Text with its accents joined on, and without characters that cannot be seen."""
    return text if text.isascii() else _INVISIBLE.sub("", unicodedata.normalize("NFC", text))

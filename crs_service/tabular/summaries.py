"""Finds the rows of a report that hold no data: totals, subtotals and notes.

A word alone proves little, since a gastrectomy may be "total" or "subtotal". So a row is a total
only where something else shows it too.
"""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property

import numpy as np

from crs_service.arrays import Bools, Floats
from crs_service.tabular import numerals
from crs_service.tabular.cells import MISSING, fold
from crs_service.tabular.sheets import Formula

_TOTAL = (
    r"(sub-? ?)?totals?|sum|summe|gesamt|insgesamt|zwischensumme|ergebnis|totaal|totale|totalt"
    r"|sous-total|somme|suma|summa|razem|celkem|итого|всего|合計|合计|総計|总计|總計|小計|小计|합계"
)
_ALWAYS = re.compile(r"grand totals?|gesamtergebnis|total général|total general|\(all\)")
_TOTAL_ALONE = re.compile(_TOTAL)
_TOTAL_OF = re.compile(
    rf"(?:{_TOTAL})\b[\s:,(-]+(?P<after>.+?)\)?|(?P<before>.+?)[\s-]+(?:{_TOTAL})"
)
_MEANS = "average", "mean", "mittelwert", "moyenne", "平均"
_STATISTIC = re.compile("|".join([*_MEANS, r"median|min|max|sd|std\.? ?dev|count"]))
_EVERYBODY = re.compile(r"(all|overall|both|combined|everyone|whole)\b.*")
_NOTE = re.compile(
    r"(?i)(sources?|notes?|n\.?b\.?|quelle|key|abbreviations?|注)\s*\d*\s*[:：]"
    r"|[*†‡#]+ \S|[*†‡©]\w+ \w"
    r"|\(?\d+ rows?\b|(generated|exported|printed|prepared) (on|by|at|from)\b|page \d+ of \d+"
    r"|end of (report|table)"
)
_RULE = re.compile(r"[-=_:+─━═ ]{3,}")
# These three are judgements. A label seldom has so many words.
_SENTENCE = 5
# Each marked row is summed against all rows, which would be slow for more than so many.
_MOST_SUMMED = 500
# A report rounds its figures, so a total may differ from their sum by this share.
_ROUNDING = 0.02


def is_note(cells: Sequence[str]) -> bool:
    """Whether a row is a footnote, a comment, or a line drawn across the table."""
    filled = [cell for cell in cells if cell]
    if not filled or all(map(_RULE.fullmatch, filled)):
        return bool(filled) and (len(filled) > 1 or filled[0] != "---")
    # A note's own commas may have split it.
    return bool(_NOTE.match(filled[0])) and (
        len(filled) == 1 or (len(filled) < len(cells) and filled[0].endswith(":"))
    )


def closing_prose(lines: Sequence[int], columns: Sequence[Sequence[str]]) -> range:
    """The last rows, if a blank line sets them apart and each is a lone sentence."""

    def is_prose(row: int) -> bool:
        return len(columns[0][row].split()) >= _SENTENCE and not any(c[row] for c in columns[1:])

    start = len(lines)
    while start and is_prose(start - 1):
        start -= 1
    is_apart = 0 < start < len(lines) and lines[start] > lines[start - 1] + 1
    return range(start, len(lines)) if is_apart else range(0)


def may_mark_a_row(cell: str) -> bool:
    """Whether a row with this cell needs a look by `is_note` and `Totals`."""
    word = _word(cell)
    patterns = _ALWAYS, _TOTAL_ALONE, _TOTAL_OF, _STATISTIC, _EVERYBODY, _RULE
    return bool(_NOTE.match(cell)) or any(pattern.fullmatch(word) for pattern in patterns)


def _word(cell: str) -> str:
    return fold(cell).strip("*: ")


class Totals:
    """Judges the `marked` rows of some `columns`: each has a cell that `may_mark_a_row`.

    `closed` are the columns whose labels are all known, so that a marking cell is none of them.
    """

    def __init__(
        self, columns: Mapping[str, Sequence[str]], marked: Collection[int], closed: Collection[str]
    ) -> None:
        self._columns = columns
        self._closed = closed
        self._is_data: Bools = np.ones(len(next(iter(columns.values()))), bool)
        self._is_data[list(marked)] = False
        self._can_sum = len(marked) <= _MOST_SUMMED
        self._labels = {
            name: {cell for cell, kept in zip(column, self._is_data, strict=True) if kept}
            for name, column in columns.items()
        }
        self._words = {name: set(map(_word, cells)) for name, cells in self._labels.items()}
        self._summed_up = {
            name
            for name, column in columns.items()
            for word in {_word(column[row]) for row in marked}
            if word in _MEANS or _TOTAL_ALONE.fullmatch(word)
        }

    def is_total(self, row: int, name: str) -> bool:
        word, others = _word(self._columns[name][row]), self._words[name]
        if _ALWAYS.fullmatch(word):
            return True
        if "partial" in others:
            return False
        group = _TOTAL_OF.fullmatch(word)
        if group and (group["before"] or group["after"]) in others:
            return True
        if _TOTAL_ALONE.fullmatch(word) or _STATISTIC.fullmatch(word):
            # A dose may be 10, 20 or max, so that word needs a total or a mean beside it.
            among_numbers = name in self._numbers and name in self._summed_up
            stands_out = name in self._closed or among_numbers or self._has_gaps(row)
            # "average" may be the middle of a scale, but then it is not the last row.
            is_last = not self._is_data[row:].any()
            is_mean = word in _MEANS and is_last and self._is_mean(row)
            return stands_out or is_mean or self._adds_up(row, name)
        return bool(group or _EVERYBODY.fullmatch(word)) and self._adds_up(row, name)

    def is_doubtful(self, row: int, name: str) -> bool:
        """Of a row that is not shown to be a total: whether a reader would take it for one."""
        word = _word(self._columns[name][row])
        return bool(_TOTAL_ALONE.fullmatch(word)) and "partial" not in self._words[name]

    @cached_property
    def _numbers(self) -> dict[str, Floats]:
        """The columns whose rows of data are all numbers, under the mark that reads them all."""
        found = {}
        for name, column in self._columns.items():
            if not (cells := self._labels[name] - MISSING):
                continue
            amounts = {cell: numerals.amount(cell) for cell in set(column)}
            for mark in ",.":
                read = numerals.numbers((amount.digits for amount in amounts.values()), mark)
                if all(abs(read.get(amounts[cell].digits, math.inf)) < 1e300 for cell in cells):
                    read = {text: number for text, number in read.items() if abs(number) < 1e300}
                    found[name] = np.array([read.get(amounts[c].digits, math.nan) for c in column])
        return found

    def _has_gaps(self, row: int) -> bool:
        return any(
            (column[row] in MISSING or isinstance(column[row], Formula))
            and self._labels[name]
            and not self._labels[name] & MISSING
            for name, column in self._columns.items()
        )

    def _is_mean(self, row: int) -> bool:
        data = self._is_data
        return data.sum() > 1 and any(
            abs(numbers[data].mean() - numbers[row]) < _ROUNDING * abs(numbers[row])
            for numbers in self._numbers.values()
        )

    def _adds_up(self, row: int, name: str) -> bool:
        """Whether one of its numbers sums all rows, the block beside it, or those of its group."""
        if not self._can_sum:
            return False
        marks = np.flatnonzero(~self._is_data)
        lines = np.arange(len(self._is_data))
        above = (lines < row) & (lines > marks[marks < row].max(initial=-1))
        below = (lines > row) & (lines < marks[marks > row].min(initial=len(lines)))
        for summed, numbers in self._numbers.items():
            group = self._is_data.copy()
            for other, column in self._columns.items():
                if other not in (name, summed, "") and column[row] in self._labels[other]:
                    group &= np.array([cell == column[row] for cell in column])
            for rows in (self._is_data, above, below, group):
                total, slack = np.nansum(numbers[rows]), _ROUNDING * abs(numbers[row])
                if rows.sum() > 1 and abs(total - numbers[row]) < slack:
                    return True
        return False

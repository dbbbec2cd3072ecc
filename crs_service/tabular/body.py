"""Turns the rows below a header into columns of data, a part at a time."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from crs_service.errors import InputError
from crs_service.tabular import cells, numerals, summaries
from crs_service.tabular.assumptions import assume, how_to_keep
from crs_service.tabular.header import Header
from crs_service.tabular.sheets import Sheet

ROW_NAMES = ""
"""The key of a first column that has no heading."""
# Rows are turned into columns while they are few, which spares the garbage collector.
_BATCH_ROWS = 500
_MARKS_SHOWN = 8


class Part(NamedTuple):
    lines: Sequence[int]
    columns: dict[str, list[str]]

    def without(self, rows: Collection[int]) -> "Part":
        if not rows:
            return self
        kept = [row not in rows for row in range(len(self.lines))]
        columns = {name: list(itertools.compress(c, kept)) for name, c in self.columns.items()}
        return Part(list(itertools.compress(self.lines, kept)), columns)


class Body:
    """The rows of data: without blank lines, repeated headers, totals and notes, and with ditto
    marks written out.

    `labels` are all that the `expected` columns may hold, where the caller knows them. Those and
    the `literal` cells never mark a row as a total or a note.
    """

    def __init__(
        self,
        sheet: Sheet,
        header: Header,
        expected: Collection[str],
        labels: Collection[str] | None,
        literal: Collection[str],
    ) -> None:
        self._sheet = sheet
        self._header = header
        self._line = sheet.head[header.position][0]
        self._first = next(position for position, name in enumerate(header.names) if name)
        self._closed = set() if labels is None else {*expected, ROW_NAMES}
        self._labels = set(map(cells.fold, [*(labels or ()), *literal]))
        self._above: dict[str, str] = {}
        self._left_out: list[tuple[str, str]] = []
        """What was done to each such row, and the cell that marked it."""
        self._doubted = False

    def parts(self, size: int) -> Iterator[Part]:
        """Parts of about `size` rows, none of them empty."""
        below = self._sheet.head[self._header.position + 1 :]
        batch = [line for line, _ in below], [row for _, row in below]
        lines: list[int] = []
        columns: list[list[str]] = [[] for _ in self._header.names]
        is_empty = True
        while batch[1]:
            self._add(*batch, lines, columns)
            batch = self._sheet.take(_BATCH_ROWS)  # type: ignore[assignment]
            if len(lines) >= size or not batch[1]:
                part = self._clean(self._name(lines, columns))
                lines, columns = [], [[] for _ in columns]
                if part.lines:
                    is_empty = False
                    yield part
        if self._left_out:
            (first, _), more = self._left_out[0], len(self._left_out) - 1
            others = f", with {more:,} more like it" if more else ""
            marks = list(dict.fromkeys(cell for _, cell in self._left_out))[:_MARKS_SHOWN]
            assume(f"{first}{others}. {how_to_keep(marks)}")
        if is_empty:
            raise InputError(
                f"{self._sheet.name} has a header, on line {self._line}, and no rows below it"
            )

    def _add(
        self, new: Sequence[int], rows: list[list[str]], lines: list[int], columns: list[list[str]]
    ) -> None:
        width, first = len(columns), self._first
        is_regular = set(map(len, rows)) == {width}
        turned = self._turn(rows) if is_regular else []
        written = {*self._header.written, ""}
        if not is_regular or not written.isdisjoint(turned[first]):
            fitted = map(self._fit, new, rows)
            kept = [(line, row) for line, row in zip(new, fitted, strict=True) if row]
            new, turned = [line for line, _ in kept], self._turn([row for _, row in kept])
        lines += new
        for column, more in zip(columns, turned, strict=False):
            column += more

    def _turn(self, rows: list[list[str]]) -> list[Sequence[str]]:
        if self._sheet.delimiter is None:
            return list(zip(*rows, strict=True))
        return [list(map(str.strip, column)) for column in zip(*rows, strict=True)]

    def _fit(self, line: int, row: list[str]) -> list[str] | None:
        """The row with a cell for each column, unless it is blank or repeats the header."""
        sheet, width = self._sheet, len(self._header.names)
        row = [cell.strip() for cell in row] if sheet.delimiter else row
        filled = [cell for cell in row if cell]
        header = [cell for cell in self._header.written if cell]
        # Files that were joined repeat their header. But one column, smoker, may hold "smoker".
        if not filled or (filled == header and len(header) > 1 and not sheet.is_json):
            return None
        if len(header) > 1 and sorted(filled) == sorted(header) and not sheet.is_json:
            raise InputError(
                f"{sheet.name}, line {line}: the header comes again, in another order: "
                "give every part of the table the same order of columns"
            )
        if any(row[width:]):
            if summaries.is_note(filled[:1]):
                return self._fit(line, [" ".join(filled)])
            comma = ": put quotes around a cell that holds a comma" * (sheet.delimiter == ",")
            raise InputError(
                f"{sheet.name}, line {line}: there are more cells than the header on line "
                f"{self._line} has names{comma}"
            )
        return (row + [""] * width)[:width]

    def _name(self, lines: list[int], columns: list[list[str]]) -> Part:
        named: dict[str, list[str]] = {}
        for position, (name, column) in enumerate(zip(self._header.names, columns, strict=True)):
            if name or (position < self._first and any(column)):
                named.setdefault(name, column)
            elif any(column):
                raise InputError(
                    f"{self._sheet.name}, line {self._line}: column {position + 1} has no name"
                )
        return Part(lines, named)

    def _clean(self, part: Part) -> Part:
        if self._sheet.is_json:
            return part
        words = {
            name: {cell for cell in set(column) if cells.fold(cell) not in self._labels}
            for name, column in part.columns.items()
            if not self._closed or name in self._closed
            if not (numerals.is_plain(column, ".") or numerals.is_plain(column, ","))
            or "----" in column
        }
        columns = list(part.columns.values())
        closing = summaries.closing_prose(part.lines, columns)
        if prose := [row for row in closing if cells.fold(columns[0][row]) not in self._labels]:
            place = f"{self._sheet.name}, line {part.lines[prose[0]]}"
            done = f"{place}: the note below the table was left out"
            self._left_out.append((done, columns[0][prose[0]]))
        part = part.without(prose)
        part = part.without(self._find_summaries(part, words))
        for name, column in part.columns.items():
            if marks := {word for word in words.get(name, ()) if word.lower() in cells.DITTO}:
                self._write_out(part, name, marks)
            self._above[name] = column[-1] if column else self._above.get(name, "")
        return part

    def _find_summaries(self, part: Part, words: dict[str, set[str]]) -> set[int]:
        marked: dict[int, list[str]] = {}
        for name, distinct in words.items():
            if marks := set(filter(summaries.may_mark_a_row, distinct)):
                for row, cell in enumerate(part.columns[name]):
                    if cell in marks:
                        marked.setdefault(row, []).append(name)
        if not marked:
            return set()
        totals, found = summaries.Totals(part.columns, marked, self._closed), set()
        for row, names in sorted(marked.items()):
            place = f"{self._sheet.name}, line {part.lines[row]}"
            whole = part.columns[names[0]][row]
            cell = whole[:60]
            if summaries.is_note([column[row] for column in part.columns.values()]):
                found.add(row)
                if any(map(str.isalnum, cell)):
                    self._left_out.append((f"{place}: the note {cell!r} was left out", whole))
            elif any(totals.is_total(row, name) for name in names):
                found.add(row)
                self._left_out.append((f"{place}: the row {cell!r} was left out as a total", whole))
            elif not self._doubted and any(totals.is_doubtful(row, name) for name in names):
                self._doubted = True
                assume(
                    f"{place}: {cell!r} is read as a label. If it is a total, delete it. "
                    + how_to_keep([whole])
                )
        return found

    def _write_out(self, part: Part, name: str, marks: set[str]) -> None:
        column, above = part.columns[name], self._above.get(name)
        for row, cell in enumerate(column):
            if cell not in marks:
                above = cell
            elif above is None:
                raise InputError(
                    f"{self._sheet.name}, line {part.lines[row]}: the ditto mark {cell!r} under "
                    f"{name!r} has no value above it"
                )
            column[row] = above

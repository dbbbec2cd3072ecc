"""A table's columns of text, and the ways to read them."""

import math
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from crs_service import limits
from crs_service.arrays import Floats, Ints
from crs_service.errors import InputError, suggest
from crs_service.tabular import cells, numerals
from crs_service.tabular.assumptions import assume, how_to_keep
from crs_service.tabular.body import ROW_NAMES, Part
from crs_service.tabular.known_values import KnownValues
from crs_service.tabular.numerals import Amount, Number, is_numeric
from crs_service.tabular.scalars import Scalar
from crs_service.tabular.sheets import Date, Formula, Merged, Sheet

_DATE_ADVICE = "a spreadsheet turns labels such as 11-15 into dates, unless the column is text"
_MONTH = "(Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)"
_SHORT_DATE = re.compile(rf"\d\d?-{_MONTH}|{_MONTH}-\d\d")
_WITH_UNIT = re.compile(r"[-+]?\d[\d.,]*\s*(?P<unit>[^\W\d_][^\d]*)")
_READ_AS_LATIN = re.compile("[ÂÃ][\xa1-\xbf]|â[€‚]")
_OPEN_BAND = re.compile(r"\d+-")  # where it need not be a number, 65- is an age and no debit
_NO_NUMBERS = "nan", "inf", "n/a", "null", "."


@dataclass
class Conventions:
    """What earlier parts of a file have shown, which later parts must keep to."""

    literal: frozenset[str] = frozenset()
    """Cells that are declared to be labels."""
    marks: dict[str, tuple[str, str]] = field(default_factory=dict)
    """By column, its decimal mark and the cell that settled it."""
    units: dict[str, tuple[str, str]] = field(default_factory=dict)
    """By column, its currency or percent sign, and a cell that has it."""
    warned: set[str] = field(default_factory=set)


class Table:
    """Columns of text, which each method reads in its own way. Errors name the file and line."""

    def __init__(self, sheet: Sheet, part: Part, conventions: Conventions) -> None:
        self.name = sheet.name
        self.header = [name for name in part.columns if name != ROW_NAMES]
        self.lines = part.lines
        """Each row's line in the file."""
        self._columns = part.columns
        self._sheet = sheet
        self._conventions = conventions
        self._literal = conventions.literal
        missing = cells.MISSING - self._literal
        self._missing_labels = missing - {"NA"} if sheet.has_label_na() else missing

    def __len__(self) -> int:
        return len(self.lines)

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.name}, line {self.lines[row]}: {problem}")

    def lacks(self, what: str) -> InputError:
        """The refusal of a table that has no `what`."""
        found = ", ".join(map(repr, self.header[:20]))
        unnamed = self._row_names()
        hint = f". Its first column, with names such as {unnamed!r}, has no heading" * bool(unnamed)
        return InputError(f"{self.name} has no {what}: its columns are {found}{hint}")

    def head_row_names(self, heading: str) -> None:
        """Make a column of an unheaded first one, if it holds words."""
        names = self._columns.get(ROW_NAMES, [])
        if heading not in self.header and not all(map(str.isdigit, filter(None, names))):
            self.header, self._columns = [heading, *self.header], {**self._columns, heading: names}

    def texts(self, name: str) -> list[str]:
        """A column as it was written, trimmed."""
        if name not in self.header:
            raise self.lacks(f"column {name!r}")
        return self._columns[name]

    def labels(self, name: str) -> list[str]:
        """A column as labels, even if they look like numbers."""
        self._refuse_unusable(name, self._missing_labels)
        for cell in dict.fromkeys(self.texts(name)):
            if len(cell) > limits.LABEL_LENGTH:
                raise self._bad(name, cell, f"is longer than {limits.LABEL_LENGTH:,} characters")
            if re.search(r"[\x01-\x08\x0e-\x1b]", cell):
                raise self._bad(name, cell, "holds a control character")
        self._warn_of_near_twins(name)
        return [str(cells.unguard(cell)) for cell in self.texts(name)]

    def numbers(self, name: str) -> list[float]:
        """A column in which every cell must be a number."""
        return self.array(name).tolist()

    def array(
        self, name: str, *, optional: bool = False, additive: bool = False, relative: bool = False
    ) -> Floats:
        """A column of finite numbers.

        If `optional`, a cell that is empty or NA gives NaN. If `additive`, each row's number adds
        to the others', so a merged cell is refused. If `relative`, only their ratios matter, so
        percentages need no warning.
        """
        column = self.texts(name)
        if additive and self._sheet.delimiter is None:
            for row in (row for row, cell in enumerate(column) if isinstance(cell, Merged)):
                raise self.error(row, f"{name!r} is a merged cell: give each row its own number")
        read = self._read_quickly(name)
        if read is None:
            self._refuse_unusable(name, cells.MISSING - cells.ABSENT if optional else cells.MISSING)
            known = self._read_numbers(name)
            for cell in column:
                if cell not in cells.ABSENT and not abs(known.get(cell, math.nan)) < 1e308:
                    raise self._bad(name, cell, "is not a finite number")
            read = np.array([known.get(cell, math.nan) for cell in column], np.float64)
            unit, example = self._conventions.units.get(name, ("", ""))
            if unit in ("%", "‰") and not relative and example in known:
                reading = f"is read as {known[example]}: for another value, write plain numbers"
                self._warn(name, example, reading)
        if not optional and np.isnan(read).any():
            raise self._unusable(name, "")
        return read

    def values(self, name: str) -> Sequence[Scalar]:
        """A column in the one type that suits all its cells: integer, float, boolean or text."""
        column = self.texts(name)
        if not self._literal.isdisjoint(column):
            return self.labels(name)
        distinct = [cell for cell in dict.fromkeys(column) if cell not in cells.MISSING]
        words = [cell for cell in distinct if _OPEN_BAND.fullmatch(cell) or not is_numeric(cell)]
        if all(cell.lower() in cells.TRUTH for cell in distinct):
            self._refuse_unusable(name, cells.MISSING)
            return [cells.TRUTH[cell.lower()] for cell in column]
        if all(cell.lower().lstrip("+-") in _NO_NUMBERS for cell in words):
            numbers, read = self.array(name, relative=True).tolist(), self._read_numbers(name)
            if dressed := next((c for c in distinct if _is_dressed(c)), None):
                reading = f"is read as the number {read[dressed]}. {how_to_keep([dressed])}"
                self._warn(name, dressed, reading)
            if not all(isinstance(number, int) for number in read.values()):
                return numbers
            fits = all(abs(number) < 2**63 for number in read.values())
            return [read[cell] for cell in column] if fits else self.labels(name)
        labels = self.labels(name)
        self._warn_of_slips(name, distinct, words)
        return labels

    def records(self, names: Iterable[str] | None = None) -> list[dict[str, Scalar]]:
        """The rows, as dicts of `values`."""
        names = list(self.header if names is None else names)
        if unnamed := self._row_names():
            assume(
                f"{self.name}: the first column, with {unnamed!r}, has no heading, so it was left "
                "out as the row names that R and pandas write. Name it if it is a variable"
            )
        for name in names:  # a footer or a row of units is better named than warned about
            self._refuse_unusable(name, self._missing_labels)
        columns = {name: self.values(name) for name in names}
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def matching(self, name: str, levels: Iterable[Scalar]) -> list[Scalar]:
        """The one of `levels` that each cell spells: 007 finds "007", and 45.0 finds 45."""
        known = KnownValues(levels)
        return [known.values[code] for code in self.codes(name, known).tolist()]

    def codes(self, name: str, levels: KnownValues) -> Ints:
        """As `matching`, but positions in `levels.values`."""
        column = self.texts(name)
        numbers = self._read_numbers(name) if levels.has_numbers else {}
        found = {}
        for cell in dict.fromkeys(column):
            options = levels.find(cell, numbers.get(cell, math.nan))
            if len(options) != 1:
                raise self._unmatched(name, cell, options, levels)
            found[cell] = options[0]
        return np.fromiter(map(found.__getitem__, column), np.int64, len(column))

    def _row_names(self) -> str | None:
        """A cell of an unheaded first column, if it holds more than the rows' numbers."""
        names = self._columns.get(ROW_NAMES, [])
        if words := [name for name in names if name and not name.isdigit()]:
            return words[0][:60]
        # Files that were joined count from the start again.
        steps = zip(["-1", *names], names, strict=False)
        jumps = (b for a, b in steps if b not in ("", "0", "1", str(int(a[:18] or 0) + 1)))
        return next(jumps, None) if all(map(str.isascii, names)) else names[0]

    def _warn_of_slips(self, name: str, labels: list[str], words: list[str]) -> None:
        """Each of these may be meant: 0, 1 and 2+ are labels."""
        units = {found and found["unit"] for found in map(_WITH_UNIT.fullmatch, labels)}
        if dated := next(filter(_SHORT_DATE.fullmatch, words), None):
            assume(self._bad(name, dated, f"looks like a date: {_DATE_ADVICE}"))
        elif garbled := next(filter(_READ_AS_LATIN.search, words), None):
            advice = "looks like UTF-8 that a program took for a code page: type it again"
            assume(self._bad(name, garbled, advice))
        elif len(words) < len(labels) and (odd := [word for word in words if not word.isdigit()]):
            reading = f"is no number, so the column is read as labels. {how_to_keep(odd[:1])}"
            assume(self._bad(name, odd[0], reading))
        elif len(units) == 1 and None not in units and len(labels) > 1:
            advice = "is read as a label. For a number, move its unit to the column's name"
            assume(self._bad(name, labels[0], advice))

    def _warn_of_near_twins(self, name: str) -> None:
        """These may be meant too, as AA, Aa and aa are."""
        spellings: dict[str, str] = {}
        for label in dict.fromkeys(self.texts(name)):
            other = spellings.setdefault(cells.fold(label).rstrip("."), label)
            if other != label and label not in self._literal:
                reading = f"counts as another label than {other!r}. {how_to_keep([label])}"
                assume(self._bad(name, label, reading))
                return

    def _warn(self, name: str, cell: str, problem: str) -> None:
        if name not in self._conventions.warned:
            self._conventions.warned.add(name)
            assume(self._bad(name, cell, problem))

    def _unmatched(
        self, name: str, cell: str, options: list[int], levels: KnownValues
    ) -> InputError:
        if options:
            either = " or ".join(repr(levels.values[code]) for code in options)
            return self._bad(name, cell, f"could be {either}")
        if cell in cells.MISSING or isinstance(cell, Date) or _is_formula(cell):
            return self._unusable(name, cell)
        return self._bad(name, cell, f"is not in the study: {suggest(cell, levels.spellings)}")

    def _bad(self, name: str, cell: str, problem: str) -> InputError:
        return self.error(self.texts(name).index(cell), f"{cell[:80]!r} under {name!r} {problem}")

    def _unusable(self, name: str, cell: str) -> InputError:
        if isinstance(cell, Date):
            return self._bad(name, cell, f"is a date: {_DATE_ADVICE}")
        if _is_formula(cell):
            advice = "open the file in a spreadsheet and save it, or write the value"
            return self._bad(name, cell, f"is a formula that was never computed: {advice}")
        problem = f"{name!r} has no value" + (f" ({cell})" if cell else "")
        return self.error(self.texts(name).index(cell), f"{problem}: fill it in, or delete the row")

    def _refuse_unusable(self, name: str, missing: Collection[str]) -> None:
        for cell in self.texts(name):
            if cell in missing or isinstance(cell, Date) or _is_formula(cell):
                raise self._unusable(name, cell)

    def _read_quickly(self, name: str) -> Floats | None:
        """A column of bare numbers that can be read in one way only."""
        column, marks = self.texts(name), self._conventions.marks
        if name in self._conventions.units:
            return None
        if name in marks:
            return numerals.plain_numbers(column, marks[name][0])
        if numerals.is_plain(column, ""):
            return numerals.plain_numbers(column, ".")
        for mark, other in (".,", ",."):
            if (read := numerals.plain_numbers(column, mark)) is not None:
                shown = (c for c in column if mark in c and not numerals.numbers([c], other))
                if cell := next(shown, None):
                    marks[name] = mark, cell
                    return read
        return None

    def _read_numbers(self, name: str) -> dict[str, Number]:
        """The column's numeric cells, under the decimal mark that they or the others show."""
        amounts = {cell: numerals.amount(cell) for cell in dict.fromkeys(self.texts(name))}
        point, comma = (_under(mark, amounts) for mark in ".,")
        self._check_units(name, {cell: amounts[cell] for cell in point | comma})
        shown = {
            mark: cell
            for mark, own, other in ((".", point, comma), (",", comma, point))
            if (cell := next((cell for cell in own if cell not in other), None))
        }
        if not shown and name not in self._conventions.marks:
            if not (cell := next((c for c in point if point[c] != comma[c]), None)):
                return point
            if not (mark := self._decimal_mark(amounts[cell])):
                advice = "leave out thousands separators, or add a 0 after the decimals"
                raise self._bad(name, cell, f"could be {point[cell]} or {comma[cell]}: {advice}")
            shown = {mark: cell}
        for mark, cell in shown.items():
            settled, example = self._conventions.marks.setdefault(name, (mark, cell))
            if settled != mark:
                raise self._bad(name, cell, f"has another decimal mark than {example!r}")
        return point if self._conventions.marks[name][0] == "." else comma

    def _check_units(self, name: str, amounts: dict[str, Amount]) -> None:
        """A report may give the currency in its first row only. 5 beside 10% is in doubt."""
        units = self._conventions.units
        for cell, amount in amounts.items():
            if amount.unit and units.setdefault(name, (amount.unit, cell))[0] != amount.unit:
                raise self._bad(name, cell, f"is in another unit than {units[name][1]!r}")
        if name in units and units[name][0] in ("%", "‰"):
            for cell in (c for c, each in amounts.items() if not each.unit and c.strip("0.,")):
                raise self._bad(name, cell, f"has no {units[name][0]}, as {units[name][1]!r} has")

    def _decimal_mark(self, amount: Amount) -> str | None:
        """The mark for a column in which every number reads both ways, as this one's 1.234 does.

        Other columns may hold labels such as 1,2, so they can confirm a mark but not overrule it.
        """
        seen, delimiter = "," if "," in amount.digits else ".", self._sheet.delimiter
        usual = self._marks_shown or {"," if delimiter == ";" else "."}
        if amount.unit and not amount.power:  # money has thousands, and seldom three decimals
            return None if seen in usual else "." if seen == "," else ","
        if delimiter in (",", None):
            return "." if seen == "." or self._marks_shown == {"."} else None
        return seen if usual == {seen} else None

    @cached_property
    def _marks_shown(self) -> set[str]:
        """The decimal marks of the cells that can be read in one way only."""
        distinct = {numerals.amount(cell).digits for cell in set().union(*self._columns.values())}
        point, comma = (numerals.numbers(distinct, mark).keys() for mark in ".,")
        return {mark for mark, only in ((".", point - comma), (",", comma - point)) if only}


def _under(mark: str, amounts: dict[str, Amount]) -> dict[str, Number]:
    read = numerals.numbers((amount.digits for amount in amounts.values()), mark)
    return {cell: a.scaled(read[a.digits]) for cell, a in amounts.items() if a.digits in read}


def _is_dressed(cell: str) -> bool:
    """Whether it has a unit or an apostrophe, or is negative in an accountant's way."""
    return bool(numerals.amount(cell).unit) or cell.endswith((")", "-")) or cell[0] == "'"


def _is_formula(cell: str) -> bool:
    return isinstance(cell, Formula) or (cell.startswith("=") and cells.is_formula(cell))

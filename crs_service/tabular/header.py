"""Finds a table's header among titles, row names and empty columns."""

import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterable
from typing import NamedTuple

from crs_service.errors import InputError
from crs_service.tabular.cells import MISSING, count_expected, loose, unguard
from crs_service.tabular.numerals import is_numeric
from crs_service.tabular.sheets import SAMPLE_ROWS, Row, Sheet
from crs_service.tabular.summaries import is_note, may_mark_a_row

# What pandas and readr call a column that had no name when they read it.
_UNNAMED = re.compile(r"(Unnamed: 0(\.\d+)?|\.\.\.\d+|_row)?")
# What R makes of a byte-order mark.
_MANGLED_MARK = re.compile(r"^(ï\.\.|ï»¿|X\.U\.FEFF\.)")


class Header(NamedTuple):
    position: int
    """In the sheet's `head`."""
    written: list[str]
    """The cells of its line."""
    names: list[str]
    """A name for each cell of a row of data: empty where the column has none."""


def find_header(sheet: Sheet, expected: Collection[str]) -> Header:
    start = 0 if sheet.is_json else _find_line(sheet, expected)
    line, written = sheet.head[start]
    names = [unguard(_MANGLED_MARK.sub("", cell)) for cell in written]
    if _repeated(names) and start and _filled(sheet.head[start - 1]) > 1:
        names = _under_groups(sheet.head[start - 1][1], names)
    if name := _repeated(names):
        raise InputError(f"{sheet.name}, line {line}: two columns are named {name!r}")
    body = [row for row in sheet.head[start + 1 :] if row[1] != written and not is_note(row[1])]
    if not sheet.is_json and _starts_with_units(body):
        raise InputError(
            f"{sheet.name}, line {body[0][0]}: this looks like a row of units, or more of the "
            "header: give each column one name, on one line"
        )
    if body and _has_unnamed_row_numbers(sheet, written, body):
        names = ["", *names]
    unnamed = len(list(itertools.takewhile(_UNNAMED.fullmatch, names)))
    # Row numbers that R wrote, read back as the column X, and wrote again.
    if unnamed == 1 and names[1:2] == ["X"] and all(row[:1] == row[1:2] for _, row in body):
        unnamed += len(names) > 2
    if unnamed == len(names):
        raise InputError(f"{sheet.name}, line {line}: no column has a name")
    return Header(start, written, [""] * unnamed + _respell(names[unnamed:], expected))


def _repeated(names: list[str]) -> str | None:
    return next((name for name, times in Counter(names).items() if name and times > 1), None)


def _starts_with_units(body: list[Row]) -> bool:
    """Whether the first row has words over numbers, and nothing over the columns without a unit."""
    if len(body) < 3 or any(map(is_numeric, body[0][1])) or any(map(may_mark_a_row, body[0][1])):
        return False
    columns = [column for column in _columns(body) if all(column[1:])]
    over_numbers = {column[0] for column in columns if all(map(is_numeric, column[1:]))}
    return any(column[0] in ("", "-") for column in columns) and bool(over_numbers - MISSING)


def _under_groups(groups: list[str], names: list[str]) -> list[str]:
    """A header of two lines, where each of the upper names spans some columns."""
    joined, group = [], ""
    for above, name in itertools.zip_longest(groups[: len(names)], names, fillvalue=""):
        group = above or group
        joined.append(above if name in ("", above) else f"{group} {name}".strip())
    return joined


def _respell(header: list[str], expected: Collection[str]) -> list[str]:
    wanted = {loose(name): name for name in expected if name not in header}
    return [name if name in expected else wanted.get(loose(name), name) for name in header]


def _filled(row: Row) -> int:
    return sum(map(bool, row[1]))


def _find_line(sheet: Sheet, expected: Collection[str]) -> int:
    rows = sheet.head[:SAMPLE_ROWS]
    while len(rows) > 2 and is_note(rows[-1][1]):
        rows = rows[:-1]
    # A treatment may be named by a number, which any row of data may hold too.
    words = [name for name in expected if not is_numeric(name)]
    hits = [(count_expected(cells, words), count_expected(cells, expected)) for _, cells in rows]
    if best := max((each for each in hits if each[1] > 1), default=None):
        return hits.index(best)
    usual = Counter(map(_filled, rows[len(rows) // 2 :])).most_common(1)[0][0]
    start = next(index for index in range(len(rows)) if _is_wide_enough(rows[index:], usual))
    while _is_title(rows[start:]):
        start += 1
    line, cells = rows[start]
    if numeric := next(filter(is_numeric, cells), None):
        raise InputError(
            f"{sheet.name}, line {line}: expected a header that names every column, "
            f"and found the number {numeric}"
        )
    below = rows[start + 1 :]
    if _heads_numbers(below) or (_is_set_apart(rows[start:]) and _could_be_header(below)):
        raise InputError(
            f"{sheet.name}: line {line} and line {below[0][0]} both look like the header. "
            "Put the header on the first line, with a typical row of data just below it"
        )
    return start


def _is_wide_enough(rows: list[Row], usual: int) -> bool:
    """A title fills fewer cells than the rows do. So does a header that lacks a name, by one."""
    filled = _filled(rows[0])
    if filled != usual - 1 or len(rows) == 1:
        return filled >= usual
    first, second = rows[0][1], rows[1][1]
    if any(map(is_numeric, second)) or (second[0] and not first[0]):
        return True
    return filled > 1 and not _is_set_apart(rows) and not _heads_numbers(rows[1:])


def _is_title(rows: list[Row]) -> bool:
    """Of a line that is as wide as the table."""
    if rows[0][1][0].startswith("# "):
        return _could_be_header(rows[1:])
    return _is_set_apart(rows) and _heads_numbers(rows[1:])


def _is_set_apart(rows: list[Row]) -> bool:
    """Whether more blank lines follow the first row than the second."""
    return len(rows) > 2 and rows[1][0] - rows[0][0] > rows[2][0] - rows[1][0]


def _could_be_header(rows: list[Row]) -> bool:
    """Whether the first row has only words, none of which comes again below it."""
    if len(rows) < 2 or any(is_numeric(unguard(cell)) or cell in MISSING for cell in rows[0][1]):
        return False
    return not any(column[0] in column[1:] for column in _columns(rows))


def _heads_numbers(rows: list[Row]) -> bool:
    return (
        len(rows) > 2
        and _could_be_header(rows)
        and any(all(map(is_numeric, column[1:])) for column in _columns(rows))
    )


def _columns(rows: list[Row]) -> Iterable[tuple[str, ...]]:
    return zip(*(cells for _, cells in rows), strict=False)


def _has_unnamed_row_numbers(sheet: Sheet, header: list[str], body: list[Row]) -> bool:
    """R's write.table and print. Unquoted decimal commas also make rows one cell too long."""
    if not all(len(cells) == len(header) + 1 and cells[-1] for _, cells in body):
        return False
    names = [cells[0] for _, cells in body]
    if f'\n"{names[0]}"{sheet.delimiter}' in sheet.text:
        return len(set(names)) == len(names)
    first = 0 if sheet.delimiter == " " and names[0] == "0" else 1  # pandas prints from 0
    return sheet.delimiter != "," and names == [str(first + n) for n in range(len(names))]

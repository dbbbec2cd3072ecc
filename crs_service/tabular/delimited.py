"""Splits text into rows, at whatever separates its columns."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path

from crs_service import limits
from crs_service.errors import InputError
from crs_service.tabular.assumptions import assume
from crs_service.tabular.cells import count_expected
from crs_service.tabular.numerals import is_numeric
from crs_service.tabular.sheets import SAMPLE_ROWS, Batch, Sheet

_DELIMITERS = ",，;\t|"
_USUAL_VARIABLES = "age", "sex", "gender", "bmi", "smoker", "dose", "risk"
_ONE_COLUMN = "\0"
# A last line that no file can hold. A quote that is never closed would swallow it.
_END = "\ud800"


def read_delimited(first: str, blocks: Iterator[str], path: Path, names: Collection[str]) -> Sheet:
    """The text is `first` and then `blocks`. `names` are those of columns that it may have."""
    if declared := re.match(r'"?sep=(.)"?\n', first):
        delimiter, first = declared[1], first[declared.end() - 1 :]
    else:
        delimiter = _sniff(first, path, names)
    has_label_na = False

    def split(block: str) -> io.StringIO:
        nonlocal has_label_na
        has_label_na |= '"NA"' in block
        return io.StringIO(block)

    lines = itertools.chain.from_iterable(map(split, itertools.chain([first], blocks, _END)))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)

    def take(size: int) -> Batch:
        start, rows, broken = reader.line_num + 1, list[list[str]](), False
        try:
            rows.extend(itertools.islice(reader, size))
        except csv.Error:  # a cell beyond the reader's limit of 128 KB
            broken = True
        if not broken and rows and rows[-1] and rows[-1][-1].endswith(_END):
            broken = rows.pop() != [_END]
        numbers: range | list[int] = range(start, start + len(rows) + 1)
        if reader.line_num + 1 != numbers[-1]:  # some cell may hold a line end
            heights = (1 + "".join(row).count("\n") for row in rows)
            numbers = list(itertools.accumulate(heights, initial=start))
        if broken:
            raise InputError(
                f"{path}, line {numbers[-1]}: a quote is never closed, or a cell is far too long. "
                "If it is a ditto mark, write the value out"
            )
        return numbers[:-1], rows

    return Sheet(str(path), take, delimiter, first, has_label_na=lambda: has_label_na)


def _sniff(text: str, path: Path, names: Collection[str]) -> str:
    sample = list(itertools.islice(filter(str.strip, io.StringIO(text)), SAMPLE_ROWS))
    if re.match(r'"[^"]*"(( "[^"]*")+\s*\n|\n"[^"]*" [^\s,;|])', "".join(sample[:2]) + "\n"):
        return " "  # R's write.table
    fitting = [delimiter for delimiter in _DELIMITERS if _makes_columns(sample, delimiter)]
    if not fitting:
        return " " if _spaces_make_columns(sample, path, names) else _ONE_COLUMN
    if len(fitting) == 1:
        return fitting[0]
    import clevercsv  # slow to import, and seldom needed

    dialect = clevercsv.Detector().detect("".join(sample)[:20_000], delimiters=fitting)
    # Commas and semicolons turn up inside cells far more often than the later ones do.
    return dialect.delimiter if dialect and dialect.delimiter in fitting else fitting[-1]


def _split(sample: list[str], delimiter: str) -> list[list[str]]:
    lines = (line[: limits.LABEL_LENGTH * 100].strip(" \n") for line in sample)
    try:
        return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []


def _makes_columns(sample: list[str], delimiter: str) -> bool:
    """Whether it splits the last half of the lines mostly, and some line that could be a header.

    Notes at the foot may outnumber the rows of a short table, so its first lines count too.
    """
    rows = _split(sample, delimiter)
    split = Counter(len(row) > 1 for row in rows[len(rows) // 2 :])
    cells = (cell.strip() for row in rows if row[1:] for cell in row)
    named = any(re.match(r"[^\d+-]", cell) and not is_numeric(cell) for cell in cells)
    starts_so = len(rows) > 2 and len(rows[0]) == len(rows[1]) == len(rows[2]) > 1
    return named and (starts_so or split[True] >= split[False])


def _spaces_make_columns(sample: list[str], path: Path, names: Collection[str]) -> bool:
    """`age sex` over `45 f` is two columns, and `risk group` over `low risk` is one."""
    rows = _split(sample, " ")
    if any(count_expected(row, names) > 1 for row in rows):
        return True
    if len(rows) < 2 or count_expected(sample[:1], names):
        return False
    width = len(rows[-1])
    body = list(itertools.takewhile(lambda row: len(row) == width, reversed(rows)))[::-1]
    start = len(rows) - len(body)
    is_printed = start > 0 and len(rows[start - 1]) == width - 1 and body[0][0] in ("0", "1")
    header = rows[start - 1] if is_printed else body.pop(0)
    if len(header) < 2 or not body or any(map(is_numeric, header)):
        return False
    if is_printed or any("  " in line.strip() for line in sample[start:]):
        return True  # lined up, as R and pandas print a table
    numeric = [all(map(is_numeric, column)) for column in zip(*body, strict=True)]
    # `tumour stage` over `stage 1` is one column too, so a column of numbers is not enough.
    is_grid = all(numeric) and not is_numeric(sample[-1].strip())
    if is_grid or (any(numeric) and count_expected(header, [*names, *_USUAL_VARIABLES]) > 1):
        return True
    if start == 0:
        assume(
            f"{path} was read as one column, and not split at its spaces into "
            f"{', '.join(map(repr, header))}. Put commas between columns, or quotes around the "
            "name of a single one."
        )
    return False

"""The one reader of tables: CSV, TSV, .xlsx and JSON, as people save them.

What a file leaves open is refused, naming the line, or else passed to `assume`.
"""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from crs_service import limits
from crs_service.errors import InputError
from crs_service.tabular.assumptions import assume
from crs_service.tabular.binary import open_bytes, peek
from crs_service.tabular.body import Body
from crs_service.tabular.cells import count_expected
from crs_service.tabular.columns import Conventions, Table
from crs_service.tabular.delimited import read_delimited
from crs_service.tabular.header import find_header
from crs_service.tabular.json_rows import is_json, read_json
from crs_service.tabular.sheets import SAMPLE_ROWS, Sheet, tidy
from crs_service.tabular.text import decode_blocks
from crs_service.tabular.workbooks import read_workbook

__all__ = ["Table", "read_parts", "read_table"]

# A judgement that keeps an import's memory flat, as docs/benchmarks/performance.md measures.
_PART_CELLS = 30_000


def read_table(
    path: Path | str,
    expected: Collection[str] = (),
    *,
    labels: Collection[str] | None = None,
    literal: Collection[str] = (),
    limit: int = limits.IMPORT_SIZE,
) -> Table:
    """The table in a file, or in one sheet of it, as `book.xlsx#Sheet2`.

    A column that is an `expected` one but for letter case and spacing takes that spelling. Those
    names also single out the header and the sheet. `labels`, if given, are all the labels that
    those columns may hold: they settle a code page, and tell a total from a row of data.
    A cell that is among the `literal` ones is a label, whatever it looks like.

    Raises `InputError` for a file that cannot be read, or has more than `limit` rows.
    """
    rows = 2 * limit + SAMPLE_ROWS
    [table] = read_parts(path, expected, labels=labels, literal=literal, limit=limit, rows=rows)
    return table


def read_parts(
    path: Path | str,
    expected: Collection[str] = (),
    *,
    labels: Collection[str] | None = None,
    literal: Collection[str] = (),
    limit: int = limits.IMPORT_SIZE,
    rows: int | None = None,
) -> Iterator[Table]:
    """As `read_table`, in bounded memory: tables of about `rows` rows each, with one header.

    A column's decimal mark and unit are settled by the first part that shows them.
    """
    with _open_sheets(Path(path), expected, [*(labels or ()), *literal]) as sheets:
        if not (filled := [sheet for sheet in sheets if sheet.head]):
            raise InputError(f"{path} is empty")
        sheet = _choose_sheet(filled, expected, path)
        header = find_header(sheet, expected)
        conventions, count = Conventions(frozenset(literal)), 0
        rows = rows or max(_PART_CELLS // len(header.names), 1)
        for part in Body(sheet, header, expected, labels, literal).parts(rows):
            if (count := count + len(part.lines)) > limit:
                raise InputError(f"too many rows in {path}: the limit is {limit:,}")
            yield Table(sheet, part, conventions)


@contextmanager
def _open_sheets(
    path: Path, names: Collection[str], labels: Collection[str]
) -> Iterator[list[Sheet]]:
    book, _, title = str(path).rpartition("#")
    names_sheet = book.lower().endswith((".xlsx", ".xlsm")) and not path.exists()
    path = Path(book) if names_sheet else path
    with open_bytes(path) as file:
        if names_sheet or peek(file).startswith(b"PK\x03\x04"):
            yield read_workbook(file, path, title if names_sheet else None)
            return
        blocks = map(tidy, decode_blocks(file, path, [*names, *labels]))
        first = next(blocks, "") + next(blocks, "")  # a last line with no end is a block too
        # The code fence of a table that was copied from a page.
        first = re.sub(r"(?s)\A```\w*(\n.*\n)```\s*\Z", r"\1", first)
        if is_json(first):
            yield [read_json(first, blocks, path)]
        else:
            yield [read_delimited(first, blocks, path, names)]


def _choose_sheet(sheets: list[Sheet], expected: Collection[str], path: Path | str) -> Sheet:
    if len(sheets) == 1:
        return sheets[0]
    tops = [[row for _, row in sheet.head] for sheet in sheets]
    hits = [max(count_expected(row, expected) for row in top) for top in tops]
    if max(hits) > 1 and hits.count(max(hits)) == 1:
        return sheets[hits.index(max(hits))]
    names = [repr(Path(sheet.name).name) for sheet in sheets]
    has_columns = [sum(sum(map(bool, row)) > 1 for row in top) > 1 for top in tops]
    if has_columns.count(True) != 1:
        raise InputError(
            f"{path} has data in several sheets: name one, as {' or '.join(names[:9])}"
        )
    chosen = has_columns.index(True)
    assume(
        f"{path} has several sheets, and {names[chosen]} was read: the rest look like notes. To "
        "choose one, give its name after the file's in that way"
    )
    return sheets[chosen]

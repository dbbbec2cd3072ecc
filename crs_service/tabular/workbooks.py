"""Reads the sheets of an .xlsx workbook as rows of text."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any
from xml.parsers import expat

from crs_service.errors import InputError, suggest
from crs_service.tabular.assumptions import assume
from crs_service.tabular.sheets import Date, Formula, Merged, Row, Sheet, taking, tidy
from crs_service.tabular.strict_workbooks import StrictArchive, is_strict


def read_workbook(file: IO[bytes], path: Path, wanted: str | None) -> list[Sheet]:
    """The visible sheets, or the one that is `wanted`."""
    from openpyxl.reader.excel import ExcelReader  # slow to import, and seldom needed

    with _refusing_damage(path), warnings.catch_warnings(action="ignore"):  # about styles
        archive = zipfile.ZipFile(file)
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError(f"{path} is a compressed zip archive, and no workbook: unpack it")
        reader = ExcelReader(file, read_only=True, data_only=True)
        if is_strict(archive):
            reader.archive = StrictArchive(file)
        reader.read()
        book = reader.wb
        settings = [name for name in archive.namelist() if name.endswith("/workbook.xml")]
        stale = any(b'fullCalcOnLoad="1"' in archive.read(name) for name in settings)
    titles = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
    if wanted is not None and wanted not in book.sheetnames:
        raise InputError(f"{path} has no sheet {wanted!r}: {suggest(wanted, titles)}")
    sheets = []
    for title in titles if wanted is None else [wanted]:
        name = f"{path}#{title}" if len(book.sheetnames) > 1 else str(path)
        sheets.append(Sheet(name, taking(_rows(book[title], name, stale))))
    return sheets


@contextmanager
def _refusing_damage(path: Path | str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(
            f"{path} is damaged, or is not an .xlsx workbook ({error}): save it as .xlsx or CSV"
        ) from None


class _Markup:
    """What openpyxl's streaming reader leaves out. A cell's place is its line and column."""

    def __init__(self, source: IO[bytes], awaits_calculation: bool) -> None:
        self.merged_until: dict[tuple[int, int], int] = {}
        """The last line of each merged range, by its first cell."""
        self.hidden_lines: list[str] = []
        self._cell: dict[str, str] = {}
        self._texts: dict[str, str] = {}
        self._open = ""
        self._empty: dict[str, str] = {}
        self._zero: dict[str, str] = {}
        self._has_results = not awaits_calculation
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text
        parser.ParseFile(source)
        # Some libraries store 0 for every formula, and ask the spreadsheet to compute them.
        found = self._empty | ({} if self._has_results else self._zero)
        self.uncomputed: dict[int, dict[int, Formula]] = {}
        for reference, formula in found.items():
            column, line, _, _ = _bounds(reference)
            self.uncomputed.setdefault(line, {})[column - 1] = Formula(f"={formula}")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._open = tag = tag.rpartition(":")[2]
        if tag == "c":
            self._cell, self._texts = attributes, {}
        elif tag in ("f", "v"):
            self._texts[tag] = ""
        elif tag == "row" and attributes.get("hidden") in ("1", "true"):
            self.hidden_lines.append(attributes.get("r", "?"))
        elif tag == "mergeCell":
            column, line, _, last = _bounds(attributes["ref"])
            self.merged_until[line, column - 1] = last

    def _text(self, text: str) -> None:
        if self._open in self._texts:
            self._texts[self._open] += text

    def _end(self, tag: str) -> None:
        self._open = ""
        if "f" in self._texts and "r" in self._cell and tag.rpartition(":")[2] == "c":
            result = self._texts.get("v")
            if result is None or not (result or self._cell.get("t") == "str"):
                self._empty[self._cell["r"]] = self._texts["f"]
            elif result != "0":
                self._has_results = True
            elif not self._has_results:
                self._zero[self._cell["r"]] = self._texts["f"]


def _bounds(reference: str) -> Any:
    from openpyxl.utils import range_boundaries

    return range_boundaries(reference)


def _rows(sheet: Any, name: str, awaits_calculation: bool) -> Iterator[Row]:
    with _refusing_damage(name):
        with sheet._get_source() as source:
            markup = _Markup(source, awaits_calculation)
        if hidden := markup.hidden_lines:
            assume(
                f"{name} has hidden or filtered rows ({len(hidden):,}, from line {hidden[0]}), "
                "which are read like the others: delete them if they should not count"
            )
        sheet.reset_dimensions()  # some programs write a wrong size, which would hide rows
        merged: dict[int, tuple[int, Merged]] = {}
        for line, row in enumerate(sheet.iter_rows(), 1):
            cells = list(map(_show, row))
            shown: dict[int, str] = {
                at: text for at, (last, text) in merged.items() if last >= line
            }
            shown = (shown if any(cells) else {}) | markup.uncomputed.get(line, {})
            for column, text in shown.items():
                cells += [""] * (column + 1 - len(cells))
                cells[column] = text
            for column, text in enumerate(cells if markup.merged_until else ()):
                if last := markup.merged_until.get((line, column)):
                    merged[column] = last, Merged(text)
            yield line, cells


def _show(cell: Any) -> str:
    match value := cell.value:
        case None:
            return ""
        case datetime.date() | datetime.time() | datetime.timedelta():
            return Date(value)
        case bool():
            return str(value)
        case int() if re.fullmatch("00+", cell.number_format or ""):
            return str(value).zfill(len(cell.number_format))
        case float() if value.is_integer() and abs(value) < 2**53:
            return str(int(value))
    return tidy(str(value)).strip()

"""Workbooks that Excel saves as "Strict Open XML Spreadsheet"."""

import datetime
import io
import tracemalloc
import zipfile

import openpyxl
import pytest

from crs_service.errors import InputError
from crs_service.readers.row_tables import read_contexts
from crs_service.tabular.workbooks import read_workbook

USUAL, STRICT = "http://schemas.openxmlformats.org", "http://purl.oclc.org/ooxml"
RENAMED = ["spreadsheetml", "officeDocument", "drawingml"]


def save_strict(path, rows, formats=(), edit=lambda xml: xml):
    """As in Excel's own files, the package keeps its namespaces, and dates are ISO text."""
    book = openpyxl.Workbook(iso_dates=True)
    for row in rows:
        book.active.append(row)
    for cell, number_format in formats:
        book.active[cell].number_format = number_format
    book.save(usual := io.BytesIO())
    with zipfile.ZipFile(usual) as source, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as copy:
        for name in source.namelist():
            xml = source.read(name).decode()
            for part in RENAMED:
                xml = xml.replace(f'"{USUAL}/{part}/2006/', f'"{STRICT}/{part}/')
            copy.writestr(name, edit(xml.replace("<workbook ", '<workbook conformance="strict" ')))
    return path


def test_it_reads_as_the_usual_form(tmp_path):
    label = f"{STRICT}/spreadsheetml/main"
    rows = [["town", "code", "smoker"], ["Köln", 7, True], [label, 12, False]]
    path = save_strict(tmp_path / "book.xlsx", rows, [("B2", "000"), ("B3", "000")])
    assert read_contexts(path) == [
        {"town": "Köln", "code": "007", "smoker": True},
        {"town": label, "code": "012", "smoker": False},
    ]


@pytest.mark.parametrize("date", [datetime.date(2024, 11, 15), datetime.time(11, 15)])
def test_a_date_is_seen_as_one(tmp_path, date):
    with pytest.raises(InputError, match=r"line 3: .* is a date"):
        read_contexts(save_strict(tmp_path / "book.xlsx", [["band"], ["16-20"], [date]]))


def test_a_namespace_may_be_declared_anywhere(tmp_path):
    def declare_in_each_row(xml):
        return xml.replace("<row ", f"<row xmlns='{STRICT}/spreadsheetml/main' ")

    rows = [["x"], *([number] for number in range(5000))]
    path = save_strict(tmp_path / "book.xlsx", rows, edit=declare_in_each_row)
    assert read_contexts(path) == [{"x": number} for number in range(5000)]


def test_a_sheet_is_not_held_in_memory(tmp_path):
    def pad(xml):
        return xml.replace("<row ", f"<!--{' ' * 10_000}--><row ")

    path = save_strict(tmp_path / "book.xlsx", [[number] for number in range(2000)], edit=pad)
    tracemalloc.start()
    try:
        with path.open("rb") as file:
            (sheet,) = read_workbook(file, path, None)
            assert sheet.take(2000)[1][-1] == ["1999"]
        assert tracemalloc.get_traced_memory()[1] < 5_000_000  # of 20 MB
    finally:
        tracemalloc.stop()

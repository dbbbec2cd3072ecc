import datetime
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crs_service.errors import InputError
from crs_service.readers.row_tables import read_contexts
from crs_service.tabular.table import read_table

CLEAN = """\
age,band,town,dose,code,smoker,weight
45,11-15,Köln,1.5,007,true,1200.5
55,16-20,None,-2.25,012,false,30
65,21-25,St. Malo,0.125,100,true,4500
"""
HEADER, *LINES = CLEAN.splitlines()
CELLS = [
    [45, "11-15", "Köln", 1.5, "007", True, 1200.5],
    [55, "16-20", "None", -2.25, "012", False, 30.0],
    [65, "21-25", "St. Malo", 0.125, "100", True, 4500.0],
]
EXPECTED = [dict(zip(HEADER.split(","), row, strict=True)) for row in CELLS]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",").replace("St,", "St.")


def quoted(line, delimiter=","):
    return delimiter.join(f'"{cell}"' for cell in line.split(","))


def with_row_names(header, delimiter):
    rows = [quoted(f"{number},{line}", delimiter) for number, line in enumerate(LINES, 1)]
    return "\n".join([quoted(header, delimiter), *rows])


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "accents apart": CLEAN.replace("ö", "o\u0308"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "thousands points": EUROPEAN.replace("1200", "1.200").replace("4500", "4.500"),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"').replace("4500", '"4,500"'),
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "blank rows": CLEAN.replace("\n", "\n\n  \n,,,,,,\n"),
    "title": "Patients, March 2024\n" + CLEAN,
    "title with commas over semicolons": "a, b, c\nd, e, f\n\n" + EUROPEAN,
    "padded title": "Patients,,,,,,\nExported,2024,,,,,\n" + CLEAN,
    "stray spaces": CLEAN.replace(",", " ,\xa0").replace("weight", "WEIGHT "),
    "empty columns": "".join(f",,{line},,\n" for line in CLEAN.splitlines()),
    "R write.csv": with_row_names("," + HEADER, ","),
    "R write.table": with_row_names(HEADER, " "),
    "R write.table with tabs": with_row_names(HEADER, "\t"),
    "pandas": "\n".join([f",{HEADER}", *(f"{n},{line}" for n, line in enumerate(LINES))]),
    "R's booleans": CLEAN.replace("true", "TRUE").replace("false", "FALSE"),
    "exponents": CLEAN.replace("4500", "4.5e+03").replace("-2.25", "−2.25D+00"),
    "two files joined": "\n".join([HEADER, LINES[0], "\ufeff" + HEADER, *LINES[1:]]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_one(save, caplog, form):
    assert json.dumps(read_contexts(save(FORMS[form]))) == json.dumps(EXPECTED)
    assert not caplog.messages


@pytest.mark.parametrize(
    ("town", "encoding"),
    [("Köln", "cp1252"), ("Нижний Новгород и область около города на реке", "cp1251")],
)
def test_a_code_page_is_read_and_the_guess_is_told(save, caplog, town, encoding):
    path = save(CLEAN.replace("Köln", town).encode(encoding))
    assert read_contexts(path)[0]["town"] == town
    assert f"read as {encoding}, in which line 2 is '45,11-15,{town}" in caplog.text


@pytest.mark.parametrize(
    ("label", "encoding"), [("Łódź", "cp1250"), ("男", "gbk"), ("女", "cp932")]
)
def test_known_labels_settle_a_code_page(save, caplog, label, encoding):
    path = save(f"x,y\n{label},1\n".encode(encoding))
    assert read_table(path, labels=[label]).labels("x") == [label]
    assert not caplog.messages


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("x\n1\n2.5", [1.0, 2.5]),
        ("x\n1,5\n2,25", [1.5, 2.25]),
        ("x\n1.234\n2.345", [1.234, 2.345]),
        ("x;y\n1,234;a\n2,345;b", [1.234, 2.345]),
        ('x,y\n1.234,"1,2"\n2.345,3', [1.234, 2.345]),
        ('x,y\n"1,234",0.5\n"2,345",3', [1234, 2345]),
        ("x;y\n1.234;0.5\n2.345;1", [1.234, 2.345]),
        ("x;y\na, b;1,5\nc, d;2,5", ["a, b", "c, d"]),
        ("x,y\na;b,1\nc;d,2", ["a;b", "c;d"]),
        ("x\n007\n7", ["007", "7"]),
        ("x\n1_000\n1d5\nyes", ["1_000", "1d5", "yes"]),
        ("x\n12345678901234567890123\n1", ["12345678901234567890123", "1"]),
        ('"x"\n"NA"\n"EU"', ["NA", "EU"]),
        ("x\n'=1+1\n'tis\n'-a", ["=1+1", "'tis", "-a"]),
        ("Patients\n\nx\n1\n2", [1, 2]),
        ("x,y\n\na,b\na,c", ["a", "a"]),
        ("x\nx\nnot x", ["x", "not x"]),
        ("# made by me, today\nx,y\na,b\nc,d", ["a", "c"]),
        ("Patients\nx,y\na,b\nc,d", ["a", "c"]),
        ('x,y\n"a\n""b""",1\nc,2', ['a\n"b"', "c"]),
    ],
)
def test_a_column_takes_one_type(save, text, values):
    assert json.dumps(read_table(save(text)).values("x")) == json.dumps(values)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("x\n0\n1\n2+", "line 4: '2+' under 'x' is no number"),
        ("x\nmale\nMale", "line 3: 'Male' under 'x' counts as another label than 'male'"),
        ("x\n15-Nov\n16-20", "line 2: '15-Nov' under 'x' looks like a date"),
    ],
)
def test_labels_that_may_be_slips_are_kept_with_a_warning(save, caplog, text, warning):
    assert read_table(save(text)).values("x") == text.split("\n")[1:]
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("x,y\n", "no rows below it"),
        ("45,male\n55,female", "line 1: expected a header"),
        ("x,x\n1,2", "line 1: two columns are named 'x'"),
        ("x,,y\n1,2,3", "line 1: column 2 has no name"),
        ("x,y\n1,a\n\nNA,b", r"line 4: 'x' has no value \(NA\)"),
        ("x,y\n1,a\n2,NA", r"line 3: 'y' has no value \(NA\)"),
        ("x,y\n1,a\n2,b\n3", "line 4: 'y' has no value"),
        ("x\n1\nNaN", "line 3: 'NaN' under 'x' is not a finite number"),
        ("x\n1\n1e999", "line 3: '1e999' under 'x' is not a finite number"),
        ("x\n1\n" + "9" * 5000, "line 3: '9+' under 'x' is not a finite number"),
        ("id,dose\n1,1,5\n2,2,5", "line 2: there are more cells than the header"),
        ("x,y\n1,a\n2,b\n3,c,d", "line 4: there are more cells than the header"),
        ('x,y\n1,"a\n2,b', "line 2: a quote is never closed"),
        ("x;y\n1.234;a\n2.345;b", "line 2: '1.234' under 'x' could be 1.234 or 1234"),
        ("x\ty\n1,234\ta\n2,345\tb", "line 2: '1,234' under 'x' could be 1234 or 1.234"),
        ("x;y\n1.234;0,5\n2.345;1", "line 2: '1.234' under 'x' could be 1.234 or 1234"),
        ("x;y\n1.5;a\n2,5;b", "line 3: '2,5' under 'x' has another decimal mark"),
        ("Patients, March\nage,sex\n45,f\n55,m", "line 1 and line 2 both look like the header"),
        ("x,y\n\na,b\nc,d", "line 1 and line 3 both look like the header"),
        ("x,,z\na,b,c\nd,e,f", "line 1: column 2 has no name"),
        ("age,dose\nyears,mg\n45,1\n55,2", "line 1 and line 2 both look like the header"),
        ("x,y\n1,a\n2,a\n1.0,a", "line 4: x=1.0, y=a is on line 2 too"),
        ("x,weight\n1,2\n2,-1", "line 3: the weight -1 is below zero"),
        ("weight\n1\n2", "no context variable"),
        ("x\n" + "a" * 1001, "line 2: .* is longer than 1,000 characters"),
        ("x\néé éé\n".encode() + b"\xe9", "line 3: this is not UTF-8 text like the rest"),
        ("x\n男\n女".encode("gbk"), "line 2: .* its code page is not clear"),
        ("x\na\x1b[31m", "line 2: .* holds a control character"),
        ("x\nfemale\0", "line 2: a NUL byte"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "old or encrypted Excel file"),
        (b"PK\x03\x04" + bytes(99), "is damaged, or is not an .xlsx workbook"),
    ],
    ids=lambda value: repr(value[:30]),
)
def test_a_doubtful_file_is_refused_with_its_name_line_and_cause(save, content, message):
    with pytest.raises(InputError, match=r"table\.csv.*" + message):
        read_contexts(save(content))


def test_the_limit_on_rows(save):
    assert len(read_table(save("x\n" + "1\n" * 5), limit=5)) == 5
    for rows in (6, 5000):
        with pytest.raises(InputError, match="too many rows"):
            read_table(save("x\n" + "1\n" * rows), limit=5)


def test_a_workbook_reads_as_the_clean_file(workbook):
    rows = [["Patients"], [], HEADER.split(","), CELLS[0], [], *CELLS[1:]]
    assert json.dumps(read_contexts(workbook(data=rows, empty=[]))) == json.dumps(EXPECTED)


def test_a_workbook_keeps_the_zeros_that_it_shows(workbook):
    assert read_contexts(workbook([("A2", "000")], data=[["code"], [7]])) == [{"code": "007"}]


def test_a_label_that_a_spreadsheet_made_a_date_is_refused(workbook):
    path = workbook(data=[["band"], ["16-20"], [datetime.date(2024, 11, 15)]])
    with pytest.raises(InputError, match=r"book\.xlsx, line 3: .* is a date"):
        read_contexts(path)


def test_the_sheet_is_named_or_else_is_plain_to_see(workbook, caplog):
    first, second = [["a", "b"], [1, 2]], [["c", "d"], [3, 4]]
    path = workbook(one=first, two=second)
    with pytest.raises(InputError, match=r"several sheets: name one, as 'book\.xlsx#one' or"):
        read_table(path)
    with pytest.raises(InputError, match="no sheet 'tow': did you mean 'two'"):
        read_table(f"{path}#tow")
    assert read_table(f"{path}#two").header == read_table(path, ["c", "d"]).header == ["c", "d"]
    assert read_table(workbook(notes=[["About"], ["this"]], two=second)).header == ["c", "d"]
    assert "'book.xlsx#two' was read" in caplog.text


PIECES = [*',;\t"\n\n\r 01.-é\0#', "x", "weight", "NA", "true", "sep=", "1,234"]


@settings(max_examples=500, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from(PIECES), max_size=25), st.sampled_from(["utf-8", "cp1252"]))
def test_any_file_gives_rows_or_a_refusal_that_names_it(tmp_path_factory, pieces, encoding):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes("".join(pieces).encode(encoding))
    try:
        rows = read_contexts(path)
    except InputError as error:
        assert "any.csv" in str(error)
    else:
        assert rows and all(row.keys() == rows[0].keys() for row in rows)

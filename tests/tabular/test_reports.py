"""Tables as spreadsheets, finance reports and R lay them out."""

import bz2
import gzip
import io
import json
import lzma
import shutil
import subprocess
import zipfile

import pytest

from crs_service.errors import InputError
from crs_service.readers.row_tables import read_contexts, read_scenarios
from crs_service.tabular.table import read_parts, read_table

BANDS = [{"band": "young", "weight": 30.0}, {"band": "old", "weight": 70.0}]
PEOPLE = [{"age": 45, "sex": "f"}, {"age": 65, "sex": "f"}]
CROSSED = [
    {"band": band, "sex": sex, "weight": weight}
    for (band, sex), weight in zip(["yf", "ym", "of", "om"], [10, 20, 30, 45], strict=True)
]


@pytest.mark.parametrize(
    "row",
    [
        *("Total,100", "TOTAL:,100", "Grand Total,7", "Sum,100", "Summe,100", "合計,100"),
        *("All,100", "All patients,100", "Total population,100", "Overall,101", "Total", "Total,"),
        *("Total,100\nAverage,50\n", "------,---\nTotal,100\n======,==="),
    ],
)
def test_a_total_is_left_out_with_a_warning(save, caplog, row):
    assert read_contexts(save(f"band,weight\nyoung,30\nold,70\n{row}")) == BANDS
    assert "left out as a total" in caplog.text


@pytest.mark.parametrize(
    "rows",
    [
        "y,f,10 y,m,20 y_Total,,30 o,f,30 o,m,45 o_Total,,75 Grand_Total,,105",
        "y,f,10 y,m,20 Subtotal,,30 o,f,30 o,m,45 Subtotal,,75 Total,,105",
        "Total,Total,105 y,f,10 y,m,20 o,f,30 o,m,45",
        "y,f,10 y,m,20 y,All,30 o,f,30 o,m,45 o,All,75",
        "y,f,10 y,m,20 y,Sum,30 o,f,30 o,m,45 o,Sum,75 Sum,f,40 Sum,m,65 Sum,Sum,105",
    ],
)
def test_subtotals_and_margins_are_left_out(save, rows):
    text = "band,sex,weight\n" + rows.replace(" ", "\n").replace("_", " ")
    assert read_contexts(save(text)) == CROSSED


def test_a_total_among_numbers_leaves_them_numbers(save):
    for text in "age\n45\n65\nTotal", '"","age"\n"1",45\n"2",65\n"Total",110':
        assert json.dumps(read_contexts(save(text))) == '[{"age": 45}, {"age": 65}]'


@pytest.mark.parametrize(
    ("labels", "warns"),
    [
        (["none", "partial", "total"], False),
        (["hip resurfacing", "total hip", "total knee"], False),
        (["min", "mean", "max"], False),
        (["10", "20", "max"], False),
        (["f", "m", "all"], False),
        (["hemi", "near", "total"], True),
    ],
)
def test_a_word_alone_makes_no_total(save, caplog, labels, warns):
    rows = [f"{label},{weight}" for label, weight in zip(labels, [20, 30, 40], strict=True)]
    assert [row["x"] for row in read_contexts(save("\n".join(["x,weight", *rows])))] == labels
    assert ("If it is a total, delete it" in caplog.text) == warns


@pytest.mark.parametrize(
    "foot",
    [
        "Source: the registry, 2023, table 4",
        "\nNotes:\n* provisional figures\n† since revised\nSource: ONS",
        "(2 rows)",
        "\nThese figures are provisional and may change.",
        "# made by hand",
        '"Generated on 3 May, 10:00",',
    ],
)
def test_notes_at_the_foot_are_left_out(save, caplog, foot):
    assert read_contexts(save(f"band,weight\nyoung,30\nold,70\n{foot}")) == BANDS
    assert "was left out" in caplog.text


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["5%", "7.1 %", "0", "-2%"], [0.05, 0.071, 0.0, -0.02]),
        (["5,5%", "10%"], [0.055, 0.1]),
        (["５％", "1％"], [0.05, 0.01]),
        (["£900", "£1,200"], [900, 1200]),
        (["$1,200.50", "900", "-$5", "$-6", "($7.25)", "$(8)"], [1200.5, 900, -5, -6, -7.25, -8]),
        (["1.200,50 €", "900 €", "- €"], [1200.5, 900, 0]),
        (["CHF 1'200", "CHF 900"], [1200, 900]),
        (["£20k", "£1.2m", "£3bn"], [20_000, 1_200_000, 3_000_000_000]),
        (["₹1,20,000", "₹500"], [120_000, 500]),
        (["(1,200.00)", "900.00", "50.00-"], [-1200, 900, -50]),
    ],
)
def test_amounts_are_numbers_and_the_reading_is_told(save, caplog, cells, numbers):
    path = save("\n".join(["x,y", *(f'"{cell}",{n}' for n, cell in enumerate(cells))]))
    for read in read_contexts, read_scenarios:
        assert [row["x"] for row in read(path)] == numbers
    assert "is read as the number" in caplog.text


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("x\n４５\n６５", [{"x": 45}, {"x": 65}]),
        ("x\n٤٥\n–６．５", [{"x": 45}, {"x": -6.5}]),
        ("age，sex\n45，f\n65，f", PEOPLE),
        ("age   sex\n 45     f\n 65     f\n", PEOPLE),
        ("  age sex\n1  45   f\n2  65   f\n", PEOPLE),
        ("   age sex\n0   45   f\n1   65   f\n", PEOPLE),
        ("age sex\n45 f\n65 f", PEOPLE),
        ("x y\n1 2.5", [{"x": 1, "y": 2.5}]),
        ('"x"\n"1" 0.2\n"2" 0.1', [{"x": 0.2}, {"x": 0.1}]),
        ("sex weight\nf 30", [{"sex": "f", "weight": 30}]),
        ("| age|sex |\n|---:|:---|\n|  45|f   |\n|  65|f   |", PEOPLE),
        ('"","X","age","sex"\n"1",1,45,"f"\n"2",2,65,"f"', PEOPLE),
        ("...1,age,sex\n1,45,f\n2,65,f", PEOPLE),
        ("ï..age,sex\n45,f\n65,f", PEOPLE),
        *((f"age,sex\n45,f\n65,{mark}", PEOPLE) for mark in ("〃", '""""', "''", "Ditto", "同上")),
        ("band,Weights\nyoung,30\nold,70", BANDS),
        ("band,weight (%)\nyoung,30\nold,70", BANDS),
        ("band,weight\nyoung,3000%\nold,7000%", BANDS),
        ('x\n"=""007"""\n"=""012"""', [{"x": "007"}, {"x": "012"}]),
        ("x\nWAHR\nFALSCH", [{"x": True}, {"x": False}]),
        ("x\n<5%\n5-10%\n65-", [{"x": "<5%"}, {"x": "5-10%"}, {"x": "65-"}]),
        ("pack years\n10\n20", [{"pack years": 10}, {"pack years": 20}]),
        (
            '"risk group"\nlow risk\nhigh risk',
            [{"risk group": f"{x} risk"} for x in ("low", "high")],
        ),
        ("```csv\nage,sex\n45,f\n65,f\n```\n", PEOPLE),
        ('[{"x": "-1.5"}, {"x": 2}]', [{"x": -1.5}, {"x": 2}]),
        (json.dumps(PEOPLE), PEOPLE),
        (json.dumps(PEOPLE, indent=2), PEOPLE),
        ("\n".join(map(json.dumps, PEOPLE)), PEOPLE),
        ('{"age": [45, 65], "sex": ["f", "f"]}', PEOPLE),
        *((pack(b"age,sex\n45,f\n65,f"), PEOPLE) for pack in (bz2.compress, lzma.compress)),
        (gzip.compress(b"age,sex\n45,f\n65,f", mtime=0), PEOPLE),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_other_forms_read_as_the_clean_one(save, caplog, text, rows):
    assert read_contexts(save(text)) == rows
    assert not caplog.messages


@pytest.mark.parametrize(
    ("text", "rows", "warning"),
    [
        ("tumour stage\nstage 1", [{"tumour stage": "stage 1"}], "not split at its spaces"),
        ("x\nKÃ¶ln", [{"x": "KÃ¶ln"}], "looks like UTF-8"),
        ("a b\nc d\ne f", [{"a b": "c d"}, {"a b": "e f"}], "not split at its spaces"),
        (",x\nsmokers,2\nothers,1", [{"x": 2}, {"x": 1}], "first column, with 'smokers'"),
        (",x\n45,2\n65,1", [{"x": 2}, {"x": 1}], "first column, with '45'"),
        ("x\n10 mg\n20 mg", [{"x": "10 mg"}, {"x": "20 mg"}], "move its unit"),
        ("x,Freq\na,7\nb,5", [{"x": "a", "Freq": 7}, {"x": "b", "Freq": 5}], "call it 'weight'"),
        ("x,p\na,.4\nb,.6", [{"x": "a", "p": 0.4}, {"x": "b", "p": 0.6}], "call it 'weight'"),
    ],
)
def test_a_reading_that_may_not_be_meant_is_told(save, caplog, text, rows, warning):
    assert read_contexts(save(text)) == rows
    assert warning in caplog.text


def zipped(name):
    with zipfile.ZipFile(raw := io.BytesIO(), "w") as archive:
        archive.writestr(zipfile.ZipInfo(name), "application/vnd.oasis.opendocument.spreadsheet")
    return raw.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x\n£900\n€1000", "line 3: '€1000' under 'x' is in another unit than '£900'"),
        ("x\n5%\n10", "line 3: '10' under 'x' has no %"),
        ("x,y\n€1.200,a\n€900,b", "line 2: '€1.200' under 'x' could be 1.2 or 1200"),
        ("x,y\n〃,a\n2,b", "line 2: the ditto mark '〃' under 'x' has no value above it"),
        ('x,y\n1,a\n2,"\n3,b', "line 3: a quote is never closed.*ditto"),
        ("x\n45\n=A2+20", "line 3: '=A2.20' under 'x' is a formula that was never computed"),
        ("x,y\n45,a\n#####,b", r"line 3: 'x' has no value \(#####\)"),
        ("x,y\n1,a\ny,x\nb,2", "line 3: the header comes again, in another order"),
        ("x,y\nyears,\n1,a\n2,b", "line 2: this looks like a row of units"),
        ("x,weight,weights\n1,2,3", "keep one"),
        ('[{"x": 1}, {"x": 2, "x": 3}]', "line 1: the key 'x' comes twice"),
        ('[{"x": 1},\n{"x": 2}', "line 2: this is not valid JSON: it is cut short"),
        ('[{"x": 1},\n{"x": 2,}]', "line 2: this is not valid JSON"),
        ('[{"x": 1},\n{"x": null, "y": 1}]', "line 2: 'x' has no value"),
        ("[[1, 2], [3, 4]]", "an array of records"),
        (gzip.compress(b"x\n1\n" * 99, mtime=0)[:-12], "compressed with gzip, and is damaged"),
        (b"PAR1\x15\x04", "Parquet"),
        (b"<stata_dta><header>", "Stata"),
        ("<html><table><tr><td>45", "HTML or XML"),
        (zipped("mimetype"), "OpenDocument"),
        (zipped("table.csv"), "zip archive"),
    ],
    ids=lambda value: repr(value[:30]),
)
def test_a_refusal_names_its_cause(save, content, message):
    with pytest.raises(InputError, match=r"table\.csv.*" + message):
        read_contexts(save(content))


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_the_files_that_r_writes(tmp_path):
    script = """
        people <- data.frame(age = c(45, 65), sex = "f")
        write.csv2(people, "a.txt"); write.table(people, "b.txt", quote = FALSE)
        capture.output(print(people), file = "c.txt"); write.csv(people, gzfile("d.txt"))
        write.csv(people, "e.txt"); write.csv(read.csv("e.txt"), "f.txt")
        counts <- as.table(matrix(c(10, 20, 30, 45), 2, dimnames = list(
            sex = c("f", "m"), band = c("y", "o"))))
        write.csv(as.data.frame(addmargins(counts), responseName = "weight"), "margins.csv")
        saveRDS(people, "a.rds"); save(people, file = "b.rds", compress = "xz")
        saveRDS(people, "c.rds", ascii = TRUE, compress = FALSE)
    """
    subprocess.run(["Rscript", "-"], input=script, text=True, cwd=tmp_path, check=True)
    assert [read_contexts(tmp_path / f"{name}.txt") for name in "abcdef"] == [PEOPLE] * 6
    assert read_contexts(tmp_path / "margins.csv") == CROSSED
    for name in "abc":
        with pytest.raises(InputError, match=r"R data file.*write\.csv"):
            read_contexts(tmp_path / f"{name}.rds")


def test_merged_cells_show_their_text_in_every_row(workbook):
    rows = [["Patients", None], ["age", "sex"], [45, "f"], [65, None]]
    assert read_contexts(workbook(merged=["A1:B1", "B3:B4"], data=rows)) == PEOPLE
    with pytest.raises(InputError, match="line 3: 'weight' is a merged cell"):
        read_contexts(workbook(merged=["B2:B3"], data=[["x", "weight"], [1, 50], [2, None]]))


def test_a_header_of_two_lines_joins_its_names(workbook):
    rows = [["age", "a", None, "b", None], [None, *["cost", "qaly"] * 2], [45, 1, 2, 3, 4]]
    path = workbook(merged=["A1:A2", "B1:C1", "D1:E1"], data=rows)
    header = read_table(path, ["age", "cost", "qaly"]).header
    assert header == ["age", "a cost", "a qaly", "b cost", "b qaly"]


@pytest.mark.parametrize(
    ("stored", "ages"), [("<v/>", None), ("<v>0</v>", None), ("<v>65</v>", 65)]
)
def test_a_formula_is_read_only_if_it_was_computed(workbook, tmp_path, stored, ages):
    source = zipfile.ZipFile(workbook(data=[["age"], [45], ["=A2+20"]]))
    with source, zipfile.ZipFile(path := tmp_path / "stored.xlsx", "w") as copy:
        for name in source.namelist():
            text = source.read(name).decode()
            if "</f>" in text:
                text = text.partition("</f>")[0] + f"</f>{stored}</c></row></sheetData></worksheet>"
            copy.writestr(name, text)
    if ages:
        assert read_contexts(path) == [{"age": 45}, {"age": ages}]
    else:
        with pytest.raises(InputError, match=r"line 3: '=A2\+20' under 'age' is a formula"):
            read_contexts(path)


def test_hidden_rows_are_read_with_a_warning(workbook, caplog):
    assert (
        read_contexts(workbook(hidden=[3], data=[["age", "sex"], [45, "f"], [65, "f"]])) == PEOPLE
    )
    assert "hidden or filtered rows (1, from line 3)" in caplog.text


def test_parts_join_up_to_the_whole_table(save):
    labels = '"b\nc"', "a", "a"
    rows = [f"{n};{labels[n % 3]};{n},5" if n % 7 else f"{n};〃;1,234" for n in range(1, 3000)]
    path = save("\n".join(["Title", "n;label;x", *rows[:1500], "", "n;label;x", *rows[1500:]]))
    whole, parts = read_table(path), list(read_parts(path, rows=1))
    assert len(parts) > 5
    assert [line for part in parts for line in part.lines] == whole.lines
    assert path.read_text().split("\n")[whole.lines[-1] - 1] == rows[-1]
    assert [x for part in parts for x in part.numbers("x")] == [
        n + 0.5 if n % 7 else 1.234 for n in range(1, 3000)
    ]
    assert [label for part in parts for label in part.labels("label")] == whole.labels("label")


@pytest.mark.parametrize(
    ("late", "message"), [('"2,5"', "another decimal mark than '1.5'"), ("5%", "has no %|unit")]
)
def test_a_later_part_keeps_to_what_earlier_ones_showed(save, late, message):
    path = save("x,y\n" + "1.5,a\n" * 1200 + f"{late},a\n" * 1200)
    with pytest.raises(InputError, match=message):
        for part in read_parts(path, rows=1):
            part.array("x")


def test_a_large_file_is_read_across_its_blocks(save):
    records = [{"n": n, "town": "Köln" * 20} for n in range(4000)]
    assert read_table(save(json.dumps(records, indent=1))).records() == records
    late = save(("town,n\n" + f"{'a' * 80},1\n" * 5000 + "Köln,2\n").encode("cp1252"))
    assert read_table(late, labels=["Köln"]).labels("town")[-1] == "Köln"

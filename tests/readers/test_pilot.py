import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crs_client.records import observation_records
from crs_service.errors import InputError
from crs_service.readers.pilot import read_pilot
from crs_service.report.export import write_csv
from crs_service.study.study import parse_study
from crs_service.tabular.cells import fold
from tests.support import study_data

CONTEXTS = [
    {"pack years": 10, "code": "007", "smoker": True},
    {"pack years": 1 / 3, "code": "7", "smoker": False},
    {"pack years": 10, "code": "NA", "smoker": False},
]
TREATMENTS = ["None", "none", "Low dose", "=A1"]
HEADER = "pack years,code,smoker,treatment,value,seed\n"


def records_in(path, contexts, treatments):
    study = parse_study(study_data(contexts) | {"treatments": treatments})
    with read_pilot(path, study) as pilot:
        return [
            {"context": contexts[row], "treatment": treatments[treatment]}
            | {"value": value, "seed": seed or None}
            for part in pilot.columns()
            for row, treatment, seed, value in zip(*part.values(), strict=True)
        ]


@pytest.fixture
def read(tmp_path):
    def read(text, contexts=CONTEXTS):
        (tmp_path / "pilot.csv").write_text(text, encoding="utf-8")
        return records_in(tmp_path / "pilot.csv", contexts, TREATMENTS)

    return read


def test_cells_are_matched_to_the_studys_own_values(read):
    text = """\
Pilot, first try
"";Value;Pack.Years;CODE;smoker;Treatment;seed;note
1;-1,5;10,0;007;TRUE;None;1e+05;
2;2;0,333333333333333;7;FALSE;none;NA;slow
3;1,25e-3;10;NA;false;low  dose;;
4;0;10;NA;False;'=A1;7;
"""
    assert [list(record.values()) for record in read(text)] == [
        [CONTEXTS[0], "None", -1.5, 100_000],
        [CONTEXTS[1], "none", 2, None],
        [CONTEXTS[2], "Low dose", 0.00125, None],
        [CONTEXTS[2], "=A1", 0, 7],
    ]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("11,007,true,none,1,1", "'11' under 'pack years' is not in the study"),
        ("10,7,true,none,1,1", "the study has no context pack years=10, code=7, smoker=True"),
        ("10,007,1,none,1,1", "'1' under 'smoker' is not in the study"),
        ("10,007,true,low dos,1,1", "did you mean 'Low dose'"),
        ("10,007,true,NONE,1,1", "could be 'None' or 'none'"),
        ("10,007,true,none,NA,1", r"'value' has no value \(NA\)"),
        ("10,007,true,none,Inf,1", "not a finite number"),
        ("10,007,true,none,1e200,1", "is beyond"),
        ("10,007,true,none,1,1.5", "seed 1.5 is not a whole number"),
        ("10,007,true,none,1,3000000000", "seeds are optional"),
    ],
)
def test_one_bad_row_refuses_the_file(read, row, message):
    with pytest.raises(InputError, match=r"pilot\.csv, line 3: .*" + message):
        read(HEADER + "10,007,true,none,1,1\n" + row)


def test_a_missing_or_clashing_column_is_named(read):
    with pytest.raises(
        InputError, match="no column 'value': its columns are 'x', 'treatment', 'y'"
    ):
        read("x,treatment,y\n1,none,2", [{"x": 1}])
    with pytest.raises(InputError, match="variable 'value' needs another name"):
        read("value,treatment\n1,none", [{"value": 1}])


def test_a_session_takes_the_records(read, client):
    session = client.create_session(study_data(CONTEXTS) | {"treatments": TREATMENTS})
    records = read(HEADER + "10,007,true,none,1.5,4\n10,NA,false,=A1,-2,")
    assert session.add_observations(records) == 2
    assert [{key: run[key] for key in records[0]} for run in session.observations()] == records


LABELS = st.text("=+-@'\" ,;\t\n\r\x1b01.aé", min_size=1, max_size=4).filter(str.strip)
NUMBERS = st.floats(-1e90, 1e90) | st.integers(-(10**6), 10**6).map(lambda n: n / 1000)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    st.lists(LABELS, min_size=2, max_size=4, unique_by=lambda label: fold(label).lstrip("' ")),
    st.lists(NUMBERS, min_size=4, max_size=4),
)
def test_an_export_reads_back_exactly(tmp_path_factory, labels, numbers):
    contexts = [{labels[0]: label, "x": x} for label, x in zip(labels, numbers, strict=False)]
    runs = [
        {"context": context, "treatment": label, "value": value, "seed": 5}
        for context, label, value in zip(contexts, labels[::-1], numbers[::-1], strict=False)
    ]
    rows = list(observation_records(run | {"number": 0, "origin": "asked"} for run in runs))
    path = tmp_path_factory.getbasetemp() / "export.csv"
    with path.open("w", encoding="utf-8", newline="") as file:
        write_csv(file, list(rows[0]), rows)
    assert records_in(path, contexts, labels) == runs


NAMED = {
    "treatments": ["none", "10 mg"],
    "outputs": ["cost", "qaly"],
    "objective": "20000 * qaly - cost",
}
CLEAN = [(0, 0, 7, [1200.0, 8.0]), (0, 1, 7, [2500.5, 8.25]), (1, 0, 9, [-900.0, 6.5])]
WIDE_ROWS = "45,7,1200,2500.5,8,8.25\n65,9,-900,,6.5,\n"


@pytest.fixture
def runs_in(tmp_path):
    def runs_in(text, **keys):
        (tmp_path / "pilot.csv").write_text(text, encoding="utf-8")
        study = parse_study(study_data({"age": [45, 65]}, 2) | keys)
        with read_pilot(tmp_path / "pilot.csv", study) as pilot:
            runs = [
                run
                for part in pilot.columns()
                for run in zip(
                    *(part[key] for key in ("contexts", "treatments", "seeds")),
                    np.reshape(part["values"], (-1, len(study.outputs) or 1)).tolist(),
                    strict=True,
                )
            ]
            assert len(pilot) == len(runs)
        return runs

    return runs_in


@pytest.mark.parametrize(
    "text",
    [
        "age,Strategy,QALY,Cost,seed\n45,none,8,1200,7\n45,10 mg,8.25,2500.5,7\n65,none,6.5,-900,9",
        'age,treatment,qaly,cost,seed\n45,none,8,"£1,200",7\n〃,10 mg,8.25,"£2,500.50",7\n'
        '45 Total,,16.25,"£3,700.50",\n65,none,6.5,(£900),9\nGrand Total,,22.75,"£2,800.50",',
        "age,seed,cost_none,cost_10 mg,qaly_none,qaly_10 mg\n" + WIDE_ROWS,
        "age,seed,None_Cost,X10.mg_Cost,None_QALY,X10.mg_QALY\n" + WIDE_ROWS,
        "age,seed,Cost (none),Cost (10 mg),QALY (none),QALY (10 mg)\n" + WIDE_ROWS,
        ",,cost,,qaly,\nage,seed,none,10 mg,none,10 mg\n" + WIDE_ROWS,
        json.dumps(
            [
                {"context": {"age": (45, 65)[row]}, "treatment": NAMED["treatments"][treatment]}
                | {"seed": seed, "outputs": {"cost": cost, "qaly": qaly}}
                for row, treatment, seed, (cost, qaly) in CLEAN
            ]
        ),
    ],
    ids=range(7),
)
def test_long_and_wide_tables_of_named_outputs(runs_in, text):
    assert runs_in(text, **NAMED) == CLEAN


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,treatment,cost,qualy\n45,none,1,2", "no column 'qaly'"),
        ("age,treatment,cost,qaly\n45,none,1,Inf", "line 2: 'Inf' under 'qaly' is not a finite"),
        ("age,cost_none,qaly_10 mg\n45,1,2", "no column for 'qaly' under 'none'"),
        ("age,cost_none,qaly_none\n45,1,", "line 2: 'qaly_none' has no value, though"),
        ("age,cost,qaly\n45,1,2", "no column 'treatment', nor one for each"),
        ("age,treatment,cost,qaly\n45,none,1,2\n45,total hip,1,2", "'total hip' .* not in the"),
    ],
)
def test_a_missing_output_is_named(runs_in, text, message):
    with pytest.raises(InputError, match=message):
        runs_in(text, **NAMED)


@pytest.mark.parametrize(
    ("text", "values", "warning"),
    [
        ("age,t0,tl\n45,1.5,2.5", [1.5], "no column for 't1'"),
        ("age,t0,t1\n45,1.5,NA", [1.5], "NA under 't1' is read as no run"),
        ("age,t0,t1\n65,1.5,2.5", [1.5], "excludes 't1' at age=65"),
        ("age,t0,t1\n45,5%,10%", [0.05, 0.1], "'5%' under 't0' is read as 0.05"),
        ("age,t0,t1,seed\n45,1,2,7\n45,3,4,8\n45,1,2,7", [1, 2, 3, 4], "line 2 and line 4 hold"),
        ("age,t0,t1,seed\n45,1,2,7\n45,3,4,7", [1, 2, 3, 4], "repeat a seed"),
    ],
)
def test_what_is_left_out_or_doubtful_is_told(runs_in, caplog, text, values, warning):
    runs = runs_in(text, exclude={"treatment": "t1", "where": {"age": 65}})
    assert [run[3][0] for run in runs] == values
    assert warning in caplog.text


def table_of(values, seeds=None):
    rows = [f"{45 + n % 4 // 2 * 20},t{n % 2},{value}" for n, value in enumerate(values)]
    if seeds is None:
        return "\n".join(["age,treatment,value", *rows])
    return "\n".join(["age,treatment,value,seed", *map("{},{}".format, rows, seeds)])


@pytest.mark.parametrize(("size", "pasted"), [(4, 4), (400, 400), (400, 12)])
def test_seedless_runs_pasted_twice_are_refused(runs_in, size, pasted):
    values = np.random.default_rng(size).normal(size=size).round(4).tolist()
    with pytest.raises(
        InputError, match=f"line 2 and line {size + 2} begin the same {pasted} runs"
    ):
        runs_in(table_of(values + values[:pasted]))
    assert len(runs_in(table_of(values + values[:pasted]), deterministic=True)) == size + pasted


def test_outputs_that_repeat_by_chance_are_not_taken_for_a_paste(runs_in):
    rng = np.random.default_rng(5)
    for size in [8, 20, 100, 3000] * 5:
        base = np.arange(size) % 4 * 100.5
        for values in (
            rng.integers(2, size=size),
            rng.poisson(5, size),
            rng.normal(size=size).round(1),
            base + 5000 * (rng.random(size) < 0.02) if size > 20 else base + rng.random(size),
        ):
            assert len(runs_in(table_of(values))) == size


def test_the_seed_of_a_batch_does_not_make_its_runs_repeats(runs_in):
    with pytest.raises(InputError, match="column of seeds"):
        runs_in(table_of([0, 1, 1, 0, 0, 0, 1, 1], [42] * 8))


def test_a_copy_with_a_spreadsheets_digits_is_a_repeat(runs_in):
    values = np.random.default_rng(1).normal(size=20).tolist()
    runs = runs_in(table_of(values + [f"{v:.15g}" for v in values], [*range(1, 21)] * 2))
    assert [run[3][0] for run in runs] == values


def test_memory_hardly_grows_with_the_runs(tmp_path):
    study, peaks = parse_study(study_data({"age": [45, 65]}, 2)), []
    for size in 30_000, 90_000:
        (path := tmp_path / "pilot.csv").write_text(table_of(np.arange(size) / 7))
        tracemalloc.start()
        try:
            with read_pilot(path, study) as pilot:
                peaks.append(tracemalloc.get_traced_memory()[1])
                assert len(pilot) == size
        finally:
            tracemalloc.stop()
    assert peaks[1] - peaks[0] < 100 * 60_000

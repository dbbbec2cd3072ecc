"""No meaning is guessed in silence: a reading is refused, or stays in the result until declared."""

import json
import random
import re
import shlex
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from crs_service.cli import app
from crs_service.errors import InputError
from crs_service.readers.row_meaning import check_rows
from crs_service.tabular.table import read_table

STUDY = {"goal": "maximize", "budget": 60, "treatments": ["a", "b"], "contexts": {"town": ["x"]}}


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def crs(*arguments):
    done = CliRunner().invoke(app, [*arguments, "--json"], catch_exceptions=False)
    return json.loads(done.stdout)


def create(command=("create",), **keys):
    Path("s.json").write_text(json.dumps(STUDY | keys))
    crs(*command, "s.json")


def save(header, rows):
    Path("runs.csv").write_text("\n".join([header, *(",".join(map(str, r)) for r in rows)]) + "\n")


def warnings():
    return [each for each in crs("result", "s")["warnings"] if "no confidence yet" not in each]


def draws(count, seed=1):
    rng = random.Random(seed)
    return [rng.gauss(0, 1) for _ in range(count)]


def walks(steps, runs=1):
    """Rows of a treatment, a run, a step and a value that accumulates."""
    for name in "ab":
        for run in range(1, runs + 1):
            own = draws(steps, f"{name}{run}")
            yield from ((name, run, step, sum(own[: step + 1]) + step) for step in range(steps))


NOT_RUNS = {
    "NetLogo's ticks": ("treatment,[run number],[step],value", list(walks(50)), "[step]"),
    "a few cycles": ("treatment,rep,Cycle,value", list(walks(3, 4)), "Cycle"),
    "steps of runs side by side": (
        "treatment,RunId,Step,value",
        sorted(walks(5, 3), key=lambda row: row[2]),
        "Step",
    ),
    "steps under one seed": ("treatment,seed,t,value", list(walks(5, 3)), "t"),
    "steps under any name": (
        "treatment,Schritt,value",
        [(n, s, v) for n, _, s, v in walks(80)],
        "Schritt",
    ),
    "uneven times": ("treatment,time,value", [(n, s**1.5, v) for n, _, s, v in walks(9)], "time"),
    "patients of a run": ("treatment,run,value", [(n, r, v) for n, r, _, v in walks(9, 2)], "run"),
    "numbered patients of a run": ("treatment,run,patient_id,value", list(walks(9, 2)), "run"),
    "iterations of one run": (
        "treatment,iteration,value",
        [(n, s, v) for n, _, s, v in walks(80)],
        "iteration",
    ),
    "a mean below the runs": (
        "run,value_a,value_b",
        [(1, 1.5, 2), (2, 2.5, 4), ("Mean", 2, 3)],
        "run",
    ),
    "a word among the runs' numbers": (
        "run,value_a,value_b",
        [(1, 1.5, 2), (2, 2.5, 4), ("Mittelwert", 2, 3)],
        "run",
    ),
    "a trial's summary alone": (
        "run,value_a,value_b",
        [("Low 95% Range", 1.5, 2), ("Average Result", 2, 3), ("High 95% Range", 2.5, 4)],
        "run",
    ),
    "rows of statistics": ("what,value_a,value_b", [("mean", 1.5, 2), ("std", 0.5, 0.4)], "what"),
    "a summary": ("treatment,value,sd,n", [("a", 1.5, 0.4, 1000), ("b", 2.5, 0.5, 1000)], "sd"),
    "a count alone": ("treatment,value,N_runs", [("a", 1.5, 500), ("b", 2.5, 500)], "N_runs"),
    "an interval": ("treatment,value,lower,upper", [("a", 1.5, 1, 2), ("b", 2.5, 2, 3)], "lower"),
    "a half-width": (
        "treatment,value,Half Width",
        [("a", 1.5, 0.1), ("b", 2.5, 0.2)],
        "Half Width",
    ),
    "numbered summaries": (
        "id,treatment,value,se",
        [(n, "ab"[n % 2], n, 1) for n in range(4)],
        "se",
    ),
    "dated steps": (
        "treatment,date,value",
        [(n, date(2020, 1, 1) + timedelta(7 * s), v) for n, _, s, v in walks(80)],
        "date",
    ),
    "many summaries": ("treatment,value,sd,n", [("ab"[n % 2], n, 1, 50) for n in range(20)], "sd"),
    "a wide summary": ("value_a,value_b,se_a,se_b", [(1.5, 2.5, 0.1, 0.2)], "se_a"),
}


@pytest.mark.parametrize("form", NOT_RUNS)
def test_rows_that_may_not_be_runs_are_refused_until_declared(form):
    header, rows, column = NOT_RUNS[form]
    create()
    save(header, rows)
    with pytest.raises(InputError, match=re.escape(repr(column))) as caught:
        crs("import", "s", "runs.csv")
    assert crs("result", "s")["imported"] == 0
    assert column in shlex.split(re.search("`(.*)`", str(caught.value))[1])
    unused = (n for n in header.split(",") if not n.startswith(("treatment", "value", "seed")))
    options = [word for name in unused for word in ("--ignore", name)]
    assert crs("import", "s", "runs.csv", *options)["added"] >= len(rows)


ORDINARY = {
    "numbered runs": ("run", lambda i: i),
    "two batches": ("rep", lambda i: i % 50),
    "a final step": ("[run number],[step]", lambda i: f"{i},100"),
    "a clock": ("run,time", lambda i: f"{i},{3 * i}"),
    "seconds": ("time", lambda i: random.Random(i).random()),
    "a counter": ("k", lambda i: i),
    "each run's own spread": ("seed,sd,n", lambda i: f"{i + 1},0.5,1000"),
    "a numbered run's own spread": ("[run number],sd,n", lambda i: f"{i + 1},0.5,1000"),
    "the day of each run": ("date", lambda i: date(2020, 1, 1) + timedelta(i)),
    "a cohort's size": ("n", lambda i: 1000),
    "a remark": ("note", lambda i: "fine"),
}


@pytest.mark.parametrize("form", ORDINARY)
def test_ordinary_runs_are_read_whatever_stands_beside_them(form):
    names, cells = ORDINARY[form]
    create()
    rows = [("ab"[i % 2], value, cells(i // 2)) for i, value in enumerate(draws(200))]
    save(f"treatment,value,{names}", rows)
    assert crs("import", "s", "runs.csv")["added"] == 200
    assert bool(warnings()) == (names != "run")


def test_an_unused_column_is_named_until_it_is_declared_or_its_import_undone():
    create()
    save("treatment,value,scenario", [("ab"[i % 2], v, "high") for i, v in enumerate(draws(20))])
    crs("import", "s", "runs.csv")
    assert ["--ignore scenario" in each for each in warnings()] == [True]
    crs("import", "s", "--undo")
    assert not warnings()
    crs("import", "s", "runs.csv")
    assert warnings()
    assert crs("import", "s", "runs.csv", "--ignore", "scenario")["duplicate"]
    assert not warnings()
    with pytest.raises(InputError, match="did you mean 'scenario'"):
        crs("import", "s", "runs.csv", "--ignore", "senario")


def test_row_names_count_as_a_column_unless_they_are_numbers():
    create()
    save('"",a,b', [(n + 1, *draws(2, n)) for n in range(5)])
    assert crs("import", "s", "runs.csv")["added"] == 10 and not warnings()
    save('"",a,b', [(f"{25 * n}%", *draws(2, -n - 9)) for n in range(5)])
    crs("import", "s", "runs.csv")
    assert ['--ignore "row names"' in each for each in warnings()] == [True]
    crs("import", "s", "runs.csv", "--ignore", "row names")
    assert not warnings()
    save('"",a,b', [("Min.", 1, 2), ("1st Qu.", 2, 3), ("Max.", 4, 5)])
    with pytest.raises(InputError, match=r"'Min\.' under 'row names'"):
        crs("import", "s", "runs.csv")


def test_many_imports_with_assumptions_leave_room_for_findings():
    create()
    for number in range(55):
        save("treatment,value,note", [("a", number + 0.5, "x")])
        crs("import", "s", "runs.csv")
    assert len(warnings()) == 55


@pytest.mark.parametrize(
    ("table", "label", "kept"),
    [
        ("risk,age\nlow,50\nhigh,70\naverage,60\n", "average", 2),
        ("risk,n\nlow,50\nhigh,70\nTotal,120\n", "Total", 2),
        ("risk\nlow\nhigh\nSource: registry\n", "Source: registry", 2),
        ("risk\n1%\n5%\n9%\n", "1%", 3),
    ],
)
def test_a_guess_about_a_context_stays_in_the_result_and_can_be_overridden(table, label, kept):
    Path("table.csv").write_text(table.replace(",n\n", ",size\n"))
    create(contexts="table.csv")
    assert len(crs("result", "s")["contexts"]) == kept
    assert [f'labels = ["{label}"]' in each for each in warnings()] == [True]
    create(("update", "s"), contexts="table.csv", labels=[label])
    assert label in [row["context"]["risk"] for row in crs("result", "s")["contexts"]]
    assert not warnings()
    Path("table.csv").write_text(table.replace(",n\n", ",size\n").replace(label, f'="{label}"'))
    create(("update", "s"), contexts="table.csv")
    assert label in [row["context"]["risk"] for row in crs("result", "s")["contexts"]]


def test_a_scenario_value_that_nothing_uses_is_named():
    create(objective="wtp * value", scenarios={"wtp": 30000, "discount": [0, 0.035]})
    assert ["'discount'" in each for each in warnings()] == [True]


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("run,treatment,uptake,value", [(n, 50 * (n % 3), 100, n + 0.5) for n in range(9)]),
        ("run,0,50,100", [(n, 0, 50, 100 + n) for n in range(3)]),
    ],
)
def test_numbered_treatments_make_no_row_of_data_the_header(header, rows):
    create(treatments=["0", "50", "100"])
    save(header, rows)
    assert crs("import", "s", "runs.csv")["added"] == 9


def test_an_exclusion_whose_values_never_meet_is_named():
    rows = [{"sex": "f", "pregnant": True}, {"sex": "m", "pregnant": False}]
    create(contexts=rows, exclude={"treatment": "b", "where": {"sex": "m", "pregnant": True}})
    assert ["out nowhere" in each for each in warnings()] == [True]


@pytest.mark.parametrize("kind", ["normal", "cauchy", "rare", "counts"])
def test_independent_runs_beside_a_counter_are_never_taken_for_steps(kind):
    save("k", [(k // 4,) for k in range(400)])
    table, pairs, rng = read_table("runs.csv"), np.arange(400) % 4, np.random.default_rng(1)
    for _ in range(500):
        values = {
            "normal": rng.normal(pairs),
            "cauchy": rng.standard_cauchy(400),
            "rare": 1.0 * (rng.random(400) < 0.03),
            "counts": 1.0 * rng.poisson(0.5 + pairs),
        }
        assert check_rows(table, ["k"], pairs, 0 * pairs, values[kind]) == ["k"]

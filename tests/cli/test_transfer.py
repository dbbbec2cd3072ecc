import csv
import io
import json
import shutil
import subprocess
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from crs_client import CrsError
from crs_client.records import map_records, observation_records, pair_records
from crs_service.cli import app
from crs_service.errors import InputError
from crs_service.readers.guesses import read_guesses
from crs_service.report.export import write_csv, write_json
from crs_service.tabular.cells import guard, unguard
from tests.report.shapes import SHAPES, grid, made_up
from tests.support import noise, run_crs, study_data

AWKWARD = {
    "value": ["=1+1", "-x", "'@a", "007", "NA", 'two\nlines, "é";'],
    "origin": [-1.5, 2],
    "Treatment": [True],
}


@pytest.fixture
def crs(server):
    """Runs a command in this process, against the server."""

    def crs(*arguments):
        arguments = [*map(str, arguments), "--server", server.address]
        done = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.stdout

    return crs


def finished(client, **keys):
    study = study_data(AWKWARD, budget=150) | {"treatments": ["+drug", "none"]} | keys
    session = client.create_session(study)
    session.run(lambda context, treatment, seed: noise(seed) - len(treatment), batch=150)
    return session


def runs(session):
    return [(o["context"], o["treatment"], o["seed"], o["value"]) for o in session.observations()]


def test_records_go_straight_into_pandas():
    result = made_up(grid(age=[40, 50]), ["a", "b", "c"], [[1, 3, 2.5], [9, 0, 1]])
    decisions = pd.DataFrame(map_records(result))
    shown = decisions[["age", "best", "mean", "runner_up", "gap"]].to_numpy().tolist()
    assert shown == [[40, "b", 3, "c", 0.5], [50, "a", 9, "c", 8]]
    pairs = pd.DataFrame(pair_records(result))
    assert pairs.pivot(index="age", columns="treatment", values="mean").loc[40, "c"] == 2.5
    assert pairs[pairs.is_best].treatment.tolist() == ["b", "a"]
    assert pairs["count"].sum() == decisions["count"].sum() == result["replications"]
    assert pd.DataFrame(map_records(SHAPES["empty"]())).best.isna().all()


def test_a_variable_named_like_a_column_keeps_its_values():
    [record] = map_records(made_up([{"best": 1, "context_best": 2, "Mean": 3}], 2, [[5, 4]]))
    assert list(record)[:3] == ["context_context_best", "context_best", "context_Mean"]
    assert list(record.values())[:3] == [1, 2, 3]
    assert (record["best"], record["mean"]) == ("treatment 1", 5)


def test_csv_and_json_hold_the_clients_records(client, crs, tmp_path):
    session = finished(client)
    for rows, records in {
        "map": map_records(session.result()),
        "pairs": pair_records(session.result()),
        "observations": list(observation_records(session.observations())),
    }.items():
        assert json.loads(crs("export", "trial", rows, "--json")) == records
        crs("export", "trial", rows, "-o", tmp_path / "out.csv")
        table = pd.read_csv(tmp_path / "out.csv", keep_default_na=False)
        plain = table.map(lambda cell: unguard(cell) if isinstance(cell, str) else cell)
        pd.testing.assert_frame_equal(plain, pd.DataFrame(records))


def test_a_label_is_no_formula_and_a_negative_number_stays_a_number(client, crs):
    finished(client)
    rows = list(csv.reader(io.StringIO(crs("export", "trial", "observations"))))
    columns = {name: set(cells) for name, *cells in zip(*rows, strict=True)}
    assert {"'=1+1", "'-x", "''@a", "007"} < columns["context_value"]
    assert columns["treatment"] == {"'+drug", "none"}
    assert columns["context_origin"] == {"-1.5", "2"}
    assert all(float(value) < 0 for value in columns["value"])


@settings(derandomize=True)
@given(st.text("'=+-@ \t\ra1", max_size=5))
def test_guarding_is_undone_exactly(label):
    assert not guard(label).lstrip().startswith(tuple("=+-@"))
    assert unguard(guard(label)) == label


def test_an_export_imports_back_once(client, crs, tmp_path):
    source, path = finished(client), tmp_path / "runs.csv"
    crs("export", "trial", "observations", "-o", path)
    assert path.read_bytes().startswith(b"\xef\xbb\xbf"), "Excel needs the mark to read é"
    copy = client.create_session(source.study | {"name": "copy"})
    assert "Added 150 observations" in crs("import", "copy", path)
    assert runs(copy) == runs(source)

    for name in ("copy", "trial"):
        assert json.loads(crs("import", name, path, "--json"))["duplicate"]
    with path.open("a") as file:
        file.write("007,2,True,none,0,5,1.25,asked\n")
    with pytest.raises(CrsError, match="already has 150 of the 151 runs"):
        crs("import", "copy", path)
    assert len(runs(copy)) == len(runs(source)) == 150


@pytest.mark.parametrize("ending", ["csv", "json"])
@pytest.mark.parametrize(
    ("variable", "output", "column"),
    [
        ("x", "cost", "seconds"),
        ("Seconds", "cost", "call_seconds"),
        ("call_seconds", "seconds", "call_call_seconds"),
    ],
)
def test_seconds_come_back_in_silence_and_take_no_name_of_the_studys(
    client, crs, tmp_path, caplog, variable, output, column, ending
):
    study = study_data({variable: [1, 2]}, 2, budget=40, outputs=[output], objective=output)
    source, path = client.create_session(study), tmp_path / f"runs.{ending}"
    source.add_observations([{"context": {variable: 1}, "treatment": "t0", "outputs": {output: 7}}])
    source.run(lambda context, treatment, seed: noise(seed))
    crs("export", "trial", "observations", "-o", path)
    table = pd.read_csv(path) if ending == "csv" else pd.read_json(path)
    assert table.columns[-1] == column and set(table[variable]) == {1, 2}
    assert table[output].tolist() == table["value"].tolist()
    assert table[column].isna().tolist() == (table["origin"] == "imported").tolist()

    copy = client.create_session(study | {"name": "copy"})
    crs("import", "copy", path)
    kept = [[(o["outputs"], o["seconds"]) for o in s.observations()] for s in (source, copy)]
    assert kept[0] == kept[1]
    assert list(read_guesses(path).contexts) == [{variable: 1}, {variable: 2}]
    assert not caplog.records


def test_seconds_outside_an_export_are_no_output_and_no_variable(client, crs, tmp_path, caplog):
    session, path = client.create_session(study_data(1, 2)), tmp_path / "pilot.csv"
    rows = "0,t0,1.5,0.3\n0,t0,2.5,0.2\n0,t1,1,0.5\n0,t1,4,0.1\n"
    path.write_text(f"x,treatment,value,seconds\n{rows}")
    assert read_guesses(path).means.tolist() == [[2, 2.5]]
    assert "'seconds' is taken for how long each run took" in caplog.text
    crs("import", "trial", path)
    assert "whatever it has under 'seconds'" in caplog.text
    assert [run["seconds"] for run in session.observations()] == [None] * 4

    path.write_text(f"seconds,treatment,value,seed\n{rows.replace('0.', '')}")
    assert list(read_guesses(path).contexts) == [{"seconds": 0}]
    path.write_text("x,treatment,number,value,origin,seconds\n0,t0,0,8,asked,-1\n")
    with pytest.raises(InputError, match="line 2: -1 under 'seconds' cannot be how long"):
        crs("import", "trial", path)


def test_an_import_is_whole_or_nothing(client, crs, tmp_path):
    session = client.create_session(study_data({"origin": ["north", "south"]}))
    path = tmp_path / "pilot.csv"
    path.write_text("origin,treatment,value\nnorth,t0,1.5\nsouth,t1,-2\nsouth,t9,3\n")
    with pytest.raises(InputError, match="line 4: 't9'"):
        crs("import", "trial", path)
    assert runs(session) == []
    path.write_text("origin,treatment,value\nnorth,t0,1.5\nsouth,t1,-2\n")
    crs("import", "trial", path)
    assert "Nothing added" in crs("import", "trial", path)
    assert runs(session) == [
        ({"origin": "north"}, "t0", None, 1.5),
        ({"origin": "south"}, "t1", None, -2.0),
    ]


def test_the_real_command_reads_a_folder_that_is_being_served(client, tmp_path):
    client.create_session(study_data())
    done = run_crs("export", "trial", "observations", "--state", tmp_path / "state")
    assert done.stdout == '"x","treatment","number","seed","value","origin","seconds"\n'
    refused = run_crs("export", "trial", "-o", "map.xlsx", check=False, cwd=tmp_path)
    assert refused.returncode and ".csv or .json" in refused.stderr


@pytest.mark.parametrize("write", [write_json, lambda file, rows: write_csv(file, ["a"], rows)])
def test_an_export_keeps_no_rows(tmp_path, write):
    one = {"context": {"x": 1}, "treatment": "t", "number": 0, "seed": 1, "origin": "asked"}
    observations = (one | {"value": index / 7} for index in range(10_000))
    tracemalloc.start()
    try:
        with (tmp_path / "out").open("w") as file:
            assert write(file, observation_records(observations)) == 10_000
        assert tracemalloc.get_traced_memory()[1] < 500_000
    finally:
        tracemalloc.stop()


def test_an_import_is_undone_by_its_id_or_as_the_last(client, crs, tmp_path):
    session = client.create_session(study_data())
    ids = []
    for value in 1.5, 2.5, 3.5:
        (path := tmp_path / "pilot.csv").write_text(f"x,treatment,value\n0,t0,{value}\n")
        *_, command = crs("import", "trial", path).partition("To undo it: crs ")
        ids.append(command.split()[3])
    assert "Set aside 1 observation" in crs("import", "trial", "--undo", ids[0])
    assert json.loads(crs("import", "trial", "--undo", "--json"))["undone"].startswith(ids[2])
    assert [run[3] for run in runs(session)] == [2.5]
    with pytest.raises(InputError, match=f"no import that stands .* one of {ids[1]}"):
        crs("import", "trial", "--undo", ids[0])
    assert "Added 1 observation" in crs("import", "trial", path)


def test_each_return_of_a_file_after_a_discard_can_be_undone(client, crs, tmp_path):
    session = client.create_session(study_data())
    (path := tmp_path / "pilot.csv").write_text("x,treatment,value\n0,t0,1\n1,t0,2\n2,t0,3\n")
    crs("import", "trial", path)
    ids = []
    for x in range(2):
        session.discard(where={"x": x})
        ids.append(crs("import", "trial", path).partition("--undo ")[2].split()[0])
    assert "Set aside 1 observation" in crs("import", "trial", "--undo", ids[0])
    assert sorted(run[3] for run in runs(session)) == [2, 3]
    session.discard()
    crs("import", "trial", path)
    assert "Set aside 3 observations" in crs("import", "trial", "--undo")


PRICED = {
    "goal": "maximize",
    "strategy": "equal",
    "budget": 40,
    "treatments": ["none", "low dose", "élevé"],
    "outputs": ["cost", "qaly", "seed"],
    "objective": "wtp * qaly - cost",
    "scenarios": {"wtp": [100, 300]},
    "exclude": {"treatment": "none", "where": {"x": 1}},
}


def priced_run(context, treatment, seed):
    return {
        "cost": 10.0 * len(treatment) + seed % 7,
        "qaly": context["x"] + noise(seed),
        "seed": 0.5,
    }


def priced(client, **keys):
    session = client.create_session(study_data(2) | PRICED | keys)
    if keys.get("all_treatments_at_once"):
        names = session.treatments
        session.run(lambda context, seed: {t: priced_run(context, t, seed) for t in names}, 8)
    else:
        session.run(priced_run, 8)
    return session


def named_runs(session):
    return sorted(
        (o["context"]["x"], o["treatment"], o["seed"], *o["outputs"].values())
        for o in session.observations()
    )


@pytest.mark.parametrize(
    "keys", [{"outputs": ["cost", "qaly", "seed"], "all_treatments_at_once": True}, {}]
)
@pytest.mark.parametrize(
    ("rows", "ending"), [("observations", "csv"), ("wide", "csv"), ("wide", "json")]
)
def test_exports_of_named_outputs_import_back(client, crs, tmp_path, keys, rows, ending):
    source, path = priced(client, **keys), tmp_path / f"runs.{ending}"
    if rows == "wide" and not keys:  # its seeds' columns would have the output's names
        with pytest.raises(InputError, match="two columns would be named 'seed_"):
            crs("export", "trial", rows)
        return
    crs("export", "trial", rows, "-o", path)
    copy = client.create_session(source.study | {"name": "copy"})
    crs("import", "copy", path)
    assert named_runs(copy) == named_runs(source)
    assert "Nothing added" in crs("import", "trial", path)


def test_the_wide_export_has_complete_rows_and_tells_of_the_rest(client, crs, caplog, tmp_path):
    session = client.create_session(study_data(2, 2, budget=60))
    session.run(lambda context, treatment, seed: noise(seed) * (1 + 5 * (treatment == "t1")))
    long = pd.DataFrame(session.records("observations"))
    counts = long.groupby(["x", "treatment"]).size().unstack()
    wide = pd.DataFrame(json.loads(crs("export", "trial", "wide", "--json")))
    assert list(wide) == ["x", "seed_t0", "seed_t1", "value_t0", "value_t1"]
    assert wide.groupby("x").size().tolist() == counts.min(axis=1).tolist()
    assert wide.value_t1.tolist() == long.set_index("seed").value[wide.seed_t1].tolist()
    assert f"leaves out {60 - 2 * len(wide)} runs" in caplog.text
    crs("export", "trial", "wide", "-o", tmp_path / "wide.csv")
    copy = client.create_session(session.study | {"name": "copy"})
    crs("import", "copy", tmp_path / "wide.csv")
    assert {run[2] for run in runs(copy)} == {*wide.seed_t0, *wide.seed_t1}


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_r_takes_matrices_of_costs_from_the_wide_export(client, crs, tmp_path):
    session = priced(client, all_treatments_at_once=True, treatments=["none", "low dose"])
    crs("export", "trial", "wide", "-o", tmp_path / "psa.csv")
    script = """runs <- subset(read.csv("psa.csv", check.names = FALSE), x == 0)
        cost <- as.matrix(runs[paste0("cost_", c("none", "low dose"))])
        cat(dim(cost), colMeans(cost))"""
    done = subprocess.run(
        ["Rscript", "-"], input=script, text=True, cwd=tmp_path, capture_output=True
    )
    costs = pd.DataFrame(session.records("observations")).query("x == 0").groupby("treatment").cost
    expected = [costs.size()["none"], 2, *costs.mean()[["none", "low dose"]]]
    np.testing.assert_allclose(list(map(float, done.stdout.split())), expected, rtol=1e-6)


def test_set_reads_the_same_runs_under_another_value(client, crs):
    priced(client)
    long, pairs = (
        pd.DataFrame(json.loads(crs("export", "trial", rows, "--set", "wtp=7", "--json")))
        for rows in ("observations", "pairs")
    )
    np.testing.assert_allclose(long.value, 7 * long.qaly - long.cost)
    means = long.groupby(["x", "treatment"])[["value", "cost"]].mean()
    pairs = pairs.set_index(["x", "treatment"]).loc[means.index]
    np.testing.assert_allclose(pairs[["mean", "cost_mean"]], means)
    assert set(pairs.wtp) == {7}


@pytest.mark.parametrize("ending", ["csv", "json"])
def test_plan_reads_the_pairs_export_as_it_reads_the_runs(client, crs, tmp_path, ending):
    session = priced(client, scenarios={"wtp": 100}, weights=[3, 1])
    crs("export", "trial", "pairs", "-o", path := tmp_path / f"pairs.{ending}")
    guesses = read_guesses(path)
    values = pd.DataFrame(session.records("observations")).groupby(["x", "treatment"]).value
    for own, theirs in (guesses.means, values.mean()), (guesses.variances, values.var()):
        np.testing.assert_allclose(own, theirs.unstack()[session.treatments].fillna(0))
    assert guesses.contexts == [{"x": 0}, {"x": 1}]
    assert guesses.weights.tolist() == [0.75, 0.25]
    assert np.argwhere(guesses.excluded).tolist() == [[1, 0]]

import json
import re
from pathlib import Path

import pytest

from crs_service.errors import InputError
from crs_service.estimators.building import build_model
from crs_service.readers.study_files import load_study_file
from crs_service.study.study import parse_study

HEAD = 'goal = "maximize"\nbudget = 100\ntreatments = ["none", "élevé"]\n'
GRID = "[contexts]\nage = [45, 55]\n"


def test_the_data_are_what_a_client_sends(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "patients.csv").write_text("age,Weight\n45,3\n55,1\n")
    path = tmp_path / "statins.toml"
    text = HEAD + "simulator = 'model.py:f'\ncontexts = 'data\\patients.csv'"
    path.write_text(text, encoding="utf-8")
    loaded = load_study_file(path)
    assert loaded.data == {
        "name": "statins",
        "goal": "maximize",
        "budget": 100,
        "treatments": ["none", "élevé"],
        "contexts": [{"age": 45, "weight": 3}, {"age": 55, "weight": 1}],
    }
    assert (loaded.simulator, loaded.folder) == ("model.py:f", tmp_path)
    assert loaded.study == parse_study(loaded.data)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_study_reads_alike_however_it_was_saved(tmp_path, encoding, line_end):
    path = tmp_path / "e\u0301tude.toml"
    path.write_bytes((HEAD + GRID).replace("\n", line_end).encode(encoding))
    study = load_study_file(path).study
    assert (study.name, study.treatment_names) == ("étude", ["none", "élevé"])


def test_a_study_may_be_json(tmp_path):
    data = {"goal": "minimize", "budget": 9, "treatments": ["a", "b"], "contexts": {"x": [1]}}
    (tmp_path / "s.json").write_text(json.dumps(data))
    assert load_study_file(tmp_path / "s.json").data == {"name": "s", **data}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + "budget = 5", "not valid TOML.*line 4"),
        (HEAD + "simulater = 'm.py:f'\n" + GRID, "did you mean 'simulator'"),
        (HEAD + "simulator = 3\n" + GRID, "simulator must be text"),
        (HEAD + GRID + "simulator = 'm.py:f'", r"'simulator' stands below \[contexts\]"),
        (GRID + HEAD, r"'goal' stands below \[contexts\]"),
        (HEAD + "contexts = 'gone.csv'", r"cannot read .*gone\.csv.*no such file"),
        (HEAD + "contexts = 'bad.csv'", r"bad\.csv, line 3: 'age' has no value"),
    ],
)
def test_an_error_names_the_file(tmp_path, text, message):
    (tmp_path / "bad.csv").write_text("age\n1\nNA\n")
    (tmp_path / "study.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=r"study\.toml: .*" + message):
        load_study_file(tmp_path / "study.toml")


def test_a_path_that_is_no_study_file(tmp_path):
    with pytest.raises(InputError, match="is a directory"):
        load_study_file(tmp_path)
    with pytest.raises(InputError, match="is a table"):
        load_study_file(tmp_path / "patients.csv")


def test_the_first_example_in_the_manual_loads(tmp_path):
    page = (Path(__file__).parents[2] / "docs/reference/study-file.md").read_text(encoding="utf-8")
    (tmp_path / "study.toml").write_text(re.search("```toml\n(.*?)```", page, re.DOTALL)[1])
    assert len(build_model(load_study_file(tmp_path / "study.toml").study, {})[0].terms) > 1

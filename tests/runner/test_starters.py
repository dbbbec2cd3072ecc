"""`crs init` and the examples, run as a new user would."""

import subprocess
from pathlib import Path

import pytest

from crs_service.errors import CrsError
from crs_service.simulators.processes.programs import find_program
from tests.runner.helpers import best

EXAMPLES = Path(__file__).parents[2] / "examples"


def require(program):
    if not find_program(program, Path()):
        pytest.skip(f"needs {program}")


@pytest.mark.parametrize(
    ("language", "program"), [("python", "python"), ("R", "Rscript"), ("julia", "julia")]
)
def test_the_starter_runs(crs, language, program):
    require(program)
    said = crs("init", "mine", "--language", language)
    assert f"crs run {Path('mine/study.toml')}" in said
    result = crs("run", "mine/study.toml", "--json")
    assert best(result) == ["none"] * 2 + ["low"] * 3 + ["high"] * 3


def test_the_starter_overwrites_nothing(crs, tmp_path):
    (tmp_path / "model.R").touch()
    with pytest.raises(CrsError, match=r"model\.R exists already"):
        crs("init", "--language", "r")
    assert not (tmp_path / "study.toml").exists()


@pytest.mark.parametrize(
    ("example", "program", "expected"),
    [
        ("python", "python", ["low", "standard", "standard", "high"]),
        ("r", "Rscript", ["never", "five-yearly", "yearly"]),
        ("lines", "Rscript", ["never", "five-yearly", "yearly"]),
        # The net benefit of each is (2 wtp + 10,000) × risk × (1 − relative risk) − price.
        ("costs", "Rscript", ["none", "none", "generic", "generic", "generic", "branded"]),
        ("julia", "julia", ["one", "two", "three"]),
        ("template", "awk", ["surgery", "surgery", "physiotherapy"]),
    ],
)
def test_each_example_finds_its_map(crs, example, program, expected):
    require(program)
    if example == "lines" and subprocess.call(
        [find_program(program, Path()), "-e", "library(jsonlite)"]
    ):
        pytest.skip("needs jsonlite")
    assert best(crs("run", EXAMPLES / example / "study.toml", "--json")) == expected

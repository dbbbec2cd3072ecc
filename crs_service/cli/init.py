"""`crs init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from crs_service.errors import ConflictError

_STUDY = """\
name = "statins"                 # names the session, and its file in the state folder
goal = "maximize"                # or "minimize"
budget = 5000                    # simulator runs in all; raise it later, and the study goes on
seed = 1
treatments = ["none", "low", "high"]
simulator = "model.py:simulate"  # or a command, such as "Rscript model.R"

# Every combination is a context. Or list them in a table, above: contexts = "patients.csv"
[contexts]
age = [45, 55, 65, 75]
sex = ["female", "male"]

# Stop before the budget, once every choice is surely within the tolerance of the best.
# [stop]
# tolerance = 0.1
# confidence = 0.95
"""

_MODEL = '''\
"""A made-up model of quality-adjusted life years. Put your own in its place."""

import random

RISK_REDUCTION = {"none": 0.0, "low": 0.3, "high": 0.45}
SIDE_EFFECTS = {"none": 0.0, "low": 0.5, "high": 1.0}


def simulate(context: dict, treatment: str, seed: int) -> float:
    """One run for one kind of patient. Draw every random number from `seed`."""
    rng = random.Random(seed)
    age = context["age"]
    years_at_risk = (age - 40) / 8 * (1.5 if context["sex"] == "male" else 1.0)
    years_lost = years_at_risk * (1 - RISK_REDUCTION[treatment]) + SIDE_EFFECTS[treatment]
    return rng.gauss(0.8 * (90 - age) - years_lost, 0.5)
'''


def init(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="Where to write them.", show_default=False)
    ] = Path(),
) -> None:
    """Write a starter study and simulator. Nothing is overwritten."""
    study, model = folder / "study.toml", folder / "model.py"
    for path in (study, model):
        if path.exists() or path.is_symlink():
            raise ConflictError(
                f"{path} exists already, so nothing was written: try `crs init DIR`"
            )
    folder.mkdir(parents=True, exist_ok=True)
    for path, text in ((study, _STUDY), (model, _MODEL)):
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    print(f"Wrote {study} and {model}. Run them with:\n  crs run {shlex.quote(str(study))}")

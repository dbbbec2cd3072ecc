"""The recipes of the how-to pages run as printed."""

import json
import os
import re
import subprocess

import numpy as np
import pytest
from scipy import stats

from tests.clients.toolchains import ROOT, require
from tests.support import run_crs, study_data


def recipe(page, language):
    text = (ROOT / "docs/how-to" / page).read_text(encoding="utf-8")
    return re.search(rf"```{language}\n(.*?)```", text, re.DOTALL)[1]


OCTAVE_MODEL = """
function value = simulate(context, treatment)
  normal = randn;
  value = [rand, normal, abs(normal), rande, randg(2), randp(3)](context.which);
end
"""


def draws_in_octave(folder, seeds):
    """By seed and by the model's draws."""
    require("Octave", "octave-cli", "--version")
    (folder / "simulate.m").write_text(OCTAVE_MODEL)
    (folder / "serve.m").write_text(recipe("your-model.md", "matlab"))
    requests = "".join(
        json.dumps({"context": {"which": which}, "treatment": "a", "seed": seed}) + "\n"
        for seed in seeds
        for which in range(1, 7)
    )
    command = ["octave-cli", "--quiet", "--norc", "--no-history", "serve.m"]
    done = subprocess.run(command, cwd=folder, input=requests, capture_output=True, text=True)
    values = [json.loads(line)["value"] for line in done.stdout.splitlines()]
    assert len(values) == 6 * len(seeds), done.stderr
    return np.reshape(values, (-1, 6))


def test_every_generator_of_octave_follows_the_seed(tmp_path):
    first, other, again = draws_in_octave(tmp_path, [2**31 - 1, 2**31 - 2, 2**31 - 1])
    assert (first == again).all() and (first != other)[:5].all()


def test_the_generators_of_octave_are_independent(tmp_path):
    seeds = range(1, 501)
    correlations = stats.spearmanr(draws_in_octave(tmp_path, seeds)).statistic - np.eye(6)
    correlations[1, 2] = correlations[2, 1] = 0  # these are one draw
    assert np.abs(correlations).max() < 5 / np.sqrt(len(seeds))


@pytest.mark.parametrize("locale", ["C", "C.UTF-8"])
@pytest.mark.parametrize(("sex", "drug"), [("female", "statin"), ("féminin", "他汀")])
def test_r_reads_the_wide_export(server, client, tmp_path, locale, sex, drug):
    require("R", "Rscript", "--version")
    keys = {"outputs": ["cost", "qaly"], "objective": "cost - qaly", "strategy": "equal"}
    study = study_data({"age": [45, 65], "sex": [sex, "male"]}, budget=24, **keys)
    client.create_session(study | {"treatments": ["none", drug]}).run(
        lambda context, treatment, seed: {"cost": context["age"] + (treatment == drug), "qaly": 2}
    )
    run_crs("export", "trial", "wide", "-o", tmp_path / "psa.csv", "--server", server.address)
    reading, *_ = recipe("data.md", "r").partition("BCEA::")
    script = reading.replace("female", sex).replace("statin", drug)
    (tmp_path / "read.R").write_text(script + "cat(colSums(cost), colSums(qaly))", "utf-8")
    environment = os.environ | {"LC_ALL": locale}
    printed = subprocess.check_output(["Rscript", "read.R"], cwd=tmp_path, env=environment)
    assert printed == b"135 138 6 6"

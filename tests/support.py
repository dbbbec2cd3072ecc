"""Small studies, and ways to drive them, that tests of every part share."""

import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from scipy.special import ndtri

from crs_service.observations.id_map import IdMap
from crs_service.observations.ledger import Ledger
from crs_service.observations.sampling import SamplingDesign
from crs_service.observations.seeds import expand
from crs_service.plugin.registry import discover
from crs_service.session import lifecycle
from crs_service.session.imports import Import, Runs
from crs_service.session.outcomes import Assignments
from crs_service.study.study import parse_study

CRS = [sys.executable, "-m", "crs_service"]

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX's signals or shell")


def study_data(contexts=3, treatments=3, **keys):
    """A study with contexts x = 0, 1, … and treatments t0, t1, …."""
    return {
        "name": "trial",
        "goal": "minimize",
        "budget": 1000,
        "treatments": [f"t{index}" for index in range(treatments)],
        "contexts": {"x": list(range(contexts))} if isinstance(contexts, int) else contexts,
        "strategy": {"name": "crs1", "n0": 5},
        **keys,
    }


def new_session(*sizes, registry=None, **keys):
    """A session in memory."""
    return lifecycle.create(parse_study(study_data(*sizes, **keys)), registry or discover())


@cache
def ledger_of(contexts, treatments, paired):
    """An empty one, for summaries that are filled directly."""
    study = parse_study(study_data(contexts, treatments, common_random_numbers=paired))
    return Ledger(SamplingDesign(IdMap(study)))


def noise(seeds):
    """A standard normal for each seed."""
    return ndtri(np.asarray(seeds) / 2**31)


def normal_simulator(means, deviations=1.0):
    means = np.asarray(means, float)
    deviations = np.broadcast_to(deviations, means.shape)
    return lambda rows, treatments, seeds: (
        means[rows, treatments] + deviations[rows, treatments] * noise(seeds)
    )


def answer(session, work, simulate):
    """Tell the outputs of `simulate(rows, treatments, seeds)` for all of some work."""
    rows, treatments = divmod(expand(work.spans)[0], len(session.study.treatments))
    values = np.asarray(simulate(rows, treatments, work.seeds), float).tolist()
    return session.tell(list(work.ids), work.spans[:, 2].tolist(), values)


def drive(session, simulate, batch=1):
    """Run a session in memory as one worker would, and return what ended it."""
    while isinstance(work := session.ask(batch), Assignments):
        answer(session, work, simulate)
    return work


def add_runs(session, indexes, outputs):
    """Import runs without seeds into a session in memory."""
    runs = Runs(
        indexes,
        np.reshape(outputs, (len(indexes), -1)),
        np.zeros_like(indexes),
        np.full(len(indexes), np.nan),
    )
    list(Import(session, "", runs.pages).steps())


def without_seconds(observations):
    """What two sessions that made the same runs have in common."""
    return [{key: run[key] for key in run if key != "seconds"} for run in observations]


def run_crs(*arguments, check=True, **options):
    """Run the real command."""
    done = subprocess.run([*CRS, *map(str, arguments)], capture_output=True, text=True, **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert not check or done.returncode == 0, done.stderr
    return done

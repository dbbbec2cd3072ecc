"""Simulators, studies and real `crs` processes for the runner's tests."""

import contextlib
import json
import subprocess
import textwrap

import psutil

from tests.support import CRS, study_data

# Treatment t<x> is best at context x. Each call adds a line to `calls`: its process and its seed.
MODEL = """
import os, random, time

log = open("calls", "a", buffering=1)

def simulate(context, treatment, seed):
    log.write(f"{{os.getpid()}} {{seed}}\\n")
{body}
    return random.Random(seed).gauss(treatment != f"t{{context['x']}}", 1)
"""


def write_model(folder, body=""):
    body = textwrap.indent(textwrap.dedent(body), "    ")
    (folder / "model.py").write_text(MODEL.format(body=body))


def write_study(folder, **keys):
    path = folder / "study.json"
    path.write_text(json.dumps(study_data(**{"simulator": "model.py:simulate", **keys})))
    return path


def calls(folder):
    """The (process, seed) of each call of the model so far."""
    path = folder / "calls"
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return [tuple(map(int, line.split())) for line in lines]


def best(result):
    return [row["best"] for row in result["contexts"]]


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextlib.contextmanager
def started(command, folder, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
    with subprocess.Popen(list(map(str, command)), cwd=folder, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def started_crs(folder, *arguments, **options):
    return started([*CRS, *arguments], folder, **options)

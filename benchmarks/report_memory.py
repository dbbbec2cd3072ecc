"""The memory and time that `crs report` takes at the limits of a study. It needs Linux.

python -m benchmarks.report_memory FOLDER [CASE…]

The sessions are kept in FOLDER, so that another version of the code can report on the same ones.
"""

import os
import resource
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from crs_client.types import Columns
from crs_service.plugin.registry import discover
from crs_service.service.local import local_client
from crs_service.service.service import Service

_ADDRESS_SPACE = 6 * 2**30
_TREATMENTS, _RUNS_A_PAIR = 4, 2
_NET_BENEFIT = {"outputs": ["cost", "qaly"], "objective": "wtp * qaly - cost"}

CASES: dict[str, tuple[int, int, dict[str, Any]]] = {
    "contexts": (1_000, 1_000, {}),
    "scenarios": (70, 70, _NET_BENEFIT | {"scenarios": {"wtp": list(range(250, 50_001, 250))}}),
    "economics": (577, 577, _NET_BENEFIT | {"scenarios": {"wtp": 30_000}}),
    "prices": (1_000, 1_000, {"objective": "wtp * value - price", "scenarios": {"wtp": 30_000}}),
}
"""The numbers of ages and of risks in the grid, and the study's other keys."""


def _runs(ages: int, risks: int, keys: dict[str, Any]) -> Iterator[Columns]:
    """Each treatment costs more than the one before, and its gain grows with age and risk."""
    random = np.random.default_rng(0)
    for age in range(ages):
        risk, treatment, _ = np.indices((risks, _TREATMENTS, _RUNS_A_PAIR)).reshape(3, -1)
        cost = 4_000 * treatment + random.normal(0, 500, len(risk))
        gain = (age / ages + risk / risks) * np.log1p(treatment) / 2
        qaly = gain + random.normal(0, 0.01, len(risk))
        values = qaly if "objective" in keys else 30_000 * qaly - cost
        if "outputs" in keys:
            values = np.column_stack([cost, qaly])
        yield {
            "contexts": (age * risks + risk).tolist(),
            "treatments": treatment.tolist(),
            "values": values.ravel().tolist(),
            "seeds": [0] * len(risk),
        }


def _create(state: Path, name: str) -> None:
    ages, risks, keys = CASES[name]
    study = {
        "name": name,
        "goal": "maximize",
        "budget": 10**8,
        "treatments": [
            {"name": f"t{index}", "parameters": {"price": 4_000 * index}}
            for index in range(_TREATMENTS)
        ],
        "contexts": {"age": list(range(ages)), "risk": list(range(risks))},
        "strategy": "equal",
        "estimator": "sample-means",
    }
    with local_client(Service(state, discover())) as client:
        client.create_session(study | keys).add_columns(_runs(ages, risks, keys))


def _limit_memory() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (_ADDRESS_SPACE, _ADDRESS_SPACE))


def main(state: Path, names: list[str]) -> None:
    print("| case | peak GB | CPU seconds | page MB |\n|---|--:|--:|--:|")
    for name in names or CASES:
        if not (state / f"{name}.sqlite").exists():
            # A process of its own gives its memory back before the report starts.
            with ProcessPoolExecutor(1, initializer=_limit_memory) as pool:
                pool.submit(_create, state, name).result()
        page = state / f"{name}.html"
        command = [sys.executable, "-m", "crs_service", "report", name, "--state", state]
        child = subprocess.Popen([*map(str, command), "-o", str(page)], preexec_fn=_limit_memory)
        _, status, usage = os.wait4(child.pid, 0)
        size = "failed" if status else f"{page.stat().st_size / 1e6:.0f}"
        seconds = usage.ru_utime + usage.ru_stime
        print(f"| {name} | {usage.ru_maxrss / 2**20:.1f} | {seconds:.0f} | {size} |", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute(), sys.argv[2:])

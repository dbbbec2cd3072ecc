"""Run as `python -m benchmarks.checks TABLE [--studies N] [--only WORD]`."""

import argparse
import contextlib
import io
import os
import random
import statistics
import tempfile
import time
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import crs_service
from benchmarks.checks import events
from benchmarks.checks.models import FAULTY, SOUND, Model
from crs_service.errors import CrsError
from crs_service.plugin.registry import discover
from crs_service.service.local import local_client
from crs_service.service.service import Service

BUDGET = 1500


class Trial(NamedTuple):
    kinds: list[str]
    is_certified: bool
    calls: int
    cpu_seconds: float


def try_once(model: Model, seed: int, **keys: Any) -> Trial:
    """Odd seeds share random numbers, and every other two have eight contexts in place of two."""
    study = {
        "name": "trial",
        "goal": "maximize",
        "treatments": ["a", "b"],
        "contexts": {"age": range(40, 80, 5 if seed & 2 else 20)},
        "common_random_numbers": bool(seed & 1),
        "seed": seed,
    }
    os.environ["STUDY"] = str(seed)
    with tempfile.TemporaryDirectory() as top:
        (folder := Path(top, "model")).mkdir()
        calls, state = Path(top, "calls"), Path(top, "state")
        (folder / "model.py").write_text(model.source(str(calls)))
        started = time.process_time()
        with contextlib.suppress(CrsError), contextlib.redirect_stderr(io.StringIO()):
            simulator = f"{folder / 'model.py'}:simulate"
            crs_service.run(simulator, state=state, **{**study, **model.keys, **keys})
        seconds = time.process_time() - started
        with local_client(Service(state, discover())) as client:
            session = client.session("trial")
            record, result = session.checks(), session.result()
        kinds = [finding.kind for finding in record["findings"] + record["doubts"]]
        return Trial(kinds, result["certified"], calls.stat().st_size, seconds)


def _tally(trials: list[Trial]) -> str:
    kinds = Counter(kind for trial in trials for kind in trial.kinds)
    return ", ".join(f"`{kind}` {count}" for kind, count in kinds.most_common()) or "none"


def sound(models: dict[str, Model], seeds: range) -> None:
    print("| Simulator | Alarms | Check runs, fewest to most |\n|---|---|--:|")
    for name, model in models.items():
        trials = [try_once(model, seed, budget=BUDGET, workers=1 + seed // 4 % 2) for seed in seeds]
        extra = [trial.calls - BUDGET for trial in trials]
        print(f"| {name} | {_tally(trials)} | {min(extra)} to {max(extra)} |", flush=True)


def faulty(models: dict[str, Model], seeds: range) -> None:
    print("| Fault | Certified | The same, with no wait | Findings | Median calls |")
    print("|---|--:|--:|---|--:|")
    for name, model in models.items():
        waits, hastes = (
            [
                try_once(model, seed, budget=20_000, stop={"tolerance": 0.3, **wait})
                for seed in seeds
            ]
            for wait in ({}, {"rarest_event": 1})
        )
        certified = (sum(trial.is_certified for trial in trials) for trials in (waits, hastes))
        calls = statistics.median(trial.calls for trial in waits)
        cells = name, *certified, _tally(waits), f"{calls:,.0f}"
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


def cost(models: dict[str, Model], seeds: range) -> None:
    print("| Budget | Check runs | Runner's CPU without, s | With, s |\n|--:|--:|--:|--:|")
    model = models["normal"]
    try_once(model, 0, budget=200)  # which loads the compiled code
    for budget in 200, 2000, 20_000:
        unchecked, checked = (
            [try_once(model, seed, budget=budget, checks=checks) for seed in seeds]
            for checks in (False, True)
        )
        times = [[trial.cpu_seconds for trial in trials] for trials in (unchecked, checked)]
        cells = [
            f"{statistics.mean(each):.2f} ± {statistics.stdev(each) / len(each) ** 0.5:.2f}"
            for each in times
        ]
        extra = max(trial.calls for trial in checked) - budget
        print(f"| {budget:,} | {extra} | {' | '.join(cells)} |", flush=True)


def copies(models: dict[str, Model], seeds: range) -> None:
    """A model that ignores its seed differs from its copy by chance, which must not count."""
    print("| Chance of an event | Refused as another model | Said to draw while loading |")
    print("|--:|--:|--:|")
    for chance in 0.5, 0.1, 0.02:
        study = {"goal": "maximize", "treatments": ["a", "b"], "contexts": {"age": [40, 60]}}
        messages = []
        for _ in seeds:
            simulate = partial(lambda p, context, treatment, seed: random.random() < p, chance)
            try:
                with contextlib.redirect_stderr(io.StringIO()):
                    result = crs_service.run(simulate, study, budget=200, workers=2)
                messages.append(str(result["warnings"]))
            except CrsError as error:
                messages.append(str(error))
        cells = (sum(words in each for each in messages) for words in ("same model", "file loads"))
        print(f"| {chance} | {' | '.join(map(str, cells))} |", flush=True)


def main() -> None:
    tables = {
        "sound": (sound, SOUND),
        "faulty": (faulty, FAULTY),
        "cost": (cost, SOUND),
        "copies": (copies, {}),
        "missed-edits": (lambda _, seeds: events.edits(seeds), {}),
        "missed-copies": (lambda _, seeds: events.copies(seeds), {}),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--studies", type=int, default=8)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", default="", help="a part of the simulators' names")
    given = parser.parse_args()
    measure, models = tables[given.table]
    seeds = range(given.first_seed, given.first_seed + given.studies)
    measure({name: model for name, model in models.items() if given.only in name}, seeds)


if __name__ == "__main__":
    main()

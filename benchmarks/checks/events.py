"""How often the repeats miss a difference that shows only in a model's event."""

import contextlib
import io
import random
import tempfile
import textwrap
from typing import Any, NamedTuple

import crs_service
from crs_service.errors import CrsError


class Event(NamedTuple):
    chance: float
    harm: float = 10
    noise: float = 1

    def run(self, seed: int) -> float:
        rng = random.Random(seed)
        return (rng.random() < self.chance) * self.harm + rng.gauss(0, 1) * self.noise


# The event in the stored runs or the workers, and the one that the caller has now.
DIFFERENCES = {
    "the harm of an event of 30%": (Event(0.3), Event(0.3, harm=20)),
    "the harm of an event of 2%": (Event(0.02), Event(0.02, harm=20)),
    "the harm of an event of 5%, which the noise hid": (Event(0.05, 1), Event(0.05, 50)),
    "a chance, from 30% to 60%": (Event(0.3), Event(0.6)),
    "a chance, from 5% to 10%, with no other noise": (Event(0.05, 1, 0), Event(0.1, 1, 0)),
    "a chance, from 10% to 5%, with no other noise": (Event(0.1, 1, 0), Event(0.05, 1, 0)),
}
_STUDY = {"goal": "minimize", "treatments": ["a", "b"], "strategy": "equal"}
_CONTEXTS = 40


def edits(seeds: range) -> None:
    sizes = 5, 20, 300
    _head("Edited in one pair", [f"{size} runs a pair" for size in sizes])
    for name, (old, new) in DIFFERENCES.items():
        _row(name, [sum(_misses_edit(old, new, size, seed) for seed in seeds) for size in sizes])


def copies(seeds: range) -> None:
    budgets = 400, 4000
    _head("Differs in the caller", [f"{budget:,} runs" for budget in budgets])
    for name, (old, new) in DIFFERENCES.items():
        _row(name, [sum(_misses_copy(old, new, size, seed) for seed in seeds) for size in budgets])


def _misses_edit(old: Event, new: Event, runs_a_pair: int, seed: int) -> bool:
    events = {(x, treatment): old for x in range(_CONTEXTS) for treatment in "ab"}

    def simulate(context: dict[str, int], treatment: str, seed: int) -> float:
        return events[context["x"], treatment].run(seed)

    with tempfile.TemporaryDirectory() as state:
        keys: dict[str, Any] = {"name": "trial", "state": state, "seed": seed, "workers": 0}
        keys |= {"contexts": {"x": range(_CONTEXTS)}, "budget": len(events) * runs_a_pair}
        crs_service.run(simulate, _STUDY, progress=False, **keys)
        events[seed % _CONTEXTS, "b"] = new
        return not _is_refused("has changed", simulate, keys)


def _misses_copy(old: Event, new: Event, budget: int, seed: int) -> bool:
    """No copy holds what is set on an installed module."""
    chances = tuple(old)

    def simulate(context: dict[str, int], treatment: str, seed: int) -> float:
        return Event(*getattr(textwrap, "event", chances)).run(seed)

    vars(textwrap)["event"] = tuple(new)
    keys = {"contexts": {"x": range(3)}, "budget": budget, "seed": seed, "workers": 2}
    return not _is_refused("not the same model", simulate, keys)


def _is_refused(words: str, simulate: Any, keys: dict[str, Any]) -> bool:
    try:
        with contextlib.redirect_stderr(io.StringIO()):
            crs_service.run(simulate, _STUDY, progress=False, **keys)
    except CrsError as error:
        if words not in str(error):
            raise
        return True
    return False


def _head(first: str, others: list[str]) -> None:
    print(f"| {first} | {' | '.join(others)} |\n|---|{'--:|' * len(others)}")


def _row(name: str, missed: list[int]) -> None:
    print(f"| {name} | {' | '.join(map(str, missed))} |", flush=True)

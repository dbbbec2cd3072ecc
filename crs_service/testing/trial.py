"""A strategy under test, and scripted workers that run it in a real session."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from crs_service import limits
from crs_service.errors import InputError
from crs_service.plugin import Floats, Ints, Pairs, Strategy, hookimpl
from crs_service.plugin.registry import Registry, discover
from crs_service.results import result
from crs_service.session import lifecycle
from crs_service.session.answers import Failures
from crs_service.session.imports import Import, Runs
from crs_service.session.outcomes import Assignments, Finished
from crs_service.study.study import Study, parse_study

# Linear in x, so that a strategy with a model can get them right. No gap is below 1.
MEANS = np.array([[0.0, 1.0, 6.0], [2.0, 1.0, 4.0], [4.0, 1.0, 2.0], [6.0, 1.0, 0.0]])
DEVIATIONS = np.array([[1.0, 2.0, 3.0], [3.0, 2.5, 1.5], [2.0, 1.0, 3.5], [1.5, 3.0, 2.0]])
_PAST_FIRST_STAGE = 150


class ConformanceError(AssertionError):
    """A strategy broke a promise of the `Strategy` interface."""


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise ConformanceError(otherwise)


class Lopsided(Strategy):
    """Leaves data for another to take over: many replications of some pairs, and none of others."""

    name = "the kit's lopsided rule"

    def choose(self, limit: int) -> Pairs:
        context = self.view.rng.integers(self.view.n_contexts - 1)
        return [(int(context), int(self.view.rng.integers(context + 1)))]


@dataclass(frozen=True)
class Outputs:
    """A simulator: shift + scale · (mean + deviation · noise)."""

    means: Floats
    deviations: Floats | float
    noise: Callable[[Floats], Floats] = ndtri
    """Turns uniform draws into noise."""
    shift: float = 0.0
    scale: float = 1.0

    def at(self, indexes: Ints | int, seeds: Ints) -> Floats:
        deviations = np.broadcast_to(self.deviations, self.means.shape).flat[indexes]
        values = self.means.flat[indexes] + deviations * self.noise(seeds / 2**31)
        return np.asarray(self.shift + self.scale * values)


NOISY = Outputs(MEANS, DEVIATIONS)


class Subject:
    def __init__(
        self,
        kind: type[Strategy],
        options: Mapping[str, Any],
        keys: Mapping[str, Any],
        in_output_units: tuple[str, ...],
    ) -> None:
        self._kind, self._options, self._keys = kind, options, keys
        self._in_output_units = in_output_units
        self.registry = Registry()
        self.registry.estimators = discover().estimators
        self.registry.add(self, kind.__module__)
        try:
            roomy = lifecycle.create(self.study(NOISY, budget=limits.BUDGET), self.registry)
        except InputError as refusal:
            raise ConformanceError(
                f"{refusal}\nGive check_strategy what it needs, as `options` or as `study` keys."
            ) from None
        self.minimum_budget = roomy.allocator.minimum_budget()
        self.budget = self.minimum_budget + _PAST_FIRST_STAGE

    @hookimpl
    def crs_strategies(self) -> list[type[Strategy]]:
        return [self._kind, Lopsided]

    def study(self, outputs: Outputs, **keys: Any) -> Study:
        contexts, treatments = outputs.means.shape
        options = {
            name: value * outputs.scale if name in self._in_output_units else value
            for name, value in self._options.items()
        }
        data = {
            "name": "conformance",
            "goal": "minimize",
            "treatments": [f"t{index}" for index in range(treatments)],
            "contexts": {"x": list(range(contexts))},
            "strategy": {**options, "name": self._kind.name},
            **self._keys,
            **keys,
        }
        if stop := data.get("stop"):
            data["stop"] = {**stop, "tolerance": stop["tolerance"] * outputs.scale}
        return parse_study(data)


class Trial:
    """Each step is one ask or one answer. With several workers, answers come in shuffled order."""

    def __init__(
        self,
        subject: Subject,
        outputs: Outputs = NOISY,
        batch: int = 1,
        workers: int = 1,
        fails: Callable[[int], bool] = lambda number: False,
        **keys: Any,
    ) -> None:
        study = subject.study(outputs, **{"budget": subject.budget, **keys})
        self.session = lifecycle.create(study, subject.registry)
        if self.session.extra_contexts:
            raise InputError("the design must lie among the kit's contexts, x = 0 to 3")
        self.outputs = outputs
        self.asked: list[int] = []
        """The flat index of each replication's pair, in the order of handing out."""
        self._batch, self._workers, self._fails = batch, workers, fails
        self._out: list[tuple[int, list[int], Ints]] = []
        self._order = np.random.default_rng(0)

    def run(self, between: Callable[[], object] = lambda: None, until: float = math.inf) -> "Trial":
        """To the end, or until so many are handed out. `between` runs after every step."""
        while len(self.asked) < until:
            if not (len(self._out) < self._workers and self.ask(self._batch)):
                if not self._out:
                    break
                self._answer(*self._out.pop(self._order.integers(len(self._out))))
            between()
            self.session.allocator.raise_fault()
        return self

    def ask(self, count: int) -> bool:
        work = self.session.ask(count)
        self.session.allocator.raise_fault()
        if not isinstance(work, Assignments):
            return False
        seeds = np.split(work.seeds, work.spans[:, 2].cumsum()[:-1])
        self._out += zip(work.ids, work.spans.tolist(), seeds, strict=True)
        self.asked += work.spans[:, 0].repeat(work.spans[:, 2]).tolist()
        return True

    def _answer(self, id_: int, span: list[int], seeds: Ints) -> None:
        index, first, size = span
        failed = [at for at in range(size) if self._fails(first + at)]
        values = np.delete(self.outputs.at(index, seeds), failed).tolist()
        failures: Failures = {id_: dict.fromkeys(failed, "made to fail")} if failed else {}
        self.session.tell([id_], [len(values)], values, failures)

    def update(self, study: Study) -> None:
        self.session = lifecycle.update(self.session, study)

    def add_observations(self, indexes: Ints) -> None:
        seeds = self._order.integers(1, 2**31, len(indexes))
        name = str(len(self.session.imports))
        runs = Runs(
            indexes, self.outputs.at(indexes, seeds)[:, None], seeds, np.full(len(seeds), np.nan)
        )
        list(Import(self.session, name, runs.pages).steps())

    @property
    def spent_all(self) -> bool:
        return self.session.finished is Finished.BUDGET_SPENT

    def selection(self) -> list[int]:
        """The map at the end, which must have a treatment for every context."""
        session = self.session
        chosen = result.selection(session).tolist()
        session.allocator.save()
        session.allocator.raise_fault()
        ending = session.finished.value if session.finished else session.pause
        require(
            -1 not in chosen,
            f"it ended after {session.summaries.spent} of {session.study.budget} replications "
            f"({ending}) with no choice for some context: {chosen}",
        )
        return list(chosen)

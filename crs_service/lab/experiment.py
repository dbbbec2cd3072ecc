"""What is compared, and one macro-replication of it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from crs_service.errors import CrsError, InputError, PluginError
from crs_service.lab.fused import FusedWorkers, can_fuse
from crs_service.lab.outputs import Outputs
from crs_service.lab.scores import Tally, Truth, is_stated
from crs_service.lab.workers import SimulatedWorkers
from crs_service.plugin.problem import Problem
from crs_service.plugin.registry import PLUGIN_FAULTS, describe_fault, discover
from crs_service.session import lifecycle
from crs_service.session.session import Session
from crs_service.study.study import StrategyChoice, Study, parse_study
from crs_service.study.validation import validate


class Choice(NamedTuple):
    """A problem or a strategy, with its options and the label of its rows."""

    label: str
    name: str
    options: dict[str, Any]


@dataclass(frozen=True)
class Experiment:
    problem: Choice
    strategies: tuple[Choice, ...]
    budgets: tuple[int, ...] = ()
    """In rising order. With none, the problem's own."""
    macro_replications: int = 1000
    seed: int = 1
    batch: int = 1
    simulated_workers: int = 1
    study_keys: dict[str, Any] = field(default_factory=dict)
    """Keys that replace those of the problem's study, such as its `stop`."""
    through_session: bool = False
    """Make every decision through `Session.ask`, even a compiled strategy's."""
    plugins: tuple[Path, ...] = ()


def _is_plain(study: Study) -> bool:
    """Whether each run is one number at one pair, and any stop a certificate, which is all that
    the fused loop knows."""
    has_objective = study.outputs or study.objective or len(study.scenarios) > 1
    stops_on_loss = study.stop and study.stop.expected_loss
    return not (has_objective or stops_on_loss or study.exclude or study.all_treatments_at_once)


class MacroReplications:
    """Runs an experiment's macro-replications, each of which follows from its number alone."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        self._registry = discover(*experiment.plugins)
        self._strategies = [
            validate(StrategyChoice, {**choice.options, "name": choice.name}, "strategy")
            for choice in experiment.strategies
        ]
        self._parsed: tuple[dict[str, Any], Study] | None = None
        self.study = self.draw(0)[1]
        self.budgets = experiment.budgets or (self.study.budget,)

    def run(self, numbers: range) -> Tally:
        shape = len(self._strategies), len(self.budgets)
        tally = Tally(len(numbers), *shape, len(self.study.map_contexts))
        for position, number in enumerate(numbers):
            problem, study, truth = self.draw(number)
            if len(study.map_contexts) != len(self.study.map_contexts):
                raise PluginError(f"problem {problem.name!r} changes its number of contexts")
            outputs = Outputs(problem, study)
            for index, strategy in enumerate(self._strategies):
                chosen = study.model_copy(update={"strategy": strategy})
                for column, end in self._ends(chosen, outputs):
                    if isinstance(end, str):
                        tally.refusals[index, column] = end
                    else:
                        tally.add(position, (index, column), end, truth, is_stated(number))
                        end.allocator.raise_fault()
        return tally

    def draw(self, number: int) -> tuple[Problem, Study, Truth]:
        """The problem of one macro-replication. Every strategy meets it with the same seeds."""
        experiment, (_, name, options) = self._experiment, self._experiment.problem
        rng = np.random.default_rng([experiment.seed % 2**64, number])
        seed = int(rng.integers(2**63))
        try:
            problem = self._registry.build_problem(name, options, rng)
            data, means = problem.study(), problem.true_means()
        except CrsError:
            raise
        except PLUGIN_FAULTS as error:
            raise PluginError(f"problem {name!r} failed: {describe_fault(error)}") from error
        if means is None:
            raise InputError(f"problem {name!r} does not know its true means, so it gives no score")
        if not self._parsed or self._parsed[0] != data:
            keys = {"stop": None, "common_random_numbers": False, **experiment.study_keys}
            keys |= {"budget": experiment.budgets[-1]} if experiment.budgets else {}
            self._parsed = data, parse_study(data | keys)
        study = self._parsed[1].model_copy(update={"seed": seed})
        if np.shape(means) != (len(study.contexts) * len(study.scenarios), len(study.treatments)):
            rows = "contexts and scenarios" if len(study.scenarios) > 1 else "contexts"
            raise PluginError(f"the true means of {name!r} are not {rows} by treatments")
        return problem, study, Truth(np.asarray(means, np.float64), study)

    def _ends(self, study: Study, outputs: Outputs) -> Iterator[tuple[int, Session | str]]:
        """For each budget's position: the session as it ends, or why it was refused."""
        experiment, budgets = self._experiment, self.budgets
        session = self._create(study)
        strategy, smallest = session.allocator.strategy, session.allocator.minimum_budget()
        # A smaller budget would cut a batch short, or wait for the other workers' last answers.
        lone = experiment.batch == experiment.simulated_workers == 1
        one_pass = lone and not (study.stop or getattr(strategy, "depends_on_budget", True))
        fused = can_fuse(strategy) and _is_plain(study) and not experiment.through_session
        kind = FusedWorkers if fused else SimulatedWorkers
        team = experiment.simulated_workers, min(experiment.batch, budgets[-1])
        pool = kind(session, outputs, *team)
        for column, budget in enumerate(budgets):
            if budget == budgets[-1] or (one_pass and budget >= smallest):
                pool.run(budget)
                yield column, session
                continue
            try:
                fresh = self._create(study.model_copy(update={"budget": budget}))
            except InputError as refusal:
                yield column, str(refusal)
                continue
            kind(fresh, outputs, *team).run(budget)
            yield column, fresh

    def _create(self, study: Study) -> Session:
        session = lifecycle.create(study, self._registry)
        if session.extra_contexts:
            raise InputError(f"the design of problem {study.name!r} must lie among its contexts")
        return session

"""Means and variances for a plan, from a session's runs or a problem's."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from crs_service.errors import PluginError
from crs_service.observations.seeds import Seeds
from crs_service.plugin.problem import Problem
from crs_service.plugin.simulation import run_problem
from crs_service.readers.guesses import Guesses, flat_indexes, summarise
from crs_service.study.contexts import Context
from crs_service.study.study import Study

# A problem's pilot: its runs in all, and the limits for one pair. They are judgements.
_PROBLEM_RUNS, _FEWEST_RUNS, _MOST_RUNS = 100_000, 30, 4000


def from_observations(study: Study, observations: Iterable[Mapping[str, Any]]) -> Guesses:
    """In the first scenario. Those of design contexts outside the study are left out."""
    contexts, treatments, values = list(study.contexts), study.treatment_names, []

    def pairs_of() -> Iterable[tuple[Context, str]]:
        for observation in observations:
            if observation["value"] is not None:
                values.append(observation["value"])
                yield observation["context"], observation["treatment"]

    pairs = flat_indexes(contexts, treatments, pairs_of())
    inside = pairs >= 0
    runs = pairs[inside], np.array(values)[inside]
    return summarise(contexts, treatments, study.shares, *runs, excluded=study.excluded())


def from_problem(problem: Problem, study: Study) -> Guesses:
    """In the first scenario. Variances come from a pilot, and so do the means unless the problem
    knows them."""
    excluded = study.excluded()
    allowed = np.flatnonzero(~excluded)
    runs = min(max(_PROBLEM_RUNS // len(allowed), _FEWEST_RUNS), _MOST_RUNS)
    spans = np.column_stack([allowed, np.zeros_like(allowed), np.full_like(allowed, runs)])
    pairs = np.repeat(allowed, runs)
    where = divmod(pairs, len(study.treatments))
    outputs = run_problem(problem, *where, Seeds(study).of(spans), len(study.outputs) or 1)
    objective = study.build_objective()
    values = objective(*where, outputs)[0] if objective else outputs[:, 0]
    if not np.isfinite(values).all():
        raise PluginError(f"the objective of problem {problem.name!r} has no value for some runs")
    names = list(study.contexts), study.treatment_names
    pilot = summarise(*names, study.shares, pairs, values, excluded)
    if (means := problem.true_means()) is None:
        return pilot
    first = np.asarray(means, float)[:: len(study.scenarios)]
    return replace(pilot, means=np.where(excluded, 0.0, first), runs=None)

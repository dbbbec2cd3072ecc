"""The number that a study's goal applies to, worked out from each run's outputs."""

from collections.abc import Sequence

import numpy as np

from crs_service.arrays import Floats, Ints
from crs_service.errors import InputError, suggest
from crs_service.study.contexts import Context, Contexts
from crs_service.study.expression import Expression
from crs_service.study.scenarios import Scenarios
from crs_service.study.treatments import Treatment
from crs_service.tabular.scalars import Scalar

LONE_OUTPUT = "value"
"""The name of the output of a simulator that gives one number."""


class Objective:
    """An expression whose names are bound to a study's outputs, scenarios, contexts and treatments.

    `extra_contexts` have the rows after the study's own, and `what` names it in errors. Raises
    InputError for a name that means nothing, two things, or something that is not a number.
    """

    def __init__(
        self,
        text: str,
        outputs: Sequence[str],
        scenarios: Scenarios,
        contexts: Contexts,
        treatments: Sequence[Treatment],
        extra_contexts: Sequence[Context] = (),
        what: str = "the objective",
    ) -> None:
        self._expression = expression = Expression(text)
        self._scenarios = len(scenarios)
        kinds = {
            "an output": list(outputs) or [LONE_OUTPUT],
            "a scenario value": scenarios.names,
            "a context variable": contexts.names,
            "a treatment's parameter": [name for t in treatments for name in t.parameters],
        }
        for name in expression.names:
            meanings = [kind for kind, names in kinds.items() if name in names]
            if len(meanings) > 1:
                raise InputError(f"{name!r} in {what} is {' and '.join(meanings)}")
            if not meanings:
                known = dict.fromkeys(name for names in kinds.values() for name in names)
                raise InputError(
                    f"{name!r} in {what} is none of the `outputs`, scenario values, context "
                    f"variables or treatment parameters: {suggest(name, known)}"
                )
        of_runs, of_scenarios, of_contexts, of_treatments = (
            [name for name in expression.names if name in names] for names in kinds.values()
        )
        self.uses_outputs = bool(of_runs)
        self._is_an_output = expression.tree in of_runs
        self._columns = {name: kinds["an output"].index(name) for name in of_runs}
        self._by_scenario = {
            name: _numbers(name, [scenario[name] for scenario in scenarios])[:, None]
            for name in of_scenarios
        }
        self._by_row = {
            name: _numbers(name, [*contexts.column(name), *(c[name] for c in extra_contexts)])
            for name in of_contexts
        }
        self._by_treatment = {name: _parameter(name, treatments) for name in of_treatments}

    def __call__(
        self, rows: Ints, treatments: Ints, outputs: Floats, scenarios: int | None = None
    ) -> Floats:
        """The first `scenarios`, by default all, by runs, from runs by outputs. Not finite where
        the expression has no value."""
        if self._is_an_output:
            (column,) = self._columns.values()
            return outputs[:, column][None].repeat(scenarios or self._scenarios, axis=0)
        values = {
            **{name: outputs[:, column] for name, column in self._columns.items()},
            **{name: column[:scenarios] for name, column in self._by_scenario.items()},
            **{name: column[rows] for name, column in self._by_row.items()},
            **{name: column[treatments] for name, column in self._by_treatment.items()},
        }
        return np.broadcast_to(
            self._expression(values), (scenarios or self._scenarios, len(outputs))
        )


def _parameter(name: str, treatments: Sequence[Treatment]) -> Floats:
    for treatment in treatments:
        if name not in treatment.parameters:
            raise InputError(
                f"the objective uses the parameter {name!r}, and treatment {treatment.name!r} has "
                f"none: give it one, such as {name} = 0"
            )
    return _numbers(name, [treatment.parameters[name] for treatment in treatments])


def _numbers(name: str, values: Sequence[Scalar]) -> Floats:
    """True counts as 1 and false as 0."""
    for value in values:
        if not isinstance(value, int | float):
            raise InputError(f"{name!r} in the objective must be a number, and is {value!r}")
    return np.array(values, np.float64)

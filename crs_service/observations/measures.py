"""What is worked out from each run's outputs, and which weighted sum each scenario is."""

from contextlib import suppress
from functools import reduce
from typing import NamedTuple

import numpy as np

from crs_service import limits
from crs_service.arrays import Floats, Ints
from crs_service.errors import InputError
from crs_service.observations.id_map import IdMap
from crs_service.observations.moments import SKIPPED
from crs_service.study.scenarios import Scenarios


class Series(NamedTuple):
    """One number for each run. It has moments of its own, or follows from the components'."""

    layer: int | None
    weights: Floats | None
    """Of the components, if it is a weighted sum of them."""


class Measures:
    """A run has a column for each *layer*, and then one for each of the study's components.

    The layers are the objective in the first scenario or, if the study keeps each, in all; and then
    the named outputs. An objective has its sign turned so that the smallest mean is best.
    """

    def __init__(self, id_map: IdMap) -> None:
        self._study = study = id_map.study
        self.sign, self._treatments = study.sign, len(study.treatments)
        self.kept_scenarios = kept = len(study.scenarios) if study.keeps_each_scenario else 1
        self.layers = kept + len(study.outputs)
        self._objective = study.build_objective(id_map.extra_contexts)
        sums = study.components.measures if study.components else []
        self._components = [
            [(float(factor), study.bind(text, id_map.extra_contexts)) for text, factor in terms]
            for terms in map(dict.items, sums)
        ]
        self.components = len(sums)
        self.layout = [kept, [[f"{f} * {text}" for text, f in terms.items()] for terms in sums]]
        """Moments that were saved under another layout are worked out again from the ledger."""
        self.is_plain = not self._objective and self.layers + self.components == 1

        weights = self.weights(study.objective_text)
        self.scenario_weights = None if weights is None else study.sign * weights
        self.scenarios = [
            Series(at if at < kept else None, None if weights is None else study.sign * weights[at])
            for at in range(len(study.scenarios))
        ]
        effects = self.weights(study.net_benefit.effect) if study.net_benefit else None
        self.effect = None if effects is None else effects[0]
        """The weights of the effect in the first scenario, where the study has one."""
        self.outputs = {}
        for layer, name in enumerate(study.outputs, kept):
            weights = None if "`" in name else self.weights(f"`{name}`")
            self.outputs[name] = Series(layer, None if weights is None else weights[0])
        known = reversed([*self.scenarios[:kept], *self.outputs.values()])
        self._layers = {tuple(s.weights): s.layer for s in known if s.weights is not None}

    def weights(self, text: str, scenarios: Scenarios | None = None) -> Floats | None:
        """Scenarios by components, for an expression that is a weighted sum of them."""
        components = self._study.components
        with suppress(InputError):  # A weight that has no value makes every run a failure.
            return (
                components.weights(text, scenarios or self._study.scenarios) if components else None
            )
        return None

    def series(self, weights: Floats) -> Series:
        return Series(self._layers.get(tuple(weights)), weights)

    def objective(self, indexes: Ints, outputs: Floats) -> Floats:
        """In the first scenario and the user's sign, from runs by outputs."""
        return self.sign * self(indexes, outputs)[:, 0]

    def __call__(self, indexes: Ints, outputs: Floats) -> Floats:
        """Runs by columns, from runs by outputs. A run that lacks one value has failed in all."""
        if self.is_plain:
            return self.sign * outputs
        kept, where = self.kept_scenarios, np.divmod(indexes, self._treatments)
        values = np.empty((len(outputs), self.layers + self.components))
        objectives = self._objective(*where, outputs, kept).T if self._objective else outputs
        values[:, :kept] = self.sign * objectives
        values[:, kept : self.layers] = outputs[:, : self.layers - kept]
        with np.errstate(all="ignore"):
            for column, terms in enumerate(self._components, self.layers):
                parts = (factor * term(*where, outputs, 1)[0] for factor, term in terms)
                values[:, column] = reduce(np.add, parts)
            if np.abs(values).sum() + np.abs(outputs[:, 0]).sum() <= limits.OUTPUT_MAGNITUDE:
                return values
        has_failed = ~(np.abs(values) <= limits.OUTPUT_MAGNITUDE).all(axis=1)
        values[has_failed | np.isnan(outputs[:, 0])] = np.nan
        values[outputs[:, 0] == SKIPPED] = SKIPPED
        return values

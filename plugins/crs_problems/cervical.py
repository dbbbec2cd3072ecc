"""The cervical cancer case study of Du, Gao and Chen, on substitute inputs."""

import itertools
import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from crs_problems.simulators import cervical_history as history
from crs_problems.simulators.cervical_history import (
    CANCER_DEATH,
    FIRST_AGE,
    STATES,
    CervicalOptions,
)
from crs_problems.simulators.cohort import Move, pack, step
from crs_problems.simulators.streams import random_bits
from crs_service.plugin import Bools, Floats, InputError, Ints, Problem, Records, compiled

_CONTEXTS: dict[str, list[Any]] = {
    "income_quintile": [1, 2, 3, 4, 5],
    "age_group": ["11-15", "16-20", "21-25", "26-30"],
    "risk": ["low", "medium", "high"],
    "vaccine_price": [5, 20, 35, 50],
}
_SHAPE = tuple(map(len, _CONTEXTS.values()))
# Whether she is vaccinated, and whether she is screened never, rarely or frequently.
_TREATMENTS = {
    "vaccine only": (1, 0),
    "vaccine + rare screening": (1, 1),
    "vaccine + frequent screening": (1, 2),
    "rare screening": (0, 1),
    "frequent screening": (0, 2),
    "no prevention": (0, 0),
}
_VACCINATED, _SCHEDULE = np.array(list(_TREATMENTS.values())).T.copy()


class Outcomes(NamedTuple):
    """Per woman. QALYs and costs are discounted, and the vaccine's price is left out."""

    qalys: Floats
    screening_cost: Floats
    cancer_cost: Floats
    cancer_risk: Floats
    cancer_deaths: Floats


class _Chain(NamedTuple):
    entry_ages: Ints
    entries: Records
    """By age group and risk, the step that spreads a well cohort over its states at entry."""
    years: Records
    """By risk, vaccination and age from FIRST_AGE."""
    screening: Records
    due: Bools
    """By schedule and age."""
    utilities: Floats
    discount: float
    cohort: float


class Cervical(Problem):
    """Vaccination and screening against cervical cancer: 240 contexts, 6 treatments.

    One replication follows a cohort of women to the end of life. A benchmark, not medical advice.
    """

    name = "cervical"
    Options = CervicalOptions

    def __init__(self, options: CervicalOptions, rng: np.random.Generator) -> None:
        super().__init__(options, rng)
        if options.last_age < max(options.entry_ages):
            raise InputError(f"cervical.last_age is below the entry age {max(options.entry_ages)}")
        if options.wtp == []:
            raise InputError("cervical.wtp lists no threshold")
        self._chain = _build_chain(options.model_dump_json())
        self._thresholds = [] if options.wtp is None else np.ravel(options.wtp).tolist()

    def study(self) -> dict[str, Any]:
        is_benefit = self._thresholds or self.options.objective == "net-benefit"
        return {
            "name": self.name,
            "goal": "maximize" if is_benefit else "minimize",
            "budget": 200_000,
            "treatments": list(_TREATMENTS),
            "contexts": {name: list(levels) for name, levels in _CONTEXTS.items()},
            "strategy": {"name": "crs1", "n0": 30},
            **self._named_keys(),
        }

    def demo(self) -> dict[str, Any]:
        return self.study() | {"budget": 40_000, "strategy": {"name": "auto"}}

    def simulate(self, contexts: Ints, treatments: Ints, seeds: Ints) -> Floats:
        _, group, risk, _ = np.unravel_index(contexts, _SHAPE)
        outcomes = _follow(self._chain, group.copy(), risk.copy(), treatments, seeds, False)
        outputs = self._outputs(contexts, treatments, Outcomes(*outcomes))
        if names := self._named_keys().get("outputs"):
            return np.column_stack([outputs[name] for name in names])
        return self._objective(**outputs)

    def true_means(self) -> Floats:
        """For cost per QALY, the ratio of expectations: a large cohort's mean approaches it."""
        contexts, treatments = np.indices((math.prod(_SHAPE), len(_TREATMENTS)))
        _, group, risk, _ = np.unravel_index(contexts, _SHAPE)
        outcomes = Outcomes(*(table[group, risk, treatments] for table in self.expectations()))
        outputs = self._outputs(contexts, treatments, outcomes)
        if not self._thresholds:
            return self._objective(**outputs)
        benefits = [wtp * outputs["qaly"] - outputs["cost"] for wtp in self._thresholds]
        return np.stack(benefits, axis=1).reshape(-1, len(_TREATMENTS))

    def expectations(self) -> Outcomes:
        """Exact, by age group, risk and treatment, at the middle quintile's cost of cancer."""
        shape = (*_SHAPE[1:3], len(_TREATMENTS))
        group, risk, treatments = np.indices(shape).reshape(3, -1)
        outcomes = _follow(self._chain, group, risk, treatments, np.zeros_like(group), True)
        return Outcomes(*outcomes.reshape(-1, *shape))

    def _named_keys(self) -> dict[str, Any]:
        """What the study says of outputs, in the forms that name them."""
        names = ["cost", "qaly"]
        if self._thresholds:
            whole = [int(wtp) if wtp.is_integer() else wtp for wtp in self._thresholds]
            scenarios = {"wtp": whole if isinstance(self.options.wtp, list) else whole[0]}
            return {"outputs": names, "objective": "wtp * qaly - cost", "scenarios": scenarios}
        if not self.options.outputs:
            return {}
        if self.options.objective == "net-benefit":
            return {"outputs": [*names, "worth"], "objective": "worth - cost"}
        return {"outputs": names, "objective": "cost / qaly"}

    def _objective(self, cost: Floats, qaly: Floats, worth: Floats) -> Floats:
        return worth - cost if self.options.objective == "net-benefit" else cost / qaly

    def _outputs(self, contexts: Ints, treatments: Ints, outcomes: Outcomes) -> dict[str, Floats]:
        """`worth` is what her income quintile is willing to pay for the QALYs."""
        quintile, _, _, price = np.unravel_index(contexts, _SHAPE)
        cost = (
            _VACCINATED[treatments] * np.take(_CONTEXTS["vaccine_price"], price)
            + outcomes.screening_cost
            + outcomes.cancer_cost * np.take(self.options.cancer_cost_factors, quintile)
        )
        worth = np.take(self.options.willingness_to_pay, quintile) * outcomes.qalys
        return {"cost": cost, "qaly": outcomes.qalys, "worth": worth}


@lru_cache(maxsize=4)  # a comparison builds the problem anew for each macro-replication
def _build_chain(options_json: str) -> _Chain:
    options = CervicalOptions.model_validate_json(options_json)
    ages = range(FIRST_AGE, options.last_age + 1)
    cases = itertools.product(options.risk_factors, (False, True), ages)
    steps = [pack(history.year(options, age, risk, vaccinated)) for risk, vaccinated, age in cases]
    years = np.stack(steps).reshape(len(options.risk_factors), 2, len(ages), -1)
    entries = [[_entry(at_risk[0], age) for at_risk in years] for age in options.entry_ages]
    schedules = [[], options.rare_screens, options.frequent_screens]
    return _Chain(
        np.array(options.entry_ages),
        np.array(entries),
        years,
        pack(history.screening(options)),
        np.array([np.isin(ages, schedule) for schedule in schedules]),
        history.utilities(options),
        1 / (1 + options.discount_rate),
        float(options.cohort),
    )


def _entry(years: Records, age: int) -> Records:
    """Without prevention until that age, among those who are alive and undiagnosed."""
    shares = np.eye(STATES)[history.WELL].copy()
    for moves in years[: age - FIRST_AGE]:
        step(shares, np.zeros(STATES), moves, True, np.uint64(0), 0)
    shares = shares[: history.DIAGNOSED[0]] / shares[: history.DIAGNOSED[0]].sum()
    return pack(Move(history.WELL, state, shares[state]) for state in range(1, len(shares)))


@compiled
def _follow(
    chain: _Chain, groups: Ints, risks: Ints, treatments: Ints, seeds: Ints, exact: bool
) -> Floats:
    """A row for each field of Outcomes, and a column for each cohort."""
    totals = np.zeros((5, len(seeds)))
    counts, arrivals = np.empty(STATES), np.zeros(STATES)
    for cohort, seed in enumerate(seeds):
        group, risk, treatment = groups[cohort], risks[cohort], treatments[cohort]
        years, due = chain.years[risk, _VACCINATED[treatment]], chain.due[_SCHEDULE[treatment]]
        stream = random_bits(np.uint64(seed), 0)
        counts[:] = 0
        counts[0] = chain.cohort
        step(counts, arrivals, chain.entries[group, risk], exact, stream, 0)
        weight = 1 / chain.cohort
        for year in range(chain.entry_ages[group] - FIRST_AGE, len(years)):
            care = found_cost = found = 0.0
            if due[year]:
                care, found_cost, found = step(
                    counts, arrivals, chain.screening, exact, stream, 2 * year + 1
                )
            qalys = 0.0
            for state in range(CANCER_DEATH):
                qalys += counts[state] * chain.utilities[state]
            _, cost, diagnosed = step(counts, arrivals, years[year], exact, stream, 2 * year + 2)
            totals[0, cohort] += weight * qalys
            totals[1, cohort] += weight * care
            totals[2, cohort] += weight * (found_cost + cost)
            totals[3, cohort] += (found + diagnosed) / chain.cohort
            weight *= chain.discount
        totals[4, cohort] = counts[CANCER_DEATH] / chain.cohort
    return totals

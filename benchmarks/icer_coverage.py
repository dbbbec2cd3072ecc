"""How often an ICER's 95% interval holds the true ratio: docs/benchmarks/reports.md.

python -m benchmarks.icer_coverage [MACRO_REPLICATIONS [PART_OF_A_CASE'S_NAME]]
"""

import sys
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from crs_client.reading import read_result
from crs_service.arrays import Floats, Ints
from crs_service.observations.seeds import expand
from crs_service.plugin.registry import discover
from crs_service.service.results import result_message
from crs_service.session import lifecycle
from crs_service.session.outcomes import Assignments
from crs_service.study.study import parse_study

_PRICES = np.array([0.0, 4_000, 12_000])
_GAINS = np.array([0.0, 0.3, 0.5])
_EVENT_COST, _EVENT_LOSS = 40_000, 3.0


class Case(NamedTuple):
    outputs: str
    shared_seeds: bool
    runs_a_pair: int
    strategy: str = "equal"
    contexts: int = 4
    estimator: str = "auto"


CASES = [
    *(
        Case(outputs, shared, runs)
        for outputs in ("normal", "lognormal", "rare event")
        for shared in (False, True)
        for runs in (20, 200)
    ),
    *(
        Case(outputs, shared, 100, "auto", 60, estimator)
        for estimator in ("sample-means", "pooled")
        for outputs, shared in (("lognormal", False), ("lognormal", True), ("rare event", True))
    ),
]


class Model:
    """Three treatments whose benefit grows with risk. Sicker patients cost more and live less."""

    def __init__(self, case: Case) -> None:
        self._kind = case.outputs
        risk = np.linspace(0.5, 1.5, case.contexts)[:, None]
        self._chances = 0.03 * risk * [1.0, 0.7, 0.5] * (case.outputs == "rare event")
        self._gains = risk * _GAINS
        self.costs = _PRICES + 3_000 + _EVENT_COST * self._chances
        self.effects = 10 + self._gains - _EVENT_LOSS * self._chances

    def __call__(self, rows: Ints, treatments: Ints, seeds: Ints) -> Floats:
        frailty, event = ndtri(uniform(seeds, 0)), uniform(seeds, 1)
        care, response = (ndtri(uniform(seeds, 2 + 2 * treatments + k)) for k in (0, 1))
        use = 0.8 * frailty + 0.6 * care
        # The lognormal has a mean of 1 and a skewness of 6.
        use = 1 + 1.3 * use if self._kind == "normal" else np.exp(use - 0.5)
        struck = event < self._chances[rows, treatments]
        cost = _PRICES[treatments] + 3_000 * use + _EVENT_COST * struck
        qaly = 10 + self._gains[rows, treatments] - 0.3 * frailty + 0.2 * response
        return np.column_stack([cost, qaly - _EVENT_LOSS * struck])


def uniform(seeds: Ints, stream: Any) -> Floats:
    """SplitMix64's finaliser, so that a seed gives several independent draws."""
    x = (seeds * 16 + stream).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        x = (x ^ (x >> np.uint64(shift))) * np.uint64(factor)
    return ((x >> np.uint64(12)) + 0.5) / 2**52


def run(case: Case, model: Model, seed: int) -> Any:
    study = {
        "name": "coverage",
        "goal": "maximize",
        "seed": seed,
        "budget": 3 * case.contexts * case.runs_a_pair,
        "treatments": ["0", "1", "2"],
        "contexts": {"risk": list(range(case.contexts))},
        "outputs": ["cost", "qaly"],
        "objective": "wtp * qaly - cost",
        "scenarios": {"wtp": [20_000, 30_000]},
        "common_random_numbers": case.shared_seeds,
        "strategy": {"name": case.strategy},
        "estimator": case.estimator,
    }
    session = lifecycle.create(parse_study(study), discover())
    while isinstance(work := session.ask(max(session.summaries.spent // 8, 240)), Assignments):
        values = model(*divmod(expand(work.spans)[0], 3), np.asarray(work.seeds))
        session.tell(list(work.ids), (2 * work.spans[:, 2]).tolist(), values.ravel().tolist())
    return read_result(result_message(session, with_history=False))


def covered(tables: list[Any], costs: Floats, effects: Floats) -> tuple[int, int]:
    """How many of the intervals that are shown hold the true ratio of their two treatments."""
    hits = []
    for table, cost, effect in zip(tables, costs, effects, strict=True):
        for row in table["treatments"]:
            if row["icer"] is not None:
                own, other = int(row["name"]), int(row["versus"])
                truth = (cost[own] - cost[other]) / (effect[own] - effect[other])
                lower, upper = row["icer_lower"], row["icer_upper"]
                hits.append((lower is None or lower <= truth) and (upper is None or truth <= upper))
    return sum(hits), len(hits)


def agreeing(result: Any) -> tuple[int, int]:
    """In how many of the map's rows the incremental table points to the map's own choice."""
    hits = []
    for index, row in enumerate(result["contexts"]):
        choices = result["cost_effectiveness"]["contexts"][index // 2]["choices"]
        reached = [choice for choice in choices if choice["from"] <= row["context"]["wtp"]]
        hits.append(reached[-1]["treatment"] == row["best"])
    return sum(hits), len(hits)


def share(counts: list[tuple[int, int]]) -> str:
    """With its standard error, from the spread between macro-replications."""
    hits, totals = np.array(counts).T
    ratio = hits.sum() / totals.sum()
    return f"{ratio:.3f} ± {np.sqrt(((hits - ratio * totals) ** 2).sum()) / totals.sum():.3f}"


def main(macro_replications: int = 200, part: str = "") -> None:
    print(f"| {' | '.join(Case._fields)} | context | population | table agrees with map |")
    print("|---" * (len(Case._fields) + 3) + "|")
    for case in (case for case in CASES if part in repr(case)):
        model, found = Model(case), []
        averages = model.costs.mean(0, keepdims=True), model.effects.mean(0, keepdims=True)
        for seed in range(macro_replications):
            result = run(case, model, seed)
            tables = result["cost_effectiveness"]
            by_context = covered(tables["contexts"], model.costs, model.effects)
            found.append((by_context, covered(tables["population"], *averages), agreeing(result)))
        cells = *map(str, case), *(share(list(column)) for column in zip(*found, strict=True))
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), *sys.argv[2:3])  # type: ignore[arg-type]

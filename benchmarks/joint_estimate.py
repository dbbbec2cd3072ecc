"""What the joint estimate loses, and says that it loses: docs/benchmarks/scenarios.md.

python -m benchmarks.joint_estimate [MACRO_REPLICATIONS [PART_OF_A_CASE'S_NAME]]
"""

import sys
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from benchmarks.icer_coverage import covered, share, uniform
from crs_client.reading import read_result
from crs_service.arrays import Floats, Ints
from crs_service.observations.seeds import expand
from crs_service.plugin.registry import discover
from crs_service.service.results import result_message
from crs_service.session import lifecycle
from crs_service.session.outcomes import Assignments
from crs_service.study.study import parse_study

CONTEXTS, RUNS = 60, 5_400
_RISK = np.linspace(0.5, 1.5, CONTEXTS)[:, None]
_PRICES = np.array([0.0, 4_000, 12_000]) * (1 + 0.2 * np.sin(5 * _RISK))
_GAINS = np.array([0.0, 0.3, 0.5]) * _RISK**1.5
_CHANCES = 0.3 * _RISK * [1.0, 0.7, 0.5]


class Case(NamedTuple):
    noise: str
    shared_seeds: bool
    estimator: str = "pooled"
    thresholds: int = 3


CASES = [
    *(
        Case(noise, shared)
        for noise in ("skewed", "cancelling", "by treatment", "fixed price", "one event", "draws")
        for shared in (False, True)
    ),
    Case("skewed", False, thresholds=25),
    Case("skewed", False, "sample-means", 3),
    Case("skewed", False, "sample-means", 25),
]


def simulate(noise: str, rows: Ints, treatments: Ints, seeds: Ints) -> Floats:
    """Runs by cost and QALYs, whose means are `_PRICES` and `_GAINS` whatever the noise."""
    frailty = ndtri(uniform(seeds, 0))
    care, response = (ndtri(uniform(seeds, 2 + 2 * treatments + k)) for k in (0, 1))
    life = 0.4 * frailty + 0.3 * response
    chances = _CHANCES[rows, treatments]
    event = (uniform(seeds, 1) < chances) - chances
    cost, qaly = {
        "skewed": (5_000 * (np.exp(0.8 * frailty + 0.6 * care - 0.5) - 1), -life),
        # A longer life costs about what it is worth, so the net benefit has little noise.
        "cancelling": (30_000 * life + 1_500 * care, life),
        "by treatment": (np.array([25_000, 0, -25_000])[treatments] * life + 2_000 * care, life),
        "fixed price": (0, life),
        "one event": (20_000 * event, -event),
        # As under draws of a cohort model's parameters, the treatments share nearly all the noise.
        "draws": (3_000 * ndtri(uniform(seeds, 1)) - 2_000 * response, frailty + 0.05 * response),
    }[noise]
    return np.column_stack([_PRICES[rows, treatments] + cost, _GAINS[rows, treatments] + qaly])


def run(case: Case, thresholds: Floats, seed: int) -> Any:
    study = {
        "name": "joint",
        "goal": "maximize",
        "seed": seed,
        "budget": RUNS,
        "treatments": ["0", "1", "2"],
        "contexts": {"risk": list(range(CONTEXTS))},
        "outputs": ["cost", "qaly"],
        "objective": "wtp * qaly - cost",
        "scenarios": {"wtp": thresholds.tolist()},
        "common_random_numbers": case.shared_seeds,
        "estimator": case.estimator,
    }
    session = lifecycle.create(parse_study(study), discover())
    while isinstance(work := session.ask(max(session.summaries.spent // 50, 20)), Assignments):
        values = simulate(case.noise, *divmod(expand(work.spans)[0], 3), np.asarray(work.seeds))
        session.tell(list(work.ids), (2 * work.spans[:, 2]).tolist(), values.ravel().tolist())
    return read_result(result_message(session, with_history=False))


def costs_covered(tables: list[Any]) -> tuple[int, int]:
    """How many costs lie within 1.96 standard errors of the truth, or equal it but for rounding."""
    hits = [
        abs(row["cost"]["mean"] - true[int(row["name"])]) <= 1.96 * error + 1e-6
        for table, true in zip(tables, _PRICES, strict=True)
        for row in table["treatments"]
        if (error := row["cost"]["standard_error"]) is not None
    ]
    return sum(hits), len(hits)


def main(macro_replications: int = 40, part: str = "") -> None:
    print(f"| {' | '.join(Case._fields)} | true loss | stated loss | ICERs | costs |")
    print("|---" * (len(Case._fields) + 4) + "|")
    for case in (case for case in CASES if part in repr(case)):
        thresholds = np.linspace(20_000, 40_000, case.thresholds).round()
        benefits = (thresholds[:, None] * _GAINS[:, None] - _PRICES[:, None]).reshape(-1, 3)
        losses, intervals, costs = [], [], []
        for seed in range(macro_replications):
            result = run(case, thresholds, seed)
            chosen = benefits[
                range(len(benefits)), [int(row["best"]) for row in result["contexts"]]
            ]
            losses.append([(benefits.max(axis=1) - chosen).mean(), result["expected_loss"]])
            tables = result["cost_effectiveness"]["contexts"]
            intervals.append(covered(tables, _PRICES, _GAINS))
            costs.append(costs_covered(tables))
        errors = np.std(losses, axis=0, ddof=1) / len(losses) ** 0.5
        figures = (f"{m:.1f} ± {e:.1f}" for m, e in zip(np.mean(losses, 0), errors, strict=True))
        cells = *map(str, case), *figures, share(intervals), share(costs)
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), *sys.argv[2:3])  # type: ignore[arg-type]

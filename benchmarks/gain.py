"""The stated gain over one treatment for all, beside the true: docs/benchmarks/calibration.md."""

import numpy as np

from crs_service.lab.outputs import Outputs
from crs_service.lab.workers import SimulatedWorkers
from crs_service.plugin.registry import discover
from crs_service.results.result import Result
from crs_service.session import lifecycle
from crs_service.study.study import parse_study

STUDIES = 20
FIRST_SEED = 2026
CASES = [
    ("family", "plain", 500, "sample-means"),
    ("family", "rare-events", 10_000, "sample-means"),
    *(
        ("patterned", kind, 12_000, estimator)
        for kind in ("smooth", "shuffled", "skewed")
        for estimator in ("sample-means", "pooled")
    ),
]


def one_study(name: str, kind: str, budget: int, estimator: str, seed: int) -> list[float]:
    """The gain by the raw estimates, the stated and the true one, and the stated error."""
    registry = discover()
    options = {"outputs" if kind == "skewed" else "kind": kind}
    problem = registry.build_problem(name, options, np.random.default_rng(seed))
    study = parse_study(problem.study() | {"budget": budget, "seed": seed, "estimator": estimator})
    session = lifecycle.create(study, registry)
    SimulatedWorkers(session, Outputs(problem, study), 1, budget // 100).run(budget)
    result = Result(session)
    single, best, truth = result.one_for_all, result.maps[0].best, problem.true_means()
    assert single and truth is not None
    naive, true = (
        study.shares @ (means[:, single.treatment] - means[np.arange(len(best)), best])
        for means in (result.maps[0].means, study.sign * truth)
    )
    return [float(naive), single.gain, float(true), single.standard_error]


def main() -> None:
    print("| Problem | Estimator | By the means | Stated | True | Within 2 standard errors |")
    print("|---|---|--:|--:|--:|--:|")
    for case in CASES:
        found = np.array([one_study(*case, FIRST_SEED + seed) for seed in range(STUDIES)]).T
        cells = [f"{one.mean():.3f} ± {one.std(ddof=1) / STUDIES**0.5:.3f}" for one in found[:3]]
        within = f"{(abs(found[1] - found[2]) <= 2 * found[3]).sum()} of {STUDIES}"
        print(
            f"| `{case[0]}`, {case[1]} | {case[3]} | {' | '.join(cells)} | {within} |", flush=True
        )


if __name__ == "__main__":
    main()

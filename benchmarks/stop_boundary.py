"""How often a wrong leader among two normal treatments is ever proven, against the level.

It is truly worse by the tolerance, and sampling never stops. That is stricter than a wrong
certificate, which must also come before the right one.

    python -m benchmarks.stop_boundary
"""

import math

import numba
import numpy as np

from crs_service.plugin import Floats
from crs_service.stopping.boundary import evidence_needed, evidence_table
from crs_service.stopping.half_widths import Side, two_sample_bound

SAMPLERS = ("equal", "as auto", "hunting")
DEVIATIONS = ((1.0, 1.0), (0.5, 4.0), (8.0, 8.0), (100.0, 100.0))
"""Of the two pairs, in tolerances."""
RISKS_AND_PATHS = ((0.05, 5_000), (0.005, 30_000))
_GROWTH = 0.03


@numba.njit
def crosses(deviations: tuple[float, float], sampler: int, table: Floats) -> bool:
    """One path. The hunter knows the true means, and runs the pair that has been less lucky."""
    runs, sums, squares = np.zeros(2), np.zeros(2), np.zeros(2)
    pair, last = 0, 50 + 60 * (deviations[0] ** 2 + deviations[1] ** 2)
    while runs.sum() < last:
        size = max(int(_GROWTH * runs[pair]), 1)
        total = np.random.normal(0, math.sqrt(size))
        spread = np.random.chisquare(size - 1) if size > 1 else 0.0
        runs[pair] += size
        sums[pair] += deviations[pair] * total
        squares[pair] += deviations[pair] ** 2 * (spread + total**2 / size)
        pair = int(runs[1] < runs[0])
        if runs[pair] < 3:
            continue
        margin = sums[0] / runs[0] + sums[1] / runs[1]
        one = Side(runs[0], squares[0] / runs[0] - (sums[0] / runs[0]) ** 2, 0.0, 0.0)
        other = Side(runs[1], squares[1] / runs[1] - (sums[1] / runs[1]) ** 2, 0.0, 0.0)
        half_width, exchange_rate = two_sample_bound(one, other, evidence_needed(table, margin))
        if margin >= 1 and half_width <= margin:
            return True
        if sampler == 1:
            pair = int(exchange_rate <= 1)
        elif sampler == 2 and runs.max() < 10 * runs.min():
            luck = [sums[side] / deviations[side] / math.sqrt(runs[side]) for side in range(2)]
            pair = int(luck[1] < luck[0])
    return False


@numba.njit
def crossings(deviations: tuple[float, float], sampler: int, table: Floats, paths: int) -> int:
    np.random.seed(1)
    return sum([crosses(deviations, sampler, table) for _ in range(paths)])


def main() -> None:
    print("| Level | Deviations |", " | ".join(SAMPLERS), "|")
    print("|--:" * (2 + len(SAMPLERS)) + "|")
    for risk, paths in RISKS_AND_PATHS:
        for deviations in DEVIATIONS:
            table, allowed = evidence_table(risk), risk * paths
            counts = [crossings(deviations, sampler, table, paths) for sampler in range(3)]
            cells = [f"{count / allowed:.2f} ± {count**0.5 / allowed:.2f}" for count in counts]
            print(
                f"| {risk} | {deviations[0]}, {deviations[1]} |", " | ".join(cells), "|", flush=True
            )


if __name__ == "__main__":
    main()

"""Runs a cohort through a Markov chain, by random counts or by their exact expectations."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from crs_problems.simulators.streams import binomial
from crs_service.plugin import Floats, Records, compiled


class Move(NamedTuple):
    """Those who make none of their state's moves stay in it."""

    source: int
    target: int
    chance: float
    care_cost: float = 0.0
    disease_cost: float = 0.0
    """Kept apart, since it alone differs between contexts. A move that has one is a diagnosis."""


_MOVE = np.dtype(
    [("source", "i8"), ("target", "i8"), ("next_source", "i8")]
    + [(name, "f8") for name in ("chance", "log_miss", "care_cost", "disease_cost")]
)
MOST_MOVES = 256
"""Random numbers set aside for one step."""


def pack(moves: Iterable[Move]) -> Records:
    """One step, in which each move's chance is among those who made no earlier one."""
    ordered: Sequence[Move] = sorted(moves, key=lambda move: move.source)
    ends = {move.source: position for position, move in enumerate(ordered, 1)}
    left = dict.fromkeys(ends, 1.0)
    rows = []
    for source, target, chance, *costs in ordered:
        share = chance / left[source] if chance < left[source] - 1e-12 else 1.0
        left[source] -= chance
        log_miss = math.log1p(-share) if share < 1 else -math.inf
        rows.append((source, target, ends[source], share, log_miss, *costs))
    return np.array(rows, _MOVE)


@compiled
def step(
    counts: Floats, arrivals: Floats, moves: Records, exact: bool, stream: np.uint64, number: int
) -> tuple[float, float, float]:
    """Make one step's moves, and return their care cost, disease cost and diagnoses.

    `number` is the step's place in the stream. `arrivals` is scratch space, and all zeros.
    """
    care = disease = diagnoses = 0.0
    position = 0
    while position < len(moves):
        move = moves[position]
        present = counts[move["source"]]
        if present == 0:
            position = move["next_source"]
            continue
        if exact:
            movers = present * move["chance"]
        else:
            place = number * MOST_MOVES + position
            movers = binomial(stream, place, int(present), move["chance"], move["log_miss"])
        if movers:
            counts[move["source"]] -= movers
            arrivals[move["target"]] += movers
            care += movers * move["care_cost"]
            disease += movers * move["disease_cost"]
            diagnoses += movers * (move["disease_cost"] > 0)
        position += 1
    for state in range(len(counts)):
        counts[state] += arrivals[state]
        arrivals[state] = 0
    return care, disease, diagnoses

"""A round of replications: planned at once, series by series, and handed out from a queue."""

from typing import NamedTuple

import numpy as np

from crs_service.plugin import Ints, Records, compiled

NEXT, END = range(2)


class Round(NamedTuple):
    members: Ints
    """The two treatments of each series, which are one and the same unless it is a difference."""
    planned: Ints
    """Rows by treatments: the replications that are made, out or queued."""
    queue: Ints
    cursor: Ints
    """The queue's NEXT entry, and its END."""


def new_round(rows: int, treatments: int, paired: bool) -> Round:
    members = np.triu_indices(treatments, 1) if paired else np.diag_indices(treatments)
    return Round(
        members=np.column_stack(members).astype(np.int64),
        planned=np.zeros((rows, treatments), np.int64),
        queue=np.zeros((max(4096, rows * treatments // 4), 2), np.int64),
        cursor=np.zeros(2, np.int64),
    )


@compiled
def difference_of(first: int, second: int, treatments: int) -> int:
    """The series of the difference between two treatments, the lower first."""
    return first * (2 * treatments - first - 3) // 2 + second - 1


@compiled
def begin(round_: Round, pairs: Records, paired: bool, chosen: Ints) -> int:
    """Empty the queue, count `chosen` as out, and return the number of observations."""
    round_.cursor[NEXT] = round_.cursor[END] = observations = 0
    for row in range(len(pairs)):
        for treatment in range(pairs.shape[1]):
            pair = pairs[row, treatment]
            observations += pair.count
            # Imported observations pair with nothing, and a failure still uses up its seed.
            made = pair.count + (pair.settled - pair.run_count if paired else 0)
            round_.planned[row, treatment] = made + pair.pending
    for position in range(len(chosen)):
        round_.planned[chosen[position, 0], chosen[position, 1]] += 1
    return observations


@compiled
def counts(
    round_: Round, pairs: Records, differences: Records, s: int, row: int
) -> tuple[int, int]:
    """A series' observations at a row, and what they will be once all that is planned is in."""
    a, b = round_.members[s, 0], round_.members[s, 1]
    if a == b:
        return pairs[row, a].count, round_.planned[row, a]
    observed = differences[row, a, b].count
    settled = min(pairs[row, a].settled, pairs[row, b].settled)
    return observed, observed + min(round_.planned[row, a], round_.planned[row, b]) - settled


@compiled
def top_up(
    round_: Round, pairs: Records, differences: Records, s: int, row: int, target: int
) -> bool:
    """Queue what brings a series to `target` at a row. False if the queue is too short for it."""
    members, planned, queue, cursor = round_
    while counts(round_, pairs, differences, s, row)[1] < target:
        if cursor[END] == len(queue):
            return False
        a, b = members[s, 0], members[s, 1]
        behind = a if planned[row, a] <= planned[row, b] else b
        queue[cursor[END], 0], queue[cursor[END], 1] = row, behind
        planned[row, behind] += 1
        cursor[END] += 1
    return True

"""Running moments of every pair.

Each pair has two sets. `count`, `mean` and `m2` cover all that was told. The `run_` fields cover
only the contiguous prefix of its replication numbers: quick replications come back first, so a
guarantee may not lean on the rest. Whenever the two cover the same values the first is copied from
the second, so the moments end bit for bit the same in whatever order the answers came.
"""

import math
from typing import Any

import numpy as np

from crs_service.arrays import Bools, Floats, Ints, Records, compiled
from crs_service.observations.joint import ALL_TOLD, PREFIX, add_vector

PAIR = np.dtype(
    [
        ("count", "<i8"),
        ("pending", "<i8"),  # handed out and not yet answered
        ("mean", "<f8"),
        ("m2", "<f8"),  # the sum of squared deviations from the mean
        ("run_count", "<i8"),
        ("run_mean", "<f8"),
        ("run_m2", "<f8"),
        ("run_m3", "<f8"),
        ("run_low", "<f8"),
        ("run_high", "<f8"),
        ("issued", "<i8"),  # the next replication number to hand out
        ("settled", "<i8"),  # the first replication number that is unanswered
        ("failed", "<i8"),
        ("streak", "<i8"),  # failures in a row at the end of the prefix
        ("excluded", "<i8"),  # 1 where the study rules the pair out
    ]
)

FAILURES_IN_A_ROW = 5
"""So many failed seeds pause a session. If 1 seed in 20 fails, it is 1 streak in 3 million."""
SKIPPED = math.inf
"""In place of a value, with either sign: its number is used, by neither a run nor a failure."""


def new_change_log(rows: int) -> Ints:
    """A set of rows that compiled code can add to: its size, its members, then a flag a row."""
    return np.concatenate([[rows], np.arange(rows), np.ones(rows)]).astype(np.int64)


@compiled
def mark_changed(log: Ints, row: int) -> None:
    flag = 1 + len(log) // 2 + row
    if not log[flag]:
        log[flag] = 1
        log[0] += 1
        log[log[0]] = row


@compiled
def clear_changed(log: Ints) -> None:
    for position in range(1, log[0] + 1):
        log[1 + len(log) // 2 + log[position]] = 0
    log[0] = 0


@compiled
def add_value(moments: Any, value: float) -> None:
    """Welford's update of a record's `count`, `mean` and `m2`."""
    moments.count += 1
    deviation = value - moments.mean
    moments.mean += deviation / moments.count
    moments.m2 += deviation * (value - moments.mean)


@compiled
def extend_prefix(pair: Any, value: float) -> None:
    """Add to the prefix a value that `count` already includes."""
    pair.run_count += 1
    n = pair.run_count
    deviation = value - pair.run_mean
    step = deviation / n
    square = deviation * step * (n - 1)
    pair.run_mean += step
    pair.run_m3 += square * step * (n - 2) - 3 * step * pair.run_m2
    pair.run_m2 += square
    pair.run_low = value if n == 1 else min(pair.run_low, value)
    pair.run_high = value if n == 1 else max(pair.run_high, value)
    if n == pair.count:
        pair.mean = pair.run_mean
        pair.m2 = pair.run_m2


@compiled
def settle(pair: Any, value: float) -> None:
    """Take the pair's next replication number into its prefix. NaN stands for a failure."""
    pair.settled += 1
    if math.isnan(value):
        pair.streak += 1
    elif not math.isinf(value):
        if pair.streak < FAILURES_IN_A_ROW:  # a full streak stays until the user resumes
            pair.streak = 0
        extend_prefix(pair, value)


@compiled
def count_run(pair: Any, value: float) -> None:
    """Take a run, or a failure, into all that was told."""
    if math.isnan(value):
        pair.failed += 1
    elif not math.isinf(value):
        add_value(pair, value)


@compiled
def receive_in_turn(pairs: Records, log: Ints, index: int, values: Floats) -> None:
    """`receive_layers` for a pair's next runs, where there is one layer and no component."""
    row, treatment = divmod(index, pairs.shape[1])
    pair = pairs[row, treatment]
    pair.pending -= len(values)
    mark_changed(log, row)
    for value in values:
        count_run(pair, value)
        settle(pair, value)


@compiled
def _extend_joint_prefix(moments: Floats, components: Floats) -> None:
    add_vector(moments[PREFIX], components)
    if moments[PREFIX, 0] >= moments[ALL_TOLD, 0]:
        for at in range(moments.shape[1]):
            moments[ALL_TOLD, at] = moments[PREFIX, at]


@compiled
def settle_layers(layers: Records, joint: Floats, row: int, treatment: int, values: Floats) -> None:
    """Take a pair's next runs into its prefix. `values` is runs by columns, as in `Measures`."""
    for run in range(len(values)):
        for layer in range(len(layers)):
            settle(layers[layer, row, treatment], values[run, layer])
        if joint.shape[3] and math.isfinite(values[run, 0]):
            _extend_joint_prefix(joint[row, treatment], values[run, len(layers) :])


@compiled
def receive_layers(
    layers: Records, joint: Floats, log: Ints, has_early: Bools, spans: Ints, values: Floats
) -> tuple[int, int]:
    """Record answers. Each row of `spans` is a pair's flat index, a first number and a size.

    Returns how many spans and runs it has settled. It stops at a span that is out of turn, or whose
    pair has such runs. That span is counted, and the caller must see that it is settled.
    """
    treatments, start = layers.shape[2], 0
    for span in range(len(spans)):
        index, size = spans[span, 0], spans[span, 2]
        row, treatment = divmod(index, treatments)
        first = layers[0, row, treatment]
        must_wait = spans[span, 1] != first.settled or has_early[index]
        first.pending -= size
        mark_changed(log, row)
        for run in range(start, start + size):
            for layer in range(len(layers)):
                count_run(layers[layer, row, treatment], values[run, layer])
            if must_wait and joint.shape[3] and math.isfinite(values[run, 0]):
                add_vector(joint[row, treatment, ALL_TOLD], values[run, len(layers) :])
        if must_wait:
            return span, start
        settle_layers(layers, joint, row, treatment, values[start : start + size])
        start += size
    return len(spans), start


@compiled
def add_unnumbered(
    layers: Records, joint: Floats, log: Ints, indexes: Ints, values: Floats
) -> None:
    """Record observations that stand outside their pairs' replication numbers."""
    for run in range(len(indexes)):
        row, treatment = divmod(indexes[run], layers.shape[2])
        counts = math.isfinite(values[run, 0])
        for layer in range(len(layers)):
            count_run(layers[layer, row, treatment], values[run, layer])
            if counts:
                extend_prefix(layers[layer, row, treatment], values[run, layer])
        if counts and joint.shape[3]:
            add_vector(joint[row, treatment, ALL_TOLD], values[run, len(layers) :])
            _extend_joint_prefix(joint[row, treatment], values[run, len(layers) :])
        mark_changed(log, row)


@compiled
def copy_counters(layers: Records, indexes: Ints) -> None:
    """What is handed out is counted in the first layer. Copy that to the others."""
    for index in indexes:
        row, treatment = divmod(index, layers.shape[2])
        first = layers[0, row, treatment]
        for layer in range(1, len(layers)):
            pair = layers[layer, row, treatment]
            pair.pending, pair.issued, pair.streak = first.pending, first.issued, first.streak

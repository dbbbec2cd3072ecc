"""Tail allowances: how far from its mean an output that has not shown yet is taken to lie.

An outlying value that was seen in one context is allowed for in the others. `span_of`,
`widest_span` and `track_jumps` are part of the plugin API, and keep their released names.
"""

import math
from typing import Any

import numpy as np

from crs_service.arrays import Ints, Records, compiled
from crs_service.stopping.settings import DOWN, UP, BoundSettings

ROUNDING = 64 * np.finfo(np.float64).eps
"""A spread below this share of the outputs' size is rounding error."""
TWO_VALUES = 1 - 1e-6
"""Outputs have two values if their variance is this share of the most that their range allows."""
# Both were set from measured error rates. docs/benchmarks/stopping.md has the rates that result.
_TAIL_LENGTHS, _SHALLOW_RUNS = 15.0, 500
# Tracked allowances are rounded up to a power of this, in tolerances, so that they seldom change.
# The step of about 4% is a judgement.
_GRAIN = 2 ** (1 / 16)


@compiled
def span_of(context: Records) -> float:
    """The range of all the context's outputs, or 0 if they differ by rounding alone."""
    low, high = math.inf, -math.inf
    for treatment in range(len(context)):
        if context[treatment].run_count:
            low = min(low, context[treatment].run_low)
            high = max(high, context[treatment].run_high)
    return _beyond_rounding(low, high)


@compiled
def _beyond_rounding(low: float, high: float) -> float:
    return high - low if high - low > ROUNDING * max(-low, high) else 0.0


@compiled
def widest_span(pairs: Records) -> float:
    """The largest `span_of` any row."""
    widest = 0.0
    for row in range(len(pairs)):
        widest = max(widest, span_of(pairs[row]))
    return widest


@compiled
def varies(pair: Any) -> bool:
    """Whether the pair has shown two outputs that differ by more than rounding."""
    return bool(pair.run_m2 > 0 and _beyond_rounding(pair.run_low, pair.run_high) > 0)


@compiled
def skew_of(pair: Any, direction: int) -> float:
    """The third moment over the variance, if it points UP or DOWN as asked, and otherwise 0."""
    if not varies(pair):
        return 0.0
    return float(max((pair.run_m3 if direction == UP else -pair.run_m3) / pair.run_m2, 0.0))


@compiled
def skew_of_differences(moments: Any) -> float:
    """`skew_of` for a record of paired differences, whose direction is UP."""
    return float(max(moments.m3 / moments.m2, 0.0)) if moments.m2 > 0 else 0.0


@compiled
def tail_allowance_of(pair: Any, direction: int) -> float:
    """The farthest output's distance from the mean, and up to as much again for skewed outputs."""
    return farthest_of(pair, direction) + skew_of(pair, direction)


@compiled
def farthest_of(pair: Any, direction: int) -> float:
    return float(pair.run_high - pair.run_mean if direction == UP else pair.run_mean - pair.run_low)


@compiled
def long_tail_allowance(farthest: float, runs: float, variance: float, skew: float) -> float:
    """How far a sample's own tail may go on, if it is a long one: with a skewness above 1.

    The allowance is larger when few outputs make up the third moment, and when the sample is too
    small to have reached far into the tail.
    """
    length = skew - math.sqrt(variance)
    if not (length > 0 and farthest > 0):
        return 0.0
    far_outputs = max(runs * (variance / farthest**2) * (skew / farthest), 1.0)
    depth = max(runs / _SHALLOW_RUNS, 1.0) ** (1 / 3)
    return farthest + _TAIL_LENGTHS * length / (math.sqrt(far_outputs) * depth)


@compiled
def divergence_allowance(pair: Any) -> float:
    """By how much a treatment may differ from another on a rare seed, however steady their
    differences have been: as much as its own outputs usually vary."""
    largest = (pair.run_high - pair.run_mean) * (pair.run_mean - pair.run_low)
    if pair.run_m2 >= TWO_VALUES * largest * pair.run_count:
        return float(pair.run_high - pair.run_low)
    return float(math.sqrt(pair.run_m2 / pair.run_count) + abs(pair.run_m3) / pair.run_m2)


@compiled
def _series_allowance(
    pairs: Records, differences: Records, row: int, first: int, second: int, settings: BoundSettings
) -> float:
    if not settings.shared_seeds:
        return tail_allowance_of(pairs[row, first], second)
    moments = differences[row, first, second]
    if not moments.count:
        return 0.0
    # An event that both treatments have had on the same seeds may yet come to one alone.
    of_outputs = max(skew_of(pairs[row, first], UP), skew_of(pairs[row, second], DOWN))
    return float(max(moments.high - moments.mean + skew_of_differences(moments), of_outputs))


@compiled
def track_jumps(
    pairs: Records, differences: Records, rows: Ints, levels: BoundSettings, scenario: int
) -> bool:
    """Bring the tail allowances in `levels` up to date with these rows.

    Returns whether any changed, in which case the half-widths of every context may have. Once all
    the rows that have changed were passed, the allowances follow from the data alone.
    """
    if not levels.allows_for_jumps:
        return False
    changed = False
    for row in rows:
        for first in range(levels.jumps.shape[1]):
            for second in range(levels.jumps.shape[2]):
                place = scenario, first, second
                known = levels.jumps[place]
                allowance = _series_allowance(pairs, differences, row, first, second, levels)
                if allowance > known or (
                    levels.jump_rows[place] == row and allowance <= known / _GRAIN * 1.001
                ):
                    changed |= _revise(pairs, differences, row, allowance, levels, place)
    return changed


@compiled
def lower_allowances(
    pairs: Records, differences: Records, settings: BoundSettings, scenario: int
) -> None:
    """Make sure that no allowance exceeds what `track_jumps` would give, at less cost."""
    if not settings.allows_for_jumps:
        return
    for first in range(settings.jumps.shape[1]):
        for second in range(settings.jumps.shape[2]):
            place = scenario, first, second
            row = settings.jump_rows[place]
            allowance = _series_allowance(pairs, differences, row, first, second, settings)
            if allowance <= settings.jumps[place] / _GRAIN * 1.001:
                _revise(pairs, differences, row, allowance, settings, place)


@compiled
def _revise(
    pairs: Records,
    differences: Records,
    row: int,
    allowance: float,
    settings: BoundSettings,
    place: tuple[int, int, int],
) -> bool:
    known, rounded = settings.jumps[place], _rounded_up(allowance, settings.tolerance)
    if rounded < known:  # the largest has shrunk, so another row's may be the largest now
        for other in range(len(pairs)):
            seen = _series_allowance(pairs, differences, other, place[1], place[2], settings)
            if seen > allowance:
                row, allowance = other, seen
        rounded = _rounded_up(allowance, settings.tolerance)
    settings.jumps[place], settings.jump_rows[place] = rounded, row
    return bool(rounded != known)


@compiled
def _rounded_up(allowance: float, tolerance: float) -> float:
    """The least step of the scale that is not below `allowance`."""
    if not 0 < allowance / tolerance < math.inf:
        return max(allowance, 0.0)
    steps = np.floor(math.log(allowance / tolerance) / math.log(_GRAIN)) - 1
    while tolerance * _GRAIN**steps < allowance:
        steps += 1
    return float(tolerance * _GRAIN**steps)

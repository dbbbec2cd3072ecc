"""Certifies contexts by their own outputs, and forecasts what the others need."""

import math

import numpy as np

from crs_service.arrays import Bools, Floats, Ints, Records, compiled
from crs_service.estimators.context_comparisons import find_leader
from crs_service.stopping.comparisons import (
    LEAD,
    bound_leads,
    context_allowances,
    mean_difference,
    required_margin,
)
from crs_service.stopping.half_widths import FEWEST_RUNS
from crs_service.stopping.settings import BoundSettings

STEADY_COUNT = 30
"""Enough for every half-width to change gently, so that a forecast can start from it. Like the
other constants of the forecast it is a judgement, and no verdict depends on it."""
_FORECAST_ROUNDS = 24


@compiled
def leaders(pairs: Records, differences: Records, contexts: int, shared_seeds: bool) -> Ints:
    found = np.empty(contexts, np.int64)
    for row in range(contexts):
        found[row] = find_leader(pairs, differences, row, shared_seeds)
    return found


@compiled
def _is_in_reach(
    pairs: Records, differences: Records, row: int, choice: int, settings: BoundSettings
) -> bool:
    """Whether the choice is allowed, and has a positive margin against every rival."""
    for rival in range(pairs.shape[1]):
        if pairs[row, rival].excluded:
            if rival == choice:
                return False
        elif (
            mean_difference(pairs, differences, (row, choice, rival), settings)
            <= -settings.tolerance
        ):
            return False
    return True


@compiled
def _is_proven(
    pairs: Records,
    differences: Records,
    row: int,
    choice: int,
    settings: BoundSettings,
    scenario: int,
    span: float,
) -> bool:
    if choice < 0 or not _is_in_reach(pairs, differences, row, choice, settings):
        return False
    allowances = context_allowances(pairs, row, settings, span)
    for rival in range(pairs.shape[1]):
        if rival != choice and not pairs[row, rival].excluded:
            counts = float(pairs[row, choice].run_count), float(pairs[row, rival].run_count)
            comparison = row, choice, rival
            needed = required_margin(
                pairs, differences, comparison, counts, settings, scenario, allowances
            )
            margin = mean_difference(pairs, differences, comparison, settings) + settings.tolerance
            if not needed.half_width <= margin:
                return False
    return True


@compiled
def proven(
    pairs: Records,
    differences: Records,
    choices: Ints,
    settings: BoundSettings,
    scenario: int,
    span: float,
) -> Bools:
    proven = np.zeros(len(choices), np.bool_)
    for row, choice in enumerate(choices):
        proven[row] = _is_proven(pairs, differences, row, choice, settings, scenario, span)
    return proven


@compiled
def first_unproven(
    pairs: Records,
    differences: Records,
    contexts: int,
    start: int,
    settings: BoundSettings,
    scenario: int,
    span: float,
) -> int:
    """The first context from `start` on, going round, where no treatment is proven. Else -1."""
    for step in range(contexts):
        row = (start + step) % contexts
        for choice in range(pairs.shape[1]):
            if _is_proven(pairs, differences, row, choice, settings, scenario, span):
                break
        else:
            return row
    return -1


@compiled
def own_needs(
    pairs: Records,
    differences: Records,
    rows: Ints,
    choices: Ints,
    settings: BoundSettings,
    scenario: int,
    span: float,
) -> Floats:
    """Rows by treatments: the further runs that would prove each row's choice, or infinity.

    Each rival's count moves toward where its half-width equals its margin. The choice's moves
    toward where one run of it narrows the bounds as much as one run of each rival.
    """
    treatments, paired = pairs.shape[1], settings.shared_seeds
    needs, bounds = np.full((len(rows), treatments), np.inf), np.zeros(treatments, LEAD)
    runs, uncounted, least = np.empty(treatments), np.empty(treatments), np.empty(treatments)
    imported = np.zeros(treatments)
    for position, row in enumerate(rows):
        choice = choices[row]
        if choice < 0 or not _is_in_reach(pairs, differences, row, choice, settings):
            continue
        for treatment in range(treatments):
            pair = pairs[row, treatment]
            runs[treatment] = pair.settled if paired else pair.run_count
            uncounted[treatment] = pair.run_count - runs[treatment]
            if paired:
                asked = min(pair.settled, pairs[row, choice].settled)
                imported[treatment] = max(differences[row, treatment, choice].count - asked, 0)
            min_sample_size = settings.least_runs[treatment, choice if paired else 0]
            least[treatment] = max(runs[treatment], min_sample_size, FEWEST_RUNS)
            if pair.excluded or (paired and treatment == choice):
                least[treatment] = runs[treatment]
        counts = np.maximum(least, STEADY_COUNT)
        for round_ in range(_FORECAST_ROUNDS):
            planned = counts + uncounted
            bound_leads(pairs, differences, row, choice, planned, settings, span, bounds, scenario)
            stride = 1 + (1 - round_ / _FORECAST_ROUNDS) ** 2
            if not _step_toward_need(
                bounds, choice, settings.tolerance, stride, paired, imported, counts
            ):
                break
            counts = np.maximum(counts, least)
        else:
            needs[position] = counts - runs
    return needs


@compiled
def _step_toward_need(
    bounds: Records,
    choice: int,
    tolerance: float,
    stride: float,
    paired: bool,
    imported: Floats,
    counts: Floats,
) -> bool:
    """One round of `own_needs`. Steps down are at most `stride`. False if no count would do.

    `imported` is each rival's imported differences from the choice, which add to its `counts`.
    """
    exchange_rate, most, widest = 0.0, 0.0, 0.0
    for rival, entry in enumerate(bounds):
        if rival == choice:
            continue
        excess = entry.radius / (entry.lead + tolerance)
        if not excess < math.inf:
            return False
        # Half-widths change steeply at small counts, so steps there are short.
        if min(counts[rival], counts[choice]) + imported[rival] < STEADY_COUNT:
            excess = min(math.sqrt(excess), stride)
        growth = max(excess, 1 / stride) if entry.radius > 0 else 0.0
        counts[rival] = (counts[rival] + imported[rival]) * growth - imported[rival]
        exchange_rate += min(entry.exchange, 100.0) * min(excess, 1.0) ** 8
        most, widest = max(most, counts[rival]), max(widest, excess)
    balance = min(max(exchange_rate**0.25, 1 / stride), stride)
    counts[choice] = most if paired else counts[choice] * max(widest, 1 / stride) * balance
    return True

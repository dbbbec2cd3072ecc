"""All that compiled code needs to know of a stop."""

import math
from typing import NamedTuple

import numpy as np

from crs_service.arrays import Bools, Floats, Ints, Records
from crs_service.stopping.boundary import evidence_table
from crs_service.stopping.half_widths import FEWEST_RUNS
from crs_service.stopping.spec import StopSpec

UP, DOWN = 0, 1
"""Unseen high outputs can make a treatment a wrong choice, and low ones an underrated rival."""


class BoundSettings(NamedTuple):
    """Plugins know it as `Guarantee.levels`, so its fields keep their released names.

    A *series* is one sample that a bound rests on. Tables of series are indexed `[treatment, UP or
    DOWN]` or, under shared seeds, `[choice, rival]` for the choice's output less the rival's.
    """

    tolerance: float
    log_level: float
    """log(1/β), where β is one comparison's chance of an error."""
    low: float
    high: float
    """The declared range, which is infinite where there is none."""
    deterministic: bool
    allows_for_jumps: bool
    """Whether the bounds have a tail allowance."""
    evidence: Floats
    """The table of `evidence_needed`."""
    least_runs: Floats
    """By series: the minimum sample size in each context."""
    jumps: Floats
    """By scenario and series: the largest tail allowance of any context. See `track_jumps`."""
    jump_rows: Ints
    """By scenario and series: a row that has that allowance."""
    shared_seeds: bool


def new_settings(spec: StopSpec, allowed: Bools, risk: float) -> BoundSettings:
    """`allowed` is contexts by treatments, and `risk` is for all their comparisons together.

    An error needs a choice to pass the true best, so a context with k treatments has k − 1
    comparisons that can go wrong, each in one direction.
    """
    rivals = allowed.sum(axis=1) - 1
    comparisons = max(int(rivals.max() if spec.each else rivals.sum()), 1) * spec.scenarios
    least_runs = min_runs_by_series(spec, spec.min_sample_size(*allowed.shape), allowed)
    low, high = spec.range or (-math.inf, math.inf)
    return BoundSettings(
        tolerance=spec.tolerance,
        log_level=math.log(comparisons / risk),
        low=float(low),
        high=float(high),
        deterministic=spec.deterministic,
        allows_for_jumps=spec.allows_for_tails,
        evidence=evidence_table(risk / comparisons),
        least_runs=least_runs,
        jumps=np.zeros((spec.scenarios, *least_runs.shape)),
        jump_rows=np.zeros((spec.scenarios, *least_runs.shape), np.int64),
        shared_seeds=spec.shared_seeds,
    )


def min_runs_by_series(spec: StopSpec, size: int, allowed: Bools) -> Floats:
    """The runs that each series needs in each of these rows, for a minimum sample of `size`."""
    counted = compared(allowed).astype(np.float64)
    rows = counted.T @ counted if spec.shared_seeds else np.tile(counted.sum(axis=0)[:, None], 2)
    if spec.shares_min_sample:
        return np.ceil(size / np.maximum(rows, 1))
    return np.full(rows.shape, float(size))


def min_runs_by_treatment(settings: BoundSettings) -> Floats:
    """Under shared seeds a treatment keeps up with the choice, which may be any of them."""
    return settings.least_runs.diagonal() if settings.shared_seeds else settings.least_runs[:, UP]


def compared(allowed: Bools) -> Bools:
    """The allowed pairs whose context has another allowed treatment to compare them with."""
    return np.asarray(allowed & (allowed.sum(axis=1, keepdims=True) > 1))


def counted_runs(pairs: Records, settings: BoundSettings) -> Ints:
    """Each pair's progress toward its minimum sample size. Under shared seeds that is the seeds
    that it was asked to run, so imported runs do not count."""
    return pairs["settled" if settings.shared_seeds else "run_count"]


def unavoidable_runs(pairs: Records, settings: BoundSettings) -> Floats:
    """By pair: the further runs that a bound on it needs, whatever the outputs are."""
    for_min_sample = min_runs_by_treatment(settings) - counted_runs(pairs, settings)
    return np.asarray(np.maximum(np.maximum(for_min_sample, FEWEST_RUNS - pairs["run_count"]), 0))

"""Top-two Thompson sampling, after Russo. The form for many contexts is a reconstruction."""

import math
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from crs_service.plugin import CompiledStrategy, Floats, Ints, Options, Records, View, compiled
from crs_strategies.numerics.draws import Stream, draw_below, new_stream
from crs_strategies.numerics.moments import best_allowed, load_variances
from crs_strategies.numerics.tournament import Tournament, least, new_tournament, set_key
from crs_strategies.startup.first_stage import (
    AWAITING_DATA,
    PAST_FIRST_STAGE,
    first_stage,
    load_planned,
    shortfall,
)
from crs_strategies.startup.options import FirstStage, Tolerance, tolerance_of

# A treatment this many standard errors behind wins under one draw in 10⁹, so it is not drawn.
_OUT_OF_REACH = 6.0
_STEPS = 2**53


class TopTwoState(NamedTuple):
    n0: int
    gamma: float
    redraws: int
    tolerance: float
    stream: Stream
    planned: Ints
    gaps: Floats
    errors: Floats
    """The posterior deviation of each mean, and 0 for one that is out of reach."""
    variances: Floats
    closest: Ints
    """Each context's estimated best, and the rival with the smallest z."""
    order: Ints
    leaders: Ints
    by_z: Tournament


@compiled
def draw_uniform(stream: Stream) -> float:
    return (draw_below(stream, _STEPS) + 0.5) / _STEPS


@compiled
def draw_best(gaps: Floats, errors: Floats, stream: Stream) -> int:
    """The best treatment in one draw from the posterior, by Box and Muller's pairs."""
    best, least_drawn, spare = 0, math.inf, math.nan
    for treatment in range(len(gaps)):
        if errors[treatment]:
            noise, spare = spare, math.nan
            if math.isnan(noise):
                radius = math.sqrt(-2 * math.log(draw_uniform(stream)))
                angle = math.tau * draw_uniform(stream)
                noise, spare = radius * math.cos(angle), radius * math.sin(angle)
            drawn = gaps[treatment] + errors[treatment] * noise
            if drawn < least_drawn:
                best, least_drawn = treatment, drawn
    return best


@compiled
def top_two(work: TopTwoState) -> tuple[int, int, int]:
    """A context, its best in one draw of all the means, and its best in a draw that differs.

    Contexts are independent, so the first that differs in a random order is a random one of those
    that differ, and the others need not be drawn at all.
    """
    order, leaders, stream = work.order, work.leaders, work.stream
    row, challenger, visited = 0, -1, 0
    while challenger < 0 and visited < work.redraws * len(order):
        position = visited % len(order)
        swap = position + draw_below(stream, len(order) - position)
        order[position], order[swap] = order[swap], order[position]
        row = order[position]
        if visited < len(order):
            leaders[row] = draw_best(work.gaps[row], work.errors[row], stream)
        drawn = draw_best(work.gaps[row], work.errors[row], stream)
        challenger = drawn if drawn != leaders[row] else -1
        visited += 1
    # Put the order back, since only the stream is saved.
    for position in range(min(visited, len(order))):
        if order[position] >= visited:
            order[order[position]] = order[position]
        order[position] = position
    if challenger >= 0:
        return row, leaders[row], challenger
    row = least(work.by_z)[0]
    return row, work.closest[row, 0], work.closest[row, 1]


@compiled
def update(context: Records, row: int, work: TopTwoState) -> None:
    planned, errors, closest = work.planned[row], work.errors[row], work.closest[row]
    key, closest[0] = first_stage(context, planned, work.n0)
    if key == PAST_FIRST_STAGE:
        load_variances(context, work.variances)
        best, key = best_allowed(context), math.inf
        closest[0], work.gaps[row, best] = best, 0.0
        errors[best] = math.sqrt(work.variances[best] / planned[best])
        for rival in range(len(context)):
            if rival != best:
                error = math.sqrt(work.variances[rival] / planned[rival])
                work.gaps[row, rival] = context[rival].mean - context[best].mean + work.tolerance
                z = work.gaps[row, rival] / math.hypot(error, errors[best])
                errors[rival] = error if z < _OUT_OF_REACH else 0.0
                if z < key:
                    key, closest[1] = z, rival
    set_key(work.by_z, row, key)


@compiled
def rule(
    pairs: Records, differences: Records, changed: Ints, chosen: Ints, work: TopTwoState
) -> int:
    for row in changed:
        if row < len(work.planned):
            load_planned(pairs[row], work.planned[row])
            update(pairs[row], row, work)
    for count in range(len(chosen)):
        row, key = least(work.by_z)
        if key == AWAITING_DATA:
            return count
        treatment = work.closest[row, 0]
        if key >= PAST_FIRST_STAGE:
            row, leader, challenger = top_two(work)
            treatment = leader if draw_uniform(work.stream) < work.gamma else challenger
        chosen[count, 0], chosen[count, 1] = row, treatment
        work.planned[row, treatment] += 1
        update(pairs[row], row, work)
    return len(chosen)


class TopTwoOptions(Options):
    n0: FirstStage | None = Field(
        None, description="first-stage replications a pair: 10, or 20 with a stop"
    )
    tolerance: Tolerance = None
    gamma: float = Field(
        0.5, gt=0, lt=1, description="the chance of sampling the first draw's best"
    )
    redraws: int = Field(
        10, ge=0, le=10**6, description="draws before the closest comparison is taken instead"
    )


class TopTwo(CompiledStrategy):
    """Bayesian top-two sampling: run one of two treatments that the posterior cannot tell apart."""

    name = "top-two"
    Options = TopTwoOptions
    rule = staticmethod(rule)
    work: TopTwoState

    def __init__(self, view: View, options: TopTwoOptions) -> None:
        super().__init__(view, options)
        self.work = TopTwoState(
            options.n0 or (20 if view.stop else 10),
            float(options.gamma),
            options.redraws,
            tolerance_of(view, options.tolerance),
            new_stream(view.rng),
            planned=np.zeros(view.count.shape, np.int64),
            gaps=np.zeros(view.count.shape),
            errors=np.zeros(view.count.shape),
            variances=np.zeros(view.n_treatments),
            closest=np.zeros((view.n_contexts, 2), np.int64),
            order=np.arange(view.n_contexts),
            leaders=np.zeros(view.n_contexts, np.int64),
            by_z=new_tournament(view.n_contexts),
        )

    def minimum_budget(self) -> int:
        return shortfall(self.view.pairs[: self.view.n_contexts], self.work.n0)

    def save(self) -> Any:
        return self.work.stream

    def restore(self, state: Any) -> None:
        self.work.stream[:] = state

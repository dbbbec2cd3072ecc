"""The fully sequential procedure of Kim and Nelson, run in each context."""

import math
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from crs_service.plugin import (
    Bools,
    CompiledStrategy,
    Floats,
    InputError,
    Ints,
    Options,
    Records,
    View,
    compiled,
    span_of,
    widest_span,
)
from crs_strategies.numerics.tournament import Tournament, least, new_tournament, set_key
from crs_strategies.startup.options import FirstStage

# A judgement, which keeps the two tables of comparisons within 320 MB.
_MOST_COMPARISONS = 20_000_000
# Added to the key of a round that is run ahead of its turn.
_NOT_YET_DUE = 1e12
# Differences that vary by less than this share of the outputs' range vary by rounding alone.
_ROUNDING = 1e-6
_SAVED = ("first", "banked", "rounds", "alive", "means", "squares", "reaches", "decided")


class KnState(NamedTuple):
    n0: int
    h2: float
    tolerance: float
    ahead: float
    first: Ints
    """By pair: the first replication number that the procedure uses."""
    banked: Ints
    """By pair: outputs that were screened or wait for their round."""
    rounds: Ints
    alive: Bools
    means: Floats
    squares: Floats
    """`[row, i, l]`: the first stage's sum of squares of i's outputs less l's."""
    reaches: Floats
    """`[row, i, l]`: h²S²/(2δ), and NaN until the first stage is over."""
    decided: Bools
    supply: Ints
    candidates: Ints
    tournament: Tournament


@compiled
def eliminate(alive: Bools, means: Floats, reaches: Floats, rounds: int, tolerance: float) -> None:
    """Drop i if some survivor l has ȳ_i − ȳ_l > max(0, h²S²_il/(2rδ) − δ/2).

    Where that allowance has shrunk to 0, an exact tie goes to the earlier treatment.
    """
    survivors = np.flatnonzero(alive)
    for one in survivors:
        for other in survivors:
            allowance = max(0.0, reaches[one, other] / rounds - tolerance / 2)
            gap = means[one] - means[other]
            if gap > allowance or (gap == allowance == 0 and other < one):
                alive[one] = False


@compiled
def screen(pairs: Records, row: int, outputs: Floats, work: Any) -> None:
    """Take one round: an output of each survivor."""
    alive, means, squares = work.alive[row], work.means[row], work.squares[row]
    work.rounds[row] += 1
    rounds, deviations = work.rounds[row], np.where(alive, outputs - means, 0.0)
    means += deviations / rounds
    if math.isnan(work.reaches[row, 0, 0]):
        for one in range(len(alive)):
            squares[one] += (deviations[one] - deviations) ** 2 * (rounds - 1) / rounds
        # Differences that never varied may yet do so. Until something has, no size is known.
        span = (span_of(pairs[row]) or widest_span(pairs)) if rounds >= work.n0 else 0.0
        if not span:
            return
        variances = squares / (rounds - 1)
        variances = np.where(variances > (_ROUNDING * span) ** 2, variances, span**2 / rounds)
        work.reaches[row] = work.h2 * variances / (2 * work.tolerance)
    eliminate(alive, means, work.reaches[row], rounds, work.tolerance)
    work.decided[row] = alive.sum() == 1


@compiled
def rank(row: int, work: Any) -> None:
    """Rounds that are due come first, the lowest of all contexts foremost."""
    fewest, supply = -1, work.supply[row]
    for treatment in range(len(supply)):
        if work.alive[row, treatment] and (fewest < 0 or supply[treatment] < supply[fewest]):
            fewest = treatment
    due = max(work.n0, work.rounds[row] + 1)
    key = supply[fewest] + (0.0 if supply[fewest] < due else _NOT_YET_DUE)
    if work.decided[row] or supply[fewest] >= due + int(due * work.ahead):
        key = math.inf
    work.candidates[row] = fewest
    set_key(work.tournament, row, key)


@compiled
def count_supply(pairs: Records, row: int, work: Any) -> None:
    """The rounds for which each pair has an output, or will have once all that is out is in."""
    for treatment in range(pairs.shape[1]):
        pair = pairs[row, treatment]
        next_number = pair.settled + pair.count - pair.run_count + pair.pending
        to_come = next_number - max(pair.settled, work.first[row, treatment])
        work.supply[row, treatment] = work.banked[row, treatment] + to_come


@compiled
def rule(pairs: Records, differences: Records, changed: Ints, chosen: Ints, work: Any) -> int:
    for row in changed:
        if row < len(work.rounds):
            count_supply(pairs, row, work)
            rank(row, work)
    for count in range(len(chosen)):
        row, key = least(work.tournament)
        if key == math.inf:
            return count
        chosen[count, 0], chosen[count, 1] = row, work.candidates[row]
        work.supply[row, work.candidates[row]] += 1
        rank(row, work)
    return len(chosen)


class KnOptions(Options):
    n0: FirstStage = 30
    ahead: float = Field(
        0.02,
        ge=0,
        le=1,
        description="how far spare workers may run ahead, as a share of the rounds",
    )


class Kn(CompiledStrategy):
    """Kim and Nelson's classical elimination, with its own guarantee. It needs a [stop].

    Each context runs at level α/m, with η = ½[(2α/(k − 1))^(−2/(n0 − 1)) − 1] and h² = 2η(n0 − 1).
    Rounds are screened one at a time and in order, so workers change no decision.
    """

    name = "kn"
    Options = KnOptions
    rule = staticmethod(rule)
    needs_normal_outputs = True

    def __init__(self, view: View, options: KnOptions) -> None:
        super().__init__(view, options)
        if not (view.stop and view.stop.tolerance):
            raise InputError("it needs the tolerance and confidence of a [stop]")
        contexts, treatments = shape = view.count.shape
        if contexts * treatments**2 > _MOST_COMPARISONS:
            raise InputError(f"contexts × treatments² may be at most {_MOST_COMPARISONS:,}")
        comparisons = (1 if view.stop.scope == "each" else contexts) * (treatments - 1)
        each, dof = (1 - view.stop.confidence) / comparisons, options.n0 - 1
        # Earlier outputs are known only by their moments, so the first stage starts from here.
        first = view.pairs["issued"][:contexts].copy()
        if view.common_random_numbers:
            first[:] = first.max(axis=1, keepdims=True)
        self.work: KnState = KnState(
            n0=options.n0,
            h2=dof * math.expm1(-2 * math.log(2 * each) / dof),
            tolerance=float(view.stop.tolerance),
            ahead=float(options.ahead),
            first=first,
            banked=np.zeros(shape, np.int64),
            rounds=np.zeros(contexts, np.int64),
            alive=np.ones(shape, np.bool_),
            means=np.zeros(shape),
            squares=np.zeros((*shape, treatments)),
            reaches=np.full((*shape, treatments), np.nan),
            decided=np.zeros(contexts, np.bool_),
            supply=np.zeros(shape, np.int64),
            candidates=np.zeros(contexts, np.int64),
            tournament=new_tournament(contexts),
        )
        self._waiting: list[list[list[float]]] = [[[] for _ in row] for row in first]

    def minimum_budget(self) -> int:
        work = self.work
        for row in range(self.view.n_contexts):
            count_supply(self.view.pairs, row, work)
        return int(np.maximum(work.n0 - work.supply, 0)[work.alive].sum())

    def observe(self, context: int, treatment: int, first_number: int, values: Floats) -> None:
        work = self.work
        if context >= self.view.n_contexts or not work.alive[context, treatment]:
            return
        outputs = values[max(work.first[context, treatment] - first_number, 0) :].tolist()
        if not self.view.common_random_numbers:
            outputs = [output for output in outputs if not math.isnan(output)]
        queues, alive = self._waiting[context], work.alive[context]
        queues[treatment] += outputs
        work.banked[context, treatment] += len(outputs)
        while (
            not work.decided[context] and work.banked[context, alive].min() > work.rounds[context]
        ):
            round_ = [queue.pop(0) if queue else 0.0 for queue in queues]
            if math.isnan(np.array(round_)[alive].sum()):
                work.banked[context] -= 1  # shared seeds stay aligned only if the whole round goes
            else:
                screen(self.view.pairs, context, np.array(round_), work)

    def selection(self) -> Ints:
        best_survivors = np.where(self.work.alive, self.work.means, np.inf).argmin(axis=1)
        return np.where(self.work.rounds > 0, best_survivors, -1)

    def certified(self) -> Bools:
        return self.work.decided.copy()

    def save(self) -> Any:
        return {"waiting": self._waiting, **{name: getattr(self.work, name) for name in _SAVED}}

    def restore(self, state: Any) -> None:
        self._waiting = state["waiting"]
        for name in _SAVED:
            getattr(self.work, name)[:] = state[name]

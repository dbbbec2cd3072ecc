"""The workers of `workers.py`, for a compiled strategy, with no Python between decisions.

The loop calls the session's own kernels on the session's own tables, and ends bit for bit as those
do. It leaves out leases and the ledger, which no decision depends on.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba.extending import is_jitted

from crs_service import limits
from crs_service.arrays import Floats, Ints, Records, compiled, read_only
from crs_service.errors import PluginError
from crs_service.lab.binding import bind
from crs_service.lab.outputs import Outputs
from crs_service.observations.moments import receive_in_turn
from crs_service.observations.pairing import add_differences
from crs_service.plugin.registry import PLUGIN_FAULTS, describe_fault
from crs_service.plugin.strategy import CompiledStrategy, Strategy
from crs_service.session.allocator import book, number
from crs_service.session.session import Session

LOOK_SPACING = 0.01
"""Looking at the stop takes Python, so the next look comes when this share more is spent."""

_STATE = np.dtype(
    [(name, "<i8") for name in ("spent", "outstanding", "oldest", "busy", "strategy_waits")]
)
_IDLE, _PAUSED, _NEEDS_OUTPUTS, _NONSENSE = range(4)


def can_fuse(strategy: Strategy | None) -> bool:
    return (
        isinstance(strategy, CompiledStrategy)
        and is_jitted(strategy.rule)
        and type(strategy).choose is CompiledStrategy.choose
        and type(strategy).observe is Strategy.observe
        and not (strategy.view.stop and strategy.view.model)  # `auto` may have to finish it
    )


class FusedWorkers:
    def __init__(self, session: Session, outputs: Outputs, workers: int, batch: int) -> None:
        self._session = session
        self._outputs = outputs
        self._strategy = cast(CompiledStrategy, session.allocator.strategy)
        self._label = f"strategy {session.study.strategy.name!r}"
        tables, view = session.summaries, session.view
        self._state = np.zeros(1, _STATE)
        self._arrays = (
            (view.pairs, view.differences, read_only(tables.change_log)),
            (tables.pairs, tables.differences, tables.change_log),
            np.empty((batch, 2), np.int64),
            np.empty((workers, batch, 3), np.int64),
            np.zeros(workers, np.int64),
            self._state,
        )
        self._loop: Callable[..., int] | None = None

    def run(self, budget: int) -> None:
        """Work until the session is finished, or `budget` of its replications are spent."""
        session, tables = self._session, self._session.summaries
        while True:
            asked, spent = tables.spent + tables.outstanding, tables.spent
            if session.stop.ends_work():
                status = self._advance(asked, spent + 1)
            else:
                self._follow_hand_over()
                next_look = (
                    spent + 1 + int(spent * LOOK_SPACING) if session.view.stop else budget + 1
                )
                status = self._advance(budget, next_look)
            tables.spent, tables.outstanding, _, _, waits = self._state.item()
            tables.version += 1
            session.strategy_waits = bool(waits)
            session.allocator.raise_fault()
            if status == _IDLE and not self._follow_hand_over():
                return

    def _follow_hand_over(self) -> bool:
        allocator = self._session.allocator
        if has_handed_over := allocator.hand_over_if_due():
            self._strategy, self._loop = cast(CompiledStrategy, allocator.strategy), None
            self._state["strategy_waits"] = False
        return has_handed_over

    def _advance(self, budget: int, pause_at: int) -> int:
        outputs, strategy = self._outputs, self._strategy
        while True:
            drawn = outputs.values, outputs.starts, outputs.drawn
            arguments = strategy.work, *self._arrays, drawn, budget, pause_at
            try:
                self._loop = self._loop or bind(_loop, strategy.rule, arguments)
                status = self._loop(*arguments)
            except PLUGIN_FAULTS as error:
                raise PluginError(
                    f"{self._label} failed in rule(): {describe_fault(error)}"
                ) from error
            if status == _NONSENSE:
                raise PluginError(f"{self._label} chose too many pairs, or one that does not exist")
            if status != _NEEDS_OUTPUTS:
                return status
            outputs.cover(self._session.summaries.pairs.reshape(-1)["issued"])


def _loop(
    rule: Callable[..., int],
    work: Any,
    seen: tuple[Records, Records, Ints],
    tables: tuple[Records, Records, Ints],
    chosen: Ints,
    batches: Ints,
    spans_in: Ints,
    states: Records,
    outputs: tuple[Floats, Ints, Ints],
    budget: int,
    pause_at: int,
) -> int:
    """`batches` is a ring of each busy worker's spans. `seen` is `tables`, read-only."""
    seen_pairs, seen_differences, seen_log = seen
    pairs, differences, change_log = tables
    values, starts, drawn = outputs
    state, workers = states[0], len(batches)
    while state.spent < pause_at:
        while state.busy < workers and not state.strategy_waits:
            wanted, total = min(len(chosen), budget - state.spent - state.outstanding), 0
            while total < wanted:
                changed = seen_log[1 : 1 + seen_log[0]]
                count = rule(seen_pairs, seen_differences, changed, chosen[total:wanted], work)
                if not 0 <= count <= wanted - total:
                    return _NONSENSE
                if not book(pairs, change_log, chosen[total : total + count], len(pairs)):
                    return _NONSENSE
                if not count:
                    break
                total += count
            state.strategy_waits = total < wanted
            if not total:
                break
            slot = (state.oldest + state.busy) % workers
            spans_in[slot] = number(pairs, chosen[:total], limits.ASSIGNMENT_SIZE, batches[slot])
            state.busy += 1
            state.outstanding += total
        if not state.busy:
            return _IDLE
        spans = batches[state.oldest, : spans_in[state.oldest]]
        for span in range(len(spans)):
            if spans[span, 1] + spans[span, 2] > drawn[spans[span, 0]]:
                return _NEEDS_OUTPUTS
        for span in range(len(spans)):
            pair, first, size = spans[span, 0], spans[span, 1], spans[span, 2]
            start = starts[pair] + first
            receive_in_turn(pairs, change_log, pair, values[start : start + size])
            if len(differences):
                _pair_up(pairs, differences, values, starts, pair, first)
            state.spent += size
            state.outstanding -= size
        state.oldest = (state.oldest + 1) % workers
        state.busy -= 1
        state.strategy_waits = False
    return _PAUSED


@compiled
def _pair_up(
    pairs: Records, differences: Records, values: Floats, starts: Ints, pair: int, first: int
) -> None:
    """Pair the outputs from `first` on with those that the context's other treatments have."""
    row, treatment = divmod(pair, pairs.shape[1])
    for other in range(pairs.shape[1]):
        if other != treatment:
            own, theirs = starts[pair] + first, starts[pair - treatment + other] + first
            size = max(min(pairs[row, treatment].settled, pairs[row, other].settled) - first, 0)
            outputs = values[own : own + size], values[theirs : theirs + size]
            add_differences(differences[row], treatment, other, *outputs)

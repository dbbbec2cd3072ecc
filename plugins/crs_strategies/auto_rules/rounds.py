"""A round of replications: planned at once, and handed out a little at a time."""

from typing import Any

import numpy as np

from crs_service.plugin import Ints, View

# A judgement: a round is laid out this many replications at a time, which bounds its memory.
_SLICE = 4096
_GOLDEN = (5**0.5 - 1) / 2
NO_PAIRS = np.empty((0, 2), np.int64)


class Round:
    """Every pair gets its replications at an even pace, so that a budget which ends within the
    round favours none. Its memory grows with the number of pairs, and not of replications."""

    _slice: int
    _queue: Ints
    _taken: int

    def __init__(self, view: View) -> None:
        self._treatments, self._runs_a_call = view.n_treatments, view.runs_a_call
        self.restore({"pairs": [], "amounts": [], "slice": 0, "taken": 0})

    def size(self, limit: int, share: float, observations: int) -> int:
        """The replications of the next round: a share of those so far, or enough for this ask."""
        return max(limit * self._runs_a_call, int(share * observations))

    def calls_for(self, replications: int) -> int:
        return -(-replications // self._runs_a_call)

    def begin(self, amounts: Ints) -> None:
        """`amounts` is rows by treatments."""
        if self._runs_a_call > 1:  # one choice brings a call, which serves the whole context
            most = amounts.argmax(axis=1)[:, None] == np.arange(amounts.shape[1])
            amounts = amounts * most
        pairs = np.flatnonzero(amounts)
        self.restore({"pairs": pairs, "amounts": amounts.ravel()[pairs], "slice": 0, "taken": 0})

    def take(self, limit: int) -> Ints:
        """Up to `limit` rows of (context, treatment). None once the round is over."""
        while self._taken == len(self._queue):
            if self._slice + 1 >= self._slices:
                return NO_PAIRS
            self._slice, self._taken = self._slice + 1, 0
            self._queue = self._expand()
        chosen = self._queue[self._taken : self._taken + limit]
        self._taken += len(chosen)
        return chosen

    def save(self) -> dict[str, Any]:
        position = {"slice": self._slice, "taken": self._taken}
        return {"pairs": self._pairs, "amounts": self._amounts} | position

    def restore(self, state: dict[str, Any]) -> None:
        self._pairs, self._amounts = (np.array(state[k], np.int64) for k in ("pairs", "amounts"))
        self._slices = max(1, -(-int(self._amounts.sum()) // _SLICE))
        self._slice, self._taken = state["slice"], state["taken"]
        self._queue = self._expand()

    def _expand(self) -> Ints:
        """The current slice. A context's treatments keep in step, as shared seeds need."""
        rows, treatments = divmod(self._pairs, self._treatments)
        phases = (rows + 0.5) * _GOLDEN % 1
        first, end = (
            np.floor(self._amounts * edge / self._slices + phases).astype(np.int64)
            for edge in (self._slice, self._slice + 1)
        )
        sizes = end - first
        which = np.repeat(np.arange(len(sizes)), sizes)
        number = np.arange(len(which)) + np.repeat(first + sizes - np.cumsum(sizes), sizes)
        which = which[
            np.argsort((number + 1 - phases[which]) / self._amounts[which], kind="stable")
        ]
        return np.column_stack([rows[which], treatments[which]])


def even_order(size: int) -> Ints:
    """An order of `size` things, each start of which is spread evenly over them."""
    return np.argsort((np.arange(size) + 0.5) * _GOLDEN % 1, kind="stable")

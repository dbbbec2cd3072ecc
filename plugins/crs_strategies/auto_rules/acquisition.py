"""Shares a round's replications out among the pairs, by what each is worth."""

import numpy as np

from crs_service.plugin import Floats, Ints, View


def planned_counts(view: View) -> Ints:
    """Each pair's replications that are made or out. Under shared seeds, the seeds that it has
    used: imported observations pair with nothing, and a failure still uses up its seed."""
    pairs = view.pairs
    made = pairs["count"] + pairs["pending"]
    return np.asarray(made + view.common_random_numbers * (pairs["settled"] - pairs["run_count"]))


class Acquisition:
    """The values of more replications, summed over scenarios. What is on offer is a pair; under
    shared seeds two treatments of a context; and with all treatments at once, a context."""

    def __init__(self, view: View, rows: int) -> None:
        self._view = view
        self._planned, self._pending = planned_counts(view)[:rows], view.pairs["pending"][:rows]
        self._allowed = view.pairs["excluded"][:rows] == 0
        self._paired = view.common_random_numbers and view.runs_a_call == 1
        size = view.n_treatments
        shape = (rows, size, size) if self._paired else (rows, size // view.runs_a_call)
        self._values, self._weighted_known = np.zeros(shape), np.zeros(shape)
        self._wanted = np.zeros((rows, size))
        """With all treatments at once: the value that each holds up, by lagging or being level."""

    def add(self, leaders: Ints, values: Floats, known: Floats) -> None:
        """By row and treatment: the value of the next observation, and the effective sample size
        so far, after as many more of which that value has fallen to a quarter."""
        values = values * self._allowed
        if self._view.runs_a_call > 1:
            rows = np.arange(len(leaders))
            ahead = self._planned > self._planned[rows, leaders, None]
            self._wanted += values * ~ahead
            self._wanted[rows, leaders] += (values * ahead).sum(axis=1)
        for total, part in ((self._values, values), (self._weighted_known, values * known)):
            if self._paired:
                total[np.arange(len(leaders)), leaders] += part
            else:
                total += part if self._view.runs_a_call == 1 else part.sum(axis=1, keepdims=True)

    def share_out(self, size: int) -> Ints:
        """About `size` replications, rows by treatments, after which the values left are level."""
        if not self._values.max() > 0:
            return np.zeros_like(self._planned)
        known = self._weighted_known / np.where(self._values > 0, self._values, 1)
        if self._view.runs_a_call > 1:
            pending, size = self._pending.max(axis=1)[:, None], -(-size // self._view.runs_a_call)
            most = self._wanted.argmax(axis=1)[:, None] == np.arange(self._wanted.shape[1])
            return _fill(self._values, known, pending, size) * most
        if not self._paired:
            return _fill(self._values, known, self._pending, size)
        planned, settled = self._planned, self._planned - self._pending
        shared = np.minimum(planned[:, :, None], planned[:, None, :])
        pending = shared - np.minimum(settled[:, :, None], settled[:, None, :])
        more = _fill(self._values, known, pending, -(-2 * size // 3))
        targets = np.where(more > 0, shared + more, 0)
        return np.maximum(np.maximum(targets.max(axis=1), targets.max(axis=2)) - planned, 0)


def _fill(values: Floats, known: Floats, pending: Ints, size: int) -> Ints:
    """Water-filling: after n more, a value has fallen by the factor (1 + n/known)²."""
    eligible = np.flatnonzero(values > 1e-200 * values.max())
    sizes = known.ravel()[eligible]
    slopes = sizes * np.sqrt(values.ravel()[eligible] / values.max())
    floors = sizes + pending.ravel()[eligible]
    order = np.argsort(floors / slopes, kind="stable")
    level = ((size + np.cumsum(floors[order])) / np.cumsum(slopes[order])).min()
    amounts = np.maximum(slopes * level - floors, 0)
    amounts[order[0]] += 1e-9
    whole = np.zeros(values.shape, np.int64)
    whole.flat[eligible] = np.diff(np.round(np.cumsum(amounts) * size / amounts.sum()), prepend=0)
    return whole

"""Shares a round's replications out among the pairs, by their acquisition values."""

from typing import NamedTuple

import numpy as np

from crs_service.plugin import Estimates, Floats, Ints, View, least


class Comparisons(NamedTuple):
    """Rows by treatments. The leader, and what cannot be compared, has an infinite `score`."""

    leaders: Ints
    variances: Floats
    scores: Floats
    """Each gap over its standard error."""


def compare(estimates: Estimates) -> Comparisons:
    leaders = np.maximum(least(estimates.means), 0)
    gaps = estimates.against(leaders)
    usable = (gaps.variances > 0) & ~np.isnan(gaps.means)
    variances = np.where(usable, gaps.variances, 1.0)
    return Comparisons(
        leaders, variances, np.where(usable, gaps.means / np.sqrt(variances), np.inf)
    )


def planned_counts(view: View) -> Ints:
    """Each pair's replications that are made or out. Under shared seeds, the seeds that it was
    asked to run: imported runs have seeds of their own, and a failure still uses up its seed."""
    pairs = view.pairs
    made = pairs["count"] + pairs["pending"]
    return np.asarray(made + view.common_random_numbers * (pairs["settled"] - pairs["run_count"]))


class Acquisition:
    """The acquisition values of more replications, summed over scenarios, with independent seeds.

    The unit that is acquired is then one pair. The subclasses have the other sampling designs.
    """

    def __init__(self, view: View, rows: int) -> None:
        self._planned, self._pending = planned_counts(view)[:rows], view.pairs["pending"][:rows]
        self._allowed = view.pairs["excluded"][:rows] == 0
        self._values, self._weighted_runs = np.zeros((2, rows, *self._units(view.n_treatments)))

    def add(self, leaders: Ints, values: Floats, effective_runs: Floats) -> None:
        """Add one scenario. By row and treatment: the value of the next observation, and the
        effective sample size so far. As many observations again cut that value to a quarter."""
        values = values * self._allowed
        self._add_to(self._values, leaders, values)
        self._add_to(self._weighted_runs, leaders, values * effective_runs)

    def share_out(self, size: int) -> Ints:
        """About `size` replications, rows by treatments, after which the values left are level."""
        return self._share_out(size) if self._values.max() > 0 else np.zeros_like(self._planned)

    def _units(self, treatments: int) -> tuple[int, ...]:
        return (treatments,)

    def _add_to(self, total: Floats, leaders: Ints, part: Floats) -> None:
        total += part

    def _share_out(self, size: int) -> Ints:
        return self._fill(self._pending, size)

    def _fill(self, pending: Ints, size: int) -> Ints:
        """Water-filling: n more cut a value by the factor (1 + n/effective runs)²."""
        values = self._values
        useful = np.flatnonzero(values > 1e-200 * values.max())
        sizes = self._weighted_runs.ravel()[useful] / values.ravel()[useful]
        slopes = sizes * np.sqrt(values.ravel()[useful] / values.max())
        floors = sizes + pending.ravel()[useful]
        order = np.argsort(floors / slopes, kind="stable")
        level = ((size + np.cumsum(floors[order])) / np.cumsum(slopes[order])).min()
        amounts = np.maximum(slopes * level - floors, 0)
        amounts[order[0]] += 1e-9
        whole = np.zeros(values.shape, np.int64)
        whole.flat[useful] = np.diff(np.round(np.cumsum(amounts) * size / amounts.sum()), prepend=0)
        return whole


class _PairedAcquisition(Acquisition):
    """Under shared seeds the unit is a paired difference between two treatments of a context."""

    def _units(self, treatments: int) -> tuple[int, ...]:
        return treatments, treatments

    def _add_to(self, total: Floats, leaders: Ints, part: Floats) -> None:
        total[np.arange(len(leaders)), leaders] += part

    def _share_out(self, size: int) -> Ints:
        planned, settled = self._planned, self._planned - self._pending
        shared = np.minimum(planned[:, :, None], planned[:, None, :])
        pending = shared - np.minimum(settled[:, :, None], settled[:, None, :])
        # A difference takes one run or two, since rivals share their leader's.
        more = self._fill(pending, -(-2 * size // 3))
        targets = np.where(more > 0, shared + more, 0)
        return np.maximum(np.maximum(targets.max(axis=1), targets.max(axis=2)) - planned, 0)


class _CallAcquisition(Acquisition):
    """With all treatments at once the unit is a call, which serves a whole context."""

    def __init__(self, view: View, rows: int) -> None:
        super().__init__(view, rows)
        self._held_up = np.zeros(self._planned.shape)
        """By pair: the value of the comparisons that wait for it, since it is not ahead."""

    def add(self, leaders: Ints, values: Floats, effective_runs: Floats) -> None:
        super().add(leaders, values, effective_runs)
        rows, values = np.arange(len(leaders)), values * self._allowed
        ahead = self._planned > self._planned[rows, leaders, None]
        self._held_up += values * ~ahead
        self._held_up[rows, leaders] += (values * ahead).sum(axis=1)

    def _units(self, treatments: int) -> tuple[int, ...]:
        return (1,)

    def _add_to(self, total: Floats, leaders: Ints, part: Floats) -> None:
        total += part.sum(axis=1, keepdims=True)

    def _share_out(self, size: int) -> Ints:
        treatments = self._planned.shape[1]
        calls = self._fill(self._pending.max(axis=1)[:, None], -(-size // treatments))
        return np.asarray(calls * (self._held_up.argmax(axis=1)[:, None] == np.arange(treatments)))


def new_acquisition(view: View, rows: int) -> Acquisition:
    """An empty one over the first `rows` rows, for the study's sampling design."""
    if view.runs_a_call > 1:
        return _CallAcquisition(view, rows)
    return (_PairedAcquisition if view.common_random_numbers else Acquisition)(view, rows)

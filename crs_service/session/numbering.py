"""Decides which of a pair's replications an imported run stands for, if any."""

from collections.abc import Iterable

import numpy as np

from crs_service.arrays import Bools, Ints
from crs_service.observations.entries import Origin
from crs_service.observations.ledger import Ledger
from crs_service.observations.summaries import Summaries


class OwnSeeds:
    """Recognises the seeds of this study, as an export of it has them.

    A run on such a seed is that very replication, and so it is never asked for again. An unrelated
    seed may be that of some far replication by chance, so only those count that the session has
    reached, or that follow on from them without a gap. A whole call that an earlier import put in
    the place of a replication has made its seed one of the study's too.
    """

    def __init__(
        self, ledger: Ledger, summaries: Summaries, pages: Iterable[tuple[Ints, Ints]]
    ) -> None:
        """`pages` has the flat indexes and the seeds of all the runs of an import."""
        self._summaries, self._seeds = summaries, ledger.design.seeds
        # A pair that is absent or discarded has used numbers that `issued` no longer shows.
        numbered = (page.entries[~page.has(Origin.IMPORTED_APART)] for page in ledger.pages())
        self.reached = self._seeds.reached(summaries.pairs["issued"].ravel(), numbered)
        """As `Seeds.reached`, with the replications that the import adds."""
        beyond = [np.empty(0, np.int64)]
        for indexes, seeds in pages:
            numbers, streams = self._seeds.numbers_of(indexes, seeds), self._seeds.streams(indexes)
            beyond.append((streams << 32 | numbers)[numbers >= self._reach(streams)])
        streams, numbers = np.divmod(np.unique(np.concatenate(beyond)), 2**32)
        follows_on = numbers == self.reached[streams] + ranks(streams)
        np.add.at(self.reached, streams[follows_on], 1)
        self._adopted_keys, self._adopted_numbers = _adopted_calls(ledger)

    def numbers(self, indexes: Ints, seeds: Ints) -> Ints:
        """Each run's replication number, or -1 if its seed is not ours or that one is answered."""
        numbers = self._seeds.numbers_of(indexes, seeds)
        is_own = (numbers >= 0) & (numbers < self._reach(self._seeds.streams(indexes)))
        if len(adopted := self._adopted_keys):
            keys = self._summaries.design.id_map.ids(indexes)[0] << 32 | seeds
            at = np.searchsorted(adopted, keys).clip(max=len(adopted) - 1)
            numbers = np.where(adopted[at] == keys, self._adopted_numbers[at], numbers)
            is_own |= adopted[at] == keys
        is_free = numbers >= self._summaries.pairs["issued"].flat[indexes]
        is_own &= is_free | self._summaries.awaits(indexes, numbers)
        is_own[is_own] = ranks((indexes << 32 | numbers)[is_own]) == 0
        return np.where(is_own, numbers, -1)

    def _reach(self, streams: Ints) -> Ints:
        """A stream that came later has seeds only as far as it has got."""
        return np.where(streams < len(self.reached), self.reached.take(streams, mode="clip"), 2**32)


def _adopted_calls(ledger: Ledger) -> tuple[Ints, Ints]:
    """Sorted keys of a context's id and a seed, with the number of each imported call that has been
    neither undone nor, after a discard, replaced by another."""
    seeds = slots = np.empty(0, np.int64)
    undone = [discard.batch for discard in ledger.discards if discard.batch]
    for page in ledger.pages() if ledger.batches and ledger.design.answer_shape[0] > 1 else ():
        entries = page.entries[page.has(Origin.ASKED, Origin.IMPORTED)][::-1]
        new = entries["context"].astype(np.int64) << 32 | entries["number"]
        new, latest = np.unique(new, return_index=True)
        batches, stays = entries["batch"][latest], ~np.isin(slots, new)
        is_adopted = (batches > 0) & ~np.isin(batches, undone)
        slots = np.r_[new[is_adopted], slots[stays]]
        seeds = np.r_[entries["seed"][latest[is_adopted]], seeds[stays]]
    keys, firsts = np.unique(slots >> 32 << 32 | seeds, return_index=True)
    return keys, slots[firsts] % 2**32


def may_take_next(
    summaries: Summaries, indexes: Ints, seeds: Ints, own: Ints, is_large: bool
) -> Bools:
    """Which runs on other seeds take their pairs' next numbers, so that a strategy that reads raw
    outputs sees them. `own` is from `OwnSeeds.numbers`."""
    design, pairs = summaries.design, summaries.pairs
    # Outputs wait in memory while an earlier number is out, and a large import's would not fit.
    free: Bools = (own < 0) & ((not is_large) | (pairs["pending"].flat[indexes] == 0))
    if not design.shares_seeds:
        return free
    if design.answer_shape[0] == 1:
        return np.zeros(len(free), bool)
    # Shared seeds must stay aligned, which they do where a call is whole.
    rows = design.targets(indexes)
    allowed, issued = pairs["excluded"][rows] == 0, _issued_after(summaries, indexes, own)[rows]
    level = ((issued == issued.max(axis=1, keepdims=True)) | ~allowed).all(axis=1)
    usable = free & level & (seeds > 0) & (_times(indexes << 32 | seeds) == 1)
    calls = np.where(usable, rows << 32 | seeds, -1)
    return np.asarray(usable & (_times(calls) == allowed.sum(axis=1)))


def imported_numbers(
    summaries: Summaries, indexes: Ints, seeds: Ints, own: Ints, takes_next: Bools
) -> Ints:
    """A run that neither has a number nor takes the next is counted among its like."""
    pairs = summaries.pairs.reshape(-1)[indexes]
    apart = np.maximum(pairs["count"] + pairs["pending"] + pairs["failed"] - pairs["issued"], 0)
    firsts = np.where(takes_next, _issued_after(summaries, indexes, own).flat[indexes], apart)
    groups = np.where(own < 0, 2 * indexes + takes_next, -1)
    # The runs of one call must get the same number, in whatever order they stand.
    order = seeds if summaries.design.answer_shape[0] > 1 else None
    return np.where(own < 0, firsts + ranks(groups, order), own)


def ranks(groups: Ints, keys: np.ndarray | None = None) -> Ints:
    """Each item's rank within its group, from 0, in the order of the keys or else as they stand."""
    order = np.lexsort((groups,) if keys is None else (keys, groups))
    found = np.empty(len(groups), np.int64)
    found[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return found


def _issued_after(summaries: Summaries, indexes: Ints, own: Ints) -> Ints:
    issued: Ints = summaries.pairs["issued"].copy()
    np.maximum.at(issued.reshape(-1), indexes, own + 1)
    return issued


def _times(keys: Ints) -> Ints:
    """How often each key occurs."""
    _, inverse, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return np.asarray(counts[inverse])

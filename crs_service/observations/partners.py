"""Finds the runs that share a new run's seed, so that their differences can be taken."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from itertools import compress
from typing import NamedTuple, TypeAlias

import numpy as np

from crs_service.arrays import Bools, Floats, Ints

CACHED_VALUES = 1 << 20
"""8 MB. The ledger is read again at most once for each quarter of this that a treatment catches
up, which keeps that reading to a small part of the time that the runs themselves take."""

# Blocks double from 16 replications to 256, so that a context with few runs takes little room.
_FIRST_EDGES = 0, 16, 32, 64, 128, 256

Runs: TypeAlias = tuple[Ints, Ints, Floats]
"""Their pairs' flat indexes, their replication numbers or seeds, and their outputs."""


def _block_of(number: int) -> int:
    return bisect_right(_FIRST_EDGES, number) - 1 if number < 256 else 4 + number // 256


def _start_of(block: int) -> int:
    return _FIRST_EDGES[block] if block < 5 else (block - 4) * 256


class NumberedPartners:
    """A cache of the ledger's outputs at the numbers that some treatment has yet to reach.

    A treatment that was left behind may be taken up again, and then needs the others' outputs on
    its next seeds. Those nearest to each treatment stay in memory, and the rest are read from the
    ledger when they are needed. So nothing here is saved, and it does not grow with the runs.
    """

    def __init__(
        self, reached: Ints, allowed: Bools, outputs: int, read: Callable[[], Iterable[Runs]]
    ) -> None:
        """`reached` has each pair's next number, and `read` gives all the numbered runs."""
        self._reached, self._allowed, self._read = reached.copy(), allowed, read
        self._shape = reached.shape[1], outputs
        self._blocks: dict[tuple[int, int], Floats] = {}
        self._size, self._limit = 0, CACHED_VALUES

    def exchange(self, row: int, treatment: int, outputs: Floats) -> Iterator[Floats]:
        """Take a pair's next outputs, and give in pieces all that its context has on those seeds:
        runs by treatments by outputs, with NaN where there is none."""
        number = self._reached.item(row, treatment)
        while len(outputs):
            key = row, _block_of(number)
            block, start = self._block(key), number - _start_of(key[1])
            piece = block[start : start + len(outputs)]
            piece[:, treatment], outputs = outputs[: len(piece)], outputs[len(piece) :]
            yield piece.copy()
            self._reached[row, treatment] = number = number + len(piece)
            if start + len(piece) == len(block) and min(self._next_numbers(row)) >= number:
                self._size -= self._blocks.pop(key).size

    def trim(self) -> None:
        if self._size > self._limit:
            self._drop_distant()

    def _drop_distant(self) -> None:
        """Drop the blocks that lie furthest ahead of the nearest treatment behind them."""
        fronts = {row: self._fronts(row) for row in {row for row, _ in self._blocks}}
        distances = {
            (row, block): block - fronts[row][bisect_right(fronts[row], block) - 1]
            for row, block in self._blocks
        }
        for key in sorted(distances, key=distances.__getitem__, reverse=True):
            if self._size <= CACHED_VALUES // 2 or distances[key] <= 1:
                break
            self._size -= self._blocks.pop(key).size
        self._limit = max(CACHED_VALUES, 2 * self._size)

    def _fronts(self, row: int) -> list[int]:
        """The blocks that the context's treatments have reached, in order."""
        return sorted(map(_block_of, self._next_numbers(row)))

    def _next_numbers(self, row: int) -> Iterator[int]:
        return compress(self._reached[row].tolist(), self._allowed[row].tolist())

    def _block(self, key: tuple[int, int]) -> Floats:
        if key not in self._blocks:
            if max(self._next_numbers(key[0])) > _start_of(key[1]):
                self._reload(key)
            else:
                self._add(key)
        return self._blocks[key]

    def _add(self, key: tuple[int, int]) -> None:
        length = _start_of(key[1] + 1) - _start_of(key[1])
        self._blocks[key] = block = np.full((length, *self._shape), np.nan)
        self._size += block.size

    def _reload(self, missed: tuple[int, int]) -> None:
        """One reading serves every context, and most of all the one that is catching up."""
        self._drop_distant()
        furthest, (treatments, outputs) = self._reached.max(axis=1), self._shape
        ahead = range(2 + CACHED_VALUES // (4 * 256 * treatments * outputs))
        keys = {(missed[0], missed[1] + step) for step in ahead}
        for row in np.flatnonzero(furthest).tolist():
            keys.update((row, front + step) for front in self._fronts(row) for step in (0, 1))
        keys = {key for key in keys - self._blocks.keys() if _start_of(key[1]) < furthest[key[0]]}
        for key in keys:
            self._add(key)
        self._limit = max(CACHED_VALUES, 2 * self._size)
        wanted = np.array([row << 32 | block for row, block in keys])
        for indexes, numbers, values in self._read():
            first_blocks = np.searchsorted(_FIRST_EDGES, numbers, "right") - 1
            blocks = np.where(numbers < 256, first_blocks, 4 + numbers // 256)
            places = indexes // treatments << 32 | blocks
            found = np.flatnonzero(
                np.isin(places, wanted) & (numbers < self._reached.flat[indexes])
            )
            found = found[np.argsort(places[found], kind="stable")]
            distinct, starts = np.unique(places[found], return_index=True)
            for place, runs in zip(distinct.tolist(), np.split(found, starts)[1:], strict=True):
                row, block = divmod(place, 2**32)
                at = numbers[runs] - _start_of(block), indexes[runs] % treatments
                self._blocks[row, block][at] = values[runs]


class _Sorted(NamedTuple):
    keys: Ints
    ranks: Ints
    """Each run's place in the order in which they came."""
    outputs: Floats


class ImportedPartners:
    """The imported runs that took no replication number, by pair and seed.

    It lives only while runs are imported or the statistics are rebuilt. Where a pair has a seed
    twice, the first run is the one that is paired.
    """

    def __init__(self, treatments: int, earlier: Iterable[Runs]) -> None:
        self._treatments, self._count = treatments, 0
        self._parts: list[_Sorted] = []
        for runs in earlier:
            self._add(*runs)

    def exchange(self, indexes: Ints, seeds: Ints, outputs: Floats) -> Floats:
        """Take some runs, and give them with the earlier ones of their contexts and seeds: runs
        by treatments by outputs, with NaN where there is none."""
        ranks = self._add(indexes, seeds, outputs)
        treatments = np.arange(self._treatments)
        keys = (indexes - indexes % self._treatments)[:, None] + treatments << 32 | seeds[:, None]
        partners = np.full((*keys.shape, outputs.shape[1]), np.nan)
        for part in self._parts:
            at = np.minimum(np.searchsorted(part.keys, keys), len(part.keys) - 1)
            found = (part.keys[at] == keys) & (part.ranks[at] <= ranks[:, None])
            partners[found] = part.outputs[at[found]]
        return partners

    def _add(self, indexes: Ints, seeds: Ints, outputs: Floats) -> Ints:
        """Returns each run's rank, or -1 for one that has no seed or repeats its pair's."""
        keys, firsts = np.unique(indexes << 32 | seeds, return_index=True)
        is_new = seeds[firsts] > 0
        for part in self._parts:
            is_new &= part.keys.take(np.searchsorted(part.keys, keys), mode="clip") != keys
        firsts, ranks = firsts[is_new], np.full(len(indexes), -1)
        ranks[firsts] = self._count + firsts
        self._count += len(indexes)
        parts = self._parts
        parts += [_Sorted(keys[is_new], ranks[firsts], outputs[firsts])] if len(firsts) else []
        # Parts of like size are merged, so that there are only ever a few to search.
        while len(parts) > 1 and len(parts[-2].keys) <= 2 * len(parts[-1].keys):
            columns = [np.concatenate(both) for both in zip(parts.pop(), parts.pop(), strict=True)]
            order = np.argsort(columns[0], kind="stable")
            parts.append(_Sorted(*(column[order] for column in columns)))
        return ranks

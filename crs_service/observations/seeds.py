"""The seed of every replication: a counter, permuted by a key from the study's seed.

A stream is a pair or, under common random numbers, a context, and is known by its lasting id. The
lower half of the counters is dealt out in turn to the streams of the session's first study, so that
a seed follows from its pair and number alone, whatever the strategy and the number of workers. A
stream that came later, or that outruns its share, takes blocks from the upper half as it needs
them. No counter is given twice, and so no seed is.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.special import gammainc

from crs_service.arrays import Ints, Records, compiled
from crs_service.errors import CrsError
from crs_service.observations.id_map import IdMap
from crs_service.study.study import Study

_MASK = 2**31 - 1
_HALF = 2**30
# These two are part of every released session's seeds, and must never change. The multiplier is
# odd, which makes it invertible.
_BLOCK = 256
_MULTIPLIER = 0x2C1B3C6D
_STREAM, _DEALT = range(2)
# How often a page of unrelated seeds is taken for ours, which costs nothing but reproducibility
# between different numbers of workers.
_MISTAKEN_FOR_OURS = 1e-5


def seed_sequence(study: Study, *purpose: int) -> np.random.SeedSequence:
    return np.random.SeedSequence([study.seed % 2**64, *purpose])


class Seeds:
    def __init__(self, study: Study, id_map: IdMap | None = None) -> None:
        self._id_map = id_map = id_map or IdMap(study)
        self._shared = study.common_random_numbers
        contexts, treatments = id_map.founding_shape
        self._dealt_streams = contexts * (1 if self._shared else treatments)
        self._keys = seed_sequence(study, 0).generate_state(4).astype(np.int64) & _MASK
        self._blocks: dict[tuple[int, int], int] = {}
        self._next_block = 0
        self._cut_short: Ints | None = None
        """By dealt stream, the number from which it has given up its share."""
        self._by_pair = np.zeros((id_map.shape[0] * id_map.shape[1], 2), np.int64)
        streams = self._streams(id_map.context_ids[:, None], id_map.treatment_ids)
        self._by_pair[:, _STREAM] = np.broadcast_to(streams, id_map.shape).ravel()
        self._share_out()

    def of(self, spans: Ints, total: int | None = None) -> Ints:
        """The seeds for rows of (a pair's flat index, first number, size), end to end."""
        seeds = np.empty(spans[:, 2].sum() if total is None else total, np.int64)
        if not _deal(spans, self._by_pair, self._dealt_streams, self._keys, seeds):
            self._deal_from_blocks(spans, seeds)
        return seeds

    def streams(self, indexes: Ints) -> Ints:
        return self._by_pair[indexes, _STREAM]

    def numbers_of(self, indexes: Ints, seeds: Ints) -> Ints:
        """The replication of each pair that has this seed here, or -1 if there is none."""
        counters, (streams, dealt) = _unpermute(seeds, self._keys), self._by_pair[indexes].T
        numbers, owners = np.divmod(counters, self._dealt_streams)
        is_own = (counters < _HALF) & (owners == streams) & (numbers < dealt)
        if self._blocks:
            keys = np.full((self._next_block + 1, 2), -1)
            keys[list(self._blocks.values())] = list(self._blocks)
            owners, parts = keys[np.clip((counters - _HALF) // _BLOCK, -1, self._next_block)].T
            numbers = np.where(is_own, numbers, parts * _BLOCK + counters % _BLOCK)
            is_own |= (owners == streams) & (numbers >= dealt)
        return np.where(is_own & (seeds > 0) & (seeds <= _MASK), numbers, -1)

    def reached(self, issued: Ints, entries: Iterable[Records]) -> Ints:
        """By dealt stream, how many numbers it has used: in the pairs' `issued`, or the ledger."""
        reached = np.zeros(self._dealt_streams + 1, np.int64)
        np.maximum.at(reached, np.minimum(self._by_pair[:, _STREAM], self._dealt_streams), issued)
        for part in entries:
            streams = self._streams(
                *(part[key].astype(np.int64) for key in ("context", "treatment"))
            )
            np.maximum.at(reached, np.minimum(streams, self._dealt_streams), part["number"] + 1)
        return reached[:-1]

    def clash(self, seeds: Ints, reached: Ints) -> int | None:
        """None, unless these seeds are among those that we are about to hand out, as the seeds of
        another study with our key are. Then the first block that is clear of them.

        Unrelated seeds have uniform counters, and ours crowd at the start of each half.
        """
        counters = _unpermute(seeds[seeds > 0], self._keys)
        numbers, streams = np.divmod(counters, self._dealt_streams)
        to_come = numbers >= reached[streams]
        if self._cut_short is not None:
            to_come &= numbers < self._cut_short[streams]
        in_blocks = counters >= _HALF
        to_come[in_blocks] = counters[in_blocks] >= _HALF + self._next_block * _BLOCK
        offsets = np.unique(counters % _HALF)
        ranks = 2 ** np.arange(len(offsets).bit_length())
        by_chance = gammainc(ranks, len(counters) * (offsets[ranks - 1] + 1) / _HALF)
        if not (to_come.any() and (by_chance < _MISTAKEN_FOR_OURS).any()):
            return None
        blocks = (counters[in_blocks & (counters < _HALF * 9 // 8)] - _HALF) // _BLOCK
        return int(blocks.max(initial=-1)) + 1

    def move_on(self, reached: Ints, first_block: int) -> None:
        """Take every later seed from the blocks that start at `first_block`."""
        self._cut_short = (
            reached if self._cut_short is None else np.minimum(reached, self._cut_short)
        )
        self._next_block = max(self._next_block, first_block)
        self._share_out()

    def save(self) -> list[Any]:
        blocks = np.array([(*key, block) for key, block in self._blocks.items()], np.int64)
        return [blocks, self._next_block, self._cut_short]

    def restore(self, state: list[Any]) -> None:
        blocks, self._next_block, self._cut_short = state
        self._blocks = {(stream, part): block for stream, part, block in blocks.tolist()}
        self._share_out()

    def _streams(self, context_ids: Ints, treatment_ids: Ints) -> Ints:
        if self._shared:
            return context_ids
        founders = self._id_map.founding_shape[1]
        later = (treatment_ids << 40) + context_ids
        return np.where(treatment_ids < founders, context_ids * founders + treatment_ids, later)

    def _share_out(self) -> None:
        streams = self._by_pair[:, _STREAM]
        dealt = streams < self._dealt_streams
        self._by_pair[:, _DEALT] = dealt * (_HALF // self._dealt_streams)
        if self._cut_short is not None:
            shares = self._by_pair[dealt, _DEALT]
            self._by_pair[dealt, _DEALT] = np.minimum(shares, self._cut_short[streams[dealt]])

    def _deal_from_blocks(self, spans: Ints, seeds: Ints) -> None:
        indexes, numbers = expand(spans)
        missing = np.flatnonzero(seeds == 0)
        streams, parts = self._by_pair[indexes[missing], _STREAM], numbers[missing] // _BLOCK
        blocks = np.array(
            list(map(self._block, zip(streams.tolist(), parts.tolist(), strict=True)))
        )
        if self._next_block * _BLOCK >= _HALF:
            raise CrsError("this session has used up its seeds")
        counters = _HALF + blocks * _BLOCK + numbers[missing] % _BLOCK
        seeds[missing] = _permute_all(counters, self._keys)

    def _block(self, key: tuple[int, int]) -> int:
        if (block := self._blocks.get(key)) is None:
            block = self._blocks[key] = self._next_block
            self._next_block += 1
        return block


def expand(spans: Ints) -> tuple[Ints, Ints]:
    """For each replication in the spans: its pair's flat index, and its number."""
    sizes = spans[:, 2]
    offsets = spans[:, 1] - (np.cumsum(sizes) - sizes)
    return np.repeat(spans[:, 0], sizes), np.repeat(offsets, sizes) + np.arange(sizes.sum())


def gather(indexes: Ints, numbers: Ints, largest: int = 2**31) -> tuple[Ints, Ints]:
    """The fewest spans of at most `largest` that hold these replications, and the order in which
    they hold them."""
    return _in_spans(indexes, numbers, np.argsort(indexes << 32 | numbers, kind="stable"), largest)


def consecutive(indexes: Ints, numbers: Ints) -> tuple[Ints, Ints]:
    """As `gather`, but each pair's replications stay in the order in which they are given."""
    return _in_spans(indexes, numbers, np.argsort(indexes, kind="stable"), 2**31)


def _in_spans(indexes: Ints, numbers: Ints, order: Ints, largest: int) -> tuple[Ints, Ints]:
    indexes, numbers, places = indexes[order], numbers[order], np.arange(len(order))
    begins = np.ones(len(order), bool)
    begins[1:] = (np.diff(indexes) != 0) | (np.diff(numbers) != 1)
    starts = np.flatnonzero((places - np.maximum.accumulate(places * begins)) % largest == 0)
    sizes = np.diff(starts, append=len(order))
    return np.column_stack([indexes[starts], numbers[starts], sizes]), order


@compiled
def _permute(counter: int, keys: Ints) -> int:
    """A bijection from 0 … 2³¹ − 2 to 1 … 2³¹ − 1. Every step is invertible on 31 bits."""
    value = counter + 1
    while True:
        for key in keys:
            value = ((value ^ key) * _MULTIPLIER) & _MASK
            value ^= value >> 15
        if value:
            return value


def _unpermute(seeds: Ints, keys: Ints) -> Ints:
    values = seeds.astype(np.int64) & _MASK
    for key in keys[::-1]:
        values ^= (values >> 15) ^ (values >> 30)
        values = (values * pow(_MULTIPLIER, -1, 2**31) & _MASK) ^ key
    if (passed_over := (values == 0) & (seeds != 0)).any():
        values[passed_over] = _unpermute(np.zeros(1, np.int64), keys) + 1
    return values - 1


@compiled
def _permute_all(counters: Ints, keys: Ints) -> Ints:
    for position, counter in enumerate(counters):
        counters[position] = _permute(counter, keys)
    return counters


@compiled
def _deal(spans: Ints, by_pair: Ints, streams: int, keys: Ints, seeds: Ints) -> bool:
    """Fill in the seeds from the lower half and 0 for the rest. True if there is no rest."""
    position, complete = 0, True
    for span in range(len(spans)):
        pair, first = by_pair[spans[span, 0]], spans[span, 1]
        for number in range(first, first + spans[span, 2]):
            if number < pair[_DEALT]:
                seeds[position] = _permute(number * streams + pair[_STREAM], keys)
            else:
                seeds[position], complete = 0, False
            position += 1
    return complete

"""Recognises runs, and whole imports of them, in eight bytes a run or less."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from crs_service.arrays import Bools, Floats, Ints

Hashes: TypeAlias = NDArray[np.uint64]

_OF_OUTPUTS = np.uint64(2**24 - 1)


def _hashed(columns: Iterable[NDArray[Any]], size: int) -> Hashes:
    """Steele, Lea and Flood's SplitMix64 mixer, over one column of integers after another."""
    state = np.zeros(size, np.uint64)
    for column in columns:
        state = (state + np.uint64(0x9E3779B97F4A7C15)) ^ column.astype(np.uint64)
        for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
            state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
        state ^= state >> np.uint64(31)
    return state


class Digest:
    """Of the runs of an import, whatever their order and their pairs' positions in the study."""

    def __init__(self) -> None:
        self._sum = 0

    def add(self, context_ids: Ints, treatment_ids: Ints, seeds: Ints, outputs: Floats) -> None:
        columns = context_ids, treatment_ids, seeds, *(outputs + 0.0).view(np.uint64).T
        self._sum = (self._sum + int(_hashed(columns, len(seeds)).sum())) % 2**64

    @property
    def text(self) -> str:
        return f"{self._sum:016x}"


def fingerprints(indexes: Ints, seeds: Ints, outputs: NDArray[Any]) -> Hashes:
    """For each run that has a seed: 40 bits from its pair and seed, then 24 from its outputs.

    Outputs count in single precision, since a spreadsheet rounds what passes through it.
    """
    seeded, size = seeds > 0, np.count_nonzero(seeds)
    with np.errstate(over="ignore"):
        rounded = (outputs[seeded] + 0.0).astype(np.float32).view(np.uint32)
    of_seed = _hashed((indexes[seeded], seeds[seeded]), int(size))
    return of_seed & ~_OF_OUTPUTS | _hashed(rounded.T, int(size)) & _OF_OUTPUTS


class RunSet:
    """The fingerprints of `size` runs, of which there is at least one."""

    def __init__(self, size: int, parts: Iterable[Hashes]) -> None:
        self._sorted, filled = np.empty(size, np.uint64), 0
        for part in parts:
            self._sorted[filled : filled + len(part)] = part
            filled += len(part)
        self._sorted.sort()

    def repeated(self) -> int:
        return int(np.count_nonzero(self._sorted[1:] == self._sorted[:-1]))

    def has(self, prints: Hashes) -> Bools:
        return np.asarray(self._at_or_after(prints) == prints)

    def has_seeds(self, prints: Hashes) -> Bools:
        """For which it has a run of the same pair and seed, whatever the outputs."""
        of_seed = prints & ~_OF_OUTPUTS
        return np.asarray(self._at_or_after(of_seed) & ~_OF_OUTPUTS == of_seed)

    def _at_or_after(self, prints: Hashes) -> Hashes:
        return self._sorted.take(np.searchsorted(self._sorted, prints), mode="clip")

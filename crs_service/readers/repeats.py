"""Finds runs that a table holds twice, as it does when two files were pasted together.

A run with a seed repeats another that has the same pair, seed and outputs. Without seeds, equal
outputs prove nothing by themselves: it takes a stretch of rows, each with outputs that are rare in
its pair, that comes again in the same order. The work needs about ten bytes a run.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from crs_service.arrays import Bools, Ints, Records
from crs_service.errors import InputError
from crs_service.tabular.assumptions import assume

Parts: TypeAlias = Callable[[], Iterator[Records]]
"""Gives the same runs, of `run_dtype`, in the same parts, at every call."""
Keys: TypeAlias = NDArray[np.uint64]

# These are judgements. Outputs that recur more often than this are taken for common ones.
_MOST_PASTES = 4
# Small counts agree by chance, so a stretch of them must be longer by so many rows.
_SMALL_COUNT, _TELLING_STRETCH = 100, 10


def run_dtype(outputs: int) -> np.dtype[Any]:
    """A run's line in its file, its pair's flat index, its seed or 0, its outputs and seconds."""
    identity = [("line", "i4"), ("pair", "i4"), ("seed", "i4")]
    return np.dtype([*identity, ("values", "f8", (outputs,)), ("seconds", "f4")])


def find_repeats(parts: Parts, size: int, name: str, deterministic: bool = False) -> Bools:
    """Which of the `size` runs of the file `name` repeat an earlier one, by their seeds.

    Raises `InputError` where runs seem to be repeats, and their seeds do not settle it.
    """
    if not deterministic:
        _refuse_pasted_stretch(parts, size, name)
    repeats, example = np.zeros(size, bool), None
    seeds_again = _first_match(_earlier(parts, size, lambda runs: _keys(runs, True, False)))
    if seeds_again is None:
        return repeats
    for start, earlier in _earlier(parts, size, lambda runs: _keys(runs, True, True)):
        repeats[start : start + len(earlier)] = earlier >= 0
        example = example or _first_match(iter([(start, earlier)]))
    clash = _first_match(
        (start, np.where(repeats[start : start + len(earlier)], -1, earlier))
        for start, earlier in _earlier(parts, size, lambda runs: _keys(runs, True, False))
    )
    if example and (clash or repeats.mean() > 1 - 1 / _MOST_PASTES):
        raise InputError(
            f"{name}: {_lines(parts, example)} are the same run twice, if each run has a seed of "
            "its own, but other rows say that seeds are shared. Delete the repeated rows, or the "
            "column of seeds if they are not each run's own"
        )
    if example:
        assume(
            f"{name}: {_lines(parts, example)} hold the same run, with one seed and the same "
            f"outputs. Such repeats count once, so {repeats.sum():,} of {size:,} were left out"
        )
    elif clash:
        assume(
            f"{name}: {_lines(parts, clash)} repeat a seed for one context and treatment, with "
            "other outputs. Both count: delete one if it is the same run, made twice"
        )
    return repeats


def _refuse_pasted_stretch(parts: Parts, size: int, name: str) -> None:
    # Chance makes a stretch one row longer at most half of the time, and far less as a rule.
    enough = max(2, math.ceil(math.log2(size)))
    matches = _earlier(parts, size, lambda runs: _keys(runs, False, True), _MOST_PASTES)
    for (start, earlier), runs in zip(matches, parts(), strict=False):
        goes_on = np.r_[False, (earlier[:-1] >= 0) & (np.diff(earlier) == 1)]
        firsts = np.flatnonzero(~goes_on)
        lengths = np.diff(firsts, append=len(earlier))
        values = runs["values"]
        is_count = ((values == values.round()) & (np.abs(values) < _SMALL_COUNT)).all(axis=1)
        telling = np.add.reduceat(~is_count, firsts, dtype=np.int64)
        found = (telling >= enough) | (lengths >= enough + _TELLING_STRETCH)
        for first, length in zip(firsts[found], lengths[found], strict=True):
            where = _lines(parts, (earlier[first], start + first))
            raise InputError(
                f"{name}: {where} begin the same {length:,} runs in the same order, as if they "
                "were pasted twice. Delete the repeat or, if they are different runs, add a "
                "column 'seed' that tells them apart"
            )


def _keys(runs: Records, seeded: bool, with_values: bool) -> Keys:
    """A hash of each run, or 0 for those that have a seed or not, against `seeded`."""
    words = [runs["pair"].astype(np.uint64) << np.uint64(32) | runs["seed"].astype(np.uint64)]
    # A spreadsheet keeps 15 digits, so the last bits of a copy may differ.
    for column in runs["values"].T if with_values else ():
        words.append(((column + 0.0).view(np.uint64) + np.uint64(1 << 15)) >> np.uint64(16))
    keys = np.ones(len(runs), np.uint64)
    for word in words:  # SplitMix64's finaliser
        keys = keys + word
        for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1):
            keys = (keys ^ (keys >> np.uint64(shift))) * np.uint64(factor)
    return np.where((runs["seed"] > 0) == seeded, keys, np.uint64(0))


def _earlier(
    parts: Parts, size: int, keys_of: Callable[[Records], Keys], most: int | None = None
) -> Iterator[tuple[int, Ints]]:
    """For each part: its start, and for each run the first with its key, or -1 for that first.

    Keys that are 0, or come more than `most` times, match nothing. Nothing is given if none match.
    """
    twins = _repeated(parts, size, keys_of, most)
    first, start = np.full(len(twins), size, np.int32), 0
    for runs in parts() if len(twins) else ():
        keys, positions = keys_of(runs), np.arange(start, start + len(runs), dtype=np.int32)
        slots = np.searchsorted(twins, keys) % len(twins)
        is_twin = twins[slots] == keys
        np.minimum.at(first, slots[is_twin], positions[is_twin])
        yield start, np.where(is_twin & (first[slots] < positions), first[slots], -1)
        start += len(runs)


def _repeated(
    parts: Parts, size: int, keys_of: Callable[[Records], Keys], most: int | None
) -> Keys:
    keys, end = np.empty(size, np.uint64), 0
    for runs in parts():
        own = keys_of(runs)
        own = own[own > 0]
        keys[end : end + len(own)] = own
        end += len(own)
    keys = keys[:end]
    keys.sort()
    is_first_twin = keys[1:] == keys[:-1]
    is_first_twin[1:] &= keys[1:-1] != keys[:-2]
    if most and end > most:
        is_first_twin[: end - most] &= keys[most:] != keys[:-most]
    return keys[:-1][is_first_twin]


def _first_match(matches: Iterator[tuple[int, Ints]]) -> tuple[int, int] | None:
    for start, earlier in matches:
        for position in np.flatnonzero(earlier >= 0)[:1].tolist():
            return int(earlier[position]), start + position
    return None


def _lines(parts: Parts, positions: tuple[int, int]) -> str:
    lines, start = [], 0
    for runs in parts():
        lines += [runs["line"][at - start] for at in positions if 0 <= at - start < len(runs)]
        start += len(runs)
    return f"line {lines[0]} and line {lines[1]}"

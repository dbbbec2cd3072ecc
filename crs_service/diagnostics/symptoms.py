"""Signs of a faulty simulator that its runs show by themselves, with no run repeated.

A sound simulator's outputs at one pair are independent draws: neither their order nor their seeds
say anything about them. Each test here but the last is of that hypothesis alone, so it holds for
any distribution. See docs/methods/checks.md.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from crs_service.arrays import Bools, Floats, Ints

# A session makes some hundreds of these tests in its life.
_LOG_FALSE_ALARM = math.log(1e-11)
# The other thresholds here are judgements. docs/benchmarks/checks.md tries them on sound and on
# faulty simulators.
_ROUNDING = 1e-12
_DIGITS_OF_A_ROUND_NUMBER = 5
# People cut a seed short by a small number, a power of 2 or 10, or the limit of an old generator.
_SMALL_MODULI = np.arange(2, 257)
_LARGE_MODULI = (*(2**n for n in range(9, 17)), 500, 999, 1000, 9999, 10**4, 32767, 65535, 10**5)
_DIVISORS = (*(2**n for n in range(20, 31)), *(10**n for n in range(6, 10)))
_RUNS_OF_A_FIRST_LOOK = 1000
_CONSTANTS_READ = 20
_COPY_DISTANCE = 4
_MOST_COPIES_OF_A_VALUE = 8
_SHUFFLES = 4
_FEWEST_STREAMS = 8
_RUNS_A_STREAM = 5
_MOST_SQUARED_VARIATION = 0.06


class Runs(NamedTuple):
    """Columns with an entry for each run, in the order in which they were handed out."""

    pairs: Ints
    seeds: Ints
    values: Floats

    def where(self, chosen: Bools | Ints | slice) -> "Runs":
        return Runs(self.pairs[chosen], self.seeds[chosen], self.values[chosen])


class SeedUse(NamedTuple):
    part: str
    """All that the simulator takes from its seed, such as "remainder by 20"."""
    streams: int


def is_round(value: float) -> bool:
    """Whether it has so few digits that two runs may well give it by chance."""
    return float(f"{value:.{_DIGITS_OF_A_ROUND_NUMBER}g}") == value


def without_rounding_noise(values: Floats) -> Floats:
    """The values, with those that differ only in their last digits made equal."""
    distinct, inverse = np.unique(values, return_inverse=True)
    is_new = np.r_[True, np.diff(distinct) > _ROUNDING * np.abs(distinct[1:])]
    return np.asarray(distinct[is_new][(np.cumsum(is_new) - 1)[inverse]])


def constants(runs: Runs) -> Floats | None:
    """Each pair's one value, if no pair has given two and some pair has been run twice."""
    _, first, inverse = np.unique(runs.pairs, return_index=True, return_inverse=True)
    is_constant = np.array_equal(runs.values, runs.values[first][inverse])
    return runs.values[first] if is_constant and len(first) < len(runs.pairs) else None


def look_frozen(constants: Floats) -> bool:
    """Whether the pairs' constant outputs are long numbers that differ, as a fixed seed gives."""
    return bool(np.ptp(constants) and not any(map(is_round, constants[:_CONSTANTS_READ])))


def independent_part(runs: Runs, groups: Ints) -> Runs:
    """The runs of one pair from each group that shares seeds: the pair with the most values."""
    order = np.lexsort((runs.values, runs.pairs))
    firsts = order[_starts(runs.pairs[order], runs.values[order])]
    pairs, at, variety = np.unique(runs.pairs[firsts], return_index=True, return_counts=True)
    of_pair = groups[firsts[at]]
    ranked = np.lexsort((-variety, of_pair))
    return runs.where(np.isin(runs.pairs, pairs[ranked[_starts(of_pair[ranked])]]))


def seed_use(runs: Runs) -> SeedUse | None:
    """A part of the seed that decides the output, if there is one. No two runs may share a seed."""
    runs = runs.where(np.lexsort((runs.values, runs.pairs)))
    is_new = _starts(runs.pairs, runs.values)
    if is_new.all():
        return None
    value_ids, pair_ids = np.cumsum(is_new) - 1, np.cumsum(_starts(runs.pairs)) - 1
    shares = np.bincount(value_ids)[value_ids] / np.bincount(pair_ids)[pair_ids]
    # Pairs that never vary say nothing. The busiest of the others come first, in no order of value.
    order = np.lexsort(
        (runs.seeds * 2654435761 % 2**31, pair_ids, -np.bincount(pair_ids)[pair_ids])
    )
    order = order[shares[order] < 1]
    ties = np.diff(runs.seeds)[~is_new[1:] & (shares[1:] < 1)]
    runs, log_shares = runs.where(order), np.log(shares[order])
    if not len(ties):
        return None
    first_look = runs.where(slice(_RUNS_OF_A_FIRST_LOOK))
    for use, part_of in _parts(first_look, int(np.gcd.reduce(ties))):
        if _followers(first_look, part_of(first_look.seeds)) is None:
            continue
        followers = _followers(runs, part := part_of(runs.seeds))
        # Each would have had the value of the first of its kind with a chance of just its share.
        if followers is not None and log_shares[followers].sum() < _LOG_FALSE_ALARM:
            return None if _takes_seed_as_uniform(runs, part) else use
    return None


def _parts(runs: Runs, tie_modulus: int) -> Iterator[tuple[SeedUse, Callable[[Ints], Ints]]]:
    """The ways of cutting a seed short that are worth testing."""
    moduli = _SMALL_MODULI
    for lag in range(1, 5):  # no modulus divides the gap between seeds that gave other values
        differ = (runs.pairs[lag:] == runs.pairs[:-lag]) & (runs.values[lag:] != runs.values[:-lag])
        gaps = (runs.seeds[lag:] - runs.seeds[:-lag])[differ]
        moduli = moduli[(gaps[:, None] % moduli).all(axis=0)]
    for m in sorted({*moduli.tolist(), *_LARGE_MODULI, max(tie_modulus, 2)}):
        yield SeedUse(f"remainder by {m:,}", m), partial(_remainder, m)
    for divisor in sorted(_DIVISORS, reverse=True):
        yield SeedUse("highest digits", -(-(2**31) // divisor)), partial(_quotient, divisor)
    for digits in 1, 2, 3:
        yield SeedUse("first digits", 9 * 10 ** (digits - 1)), partial(_leading, digits)


def _remainder(modulus: int, seeds: Ints) -> Ints:
    return seeds % modulus


def _quotient(divisor: int, seeds: Ints) -> Ints:
    return seeds // divisor


def _leading(digits: int, seeds: Ints) -> Ints:
    return np.asarray(seeds // 10 ** np.maximum(np.log10(seeds).astype(np.int64) + 1 - digits, 0))


def _followers(runs: Runs, part: Ints) -> Ints | None:
    """The runs that repeat an earlier one's pair and part. None unless its value comes too."""
    keys = runs.pairs << 31 | part
    order = np.argsort(keys)
    follows = ~_starts(keys[order])
    return None if np.diff(runs.values[order])[follows[1:]].any() else order[follows]


def _takes_seed_as_uniform(runs: Runs, part: Ints) -> bool:
    """As in `seed % 100 < 30`, which is a sound way to draw an event."""
    order = np.lexsort((part, runs.pairs))
    steps = np.diff(runs.values[order])[~_starts(runs.pairs[order])[1:]]
    if steps.min() < 0 < steps.max():
        return False
    # A few random draws may be in order by chance.
    return bool(np.count_nonzero(steps) >= 6 or all(map(is_round, np.unique(runs.values))))


def follows_earlier_runs(runs: Runs) -> bool:
    """Whether high outputs come in streaks: Wald and Wolfowitz's runs test, summed over the pairs.

    The number of neighbours that are both high is hypergeometric, so Bernstein's inequality bounds
    its tail however rare high outputs are. No two runs may share a seed.
    """
    runs = runs.where(np.argsort(runs.pairs, kind="stable"))
    is_new = _starts(runs.pairs)
    ids, starts = np.cumsum(is_new) - 1, np.flatnonzero(is_new)
    n = np.bincount(ids).astype(float)
    medians = runs.values[np.lexsort((runs.values, ids))][starts + (n.astype(int) - 1) // 2][ids]
    above, below = runs.values > medians, runs.values < medians
    # Where most outputs tie with the median, the unusual ones may lie on either side of it.
    high = np.where((np.bincount(ids, above) >= np.bincount(ids, below))[ids], above, below)
    h = np.bincount(ids, high)
    excess = (high[1:] & high[:-1] & ~is_new[1:]).sum() - (h * (h - 1) / n).sum()
    variance = (h * (h - 1) * (n - h) * (n - h + 1) / (n * n * np.maximum(n - 1, 1))).sum()
    return bool(excess > 0 and -(excess**2) / (2 * (variance + excess / 3)) < _LOG_FALSE_ALARM)


def copies(runs: Runs) -> int:
    """How many runs have the rare value of one just before, or 0 if chance could explain them.

    Chance is what shuffling each pair's outputs gives.
    """
    order = np.lexsort((runs.seeds, runs.values))
    if _starts(runs.values[order]).all():
        return 0
    # Treatments that share a seed may well agree.
    runs = runs.where(np.sort(order[_starts(runs.values[order], runs.seeds[order])]))
    _, ids, counts = np.unique(runs.values, return_inverse=True, return_counts=True)
    rare = np.where(counts[ids] <= _MOST_COPIES_OF_A_VALUE, runs.values, np.nan)
    by_pair, rng = np.argsort(runs.pairs, kind="stable"), np.random.default_rng(0)
    found, shuffled, by_chance = _near_ties(rare), np.empty_like(rare), 0.0
    if found < _bound_on_count(0):
        return 0
    for _ in range(_SHUFFLES):
        shuffled[by_pair] = rare[np.lexsort((rng.random(len(rare)), runs.pairs))]
        by_chance += _near_ties(shuffled) / _SHUFFLES
    return found if found >= _bound_on_count(by_chance) else 0


def _near_ties(values: Floats) -> int:
    is_tied = np.zeros(len(values), bool)
    for lag in range(1, _COPY_DISTANCE + 1):
        is_tied[lag:] |= values[lag:] == values[:-lag]
    return int(is_tied.sum())


def _bound_on_count(mean: float) -> float:
    """Far beyond what a Poisson count reaches, with a margin for the error in its mean."""
    return 16 + 10 * math.sqrt(mean) + 1.5 * mean


def equally_common_values(runs: Runs) -> int:
    """How many values a pair has, where they look like a few random draws used again. Else 0.

    Counts and ratings lie on a lattice, and a decision tree's leaves are not equally likely. This
    is a resemblance and no proof: a draw from a short table of patients looks the same.
    """
    order = np.lexsort((runs.values, runs.pairs))
    firsts = np.flatnonzero(_starts(runs.pairs[order], runs.values[order]))
    counts, values = np.diff(np.r_[firsts, len(order)]), runs.values[order][firsts]
    ids = np.cumsum(_starts(runs.pairs[order][firsts])) - 1
    k, n = np.bincount(ids), np.bincount(ids, counts)
    is_full = (k >= _FEWEST_STREAMS) & (n >= _RUNS_A_STREAM * k)
    if not is_full.any():
        return 0
    # Pearson's statistic estimates the squared coefficient of variation of the values' chances.
    pearson = (np.bincount(ids, counts**2.0) * k / n - n)[is_full].sum()
    degrees_of_freedom, total = (k - 1)[is_full].sum(), n[is_full].sum()
    upper_bound = pearson - degrees_of_freedom + 2 * math.sqrt(2 * degrees_of_freedom)
    if upper_bound / total > _MOST_SQUARED_VARIATION:
        return 0
    busiest = values[ids == np.argmax(n * is_full)]
    return len(busiest) if _look_drawn_at_random(busiest) else 0


def _look_drawn_at_random(ascending: Floats) -> bool:
    """Sums of a few payoffs repeat their gaps, and a formula of a count changes them smoothly."""
    log_gaps = np.log(np.diff(ascending))
    repeated = np.diff(np.sort(log_gaps)) < 1e-6
    is_smooth = np.median(np.abs(np.diff(log_gaps))) < 0.35
    are_round = 2 * sum(map(is_round, ascending)) > len(ascending)
    return not (are_round or repeated.mean() > 0.2 or is_smooth)


def _starts(*columns: Ints | Floats) -> Bools:
    """In sorted columns, which rows differ from the row before."""
    is_new = np.zeros(len(columns[0]), bool)
    is_new[:1] = True
    for column in columns:
        is_new[1:] |= column[1:] != column[:-1]
    return is_new

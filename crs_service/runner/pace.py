"""How much work to hold, and how much of it to send to a worker at once."""

import math

from crs_service import limits
from crs_service.runner.workers.base import ChunkResult, Workers

# These sizes are judgements: a larger batch saves round trips, and is chosen on older data.
# docs/benchmarks/performance.md measures how busy they keep 64 workers.
LARGEST_DEFAULT_BATCH = 100

_FIRST_BATCH = 10
_LARGEST_CHUNK = 1000
# Replications that take longer are not queued ahead, since a round trip costs little beside them.
_SLOW_SECONDS = 2.0
# The mean time follows about the last ten chunks.
_MEMORY = 0.9


def default_batch(spent: int, largest: int = LARGEST_DEFAULT_BATCH) -> int:
    """A fiftieth of what is spent, so that no choice lacks more than that share of the data."""
    return min(max(spent // 50, 1), largest) if spent else _FIRST_BATCH


class Pace:
    """`held` counts the replications that were asked for and have no outcome yet."""

    def __init__(self, workers: Workers, batch: int | None) -> None:
        self._workers = workers
        self._batch = batch
        self._seconds = self._replications = 0.0

    @property
    def mean_seconds(self) -> float:
        """The time of a replication lately, and infinite before the first."""
        return self._seconds / self._replications if self._replications else math.inf

    def record(self, done: ChunkResult) -> None:
        if done.outcomes:
            self._seconds = _MEMORY * self._seconds + max(done.seconds, 1e-6)
            self._replications = _MEMORY * self._replications + len(done.outcomes)

    def wanted(self, held: int, spent: int, budget: int) -> int:
        """How many replications to ask for now."""
        raise NotImplementedError

    def chunk(self, held: int, chunks_out: int) -> int:
        """How many to send next. 0 means none for now."""
        raise NotImplementedError

    def _chunk_by_time(self) -> int:
        return min(max(int(self._workers.chunk_seconds / self.mean_seconds), 1), _LARGEST_CHUNK)


class Batches(Pace):
    """For a lone worker: whole batches whose sizes never depend on the clock.

    That makes a killed and resumed run end as one left alone. The session hands out what is left of
    an interrupted batch first and by itself, so a new batch always starts from the same `spent`.
    """

    def __init__(self, workers: Workers, batch: int | None, largest: int) -> None:
        super().__init__(workers, batch)
        self._largest = largest

    def wanted(self, held: int, spent: int, budget: int) -> int:
        return 0 if held else self._batch or default_batch(spent, self._largest)

    def chunk(self, held: int, chunks_out: int) -> int:
        return self._chunk_by_time() if chunks_out < 2 else 0


class Stream(Pace):
    """For several workers: tops up as answers come, so that none waits for another."""

    _size = 1

    def wanted(self, held: int, spent: int, budget: int) -> int:
        places, by_time = self._places(), self._chunk_by_time()
        # What is out was chosen without the newest data, so it stays a small share of the whole.
        share = max(spent, budget) // 10 if self._workers.is_cluster else spent // 20
        allowed = self._batch or share // places
        if budget and not self._batch:  # smaller chunks toward the end let workers finish together
            allowed = min(allowed, max((budget - spent) // (2 * places), by_time // 4))
        self._size = max(min(by_time, allowed), 1)
        window = min(places * self._size, limits.BATCH)
        # With a chunk queued behind each running one, asks can be fewer and larger.
        worthwhile = window // 8 if self.mean_seconds < _SLOW_SECONDS else 1
        return window - held if window - held >= worthwhile else 0

    def chunk(self, held: int, chunks_out: int) -> int:
        return min(self._size, math.ceil(held / self._places()))

    def _places(self) -> int:
        return max(self._workers.slots, 1) * (2 if self.mean_seconds < _SLOW_SECONDS else 1)

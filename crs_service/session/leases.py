"""Who holds which replications, and until when.

A span is a target of the sampling design, a first number and a size. Deadlines are never saved:
after a restart every lease starts afresh, so no clock's reading outlives its process.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple, TypeAlias

Span: TypeAlias = Sequence[int]
Replication: TypeAlias = tuple[int, int]

# A silent worker stays in the listing for ten default leases.
_WORKER_MEMORY_SECONDS = 600


@dataclass(slots=True)
class LeaseTerms:
    worker: str
    seconds: float
    deadline: float
    reissued: bool
    """Whether other assignments may answer the same replications."""


class WorkerState(NamedTuple):
    name: str
    leases: int
    replications: int
    idle_seconds: float


class Leases:
    def __init__(self, first_id: int) -> None:
        self.first_id = self.next_id = first_id
        self.live: dict[int, tuple[Span, LeaseTerms]] = {}
        self.lapsed: dict[int, Span] = {}
        """Assignments that expired or were given back, and whose answer would still count."""
        self.failures: dict[Replication, int] = {}
        """Every unanswered replication that was ever taken back, with its failed attempts."""
        self.waiting: dict[Replication, None] = {}
        """Those of them that nobody holds now, in order."""
        self.earliest_deadline = math.inf
        self.last_seen: dict[str, float] = {}
        self._kept_by_last_sweep = 0

    def grant(self, spans: list[Span], terms: LeaseTerms) -> range:
        live, id_ = self.live, self.next_id
        for span in spans:
            live[id_] = span, terms
            id_ += 1
        ids, self.next_id = range(self.next_id, id_), id_
        if terms.deadline < self.earliest_deadline:
            self.earliest_deadline = terms.deadline
        if terms.reissued:
            for span in spans:
                for replication in replications(span):
                    self.waiting.pop(replication, None)
        return ids

    def take_plain(self, ids: Sequence[int], sizes: Sequence[int], width: int) -> list[int] | None:
        """End these leases and give their spans end to end, if each is live, has `width` values a
        replication, is named once and is their only assignment. Otherwise change nothing.
        """
        live = self.live
        spans: list[int] = []
        for id_ in ids:
            lease = live.get(id_)
            if lease is None or lease[1].reissued:
                return None
            spans += lease[0]
        needed = spans[2::3] if width == 1 else [size * width for size in spans[2::3]]
        if needed != sizes or (len(ids) > 1 and len(set(ids)) < len(ids)):
            return None
        for id_ in ids:
            del live[id_]
        return spans

    def span_of(self, id_: int) -> Span | None:
        return self.live[id_][0] if id_ in self.live else self.lapsed.get(id_)

    def lapse(self, ids: Iterable[int]) -> None:
        """End live leases, and queue what they leave unanswered."""
        for id_ in ids:
            span, terms = self.live.pop(id_)
            self.lapsed[id_] = span
            for replication in replications(span):
                if not terms.reissued or replication in self.failures:
                    self.failures.setdefault(replication, 0)
                    self.waiting[replication] = None

    def expect(self, unanswered: Iterable[Replication]) -> None:
        """Take these for all that is unanswered, and queue those that nobody holds."""
        self.failures = {own: self.failures.get(own, 0) for own in unanswered}
        held = {own for span, _ in self.live.values() for own in replications(span)}
        queued = (*self.waiting, *self.failures)
        self.waiting = dict.fromkeys(r for r in queued if r in self.failures and r not in held)
        for _, terms in self.live.values():
            terms.reissued = True

    def resolve(self, replication: Replication) -> None:
        del self.failures[replication]
        self.waiting.pop(replication, None)

    def forget_answered(self) -> None:
        """Sweeps only once the lapsed have doubled, so that recovering a large batch is linear."""
        if self.failures and len(self.lapsed) <= 2 * self._kept_by_last_sweep:
            return
        self.lapsed = {
            id_: span
            for id_, span in self.lapsed.items()
            if any(replication in self.failures for replication in replications(span))
        }
        self._kept_by_last_sweep = len(self.lapsed)

    def expired(self, now: float) -> list[int]:
        self._forget_workers(now)
        deadlines = (terms.deadline for _, terms in self.live.values())
        self.earliest_deadline = min((d for d in deadlines if d > now), default=math.inf)
        return [id_ for id_, (_, terms) in self.live.items() if terms.deadline <= now]

    def renew(self, ids: Iterable[int], now: float) -> list[int]:
        """Returns the ids that are not live."""
        lost = []
        for id_ in ids:
            if id_ in self.live:
                span, terms = self.live[id_]
                self.live[id_] = span, replace(terms, deadline=now + terms.seconds)
                self.last_seen[terms.worker] = now
            else:
                lost.append(id_)
        return lost

    def next_waiting(self, count: int, largest: int) -> list[Span]:
        """The head of the queue. What has failed goes alone, so that it takes no others down."""
        spans: list[list[int]] = []
        joinable = None
        for index, number in islice(self.waiting, count):
            untried = not self.failures[index, number]
            if untried and joinable == (index, number) and spans[-1][2] < largest:
                spans[-1][2] += 1
            else:
                spans.append([index, number, 1])
            joinable = (index, number + 1) if untried else None
        return list(spans)

    def workers(self, now: float) -> list[WorkerState]:
        leases, sizes = Counter[str](), Counter[str]()
        for span, terms in self.live.values():
            leases[terms.worker] += 1
            sizes[terms.worker] += span[2]
        self._forget_workers(now)
        return [
            WorkerState(
                name, leases[name], sizes[name], max(0, now - self.last_seen.get(name, now))
            )
            for name in sorted(self.last_seen.keys() | leases.keys())
        ]

    def _forget_workers(self, now: float) -> None:
        since = now - _WORKER_MEMORY_SECONDS
        self.last_seen = {name: seen for name, seen in self.last_seen.items() if seen > since}

    def save(self) -> dict[str, Any]:
        return {
            "first_id": self.first_id,
            "next_id": self.next_id,
            "live": [[i, s, t.worker, t.seconds, t.reissued] for i, (s, t) in self.live.items()],
            "lapsed": list(self.lapsed.items()),
            "failures": list(self.failures.items()),
            "waiting": list(self.waiting),
        }

    def restore(self, state: dict[str, Any], now: float) -> None:
        self.first_id, self.next_id = state["first_id"], state["next_id"]
        self.live = {
            id_: (span, LeaseTerms(worker, seconds, now + seconds, reissued))
            for id_, span, worker, seconds, reissued in state["live"]
        }
        self.lapsed = dict(state["lapsed"])
        self.failures = {tuple(replication): count for replication, count in state["failures"]}
        self.waiting = dict.fromkeys(map(tuple, state["waiting"]))
        self.earliest_deadline = now


def replications(span: Span) -> list[Replication]:
    index, first, size = span
    return [(index, number) for number in range(first, first + size)]

"""The record of every answer. It only grows, and all else can be rebuilt from it."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import takewhile
from typing import Any, Protocol

import numpy as np

from crs_service.arrays import Floats, Ints, Records
from crs_service.observations.entries import (
    OBSERVATIONS,
    PAGE,
    Discard,
    ImportBatch,
    Origin,
    Page,
    entry_type,
)
from crs_service.observations.partners import Runs
from crs_service.observations.sampling import SamplingDesign


class Archive(Protocol):
    """Where the entries go that a snapshot took out of memory."""

    def pages(self, start: int, end: int) -> Iterator[Page]:
        """The entries from position `start` until `end`."""

    def entries_between(self, first_assignment: int, last_assignment: int) -> Iterable[Records]:
        """At least the entries of the assignments in this range."""


class Ledger:
    def __init__(self, design: SamplingDesign, archive: Archive | None = None) -> None:
        self.design, self.id_map = design, design.id_map
        self.archive = archive
        self.archived = 0
        self.batches: list[ImportBatch] = []
        self.discards: list[Discard] = []
        self._version = 0
        self._type = entry_type(design.answer_shape[1])
        self._packed: list[Records] = []
        self._packed_size = 0
        self._messages: dict[int, str] = {}
        # Answers wait in plain lists, since making an array takes longer than a whole tell.
        self._ids: list[int] = []
        self._spans: list[int] = []
        self._values: list[float] = []
        self._seconds: dict[int, Sequence[float]] = {}
        self._origins: dict[int, int] = {}

    def __len__(self) -> int:
        return self.archived + self.backlog

    @property
    def backlog(self) -> int:
        """How many entries are held in memory."""
        return self._packed_size + self._waiting

    @property
    def _waiting(self) -> int:
        return len(self._values) // self._type["outputs"].shape[0]

    @property
    def version(self) -> int:
        """The simulator's version, which the entries from now on will bear."""
        return self._version

    @version.setter
    def version(self, version: int) -> None:
        self._pack()
        self._version = version

    def add(
        self,
        ids: Sequence[int],
        spans: Sequence[int],
        values: Sequence[float],
        seconds: Sequence[float],
    ) -> None:
        """Note answers that all count. `spans` has three numbers an assignment, and `seconds` has
        one a replication or is empty."""
        if seconds:
            self._seconds[len(self._values) // self.design.answer_size] = seconds
        self._ids += ids
        self._spans += spans
        self._values += values

    def add_mixed(
        self,
        id_: int,
        span: Sequence[int],
        values: Sequence[float],
        seconds: Sequence[float],
        origins: Sequence[int],
        messages: Mapping[int, str],
    ) -> None:
        """Note one answer, with an origin for each of its entries and a message for some."""
        self._messages.update((len(self) + offset, text) for offset, text in messages.items())
        self._origins.update(enumerate(origins, self._waiting))
        self.add([id_], span, values, seconds)

    def add_entries(self, entries: Records) -> None:
        self._pack()
        self._packed.append(entries)
        self._packed_size += len(entries)

    def new_entries(self, indexes: Ints, numbers: Ints, seeds: Ints, outputs: Floats) -> Records:
        entries = np.zeros(len(indexes), self._type)
        entries["context"], entries["treatment"] = self.id_map.ids(indexes)
        entries["number"], entries["seed"], entries["outputs"] = numbers, seeds, outputs
        entries["origin"], entries["version"] = Origin.ASKED, self._version
        return entries

    def unarchived(self) -> Page:
        self._pack()
        if len(self._packed) != 1:
            self._packed = [np.concatenate([np.empty(0, self._type), *self._packed])]
        return Page(self.archived, self._packed[0], dict(self._messages))

    def mark_archived(self) -> None:
        self.archived += len(self.unarchived().entries)
        self._packed, self._packed_size, self._messages = [], 0, {}

    def pages(self, start: int = 0) -> Iterator[Page]:
        """Every entry from that position on, in bounded memory."""
        if self.archive and start < self.archived:
            yield from self.archive.pages(start, self.archived)
        recent = self.unarchived()
        for position in range(max(start, self.archived), len(self), PAGE):
            yield recent.part(position)

    def places(self, page: Page) -> Ints:
        """For each entry that counts, its pair's flat index. -1 for one that is set aside, or whose
        pair the study no longer has."""
        indexes = self.id_map.indexes(page.entries["context"], page.entries["treatment"])
        for discard in self.discards:
            indexes[discard.covers(page)] = -1
        return indexes

    def observations(self, page: Page) -> tuple[Ints, Records]:
        """The entries that enter the means, after their pairs' flat indexes."""
        indexes = self.places(page)
        counts = (indexes >= 0) & page.has(*OBSERVATIONS)
        return indexes[counts], page.entries[counts]

    def numbered_runs(self) -> Iterator[Runs]:
        """The observations that are among their pairs' replications, with their numbers."""
        for page in self.pages():
            indexes, entries = self.observations(page)
            own = entries["origin"] != Origin.IMPORTED_APART
            yield indexes[own], entries["number"][own].astype(np.int64), entries["outputs"][own]

    def unnumbered_runs(self, end: int) -> Iterator[Runs]:
        """The other observations before position `end`, with their seeds."""
        for page in takewhile(lambda page: page.start < end, self.pages()):
            indexes, entries = self.observations(page.part(page.start, end - page.start))
            own = entries["origin"] == Origin.IMPORTED_APART
            yield indexes[own], entries["seed"][own].astype(np.int64), entries["outputs"][own]

    def is_undone(self, batch: int) -> bool:
        return any(discard.batch == batch for discard in self.discards)

    def recall(self, ids: Collection[int]) -> dict[int, list[float]]:
        """The values that were accepted under each of these ids, with NaN for a failure."""
        assignments = {id_ % 2**32: id_ for id_ in ids}
        older = (
            self.archive.entries_between(min(assignments), max(assignments)) if self.archive else ()
        )
        found: dict[int, list[float]] = {}
        for entries in (*older, self.unarchived().entries):
            hits = entries[np.isin(entries["assignment"], list(assignments))]
            for assignment, told in zip(
                hits["assignment"].tolist(), hits["outputs"].tolist(), strict=True
            ):
                found.setdefault(assignments[assignment], []).extend(told)
        return found

    def save(self) -> dict[str, Any]:
        """It counts every entry as archived: the caller stores them with it."""
        lists = {"lots": list(self.batches), "discards": list(self.discards)}
        return {"entries": len(self), "version": self._version, **lists}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.archived, self._version = state["entries"], state["version"]
        self.batches = [ImportBatch(*batch) for batch in state["lots"]]
        self.discards = [Discard(*discard) for discard in state["discards"]]

    def take_over(self, archive: Archive | None, recent: Page) -> None:
        """Go on from the `archive` and the `unarchived` entries of another, and change none."""
        self.archive, (self.archived, entries, messages) = archive, recent
        self._messages = dict(messages)
        self.add_entries(entries)

    def _pack(self) -> None:
        if not self._ids:
            return
        spans = np.array(self._spans, np.int64).reshape(-1, 3)
        design, (indexes, numbers) = self.design, self.design.runs(spans)
        outputs = np.array(self._values, np.float64).reshape(len(indexes), -1)
        entries = self.new_entries(indexes, numbers, design.by_run(design.seeds_of(spans)), outputs)
        entries["assignment"] = design.by_run(np.repeat(np.array(self._ids) % 2**32, spans[:, 2]))
        seconds = np.full(spans[:, 2].sum(), np.nan)
        for start, told in self._seconds.items():
            seconds[start : start + len(told)] = told
        entries["seconds"] = design.by_run(seconds)
        entries["origin"][list(self._origins)] = list(self._origins.values())
        self._ids, self._spans, self._values, self._seconds, self._origins = [], [], [], {}, {}
        self.add_entries(entries)

"""What the ledger holds of each run, and what can set a run aside."""

from collections.abc import Mapping
from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from crs_service.arrays import Bools, Ints, Records

PAGE = 100_000
"""The most entries that are read or written at a time."""
ATTEMPTS = 3
"""How often a replication is tried before it has failed for good."""


class Origin(IntEnum):
    ASKED = 1
    IMPORTED = 2
    """In the place of one of its pair's replications."""
    FAILED_ONCE = 3
    """An attempt that is to be repeated."""
    SUPERSEDED = 4
    """Not needed. It is kept only to recognise a repeated tell."""
    IMPORTED_APART = 5
    """Outside its pair's replication numbers. It is paired with such runs that have its seed."""
    FAILED = 6
    """The last attempt."""


IMPORTS = Origin.IMPORTED, Origin.IMPORTED_APART
OBSERVATIONS = Origin.ASKED, *IMPORTS


@cache
def entry_type(outputs: int) -> np.dtype[Any]:
    return np.dtype(
        [
            ("context", "<u4"),  # lasting ids, as in the id map
            ("treatment", "<u4"),
            ("number", "<u4"),
            ("seed", "<u4"),
            ("outputs", "<f8", (outputs,)),  # as the simulator gave them; NaN for a failure
            ("origin", "u1"),
            ("assignment", "<u4"),  # the low half of the assignment's id; 0 for an import
            ("batch", "<u4"),  # which import, from 1; 0 for what was asked
            ("version", "<u4"),  # of the simulator
            ("seconds", "<f4"),  # that its call took; NaN where that is not known
        ]
    )


class Page(NamedTuple):
    start: int
    """The first entry's position in the ledger."""
    entries: Records
    messages: Mapping[int, str]
    """What the simulator said, by the position of each failure."""

    def part(self, start: int, size: int = PAGE) -> "Page":
        """From a position in the ledger."""
        messages = {at: text for at, text in self.messages.items() if start <= at < start + size}
        return Page(start, self.entries[start - self.start :][:size], messages)

    def has(self, *origins: Origin) -> Bools:
        return np.isin(self.entries["origin"], origins)


class ImportBatch(NamedTuple):
    """One import."""

    id: str
    digest: str
    """Of its runs, in whatever order."""
    size: int


class Discard(NamedTuple):
    """Sets aside the entries before position `end` that meet all of its conditions."""

    end: int
    reason: str
    request_id: str = ""
    contexts: Ints | None = None
    treatment: int | None = None
    batch: int = 0
    asked_since: int | None = None
    positions: Ints | None = None

    @property
    def remakes_pairs(self) -> bool:
        """Whether it doubts the simulator at some pairs, and so the runs that are out there too."""
        return not self.batch and self.positions is None

    def covers(self, page: Page) -> Bools:
        entries, positions = page.entries, page.start + np.arange(len(page.entries))
        covered = (positions < self.end) & self.covers_pairs(
            entries["context"], entries["treatment"]
        )
        if self.batch:
            covered &= entries["batch"] == self.batch
        if self.asked_since is not None:
            covered &= (positions >= self.asked_since) & ~page.has(*IMPORTS)
        if self.positions is not None:
            covered &= np.isin(positions, self.positions)
        return covered

    def covers_pairs(self, context_ids: Ints, treatment_ids: Ints) -> Bools:
        covered = np.ones(len(context_ids), bool)
        if self.contexts is not None:
            covered &= np.isin(context_ids, self.contexts)
        if self.treatment is not None:
            covered &= treatment_ids == self.treatment
        return covered

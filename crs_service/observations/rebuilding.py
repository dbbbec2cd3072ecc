"""Works the running statistics out again from the ledger, for the study as it stands."""

from collections import Counter, deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from crs_service.arrays import Bools, Floats, Ints, Records
from crs_service.observations.entries import IMPORTS, OBSERVATIONS, Origin, Page
from crs_service.observations.ledger import Ledger
from crs_service.observations.moments import SKIPPED
from crs_service.observations.summaries import Summaries

# A result lists the latest failures. This many fill a few screens, and the ledger has them all.
FAILURES_KEPT = 100
NOT_IN_STUDY = "their context or treatment has left the study, is excluded, or has other parameters"


class FailedReplication(NamedTuple):
    pair: int
    seed: int
    message: str


def undefined_objective(outputs: Floats) -> str:
    return f"the objective has no finite value where the simulator gives {outputs.tolist()}"


class Rebuilding:
    """Fills empty summaries, a page at a time, and keeps what else the ledger shows."""

    def __init__(self, ledger: Ledger, summaries: Summaries, limits: Ints | None = None) -> None:
        """`limits` has, by flat index, the first replication number that is to be left out."""
        self.attempts = Counter[tuple[int, int]]()
        """Failed attempts, by a pair's flat index and a replication number."""
        self.failures: deque[FailedReplication] = deque(maxlen=FAILURES_KEPT)
        self.imported = Counter[str]()
        """The runs that count, by their import's id."""
        self.set_aside = Counter[str]()
        """The runs that do not, by the reason."""
        self._ledger, self._summaries, self._limits = ledger, summaries, limits
        self._last_call = -1
        for page in ledger.pages():
            self._read(page)
        summaries.end_import()

    def _read(self, page: Page) -> None:
        entries, summaries = page.entries, self._summaries
        indexes, skipped = self._sort_out(page)
        if self._limits is not None:
            late = entries["number"] >= self._limits[indexes]
            indexes[late & ~page.has(Origin.IMPORTED_APART)] = -1
        counts = (indexes >= 0) & ~skipped
        self._count(entries, counts & page.has(Origin.ASKED), counts & page.has(*IMPORTS))
        for at in np.flatnonzero(counts & page.has(Origin.FAILED_ONCE)).tolist():
            self.attempts[int(indexes[at]), int(entries["number"][at])] += 1

        places = np.flatnonzero((indexes >= 0) & page.has(*OBSERVATIONS, Origin.FAILED))
        outputs = entries["outputs"][places]
        has_failed = np.isnan(summaries.measures(indexes[places], outputs)[:, 0])
        self.failures.extend(_failures(page, indexes, places[has_failed & ~skipped[places]]))
        outputs[skipped[places]] = SKIPPED
        # On records, `take` is many times as quick as indexing.
        summaries.record_entries(page.start, indexes[places], entries.take(places), outputs)

    def _sort_out(self, page: Page) -> tuple[Ints, Bools]:
        """Each entry's flat index or -1, and whether it belongs to an import that was undone.

        Such an entry still takes up its number. Other discards free theirs, to be made again.
        """
        indexes = self._ledger.id_map.indexes(page.entries["context"], page.entries["treatment"])
        skipped, unexplained = np.zeros(len(indexes), bool), page.has(*OBSERVATIONS, Origin.FAILED)
        for discard in self._ledger.discards:
            covered = discard.covers(page)
            self.set_aside[discard.reason] += int((covered & unexplained).sum())
            unexplained &= ~covered
            if discard.batch:
                skipped |= covered
            else:
                indexes[covered] = -1
        self.set_aside[NOT_IN_STUDY] += int((unexplained & (indexes < 0)).sum())
        return indexes, skipped

    def _count(self, entries: Records, asked: Bools, imported: Bools) -> None:
        """The runs of one call lie side by side, and share its assignment and number."""
        calls = entries["assignment"][asked].astype(np.int64) << 31 | entries["number"][asked]
        self._summaries.spent += int(np.count_nonzero(np.diff(calls, prepend=self._last_call)))
        self._last_call = int(calls[-1]) if len(calls) else self._last_call
        sizes = np.bincount(entries["batch"][imported])
        for batch in np.flatnonzero(sizes).tolist():
            self.imported[self._ledger.batches[batch - 1].id] += int(sizes[batch])


def _failures(page: Page, indexes: Ints, places: Ints) -> Iterator[FailedReplication]:
    for at in places[-FAILURES_KEPT:].tolist():
        entry = page.entries[at]
        if entry["origin"] == Origin.FAILED:
            message = page.messages.get(page.start + at, "(its message was not kept)")
        else:
            message = undefined_objective(entry["outputs"])
        yield FailedReplication(int(indexes[at]), int(entry["seed"]), message)

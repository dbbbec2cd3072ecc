"""All that is known against a session's simulator, and what that does to its certificate."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from crs_service import limits
from crs_service.arrays import Floats
from crs_service.diagnostics import symptoms
from crs_service.diagnostics.screening import WINDOW, Finding, Screening, no_noise, screen
from crs_service.errors import InputError
from crs_service.observations.ledger import Ledger
from crs_service.observations.summaries import Summaries

ASSUMED = "assumed"
"""The kind of finding that lists what a reader assumed of the study. An import's id may follow."""

# These numbers are judgements. docs/benchmarks/checks.md has the false alarms and the delays that
# they give.
_FIRST_SCREENING = 128
# Until so many runs, outputs that never vary may only be waiting for a rare event. It takes fewer
# where each pair's output is a long number of its own, as a fixed seed would give.
_RUNS_WITHOUT_NOISE = 4096
_RUNS_OF_FROZEN_DRAWS = 1024
# An event that was expected ten times fails to show with a chance of 5 in 100,000.
_EVENTS_AWAITED = 10
# These keep a faulty client from swelling the snapshot.
_MOST_KINDS = 50
_MOST_FILES = 1000
_LONGEST_NAME = 500
_LONGEST_MESSAGE = 4000


class Checks:
    """Findings are recorded by whoever repeats runs, and stand until they are cleared.

    Doubts are worked out from the ledger, so they go when the runs that raised them do.
    """

    def __init__(self, ledger: Ledger, summaries: Summaries) -> None:
        self.findings: dict[str, Finding] = {}
        self.cleared: list[Finding] = []
        self.files: dict[str, str] = {}
        """Digests of the simulator's files, in its current version."""
        self.comparable_from = 0
        """The ledger position since which the simulator is believed to give the same outputs."""
        self.is_waived = False
        """Whether the user has turned the checks off, so that a resemblance bars nothing."""
        self._ledger = ledger
        self._summaries = summaries
        self._study = ledger.id_map.study
        self.screenings: dict[tuple[int, bool], Screening] = {}
        """The latest few, by ledger position. Copies of the session on other threads share them."""

    def record(self, entry: Mapping[str, Any]) -> None:
        """Apply what `check_entry` made. The same entry again changes nothing."""
        for kind in entry["cleared"]:
            if finding := self.findings.pop(kind, None):
                self.cleared = [*self.cleared, finding][-_MOST_KINDS:]
        self.findings |= {finding[0]: Finding(*finding) for finding in entry["findings"]}
        if entry["version"] > self._ledger.version:
            self._ledger.version = entry["version"]
            if entry["outputs_differ"]:
                self.comparable_from = len(self._ledger)
        self.files = self.files if entry["files"] is None else dict(entry["files"])
        self.is_waived = self.is_waived if entry["waived"] is None else entry["waived"]

    def check_entry(
        self,
        findings: Iterable[Finding],
        cleared: Iterable[str],
        files: Mapping[str, str] | None,
        version: int,
        outputs_differ: bool,
        waived: bool | None,
    ) -> dict[str, Any]:
        """An entry for `record`, as plain data. Raises InputError."""
        findings = [f._replace(message=f.message[:_LONGEST_MESSAGE]) for f in findings]
        if not all(finding.kind and finding.message for finding in findings):
            raise InputError("a finding needs a kind and a message")
        kinds = {*self.findings, *(finding.kind for finding in findings)}
        of_imports = {f"{ASSUMED} {batch.id}" for batch in self._ledger.batches}
        limits.check(len(kinds - of_imports), _MOST_KINDS, "kinds of finding")
        limits.check(len(files or ()), _MOST_FILES, "files of a simulator")
        names = *kinds, *(files or {}), *(files or {}).values()
        limits.check(max(map(len, names), default=0), _LONGEST_NAME, "characters in a name")
        if version > self._ledger.version + 1:
            raise InputError(f"the simulator's next version is {self._ledger.version + 1}")
        return {
            "findings": [list(finding) for finding in findings],
            "cleared": [kind for kind in cleared if kind in self.findings],
            "files": None if files is None else dict(files),
            "version": version,
            "outputs_differ": outputs_differ,
            "waived": waived,
        }

    def doubts(self) -> list[Finding]:
        """From all the runs while none is out, and else from those of the last screening."""
        if early := self._doubts_so_far():
            return early
        if self._summaries.outstanding:
            return []
        screening = self._screening(len(self._ledger))
        return [self._no_noise()] if self._is_noiseless(screening) else screening.doubts

    def withholds(self) -> bool:
        return any(finding.withholds for finding in (*self.findings.values(), *self.doubts()))

    def warnings(self) -> list[str]:
        barred = " There is no certificate while this stands." if self._study.stop else ""
        findings = *self.findings.values(), *self.doubts()
        return [f.message + barred * f.withholds for f in findings if not _is_assumption(f)]

    def assumptions(self) -> list[str]:
        """Those about the study, and about the imports that have not been undone."""
        ledger = self._ledger
        standing = (batch for n, batch in enumerate(ledger.batches, 1) if not ledger.is_undone(n))
        kinds = dict.fromkeys([ASSUMED, *(f"{ASSUMED} {batch.id}" for batch in standing)])
        findings = filter(None, map(self.findings.get, kinds))
        return [line for f in filter(_is_assumption, findings) for line in f.message.splitlines()]

    def ends_the_work(self) -> bool:
        """Whether more runs could earn no certificate. It is cheap enough for every ask."""
        return any(doubt.withholds for doubt in self._doubts_so_far())

    def awaits_noise(self) -> bool:
        """Whether no output has varied yet, and more runs may still show that one can."""
        if not self._screens or self._study.deterministic or self._summaries.objective_has_varied():
            return False
        pairs = self._summaries.pairs
        return self._summaries.spent < self._patience(pairs["mean"][pairs["count"] > 0])

    @property
    def _screens(self) -> bool:
        """A session with no checkpoint is an experiment, on a problem that is known to be sound."""
        return self._ledger.archive is not None

    def _doubts_so_far(self) -> list[Finding]:
        """Screenings fall where the ledger has doubled, so that a restart changes none."""
        ledger = self._ledger
        origin = ledger.discards[-1].end if ledger.discards else 0
        grown = len(ledger) - origin
        end = origin + (1 << grown.bit_length() - 1 if grown >= _FIRST_SCREENING else 0)
        screening = self._screening(end)
        if screening.constants is None:
            return screening.doubts
        # One value for all pairs is what a very rare event looks like, so it ends nothing.
        if self._study.deterministic or not np.ptp(screening.constants):
            return []
        pairs = self._summaries.pairs
        calls = (end - origin) / ledger.design.answer_shape[0]
        is_overdue = calls >= self._patience(screening.constants)
        if not (is_overdue and (pairs["count"][pairs["excluded"] == 0] > 1).all()):
            return []
        return [self._no_noise()] if not self._summaries.objective_has_varied() else []

    def _no_noise(self) -> Finding:
        return no_noise(self._summaries.spent or int(self._summaries.pairs["count"].sum()))

    def _screening(self, end: int) -> Screening:
        if not (self._screens and end):
            return Screening([])
        key = end, self.is_waived
        found = self.screenings.pop(key, None) or screen(self._ledger, end, not self.is_waived)
        self.screenings[key] = found
        for stale in list(self.screenings)[:-3]:
            self.screenings.pop(stale, None)
        return found

    def _is_noiseless(self, screening: Screening) -> bool:
        if screening.constants is None or self._study.deterministic:
            return False
        return len(self._ledger) <= WINDOW or not self._summaries.objective_has_varied()

    def _patience(self, constants: Floats) -> float:
        """How many runs may pass before outputs that never vary are held against the simulator."""
        rarest = self._study.stop.rarest_event if self._study.stop else None
        runs = _RUNS_OF_FROZEN_DRAWS if symptoms.look_frozen(constants) else _RUNS_WITHOUT_NOISE
        return max(runs, _EVENTS_AWAITED / rarest) if rarest else runs

    def save(self) -> dict[str, Any]:
        return {
            "findings": [list(finding) for finding in self.findings.values()],
            "cleared": [list(finding) for finding in self.cleared],
            "files": self.files,
            "comparable_from": self.comparable_from,
            "waived": self.is_waived,
        }

    def restore(self, state: Mapping[str, Any] | None) -> None:
        if state:
            self.findings = {finding[0]: Finding(*finding) for finding in state["findings"]}
            self.cleared = [Finding(*finding) for finding in state["cleared"]]
            self.files, self.comparable_from = dict(state["files"]), state["comparable_from"]
            self.is_waived = state["waived"]


def _is_assumption(finding: Finding) -> bool:
    return finding.kind.partition(" ")[0] == ASSUMED and not finding.withholds

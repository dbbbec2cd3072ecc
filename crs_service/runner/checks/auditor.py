"""Runs the checks beside a session's work, and acts on what they find."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple, NoReturn

from crs_client import Assignment, Finding
from crs_service.diagnostics.repeats import wording
from crs_service.diagnostics.repeats.diagnosis import (
    Cause,
    Mismatch,
    Verdict,
    constant_last_line,
    diagnose,
    mismatches,
)
from crs_service.diagnostics.repeats.known import KnownRuns, Run
from crs_service.diagnostics.repeats.schedule import Round, Schedule
from crs_service.runner.checks.fingerprints import Fingerprints
from crs_service.runner.checks.prober import Chunk, Prober
from crs_service.runner.checks.record import BEYOND_REPEATS, CURABLE, Record
from crs_service.runner.checks.resuming import Resumption
from crs_service.simulators.outputs import Outcome
from crs_service.simulators.processes.children import StrayNumberError


class _Sent(NamedTuple):
    round: Round
    chunks: list[Chunk]
    ledger_size: int


class Auditor:
    """Call `open` before any work, `note` and `tend` during it, and `close` at its end.

    Once there is a `mismatch`, let the workers finish, tell their answers, and call `judge`.
    Any of them may raise FindingError, by when the session has the finding and has set aside the
    runs that it spoils. `rule_out_copy` is given a request that seems to show a change, and raises
    if only the workers' copy of the simulator differs.
    """

    def __init__(
        self,
        record: Record,
        prober: Prober,
        files: Fingerprints,
        rule_out_copy: Callable[[Assignment], None],
    ) -> None:
        self.mismatch: Mismatch | None = None
        self.ledger_size = record.at_start["ledger_size"]
        """The caller keeps it roughly up to date."""
        self._record = record
        self.prober = prober
        self._files = files
        self._rule_out_copy = rule_out_copy
        stored = [Run(job, tuple(values), stored=True) for job, values in record.at_start["runs"]]
        self._known = KnownRuns(stored, record.session.study.get("deterministic", False))
        self._schedule = Schedule(self._known)
        self.is_repeating = record.options.checks
        self._has_passed = False
        self._sent = deque[_Sent]()
        self._start = self._sound_until = self.ledger_size

    @property
    def runs_made(self) -> int:
        return self._schedule.made

    def open(self) -> None:
        resumption = Resumption(
            self._record, self._known, self.prober, self._files, self._rule_out_copy
        )
        resumption.check()
        self._has_passed = resumption.has_passed
        self.is_repeating &= resumption.follows_seed
        self._schedule = Schedule(self._known)

    def note(self, job: Assignment, outcome: Outcome) -> None:
        """Learn of a run that succeeded."""
        if self.is_repeating:
            self._schedule.add(Run(job, self.prober.values(job, outcome) or ()))

    def tend(self, runs_left: int) -> None:
        """Take in the repeats that are back, and send those that are due. It never waits."""
        while self.is_repeating and not self.mismatch:
            if self._sent:
                if not all(chunk.future.done() for chunk in self._sent[0].chunks):
                    return
                self._take(self._sent.popleft())
            elif due := self._schedule.next_round():
                self._send(due, runs_left)
            else:
                return

    def judge(self) -> None:
        """Find the cause of the mismatch. If it returns, the work may go on."""
        mismatch, self.mismatch = self.mismatch, None
        assert mismatch
        run, edited = mismatch.run, self._files.edited_meanwhile()
        verdict: Verdict | None = Verdict(Cause.CHANGED, run, run.values, mismatch.repeat)
        if not edited:
            verdict = diagnose(mismatch, self._known, self.prober)
        if verdict and verdict.cause is Cause.CHANGED:
            if not edited:
                self._rule_out_copy(run.job)
            name, is_alone = self._record.session.name, self._record.options.is_alone
            message = wording.explain_change(verdict, edited)
            remedy = wording.remedy_change(name, (), (), is_alone)
            # A stored run that differs says that all of today's are of another simulator.
            since = self._start if run.stored and not edited else self._sound_until
            self._record.refuse(
                Finding(Cause.CHANGED, f"{message} {remedy}", True, run.seed), since
            )
        if verdict:
            self._report(verdict)

    def close(self) -> None:
        """Make the repeats that are still owed, so that even a short run is checked."""
        while self.is_repeating and (due := self._schedule.next_round(closing=True)):
            self._send(due, runs_left=0)
        while self._sent:
            self._take(self._sent.popleft())
        if self.mismatch:
            self.judge()
        self._note_progress(is_over=True)

    def stray(self, error: StrayNumberError) -> NoReturn:
        """Act on a number that came when no answer was due."""
        finding = Finding(Cause.STRAY, f"A stray number stopped the run: {error}", True)
        self._record.refuse(finding, self._sound_until if error.late else None)

    def _send(self, due: Round, runs_left: int) -> None:
        """One worker makes a round, unless the others would be idle before it had finished."""
        jobs, slots = [run.job for run in due.runs], max(self.prober.slots, 1)
        workers = slots if due.afresh and runs_left < len(jobs) * slots else 1
        # A process that has loaded its files goes on with them, whatever the user edits.
        afresh = due.afresh and not self._files.edited_meanwhile()
        size = -(-len(jobs) // workers)
        chunks = [
            self.prober.send(jobs[at : at + size], afresh) for at in range(0, len(jobs), size)
        ]
        self._sent.append(_Sent(due, chunks, self.ledger_size))

    def _take(self, sent: _Sent) -> None:
        runs, answers, passed_over = sent.round.runs, [], list[Sequence[str]]()
        for chunk in sent.chunks:
            answers += self.prober.collect(chunk)
            passed_over += self.prober.last.passed_over
        if self.mismatch or not self.is_repeating:  # An earlier round has shown a fault.
            return
        if found := mismatches(runs, answers, self._known):
            self.mismatch = found[0]
        elif verdict := constant_last_line(runs, passed_over):
            self._report(verdict)
        elif any(answers):
            self._sound_until, self._has_passed = sent.ledger_size, True
            if sent.round.afresh:
                self._note_progress()

    def _report(self, verdict: Verdict) -> None:
        self._record.report(verdict, self.prober.workers.can_restart, self._start)
        self.is_repeating = False  # every later repeat would show the same
        self._has_passed = verdict.cause in BEYOND_REPEATS
        self._note_progress()

    def _note_progress(self, is_over: bool = False) -> None:
        """Record which of the simulator's files are inputs, and clear any mended faults."""
        record = self._record
        record.session.record_checks(files=self._files.after_runs(is_over))
        is_through = self._has_passed and (
            self._schedule.has_made_first_rounds or not self.is_repeating
        )
        if is_through and record.clear(*sorted(CURABLE)):
            record.say("The checks no longer find the simulator's earlier fault.")

"""The session's record of checks, as one run of the workers reads and writes it."""

from collections.abc import Sequence
from typing import NoReturn

from crs_client import CrsError, Finding, Session
from crs_service.diagnostics.repeats import wording
from crs_service.diagnostics.repeats.diagnosis import Cause, Verdict
from crs_service.layout.words import count
from crs_service.runner.options import RunOptions
from crs_service.simulators.processes.children import SimulatorError
from crs_service.study.contexts import Context

MIXED = "mixed-versions"
UNCHECKED = "unchecked-change"
OLD_IMPORTS = "unchecked-imports"
# The runs of a simulator with one of these faults cannot be repeated.
BEYOND_REPEATS = Cause.UNREPEATABLE, Cause.LOADING
# These findings are about the simulator as it was, and are cleared when it passes its checks. Any
# other is about the stored runs, and stays as long as those count.
CURABLE = frozenset(Cause) - set(BEYOND_REPEATS)

# Repeats are chosen among so many. It is a judgement: many times the 48 that a sample takes.
_STORED_RUNS_READ = 500


class FindingError(SimulatorError):
    """A check has shown that the simulator's runs cannot be used."""


def explain_set_aside(runs: int) -> str:
    return f"What may be wrong is set aside, to be made again: {count(runs, 'run')}."


class Record:
    def __init__(self, session: Session, options: RunOptions) -> None:
        self.session = session
        self.options = options
        self.say = options.say
        try:
            self.at_start = session.checks(_STORED_RUNS_READ if options.checks else 0)
        except CrsError as error:
            if error.status != "UNIMPLEMENTED":
                raise
            message = "the server is of an earlier release than this command: upgrade it"
            raise CrsError(message, error.status) from None
        self.findings = {finding.kind: finding for finding in self.at_start["findings"]}
        """Those that were open at the start or were added, and are not cleared yet."""
        self.has_stop = "stop" in session.study

    def add(self, finding: Finding) -> None:
        self.findings[finding.kind] = finding
        self.session.record_checks([finding])

    def clear(self, *kinds: str) -> list[str]:
        """Returns those that were open."""
        if cleared := [kind for kind in kinds if self.findings.pop(kind, None)]:
            self.session.record_checks(cleared=cleared)
        return cleared

    def withhold(self, changes: Sequence[str]) -> None:
        """Bar the certificate until the repeats are through, since an interrupt may come first."""
        if changes and self.options.is_alone and self.at_start["comparable_runs"]:
            self.add(Finding(UNCHECKED, wording.explain_unchecked(changes)))

    def report(self, verdict: Verdict, can_restart: bool, since: int | None) -> None:
        """Record a finding. It returns if that is a mere doubt, which leaves the work worth doing.

        `since` is the ledger position of the first run that these workers told, if there is one.
        """
        study, cause = self.session.study, verdict.cause
        # Treatments that come from one call share its random numbers, whatever they are.
        shares_seeds = bool(study.get("common_random_numbers")) and bool(verdict.run.job.treatment)
        own_folders, outputs = self.options.worker_folders, self.session.shape.outputs
        message = wording.explain(verdict, shares_seeds, own_folders, can_restart, outputs)
        withholds = cause is not Cause.UNREPEATABLE or shares_seeds
        finding = Finding(cause, message, withholds, verdict.run.seed)
        if cause not in (*BEYOND_REPEATS, Cause.UNSTEADY):
            self.refuse(finding, since)
        if cause is Cause.UNSTEADY and verdict.other == verdict.run.values and since is not None:
            job = verdict.run.job
            self.set_aside(since, cause, job.treatment, job.context)
        if withholds and self.has_stop:
            self.refuse(finding, None)
        self.session.record_checks([finding])
        self.say(f"Warning: {message}")

    def refuse(self, finding: Finding, since: int | None) -> NoReturn:
        """Record a finding, set aside the runs from a ledger position on, and end the work."""
        runs = 0 if since is None else self.set_aside(since, finding.kind)
        self.session.record_checks([finding])
        lines = [finding.message]
        if runs:
            lines.append(explain_set_aside(runs))
        if finding.kind != Cause.CHANGED:
            lines.append("Mend that, and run the same command again.")
        raise FindingError("\n".join(lines))

    def set_aside(
        self, since: int, kind: str, treatment: str = "", where: Context | None = None
    ) -> int:
        reason = f"a check of the simulator found a fault ({kind})"
        return self.session.discard(treatment=treatment, where=where, since=since, reason=reason)[
            "runs"
        ]

"""Checks, before any new run is made, that the simulator is the one that made the stored runs."""

from collections.abc import Callable, Collection, Sequence

from crs_client import Assignment, Finding
from crs_client.layout import excluded_at
from crs_service.diagnostics.repeats import wording
from crs_service.diagnostics.repeats.diagnosis import Cause, Mismatch, Verdict, diagnose, mismatches
from crs_service.diagnostics.repeats.jobs import count_pairs, name_job
from crs_service.diagnostics.repeats.known import KnownRuns, Run
from crs_service.errors import listed
from crs_service.layout.words import count
from crs_service.observations.rebuilding import NOT_IN_STUDY
from crs_service.runner.checks.fingerprints import COMMAND, MEMORY, Fingerprints
from crs_service.runner.checks.nearby_files import UNSEEN
from crs_service.runner.checks.prober import Prober
from crs_service.runner.checks.record import (
    BEYOND_REPEATS,
    CURABLE,
    MIXED,
    OLD_IMPORTS,
    UNCHECKED,
    Record,
)
from crs_service.simulators.processes.children import SimulatorError

# The sizes of the first sample are judgements: a dozen is cheap at every start, and tied values
# need more. docs/benchmarks/checks.md measures the edits that these and the numbers below miss.
_FEWEST_REPEATS, _MOST_REPEATS = 8, 12
_REPEATS_OF_TIED_VALUES = 48
# An edit that moves a tenth of a pair's runs escapes so many repeats with a chance of 4%.
_REPEATS_OF_A_PAIR = 30
# These may be made at every start, so they are only the first run and the one least like it.
_REPEATS_OF_A_PAIR_WITH_NO_TRACE = 2
_FAILURES_OF_A_BROKEN_SIMULATOR = 3
# A simulator that fails at random in a tenth of its runs fails so often once in 100,000 pairs.
_ATTEMPTS = 5
# A pooled study may have one run of each pair, and a new file beside the simulator is too little
# reason to make them all again. With a certificate at stake there is no such limit.
_MOST_REPEATS_ON_SUSPICION = 500
_SHARE_REPEATED_ON_SUSPICION = 0.05
_RUNS_THAT_SHOW_SCRATCH_FILES = 2


class Resumption:
    """Call `check` once. It raises where the work must not go on."""

    def __init__(
        self,
        record: Record,
        known: KnownRuns,
        prober: Prober,
        files: Fingerprints,
        rule_out_copy: Callable[[Assignment], None],
    ) -> None:
        self.has_passed = False
        """Whether repeats of stored runs agreed with them."""
        self.follows_seed = True
        self._record = record
        self._session = record.session
        self._known = known
        self._prober = prober
        self._files = files
        self._rule_out_copy = rule_out_copy
        self._edited = files.changed_since(record.at_start["files"])
        if not record.options.is_alone:  # each machine has its own way to start it
            self._edited = [name for name in self._edited if name != COMMAND]
        self._is_new_version = bool(self._edited)
        self._is_certifying = "tolerance" in self._session.study.get("stop", ())
        has_absent = any(g["reason"] == NOT_IN_STUDY for g in self._session.status()["set_aside"])
        files.nearby.watch_pairs(self._session.study, record.at_start["files"], has_absent)

    def check(self) -> None:
        record, start = self._record, self._record.at_start
        if not start["has_earlier_runs"]:
            record.clear(MIXED)
        if not start["comparable_runs"]:
            record.clear(
                Cause.CHANGED, UNCHECKED, *(() if start["has_earlier_runs"] else BEYOND_REPEATS)
            )
        elif not record.options.checks:
            self._go_on_unchecked()
        elif record.findings.keys().isdisjoint(BEYOND_REPEATS):
            self._repeat_stored_runs()
        elif self._edited or UNCHECKED in record.findings:
            self._handle_change(wording.explain_change(None, self._edited))
        else:
            self._warn_of_suspects()
        self._doubt_imports()
        self._session.record_checks(
            files=({} if self._is_new_version else self._files.inputs_in(start["files"]))
            | self._files.at_start(),
            version=start["version"] + self._is_new_version,
            waived=not record.options.checks,
        )
        for finding in filter(None, map(record.findings.get, BEYOND_REPEATS)):
            self.follows_seed = False
            if finding.withholds and record.has_stop and record.options.checks:
                record.refuse(finding, None)
        if start["failed"] and (self._is_new_version or self._failures_succeed()):
            self._retry_failures()

    def _doubt_imports(self) -> None:
        """An import's seeds may be another program's, so only a pair's own runs clear an edit."""
        record, session = self._record, self._session
        if record.options.keep_runs or not session.status()["imported"]:
            record.clear(OLD_IMPORTS)
        elif self._edited and record.options.is_alone and self._has_pairs_with_no_own_run():
            message = wording.explain_old_imports(self._edited)
            record.add(Finding(OLD_IMPORTS, message, self._is_certifying))
            record.say(f"Warning: {message}")

    def _has_pairs_with_no_own_run(self) -> bool:
        session, pairs = self._session, count_pairs(self._session)
        if not session.shape.treatments_at_once:
            pairs -= sum(len(excluded_at(session.study, each)) for each in session.contexts)
        return len(session.checks(pairs, of_each_pair=1)["runs"]) < pairs

    def _retry_failures(self) -> None:
        status = self._session.status()
        if status["replications"] + status["outstanding"] < status["budget"]:
            self._session.discard(failures=True)
            self._record.say("The simulator may have been mended: its failed runs are tried again.")
        else:
            self._record.say("With a larger budget, the failed runs would be tried again.")

    def _go_on_unchecked(self) -> None:
        record = self._record
        self._files.nearby.keep(record.at_start["files"])
        if record.options.keep_runs and (self._edited or UNCHECKED in record.findings):
            self._handle_change("")
        elif self._edited:
            record.add(finding := Finding(UNCHECKED, wording.explain_unchecked(self._edited)))
            record.say(f"Warning: {finding.message}")

    def _suspects(self) -> list[str]:
        """What has changed around the simulator, and was not written by the runs just made."""
        record = self._record
        return self._files.nearby.changed_since(record.at_start["files"], record.options.is_alone)

    def _warn_of_suspects(self) -> None:
        if self._suspects() not in ([], [UNSEEN]):
            scratching = self._known.stored[:_RUNS_THAT_SHOW_SCRATCH_FILES]
            self._prober.together([run.job for run in scratching])
            if suspects := self._suspects():
                self._record.say(
                    f"Warning: the simulator may have changed ({listed(suspects)}), and no "
                    "repeat can show it, since it does not follow its seed. If it has, use --fresh."
                )

    def _repeat_stored_runs(self) -> None:
        """A sample first, which finds most changes quickly. Then every pair, if it may differ."""
        record, stored = self._record, self._known.stored
        was_doubted = not record.findings.keys().isdisjoint([UNCHECKED, Cause.CHANGED])
        may_differ = bool(self._edited) or was_doubted
        record.withhold(self._edited)
        named = {finding.seed for finding in record.findings.values()}
        runs = [run for run in stored if run.seed in named]
        size = self._sample_size(may_differ)
        runs += self._known.choose((run for run in stored if run not in runs), size)
        answers = self._prober.together([run.job for run in runs])
        if len(runs) >= _FAILURES_OF_A_BROKEN_SIMULATOR and not any(answers):
            raise SimulatorError(self._now_fails(runs[-1]))
        if found := mismatches(runs, answers, self._known):
            return self._handle_mismatches(found, runs)
        self.has_passed = any(answers)
        repeated = {(run.pair, run.seed) for run, made in zip(runs, answers, strict=True) if made}
        if changes := self._possible_changes(was_doubted):
            record.withhold(changes)
            self._repeat_every_pair(changes, repeated, may_differ)
        return None

    def _possible_changes(self, was_doubted: bool) -> list[str]:
        """The strongest reason to repeat a run of every pair, if there is one."""
        if self._edited:
            return self._edited
        if was_doubted:
            return ["as found earlier"]
        if suspects := self._suspects():
            return suspects
        return [UNSEEN] if self._repeats_at_every_start() else []

    def _repeats_at_every_start(self) -> bool:
        """No digest sees everything, so a certificate has every pair repeated all the same.

        A simulator in files seldom changes with no trace, and is spared that where it is costly.
        """
        affordable = _SHARE_REPEATED_ON_SUSPICION * self._session.status()["replications"]
        is_worth_it = self._files.is_in_memory or count_pairs(self._session) <= affordable
        return is_worth_it and self._is_certifying and self._record.options.is_alone

    def _sample_size(self, may_differ: bool) -> int:
        stored = self._known.stored
        # Where most values are tied, an edit leaves most of them as they were.
        is_tied = 2 * len({run.values for run in stored}) <= len(stored)
        if may_differ and is_tied and not self._session.study.get("deterministic"):
            return _REPEATS_OF_TIED_VALUES
        return min(max(_FEWEST_REPEATS, len(self._session.treatments)), _MOST_REPEATS)

    def _repeat_every_pair(
        self, changes: Sequence[str], repeated: Collection[object], may_differ: bool
    ) -> None:
        record = self._record
        depth = _REPEATS_OF_A_PAIR_WITH_NO_TRACE if changes == [UNSEEN] else _REPEATS_OF_A_PAIR
        stored = self._session.status()["replications"]
        every = self._session.checks(stored, of_each_pair=depth)["runs"]
        runs = [Run(job, tuple(values), stored=True) for job, values in every]
        runs = [run for run in runs if (run.pair, run.seed) not in repeated]
        most = max(_MOST_REPEATS_ON_SUSPICION, int(_SHARE_REPEATED_ON_SUSPICION * stored))
        extent = "every pair"
        if len(runs) > most and not (may_differ or self._is_certifying):
            pairs, runs = {run.pair for run in runs}, runs[:most]
            extent = extent if len(pairs) <= most else "a sample of the pairs"
        if runs and changes != [UNSEEN]:
            remedy = "--fresh" if record.options.is_alone else "`crs discard`"
            record.say(
                f"The simulator {'has been edited' if self._edited else 'may have changed'} "
                f"({listed(changes)}), so the runs of {extent} are checked: "
                f"{count(len(runs), 'more repeat')}. A change that moves few of a pair's runs can "
                f"escape that. If you have made one, use {remedy}."
            )
        elif len(runs) > _MOST_REPEATS:
            record.say(
                f"The runs of {extent} are checked, in case {UNSEEN} has changed: "
                f"{count(len(runs), 'more repeat')}."
            )
        found, failing = list[Mismatch](), runs
        for _ in range(_ATTEMPTS):
            answers = self._prober.together([run.job for run in failing])
            found += mismatches(failing, answers, self._known)
            failing = [run for run, answer in zip(failing, answers, strict=True) if not answer]
        if found:
            self._handle_mismatches(found, runs)
        elif failing:
            self._rule_out_copy(failing[-1].job)
            cause = self._now_fails(failing[-1])
            self._handle_change(f"{cause[0].upper()}{cause[1:]}\n", failing[-1].seed)
        else:
            record.clear(Cause.CHANGED, UNCHECKED)

    def _now_fails(self, run: Run) -> str:
        return (
            "the simulator now fails even where it succeeded before. For "
            f"{name_job(run.job)}: {self._prober.last_failure}"
        )

    def _handle_mismatches(self, found: list[Mismatch], runs: Sequence[Run]) -> None:
        run, repeat = found[0]
        self._rule_out_copy(run.job)
        changed = Verdict(Cause.CHANGED, run, run.values, repeat)
        verdict = diagnose(found[0], self._known, self._prober) or changed
        if verdict.cause is Cause.CHANGED or (self._edited and verdict.cause in BEYOND_REPEATS):
            differing = self._treatments_in(found)
            tried = {run.job.treatment for run in runs} - {""} or set(self._session.treatments)
            message = wording.explain_change(changed, self._edited)
            if self._edited == [MEMORY]:
                message += f" {wording.DRAWN_BEFOREHAND}"
            self._handle_change(message, run.seed, differing, tried - set(differing))
        else:
            self.follows_seed = self.has_passed = False
            if not self._edited:
                self._record.clear(UNCHECKED)
            self._record.report(verdict, self._prober.workers.can_restart, None)

    def _treatments_in(self, found: list[Mismatch]) -> list[str]:
        """Those whose values differ. One call may have given several."""
        names, differing = self._session.treatments, set[str]()
        for run, repeat in found:
            if run.job.treatment:
                differing.add(run.job.treatment)
                continue
            width = len(repeat) // len(names)
            gaps = enumerate(abs(a - b) for a, b in zip(run.values, repeat, strict=True))
            differing |= {names[column // width] for column, gap in gaps if gap > 0}
        return [name for name in names if name in differing]

    def _handle_change(
        self,
        evidence: str,
        seed: int = 0,
        differing: Sequence[str] = (),
        agreeing: Collection[str] = (),
    ) -> None:
        """The simulator gives other outputs than it gave. It returns if the work may go on."""
        record, session, start = self._record, self._session, self._record.at_start
        doubts = [*start["doubts"], *record.findings.values()]
        passing = {*CURABLE, UNCHECKED, OLD_IMPORTS}
        is_spoilt = any(doubt.withholds and doubt.kind not in passing for doubt in doubts)
        if record.options.keep_runs:
            mixed = Finding(MIXED, wording.MIXED, False)
            session.record_checks([mixed], version=start["version"] + 1, outputs_differ=True)
            record.say("The simulator has changed, and its earlier runs are kept.")
            if not is_spoilt:
                record.clear(Cause.UNREPEATABLE)
        elif is_spoilt and record.has_stop and record.options.is_alone:
            session.discard(since=0, reason="they were made before the simulator was mended")
            record.clear(*BEYOND_REPEATS, MIXED)
            record.say(
                "The simulator has changed. Its earlier runs could never have been certified, so "
                "they are set aside and made again."
            )
        else:
            is_alone = record.options.is_alone
            remedy = wording.remedy_change(
                session.name, differing, agreeing, is_alone, record.options.place
            )
            # One of several workers that is refused before its first run has spoilt nothing.
            record.add(finding := Finding(Cause.CHANGED, f"{evidence} {remedy}", is_alone, seed))
            if is_alone:
                record.clear(UNCHECKED)
            record.refuse(finding, None)
        record.clear(Cause.CHANGED, UNCHECKED)
        self._known.stored.clear()
        self._is_new_version = self.has_passed = True

    def _failures_succeed(self) -> bool:
        """Whether what failed works now, as when a licence or a missing file is back."""
        jobs = self._record.at_start["failed"]
        return self._record.options.checks and any(self._prober.together(jobs))

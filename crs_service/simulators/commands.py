"""Simulators that are programs, and answer on standard output."""

import contextlib
import json
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from crs_client import Assignment, Failure
from crs_client.answers import Shape
from crs_service.simulators.base import Simulator, failure
from crs_service.simulators.input_watch import InputWatch
from crs_service.simulators.outputs import ONE_NUMBER, AnswerLine, NotAnAnswerError, Outcome, shown
from crs_service.simulators.processes.children import (
    Child,
    Children,
    SimulatorError,
    StrayNumberError,
)
from crs_service.simulators.processes.programs import find_program, is_file
from crs_service.simulators.templates import Template
from crs_service.simulators.transcript import Transcript
from crs_service.simulators.waiting import TICK_SECONDS, TimeLimit

_FLUSH = "end each answer with a newline and flush it, before reading the next line"
_BE_EXPLICIT = 'Print other numbers to standard error, or write each answer as {"value": 1.5}'
_FIRST_PAUSE_SECONDS = 5e-5
# These waits are judgements, since no pause proves that a command is done. One that seems to have
# printed all it will is left this long before its input is closed.
_QUIET_SECONDS = 0.5
# One that has answered is then given this long to exit.
_LONGEST_EXIT_SECONDS = 10.0


class _Command(Simulator):
    def _start(self, words: Sequence[str], children: Children) -> Child:
        program = find_program(words[0], self._home)
        if program is None:
            cause = "there is no such program"
            if is_file(self._home / words[0]):
                cause = f"it is no program on the PATH. Name what runs it, or write ./{words[0]}"
            raise SimulatorError(f"cannot start the simulator: {words[0]}: {cause}")
        return children.start([program, *words[1:]], self.folder, self.environment)


class TemplateCommand(_Command):
    """A process for each replication."""

    def __init__(
        self, template: Template, folder: Path, timeout: float | None, shape: Shape = ONE_NUMBER
    ) -> None:
        super().__init__(folder, timeout, shape)
        self._template = template
        if not (template.names_treatment or shape.treatments_at_once):
            self.warnings.append("the command has no {treatment}, so all treatments run alike")
        if "seed" not in template.used:
            self.warnings.append(
                "the command has no {seed}: it must draw new random numbers at each start, "
                "and its runs cannot be repeated"
            )

    @property
    def words(self) -> list[str]:
        return self._template.fill()

    def simulate(self, job: Assignment, children: Children) -> Outcome:
        started = time.perf_counter()
        child = self._start(self._template.fill(job), children)
        child.close_input()
        transcript, self.passed_over = Transcript(self.shape, job.excluded), []
        try:
            for lines in child.bursts(self.timeout):
                child.show(transcript.add(lines))
        except TimeoutError:
            return failure(self._timed_out(), child, children)
        self.seconds = time.perf_counter() - started
        if not child.succeeded:
            return failure(f"the simulator {child.ending}", child, children)
        if not transcript.answers:
            silent = "the simulator ended with nothing on standard output"
            return failure(transcript.doubt or transcript.last_log_line or silent, child, children)
        rivals = transcript.rivals()
        if len(rivals) > 1 and transcript.last_log_line:
            cause = f"{_too_many(rivals)}, and its last line is neither. {_BE_EXPLICIT}"
            return failure(cause, child, children)
        # The last line is the answer even beside explicit ones, if those are many.
        answer = rivals[0] if len(rivals) == 1 else transcript.answers[-1]
        try:
            outcome = transcript.outcome_of(answer)
        except NotAnAnswerError as error:
            return failure(error, child, children)
        self.passed_over = [rival.line for rival in rivals if rival is not answer]
        children.end(child)
        return outcome


@dataclass
class _Behaviour:
    """What has been learnt of a command, which all its processes on a machine share."""

    has_answered: bool = False
    answers_bare: bool = False
    """Whether a bare number has proved to be its answer."""
    reads_ahead: bool = False
    """Whether it may wait for input while it is still at work."""
    is_explicit: bool = False
    """Whether it prints bare numbers beside explicit answers, so that none of those counts."""


class LineCommand(_Command):
    """A lasting process that answers each line of JSON with a line, and may log besides.

    It is sent one request at a time. A bare number is its answer only if it prints no other for
    that request, so the request's output must be known to be complete. It is when the command is
    seen to wait for the next request, or has ended. So where that wait cannot be seen, and wherever
    an answer seems to be missing, its input is closed and it is read to its end. That costs a new
    start, so a command that passed this once is then trusted, and a surplus is noticed late.
    """

    why_silent = f"it may hang, or not flush its output: it must {_FLUSH}"

    def __init__(
        self, command: Sequence[str], folder: Path, timeout: float | None, shape: Shape = ONE_NUMBER
    ) -> None:
        super().__init__(folder, timeout, shape)
        self._command = list(command)
        self._behaviour = _Behaviour()
        self._watch: InputWatch
        self._is_watched = False

    @property
    def words(self) -> list[str]:
        return self._command

    def simulate(self, job: Assignment, children: Children) -> Outcome:
        # It is kept only after a sound answer: anything else leaves its state in doubt.
        child, self._child = self._child, None
        if child is None:
            child = self._start_watched(children)
        elif extra := self.unasked_answers(child):
            cause = f"the simulator printed {shown(extra[0])} when no answer was due"
            raise _stray(cause, True, child, children)
        request = json.dumps(self.request(job)).encode() + b"\n"
        started = time.perf_counter()
        transcript, was_sent = Transcript(self.shape, job.excluded), child.send(request)
        try:
            has_ended = self._read_until_complete(child, transcript)
        except TimeoutError:
            return failure(self._explain_silence(child, transcript), child, children)
        if transcript.answers and (not was_sent or self._watch.unread_bytes() == len(request)):
            children.end(child)
            raise SimulatorError(
                f"the simulator printed {shown(transcript.answers[0].line)} before it had read a "
                "request. A command must read a line of JSON for each answer, or have "
                "placeholders such as {seed}"
            )
        # The wait that proves its output complete is ours, and no part of the run.
        self.seconds = transcript.answered_at - started
        return self._judge(transcript, has_ended, child, children)

    def unasked_answers(self, child: Child) -> list[str]:
        transcript = Transcript(self.shape)
        child.show(transcript.add(child.unread_lines()))
        answers = (
            self._answers_in(transcript) if self._behaviour.answers_bare else transcript.explicit
        )
        return [answer.line for answer in answers]

    def _start_watched(self, children: Children) -> Child:
        child = self._start(self._command, children)
        self._watch = InputWatch(child)
        self._is_watched = not self._behaviour.reads_ahead and self._watch.await_start(self.timeout)
        if self._is_watched:
            child.show(child.catch_up())  # a banner is no answer, even if it is a number
        return child

    def _read_until_complete(self, child: Child, transcript: Transcript) -> bool:
        """Fill the transcript of one request. True if the process ended meanwhile."""
        limit, pause, last_output_at = TimeLimit(self.timeout), TICK_SECONDS, time.monotonic()
        answers: list[AnswerLine] = []
        while (lines := child.listen(limit.step(pause))) is not None:
            if lines:
                # Log output after an answer may be a heartbeat, which would never leave it quiet.
                if child.is_input_closed or not answers:
                    last_output_at = time.monotonic()
                child.show(transcript.add(lines))
                pause, answers = 0.0, self._answers_in(transcript)
            quiet = time.monotonic() - last_output_at
            if child.is_input_closed:
                if answers and quiet > _LONGEST_EXIT_SECONDS:
                    return False
            elif answers and self._is_complete(child, transcript):
                return False
            elif quiet > _QUIET_SECONDS and self._needs_closing(transcript):
                child.close_input()
                last_output_at = time.monotonic()
            pause = min(2 * pause + _FIRST_PAUSE_SECONDS, TICK_SECONDS) if answers else TICK_SECONDS
        return True

    def _is_complete(self, child: Child, transcript: Transcript) -> bool:
        if not self._is_watched:
            return self._behaviour.answers_bare or bool(transcript.explicit)
        if not self._watch.is_waiting():
            return False
        child.show(transcript.add(child.catch_up()))
        return True

    def _needs_closing(self, transcript: Transcript) -> bool:
        if not (self._answers_in(transcript) or transcript.last_log_line):
            return False
        if self._is_watched:
            return self._watch.is_waiting()
        if self._watch.unread_bytes():
            return False
        return bool(
            self._answers_in(transcript) or transcript.doubt or not self._behaviour.has_answered
        )

    def _judge(
        self, transcript: Transcript, has_ended: bool, child: Child, children: Children
    ) -> Outcome:
        answers, was_closed = self._answers_in(transcript), child.is_input_closed
        if has_ended and not (was_closed or child.succeeded or transcript.explicit):
            answers = []  # a number was progress, and then it crashed
        if not answers:
            cause = transcript.doubt or transcript.last_log_line
            if not (was_closed and cause):
                return failure(f"the simulator {child.ending} before it answered", child, children)
            return failure(cause, child, children)
        if len(answers) > 1:
            is_late = self._behaviour.answers_bare and not self._is_watched
            raise _stray(_too_many(answers), is_late, child, children)
        try:
            outcome = transcript.outcome_of(answers[0])
        except NotAnAnswerError as error:
            return failure(error, child, children)
        behaviour = self._behaviour
        behaviour.has_answered = True
        behaviour.answers_bare |= not answers[0].is_explicit
        behaviour.reads_ahead |= was_closed and self._is_watched
        behaviour.is_explicit |= len(transcript.answers) > 1 and not isinstance(outcome, Failure)
        if has_ended or was_closed:
            children.end(child)
        else:
            self._child, child.is_idle = child, True
        return outcome

    def _answers_in(self, transcript: Transcript) -> list[AnswerLine]:
        return transcript.explicit if self._behaviour.is_explicit else transcript.rivals()

    def _explain_silence(self, child: Child, transcript: Transcript) -> str:
        if transcript.answers:
            return f"{self._timed_out()}: it printed a number, and never read another request"
        if self._behaviour.has_answered and not self._behaviour.reads_ahead:
            return self._timed_out()
        child.close_input()  # which makes most programs flush and end
        with contextlib.suppress(TimeoutError):
            if next(child.bursts(1), None):
                return (
                    f"{self._timed_out()}, and printed once its input was closed. It seems not to "
                    f"flush its output: it must {_FLUSH}"
                )
        return f"{self._timed_out()}: it hangs, needs longer, or does not flush its output"


def _too_many(answers: Sequence[AnswerLine]) -> str:
    first, second = (shown(answer.line) for answer in answers[-2:])
    return f"the simulator printed both {first} and {second} where one answer was due"


def _stray(cause: str, is_late: bool, child: Child, children: Children) -> StrayNumberError:
    children.end(child)
    error = StrayNumberError(
        f"{cause}, so its answers cannot be matched to the requests. {_BE_EXPLICIT}. "
        f"{child.last_output}"
    )
    error.late = is_late
    return error

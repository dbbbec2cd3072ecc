"""Separates a command's answer from its log output, such as banners, progress and timings."""

import math
import re
import time
from collections import deque
from collections.abc import Collection, Iterable
from decimal import Context, Decimal

from crs_client import Failure
from crs_client.answers import Shape
from crs_service.simulators.outputs import (
    NUMBER,
    AnswerLine,
    NotAnAnswerError,
    Outcome,
    parse_answer,
    plain,
    shaped,
    shown,
)

# MATLAB and Octave print a matrix's common factor above it. Older Octaves use words.
_SCALE_FACTOR = re.compile(rf"({NUMBER})\s*\*|Common scale factor is ({NUMBER})")
_COLUMN_HEADING = re.compile(r"Columns? \d+( (through|and) \d+)?:?")
_ROW_OF_NUMBERS = re.compile(rf"{NUMBER}([\s,;]+{NUMBER})+")
_BREAKDOWN = re.compile(
    r"^\W*(error|fatal|failed|aborted|traceback)\b|Error:|Exception\b"
    r"|[a-z] (failed|aborted)\b(?!:? 0)",
    re.IGNORECASE,
)
_LABELLED_RESULT = re.compile(
    r"(the )?(result|value|answer|ans|outcome|mean)\s*[:=]", re.IGNORECASE
)
_ENTRY_OF_A_LOG = re.compile(r':\s*"|time|elapsed|progress|iter|step', re.IGNORECASE)
_ANSWERS_KEPT = 1000
_CHARACTERS_KEPT = 1000


class Transcript:
    """What a command printed on standard output for one request."""

    def __init__(self, shape: Shape, excluded: Collection[str] = ()) -> None:
        self.answers: deque[AnswerLine] = deque(maxlen=_ANSWERS_KEPT)
        """The lines that read as answers. A sound command prints one."""
        self.answered_at = math.nan
        """The `time.perf_counter` at which the last of those was read."""
        self.last_log_line: NotAnAnswerError | None = None
        """The last line, unless that was an answer."""
        self.doubt: NotAnAnswerError | None = None
        """A log line since the last answer that may be the real result, or an error message."""
        self._shape = shape
        self._excluded = excluded
        self._factor: str | None = None
        self._factor_is_next = False

    def add(self, lines: Iterable[str]) -> list[str]:
        """Take in more lines, and return those that are log output."""
        log_lines = []
        for line in lines:
            try:
                answer = self._scaled(parse_answer(line, self._shape, self._excluded))
                if len(answer.line) > _CHARACTERS_KEPT:
                    answer = answer._replace(line=answer.line[:_CHARACTERS_KEPT])
                self.answers.append(answer)
                self.answered_at = time.perf_counter()
                self.last_log_line = self.doubt = None
            except NotAnAnswerError as error:
                log_lines.append(line)
                self._note(plain(line), error)
        return log_lines

    @property
    def explicit(self) -> list[AnswerLine]:
        return [answer for answer in self.answers if answer.is_explicit]

    def rivals(self) -> list[AnswerLine]:
        """The answers that are equally likely to be meant."""
        return self.explicit or list(self.answers)

    def outcome_of(self, answer: AnswerLine) -> Outcome:
        """Raises NotAnAnswerError if what followed a bare number puts it in doubt."""
        if self.doubt and not answer.is_explicit:
            raise self.doubt
        return answer.outcome

    def _note(self, text: str, error: NotAnAnswerError) -> None:
        self.last_log_line = error
        if factor := _SCALE_FACTOR.fullmatch(text):
            self._factor, self._factor_is_next = factor[1] or factor[2], True
        elif text.endswith("="):  # another variable is displayed
            self._factor = None
        elif not _COLUMN_HEADING.fullmatch(text):
            self._factor_is_next = False
        if (
            _BREAKDOWN.search(text)
            or _ROW_OF_NUMBERS.fullmatch(text[:1000].strip())
            or (_LABELLED_RESULT.match(text) and text[-1].isdigit())
            or (error.advice and not _ENTRY_OF_A_LOG.search(text))
        ):
            self.doubt = error

    def _scaled(self, answer: AnswerLine) -> AnswerLine:
        factor, is_next, self._factor_is_next = self._factor, self._factor_is_next, False
        if factor is None or not re.fullmatch(NUMBER, answer.line):
            return answer
        if not is_next:  # it is a later row of that matrix, or has nothing to do with it
            cause = (
                f"the simulator printed {shown(answer.line)} some lines below the scale factor "
                f"{factor}, which may or may not apply to it: print the answer alone, with "
                "fprintf('%.17g\\n', value)"
            )
            return answer._replace(outcome=Failure(cause))
        exact = Context(traps=[])  # what overflows becomes infinite, and fails as such
        product = exact.multiply(_decimal(factor, exact), _decimal(answer.line, exact))
        return answer._replace(outcome=shaped(float(product), self._shape))


def _decimal(number: str, context: Context) -> Decimal:
    return context.create_decimal(number.lower().replace("d", "e"))

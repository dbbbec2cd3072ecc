"""Checks a tell, before any of it is applied."""

import math
from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple, TypeAlias

from crs_service import limits
from crs_service.errors import ConflictError, InputError
from crs_service.observations.ledger import Ledger
from crs_service.observations.sampling import SamplingDesign
from crs_service.session.leases import Leases, Span
from crs_service.session.outcomes import TellStatus
from crs_service.study.study import Study

Failures: TypeAlias = Mapping[int, Mapping[int | None, str]]
"""For each assignment: a message for each position that failed, or under None for all."""

# A failure's message is cut to about the length of a long traceback.
_MESSAGE_LENGTH = 4000


class CallResult(NamedTuple):
    id: int
    values: list[float]
    """By replication, treatment and output. NaN where one failed, or is excluded."""
    messages: dict[int, str]
    seconds: Sequence[float] = ()
    """By replication, or empty."""


def is_usable(value: float) -> bool:
    return abs(value) <= limits.OUTPUT_MAGNITUDE


def refuse_output(value: float, where: str, study: Study, column: int = 0) -> InputError:
    name = f" {study.outputs[column]!r} =" if study.outputs else ""
    return InputError(
        f"the output{name} {value} for {where} is refused: outputs must be finite numbers within "
        f"±{limits.OUTPUT_MAGNITUDE:g}. Report a failed replication as a failure"
    )


def describe_shape(design: SamplingDesign) -> str:
    """What one replication has, where that is more than a number."""
    study = design.id_map.study
    outputs = f"the outputs {', '.join(study.outputs)}" if study.outputs else "a value"
    each = f" for each of {', '.join(study.treatment_names)}" * study.all_treatments_at_once
    return f"in this study one replication has {design.answer_size} values: {outputs}{each}"


def check_answers(
    told: tuple[Sequence[int], Sequence[int], Sequence[float], Sequence[float]],
    failures: Failures,
    leases: Leases,
    ledger: Ledger,
) -> list[CallResult | TellStatus]:
    """For each assignment told: the answer to apply, or the status of one that changes nothing."""
    (ids, sizes, values, seconds), design = told, ledger.design
    width = design.answer_size
    for id_ in ids:
        if not leases.first_id <= id_ < leases.next_id:
            raise InputError(f"assignment {id_} was never handed out by this session")
    ended = {id_ for id_ in ids if leases.span_of(id_) is None}
    accepted = ledger.recall(ended) if ended else {}
    checked: list[CallResult | TellStatus] = []
    for id_, size, end in zip(ids, sizes, accumulate(sizes), strict=True):
        span, outputs = leases.span_of(id_), list(values[end - size : end])
        failed = failures.get(id_, {})
        if id_ in accepted:
            answer = _spread(id_, outputs, failed, len(accepted[id_]) // width, width)
            if answer is None or not _repeats(answer, accepted[id_], width):
                raise ConflictError(f"assignment {id_} was already accepted, with other values")
            checked.append(TellStatus.DUPLICATE)
        elif span is None:
            checked.append(TellStatus.SUPERSEDED)
        elif answer := _spread(id_, outputs, failed, span[2], width):
            _check_values(answer, span, design)
            if own := list(seconds[(end - size) // width : end // width]):
                for position in sorted(answer.messages):
                    own.insert(position, math.nan)
                answer = answer._replace(seconds=own)
            accepted[id_] = answer.values
            checked.append(answer)
        else:
            needs = "one value" if width == 1 else f"{width} values"
            raise InputError(
                f"assignment {id_} ({design.name(span[0])}) needs {needs} or a failure for each of "
                f"its {span[2]} seeds, and has {size} values and {len(failed)} failures"
                + ("" if width == 1 else f": {describe_shape(design)}")
            )
    return checked


def _spread(
    id_: int, outputs: list[float], failed: Mapping[int | None, str], size: int, width: int
) -> CallResult | None:
    """Lay the outputs and failures out over `size` replications. None if they do not fit."""
    whole = failed.get(None)
    messages = {} if whole is None else dict.fromkeys(range(size), whole)
    messages |= {position: text for position, text in failed.items() if position is not None}
    if len(outputs) != (size - len(messages)) * width or max(messages, default=-1) >= size:
        return None
    for position in sorted(messages):
        outputs[position * width : position * width] = [math.nan] * width
    return CallResult(id_, outputs, {at: text[:_MESSAGE_LENGTH] for at, text in messages.items()})


def _check_values(answer: CallResult, span: Span, design: SamplingDesign) -> None:
    """Refuse a value that is not finite, and blank out those of excluded treatments."""
    id_map, call, (treatments, outputs) = design.id_map, design.call(span), design.answer_shape
    ignored = id_map.excluded[call.row, call.treatments].tolist()
    for place, value in enumerate(answer.values):
        run, column = divmod(place, outputs)
        position, treatment = divmod(run, treatments)
        if ignored[treatment]:
            answer.values[place] = math.nan
        elif not is_usable(value) and position not in answer.messages:
            index = call.row * id_map.shape[1] + call.treatments[treatment]
            where = f"assignment {answer.id} ({id_map.name_pair(index)})"
            raise refuse_output(value, where, id_map.study, column)


def _repeats(answer: CallResult, accepted: Sequence[float], width: int) -> bool:
    """Within a replication that succeeded, NaN stands where an excluded treatment was ignored."""
    for position, start in enumerate(range(0, len(accepted), width)):
        pairs = zip(
            answer.values[start : start + width], accepted[start : start + width], strict=True
        )
        kept = [(told, before) for told, before in pairs if not math.isnan(before)]
        if (position in answer.messages) == bool(kept) or any(a != b for a, b in kept):
            return False
    return True

"""Puts a session's answers into the protocol's messages."""

from itertools import compress

import numpy as np

from crs_client.proto import service_pb2 as pb
from crs_client.values import to_fields
from crs_service.arrays import Floats
from crs_service.observations.entries import Origin
from crs_service.session.outcomes import Assignments, Finished, Wait
from crs_service.session.session import Session

# A judgement: an idle worker asks at most 50 times a second, and wastes at most five seconds.
_SHORTEST_WAIT_SECONDS = 0.02
_LONGEST_WAIT_SECONDS = 5.0


def fill_ask_response(
    response: pb.AskResponse,
    outcome: Assignments | Wait | Finished,
    session: Session,
    describe: bool,
    now: float,
) -> None:
    match outcome:
        case Assignments():
            _fill_work(response.work, outcome, session, describe)
        case Wait():
            response.wait.reason, response.wait.paused = outcome
            response.wait.retry_seconds = _retry_seconds(session, outcome.paused, now)
        case Finished():
            response.finished.MergeFrom(
                pb.Finished(reason=f"FINISH_REASON_{outcome.name}", message=outcome.value)
            )


def _retry_seconds(session: Session, paused: bool, now: float) -> float:
    """A tenth of the age of the oldest lease: slow simulators are polled for slowly."""
    oldest = next(iter(session.leases.live.values()), None)
    if paused or oldest is None:
        return _LONGEST_WAIT_SECONDS
    age = now - (oldest[1].deadline - oldest[1].seconds)
    return min(max(age / 10, _SHORTEST_WAIT_SECONDS), _LONGEST_WAIT_SECONDS)


def _fill_work(message: pb.Work, work: Assignments, session: Session, describe: bool) -> None:
    study, design = session.study, session.design
    targets, first_numbers, sizes = work.spans.T
    rows, firsts = np.divmod(design.pairs(targets)[:, 0], len(study.treatments))
    message.assignment_ids.extend(work.ids)
    message.contexts.extend(rows.tolist())
    message.treatments.extend(firsts.tolist())
    message.sizes.extend(sizes.tolist())
    message.first_numbers.extend(first_numbers.tolist())
    message.seeds.extend(seeds := work.seeds.tolist())
    message.lease_seconds = work.lease_seconds
    if not describe:
        return
    message.outputs.extend(study.outputs)
    message.treatments_at_once.extend(study.treatment_names if study.all_treatments_at_once else ())
    end = 0
    for id_, call in zip(work.ids, map(design.call, work.spans.tolist()), strict=True):
        start, end = end, end + len(call.numbers)
        context = to_fields(session.context(call.row))
        assignment = message.assignments.add(id=id_, context=context, seeds=seeds[start:end])
        if study.all_treatments_at_once:
            excluded = session.id_map.excluded[call.row]
            assignment.excluded.extend(compress(study.treatment_names, excluded))
            wanted = compress(study.treatments, ~excluded)
            assignment.parameters.extend(to_fields({it.name: it.parameters for it in wanted}))
        else:
            treatment = study.treatments[call.treatments[0]]
            assignment.treatment = treatment.name
            assignment.parameters.extend(to_fields(treatment.parameters))


def observations_page(session: Session, position: int) -> pb.ListObservationsResponse:
    """Those of the ledger's page at that position that count."""
    ledger, has_outputs = session.ledger, bool(session.study.outputs)
    if (page := next(ledger.pages(position), None)) is None:
        return pb.ListObservationsResponse()
    (indexes, entries), end = ledger.observations(page), page.start + len(page.entries)
    rows, treatments = divmod(indexes, len(session.study.treatments))
    outputs, asked = entries["outputs"], entries["origin"] == Origin.ASKED
    values = (
        session.summaries.measures.objective(indexes, outputs) if has_outputs else outputs[:, 0]
    )
    return pb.ListObservationsResponse(
        contexts=rows.tolist(),
        treatments=treatments.tolist(),
        numbers=entries["number"].tolist(),
        seeds=entries["seed"].tolist(),
        values=values.tolist(),
        origins=np.where(asked, pb.ORIGIN_ASKED, pb.ORIGIN_IMPORTED).tolist(),
        outputs=outputs.ravel().tolist() if has_outputs else None,
        seconds=_as_told(entries["seconds"]).tolist(),
        next_page=end if end < len(ledger) else 0,
    )


def _as_told(seconds: Floats) -> Floats:
    """To the six digits that single precision keeps, so that 0.1 does not read 0.10000000149."""
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = 10 ** np.clip(5 - np.floor(np.log10(seconds, dtype=float)), 0, 15)
    return np.asarray(np.round(seconds * scale) / scale)

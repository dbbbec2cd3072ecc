"""Puts results and predictions into the protocol's messages."""

import numpy as np

from crs_client.proto import result_pb2
from crs_client.proto import service_pb2 as pb
from crs_client.values import to_record
from crs_service.server.descriptions import contexts_message, goal_message, state_and_reason
from crs_service.session.result import Result
from crs_service.session.session import Session


def result_message(session: Session, with_history: bool) -> result_pb2.Result:
    study, result = session.study, Result(session)
    state, reason = state_and_reason(session)
    pairs = session.tables.pairs[: len(study.contexts)]
    message = result_pb2.Result(
        session=study.name,
        state=state,
        reason=reason,
        strategy=study.strategy.name,
        goal=goal_message(study),
        budget=study.budget,
        replications=session.tables.spent,
        imported=sum(session.imports.values()),
        contexts=contexts_message(study),
        treatments=study.treatment_names,
        pcs=dict(zip(("expected", "minimum", "all"), result.pcs, strict=True)),
        reliable=True,
        best=result.best.tolist(),
        confidence=result.confidence.tolist(),
        counts=pairs["count"].ravel().tolist(),
        means=(study.sign * result.estimates.means).ravel().tolist(),
        standard_errors=np.sqrt(result.estimates.variances).ravel().tolist(),
        gaps=result.gaps.means.ravel().tolist(),
        gap_standard_errors=np.sqrt(result.gaps.variances).ravel().tolist(),
        failed=pairs["failed"].ravel().tolist(),
    )
    for failure in session.failures:
        row, treatment = divmod(failure.pair, len(study.treatments))
        message.failures.add(
            context=to_record(session.context(row)),
            treatment=study.treatments[treatment].name,
            seed=failure.seed,
            message=failure.message,
        )
    if study.stop and hasattr(session.stopping, "certificate"):
        certificate = session.stopping.certificate()
        message.warnings.extend(certificate.warnings)
        message.certificate.CopyFrom(
            result_pb2.Certificate(
                certified=certificate.certified,
                tolerance=study.stop.tolerance,
                confidence=study.stop.confidence,
                open_contexts=np.asarray(certificate.open_contexts).tolist(),
                replications_needed=np.asarray(certificate.replications_needed).tolist(),
                total_replications_needed=certificate.total_replications_needed,
            )
        )
    if with_history:
        points = [p for p in session.history if p[0] < session.tables.spent]
        spent, expected, minimum, joint = zip(
            *points, [session.tables.spent, *result.pcs], strict=True
        )
        message.history.CopyFrom(
            result_pb2.History(
                replications=map(int, spent), expected=expected, minimum=minimum, all=joint
            )
        )
    return message


def predictions_message(session: Session, request: pb.PredictRequest) -> pb.PredictResponse:
    raise NotImplementedError

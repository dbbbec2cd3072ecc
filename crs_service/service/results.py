"""Puts results and predictions into the protocol's messages."""

import math
import re
from typing import Any

import numpy as np
from google.protobuf.message import Message

from crs_client.proto import result_pb2
from crs_client.proto import service_pb2 as pb
from crs_client.values import from_record, to_record
from crs_service.estimators.estimates import Estimates, sample_estimates
from crs_service.estimators.regression import Fit
from crs_service.results.prediction import Predictions
from crs_service.results.result import Result, Summary, by_row, joined
from crs_service.service.certificates import certificate_message
from crs_service.service.cost_effectiveness import cost_effectiveness_message
from crs_service.service.descriptions import goal_message, map_contexts_message, state_and_reason
from crs_service.session.session import Session

# The fields that say how sure an estimate is, in any message but these.
_NO_ESTIMATES = "Certificate", "Contexts", "Record", "Field"
_UNCERTAINTY = re.compile(
    r".*standard_errors?|confidence|expected_loss(es)?|expected|minimum|all|icer_(lower|upper)"
)


def result_message(session: Session, with_history: bool) -> result_pb2.Result:
    study, result = session.study, Result(session)
    state, reason = state_and_reason(session)
    view, reported = session.view, joined([found.reported for found in result.maps])
    pairs = view.pairs[: view.n_contexts]

    def by_pair(values: Any) -> list[Any]:
        """What every scenario has in common, for each row of the map."""
        return list(by_row([values] * len(result.maps)).ravel().tolist())

    message = result_pb2.Result(
        session=study.name,
        state=state,
        reason=reason,
        strategy=study.strategy.name,
        goal=goal_message(study),
        budget=study.budget,
        replications=session.tables.spent,
        imported=sum(session.imports.values()),
        contexts=map_contexts_message(study),
        treatments=study.treatment_names,
        estimator=result.estimator,
        **_figures(session, result),
        reliable=result.reliable,
        best=result.best.tolist(),
        confidence=result.confidence.tolist(),
        expected_losses=result.losses.tolist(),
        counts=by_pair(pairs["count"]),
        means=_means(reported, study.sign),
        standard_errors=_errors(reported),
        gaps=result.gaps.means.ravel().tolist(),
        gap_standard_errors=_errors(result.gaps),
        failed=by_pair(pairs["failed"]),
        excluded=by_pair(view.excluded) if view.excluded.any() else None,
        model=_fit_message(session, result.fit) if result.fit else None,
        history=_history_message(session, result) if with_history else None,
        objective=study.objective,
        cost_effectiveness=cost_effectiveness_message(session, result, with_history),
    )
    if any(found.whole.is_pooled for found in result.maps):
        message.pooled_means.extend(_means(result.estimates, study.sign))
        message.pooled_standard_errors.extend(_errors(result.estimates))
    for name, output in view.outputs.items():
        own = sample_estimates(output.pairs, output.differences)[: view.n_contexts]
        errors = by_pair(np.sqrt(own.variances))
        message.outputs.add(name=name, means=by_pair(own.means), standard_errors=errors)
    for values, found in zip(study.scenarios.varied or (), result.maps, strict=False):
        message.scenarios.add(scenario=to_record(values), **_figures(session, Summary([found])))
    message.warnings.extend(result.warnings())
    message.warnings.extend(study.idle_parts())
    for failure in session.failures:
        row, treatment = divmod(failure.pair, len(study.treatments))
        message.failures.add(
            context=to_record(session.context(row)),
            treatment=study.treatments[treatment].name,
            seed=failure.seed,
            message=failure.message,
        )
    if certificate := session.stop.certificate():
        message.certificate.CopyFrom(certificate_message(certificate))
        message.warnings.extend(certificate.warnings)
    return message


def withdraw_uncertainty(message: Any) -> None:
    """Blank every measure of uncertainty, since each takes the runs for sound and independent."""
    for field in message.DESCRIPTOR.fields:
        held = getattr(message, field.name)
        if field.type == field.TYPE_DOUBLE and _UNCERTAINTY.fullmatch(field.name):
            if isinstance(held, float):
                setattr(message, field.name, math.nan)
            else:
                held[:] = [math.nan] * len(held)
        elif field.message_type and field.message_type.name not in _NO_ESTIMATES:
            is_single = isinstance(held, Message)
            for part in [held] * message.HasField(field.name) if is_single else held:
                withdraw_uncertainty(part)


def _figures(session: Session, summary: Summary) -> dict[str, Any]:
    """The fields that a result and each of its scenarios have in common."""
    figures: dict[str, Any] = {
        "pcs": dict(zip(("expected", "minimum", "all"), summary.pcs, strict=True)),
        "expected_loss": summary.expected_loss,
    }
    if single := summary.one_for_all:
        name = session.study.treatments[single.treatment].name
        figures["one_for_all"] = single._asdict() | {"treatment": name}
    return figures


def _means(estimates: Estimates, sign: float) -> list[float]:
    return list((sign * estimates.means + 0.0).ravel().tolist())  # no -0.0


def _errors(estimates: Estimates) -> list[float]:
    return list(np.sqrt(estimates.variances).ravel().tolist())


def _fit_message(session: Session, fit: Fit) -> result_pb2.ModelFit:
    coefficients, errors = fit.coefficients()
    message = result_pb2.ModelFit(
        terms=fit.model.terms,
        coefficients=(session.study.sign * coefficients + 0.0).ravel().tolist(),
        standard_errors=errors.ravel().tolist(),
        design=[to_record(session.context(row)) for row in fit.model.design.tolist()],
        design_counts=session.tables.pairs["count"][fit.model.design].ravel().tolist(),
    )
    if test := fit.lack_of_fit:
        message.lack_of_fit.CopyFrom(result_pb2.LackOfFit(**vars(test), rejected=test.rejected))
    return message


def _history_message(session: Session, result: Result) -> result_pb2.History:
    spent = session.tables.spent
    # A point has no expected loss in checkpoint format 1, and no figures if they failed.
    points = [[*point, *[math.nan] * 4][:5] for point in session.history if point[0] < spent]
    replications, *columns = zip(*points, [spent, *result.pcs, result.expected_loss], strict=True)
    names = "expected", "minimum", "all", "expected_loss"
    return result_pb2.History(
        replications=map(int, replications), **dict(zip(names, columns, strict=True))
    )


def predictions_message(session: Session, request: pb.PredictRequest) -> pb.PredictResponse:
    names = session.study.treatment_names
    predictions = Predictions(session, [from_record(context) for context in request.contexts])
    message = pb.PredictResponse(treatments=names)
    columns = (
        predictions.best.tolist(),
        predictions.confidence.tolist(),
        (session.study.sign * predictions.estimates.means + 0.0).tolist(),
        np.sqrt(predictions.estimates.variances).tolist(),
    )
    for position, (best, confidence, means, errors) in enumerate(zip(*columns, strict=True)):
        outside = predictions.outside.get(position)
        message.predictions.add(
            best=names[best] if best >= 0 else "",
            confidence=confidence,
            means=means,
            standard_errors=errors,
            outside_design=outside is not None,
            warnings=[outside, *predictions.warnings] if outside else predictions.warnings,
        )
    return message

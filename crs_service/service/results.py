"""The one adapter from a result's tables, and from predictions, to the protocol's messages."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from google.protobuf.message import Message

from crs_client.proto import result_pb2
from crs_client.proto import service_pb2 as pb
from crs_client.values import from_fields, from_record, to_record
from crs_service.estimators.regression import Fit
from crs_service.results.cost_effectiveness import CostEffectiveness
from crs_service.results.prediction import Predictions
from crs_service.results.result import Result, read_result
from crs_service.results.tables import Table, economic_tables_of, tables_of
from crs_service.service import descriptions
from crs_service.session.session import Session
from crs_service.stopping.rule import Certificate
from crs_service.study.contexts import describe

# The fields that say how sure an estimate is, in any message but these.
_NO_ESTIMATES = "Certificate", "Contexts", "Record", "Field"
_UNCERTAINTY = re.compile(
    r".*standard_errors?|confidence|expected_loss(es)?|expected|minimum|all|icer_(lower|upper)"
)
# No other thread runs while a list goes into a message. This many values take a few milliseconds.
_AT_A_TIME = 50_000
# The column of a table that fills each repeated field of a message.
_CHOICES = {"best": "best", "confidence": "confidence", "expected_losses": "expected_loss"}
_MEANS = {
    "counts": "count",
    "failed": "failed",
    "means": "mean",
    "standard_errors": "standard_error",
    "gaps": "gap",
    "gap_standard_errors": "gap_standard_error",
    "pooled_means": "pooled_mean",
    "pooled_standard_errors": "pooled_standard_error",
}
_RATIOS = {
    "dominance": "status",
    "versus": "versus",
    "icers": "icer",
    "icer_lower": "icer_lower",
    "icer_upper": "icer_upper",
}
_POINTS = {"means": "", "increments": "incremental_", "over_cheapest": "over_cheapest_"}
_POINT = "cost", "cost_standard_error", "effect", "effect_standard_error"


def result_message(
    session: Session,
    with_history: bool,
    settings: Iterable[Any] = (),
    into: result_pb2.Result | None = None,
) -> result_pb2.Result:
    """`settings` are the fields of a request's `overrides`.

    `into` is an empty message to fill, such as a response's. That saves copying a large result.
    """
    overrides = from_fields(settings)
    result = read_result(session, overrides)
    study, tables = result.study, tables_of(result)
    state, reason = descriptions.state_and_reason(session)
    heading = result_pb2.Result(
        session=study.name,
        state=state,
        reason=reason,
        strategy=study.strategy.name,
        goal=descriptions.goal_message(study),
        budget=study.budget,
        replications=session.summaries.spent,
        imported=sum(session.imports.values()),
        contexts=descriptions.map_contexts_message(study),
        treatments=study.treatment_names,
        estimator=result.estimator,
        pcs=_pcs_message(*result.pcs),
        expected_loss=result.expected_loss,
        reliable=result.reliable,
        model=_fit_message(result, result.fit) if result.fit else None,
        objective=study.objective,
        set_aside=descriptions.set_aside_messages(session),
        overrides=settings,
    )
    message = result_pb2.Result() if into is None else into
    message.MergeFrom(heading)
    _fill_map(message, result, tables)
    if with_history:
        message.history.CopyFrom(_history_message(result, [] if overrides else session.history))
    warnings = [*session.checks.warnings(), *result.warnings(), *study.idle_parts()]
    if economics := CostEffectiveness.of(result):
        _fill_economics(message.cost_effectiveness, economics, with_history)
        warnings += economics.warnings()
    for failure in result.session.failures:
        row, treatment = divmod(failure.pair, len(study.treatments))
        message.failures.add(
            context=to_record(session.context(row)),
            treatment=study.treatments[treatment].name,
            seed=failure.seed,
            message=failure.message,
        )
    if not overrides and (certificate := session.stop.certificate()):
        message.certificate.CopyFrom(_certificate_message(certificate))
        warnings += certificate.warnings
    message.warnings.extend([*warnings, *session.checks.assumptions()])
    if overrides:
        message.warnings.append(
            f"The runs are read with {describe(overrides)}. They were chosen for the study's own "
            "objective, so this reading is not certified."
        )
    if result.session is not session:
        result.session.dispose()
    if session.checks.withholds():
        message.reliable = False
        _withdraw_uncertainty(message)
    return message


def _fill(message: Any, table: Table, columns: Mapping[str, str]) -> None:
    for field, column in columns.items():
        if column in table.columns:
            values = table.columns[column].ravel()
            for start in range(0, len(values), _AT_A_TIME):
                getattr(message, field).extend(values[start : start + _AT_A_TIME].tolist())


def _fill_map(message: result_pb2.Result, result: Result, tables: Mapping[str, Table]) -> None:
    study, means = result.study, tables["means"]
    _fill(message, tables["choices"], _CHOICES)
    _fill(message, means, _MEANS)
    if means.columns["excluded"].any():
        message.excluded.extend(means.flat("excluded"))
    for at, name in enumerate(study.outputs):
        # The message repeats an output's means for each scenario.
        shape, outputs = means.columns["mean"].shape, tables["outputs"].columns
        own = {key: np.broadcast_to(outputs[key][at][:, None], shape) for key in outputs}
        _fill(message.outputs.add(name=name), means._replace(columns=own), _MEANS)
    scenarios, varied = tables["scenarios"], list(study.scenarios.varied or ())
    for at in range(len(result.maps)):
        row = {name: column[at].item() for name, column in scenarios.columns.items()}
        single = None
        if row["one_for_all"] >= 0:
            single = result_pb2.OneForAll(
                treatment=study.treatments[row["one_for_all"]].name,
                gain=row["gain"],
                standard_error=row["gain_standard_error"],
            )
        if single and not at:
            message.one_for_all.CopyFrom(single)
            if len(varied) > 1:
                message.one_for_all.scenario.CopyFrom(to_record(varied[0]))
        if varied:
            message.scenarios.add(
                scenario=to_record(varied[at]),
                pcs=_pcs_message(row["pcs_e"], row["pcs_m"], row["pcs_a"]),
                expected_loss=row["expected_loss"],
                one_for_all=single,
            )


def _fill_economics(
    message: result_pb2.CostEffectiveness, economics: CostEffectiveness, with_sweep: bool
) -> None:
    form, tables = economics.form, economic_tables_of(economics, with_sweep)
    message.cost, message.effect = form.cost, form.effect
    # Under another objective, the map does not change where that value passes an ICER.
    message.threshold = (form.threshold or "") if economics.is_the_objective else ""
    message.thresholds.extend(form.thresholds)
    message.threshold_variables.extend(economics.threshold_variables)
    message.settings.extend(to_record(setting.values) for setting in economics.settings)
    message.cautions.extend(economics.cautions())
    message.population_share = economics.share
    for part, name in (message.contexts, "increments"), (message.population, "population"):
        _fill(part, tables[name], _RATIOS)
        for field, prefix in _POINTS.items():
            _fill(getattr(part, field), tables[name], {f"{c}s": prefix + c for c in _POINT})
    for step, threshold in enumerate(tables["thresholds"].flat("threshold") if with_sweep else ()):
        columns = {name: c[step].ravel().tolist() for name, c in tables["sweep"].columns.items()}
        message.sweep.add(threshold=threshold, **columns)


def _pcs_message(expected: float, minimum: float, all_right: float) -> result_pb2.Pcs:
    return result_pb2.Pcs(expected=expected, minimum=minimum, all=all_right)


def _certificate_message(certificate: Certificate) -> result_pb2.Certificate:
    """All but its warnings, which join those of the result."""
    return result_pb2.Certificate(
        certified=certificate.certified,
        tolerance=certificate.tolerance,
        confidence=certificate.confidence,
        open_contexts=certificate.open_contexts.tolist(),
        replications_needed=certificate.replications_needed.tolist(),
        total_replications_needed=certificate.total_replications_needed,
        scope=certificate.scope,
        assumes=certificate.assumes,
        blind_spot=certificate.blind_spot,
        notice=certificate.notice,
    )


def _fit_message(result: Result, fit: Fit) -> result_pb2.ModelFit:
    session, (coefficients, errors) = result.session, fit.coefficients()
    message = result_pb2.ModelFit(
        terms=fit.model.terms,
        coefficients=(result.study.sign * coefficients + 0.0).ravel().tolist(),
        standard_errors=errors.ravel().tolist(),
        design=[to_record(session.context(row)) for row in fit.model.design.tolist()],
        design_counts=session.summaries.pairs["count"][fit.model.design].ravel().tolist(),
    )
    if test := fit.lack_of_fit:
        message.lack_of_fit.CopyFrom(result_pb2.LackOfFit(**vars(test), rejected=test.rejected))
    return message


def _history_message(result: Result, history: list[list[float]]) -> result_pb2.History:
    spent = result.session.summaries.spent
    # A point has no expected loss in checkpoint format 1, and no figures if they failed.
    points = [[*point, *[math.nan] * 4][:5] for point in history if point[0] < spent]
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
    is_withheld = session.checks.withholds()
    warnings = predictions.warnings + (session.checks.warnings() if is_withheld else [])
    for position, (best, confidence, means, errors) in enumerate(zip(*columns, strict=True)):
        outside = predictions.outside.get(position)
        message.predictions.add(
            best=names[best] if best >= 0 else "",
            confidence=confidence,
            means=means,
            standard_errors=errors,
            outside_design=outside is not None,
            warnings=[outside, *warnings] if outside else warnings,
        )
    if is_withheld:
        _withdraw_uncertainty(message)
    return message


def _withdraw_uncertainty(message: Any) -> None:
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
                _withdraw_uncertainty(part)

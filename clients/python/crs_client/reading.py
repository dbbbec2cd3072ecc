"""Turns the service's messages into plain data."""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any

from crs_client import types
from crs_client.cost_effectiveness import read_cost_effectiveness, read_sweep
from crs_client.lazy import listed
from crs_client.proto import result_pb2, service_pb2, study_pb2
from crs_client.values import from_contexts, from_fields, from_record, from_value, is_grid

_GOALS = {study_pb2.GOAL_MINIMIZE: "minimize", study_pb2.GOAL_MAXIMIZE: "maximize"}


def read_study(study: study_pb2.Study) -> dict[str, Any]:
    """The study, shaped like a study file."""
    data: dict[str, Any] = {"name": study.name}
    if study.goal in _GOALS:
        data["goal"] = _GOALS[study.goal]
    data["budget"] = study.budget
    if study.HasField("seed"):
        data["seed"] = study.seed
    data["treatments"] = [
        {"name": t.name, "parameters": from_fields(t.parameters)} if t.parameters else t.name
        for t in study.treatments
    ]
    data["contexts"] = _read_table(study.contexts)
    if study.contexts.weights:
        data["weights"] = list(study.contexts.weights)
    if study.common_random_numbers:
        data["common_random_numbers"] = True
    data["strategy"] = read_strategy(study.strategy)
    if study.HasField("model"):
        data["model"] = _read_model(study.model)
    if study.HasField("stop"):
        data["stop"] = {field.name: value for field, value in study.stop.ListFields()}
        if study.stop.range:
            data["stop"]["range"] = list(study.stop.range)
    optional = {
        "outputs": list(study.outputs),
        "objective": study.objective,
        "scenarios": _read_scenarios(study.scenarios),
        "exclude": [
            {"treatment": e.treatment, "where": from_fields(e.where)} for e in study.exclude
        ],
        "all_treatments_at_once": study.all_treatments_at_once,
        "deterministic": study.deterministic,
        "estimator": study.estimator,
        "economics": {field.name: text for field, text in study.economics.ListFields()},
    }
    return data | {key: value for key, value in optional.items() if value}


def _read_table(table: study_pb2.Contexts) -> dict[str, Any] | list[types.Context]:
    if is_grid(table):
        return {column.name: list(map(from_value, column.levels)) for column in table.columns}
    return from_contexts(table)


def _read_scenarios(scenarios: study_pb2.Scenarios) -> dict[str, Any] | list[types.Context]:
    varied, constants = _read_table(scenarios.varied), from_fields(scenarios.constants)
    return varied | constants if isinstance(varied, dict) else [row | constants for row in varied]


def read_strategy(strategy: study_pb2.Strategy) -> dict[str, Any]:
    return {"name": strategy.name or "auto", **from_fields(strategy.options)}


def _read_model(model: study_pb2.Model) -> dict[str, Any]:
    parts = {
        "basis": list(model.terms) or model.basis,
        "features": {feature.name: list(feature.values) for feature in model.features},
        "design": [from_record(context) for context in model.design],
    }
    return {key: value for key, value in parts.items() if value}


def read_status(session: service_pb2.Session) -> types.SessionStatus:
    return {
        "name": session.name,
        "state": _state(session.state),
        "reason": session.reason,
        "revision": session.revision,
        "strategy": session.strategy,
        "budget": session.budget,
        "replications": session.replications,
        "outstanding": session.outstanding,
        "imported": session.imported,
        "failed": session.failed,
        "contexts": session.context_count,
        "treatments": session.treatment_count,
        "workers": [
            {
                "name": worker.name,
                "leases": worker.leases,
                "replications": worker.replications,
                "idle_seconds": worker.idle_seconds,
            }
            for worker in session.workers
        ],
        "ledger_size": session.ledger_size,
        "imports": [{"id": i.id, "size": i.size, "undone": i.undone} for i in session.imports],
        "set_aside": _set_aside(session.set_aside),
    }


def _set_aside(groups: Iterable[result_pb2.SetAside]) -> list[types.SetAside]:
    return [{"reason": group.reason, "runs": group.runs} for group in groups]


def read_strategy_info(strategy: service_pb2.StrategyInfo) -> types.StrategyInfo:
    return {
        "name": strategy.name,
        "summary": strategy.summary,
        "package": strategy.package,
        "options": [
            {
                "name": option.name,
                "type": option.type,
                "default": from_value(option.default_value),
                "description": option.description,
            }
            for option in strategy.options
        ],
    }


def read_result(result: result_pb2.Result, lazy: bool = False) -> types.Result:
    """With `lazy`, the dicts of the map's rows and of their tables are made as they are read."""
    contexts = from_contexts(result.contexts)
    data: types.Result = {
        "session": result.session,
        "state": _state(result.state),
        "reason": result.reason,
        "strategy": result.strategy,
        "goal": _GOALS[result.goal],
        "budget": result.budget,
        "replications": result.replications,
        "imported": result.imported,
        "estimator": result.estimator,
        "expected_loss": _number(result.expected_loss)
        if result.HasField("expected_loss")
        else None,
        "one_for_all": _one_for_all(result),
        "pcs": _pcs(result.pcs.expected, result.pcs.minimum, result.pcs.all),
        "scenarios": [
            {
                "scenario": from_record(summary.scenario),
                "pcs": _pcs(summary.pcs.expected, summary.pcs.minimum, summary.pcs.all),
                "expected_loss": _number(summary.expected_loss),
                "one_for_all": _one_for_all(summary),
            }
            for summary in result.scenarios
        ],
        "reliable": result.reliable,
        "certified": result.certificate.certified,
        "warnings": list(result.warnings),
        "failures": [
            {
                "context": from_record(failure.context),
                "treatment": failure.treatment,
                "seed": failure.seed,
                "message": failure.message,
            }
            for failure in result.failures
        ],
        "set_aside": _set_aside(result.set_aside),
        "stop": _stop(result.certificate, contexts) if result.HasField("certificate") else None,
        "model": _fit(result.model, list(result.treatments)) if result.HasField("model") else None,
        "objective": result.objective or None,
        "overrides": from_fields(result.overrides),
        "cost_effectiveness": None,
        "contexts": listed(len(contexts), partial(_context_results, result, contexts), lazy),
    }
    if result.HasField("cost_effectiveness"):
        tables = result.cost_effectiveness
        data["cost_effectiveness"] = read_cost_effectiveness(
            tables, contexts, result.treatments, lazy
        )
        if tables.sweep:
            data["threshold_sweep"] = read_sweep(tables, lazy)
    if result.HasField("history"):
        history = result.history
        points = zip(history.expected, history.minimum, history.all, strict=True)
        losses = _optional(history.expected_loss, len(history.replications))
        data["history"] = [
            {"replications": replications, **_pcs(*point), "expected_loss": loss}
            for replications, point, loss in zip(history.replications, points, losses, strict=True)
        ]
    return data


def read_prediction(
    prediction: result_pb2.Prediction, context: types.Context, treatments: Iterable[str]
) -> types.Prediction:
    columns = treatments, _numbers(prediction.means), _numbers(prediction.standard_errors)
    return {
        "context": context,
        "best": prediction.best,
        "confidence": _number(prediction.confidence),
        "outside_design": prediction.outside_design,
        "warnings": list(prediction.warnings),
        "treatments": [
            {"name": name, "mean": mean, "standard_error": error}
            for name, mean, error in zip(*columns, strict=True)
        ],
    }


def _context_results(
    result: result_pb2.Result, contexts: list[types.Context], start: int, stop: int
) -> list[types.ContextResult]:
    names = list(result.treatments)
    rows, part = slice(start, stop), slice(start * len(names), stop * len(names))
    contexts = contexts[rows]
    estimates = result.means, result.standard_errors, result.gaps, result.gap_standard_errors
    size = len(contexts) * len(names)
    outputs: list[dict[str, types.Estimate]] = [{} for _ in range(size)]
    for output in result.outputs:
        figures = _numbers(output.means[part]), _numbers(output.standard_errors[part])
        for found, mean, error in zip(outputs, *figures, strict=True):
            found[output.name] = {"mean": mean, "standard_error": error}
    pairs: list[types.TreatmentResult] = [
        {
            "name": name,
            "count": count,
            "mean": mean,
            "standard_error": error,
            "gap": gap,
            "gap_standard_error": gap_error,
            "failed": failed,
            "excluded": excluded,
            "pooled_mean": pooled,
            "pooled_standard_error": sd,
            "outputs": named,
        }
        for name, count, failed, mean, error, gap, gap_error, excluded, pooled, sd, named in zip(
            names * len(contexts),
            result.counts[part],
            result.failed[part],
            *(_numbers(column[part]) for column in estimates),
            result.excluded[part] or [False] * size,
            _optional(result.pooled_means[part], size),
            _optional(result.pooled_standard_errors[part], size),
            outputs,
            strict=True,
        )
    ]
    weights = result.contexts.weights[rows] or [1.0] * len(contexts)
    losses = _optional(result.expected_losses[rows], len(contexts))
    columns = contexts, weights, result.best[rows], _numbers(result.confidence[rows]), losses
    return [
        {
            "context": context,
            "weight": weight,
            "best": names[best] if best >= 0 else None,
            "confidence": confidence,
            "expected_loss": loss,
            "treatments": pairs[index * len(names) : (index + 1) * len(names)],
        }
        for index, (context, weight, best, confidence, loss) in enumerate(
            zip(*columns, strict=True)
        )
    ]


def _one_for_all(figures: result_pb2.Result | result_pb2.ScenarioSummary) -> types.OneForAll | None:
    if not figures.HasField("one_for_all"):
        return None
    found = figures.one_for_all
    gain, error = _number(found.gain), _number(found.standard_error)
    read: types.OneForAll = {"treatment": found.treatment, "gain": gain, "standard_error": error}
    if found.HasField("scenario"):
        read["scenario"] = from_record(found.scenario)
    return read


def _optional(column: Iterable[float], size: int) -> list[float | None]:
    """A column that the service leaves empty where it does not apply."""
    return _numbers(column) or [None] * size


def _stop(certificate: result_pb2.Certificate, contexts: list[types.Context]) -> types.StopState:
    needed = _numbers(certificate.replications_needed)
    return {
        "tolerance": certificate.tolerance,
        "confidence": certificate.confidence,
        "open_contexts": [
            {"index": index, "context": contexts[index], "replications_needed": replications}
            for index, replications in zip(certificate.open_contexts, needed, strict=True)
        ],
        "replications_needed": _number(certificate.total_replications_needed),
        "scope": certificate.scope or "all",
        "assumes": list(certificate.assumes),
        "blind_spot": certificate.blind_spot if certificate.HasField("blind_spot") else None,
        "notice": certificate.notice or None,
    }


def _fit(fit: result_pb2.ModelFit, treatments: list[str]) -> types.ModelFit:
    def by_treatment(column: Iterable[float]) -> dict[str, list[float | None]]:
        return dict(zip(treatments, _rows(_numbers(column), len(fit.terms)), strict=True))

    test = fit.lack_of_fit
    lack_of_fit: types.LackOfFit = {
        "statistic": _number(test.statistic),
        "degrees_of_freedom": test.degrees_of_freedom,
        "p_value": _number(test.p_value),
        "rejected": test.rejected,
    }
    design = zip(fit.design, _rows(list(fit.design_counts), len(treatments)), strict=True)
    return {
        "terms": list(fit.terms),
        "coefficients": by_treatment(fit.coefficients),
        "standard_errors": by_treatment(fit.standard_errors),
        "design": [{"context": from_record(point), "counts": counts} for point, counts in design],
        "lack_of_fit": lack_of_fit if fit.HasField("lack_of_fit") else None,
    }


def _rows(values: list[Any], width: int) -> list[list[Any]]:
    return [values[start : start + width] for start in range(0, len(values), width)]


def _pcs(expected: float, minimum: float, joint: float) -> types.Pcs:
    return {"expected": _number(expected), "minimum": _number(minimum), "all": _number(joint)}


def _state(state: int) -> str:
    return result_pb2.SessionState.Name(state).removeprefix("SESSION_STATE_").lower()


def _number(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _numbers(values: Iterable[float]) -> list[float | None]:
    numbers: list[Any] = list(values)
    # Most columns have no gap, and one sum shows that sooner than a test of each number.
    return numbers if math.isfinite(sum(numbers)) else list(map(_number, numbers))

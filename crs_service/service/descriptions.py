"""Describes studies, sessions and strategies in the protocol's messages."""

from typing import Any

from crs_client.proto import result_pb2, study_pb2
from crs_client.proto import service_pb2 as pb
from crs_client.values import to_fields, to_record, to_value
from crs_service.plugin.registry import Offer
from crs_service.plugin.strategy import Strategy
from crs_service.session.session import Session
from crs_service.study.contexts import Contexts
from crs_service.study.study import ModelChoice, Study


def goal_message(study: Study) -> study_pb2.Goal:
    return study_pb2.GOAL_MAXIMIZE if study.goal == "maximize" else study_pb2.GOAL_MINIMIZE


def contexts_message(study: Study) -> study_pb2.Contexts:
    return _table_message(study.contexts, study.weights)


def map_contexts_message(study: Study) -> study_pb2.Contexts:
    """A row for each context and scenario, with its context's weight."""
    weights = [weight for weight in study.weights or () for _ in range(len(study.scenarios))]
    return _table_message(study.map_contexts, weights)


def _table_message(table: Contexts, weights: list[float] | None = None) -> study_pb2.Contexts:
    message = study_pb2.Contexts(weights=weights)
    for name, levels, codes in zip(table.names, table.levels, table.codes.T, strict=True):
        column = message.columns.add(name=name, levels=map(to_value, levels))
        if not table.is_grid:
            column.codes.extend(codes.tolist())
    return message


def study_message(study: Study) -> study_pb2.Study:
    return study_pb2.Study(
        name=study.name,
        goal=goal_message(study),
        budget=study.budget,
        seed=study.seed,
        treatments=[
            study_pb2.Treatment(name=treatment.name, parameters=to_fields(treatment.parameters))
            for treatment in study.treatments
        ],
        contexts=contexts_message(study),
        strategy={"name": study.strategy.name, "options": to_fields(study.strategy.options)},
        model=_model_message(study.model) if study.model else None,
        stop=study.stop.model_dump(exclude_none=True) if study.stop else None,
        common_random_numbers=study.common_random_numbers,
        outputs=study.outputs,
        objective=study.objective,
        economics=dict(study.economics) if study.economics else None,
        scenarios=study_pb2.Scenarios(
            varied=_table_message(study.scenarios.varied) if study.scenarios.varied else None,
            constants=to_fields(study.scenarios.constants),
        ),
        exclude=[{"treatment": e.treatment, "where": to_fields(e.where)} for e in study.exclude],
        all_treatments_at_once=study.all_treatments_at_once,
        deterministic=study.deterministic,
        estimator=None if study.estimator == "auto" else study.estimator,
    )


def _model_message(model: ModelChoice) -> study_pb2.Model:
    has_terms = isinstance(model.basis, list)
    features = (model.features or {}).items()
    return study_pb2.Model(
        basis=None if has_terms else model.basis,
        terms=model.basis if has_terms else None,
        features=[study_pb2.Feature(name=name, values=values) for name, values in features],
        design=map(to_record, model.design or ()),
    )


def state_and_reason(session: Session) -> tuple[result_pb2.SessionState, str]:
    if finished := session.finished:
        return result_pb2.SESSION_STATE_FINISHED, finished.value
    if session.pause:
        return result_pb2.SESSION_STATE_PAUSED, session.pause
    return result_pb2.SESSION_STATE_RUNNING, ""


def progress_message(session: Session) -> pb.Session:
    """The plain counters, which can be read while another thread works on the session."""
    study = session.study
    return pb.Session(
        name=study.name,
        state=result_pb2.SESSION_STATE_RUNNING,
        revision=session.revision,
        incarnation=session.incarnation,
        strategy=study.strategy.name,
        budget=study.budget,
        replications=session.summaries.spent,
        outstanding=session.held,
        imported=sum(session.imports.copy().values()),
        failed=int(session.summaries.pairs["failed"].sum()) if session.failures else 0,
        context_count=len(study.contexts),
        treatment_count=len(study.treatments),
        ledger_size=len(session.ledger),
    )


def session_message(session: Session, now: float, brief: bool = False) -> pb.Session:
    message = progress_message(session)
    message.state, message.reason = state_and_reason(session)
    message.workers.extend(pb.Worker(**worker._asdict()) for worker in session.leases.workers(now))
    for number, batch in enumerate(session.ledger.batches, 1):
        message.imports.add(id=batch.id, size=batch.size, undone=session.ledger.is_undone(number))
    message.set_aside.extend(set_aside_messages(session))
    if not brief:
        message.study.CopyFrom(study_message(session.study))
        message.extra_contexts.extend(map(to_record, session.extra_contexts))
    return message


def set_aside_messages(session: Session) -> list[result_pb2.SetAside]:
    return [result_pb2.SetAside(reason=why, runs=runs) for why, runs in session.set_aside.items()]


def strategy_message(offer: Offer[Strategy]) -> pb.StrategyInfo:
    options = offer.kind.Options.model_json_schema().get("properties", {})
    return pb.StrategyInfo(
        name=offer.kind.name,
        summary=offer.summary,
        package=offer.package,
        options=[
            pb.OptionInfo(
                name=name,
                type=_type_in_words(option),
                default_value=None
                if option.get("default") is None
                else to_value(option["default"]),
                description=option.get("description", ""),
            )
            for name, option in options.items()
        ],
    )


def _type_in_words(schema: dict[str, Any]) -> str:
    if "enum" in schema:
        return " or ".join(f'"{choice}"' for choice in schema["enum"])
    if "anyOf" in schema:
        return " or ".join(_type_in_words(s) for s in schema["anyOf"] if s.get("type") != "null")
    return str(schema.get("type", "any"))

"""The ways in which a session comes to be: created, opened again, or made from another.

A session that is made from another leaves that one as it is.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from crs_service.errors import CrsError, InputError
from crs_service.estimators.building import build_model
from crs_service.estimators.linear import LinearModel
from crs_service.observations.entries import Discard
from crs_service.observations.id_map import IdMap
from crs_service.observations.ledger import Archive
from crs_service.plugin.registry import Registry
from crs_service.session.detaching import LastAnswers
from crs_service.session.discards import Selection, budget_left, discard_for
from crs_service.session.session import Session
from crs_service.session.succession import rebuild
from crs_service.study.changes import keeps_statistics
from crs_service.study.contexts import Context
from crs_service.study.study import Study


def create(study: Study, registry: Registry, first_id: int = 1) -> Session:
    model, extra_contexts = _model(study, registry)
    session = Session(IdMap(study, extra_contexts), model, registry, first_id=first_id)
    session.estimation.check()
    session.allocator.start(study.strategy, registry)
    _check_budget(session)
    return session


def reopen(
    study: Study,
    registry: Registry,
    state: Mapping[str, Any],
    events: Sequence[Any],
    archive: Archive | None = None,
    now: float = 0.0,
) -> Session:
    """A missing or broken plugin pauses the session, and leaves its data within reach."""
    id_map, model, fault = IdMap(study, state["extra_contexts"]), None, None
    id_map.restore(state["roster"])
    try:
        model = _model(study, registry, id_map.extra_contexts, state["design"])[0]
    except CrsError as error:  # it was built before, so its plugin has gone
        fault = str(error)
    session = Session(id_map, model, registry, state["revision"], archive=archive)
    session.restore(state, now)
    try:
        if not fault:
            session.allocator.start(study.strategy, registry)
    except CrsError as error:
        fault = str(error)
    session.allocator.fault = fault
    session.allocator.restore(state["allocator"])
    session.replay(events, now)
    return session


def update(old: Session, study: Study, resume: bool = False, now: float = 0.0) -> Session:
    """The session under an edited study, whose fixed parts must be the same.

    With `resume`, the failures that paused it are tried again.
    """
    retry = resume and old.failure_pause and budget_left(old)
    discard = discard_for(old, Selection(failures=True)) if retry else None
    session = _successor(old, study, discard, now)
    if resume:
        session.failure_pause = None
        session.summaries.forget_streaks()
    _check_budget(session, is_raised=study.budget >= old.study.budget)
    return session


def discard(old: Session, selection: Selection, now: float = 0.0) -> Session | None:
    """The session with some runs set aside. None if that would change nothing."""
    record = discard_for(old, selection)
    return _successor(old, old.study, record, now) if record else None


def reading(old: Session, study: Study) -> Session:
    """The same runs under another objective. It must never be stored or asked."""
    session = _unstarted(old, study, None, 0.0)
    session.allocator.strategy = LastAnswers(old.allocator, estimator_only=True)
    return session


def _successor(old: Session, study: Study, discard: Discard | None, now: float) -> Session:
    """The strategy keeps its state unless its data, its options, the model or the stop changed."""
    rule = ("strategy", "model", "stop", "estimator", "deterministic")
    same_rule = not discard and keeps_statistics(old.study, study)
    same_rule = same_rule and all(getattr(study, key) == getattr(old.study, key) for key in rule)
    state = old.allocator.save() if same_rule else None
    if same_rule:
        old.allocator.raise_fault()
    session = _unstarted(old, study, discard, now)
    session.estimation.check()
    session.allocator.start(study.strategy, old.registry)
    if state:
        session.allocator.restore(state)
    return session


def _unstarted(old: Session, study: Study, discard: Discard | None, now: float) -> Session:
    same_contexts = study.contexts is old.study.contexts or study.contexts == old.study.contexts
    same_model = same_contexts and (study.model, study.exclude) == (
        old.study.model,
        old.study.exclude,
    )
    design = old.view.model.design if same_model and old.view.model else None
    model, extras = _model(study, old.registry, old.extra_contexts if same_contexts else (), design)
    session = Session(old.id_map.edited(study, extras), model, old.registry, old.revision + 1)
    state = old.save_without_strategy()
    session.restore_records(state)
    session.ledger.take_over(old.ledger.archive, old.ledger.unarchived())
    session.leases.last_seen = dict(old.leases.last_seen)
    if discard or not keeps_statistics(old.study, study):
        rebuild(session, old, discard)
    else:
        session.restore_progress(state, now)
        session.strategy_waits = False
        if study.weights != old.study.weights:  # What contexts share is averaged by them.
            session.summaries.end_import()
    return session


def _model(
    study: Study,
    registry: Registry,
    extra_contexts: Sequence[Context] = (),
    design: Sequence[int] | np.ndarray[Any, Any] | None = None,
) -> tuple[LinearModel | None, list[Context]]:
    if study.model is None:
        return None, list(extra_contexts)
    return build_model(study, registry.bases, extra_contexts, None if design is None else [*design])


def _check_budget(session: Session, is_raised: bool = False) -> None:
    """Runs that come back with their pair may pass a budget, which is then simply spent."""
    study, used = session.study, session.summaries.spent + session.summaries.outstanding
    if study.budget < used and not is_raised:
        raise InputError(f"a budget of {study.budget} is below the {used} that are spent or out")
    first_stage = session.allocator.minimum_budget()
    session.allocator.save()  # a state that cannot be saved is better found now
    session.allocator.raise_fault()
    if first_stage and study.budget < used + first_stage:
        raise InputError(
            f"a budget of {study.budget} is too small for the first stage of strategy "
            f"{study.strategy.name!r}: the smallest that works is {used + first_stage}"
        )

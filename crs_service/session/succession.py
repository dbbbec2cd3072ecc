"""Carries a session's runs and leases over an edit or a discard."""

from collections import Counter
from dataclasses import replace

import numpy as np

from crs_service.observations.entries import Discard
from crs_service.observations.rebuilding import Rebuilding
from crs_service.session.leases import Span
from crs_service.session.session import Session


def rebuild(session: Session, old: Session, discard: Discard | None) -> None:
    """Fill a session that has the ledger of `old`, and no statistics or leases yet."""
    summaries = session.summaries
    if discard:
        session.ledger.discards.append(discard)
    rebuilt = Rebuilding(session.ledger, summaries)
    session.failures, session.imports = rebuilt.failures, dict(rebuilt.imported)
    session.set_aside = dict(+rebuilt.set_aside)
    session.history = [point for point in session.history if point[0] <= summaries.spent]
    _carry_leases(session, old, discard)
    _carry_attempts(session, rebuilt.attempts)
    session.queue_unanswered()
    if old.failure_pause:
        session.pause_on_streak(np.arange(summaries.pairs.size))
    if not session.failure_pause:
        summaries.forget_streaks()
    if not session.id_map.extends(old.id_map) or _calls_differ(session, old):
        session.incarnations = [*old.incarnations, old.incarnation + 1]


def _calls_differ(session: Session, old: Session) -> bool:
    """Whether a call for all treatments at once must now give others than before."""
    treatments = session.id_map.treatment_ids, old.id_map.treatment_ids
    return session.study.all_treatments_at_once and not (
        np.array_equal(*treatments) and session.study.exclude == old.study.exclude
    )


def _carry_leases(session: Session, old: Session, discard: Discard | None) -> None:
    """Work that is out stays out, if its answer would still count."""
    leases, before = session.leases, old.leases
    leases.first_id, leases.next_id = before.first_id, before.next_id
    leases.earliest_deadline = before.earliest_deadline
    spans = {id_: span for id_, (span, _) in before.live.items()} | before.lapsed
    if not spans or _calls_differ(session, old):
        return
    old_spans = np.array(list(spans.values()), np.int64)
    ids = old.id_map.ids(old.design.pairs(old_spans[:, 0]).ravel())
    # Some pair of a target that still stands says where it now is.
    targets = session.design.targets(
        session.id_map.indexes(*ids).reshape(len(spans), -1).max(axis=1)
    )
    if discard and discard.remakes_pairs:
        targets[discard.covers_pairs(*ids).reshape(len(spans), -1).any(axis=1)] = -1
    for (id_, (_, first, size)), target in zip(spans.items(), targets.tolist(), strict=True):
        span: Span = [target, first, size]
        if target >= 0 and id_ in before.live:
            leases.live[id_] = span, replace(before.live[id_][1])
        elif target >= 0:
            leases.lapsed[id_] = span
    indexes, numbers = old.design.runs(old_spans[targets >= 0])
    awaited = old.summaries.awaits(indexes, numbers)
    indexes = session.id_map.indexes(*old.id_map.ids(indexes[awaited]))
    session.summaries.issue(np.column_stack([indexes, numbers[awaited], np.ones_like(indexes)]))


def _carry_attempts(session: Session, attempts: Counter[tuple[int, int]]) -> None:
    """A replication that has failed before is owed its remaining attempts, and no more."""
    runs = np.array([[*run, 1] for run in attempts], np.int64).reshape(-1, 3)
    session.summaries.issue(runs)
    runs = runs[session.summaries.awaits(runs[:, 0], runs[:, 1])]
    failures, targets = session.leases.failures, session.design.targets(runs[:, 0]).tolist()
    for target, (index, number, _) in zip(targets, runs.tolist(), strict=True):
        failures[target, number] = max(failures.get((target, number), 0), attempts[index, number])

"""Turns a user's wish to set runs aside into a record for the ledger."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from crs_service.arrays import Ints
from crs_service.errors import CrsError, InputError, NotFoundError, suggest
from crs_service.observations.entries import Discard, Origin
from crs_service.session.session import Session
from crs_service.study.contexts import describe


@dataclass(frozen=True)
class Selection:
    """Runs that meet every condition given. None concerns an outcome, which would bias a mean."""

    treatment: str = ""
    where: Mapping[str, Any] = field(default_factory=dict)
    failures: bool = False
    import_id: str = ""
    since: int | None = None
    reason: str = ""
    request_id: str = ""


def discard_for(session: Session, selection: Selection) -> Discard | None:
    """None where there is nothing to do: for a repeated request, or where nothing has failed."""
    ledger = session.ledger
    if selection.request_id and any(d.request_id == selection.request_id for d in ledger.discards):
        return None
    discard = Discard(
        end=len(ledger),
        reason=selection.reason or _in_words(selection),
        request_id=selection.request_id,
        contexts=_context_ids(session, selection.where),
        treatment=_treatment_id(session, selection.treatment),
        asked_since=selection.since,
    )
    if selection.import_id:
        if selection.treatment or selection.where or selection.failures or selection.since:
            raise InputError("an import is undone as a whole: give its id and no other condition")
        batch = _batch(session, selection.import_id)
        return None if ledger.is_undone(batch) else discard._replace(batch=batch)
    if selection.failures:
        positions = _failures(session, discard)
        return discard._replace(positions=positions) if len(positions) else None
    return discard


def budget_left(session: Session) -> int:
    return max(session.study.budget - session.summaries.spent - session.summaries.outstanding, 0)


def _context_ids(session: Session, where: Mapping[str, Any]) -> Ints | None:
    if not where:
        return None
    session.study.contexts.check_condition(where, "the discard", session.extra_contexts)
    if not (matches := session.id_map.matching(where)).any():
        raise InputError(f"no context has {describe(where)}")
    return session.id_map.context_ids[matches]


def _treatment_id(session: Session, name: str) -> int | None:
    names = session.study.treatment_names
    if name and name not in names:
        raise InputError(f"the study has no treatment {name!r}: {suggest(name, names)}")
    return int(session.id_map.treatment_ids[names.index(name)]) if name else None


def _batch(session: Session, import_id: str) -> int:
    """The latest of that id, since one that was undone may have come again."""
    numbers = {batch.id: number for number, batch in enumerate(session.ledger.batches, 1)}
    if import_id not in numbers:
        hint = suggest(import_id, numbers) if numbers else "it has had none"
        raise NotFoundError(f"session {session.study.name!r} has no import {import_id!r}: {hint}")
    return numbers[import_id]


def _failures(session: Session, discard: Discard) -> Ints:
    """The positions of every attempt at the failed replications for which the budget has room.

    They must be made again on their own seeds: to forget them would be to discard by outcome.
    """
    attempts: dict[tuple[int, int], list[int]] = {}
    failed: dict[tuple[int, int], None] = {}
    for page in session.ledger.pages() if session.failures else ():
        indexes = session.ledger.places(page)
        wanted = (indexes >= 0) & page.has(Origin.FAILED_ONCE, Origin.FAILED) & discard.covers(page)
        for at in np.flatnonzero(wanted).tolist():
            entry = page.entries[at]
            call = int(session.design.targets(indexes[at])), int(entry["number"])
            attempts.setdefault(call, []).append(page.start + at)
            if entry["origin"] == Origin.FAILED:
                failed[call] = None
    if failed and not budget_left(session):
        raise CrsError("failures are tried again, and the budget has no room for that: raise it")
    retried = list(failed)[: budget_left(session)]
    return np.array([position for call in retried for position in attempts[call]], np.int64)


def _in_words(selection: Selection) -> str:
    if selection.import_id:
        return f"the import {selection.import_id} was undone"
    of = f" of treatment {selection.treatment}" if selection.treatment else ""
    at = f" at {describe(selection.where)}" if selection.where else ""
    if selection.failures:
        return f"the failures{of}{at} were tried again on their own seeds"
    return f"the runs{of}{at} were discarded"

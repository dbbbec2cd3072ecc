"""The calls that a session can ask of its simulator, and their names in messages."""

from collections.abc import Mapping, Sequence
from typing import Any

from crs_client import Assignment, Session
from crs_service.study.contexts import describe


def name_job(job: Assignment) -> str:
    which = f"treatment {job.treatment}" if job.treatment else "the call"
    return f"{which} at {describe(job.context)}, seed {job.seeds[0]}"


def called_treatments(session: Session) -> Sequence[str]:
    """Those that a call may name. One that gives all of them at once names none."""
    return [""] if session.shape.treatments_at_once else session.treatments


def count_pairs(session: Session) -> int:
    return len(called_treatments(session)) * len(session.contexts)


def treatment_parameters(study: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """For each treatment of a `Session.study`."""
    return dict(
        (item, {}) if isinstance(item, str) else (item["name"], item["parameters"])
        for item in study["treatments"]
    )

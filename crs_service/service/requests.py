"""Checks the protocol's requests, and turns them into a session's arguments."""

import math
from typing import Any

import numpy as np

from crs_client.proto import service_pb2 as pb
from crs_client.proto import study_pb2
from crs_client.reading import read_study
from crs_client.values import from_fields, is_grid
from crs_service import limits
from crs_service.errors import InputError, NotFoundError, StaleRevisionError
from crs_service.session.answers import Failures, describe_shape
from crs_service.session.discards import Selection
from crs_service.session.imports import Runs
from crs_service.session.session import Session
from crs_service.study.exclusions import Exclusion
from crs_service.study.study import Study, decode_study_text, parse_study
from crs_service.study.validation import validate


def study_data(request: pb.CreateSessionRequest | pb.UpdateSessionRequest) -> dict[str, Any] | None:
    match request.WhichOneof("definition"):
        case "study_text":
            return decode_study_text(request.study_text)
        case "study":
            _check_study_message(request.study)
            return read_study(request.study)
    return None


def new_study(request: pb.CreateSessionRequest) -> Study:
    data = study_data(request)
    if data is None:
        raise InputError("the request has neither `study` nor `study_text`")
    return parse_study(data)


def _check_study_message(study: study_pb2.Study) -> None:
    """Refuse what a study file could not even express."""
    if study.model.basis and study.model.terms:
        raise InputError("the model has both a basis and terms: give one of them")
    _check_table(study.contexts, "context")
    _check_table(study.scenarios.varied, "scenario")


def _check_table(table: study_pb2.Contexts, kind: str) -> None:
    columns = table.columns
    if len({column.name for column in columns}) < len(columns):
        raise InputError(f"two {kind} variables have the same name")
    for column in () if is_grid(table) else columns:
        limits.check(len(column.codes), limits.CONTEXTS, "contexts")
        if len(column.codes) != len(columns[0].codes):
            raise InputError(f"columns {columns[0].name!r} and {column.name!r} differ in length")
        if max(column.codes, default=0) >= len(column.levels):
            raise InputError(f"{kind} variable {column.name!r} has a code beyond its levels")


def is_outdated(incarnation: int, session: Session) -> bool:
    """Whether the caller reads indexes as they were before an edit."""
    if incarnation and incarnation not in session.incarnations:
        raise NotFoundError(
            f"session {session.study.name!r} was deleted, and another now has its name: attach anew"
        )
    return incarnation not in (0, session.incarnation)


def check_incarnation(incarnation: int, session: Session) -> None:
    if is_outdated(incarnation, session):
        raise StaleRevisionError(study_changed(session))


def study_changed(session: Session) -> str:
    return f"the contexts or treatments of session {session.study.name!r} were edited: attach anew"


def ask_arguments(request: pb.AskRequest, lease_seconds: float) -> dict[str, Any]:
    limits.check(request.count, limits.BATCH, "replications in one ask")
    limits.check(len(request.request_id), limits.LABEL_LENGTH, "characters in request_id")
    limits.check(len(request.worker), limits.LABEL_LENGTH, "characters in the worker's name")
    if not 0 <= request.lease_seconds <= limits.LEASE_SECONDS:
        raise InputError(f"lease_seconds must lie between 0 and {limits.LEASE_SECONDS:,}")
    return {
        "count": request.count or 1,
        "lease_seconds": request.lease_seconds or lease_seconds,
        "request_id": request.request_id,
        "worker": request.worker,
        "largest": min(request.assignment_size or math.inf, limits.ASSIGNMENT_SIZE),
    }


def tell_arguments(
    request: pb.TellRequest, session: Session
) -> tuple[list[int], list[int], list[float], Failures, list[float]]:
    design, width = session.design, session.design.answer_size
    items = max(len(request.values) // width, len(request.assignment_ids), len(request.failures))
    limits.check(items, limits.BATCH, "replications in one tell")
    ids, values = request.assignment_ids[:], request.values[:]
    sizes = request.sizes[:] or ([len(values)] if len(ids) == 1 else [width] * len(ids))
    if len(sizes) != len(ids) or sum(sizes) != len(values):
        raise InputError(
            f"the tell has {len(ids)} assignment_ids and {len(values)} values: `sizes` must say "
            "how many of the values belong to each"
            + ("" if width == 1 else f", and {describe_shape(design)}")
        )
    failures: dict[int, dict[int | None, str]] = {}
    for failure in request.failures:
        position = failure.position if failure.HasField("position") else None
        failures.setdefault(failure.assignment_id, {})[position] = failure.message or "(nothing)"
    if failures:
        listed = set(ids)
        ids += [id_ for id_ in failures if id_ not in listed]
        sizes += [0] * (len(ids) - len(sizes))
    seconds, replications = request.seconds[:], len(values) // width
    # Work that an edit withdrew may have had other treatments, and then the seconds fit no longer.
    if len(seconds) != replications and any(session.leases.span_of(id_) is None for id_ in ids):
        seconds = []
    return ids, sizes, values, failures, _seconds(seconds, replications)


def _seconds(seconds: list[float], replications: int) -> list[float]:
    if seconds and len(seconds) != replications:
        raise InputError(
            f"`seconds` has {len(seconds)} numbers for {replications} replications with values: "
            "give one for each, or none"
        )
    for wrong in (own for own in seconds if own < 0 or own > limits.RUN_SECONDS):
        raise InputError(f"a run cannot have taken {wrong:g} seconds: give NaN if it is not known")
    return seconds


def imported_runs(request: pb.AddObservationsRequest, session: Session) -> Runs:
    check_incarnation(request.incarnation, session)
    size, outputs = len(request.contexts), session.study.outputs
    limits.check(size, limits.IMPORT_SIZE, "observations in one import")
    for name in "import_id", "upload_id":
        limits.check(len(getattr(request, name)), limits.LABEL_LENGTH, f"characters in {name}")
    if not (request.values or request.part):
        raise InputError("there are no observations to add")
    if len(outputs) > 1 and len(request.values) != size * len(outputs):
        raise InputError(f"each observation needs a value for each of {', '.join(outputs)}")
    lengths = len(request.treatments), len(request.values) // (len(outputs) or 1)
    if {*lengths, len(request.seeds) or size} != {size}:
        raise InputError("contexts, treatments, values and any seeds must be equally long")
    rows, treatments = (
        np.fromiter(c, np.int64, size) for c in (request.contexts, request.treatments)
    )
    shape = session.id_map.shape
    for what, column, end in (("context", rows, shape[0]), ("treatment", treatments, shape[1])):
        if column.max(initial=0) >= end:
            raise InputError(f"there is no {what} {column.max()}: they run from 0 to {end - 1}")
    values = np.fromiter(request.values, np.float64).reshape(size, len(outputs) or 1)
    seeds = np.fromiter(request.seeds, np.int64) if request.seeds else np.zeros(size, np.int64)
    seconds = np.array(_seconds(request.seconds[:], size) or np.full(size, np.nan))
    return Runs(rows * shape[1] + treatments, values, seeds, seconds)


def selection(request: pb.DiscardRunsRequest) -> Selection:
    for name in "request_id", "reason":
        limits.check(len(getattr(request, name)), limits.LABEL_LENGTH, f"characters in {name}")
    # An exclusion picks its contexts in the same way, and checks the values' kinds.
    where = validate(Exclusion, {"treatment": "", "where": from_fields(request.where)}).where
    return Selection(
        treatment=request.treatment,
        where=where,
        failures=request.failures,
        import_id=request.import_id,
        since=request.since if request.HasField("since") else None,
        reason=request.reason,
        request_id=request.request_id,
    )

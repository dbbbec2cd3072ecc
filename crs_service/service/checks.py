"""The calls by which a worker reads and writes a session's record of simulator checks."""

from crs_client.proto import service_pb2 as pb
from crs_service.diagnostics.screening import Finding
from crs_service.service import stored_runs
from crs_service.session.session import Session

# These bound the size of one reply. Three failed runs are enough to tell whether a fault is mended.
_MOST_RUNS = 1000
_FAILED_RUNS = 3


def record(session: Session, request: pb.RecordChecksRequest) -> None:
    session.record_checks(
        session.checks.check_entry(
            (Finding(f.kind, f.message, f.withholds, f.seed) for f in request.findings),
            request.cleared,
            {file.name: file.digest for file in request.files} or None,
            request.version,
            request.outputs_differ,
            request.waived if request.HasField("waived") else None,
        )
    )


def describe(session: Session, request: pb.GetChecksRequest) -> pb.GetChecksResponse:
    checks = session.checks
    indexes, entries = stored_runs.comparable_runs(session)
    response = pb.GetChecksResponse(
        findings=[finding._asdict() for finding in checks.findings.values()],
        doubts=[finding._asdict() for finding in checks.doubts()],
        cleared=[finding._asdict() for finding in checks.cleared],
        version=session.ledger.version,
        files=[{"name": name, "digest": digest} for name, digest in checks.files.items()],
        comparable_runs=len(indexes) // session.design.answer_shape[0] or len(indexes),
        has_earlier_runs=_has_earlier_runs(session),
        ledger_size=len(session.ledger),
        incarnation=session.incarnation,
    )
    if request.of_each_pair:
        response.runs.extend(stored_runs.of_each_pair(session, request))
    else:
        count = min(request.runs, _MOST_RUNS)
        response.runs.extend(stored_runs.sample(session, indexes, entries, count))
    latest = {failure.pair: failure.seed for failure in session.failures}
    for pair, seed in list(latest.items())[-_FAILED_RUNS:]:
        response.failed.append(stored_runs.known_run(session, pair, seed))
    return response


def _has_earlier_runs(session: Session) -> bool:
    end = session.checks.comparable_from
    for page in session.ledger.pages() if end else ():
        if page.start >= end:
            break
        if len(stored_runs.asked(session, page.part(page.start, end - page.start))[0]):
            return True
    return False

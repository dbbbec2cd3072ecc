"""The calls by which a worker reads and writes a session's record of simulator checks."""

from collections.abc import Iterable, Iterator

import numpy as np

from crs_client.proto import service_pb2 as pb
from crs_service.arrays import Ints, Records
from crs_service.observations.entries import PAGE, Origin, Page
from crs_service.session.doubts import Finding
from crs_service.session.session import Session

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
    indexes, entries = _comparable_runs(session)
    response = pb.GetChecksResponse(
        findings=[finding._asdict() for finding in checks.findings.values()],
        doubts=[finding._asdict() for finding in checks.doubts()],
        cleared=[finding._asdict() for finding in checks.cleared],
        version=session.ledger.version,
        files=[{"name": name, "digest": digest} for name, digest in checks.files.items()],
        comparable_runs=len(indexes) // session.study.runs_a_call or len(indexes),
        has_earlier_runs=_has_earlier_runs(session),
        ledger_size=len(session.ledger),
        incarnation=session.incarnation,
    )
    if request.every_pair:
        response.runs.extend(_of_every_pair(session))
    else:
        response.runs.extend(_sample(session, indexes, entries, min(request.runs, _MOST_RUNS)))
    latest = {failure.pair: failure.seed for failure in session.failures}
    for pair, seed in list(latest.items())[-_FAILED_RUNS:]:
        response.failed.append(_known_run(session, pair, seed))
    return response


def _asked(session: Session, page: Page) -> tuple[Ints, Records]:
    indexes, entries = session.ledger.observations(page)
    is_asked = entries["origin"] == Origin.ASKED
    return indexes[is_asked].astype(np.int64), entries[is_asked]


def _has_earlier_runs(session: Session) -> bool:
    end = session.checks.comparable_from
    for page in session.ledger.pages() if end else ():
        if page.start >= end:
            break
        if len(_asked(session, page.part(page.start, end - page.start))[0]):
            return True
    return False


def _comparable_runs(session: Session) -> tuple[Ints, Records]:
    """Of a long ledger, the first, which reach every pair, and the latest."""
    ledger, end = session.ledger, session.checks.comparable_from
    parts = [(np.empty(0, np.int64), ledger.unarchived().entries[:0])]
    for page in ledger.pages(end):
        parts.append(_asked(session, page))
        end = page.start + len(page.entries)
        if sum(len(indexes) for indexes, _ in parts) >= PAGE:
            break
    parts += [_asked(session, page) for page in ledger.pages(max(end, len(ledger) - PAGE))]
    indexes, entries = zip(*parts, strict=True)
    return np.concatenate(indexes), np.concatenate(entries)


def _sample(session: Session, indexes: Ints, entries: Records, count: int) -> Iterator[pb.KnownRun]:
    """Drawn at random and evenly over the pairs, after any that a finding names."""
    study = session.study
    units, seeds = indexes // study.runs_a_call, entries["seed"].astype(np.int64)
    calls, firsts = np.unique(_call_keys(session, indexes, entries), return_index=True)
    draws = np.random.default_rng(len(session.ledger)).random(len(calls))
    by_unit = np.lexsort((draws, units[firsts]))
    sorted_units, turns = units[firsts][by_unit], np.empty(len(calls), np.int64)
    turns[by_unit] = np.arange(len(calls)) - np.searchsorted(sorted_units, sorted_units)
    is_named = np.isin(seeds[firsts], [f.seed for f in session.checks.findings.values()])
    chosen = calls[np.lexsort((draws, turns, ~is_named))[:count]]
    return _known_runs(session, chosen, [(indexes, entries)])


def _of_every_pair(session: Session) -> Iterator[pb.KnownRun]:
    """The oldest run is the likeliest to predate an edit. A change in an event's chance moves only
    the runs on one side of it, so a pair with tied outputs gives a run from each side."""

    def parts() -> Iterator[tuple[Ints, Records]]:
        pages = session.ledger.pages(session.checks.comparable_from)
        return (_asked(session, page) for page in pages)

    size = session.tables.pairs.size
    first, farthest = np.full(size, -1), np.full(size, -1)
    origin, distance, times = np.zeros(size), np.zeros(size), np.zeros(size, np.int64)
    for indexes, entries in parts():
        calls, values = _call_keys(session, indexes, entries), entries["outputs"].sum(axis=1)
        pairs, at = np.unique(indexes, return_index=True)
        is_new = first[pairs] < 0
        first[pairs[is_new]], origin[pairs[is_new]] = calls[at[is_new]], values[at[is_new]]
        away = np.abs(values - origin[indexes])
        np.add.at(times, indexes[away == 0], 1)
        np.maximum.at(distance, indexes, away)
        is_farthest = (away > 0) & (away == distance[indexes])
        farthest[indexes[is_farthest]] = calls[is_farthest]
    chosen = np.unique(np.r_[first, farthest[times > 1]])
    return _known_runs(session, chosen[chosen >= 0], parts())


def _call_keys(session: Session, indexes: Ints, entries: Records) -> Ints:
    """A number that the runs of one call share."""
    return np.asarray(indexes // session.study.runs_a_call << 31 | entries["seed"].astype(np.int64))


def _known_runs(
    session: Session, calls: Ints, parts: Iterable[tuple[Ints, Records]]
) -> Iterator[pb.KnownRun]:
    """These calls in their order, each with the values that the parts hold of it."""
    width, order = session.study.runs_a_call, np.argsort(calls)
    values = np.full((len(calls), width, len(session.study.outputs) or 1), np.nan)
    for indexes, entries in parts if len(calls) else ():
        keys = _call_keys(session, indexes, entries)
        at = order[np.searchsorted(calls, keys, sorter=order) % len(calls)]
        is_wanted = calls[at] == keys
        values[at[is_wanted], indexes[is_wanted] % width] = entries["outputs"][is_wanted]
    for key, own in zip(calls.tolist(), values, strict=True):
        run = _known_run(session, (key >> 31) * width, key & 2**31 - 1)
        run.values.extend(own.ravel().tolist())
        yield run


def _known_run(session: Session, pair: int, seed: int) -> pb.KnownRun:
    context, treatment = divmod(pair, len(session.study.treatments))
    at_once = session.study.all_treatments_at_once
    return pb.KnownRun(context=context, treatment=0 if at_once else treatment, seed=seed)

"""Chooses the stored runs that a worker repeats to check its simulator."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from crs_client.proto import service_pb2 as pb
from crs_service.arrays import Floats, Ints, Records
from crs_service.observations.entries import PAGE, Origin, Page
from crs_service.session.numbering import ranks
from crs_service.session.session import Session

# So the repeats that a harmless edit calls for cost about a tenth of starting anew.
_RUNS_A_REPEAT = 10


def asked(session: Session, page: Page) -> tuple[Ints, Records]:
    indexes, entries = session.ledger.observations(page)
    is_asked = entries["origin"] == Origin.ASKED
    return indexes[is_asked].astype(np.int64), entries[is_asked]


def comparable_runs(session: Session) -> tuple[Ints, Records]:
    """Of a long ledger, the first, which reach every pair, and the latest."""
    ledger, end = session.ledger, session.checks.comparable_from
    parts = [(np.empty(0, np.int64), ledger.unarchived().entries[:0])]
    for page in ledger.pages(end):
        parts.append(asked(session, page))
        end = page.start + len(page.entries)
        if sum(len(indexes) for indexes, _ in parts) >= PAGE:
            break
    parts += [asked(session, page) for page in ledger.pages(max(end, len(ledger) - PAGE))]
    indexes, entries = zip(*parts, strict=True)
    return np.concatenate(indexes), np.concatenate(entries)


def sample(session: Session, indexes: Ints, entries: Records, count: int) -> Iterator[pb.KnownRun]:
    """Drawn at random and evenly over the pairs, after any that a finding names."""
    units, seeds = session.design.targets(indexes), entries["seed"].astype(np.int64)
    calls, firsts = np.unique(_call_keys(session, indexes, entries), return_index=True)
    draws = np.random.default_rng(len(session.ledger)).random(len(calls))
    turns = ranks(units[firsts], draws)
    is_named = np.isin(seeds[firsts], [f.seed for f in session.checks.findings.values()])
    chosen = calls[np.lexsort((draws, turns, ~is_named))[:count]]
    return _known_runs(session, chosen, [(indexes, entries)])


def of_each_pair(session: Session, request: pb.GetChecksRequest) -> Iterator[pb.KnownRun]:
    """In turns over the scattered pairs, so that any first part of them is a fair sample.

    A pair's oldest run is the likeliest to predate an edit. The run least like it is the likeliest
    to have taken another path through the model, such as an event's. A change in an event's chance
    moves only some of the runs that lie on one side of it, and so takes more repeats.
    """
    since = min(max(request.since, session.checks.comparable_from), len(session.ledger))
    oldest, farthest, counts = _oldest_and_farthest(session, since, request.of_each_pair)
    pairs, calls = oldest[:, 0], oldest[:, 1]
    places = ranks(pairs, np.arange(len(pairs))).astype(float)
    is_other = calls != farthest[pairs]
    (varying,) = np.nonzero(farthest >= 0)
    pairs, calls = np.r_[pairs[is_other], varying], np.r_[calls[is_other], farthest[varying]]
    turns = ranks(pairs, np.r_[places[is_other], np.full(len(varying), 0.5)])
    order = np.lexsort((np.random.default_rng(len(session.ledger)).random(len(pairs)), turns))
    chosen = calls[order[(turns < counts[pairs])[order]]]
    once = np.sort(np.unique(chosen, return_index=True)[1])  # One call may serve several pairs.
    return _known_runs(session, chosen[once[: request.runs]], _asked_since(session, since))


def _oldest_and_farthest(session: Session, since: int, most: int) -> tuple[Ints, Ints, Ints]:
    """Rows of a pair and one of its oldest calls; and by pair, the call least like its first (or
    -1), and how many to repeat. The ledger is read a page at a time."""
    size, width = session.summaries.pairs.size, len(session.study.outputs) or 1
    runs, oldest = np.zeros(size, np.int64), [np.empty((0, 2), np.int64)]
    first: Floats = np.zeros((size, width))
    reach = np.zeros((size, width))
    for indexes, entries in _asked_since(session, since):
        places = runs[indexes] + ranks(indexes, np.arange(len(indexes)))
        oldest.append(np.c_[indexes, _call_keys(session, indexes, entries)][places < most])
        first[indexes[places == 0]] = entries["outputs"][places == 0]
        np.fmax.at(reach, indexes, np.abs(entries["outputs"] - first[indexes]))
        np.add.at(runs, indexes, 1)
    # Each output counts by its own range, or a cost would hide an event that shows in the QALYs.
    reach[reach == 0] = math.inf
    farthest, distance, ties = np.full(size, -1), np.zeros(size), np.zeros(size, np.int64)
    for indexes, entries in _asked_since(session, since):
        away = np.nansum(np.abs(entries["outputs"] - first[indexes]) / reach[indexes], axis=1)
        np.add.at(ties, indexes[away == 0], 1)
        np.maximum.at(distance, indexes, away)
        is_farthest = (away > 0) & (away == distance[indexes])
        farthest[indexes[is_farthest]] = _call_keys(session, indexes, entries)[is_farthest]
    counts = np.maximum(-(-runs // _RUNS_A_REPEAT), 2 * ((ties > 1) & (farthest >= 0)))
    return np.concatenate(oldest), farthest, np.minimum(counts, most)


def _asked_since(session: Session, start: int) -> Iterator[tuple[Ints, Records]]:
    return (asked(session, page) for page in session.ledger.pages(start))


def _call_keys(session: Session, indexes: Ints, entries: Records) -> Ints:
    """A number that the runs of one call share."""
    return np.asarray(session.design.targets(indexes) << 31 | entries["seed"].astype(np.int64))


def _known_runs(
    session: Session, calls: Ints, parts: Iterable[tuple[Ints, Records]]
) -> Iterator[pb.KnownRun]:
    """These calls in their order, each with the values that the parts hold of it."""
    width, order = session.design.answer_shape[0], np.argsort(calls)
    values = np.full((len(calls), width, len(session.study.outputs) or 1), np.nan)
    for indexes, entries in parts if len(calls) else ():
        keys = _call_keys(session, indexes, entries)
        at = order[np.searchsorted(calls, keys, sorter=order) % len(calls)]
        is_wanted = calls[at] == keys
        values[at[is_wanted], indexes[is_wanted] % width] = entries["outputs"][is_wanted]
    for key, own in zip(calls.tolist(), values, strict=True):
        run = known_run(session, (key >> 31) * width, key & 2**31 - 1)
        run.values.extend(own.ravel().tolist())
        yield run


def known_run(session: Session, pair: int, seed: int) -> pb.KnownRun:
    context, treatment = divmod(pair, len(session.study.treatments))
    at_once = session.study.all_treatments_at_once
    return pb.KnownRun(context=context, treatment=0 if at_once else treatment, seed=seed)

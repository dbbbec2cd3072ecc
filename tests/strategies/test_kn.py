"""`kn`, against a plain transcription of Kim and Nelson's procedure."""

import numpy as np
import pytest
from scipy import stats

from crs_service.errors import InputError
from crs_service.session import lifecycle
from crs_service.session.outcomes import Assignments, Finished
from crs_service.stopping.selection import select
from tests.stopping.studies import (
    MEANS,
    correlated,
    drive_with_failures,
    near_misses,
    stop_session,
    wrong_share,
)
from tests.support import answer, drive, new_session

N0, TOLERANCE = 12, 0.4
SIMULATE = correlated(MEANS, 1.0, 0.5)


def kim_nelson(outputs, alpha):
    """The selection, and the outputs taken of each treatment."""
    k = len(outputs)
    eta = ((2 * alpha / (k - 1)) ** (-2 / (N0 - 1)) - 1) / 2
    h2 = 2 * eta * (N0 - 1)
    s2 = (outputs[:, None, :N0] - outputs[None, :, :N0]).var(axis=2, ddof=1)
    survivors, taken, r = list(range(k)), np.zeros(k, int), N0
    while len(survivors) > 1:
        taken[survivors], mean = r, outputs[:, :r].mean(axis=1)
        w = np.maximum(0, TOLERANCE / (2 * r) * (h2 * s2 / TOLERANCE**2 - r))
        survivors = [i for i in survivors if all(mean[i] - mean[j] <= w[i, j] for j in survivors)]
        r += 1
    return survivors[0], taken.tolist()


def expected(session, first=None, skipped=()):
    """The transcription's verdicts, on the outputs that the session's seeds give."""
    verdicts = []
    for row in range(3):
        spans = [np.array([[4 * row + t, first[row] if first else 0, 500]]) for t in range(4)]
        outputs = [
            SIMULATE(row, np.full(500, t), session.design.seeds.of(spans[t])) for t in range(4)
        ]
        kept = np.delete(outputs, [number for at, number in skipped if at == row], axis=1)
        verdicts.append(kim_nelson(kept, 0.05 / 3))
    return [best for best, _ in verdicts], [taken for _, taken in verdicts]


def kn_session(ahead=0.0, **keys):
    return stop_session(MEANS, TOLERANCE, {"name": "kn", "n0": N0, "ahead": ahead}, **keys)


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize(("batch", "ahead"), [(1, 0.02), (50, 0.0)])
def test_it_takes_the_very_replications_of_the_transcription(batch, ahead, shared):
    session = kn_session(ahead, common_random_numbers=shared, seed=batch)
    assert drive(session, SIMULATE, batch) is Finished.CERTIFIED
    assert (
        select(session.view, session.allocator).tolist(),
        session.view.count.tolist(),
    ) == expected(session)


@pytest.mark.error_rate
@pytest.mark.parametrize("shared", [False, True])
def test_its_guarantee_holds_where_every_rival_is_just_outside_the_tolerance(shared):
    means, keys = near_misses(2, 3), {"confidence": 0.9, "common_random_numbers": shared}
    simulate = correlated(means, 4.0, 0.5)
    # The procedure uses nearly all of its risk, so the count of errors may pass it by chance.
    most = stats.binom.isf(0.001, 100, 0.1) / 100
    assert wrong_share(means, simulate, {"name": "kn", "n0": N0}, 100, **keys) <= most


def test_workers_that_run_ahead_and_answer_out_of_order_change_no_decision():
    session, rng, out = kn_session(ahead=0.5), np.random.default_rng(0), []
    while not session.finished:
        while len(out) < 30 and isinstance(work := session.ask(2), Assignments):
            out.append(work)
        answer(session, out.pop(rng.integers(len(out))), SIMULATE)
    choices, taken = expected(session)
    assert select(session.view, session.allocator).tolist() == choices
    assert (session.view.count >= taken).all()
    assert np.sum(taken) < session.view.spent < 1.6 * np.sum(taken)


def test_a_failure_under_shared_seeds_drops_its_round_and_keeps_the_rest_paired():
    session = kn_session(common_random_numbers=True)
    drive_with_failures(session, SIMULATE, lambda *where: where == (0, 1, 4))
    choices, taken = expected(session, skipped=[(0, 4)])
    assert select(session.view, session.allocator).tolist() == choices
    assert (session.view.count - taken).tolist() == [[1, 0, 1, 1], [0] * 4, [0] * 4]


def test_swapped_in_under_shared_seeds_it_starts_where_no_treatment_has_been():
    session = stop_session(MEANS, TOLERANCE, "crs1", budget=300, common_random_numbers=True)
    drive(session, SIMULATE, 10)
    first = session.view.count.max(axis=1).tolist()
    strategy = {"name": "kn", "n0": N0, "ahead": 0}
    session = lifecycle.update(session, session.study.replace(strategy=strategy, budget=10_000))
    assert drive(session, SIMULATE, 10) is Finished.CERTIFIED
    choices, taken = expected(session, first)
    assert select(session.view, session.allocator).tolist() == choices
    assert (session.view.count - np.array(first)[:, None]).tolist() == taken


def test_treatments_that_tie_exactly_end():
    means = np.array([[0.0, 0.0, 1.0]])
    session = stop_session(means, 0.2, "kn", common_random_numbers=True)
    assert drive(session, correlated(means, 1.0, 1.0), 50) is Finished.CERTIFIED
    assert select(session.view, session.allocator).tolist() == [0]


def test_it_refuses_a_study_without_a_stop_or_with_too_small_a_budget():
    with pytest.raises(InputError, match=r"needs the tolerance and confidence of a \[stop\]"):
        new_session(strategy="kn")
    with pytest.raises(InputError, match="the smallest that works is 144"):
        kn_session(budget=143)

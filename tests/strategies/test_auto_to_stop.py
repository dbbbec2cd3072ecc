"""`auto` toward a stop, and the stop through a model."""

import numpy as np
import pytest

from crs_service.session.outcomes import Assignments, Finished
from crs_service.stopping.selection import select
from tests.stopping.studies import (
    DEVIATIONS,
    MEANS,
    correlated,
    drive_with_failures,
    near_misses,
    stop_session,
    wrong_share,
)
from tests.support import add_runs, answer, drive, normal_simulator

X = np.linspace(0, 1, 30)
STRAIGHT = np.column_stack([2 * X, 2 - 2 * X, 1.6 + 0 * X])
# The third treatment is the best in the middle only, which no straight line can show.
BENT = STRAIGHT - np.outer(8 * X * (1 - X), [0, 0, 1])


def design(*points):
    return {"basis": "linear", "design": [{"x": x} for x in points]}


def worst_loss(session, means):
    return (
        means[np.arange(len(means)), select(session.view, session.allocator)] - means.min(axis=1)
    ).max()


def spent(strategy, seeds=4, batch=10):
    sessions = [stop_session(strategy=strategy, seed=seed) for seed in range(seeds)]
    for session in sessions:
        assert drive(session, normal_simulator(MEANS, DEVIATIONS), batch) is Finished.CERTIFIED
    return np.mean([session.view.spent for session in sessions])


def test_it_stops_sooner_than_the_rules_that_know_nothing_of_the_stop():
    own = spent("auto")
    assert own < spent("crs1")
    assert own < spent("equal", batch=120) / 2


def test_a_huge_batch_is_not_spent_blindly():
    assert spent("auto", batch=100_000) < 2 * spent("auto")


def test_a_budget_that_ends_first_still_gives_a_better_map_than_equal_allocation():
    means = np.tile([0.0, 0.3, 3.0, 3.0, 4.0, 5.0], (10, 1))
    right = {"auto": 0, "equal": 0}
    for strategy in right:
        for seed in range(20):
            session = stop_session(means, 0.01, strategy, budget=900, seed=seed)
            assert drive(session, normal_simulator(means), 30) is Finished.BUDGET_SPENT
            right[strategy] += (select(session.view, session.allocator) == 0).sum()
    assert right["auto"] > right["equal"] + 10


@pytest.mark.parametrize("model", [None, design(0, 15, 29)])
def test_parallel_workers_that_answer_out_of_order_reach_the_stop(model):
    session, rng, out = stop_session(STRAIGHT, 0.5, model=model), np.random.default_rng(0), []
    while not session.finished:
        while len(out) < 8 and isinstance(work := session.ask(16), Assignments):
            out.append(work)
        answer(session, out.pop(rng.integers(len(out))), normal_simulator(STRAIGHT))
    assert session.finished is Finished.CERTIFIED
    assert worst_loss(session, STRAIGHT) <= 0.5


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("strategy", ["auto", "crs2"])
def test_a_model_that_fits_certifies_contexts_that_were_never_simulated(strategy, shared):
    keys = {"common_random_numbers": shared}
    modelled = stop_session(STRAIGHT, 0.4, strategy, model=design(0, 15, 29), **keys)
    direct = stop_session(STRAIGHT, 0.4, **keys)
    for session in (modelled, direct):
        assert drive(session, correlated(STRAIGHT, 1.0, 0.5), 50) is Finished.CERTIFIED
        assert worst_loss(session, STRAIGHT) <= 0.4
    assert (modelled.view.count.sum(axis=1) == 0).sum() > 15
    assert strategy != "auto" or modelled.view.spent < direct.view.spent
    (warning,) = modelled.stop.certificate().warnings
    assert "holds only if its basis is right. The data do not reject" in warning


@pytest.mark.error_rate
@pytest.mark.parametrize("shared", [False, True])
def test_near_misses_are_seldom_certified_through_a_model(shared):
    """`equal` samples the design alone, so the other contexts rest on the model's bounds."""
    means, strategy = near_misses(6, 3), {"name": "equal", "on_design": True}
    keys = {"confidence": 0.9, "common_random_numbers": shared, "model": design(2, 3)}
    assert wrong_share(means, correlated(means, 1.5, 0.5), strategy, 100, 12, **keys) <= 0.1


def test_a_model_that_cannot_be_tested_says_so():
    session = stop_session(STRAIGHT, 0.5, "crs2", model=design(0, 29))
    assert drive(session, normal_simulator(STRAIGHT), 50) is Finished.CERTIFIED
    assert "Too few contexts were simulated" in session.stop.certificate().warnings[0]


@pytest.mark.error_rate
@pytest.mark.parametrize("strategy", ["crs2", "two-stage"])
def test_a_rejected_model_certifies_nothing(strategy):
    session = stop_session(BENT, 0.5, strategy, model=design(0, 15, 29), budget=8000)
    assert drive(session, normal_simulator(BENT), 500) is not Finished.CERTIFIED
    certificate = session.stop.certificate()
    assert set(certificate.open_contexts) >= set(range(30)) - {0, 15, 29}
    assert "The data reject the model" in certificate.warnings[0]


@pytest.mark.error_rate
@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("points", [(0, 15, 29), (0, 29)])
def test_auto_turns_from_a_wrong_model_even_if_the_design_cannot_show_it(points, shared):
    session = stop_session(BENT, 0.4, model=design(*points), common_random_numbers=shared)
    assert drive(session, correlated(BENT, 1.0, 0.5), 100) is Finished.CERTIFIED
    assert session.view.count.min() > 0
    assert worst_loss(session, BENT) <= 0.4


def test_a_failure_at_the_design_spoils_all_that_leans_on_the_model():
    means = np.vstack([STRAIGHT, [0.0, 0.0, 0.0]])
    means[30] = 2 * STRAIGHT[29] - STRAIGHT[28]
    session = stop_session(STRAIGHT, 0.8, model=design(0, 15, 30))
    ended = drive_with_failures(session, normal_simulator(means), lambda *at: at == (30, 0, 1))
    assert ended is Finished.FAILURES_REMAIN
    unsimulated = np.flatnonzero(session.view.count.sum(axis=1) == 0)
    assert set(session.stop.certificate().open_contexts) >= set(unsimulated) != set()
    assert "Remove [model]" in session.stop.certificate().warnings[0]


def test_an_import_that_pairs_with_nothing_draws_no_replications_to_its_rivals():
    spent = []
    for size in (1, 5000):
        session = stop_session(STRAIGHT, 0.4, model=design(0, 29), common_random_numbers=True)
        outputs = np.random.default_rng(0).normal(size=size)
        add_runs(session, np.zeros(size, int), outputs)
        assert drive(session, correlated(STRAIGHT, 1.0, 0.9), 50) is Finished.CERTIFIED
        spent.append(session.view.spent)
    assert spent[1] < 1.5 * spent[0]

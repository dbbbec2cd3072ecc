"""`auto` with a model: where it spends, and that a wrong model does not keep it from the truth."""

import numpy as np
import pytest

from crs_service.observations.seeds import expand
from crs_service.results.result import Result, selection
from tests.support import answer, drive, new_session, noise, normal_simulator

X = np.arange(9) / 8
LINES = np.column_stack([0 * X, X - 0.3, 0 * X + 3])
ENDS = {"design": [{"x": 0}, {"x": 8}]}


def session_for(means, budget, model=ENDS, **keys):
    return new_session(*means.shape, strategy="auto", budget=budget, model=model, **keys)


def with_shared_noise(means):
    """The treatments of a seed have most of their noise in common."""

    def simulate(rows, treatments, seeds):
        own = noise(np.asarray(seeds, np.int64) * (48271 + 1000 * treatments) % (2**31 - 1))
        return means[rows, treatments] + 30 * noise(seeds) + own

    return simulate


def run(means, budget, paired=False, batch=20, **keys):
    session = session_for(means, budget, common_random_numbers=paired, **keys)
    drive(session, with_shared_noise(means) if paired else normal_simulator(means), batch)
    return session


@pytest.mark.parametrize("paired", [False, True])
def test_it_spends_on_the_close_treatments(paired):
    session = run(LINES / 3 * [1, 1, 3], 3000, paired)
    totals = session.view.count.sum(axis=0)
    assert totals.sum() == 3000 and totals[2] < 150 and abs(totals[0] / totals[1] - 1) < 0.3
    assert Result(session).reliable


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("misfit", ["arch", "spike"])
def test_a_misfit_that_the_design_cannot_see_still_ends_in_the_right_map(misfit, paired):
    means = np.column_stack([0 * X, 0 * X + 0.6, 0 * X + 3])
    means[:, 0] += 4.4 * X * (1 - X) if misfit == "arch" else 1.5 * (np.arange(9) == 6)
    session = run(means, 20_000, paired, batch=100)
    assert selection(session).tolist() == means.argmin(axis=1).tolist()
    assert not Result(session).reliable


def test_a_tie_starves_no_other_context():
    means = np.zeros((2, 2))
    means[1, 1] = 0.2
    session = run(means, 20_000, batch=100, model={})
    assert Result(session).confidence[1] > 0.99


@pytest.mark.parametrize("paired", [False, True])
def test_a_treatment_that_is_ruled_out_for_a_whole_group_needs_no_term_for_it(paired):
    means = np.column_stack([np.zeros(18), np.repeat(X - 0.3, 2), np.tile([3.0, -9.0], 9)])
    keys = {"model": {}, "common_random_numbers": paired, "strategy": "auto", "budget": 4000}
    keys["exclude"] = [{"treatment": "t2", "where": {"sex": "female"}}]
    session = new_session({"x": list(range(9)), "sex": ["male", "female"]}, 3, **keys)
    drive(session, with_shared_noise(means) if paired else normal_simulator(means), 20)
    result = Result(session)
    assert not session.view.count[1::2, 2].any() and result.reliable
    assert result.best[[0, 1, 16, 17]].tolist() == [1, 1, 0, 0]
    assert abs(result.maps[0].gaps.means[::2, 2] - 3).max() < 1.5 and result.pcs[0] > 0.85


@pytest.mark.parametrize(("shift", "scale"), [(1e6, 1), (0, 2.0**-40), (0, 2.0**200)])
def test_shift_and_scale_change_no_decision(shift, scale):
    simulate, moved = normal_simulator(LINES), session_for(LINES, 600)
    drive(moved, lambda *arguments: shift + scale * simulate(*arguments), 20)
    assert moved.view.count.tolist() == run(LINES, 600).view.count.tolist()


def test_rare_events_are_not_taken_for_none():
    chances = np.column_stack([0.01 + 0.04 * X, 0.05 - 0.04 * X])
    session = session_for(chances, 30_000)
    drive(session, lambda rows, treatments, seeds: seeds < chances[rows, treatments] * 2**31, 200)
    assert selection(session)[[0, 1, 2, 6, 7, 8]].tolist() == [0, 0, 0, 1, 1, 1]


def test_a_design_outside_the_study_is_simulated():
    session = session_for(LINES, 500, model={"design": [{"x": -8}, {"x": 16}]})
    x = np.array([*X, -1, 2])
    drive(
        session, lambda rows, t, seeds: (t == 1) * (x[rows] - 0.3) + 3 * (t == 2) + noise(seeds), 9
    )
    assert session.view.pairs["count"][9:].min() >= 3 and session.summaries.spent == 500


def test_parallel_workers_wait_for_the_first_stage_and_then_spread_out():
    session, simulate = session_for(LINES, 5000), normal_simulator(LINES)
    first = session.ask(1000)
    assert len(first.seeds) == 2 * 3 * 3 and not hasattr(session.ask(1), "seeds")
    answer(session, first, simulate)
    out = np.concatenate([expand(session.ask(8).spans)[0] for _ in range(40)])
    assert len(out) == 320 and np.bincount(out).max() < 160


def test_a_hundred_thousand_contexts():
    grid = {"u": list(range(400)), "v": list(range(250))}
    u, v = np.divmod(np.arange(100_000), 250)
    means = np.column_stack([0 * u, u / 200 - 1, v / 125 - 1])
    session = new_session(grid, 3, strategy="auto", budget=6000, model={})
    drive(session, normal_simulator(means), 1000)
    result = Result(session)
    right = np.mean(means[np.arange(100_000), result.best] == means.min(axis=1))
    assert right > 0.95 and result.pcs[0] == pytest.approx(right, abs=0.03)
    assert np.count_nonzero(session.view.count.any(axis=1)) < 100

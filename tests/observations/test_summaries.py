import numpy as np
import pytest
from scipy import stats

from crs_service.observations import partners
from crs_service.observations.summaries import Summaries
from crs_service.plugin import plain
from crs_service.session.outcomes import Assignments
from tests.support import ledger_of, new_session

ECONOMIC = {
    "outputs": ["cost", "qaly"],
    "objective": "cost - wtp * qaly + x * cost",
    "scenarios": {"wtp": [1e3, 5e4, 0]},
    "common_random_numbers": True,
    "strategy": "equal",
}


def record(summaries, index, number, value):
    summaries.record(np.array([[index, number, 1]]), np.array([[value]]))


@pytest.mark.parametrize(("shift", "scale"), [(0, 1), (1e9, 1), (0, 1e-9)])
def test_moments_match_scipy(shift, scale):
    draws = np.random.default_rng(0).exponential(size=500)
    summaries = Summaries(ledger_of(1, 2, False))
    summaries.record(np.array([[1, 0, 500]]), shift + scale * draws[:, None])
    pair = summaries.pairs[0, 1]
    assert (pair["mean"] - shift) / scale == pytest.approx(draws.mean(), rel=1e-5)
    assert pair["m2"] / 499 / scale**2 == pytest.approx(draws.var(ddof=1), rel=1e-5)
    assert pair["run_m3"] / 500 / scale**3 == pytest.approx(stats.moment(draws, 3), rel=1e-4)
    assert pair["run_high"] == (shift + scale * draws).max()


def test_the_prefix_leaves_out_what_came_back_ahead_of_its_turn():
    summaries = Summaries(ledger_of(1, 2, False))
    for number, value in [(0, 1.0), (2, 100.0)]:
        record(summaries, 0, number, value)
    pair = summaries.pairs[0, 0]
    assert (pair["count"], pair["mean"], pair["run_count"], pair["run_mean"]) == (2, 50.5, 1, 1)
    record(summaries, 0, 1, np.nan)
    assert (pair["run_count"], pair["run_mean"], pair["failed"]) == (2, 50.5, 1)


def told_in_order(outputs, order, restarts=()):
    """A session that was told `outputs[row, treatment, number]`, in this order of the runs."""
    session = new_session(*outputs.shape[:2], **ECONOMIC, budget=outputs[..., 0].size)
    work = session.ask(session.study.budget, largest=1)
    for position in order:
        index, number, _ = work.spans[position]
        session.tell(
            [work.ids[position]],
            [2],
            outputs.reshape(-1, *outputs.shape[2:])[index, number].tolist(),
        )
        if position in restarts:
            saved, session.summaries = (
                plain.pack(session.summaries.save()),
                Summaries(session.ledger),
            )
            session.summaries.restore(plain.unpack(saved))
    return session


def skewed_outputs(rng, size):
    shared = rng.exponential(size=(2, 1, size, 1))
    return (shared + rng.exponential(size=(2, 3, size, 2)) @ [[1, 0.5], [0, 1]]) * [1e4, 0.1]


@pytest.mark.parametrize("seed", range(3))
def test_any_order_of_arrival_and_any_restart_give_the_same_bits(seed):
    rng = np.random.default_rng(seed)
    outputs = skewed_outputs(rng, 40)
    ordered = told_in_order(outputs, range(240)).summaries
    shuffled = told_in_order(outputs, rng.permutation(240), range(0, 240, 7)).summaries
    assert plain.pack(ordered.save()) == plain.pack(shuffled.save())


def test_every_scenario_follows_from_the_joint_moments():
    outputs = skewed_outputs(np.random.default_rng(0), 60)
    session = told_in_order(outputs, range(360))
    assert session.summaries.measures.kept_scenarios == 1
    for view, wtp in zip(session.view.scenarios, ECONOMIC["scenarios"]["wtp"], strict=True):
        values = outputs[..., 0] * [[[1]], [[2]]] - wtp * outputs[..., 1]
        gaps = values[:, :, None] - values[:, None]
        assert view.mean == pytest.approx(values.mean(axis=2))
        assert view.variance == pytest.approx(values.var(axis=2, ddof=1))
        assert view.pairs["run_m3"] == pytest.approx(60 * stats.moment(values, 3, axis=2))
        assert (view.pairs["run_high"] >= values.max(axis=2) - 1e-9).all()
        assert view.differences["mean"] == pytest.approx(gaps.mean(axis=3))
        assert view.differences["m2"] == pytest.approx(60 * gaps.var(axis=3))
        centred = gaps - gaps.mean(axis=3, keepdims=True)
        assert view.differences["m3"] == pytest.approx((centred**3).sum(axis=3))


def test_a_scenarios_arrays_stay_live_while_a_plugin_holds_them():
    session = new_session(2, 3, **ECONOMIC)
    means, stacked = session.view.scenarios[2].mean, session.view.scenario_pairs
    work = session.ask(6)
    assert stacked["pending"].tolist() == np.ones((3, 2, 3)).tolist()
    session.tell(list(work.ids), [2] * 6, [7.0, 1.0] * 6)
    assert means.tolist() == [[7] * 3, [14] * 3]
    assert stacked["mean"][1, 0].tolist() == [7 - 5e4] * 3


def test_a_treatment_that_catches_up_is_paired_with_runs_that_have_left_memory(monkeypatch):
    monkeypatch.setattr(partners, "CACHED_VALUES", 4000)
    outputs = np.random.default_rng(0).normal(size=(3, 6000))
    session = new_session(1, 3, common_random_numbers=True, strategy="equal", budget=20_000)
    plan = iter([0] * 60 + [1] * 3 + [2] * 50 + [1] * 57)
    session.allocator.strategy.choose = lambda limit: [(0, next(plan))] * limit
    for _ in range(170):
        work = session.ask(100)
        assert isinstance(work, Assignments)
        ((treatment, first, size),) = work.spans
        session.tell(list(work.ids), [100], outputs[treatment, first : first + size].tolist())
        assert session.summaries._partners._size < 12_000  # All of the runs would take 18,000.
    for a, b, size in (0, 1, 6000), (2, 0, 5000), (1, 2, 5000):
        gaps = (outputs[a] - outputs[b])[:size]
        expected = size, gaps.mean(), size * gaps.var(), size * stats.moment(gaps, 3), gaps.max()
        assert session.view.differences[0, a, b].tolist() == pytest.approx(expected)

"""The keys of [stop], and what a result says of them."""

import math

import numpy as np
import pytest

from crs_client.reading import read_result
from crs_service.service.results import result_message
from crs_service.session.outcomes import Finished
from crs_service.stopping.selection import select
from tests.runner.helpers import write_model, write_study
from tests.stopping.studies import events, stop_session
from tests.support import drive, new_session, normal_simulator, run_crs

CLEAR = np.array([[0.0, 9.0], [9.0, 0.0], [0.0, 9.0]])
# A fifth of the risk of 5% is for a missed event, and six pairs share it.
RISK_OF_A_MISS = 0.01 / 6


def result_of(session):
    return read_result(result_message(session, with_history=False))


def certified(means, simulate=None, tolerance=1, **keys):
    session = stop_session(means, tolerance, **keys)
    assert drive(session, simulate or normal_simulator(means), 20) is Finished.CERTIFIED
    return session


@pytest.mark.error_rate
@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("strategy", ["auto", "crs1", "kn"])
def test_every_pair_runs_until_the_rarest_event_would_have_shown(strategy, shared):
    keys = {"strategy": strategy, "common_random_numbers": shared}
    session = certified(CLEAR, stop={"rarest_event": 0.05}, **keys)
    min_sample_size = math.ceil(math.log(RISK_OF_A_MISS) / math.log(0.95))
    assert min_sample_size <= session.view.count.min() < 1.2 * min_sample_size
    stop = result_of(session)["stop"]
    assert 0.04 < stop["blind_spot"] <= 0.05
    assert "rarer than 1 in 20 runs" in stop["assumes"][0]


def test_by_default_a_treatments_contexts_share_its_minimum_sample_size():
    session = certified(CLEAR, stop={})
    min_sample_size, fewest = math.log(RISK_OF_A_MISS) / math.log(0.99), session.view.count.min()
    assert min_sample_size <= session.view.count.sum(axis=0).min() < 1.2 * min_sample_size
    stop = result_of(session)["stop"]
    assert (1 - stop["blind_spot"]) ** fewest == pytest.approx(RISK_OF_A_MISS)
    assert any("not confined to a few contexts" in sentence for sentence in stop["assumes"])


@pytest.mark.error_rate
@pytest.mark.parametrize("goal", ["minimize", "maximize"])
def test_a_range_certifies_outputs_that_never_vary_and_leaves_no_blind_spot(goal):
    session = certified([[0, 0]], events([[0, 0]]), 0.05, stop={"range": [0, 1]}, goal=goal)
    stop = result_of(session)["stop"]
    assert stop["blind_spot"] is None
    assert "never leaves the range 0 to 1" in stop["assumes"][0]
    # With fewer, a chance just over the tolerance would give only zeros once in twenty.
    assert session.view.count.max() > math.log(0.05) / math.log(0.95)


def test_an_output_outside_the_range_withdraws_the_certificate():
    session = stop_session(CLEAR, 1, stop={"range": [0, 9]}, budget=2000)
    assert drive(session, normal_simulator(CLEAR), 20) is not Finished.CERTIFIED
    result = result_of(session)
    assert not result["certified"]
    assert any("lies outside stop.range, 0 to 9" in warning for warning in result["warnings"])


def test_a_confidence_for_each_context_costs_less_and_says_so():
    means = np.tile([0.0, 0.5], (30, 1))
    each, every = (certified(means, stop={"rarest_event": 1, "scope": s}) for s in ("each", "all"))
    assert each.view.spent < 0.8 * every.view.spent
    assert any("each context by itself" in text for text in result_of(each)["stop"]["assumes"])


def test_a_trusted_model_is_the_first_thing_that_is_assumed():
    means, design = np.arange(20.0)[:, None] + [0, 2], [{"x": x} for x in (0, 10, 19)]
    trusted, doubted = (certified(means, model=model) for model in ({"design": design}, {}))
    assert result_of(trusted)["stop"]["assumes"][0].startswith("The model is right")
    assert trusted.view.count.min() == 0 < doubted.view.count.min()
    assert not any("model" in text for text in result_of(doubted)["stop"]["assumes"])


def test_a_budget_that_cannot_reach_the_stop_runs_and_is_told_so_first(tmp_path):
    write_model(tmp_path)
    write_study(tmp_path, budget=90, strategy="auto", stop={"tolerance": 1})
    done = run_crs("run", "study.json", cwd=tmp_path)
    assert "cannot reach the stop" in done.stderr and "stop.rarest_event" in done.stderr
    assert "90 of 90" in done.stdout


@pytest.mark.parametrize("contexts", [6, 40])
def test_a_stop_on_the_expected_loss_ends_there_and_certifies_nothing(contexts):
    means = np.linspace(-1, 1, contexts)[:, None] * [0, 1]
    stop = {"expected_loss": 0.01}
    session = new_session(contexts, 2, strategy="auto", stop=stop, budget=100_000)
    assert drive(session, normal_simulator(means), 20) is Finished.LOSS_REACHED
    result = result_of(session)
    assert 0.003 < result["expected_loss"] <= 0.01
    assert not result["certified"]


@pytest.mark.error_rate
def test_the_true_loss_at_a_stop_on_the_expected_loss_is_near_its_target():
    """The estimate is no guarantee, but on normal outputs its mean is right to a factor of 2."""
    rng, losses, stop = np.random.default_rng(0), [], {"expected_loss": 0.01}
    for seed in range(200):
        means = rng.normal(0, 0.5, (8, 3))
        session = new_session(8, 3, strategy="auto", stop=stop, budget=100_000, seed=seed)
        assert drive(session, normal_simulator(means), 20) is Finished.LOSS_REACHED
        chosen = means[np.arange(8), select(session.view, session.allocator)]
        losses.append((chosen - means.min(axis=1)).mean())
    assert 0.005 < np.mean(losses) < 0.02

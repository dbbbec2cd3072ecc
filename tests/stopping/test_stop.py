"""The stop, through real sessions."""

import json

import numpy as np
import pytest
from scipy import stats

from crs_service.observations.moments import PAIR, extend_prefix
from crs_service.session import lifecycle
from crs_service.session.outcomes import Finished, Wait
from crs_service.stopping.certificate_stop import CertificateStop
from crs_service.stopping.normality import find_non_normality
from crs_service.stopping.rule import StoppingRule
from crs_service.stopping.selection import select
from tests.stopping.studies import (
    DEVIATIONS,
    MEANS,
    correlated,
    drive_with_failures,
    events,
    near_misses,
    stop_session,
    wrong_share,
)
from tests.support import add_runs, answer, drive, noise, normal_simulator, run_crs

NORMAL = normal_simulator(MEANS, DEVIATIONS)


def losses(session, means):
    return means[np.arange(len(means)), select(session.view, session.allocator)] - means.min(axis=1)


def warnings_of(session):
    return " ".join(session.stop.certificate().warnings)


@pytest.mark.parametrize("strategy", ["auto", "crs1", "equal", "equal-sr", "two-stage", "kn"])
def test_a_strategy_stops_early_with_good_choices(strategy):
    session = stop_session(strategy=strategy, tolerance=0.39)
    assert drive(session, NORMAL, 40) is Finished.CERTIFIED
    certificate = session.stop.certificate()
    assert certificate.certified
    assert (len(certificate.open_contexts), certificate.total_replications_needed) == (0, 0)
    assert certificate.warnings == []
    assert session.view.spent < 30_000
    assert losses(session, MEANS).max() == 0


@pytest.mark.error_rate
@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("strategy", ["auto", "equal"])
def test_near_misses_are_certified_no_more_often_than_allowed(strategy, shared):
    """With two rivals in each context, choices made at random would nearly always be wrong."""
    means = near_misses(2, 3)
    simulate = correlated(means, 3.0, 0.5) if shared else normal_simulator(means, [2, 3, 2])
    keys = {"confidence": 0.9, "common_random_numbers": shared}
    assert wrong_share(means, simulate, strategy, 100, **keys) <= 0.1


@pytest.mark.error_rate
def test_many_contexts_share_the_risk():
    means = near_misses(40, 2)
    assert wrong_share(means, normal_simulator(means, 2), "auto", 60, 100, confidence=0.9) <= 0.1


@pytest.mark.error_rate
@pytest.mark.parametrize("shared", [False, True])
def test_the_bounds_on_a_mean_difference_hold_at_every_look(shared):
    """The stricter property behind the stop: a bad choice is never provable, at any time."""
    means, ever = np.array([[0.0, 0.501]]), 0
    simulate = correlated(means, 2.0, 0.5) if shared else normal_simulator(means, [1.0, 2.0])
    for seed in range(80):
        session = stop_session(means, 0.5, "equal", 0.8, seed=seed, common_random_numbers=shared)
        guarantee, proven = session.stop._guarantees[0], False
        session.stop = StoppingRule()
        for _ in range(40):
            answer(session, session.ask(8), simulate)
            proven |= guarantee.met(np.array([1]))[0]
        ever += proven
    assert ever <= 0.2 * 80


def test_the_quick_look_agrees_with_a_fresh_certificate_at_every_ask():
    session, looks = stop_session(strategy="crs1", tolerance=0.8), 0
    while True:
        fresh = CertificateStop(session.view, session.allocator, session.checks).certificate()
        assert session.stop.reached() == fresh.certified
        if fresh.certified:
            break
        answer(session, session.ask(5), NORMAL)
        looks += 1
    assert looks > 50


def test_it_certifies_the_strategys_own_selection_and_no_other():
    session = stop_session(strategy="equal", tolerance=0.5)
    assert drive(session, NORMAL, 120) is Finished.CERTIFIED
    session.allocator.strategy.selection = lambda: np.array([3, -1, -1])
    assert not session.stop.reached()
    certificate = session.stop.certificate()
    assert certificate.open_contexts.tolist() == [0]
    assert np.isnan(certificate.replications_needed[0])


def test_quick_replications_that_come_back_first_prove_nothing():
    means = np.array([[0.0, 5.0]])
    session, simulate = stop_session(means, strategy="equal"), normal_simulator(means)
    slow, quick = session.ask(2), session.ask(200)
    answer(session, quick, simulate)
    assert not session.stop.reached()
    answer(session, slow, simulate)
    assert session.finished is Finished.CERTIFIED


def test_nothing_is_final_while_replications_are_out():
    means = np.array([[0.0, 5.0]])
    session, simulate = stop_session(means, strategy="equal"), normal_simulator(means)
    first, last = session.ask(200), session.ask(2)
    answer(session, first, simulate)
    assert isinstance(session.ask(1), Wait)
    assert not session.stop.certificate().certified
    answer(session, last, simulate)
    assert session.stop.certificate().certified


@pytest.mark.parametrize(
    ("shared", "spent", "most"), [(True, 200, 1.33), (False, 500, 1.33), (False, 200, 2)]
)
def test_the_forecast_is_about_what_it_then_takes(shared, spent, most):
    """With a quarter of the runs made, the gaps are overstated, and the forecast is low."""
    simulate, ratios = correlated(MEANS, DEVIATIONS[0], 0.5) if shared else NORMAL, []
    for seed in range(15):
        session = stop_session(budget=spent, seed=seed, common_random_numbers=shared)
        if drive(session, simulate, 20) is Finished.CERTIFIED:
            continue
        certificate = session.stop.certificate()
        assert not certificate.certified
        assert len(certificate.replications_needed) == len(certificate.open_contexts) > 0
        session = lifecycle.update(session, session.study.replace(budget=100_000))
        assert drive(session, simulate, 20) is Finished.CERTIFIED
        ratios.append(session.view.spent / (spent + certificate.total_replications_needed))
    assert len(ratios) > 10
    assert 0.75 < np.median(ratios) < most


def test_auto_finishes_what_a_rule_that_starves_clear_losers_leaves_open():
    means = np.array([[0.0, 0.1, 20.0]])
    session = stop_session(means, 0.5, {"name": "crs1", "n0": 3}, budget=1500)
    assert drive(session, normal_simulator(means), 10) is Finished.BUDGET_SPENT
    assert "use strategy 'auto'" in warnings_of(session)
    session = lifecycle.update(session, session.study.replace(strategy="auto", budget=1520))
    assert drive(session, normal_simulator(means)) is Finished.CERTIFIED


def test_a_context_that_is_nearly_certified_needs_little_however_it_was_sampled():
    means = np.array([[0.0, 0.0, *[3.0] * 8]])
    session, simulate = stop_session(means, 0.2, "equal"), normal_simulator(means)
    while not session.finished:
        needed = session.stop.certificate().total_replications_needed
        answer(session, session.ask(100), simulate)
    assert needed < 0.3 * session.view.count.max()


def test_imports_that_pair_with_nothing_leave_the_forecast_as_it_was():
    session = stop_session(strategy="equal", budget=120, common_random_numbers=True)
    drive(session, correlated(MEANS, 1.0, 0.5), 120)
    before = session.stop.certificate().total_replications_needed
    outputs = np.random.default_rng(0).normal(size=5000)
    add_runs(session, np.zeros(5000, int), outputs)
    assert session.stop.certificate().total_replications_needed == pytest.approx(before, 0.2)


def test_before_any_data_everything_is_open_and_unknown():
    certificate = stop_session().stop.certificate()
    assert certificate.open_contexts.tolist() == [0, 1, 2]
    assert np.isnan([*certificate.replications_needed, certificate.total_replications_needed]).all()


@pytest.mark.parametrize(("shift", "scale"), [(2.0**30, 1.0), (0.0, 2.0**-40), (0.0, -(2.0**40))])
def test_the_unit_of_the_outputs_changes_nothing(shift, scale):
    plain = stop_session(strategy="equal")
    goal = "minimize" if scale > 0 else "maximize"
    moved = stop_session(strategy="equal", tolerance=0.3 * abs(scale), goal=goal)
    drive(plain, NORMAL, 24)
    drive(moved, lambda *where: shift + scale * NORMAL(*where), 24)
    assert moved.view.spent == plain.view.spent


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("strategy", ["auto", "crs1", "kn"])
def test_a_context_with_a_failure_is_never_certified_and_burns_no_budget(strategy, shared):
    session = stop_session(strategy=strategy, tolerance=0.6, common_random_numbers=shared)
    ended = drive_with_failures(session, NORMAL, lambda *where: where == (1, 2, 1))
    certificate = session.stop.certificate()
    assert ended is Finished.FAILURES_REMAIN
    assert session.view.spent < 5000
    assert not certificate.certified
    assert certificate.open_contexts.tolist() == [1]
    assert np.isnan(certificate.replications_needed[0])
    assert "1 context cannot be certified" in warnings_of(session)


@pytest.mark.error_rate
@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("strategy", ["auto", "kn"])
def test_nothing_but_zeros_is_never_certain(strategy, shared):
    zeros = np.zeros((2, 2))
    session = stop_session(zeros, 0.5, strategy, budget=2000, common_random_numbers=shared)
    assert drive(session, events(zeros), 100) is Finished.BUDGET_SPENT
    assert "4 pairs showed one value only" in warnings_of(session)


@pytest.mark.error_rate
@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("size", [1.0, 50_000.0])
def test_a_context_of_zeros_is_run_until_an_unseen_event_could_not_matter(size, shared):
    chances = np.array([[0.0, 0.0], [0.1, 0.4]])
    session = stop_session(chances, 0.02 * size, common_random_numbers=shared)
    assert drive(session, events(chances, size), 50) is Finished.CERTIFIED
    # An event with a chance of 2% would have shown, with more than the stated confidence.
    assert stats.binom.pmf(0, session.view.count[0].min(), 0.02) < 0.05 / 4
    assert session.view.spent < 8000
    assert "two values only" in warnings_of(session)


@pytest.mark.error_rate
@pytest.mark.parametrize(("strategy", "jitter"), [("auto", 0), ("auto", 0.01), ("kn", 0)])
def test_steady_differences_do_not_hide_a_rare_harm(strategy, jitter):
    def simulate(rows, treatments, seeds):
        harm = 4 * (seeds % 33 == 0) - 0.01 + jitter * (seeds % 101 / 50 - 1)
        return 10 + 4 * noise(seeds) + (treatments == 0) * harm

    wrong = 0
    for seed in range(30):
        keys = {"seed": seed, "common_random_numbers": True}
        session = stop_session(np.zeros((1, 2)), 0.05, strategy, **keys)
        assert drive(session, simulate, 50) is Finished.CERTIFIED
        wrong += select(session.view, session.allocator)[0] == 0
    assert wrong <= stats.binom.isf(0.001, 30, 0.05)


def test_outputs_that_differ_by_rounding_alone_have_shown_one_value():
    def simulate(rows, treatments, seeds):
        return np.where(seeds % 2, 0.1 + 0.2, 0.3)

    session = stop_session(np.zeros((1, 2)), 0.02, budget=500)
    assert drive(session, simulate, 20) is Finished.BUDGET_SPENT
    assert "Nothing can be certified until" in warnings_of(session)


def test_a_deterministic_simulator_is_certified_in_the_end():
    session = stop_session(tolerance=0.2)
    assert drive(session, normal_simulator(MEANS, 0.0), 50) is Finished.CERTIFIED
    assert losses(session, MEANS).max() == 0


@pytest.mark.parametrize("correlation", [0.99, 1.0])
def test_shared_seeds_save_most_replications(correlation):
    spent = {}
    for shared in (False, True):
        session = stop_session(common_random_numbers=shared)
        assert drive(session, correlated(MEANS, 2.0, correlation), 50) is Finished.CERTIFIED
        assert losses(session, MEANS).max() == 0
        assert "skew" not in warnings_of(session)
        spent[shared] = session.view.spent
    assert spent[True] < spent[False] / 5


def test_skewed_outputs_get_a_warning():
    session = stop_session(strategy="equal", budget=2400, tolerance=0.01)
    drive(session, lambda rows, treatments, seeds: np.exp(noise(seeds)), 240)
    assert "The stop assumes normal outputs, and 12 pairs" in warnings_of(session)


def test_skewed_differences_get_a_warning_though_each_output_looks_normal():
    def simulate(rows, treatments, seeds):
        return 100 * noise(seeds) + treatments * (seeds % 20 == 0) * (1 + seeds % 7)

    keys = {"budget": 800, "common_random_numbers": True}
    session = stop_session(np.zeros((1, 2)), 0.001, "equal", **keys)
    drive(session, simulate, 200)
    assert "assumes normal outputs" in warnings_of(session)


@pytest.mark.parametrize("count", [8, 15, 200])
def test_normal_outputs_raise_no_false_alarm_and_one_wild_value_does(count):
    pairs = np.zeros((40, 5), PAIR)
    outputs = np.random.default_rng(count).normal(size=(pairs.size, count))
    outputs[7, 0] = 500
    for pair, values in zip(pairs.reshape(-1), outputs, strict=True):
        for value in values:
            extend_prefix(pair, value)
    assert np.flatnonzero(find_non_normality(pairs).long_tail).tolist() == [7]


def test_a_user_sees_what_is_open_and_then_the_certificate(tmp_path):
    (tmp_path / "model.py").write_text(
        "import random\n"
        "def simulate(context, treatment, seed):\n"
        "    return random.Random(seed).gauss(context['x'] * (treatment == 'b'), 1)\n"
    )
    study = tmp_path / "study.toml"
    text = (
        'name = "s"\ngoal = "maximize"\nbudget = {}\ntreatments = ["a", "b"]\n'
        'simulator = "model.py:simulate"\n[contexts]\nx = [-0.3, 30.0]\n[stop]\ntolerance = 0.25\n'
    )
    results = []
    for budget in (100, 50_000):
        study.write_text(text.format(budget))
        results.append(json.loads(run_crs("run", study, "--json", cwd=tmp_path).stdout))
    short, whole = results
    assert short["certified"] is False
    assert short["stop"]["open_contexts"][0]["context"] == {"x": -0.3}
    assert short["stop"]["open_contexts"][0]["replications_needed"] > 0
    assert whole["certified"] is True
    assert whole["replications"] < 5000
    assert [row["best"] for row in whole["contexts"]] == ["a", "b"]

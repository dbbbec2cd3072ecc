"""`crs plan`, against scipy's optimum, closed forms and simulation."""

import json
import math

import numpy as np
import pytest
from scipy import optimize, special, stats
from typer.testing import CliRunner

from crs_service.cli import app
from crs_service.errors import InputError
from crs_service.planning.allocation import unit_counts
from crs_service.planning.plan import Aim, make_plan, share_out
from crs_service.readers.guesses import Guesses
from crs_service.stopping.spec import StopSpec
from tests.stopping.studies import DEVIATIONS, MEANS, stop_session
from tests.strategies.programme import optimum, rates
from tests.support import drive, noise, normal_simulator, run_crs, study_data

TABLE = "x,treatment,mean,sd\n1,a,0,1\n1,b,0.5,3\n"


def planned(means, deviations, weights=None, **aim):
    m, k = np.shape(means)
    guesses = Guesses(
        [{"x": x} for x in range(m)],
        [f"t{index}" for index in range(k)],
        np.full(m, 1 / m) if weights is None else np.array(weights),
        np.array(means, float),
        np.broadcast_to(deviations, (m, k)) ** 2.0,
    )
    defaults = {"goal": "minimize", "pcs": 0.9, "measure": "all", "tolerance": 0.0}
    return make_plan(guesses, Aim(**defaults | aim))


def column(plan, key):
    return np.array([[pair[key] for pair in row["treatments"]] for row in plan["contexts"]])


def plan_json(*arguments):
    done = CliRunner().invoke(app, ["plan", *map(str, arguments), "--json"], catch_exceptions=False)
    return json.loads(done.stdout)


@pytest.fixture
def table(tmp_path):
    def write(text):
        (tmp_path / "guess.csv").write_text(text)
        return tmp_path / "guess.csv"

    return write


@pytest.mark.parametrize("seed", range(4))
def test_the_shares_are_the_optimum_that_scipy_finds(seed):
    rng = np.random.default_rng(seed)
    means, variances = rng.normal(size=(3, 4)), 10 ** rng.uniform(-1, 1, (3, 4))
    plan, best = planned(means, np.sqrt(variances)), optimum(means, variances, np.eye(3))
    assert column(plan, "share") == pytest.approx(best, abs=1e-3)
    assert plan["rate"] == pytest.approx(rates(best, means, variances, np.eye(3)).min(), rel=1e-5)


def test_shares_for_the_average_context_are_the_best_that_scipy_finds():
    gaps, weights = np.array([0.001, 0.2, 0.5, 1.0]), np.array([0.02, 0.48, 0.3, 0.2])
    plan = planned(np.outer(gaps, [0, 1]), 1, weights, measure="expected", budget=1000)
    best = optimize.minimize(
        lambda logs: weights @ stats.norm.sf(gaps * np.sqrt(1000 * special.softmax(logs)) / 2),
        np.zeros(4),
        tol=1e-10,
    )
    assert column(plan, "share").sum(axis=1) == pytest.approx(special.softmax(best.x), abs=1e-3)


@pytest.mark.parametrize("weight", [0, 0.02])
def test_a_hard_context_of_little_weight_does_not_set_the_budget_for_the_average(weight):
    plan = planned([[0, 0.001], [0, 0.5]], 1, [weight, 1 - weight], measure="expected")
    assert plan["budget"] < plan["equal_budget"]


def test_two_treatments_need_what_the_closed_form_says():
    plan, z = planned([[0, 0.05]], [1, 3]), stats.norm.ppf(0.9)
    assert column(plan, "share")[0] == pytest.approx([0.25, 0.75])
    assert plan["budget"] == pytest.approx((z * 4 / 0.05) ** 2, rel=0.002)
    assert plan["equal_budget"] == pytest.approx(2 * 10 * (z / 0.05) ** 2, rel=0.002)


@pytest.mark.parametrize("tolerance", [0.0, 0.45])
@pytest.mark.parametrize("measure", ["all", "minimum", "expected"])
def test_simulating_the_plan_gives_the_wanted_pcs(measure, tolerance):
    weights = [0.6, 0.3, 0.1]
    plan = planned(MEANS, 3 * DEVIATIONS, weights, measure=measure, tolerance=tolerance)
    counts = column(plan, "count")
    draws = np.random.default_rng(0).normal(MEANS, 3 * DEVIATIONS / counts**0.5, (100_000, 3, 4))
    right = MEANS[np.arange(3), draws.argmin(axis=2)] <= tolerance
    simulated = {
        "all": right.all(axis=1).mean(),
        "minimum": right.mean(axis=0).min(),
        "expected": right.mean(axis=0) @ weights,
    }
    assert counts.sum() == plan["budget"]
    assert plan["pcs"] == pytest.approx(simulated, abs=0.005)
    assert plan["pcs"][measure] >= 0.9
    aim = {"measure": measure, "tolerance": tolerance, "budget": int(0.995 * plan["budget"])}
    assert planned(MEANS, 3 * DEVIATIONS, weights, **aim)["pcs"][measure] < 0.9


@pytest.mark.parametrize(
    "keys",
    [{}, {"rarest_event": 1}, {"rarest_event": 0.005}, {"scope": "each"}, {"range": [-9, 12]}],
)
def test_the_stops_budget_is_about_what_auto_spends(keys):
    means = MEANS + [[0], [0], [1]] * np.array([0, 0.5, 0, 0])  # luck ends an exact tie sooner
    sessions = [stop_session(means, seed=seed, stop=keys) for seed in range(16)]
    for session in sessions:
        drive(session, normal_simulator(means, DEVIATIONS), 40)
    plan = planned(means, DEVIATIONS, tolerance=0.3, stop=StopSpec.of(sessions[0].study.stop))
    assert np.mean([s.view.spent for s in sessions]) == pytest.approx(plan["stop_budget"], rel=0.25)


def test_the_stops_keys_change_its_budget(table):
    def stop_of(*options):
        plan = plan_json(table(TABLE), "--goal", "maximize", "--tolerance", 3, *options)
        return plan["stop_budget"], plan["stop"]

    # Each of two treatments misses an event of 1% with a chance of a tenth of the risk.
    min_sample_size = 2 * math.ceil(math.log(0.005) / math.log(0.99))
    assert stop_of() == (
        min_sample_size,
        {"confidence": 0.95, "rarest_event": 0.01, "wait": min_sample_size},
    )
    assert stop_of("--stop", "rarest_event=1")[0] < 100
    assert stop_of("--stop", "rarest_event=0.001")[0] > 10 * min_sample_size
    assert stop_of("--stop", "range=-1:20")[1]["wait"] == 0
    assert stop_of("--pcs", 0.99)[1]["confidence"] == 0.99
    assert stop_of("--pcs", 0.3) == (None, None)


def test_a_sessions_own_stop_is_the_one_that_is_forecast(client, server):
    stop = {"tolerance": 5, "confidence": 0.9, "rarest_event": 0.002}
    session = client.create_session(study_data(1, 2, budget=20, strategy="equal", stop=stop))
    while work := session.ask(20):
        session.tell_many([(a, noise(a.seeds).tolist()) for a in work])
    plan = plan_json("--session", "trial", "--server", server.address)
    assert (plan["stop"]["confidence"], plan["stop"]["rarest_event"]) == (0.9, 0.002)
    assert f"at least {plan['stop_budget']:,} replications" in session.result()["stop"]["notice"]


def test_ties_and_exact_outputs_need_next_to_nothing():
    plan = planned([[1, 1, 1], [0, 1, 2]], [[1, 1, 1], [0, 0, 0]])
    assert (plan["budget"], plan["pcs"]["all"], plan["rate"]) == (12, pytest.approx(1), None)
    assert "The variance is 0 for 3 of the pairs" in plan["warnings"][0]
    one_exact = unit_counts(np.array([[0.0, 1.0]]), np.array([[0.0, 4.0]]), 0.0)
    assert one_exact[0] == pytest.approx([0, 4])


def test_a_gap_beyond_any_budget_asks_for_a_tolerance():
    with pytest.raises(InputError, match="give a --tolerance"):
        planned([[0, 1e-12]], 1.0)


@pytest.mark.parametrize("budget", [10, 11, 37, 10**9 + 7])
def test_counts_add_up_and_respect_the_floor(budget):
    counts = share_out(np.array([[0.7, 0.2, 0.0999, 0.0001, 0.0]]), budget)
    assert counts.sum() == budget
    assert counts.min() == 2
    assert (np.diff(counts) <= 0).all()


def test_tables_of_deviations_variances_and_pilot_runs_agree(table):
    by_deviation = plan_json(table(TABLE), "--goal", "minimize")
    by_variance = plan_json(
        table("x;Treatment;Mean;Variance\n1;a;0;1\n1;b;0,5;9\n"), "--goal", "minimize"
    )
    runs = "x,treatment,value\n1,a,-1\n1,a,0\n1,a,1\n1,b,-2.5\n1,b,0.5\n1,b,3.5\n"
    by_pilot = plan_json(table(runs), "--goal", "minimize")
    assert by_deviation == by_variance == by_pilot | {"warnings": []}
    assert "the pilot is too short" in by_pilot["warnings"][0]
    assert by_deviation["contexts"][0]["best"] == "a"
    assert plan_json(table(TABLE), "--goal", "maximize")["contexts"][0]["best"] == "b"


def test_a_given_budget_is_shared_out(table):
    plan = plan_json(table(TABLE), "--goal", "minimize", "--budget", 64)
    assert column(plan, "count").tolist() == [[16, 48]]
    assert plan["pcs"]["all"] == pytest.approx(stats.norm.cdf(1))


def test_a_served_session_is_a_pilot(client, server):
    data = study_data(
        3, 4, budget=2400, strategy="equal", goal="maximize", stop={"tolerance": 0.01}
    )
    session, simulate = client.create_session(data), normal_simulator(MEANS, DEVIATIONS)
    while work := session.ask(2400):
        session.tell_many(
            [(a, simulate(a.context_index, a.treatment_index, a.seeds).tolist()) for a in work]
        )
    plan = plan_json("--session", "trial", "--server", server.address)
    assert (plan["goal"], plan["tolerance"]) == ("maximize", 0.01)
    assert column(plan, "mean") == pytest.approx(column(session.result(), "mean"))
    assert column(plan, "standard_deviation") / DEVIATIONS == pytest.approx(1, abs=0.2)


def test_the_spheres_plan_matches_its_known_noise():
    plan = plan_json("--problem", "sphere")
    exact = planned(column(plan, "mean"), 0.05**0.5, pcs=0.95)
    assert plan["budget"] == pytest.approx(exact["budget"], rel=0.05)


def test_the_terminal_shows_labels_as_text(table):
    shown = run_crs("plan", table(TABLE.replace(",a,", ",[red]a,")), "--goal", "minimize").stdout
    assert "174 replications" in shown
    assert "[red]a: 4" in shown


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (TABLE, ["--problem", "sphere"], "one thing to plan from"),
        (TABLE, ["--pcs", "95"], "--pcs must be above 0"),
        (TABLE, ["--tolerance", "nan"], "--tolerance must be a number"),
        (TABLE, ["--stop", "scope=each"], "give --tolerance too"),
        (TABLE, ["--stop", "expected_loss=1"], "not with an expected_loss"),
        (TABLE, ["--stop", "tolerance=wide"], "stop.tolerance"),
        (TABLE, ["--tolerance", "1", "--stop", "rarest=1"], "rarest_event"),
        (TABLE, ["--tolerance", "1", "--stop", "range=0.1:1"], "outside the stop's range"),
        (TABLE, ["--budget", "3"], "at least 4"),
        (TABLE + "1,b,0,1\n", [], "line 4: treatment b at x ?= ?1 comes twice"),
        (TABLE + "2,b,0,1\n", [], "no row for treatment a at x ?= ?2"),
        (TABLE.replace(",3", ",-3"), [], "line 3: 'sd' cannot be negative"),
        (TABLE.replace("sd", "noise"), [], "either 'sd' or 'variance'"),
        ("x,treatment,mean,sd\n1,a,0,1\n2,a,0,1\n", [], "at least two treatments"),
        ("treatment,value\na,1\na,2\nb,3\n", [], "two runs of every pair, and treatment b has 1"),
        ("treatment,mean,sd,weight\na,0,1,1\nb,1,1,2\n", [], "line 3: an earlier row"),
    ],
)
def test_bad_input_names_its_cause(table, text, options, message):
    with pytest.raises(InputError, match=message):
        plan_json(table(text), "--goal", "minimize", *options)

"""`auto` on studies of many contexts: what it saves, and that it stays safe."""

import numpy as np
import pytest

from crs_service.lab.comparison import compare
from crs_service.lab.experiment import Choice, Experiment
from crs_service.plugin import plain
from crs_service.plugin.registry import discover
from crs_service.results.result import Result, selection
from crs_service.session import lifecycle
from crs_service.study.study import parse_study
from crs_strategies.auto_rules.rounds import Round
from tests.support import answer, drive, new_session, noise, normal_simulator, study_data

GRID = {"age": list(range(30, 75, 5)), "sex": ["female", "male"], "risk": [1, 2, 3]}
AGE, SEX, RISK = np.indices((9, 2, 3)).reshape(3, -1)
LINES = np.column_stack([AGE, AGE + (AGE - 3.5) / 4, AGE + 3.0])


def loss(problem, options, budget, runs, **keys):
    choices = Choice("", problem, options), (Choice("", "auto", {}),)
    (row,) = compare(Experiment(*choices, (budget,), runs, batch=200, study_keys=keys), workers=1)
    return row["loss"]


def test_it_does_better_than_own_data_do_with_four_times_the_runs():
    kind = {"kind": "additive"}
    assert loss("patterned", kind, 3000, 3) < loss(
        "patterned", kind, 12_000, 3, estimator="sample-means"
    )


def test_a_subgroup_that_is_harmed_is_found():
    harmed = (SEX == 0) & (RISK == 1) & (AGE == 6)
    means = np.column_stack([AGE, AGE - 0.7 + 2.5 * harmed])
    for seed in range(3):
        session = new_session(GRID, 2, strategy="auto", budget=6000, seed=seed)
        drive(session, normal_simulator(means), 100)
        assert selection(session).tolist() == means.argmin(axis=1).tolist()


def test_a_budget_below_the_number_of_pairs_gives_a_whole_map():
    u, v = np.divmod(np.arange(2500), 50)
    means = np.column_stack([0 * u, u / 12 - 2, np.sin(v / 8)]) + u[:, None]
    grid = {"u": list(range(50)), "v": list(range(50))}
    session = new_session(grid, 3, strategy="auto", budget=2000)
    drive(session, normal_simulator(means), 100)
    result = Result(session)
    right = np.mean(result.best == means.argmin(axis=1))
    assert right > 0.85 and result.pcs[0] == pytest.approx(right, abs=0.07)
    assert np.median(abs(result.maps[0].estimate().means - means)) < 0.5


@pytest.mark.parametrize("contexts", [GRID, {"age": [30, 70], "sex": ["female"]}], ids=["54", "2"])
@pytest.mark.parametrize("paired", [False, True])
def test_an_excluded_pair_is_never_run_chosen_or_counted_as_a_rival(contexts, paired):
    exclude = [{"treatment": t, "where": {"age": 30}} for t in ("t0", "t1")]
    exclude.append({"treatment": "t1", "where": {"sex": "female"}})
    keys = {"budget": 1500, "exclude": exclude, "common_random_numbers": paired}
    session = new_session(contexts, 3, strategy="auto", **keys)
    excluded = session.view.excluded
    drive(session, normal_simulator(LINES * [1, -1, 1] - [0, 1, 0]), 50)
    result = Result(session)
    assert session.summaries.spent == 1500 and not session.view.count[excluded].any()
    expected = np.where(excluded[:, 0], 2, np.where(excluded[:, 1], 0, 1))
    assert result.best.tolist() == expected.tolist() and result.pcs[2] > 0.9
    assert result.confidence[0] == pytest.approx(1) and result.losses[0] == 0
    assert result.one_for_all.treatment == 2


@pytest.mark.parametrize("keys", [{}, {"estimator": "sample-means"}, {"model": {}}])
def test_it_spends_where_any_scenario_is_in_doubt(keys):
    """t1 is plainly right or wrong, but at age 40 in one scenario and age 60 in the other."""
    scenarios = {"objective": "value + (age - cut) / 5 * dose", "scenarios": {"cut": [40, 60]}}
    treatments = [{"name": "t0", "dose": 0}, {"name": "t1", "dose": 1}]
    keys = {"budget": 6000, "treatments": treatments, **scenarios, **keys}
    study = parse_study(study_data(GRID, strategy="auto") | keys)
    session = lifecycle.create(study, discover())
    drive(session, lambda rows, treatments, seeds: noise(seeds), 100)
    best = selection(session).reshape(54, 2)
    assert (best[AGE != 2, 0] == (AGE < 2)[AGE != 2]).all()
    assert (best[AGE != 6, 1] == (AGE < 6)[AGE != 6]).all()
    by_age = np.bincount(AGE, session.view.count.sum(axis=1))
    assert "model" in keys or min(by_age[[2, 6]]) > 1.5 * by_age[4]


@pytest.mark.parametrize("keys", [{}, {"common_random_numbers": True}])
def test_a_run_that_is_resumed_and_looked_at_is_identical_to_one_left_alone(keys):
    def run(interrupt):
        session, out = new_session(GRID, 3, strategy="auto", budget=1200, **keys), []
        while not session.finished:
            while len(out) < 3 and hasattr(work := session.ask(37), "spans"):
                out.append(work)
            answer(session, out.pop(0), normal_simulator(LINES))
            if interrupt:
                state = plain.unpack(plain.pack(session.save()))
                runs = session.ledger.unarchived()
                session = lifecycle.reopen(session.study, discover(), state, [])
                session.ledger.take_over(None, runs)
                selection(session)
        return session.view.count.tolist(), session.view.mean.tolist()

    assert run(True) == run(False)


def test_a_long_round_is_handed_out_whole_and_evenly():
    amounts = np.random.default_rng(1).integers(0, 400, (54, 3))
    round_ = Round(new_session(GRID, 3).view)
    round_.begin(amounts)
    taken = np.concatenate(list(iter(lambda: round_.take(999).tolist(), []))) @ [3, 1]
    assert np.bincount(taken, minlength=162).tolist() == amounts.ravel().tolist()
    assert abs(np.bincount(taken[: len(taken) // 3], minlength=162) - amounts.ravel() / 3).max() < 3

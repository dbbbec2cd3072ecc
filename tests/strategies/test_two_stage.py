import numpy as np
import pytest
from scipy import stats

from crs_service.results import result
from crs_service.session import lifecycle
from crs_service.session.outcomes import Finished
from crs_strategies.numerics.rinott import solve_h
from tests.strategies.running import linear_model, run
from tests.support import add_runs, answer, drive, new_session, normal_simulator

N0, DESIGN = 8, [0, 1, 3]
FEATURES = np.column_stack([np.ones(4), np.arange(4)])
MEANS = FEATURES @ [[0, 1, 4], [1, 0.4, -1]]
DEVIATIONS = np.array([[1, 2, 1], [2, 1, 1], [1, 1, 1], [0.5, 3, 1]])
SIMULATE = normal_simulator(MEANS, DEVIATIONS)
STOP = {"tolerance": 1.0, "confidence": 0.9, "rarest_event": 1}


def start(budget=50_000, plus=None, **keys):
    strategy = {"name": "two-stage", "n0": N0} | ({} if plus is None else {"plus": plus})
    keys = {"model": linear_model(*DESIGN), **keys}
    return new_session(4, 3, budget=budget, strategy=strategy, **keys)


def first_stage_variances(session, plus, simulate=SIMULATE):
    """Run the first stage, and work out S² from its raw outputs."""
    work = session.ask(N0 * 9)
    rows, treatments = divmod(np.repeat(work.spans[:, 0], N0), 3)
    outputs = simulate(rows, treatments, work.seeds)
    answer(session, work, simulate)
    variances = np.empty((3, 3))
    for i in range(3):
        own = treatments == i
        if plus:
            variances[:, i] = [outputs[own & (rows == row)].var(ddof=1) for row in DESIGN]
        else:
            variances[:, i] = np.linalg.lstsq(FEATURES[rows[own]], outputs[own])[1] / (N0 * 3 - 2)
    return variances


@pytest.mark.parametrize(("dof", "least_of", "published"), [(98, 1, 4.6117), (49, 2, 4.9244)])
def test_the_published_constants(dof, least_of, published):
    """k = 5, x uniform on [0, 1], design {0, 0.5}, n0 = 50, α = 0.05, for PCS_E."""
    x = (np.arange(50) + 0.5) / 50
    factors = (1 - 2 * x) ** 2 + (2 * x) ** 2
    assert solve_h(0.05, 5, dof, least_of, tuple(factors)) == pytest.approx(published, abs=2e-3)


@pytest.mark.parametrize("alpha", [0.05, 1e-7])
def test_h_against_the_closed_forms_for_two_treatments(alpha):
    """The difference of two Cauchy variables is Cauchy, and with many degrees t is normal."""
    assert solve_h(alpha, 2, 1, 1, (1.0,)) == pytest.approx(2 * stats.cauchy.isf(alpha), rel=1e-4)
    normal = np.sqrt(2 * 3) * stats.norm.isf(alpha)
    assert solve_h(alpha, 2, 10**7, 1, (3.0,)) == pytest.approx(normal, rel=1e-4)


@pytest.mark.parametrize("plus", [False, True])
def test_a_fixed_budget_is_shared_in_proportion_to_the_first_stage_s_variances(plus):
    session = start(10_000, plus)
    variances = first_stage_variances(session, plus)
    assert drive(session, SIMULATE, 1000) is Finished.BUDGET_SPENT
    expected = 10_000 * variances / variances.sum()
    np.testing.assert_allclose(session.view.count[DESIGN], expected, atol=3)


@pytest.mark.parametrize(
    ("plus", "dof", "least_of"), [(False, N0 * 3 - 2, 1), (True, N0 - 1, 3), (None, N0 - 1, 3)]
)
def test_with_a_stop_it_takes_the_sizes_of_its_guarantee(plus, dof, least_of):
    session = start(plus=plus, stop=STOP)
    simulate = normal_simulator(MEANS, DEVIATIONS[0]) if plus is False else SIMULATE
    variances = first_stage_variances(session, plus is not False, simulate)
    assert drive(session, simulate, 1000) is Finished.CERTIFIED
    gram = FEATURES[DESIGN].T @ FEATURES[DESIGN]
    factor = np.diag(FEATURES @ np.linalg.solve(gram, FEATURES.T)).max()
    h = solve_h(0.1 / 4, 3, dof, least_of, (factor,))
    assert (session.view.count[DESIGN] == np.maximum(N0, np.ceil(h**2 * variances))).all()


@pytest.mark.error_rate
@pytest.mark.parametrize("model", [None, linear_model(0, 1)])
def test_the_guarantee_holds_where_every_rival_is_just_outside_the_tolerance(model):
    means, stop = [[0, 0.501, 0.501]] * 2, {"tolerance": 0.5, "confidence": 0.7, "rarest_event": 1}
    strategy, runs, wrong = {"name": "two-stage", "n0": 5}, 150, 0
    for seed in range(runs):
        keys = {"stop": stop, "seed": seed, "model": model}
        session = run(means, [[1, 2, 1], [2, 1, 0.5]], strategy, 10**6, batch=10**5, **keys)
        assert session.finished is Finished.CERTIFIED
        wrong += result.selection(session).any()
    assert 0 < wrong < 0.3 * runs


def test_a_budget_too_small_certifies_nothing_until_it_is_raised():
    session, whole = start(200, stop=STOP), start(stop=STOP)
    assert drive(session, SIMULATE, 72) is Finished.BUDGET_SPENT
    assert not session.allocator.certified().any()
    session = lifecycle.update(session, session.study.replace(budget=50_000))
    assert drive(session, SIMULATE, 72) is drive(whole, SIMULATE, 72) is Finished.CERTIFIED
    assert (session.view.count == whole.view.count).all()


def test_it_claims_no_guarantee_of_its_own_where_the_premises_fail():
    shared_seeds = start(100, stop=STOP, common_random_numbers=True)
    exact, pilot = start(100, stop=STOP), start(100, stop=STOP)
    add_runs(pilot, np.zeros(N0 + 1, int), np.arange(N0 + 1.0))
    drive(shared_seeds, SIMULATE, 10)
    drive(exact, normal_simulator(MEANS, DEVIATIONS * [0, 1, 1]), 10)
    drive(pilot, SIMULATE, 10)
    assert [session.allocator.certified() for session in (shared_seeds, exact, pilot)] == [None] * 3


@pytest.mark.parametrize(("deviation", "claims"), [(1, True), (10, False)])
def test_ts_claims_its_guarantee_only_if_the_contexts_look_equally_noisy(deviation, claims):
    session = start(100, plus=False, stop=STOP)
    drive(session, normal_simulator(MEANS, [[deviation], [1], [1], [1]]), 10)
    assert (session.allocator.certified() is not None) == claims


def test_a_failure_on_the_design_voids_the_guarantee_everywhere():
    session = start(stop=STOP)
    for _ in range(3):
        (id_,) = session.ask(1).ids
        session.tell([id_], [0], [], {id_: {None: "crashed"}})
    assert drive(session, SIMULATE, 1000) is not Finished.CERTIFIED
    assert not session.allocator.certified().any()

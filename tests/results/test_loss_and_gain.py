"""The expected loss, the gain over one treatment for all, and results with several scenarios."""

import numpy as np
import pytest

from crs_service.estimators import pcs
from crs_service.estimators.estimates import Estimates, least
from crs_service.plugin import Estimator
from crs_service.results.one_for_all import one_for_all
from tests.estimators.studies import column, normal_outputs, result_of, session_with
from tests.support import drive, new_session, noise, normal_simulator, study_data


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("treatments", [2, 3, 8])
def test_the_expected_loss_is_that_of_drawing_the_true_means(paired, treatments):
    rng, shape = np.random.default_rng(treatments), (12, treatments)
    roots = rng.normal(size=(*shape, treatments)) * (1 if paired else np.eye(treatments))
    covariances = roots @ roots.swapaxes(1, 2)
    variances = np.einsum("rtt->rt", covariances)
    gaps = variances[:, :, None] + variances[:, None] - 2 * covariances if paired else None
    estimates = Estimates(rng.normal(0, 0.5, shape), variances, np.full(shape, 1e9), gaps)
    chosen = least(estimates.means)
    chosen[0] = estimates.means[0].argmax()
    against = estimates.against(chosen)
    losses = pcs.expected_losses(estimates, chosen, against, pcs.rival_scores(against, chosen))
    drawn = estimates.means[..., None] + roots @ rng.normal(size=(treatments, 100_000))
    expected = (drawn[np.arange(12), chosen] - drawn.min(axis=1)).mean(axis=1)
    assert losses == pytest.approx(expected, rel=0.08, abs=0.003)


@pytest.mark.parametrize("spread", [0.0, 1.0, 3.0])
def test_the_gain_is_free_of_the_winners_curse(spread):
    """With nothing to gain, the chosen means still beat the best treatment's by about 0.8."""
    rng, weights, errors, stated = np.random.default_rng(1), np.full(200, 1 / 200), [], []
    for _ in range(200):
        truth = rng.normal(0, spread, (200, 3))
        means = truth + rng.normal(size=truth.shape)
        estimates = Estimates(means, np.ones(truth.shape), np.full(truth.shape, 99.0))
        found = one_for_all(estimates, least(means), weights)
        gain = (truth[:, found.treatment] - truth[np.arange(200), least(means)]).mean()
        errors.append(found.gain - gain)
        stated.append(found.standard_error)
    assert abs(np.mean(errors)) < 0.08
    assert np.mean(stated) > 0.65 * np.std(errors)
    if spread:  # without any, the gaps are drawn to zero and the stated error is too cautious
        assert np.mean(stated) < 1.35 * np.std(errors)


@pytest.mark.parametrize("strategy", ["auto", {"name": "crs1", "n0": 5}])
def test_the_gain_is_free_of_the_bias_of_adaptive_sampling(strategy):
    """The sample means themselves overstate it by about 0.25, or five standard errors."""
    rng, errors = np.random.default_rng(4), []
    for seed, truth in enumerate(rng.normal(0, 0.25, (10, 100, 3))):
        keys = {"estimator": "sample-means", "budget": 6000, "seed": seed}
        session = new_session(100, 3, strategy=strategy, **keys)
        drive(session, normal_simulator(truth), 100)
        result = result_of(session)
        chosen = [int(row["best"][1]) for row in result["contexts"]]
        single = result["one_for_all"]
        gain = (truth[:, int(single["treatment"][1])] - truth[np.arange(100), chosen]).mean()
        errors.append(single["gain"] - gain)
    assert abs(np.mean(errors)) < 0.04


def test_a_pooled_map_claims_next_to_no_gain_where_there_is_none():
    outputs = normal_outputs(np.random.default_rng(2), np.zeros((200, 3)), 4)
    single = result_of(session_with(outputs, Estimator.POOLED))["one_for_all"]
    assert 0 <= single["gain"] < 0.04  # sample means would claim 0.4


def test_a_clear_map_gains_what_its_means_say():
    outputs = normal_outputs(np.random.default_rng(3), [[9, 5], [1, 3]], 20, 0.01)
    result = result_of(session_with(outputs, goal="maximize", weights=[1, 3]))
    assert result["one_for_all"]["treatment"] == "t1" and result["expected_loss"] < 1e-9
    assert result["one_for_all"]["gain"] == pytest.approx(1, abs=0.01)


def test_scenarios_give_rows_that_share_their_runs(client):
    keys = {"outputs": ["cost", "qaly"], "objective": "wtp * qaly - cost", "goal": "maximize"}
    keys |= {"scenarios": {"wtp": [1, 30], "other": 5}, "weights": [1, 3], "budget": 400}
    session = client.create_session(study_data(2, 2, strategy="equal", **keys))
    while work := session.ask(100):
        session.tell_many(
            (
                a,
                [
                    {"cost": 10 * a.treatment_index + z, "qaly": a.treatment_index}
                    for z in noise(a.seeds).tolist()
                ],
            )
            for a in work
        )
    result = session.result()
    rows = [(row["context"], row["weight"], row["best"]) for row in result["contexts"]]
    assert rows == [
        ({"x": x, "wtp": wtp}, weight, best)
        for x, weight in enumerate([1, 3])
        for wtp, best in ((1, "t0"), (30, "t1"))
    ]
    assert result["replications"] == 400 and (column(result, "count") == 100).all()
    outputs, mean = (result["contexts"][1]["treatments"][1][key] for key in ("outputs", "mean"))
    assert outputs["qaly"]["mean"] == 1 and mean == pytest.approx(30 - outputs["cost"]["mean"])
    assert outputs["cost"]["standard_error"] == pytest.approx(0.1, rel=0.3)
    singles = [(s["scenario"], s["one_for_all"]["treatment"]) for s in result["scenarios"]]
    assert singles == [({"wtp": 1}, "t0"), ({"wtp": 30}, "t1")]


def test_scenarios_that_are_all_alike_leave_pcs_a_as_it_is():
    def pcs_a(**keys):
        session = new_session(4, 2, strategy="equal", budget=80, **keys)
        drive(session, normal_simulator(np.tile([0, 0.5], (4, 1))), 80)
        return result_of(session)["pcs"]["all"]

    alike = {"objective": "value * scale", "scenarios": {"scale": [1, 2, 3, 4]}}
    assert 0.2 < pcs_a() < 0.8 and pcs_a(**alike) == pytest.approx(pcs_a(), abs=0.02)

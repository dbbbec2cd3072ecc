"""The pooled estimator: its algebra against dense oracles, and what it does to hard data."""

import numpy as np
import pytest
from scipy.linalg import block_diag, helmert

from crs_estimators.pooling.design import Design
from crs_estimators.pooling.features import Features, Variable
from crs_estimators.pooling.noise import fit_noise
from crs_estimators.pooling.surface import Data, Surface
from crs_service.plugin import Estimator
from crs_service.results.result import Result
from crs_service.study.contexts import Contexts
from tests.estimators.studies import column, normal_outputs, result_of, session_with

GRID = {"age": list(range(30, 80, 5)), "risk": ["low", "middle", "high"], "sex": ["f", "m"]}
AGE, RISK, SEX = (Contexts.from_grid(GRID).codes / [9, 2, 1]).T
SMOOTH = np.column_stack([0 * AGE, AGE - 0.5 + 0.3 * SEX, 0.8 - RISK * AGE]) + 40 * RISK[:, None]


def pooled(outputs, **keys):
    return session_with(outputs, Estimator.POOLED, **{"contexts": GRID, **keys})


def gap_errors(means, truth):
    return (means - truth)[:, 1:] - (means - truth)[:, :1]


def dense(design):
    """X, with a row for each pair."""
    columns = (
        design.features[:, None, design.feature_of] * design.directions[:, design.direction_of]
    )
    return columns.reshape(-1, len(design.feature_of))


def test_the_design_multiplies_as_its_matrix_does():
    rng = np.random.default_rng(1)
    design = Design(rng.normal(size=(7, 5)), helmert(4).T, np.array([2, 5, 1]))
    x, roots = dense(design), rng.normal(size=(7, 4, 4))
    weights, root = roots @ roots.swapaxes(1, 2), rng.normal(size=(8, 8))
    assert design.gram(weights) == pytest.approx(x.T @ block_diag(*weights) @ x)
    blocks = np.einsum("rtru->rtu", (x @ root @ root.T @ x.T).reshape(7, 4, 7, 4))
    assert design.row_covariances(root @ root.T) == pytest.approx(blocks)
    assert design.times_each(root).reshape(28, 8) == pytest.approx(x @ root)
    assert design.transposed_times(roots[..., 0]) == pytest.approx(x.T @ roots[..., 0].ravel())


@pytest.mark.parametrize("independent", [True, False])
def test_the_posterior_means_are_those_of_a_gaussian_process(independent):
    rng, contexts = np.random.default_rng(2), Contexts.from_grid(GRID)
    seen = rng.random(SMOOTH.shape) < [1, 0.8, 0.8]
    noise = rng.uniform(0.05, 0.3, (60, 3, 1)) * np.eye(3)
    noise[:, :2, :2] += 0 if independent else 0.2
    means = seen * (SMOOTH - 40 * RISK[:, None] + rng.normal(0, 0.4, SMOOTH.shape))
    data = Data(np.arange(60), means, seen, noise, independent, np.zeros(SMOOTH.shape))
    surface = Surface(Features(contexts.names, contexts.levels, contexts.codes), data)
    x, used = dense(surface.design) * surface.prior_deviations, seen.ravel()
    prior = (
        x @ x.T
        + np.diag(surface.effect_variances.ravel())
        + np.kron(np.eye(60), np.full((3, 3), 1e6))
    )
    observed = (prior + block_diag(*noise))[np.ix_(used, used)]
    expected = prior[:, used] @ np.linalg.solve(observed, means[seen])
    expected = expected.reshape(means.shape)
    if not independent:  # Under shared seeds the best-known mean sets its context's level.
        variances = np.einsum("rtt->rt", noise) + surface.effect_variances
        anchors = np.arange(60), np.where(seen, variances, np.inf).argmin(axis=1)
        expected += (means - expected)[anchors][:, None]
    assert surface.at_data()[0] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("estimator", [Estimator.POOLED, Estimator.BLENDED])
@pytest.mark.parametrize("paired", [False, True])
def test_shared_errors_agree_with_their_own_covariance_matrix(estimator, paired):
    rng = np.random.default_rng(3)
    outputs = normal_outputs(rng, SMOOTH + np.outer(AGE == 0, [0, 9, 0]), 12, shared=paired)
    keys = {"contexts": GRID, "common_random_numbers": paired, "model": {}}
    estimates = session_with(outputs, estimator, **keys).view.estimate(estimator)
    shared = estimates.shared
    loadings = shared.at(np.arange(60), np.eye(shared.size)).reshape(180, -1)
    as_matrices = (lambda a: a) if shared.own.ndim == 3 else (lambda a: a[..., None] * np.eye(3))
    total = loadings @ loadings.T + block_diag(*as_matrices(shared.own))
    within = block_diag(*np.ones((60, 3, 3)))
    assert total * within == pytest.approx(
        block_diag(*as_matrices(estimates.covariances())), abs=1e-6
    )
    weights = rng.normal(size=(60, 3))
    assert estimates.variance_of(weights) == pytest.approx(
        weights.ravel() @ total @ weights.ravel()
    )
    summing = np.kron(np.full(60, 1 / 60), np.eye(3))
    average = estimates.average(np.full(60, 1 / 60))
    assert average.covariances()[0] == pytest.approx(summing @ total @ summing.T)
    interest, between = abs(estimates.covariances()), total * (1 - within)
    expected = between @ block_diag(*as_matrices(interest)) @ between * within
    assert block_diag(*as_matrices(shared.spillover(interest))) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("paired", [False, True])
def test_it_is_far_closer_than_sample_means_and_knows_how_close(paired):
    rng, errors, own, scores = np.random.default_rng(4), [], [], []
    for _ in range(8):
        outputs = normal_outputs(rng, SMOOTH, rng.integers(2, 12, (60, 3)), shared=5 * paired)
        result = Result(pooled(outputs, common_random_numbers=paired))
        errors.append(gap_errors(result.maps[0].estimate().means, SMOOTH))
        own.append(gap_errors(result.own_means(result.series[0]).means, SMOOTH))
        scores.append(errors[-1] / np.sqrt(result.maps[0].estimate().gap_variances[:, 0, 1:]))
    assert np.square(errors).mean() < np.square(own).mean() / 8
    assert 0.6 < np.std(scores) < 1.2


def test_mean_and_standard_error_stay_the_pairs_own():
    outputs = normal_outputs(np.random.default_rng(5), SMOOTH, np.tile([5, 5, 0], (60, 1)))
    outputs[0][2] = outputs[9][2] = outputs[59][2] = outputs[0][0]
    result = result_of(pooled(outputs, goal="maximize"))
    assert column(result, "mean")[:, 1] == pytest.approx([row[1].mean() for row in outputs])
    assert (
        np.isnan(column(result, "mean")[1, 2]) and column(result, "pooled_standard_error").min() > 0
    )
    assert abs(column(result, "pooled_mean") - SMOOTH)[:, :2].max() < 1.5


def test_with_nothing_to_share_each_context_stands_on_its_own_data():
    """The ratio of errors varies by 7% from one problem to the next, so it is taken over many."""
    rng, errors, own = np.random.default_rng(6), [], []
    for means in rng.normal(size=(60, 60, 3)):
        result = Result(pooled(normal_outputs(rng, means, 50)))
        errors.append(gap_errors(result.maps[0].estimate().means, means))
        own.append(gap_errors(result.own_means(result.series[0]).means, means))
    assert np.square(errors).mean() < 1.05 * np.square(own).mean()
    assert np.sqrt(result.maps[0].estimate().gap_variances[:, 0, 1]) == pytest.approx(0.2, rel=0.15)


@pytest.mark.parametrize("harm", [2.5, 1e9])
def test_one_context_that_differs_sharply_is_found_and_spoils_no_other(harm):
    means = SMOOTH.copy()
    means[7, 1] += harm

    def errors_with(truth):
        result = Result(pooled(normal_outputs(np.random.default_rng(7), truth, 30)))
        return gap_errors(result.maps[0].estimate().means, truth)

    errors, unharmed = errors_with(means), errors_with(SMOOTH)
    assert abs(errors[7]).max() < 0.7
    assert np.square(np.delete(errors, 7, 0)).mean() < 1.5 * np.square(unharmed).mean()


def test_a_rare_harm_is_not_taken_for_a_few_outliers():
    """The second treatment looks better by 0.5 in most contexts, and is worse by 1.5 in all."""
    rng, gaps = np.random.default_rng(8), []
    for _ in range(6):
        harms = 100 * (rng.random((60, 20)) < 0.02)
        outputs = [[rng.normal(size=20), rng.normal(-0.5, 1, 20) + harm] for harm in harms]
        result = Result(pooled(outputs))
        gaps.append(np.diff(result.maps[0].estimate().means).mean() - (harms.mean() - 0.5))
        assert (result.best == 0).mean() > 0.9
    assert abs(np.mean(gaps)) < np.sqrt(200 / 1200)  # one standard error


@pytest.mark.parametrize("kind", ["normal", "binary", "lognormal"])
def test_the_noise_is_estimated_without_bias_and_apart_from_the_sample_mean(kind):
    rng, shape = np.random.default_rng(9), (400, 2, 8)
    outputs, variance = {
        "normal": (rng.normal(size=shape), 1),
        "binary": (1.0 * (rng.random(shape) < 0.05), 0.0475),
        "lognormal": (rng.lognormal(size=shape), np.e * (np.e - 1)),
    }[kind]
    deviations = outputs - outputs.mean(axis=2, keepdims=True)
    moments = (deviations**2).sum(axis=2), (deviations**3).sum(axis=2)
    noise = fit_noise(np.full(shape[:2], 8), *moments, np.linspace(-1, 1, 400)[:, None])
    assert noise.variances.mean() == pytest.approx(variance, rel=0.25)
    weighted = np.average(outputs.mean(axis=2), weights=1 / noise.variances)
    assert abs(weighted - outputs.mean()) < 0.02 * np.sqrt(variance)


def test_doses_borrow_from_one_another():
    doses, errors = np.linspace(0, 1, 16), {True: [], False: []}
    means = 4 * (doses - np.linspace(0.3, 0.7, 4)[:, None]) ** 2
    for seed in range(6):
        outputs = normal_outputs(np.random.default_rng(seed), means, 4)
        for dosed, found in errors.items():
            treatments = [
                {"name": f"t{n}", **({"dose": d} if dosed else {})}
                for n, d in enumerate(doses.tolist())
            ]
            result = Result(pooled(outputs, contexts=4, treatments=treatments))
            found.append((result.maps[0].estimate().means - means).var(axis=1).mean())
    assert np.mean(errors[True]) < 0.75 * np.mean(errors[False])


def test_bands_go_by_their_numbers_however_they_are_listed():
    assert Variable("age", ["65+", "<40", "40-64"]).positions.tolist() == [2, 0, 1]
    assert Variable("risk", ["low", "high", True]).positions.tolist() == [0, 1, 2]


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_odd_data_never_make_it_fail(seed, paired):
    rng = np.random.default_rng(seed)
    rows, treatments = rng.choice([1, 2, 5, 30]), rng.choice([2, 3, 7])
    counts = rng.choice([0, 1, 2, 3, 40], (rows, treatments))
    means = (
        rng.normal(size=counts.shape) * 10.0 ** rng.integers(-6, 7, counts.shape) * rng.integers(2)
    )
    deviations = rng.choice([0, 1e-7, 1, 1e5], counts.shape if seed % 2 else ())
    outputs = normal_outputs(rng, means, counts, deviations, shared=rng.choice([0, 1e3]))
    result = Result(pooled(outputs, contexts=int(rows), common_random_numbers=paired))
    assert not result.faults[0]
    if result.estimator == "pooled":
        assert np.isfinite([*result.pcs, result.expected_loss]).all()

"""Estimates through a model, against textbook formulas and the scatter between runs."""

import numpy as np
import pytest
from scipy import stats

from crs_service.estimators.estimates import sample_estimates
from crs_service.estimators.estimator import Estimator
from crs_service.estimators.linear import LinearModel
from crs_service.estimators.regression import Fit
from crs_service.observations.summaries import Summaries
from crs_service.results.result import selection
from tests.estimators.studies import column, normal_outputs, result_of, session_with
from tests.support import ledger_of

AGES = np.arange(40, 80, 5)
FEATURES = np.column_stack([np.ones(8), AGES])
LINES = FEATURES @ [[5.0, 2.0, 3.6], [0.0, 0.05, 0.024]]
ON_DESIGN = np.array([1, 0, 1, 0, 0, 1, 0, 1])[:, None]
MODEL_BASED = [Estimator.LEAST_SQUARES, Estimator.WEIGHTED_LEAST_SQUARES, Estimator.BLENDED]


def study(outputs, estimator, design=(40, 50, 65, 75), **keys):
    model = {"design": [{"age": age} for age in design]}
    return session_with(outputs, estimator, contexts={"age": AGES.tolist()}, model=model, **keys)


def fit(outputs, estimator, paired=False):
    """The same without a session, for tests that need many runs."""
    tables = Summaries(ledger_of(len(outputs), len(outputs[0]), paired))
    flat = [values for row in outputs for values in row]
    spans = np.array([[index, 0, len(values)] for index, values in enumerate(flat) if len(values)])
    tables.record(spans, np.concatenate(flat)[:, None])
    model = LinearModel(("intercept", "age"), FEATURES, np.flatnonzero(ON_DESIGN))
    return Fit(model, np.arange(8), sample_estimates(tables.pairs, tables.differences), estimator)


def test_least_squares_is_unweighted_and_on_the_design_alone():
    rng = np.random.default_rng(1)
    outputs = normal_outputs(rng, LINES, rng.integers(4, 60, (8, 3)), rng.uniform(0.2, 3, (8, 3)))
    result = result_of(study(outputs, Estimator.LEAST_SQUARES, goal="maximize"))
    design = np.flatnonzero(ON_DESIGN)
    means, errors = (
        np.array([[statistic(values) for values in outputs[row]] for row in design])
        for statistic in (np.mean, stats.sem)
    )
    solver, model = np.linalg.pinv(FEATURES[design]), result["model"]
    assert model["terms"] == ["intercept", "age"]
    coefficients = np.array([*model["coefficients"].values()]).T
    assert coefficients == pytest.approx(solver @ means)
    stated = np.array([*model["standard_errors"].values()]).T
    assert stated == pytest.approx(np.sqrt(solver**2 @ errors**2))
    assert column(result, "mean") == pytest.approx(FEATURES @ solver @ means)
    expected = np.sqrt((FEATURES @ solver) ** 2 @ errors**2)
    assert column(result, "standard_error") == pytest.approx(expected)
    assert model["design"][1] == {"context": {"age": 50}, "counts": list(map(len, outputs[2]))}


def test_weighted_least_squares_matches_numpy_where_variances_are_well_known():
    rng = np.random.default_rng(2)
    outputs = normal_outputs(rng, LINES, rng.integers(500, 3000, (8, 3)), rng.uniform(1, 2, (8, 3)))
    model = result_of(study(outputs, Estimator.WEIGHTED_LEAST_SQUARES))["model"]
    misfit = 0.0
    for treatment, name in enumerate(model["coefficients"]):
        means, errors = (
            np.array([f(row[treatment]) for row in outputs]) for f in (np.mean, stats.sem)
        )
        line, covariance = np.polyfit(AGES, means, 1, w=1 / errors, cov="unscaled")
        expected = np.sqrt(covariance.diagonal())[::-1]
        assert model["standard_errors"][name] == pytest.approx(expected, rel=0.01)
        assert (abs(model["coefficients"][name] - line[::-1]) < 0.02 * expected).all()
        misfit += (((means - np.polyval(line, AGES)) / errors) ** 2).sum()
    assert model["lack_of_fit"]["degrees_of_freedom"] == 18
    assert model["lack_of_fit"]["statistic"] == pytest.approx(misfit, rel=0.01)
    assert model["lack_of_fit"]["p_value"] == pytest.approx(stats.chi2.sf(misfit, 18), rel=0.1)


@pytest.mark.parametrize("estimator", MODEL_BASED[:2])
@pytest.mark.parametrize("shared", [0, 20])
def test_errors_match_the_scatter_between_runs(estimator, shared):
    rng = np.random.default_rng(3)
    counts = rng.integers(5, 40, (8, 3)) * ON_DESIGN + rng.integers(0, 3, (8, 3))
    deviations, t = rng.uniform(0.7, 1.5, (8, 3)), []
    for _ in range(400):
        found = fit(normal_outputs(rng, LINES, counts, deviations, shared), estimator, shared > 0)
        estimates = found.estimates(found.model.features, np.arange(8))
        gaps = estimates.against(np.zeros(8, np.int64))
        gap_errors = (gaps.means - (LINES - LINES[:, :1]))[:, 1:]
        t.append(
            [
                np.mean((estimates.means - LINES) ** 2 / estimates.variances),
                np.mean(gap_errors**2 / gaps.variances[:, 1:]),
                np.mean(gap_errors**2),
            ]
        )
    of_means, of_gaps, squared_error = np.mean(t, axis=0)
    assert 0.75 < of_means < 1.2 and 0.75 < of_gaps < 1.2
    assert squared_error < 0.15  # the shared noise, whose variance is 400, has cancelled


@pytest.mark.parametrize("shared", [0, 3])
def test_pcs_a_allows_for_the_contexts_sharing_a_model(shared):
    rng = np.random.default_rng(4)
    means = FEATURES @ [[0.0, 0.06, 0.07], [0.0, 0.0, 0.0]]
    outputs = normal_outputs(rng, means, 300 * ON_DESIGN, shared=shared)
    session = study(outputs, Estimator.LEAST_SQUARES, common_random_numbers=shared > 0)
    result, design = result_of(session), np.flatnonzero(ON_DESIGN)
    draws = [
        rng.multivariate_normal(np.mean(outputs[row], axis=1), np.cov(outputs[row]) / 300, 50_000)
        for row in design
    ]
    maps = np.tensordot(FEATURES @ np.linalg.pinv(FEATURES[design]), draws, 1).argmin(axis=2)
    right = maps == selection(session)[:, None]
    confidences = [context["confidence"] for context in result["contexts"]]
    assert confidences == pytest.approx(right.mean(axis=1), abs=0.02)
    assert result["pcs"]["all"] == pytest.approx(right.all(axis=0).mean(), abs=0.025)
    assert result["pcs"]["all"] > np.prod(confidences) + 0.1
    assert result_of(session) == result


@pytest.mark.parametrize(("shared", "spread"), [(0, 1), (0, 10), (5, 1), (5, 10)])
def test_a_right_basis_is_seldom_doubted(shared, spread):
    rng = np.random.default_rng(5)
    p_values = []
    for _ in range(400):
        counts, deviations = rng.integers(3, 30, (8, 3)), spread ** rng.random((8, 3))
        outputs = normal_outputs(rng, LINES, counts, deviations, shared)
        p_values.append(fit(outputs, Estimator.LEAST_SQUARES, shared > 0).lack_of_fit.p_value)
    doubted = np.sum(np.array(p_values) < 0.05)
    assert 0 < doubted <= stats.binom.ppf(0.999, 400, 0.05)


def test_two_outputs_that_happen_to_agree_do_not_reject_the_basis():
    counts = 2 + 30 * ON_DESIGN
    outputs = normal_outputs(np.random.default_rng(11), LINES, counts, shared=1)
    outputs[3][2] = LINES[3, 2] + np.array([1.0, 1.001])
    assert fit(outputs, Estimator.BLENDED, paired=True).lack_of_fit.p_value > 0.01


@pytest.mark.parametrize("estimator", MODEL_BASED)
@pytest.mark.parametrize("shared", [0, 50])
def test_a_basis_that_is_too_simple_is_called_unreliable(estimator, shared):
    means = LINES + np.outer((AGES - 57) ** 2 / 200, [0, 1, 0])
    outputs = normal_outputs(np.random.default_rng(6), means, 100 * ON_DESIGN, shared=shared)
    result = result_of(study(outputs, estimator, common_random_numbers=shared > 0))
    assert result["model"]["lack_of_fit"]["rejected"] and not result["reliable"]
    assert "too simple" in result["warnings"][0]


@pytest.mark.parametrize("shared", [0, 5])
def test_the_blend_follows_the_data_where_the_model_is_wrong(shared):
    means = LINES.copy()
    means[1, 0] -= 1.5
    outputs = normal_outputs(np.random.default_rng(7), means, 400, shared=shared)
    keys = {"common_random_numbers": shared > 0}
    blended, plain = (study(outputs, kind, **keys) for kind in MODEL_BASED[:0:-1])
    assert selection(blended)[1] == 0 != selection(plain)[1]
    result = result_of(blended)
    assert (abs(column(result, "mean") - means) < 4 * column(result, "standard_error")).all()


def test_sample_means_do_not_depend_on_the_basis():
    means = LINES + np.outer((AGES - 57) ** 2 / 200, [0, 1, 0])
    outputs = normal_outputs(np.random.default_rng(8), means, 100)
    result = result_of(study(outputs, Estimator.SAMPLE_MEANS))
    assert column(result, "mean") == pytest.approx(np.mean(outputs, axis=2))
    assert result["model"]["lack_of_fit"]["rejected"] and result["reliable"]


@pytest.mark.parametrize("estimator", MODEL_BASED)
def test_a_saturated_design_says_that_it_cannot_be_checked(estimator):
    counts = np.array([9, 0, 0, 0, 0, 0, 0, 9])[:, None]
    outputs = normal_outputs(np.random.default_rng(9), LINES, counts)
    result = result_of(study(outputs, estimator, design=(40, 75)))
    assert result["model"]["lack_of_fit"] is None and result["reliable"]
    assert "cannot check" in result["warnings"][0]
    assert column(result, "count")[3].sum() == 0 and result["contexts"][3]["confidence"] > 0


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("estimator", list(Estimator))
@pytest.mark.parametrize("paired", [False, True])
def test_any_early_or_degenerate_state_gives_a_sound_result(estimator, paired):
    rng = np.random.default_rng(10)
    for trial in range(40):
        counts = rng.integers(0, 2 + trial % 5, (8, 3)) * (rng.random((8, 3)) < trial / 30)
        outputs = normal_outputs(rng, 9 * rng.random((8, 3)), counts, rng.integers(0, 2))
        if trial % 3 == 0:
            outputs = [[1.0 * (values > 8) for values in row] for row in outputs]
        session = study(outputs, estimator, common_random_numbers=paired)
        result = result_of(session)
        names = [None if best < 0 else f"t{best}" for best in selection(session)]
        assert [context["best"] for context in result["contexts"]] == names
        assert not (column(result, "standard_error") <= 0).any()
        assert not (column(result, "gap") < 0).any()
        if result["pcs"]["all"] is not None:
            assert (
                0
                <= result["pcs"]["all"]
                <= result["pcs"]["minimum"]
                <= result["pcs"]["expected"]
                <= 1
            )

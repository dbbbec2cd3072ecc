"""A figure has one value, wherever it is shown and whatever thresholds the study lists."""

import numpy as np
import pytest

from crs_service.layout.map_table import read_table
from crs_service.layout.page_economics import slider
from crs_service.plugin import BaseEstimator, Estimates, hookimpl, sample_estimates
from crs_service.plugin.registry import discover
from crs_service.service.local import local_client
from crs_service.service.service import Service

AGES = list(range(30, 90, 3))
STUDY = {
    "goal": "maximize",
    "budget": 10,
    "treatments": [{"name": "a", "price": 0}, {"name": "b", "price": 4000}],
    "contexts": {"age": AGES},
    "outputs": ["cost", "qaly"],
    "objective": "wtp * qaly - cost - price",
    "scenarios": {"wtp": [20_000, 30_000]},
    "strategy": "top-two",
}


def runs(noise=900):
    rng = np.random.default_rng(0)
    return [
        {
            "context": {"age": age},
            "treatment": name,
            "outputs": {
                "cost": age + noise * (frailty + rng.normal()),
                "qaly": (name == "b") * age**2 / 25_000 + 0.03 * frailty + 0.05 * rng.normal(),
            },
        }
        for age in AGES
        for name in "ab"
        for frailty in rng.normal(size=12)
    ]


class Shrinking(BaseEstimator):
    """An estimator of one number, which is not linear in the data."""

    name, calls = "shrinking", 0

    def estimate(self):
        Shrinking.calls += 1
        own = sample_estimates(self.view.pairs, self.view.differences)
        centre = np.median(own.means, axis=0)
        return Estimates(centre + 0.9 * (own.means - centre), own.variances, own.freedom)


class OwnMeans(BaseEstimator):
    name = "own-means"

    def estimate(self):
        return sample_estimates(self.view.pairs, self.view.differences)


class Plugin:
    @hookimpl
    def crs_estimators(self):
        return [Shrinking, OwnMeans]


@pytest.fixture
def studied(tmp_path):
    registry = discover.__wrapped__()
    registry.add(Plugin(), "tests")
    with local_client(Service(tmp_path, registry)) as client:

        def studied(noise=900, rows=None, **keys):
            study = {**STUDY, "name": f"s{len(client.sessions())}", "budget": 5000, **keys}
            session = client.create_session({k: v for k, v in study.items() if v is not None})
            session.add_observations(rows or runs(noise))
            return session

        yield studied


def icers(result):
    economics = result["cost_effectiveness"]
    rows = (table["treatments"][1] for table in (*economics["contexts"], *economics["population"]))
    return np.array(
        [[row[f"icer{end}"] for end in ("", "_lower", "_upper")] for row in rows], float
    )


def choices(result):
    return [(row["best"], pytest.approx(row["confidence"])) for row in result["contexts"]]


ESTIMATORS = [
    {"estimator": "sample-means"},
    {"estimator": "pooled"},
    {"estimator": "shrinking"},
    {"estimator": "blended", "model": {"basis": ["age", "age^2"]}},
]


@pytest.mark.parametrize("keys", ESTIMATORS, ids=lambda keys: keys["estimator"])
def test_the_map_the_tables_the_slider_and_an_override_agree(studied, keys):
    session = studied(**keys)
    result = session.result(history=True)
    assert result["estimator"] == keys["estimator"] and not np.isnan(icers(result)[5:, 0]).any()
    assert choices(session.result(overrides={"wtp": 30_000})) == choices(result)[1::2]
    point = next(p for p in result["threshold_sweep"] if p["threshold"] == 45_000)
    moved = session.result(overrides={"wtp": 45_000})
    np.testing.assert_array_equal(icers(moved), icers(result))
    assert choices(moved) == [
        ("ab"[b], c) for b, c in zip(point["best"], point["confidence"], strict=True)
    ]
    for table, row in zip(result["cost_effectiveness"]["contexts"], moved["contexts"], strict=True):
        a, b = (45_000 * t["effect"]["mean"] - t["cost"]["mean"] for t in table["treatments"])
        assert sum(own["gap"] for own in row["treatments"]) == pytest.approx(abs(a - b))


@pytest.mark.parametrize("estimator", ["sample-means", "pooled"])
@pytest.mark.parametrize(
    "keys",
    [
        {"scenarios": {"wtp": 500}},
        {"objective": "qaly - (cost + price) / 100000", "scenarios": None},
        {"scenarios": {"wtp": [1e4, 5e4]}, "stop": {"tolerance": 1}},
        {
            "objective": None,
            "economics": {"cost": "cost + price", "effect": "qaly", "threshold": "severity * 3e4"},
            "scenarios": {"severity": [1, 1.2, 1.7]},
        },
    ],
)
def test_an_icer_does_not_depend_on_how_the_study_values_an_effect(studied, estimator, keys):
    usual, other = (studied(estimator=estimator, **own).result() for own in ({}, keys))
    np.testing.assert_allclose(icers(other), icers(usual), rtol=1e-6)


def test_an_override_of_the_objective_gives_the_tables_own_cost(studied):
    session = studied(estimator="pooled")
    tables = session.result()["cost_effectiveness"]["contexts"]
    rows = session.result(overrides={"objective": "cost + price", "goal": "minimize"})["contexts"]
    for table, row in zip(tables, rows, strict=True):
        shown = [[own["pooled_mean"], own["pooled_standard_error"]] for own in row["treatments"]]
        np.testing.assert_allclose(shown, [list(t["cost"].values()) for t in table["treatments"]])


def test_a_released_estimator_sees_the_first_scenario_and_is_not_asked_for_each(studied):
    session = studied(estimator="shrinking", scenarios={"wtp": list(range(20_000, 70_000, 1000))})
    Shrinking.calls = 0
    rows = session.result(history=True)["contexts"][::50]
    assert Shrinking.calls == 2
    values = [20_000 * run["outputs"]["qaly"] - run["outputs"]["cost"] for run in runs()]
    means = np.reshape(values, (-1, 2, 12)).mean(axis=2) - [0, 4000]
    expected = 0.1 * np.median(means, axis=0) + 0.9 * means
    np.testing.assert_allclose([[t["mean"] for t in row["treatments"]] for row in rows], expected)


@pytest.mark.parametrize("shared_seeds", [False, True])
def test_a_plugin_that_borrows_nothing_keeps_each_contexts_own_errors(studied, shared_seeds):
    rows = [run | {"seed": 1 + at // 24 * 12 + at % 12} for at, run in enumerate(runs())]
    rows = [run for at, run in enumerate(rows) if at % 24 < 19]
    by_plugin, plain = (
        studied(rows=rows, estimator=name, common_random_numbers=shared_seeds).result()
        for name in ("own-means", "sample-means")
    )
    np.testing.assert_allclose(icers(by_plugin)[:-1], icers(plain)[:-1])
    for key in "standard_error", "gap_standard_error":
        found, expected = (
            [own[key] for row in result["contexts"] for own in row["treatments"]]
            for result in (by_plugin, plain)
        )
        np.testing.assert_allclose(found, expected)


def test_a_cost_without_noise_is_not_blurred_by_pooling(studied):
    tables = studied(noise=0, estimator="pooled").result()["cost_effectiveness"]["contexts"]
    for table, age in zip(tables, AGES, strict=True):
        costs = [own["cost"] for own in table["treatments"]]
        assert [cost["mean"] for cost in costs] == pytest.approx([age, age + 4000], abs=0.01)
        assert max(cost["standard_error"] for cost in costs) < 0.01


@pytest.mark.parametrize("caps", [[100, 900], list(range(100, 1000, 100))])
def test_an_objective_that_is_not_linear_is_worked_out_for_each_run(studied, caps):
    keys = {"objective": "3e4 * qaly - min(cost, cap)", "scenarios": {"cap": caps}}
    result = studied(estimator="sample-means", **keys).result(overrides={"cap": [*caps, 555]})
    cost, qaly = np.array([list(run["outputs"].values()) for run in runs()]).T
    values = 3e4 * qaly - np.minimum(cost, np.array([*caps, 555])[:, None])
    expected = values.reshape(len(caps) + 1, -1, 2, 12).mean(axis=3).swapaxes(0, 1).reshape(-1, 2)
    shown = [[own["mean"] for own in row["treatments"]] for row in result["contexts"]]
    np.testing.assert_allclose(shown, expected)


def test_the_headline_gain_is_that_of_the_first_scenario(studied):
    result = studied(scenarios={"wtp": [1000, 30_000]}).result()
    first, second = (own["one_for_all"] for own in result["scenarios"])
    assert (first["treatment"], first["gain"]) == ("a", 0) and second["gain"] > 100
    assert result["one_for_all"] == first | {"scenario": {"wtp": 1000}}


def test_an_objective_that_is_not_the_declared_net_benefit_is_pointed_out(studied):
    economics = {"cost": "cost + price", "effect": "qaly", "threshold": "wtp"}
    assert not studied(economics=economics).result()["warnings"]
    (warning,) = studied(economics=economics, objective="qaly").result()["warnings"]
    assert "objective is not the net benefit" in warning


def test_a_table_and_the_page_take_a_threshold_that_is_a_product(studied):
    economics = {"cost": "cost + price", "effect": "qaly", "threshold": "severity * wtp"}
    scenarios = {"wtp": [20_000, 30_000], "severity": [1, 1.5]}
    result = studied(economics=economics, objective=None, scenarios=scenarios).result(history=True)
    analysis = result["cost_effectiveness"]
    assert [table["context"] for table in analysis["contexts"]] == [{"age": age} for age in AGES]
    shown = slider(result, analysis, read_table(result))[2]
    thresholds = [shown["stops"][position]["threshold"] for position in shown["positions"]]
    assert thresholds == analysis["thresholds"] == [20_000, 30_000, 30_000, 45_000]

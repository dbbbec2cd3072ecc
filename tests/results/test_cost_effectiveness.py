"""A session's incremental tables, against its raw runs."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

from crs_service.layout.figures import drawing_of
from crs_service.service.local import local_client
from tests.report.health_model import finished, simulate, study

PAIRED = {"common_random_numbers": True}


def raw(session):
    """Each context's and treatment's costs and QALYs, in the order of their seeds."""
    runs = {}
    for run in sorted(session.observations(), key=lambda run: run["seed"]):
        key = tuple(run["context"].values()), run["treatment"]
        runs.setdefault(key, []).append([run["outputs"]["cost"], run["outputs"]["qaly"]])
    return {key: np.array(values) for key, values in runs.items()}


def figures(estimates):
    return [
        [estimates[key][part] for key in ("cost", "effect")] for part in ("mean", "standard_error")
    ]


def chosen(table, threshold):
    return [choice for choice in table["choices"] if choice["from"] <= threshold][-1]["treatment"]


@pytest.mark.parametrize("keys", [{}, PAIRED])
def test_each_context_follows_from_its_runs(tmp_path, keys):
    session = finished(tmp_path, **keys)
    runs, limits = raw(session), 0
    for table in session.result()["cost_effectiveness"]["contexts"]:
        context = tuple(table["context"].values())
        for row in table["treatments"]:
            own = runs[context, row["name"]]
            np.testing.assert_allclose(figures(row), [own.mean(axis=0), stats.sem(own)])
            if row["icer"] is None:
                continue
            other = runs[context, row["versus"]]
            gains = own.mean(axis=0) - other.mean(axis=0)
            errors = stats.sem(own - other) if keys else np.hypot(stats.sem(own), stats.sem(other))
            np.testing.assert_allclose(figures(row["increment"]), [gains, errors])
            assert row["icer"] == pytest.approx(gains[0] / gains[1])
            # At either limit, a t test of the two net benefits is just significant.
            test = stats.ttest_rel if keys else partial(stats.ttest_ind, equal_var=False)
            freedom = test(own @ [-1, row["icer"]], other @ [-1, row["icer"]]).df
            for limit in filter(None, (row["icer_lower"], row["icer_upper"])):
                t = test(own @ [-1, limit], other @ [-1, limit]).statistic
                assert abs(t) == pytest.approx(stats.t.ppf(0.975, freedom))
                limits += 1
    assert limits > 10


def test_the_population_is_weighted_and_compares_like_with_like(tmp_path):
    weights, exclude = [1, 2, 3, 4, 5, 5], [{"treatment": "t1", "where": {"age": 70}}]
    session = finished(tmp_path, weights=weights, exclude=exclude, **PAIRED)
    runs, analysis = raw(session), session.result()["cost_effectiveness"]
    assert analysis["population_share"] == pytest.approx(0.5)
    contexts = [tuple(table["context"].values()) for table in analysis["contexts"][:4]]
    shares = np.array([[0.1], [0.2], [0.3], [0.4]])
    [table] = analysis["population"]
    for row in table["treatments"]:
        for key, other in ("increment", row["versus"]), ("over_cheapest", "t0"), (None, None):
            if (shown := row[key] if key else row) is not None:
                parts = [runs[c, row["name"]] - (runs[c, other] if other else 0) for c in contexts]
                mean = (shares * [part.mean(axis=0) for part in parts]).sum(axis=0)
                error = np.linalg.norm(shares * [stats.sem(part) for part in parts], axis=0)
                np.testing.assert_allclose(figures(shown), [mean, error])
    last = analysis["contexts"][-1]["treatments"][-1]
    assert (last["name"], last["status"], last["cost"]["mean"]) == ("t1", "excluded", None)


@pytest.mark.parametrize("keys", [{}, PAIRED])
def test_the_choices_and_the_sweep_are_the_maps_at_each_threshold(tmp_path, keys):
    session = finished(tmp_path, **keys, strategy={"name": "crs1", "n0": 5})
    result = session.result(history=True)
    sweep = [point for point in result["threshold_sweep"] if point["threshold"]]
    points = [*sweep[::9], *(point for point in sweep if point["threshold"] == 33_333)]
    read = session.result(overrides={"wtp": [point["threshold"] for point in points]})
    assert len({row["best"] for row in read["contexts"]}) > 2
    for index, row in enumerate(read["contexts"]):
        context, point = index // len(points), points[index % len(points)]
        table = result["cost_effectiveness"]["contexts"][context]
        assert row["best"] == chosen(table, point["threshold"]) == f"t{point['best'][context]}"
        assert row["confidence"] == pytest.approx(point["confidence"][context])
    assert "threshold_sweep" not in read


def test_every_form_of_the_objective_gives_the_same_tables(tmp_path):
    session = finished(tmp_path, **PAIRED)

    def ratios(**overrides):
        analysis = session.result(overrides=overrides)["cost_effectiveness"]
        rows = [
            row for t in analysis["contexts"] + analysis["population"] for row in t["treatments"]
        ]
        return np.array(
            [[row[k] for k in ("icer", "icer_lower", "icer_upper")] for row in rows], float
        )

    for overrides in (
        {"objective": "qaly - cost / wtp"},
        {"objective": "cost - wtp * qaly", "goal": "minimize"},
        {"objective": "33333 * qaly - cost"},
        {"objective": "wtp * (qaly + 1) - (cost - 5)"},
        {"wtp": [0, 33_333]},
    ):
        np.testing.assert_allclose(ratios(**overrides), ratios(), rtol=1e-6)
    assert session.result(overrides={"objective": "cost / qaly"})["cost_effectiveness"] is None


def test_other_scenario_values_get_tables_of_their_own(tmp_path):
    scenarios = {"wtp": [20_000, 50_000], "markup": [0, 2]}
    objective = "wtp * qaly - cost - markup * price"
    session = finished(tmp_path, scenarios=scenarios, objective=objective)
    result = session.result()
    analysis = result["cost_effectiveness"]
    plain, marked_up = (
        {row["name"]: row["cost"]["mean"] for row in table["treatments"]}
        for table in analysis["population"]
    )
    assert marked_up == pytest.approx(
        {name: cost + 2000 * int(name[1]) for name, cost in plain.items()}
    )
    for row in result["contexts"]:
        threshold = row["context"].pop("wtp")
        [table] = [table for table in analysis["contexts"] if table["context"] == row["context"]]
        assert chosen(table, threshold) == row["best"]

    analysis = session.result(overrides={"objective": "wtp * qaly - price"})["cost_effectiveness"]
    for row in analysis["contexts"][0]["treatments"]:
        assert row["cost"] == {"mean": 1000 * int(row["name"][1]), "standard_error": 0}


def test_pooled_tables_agree_with_the_map_where_some_pairs_have_no_runs(tmp_path):
    contexts = {"age": list(range(30, 80)), "sex": ["female", "male"]}
    keys = {"strategy": {"name": "auto"}, "estimator": "pooled", "scenarios": {"wtp": 30_000}}
    result = finished(tmp_path, 3, contexts=contexts, budget=280, **keys).result()
    assert min(pair["count"] for row in result["contexts"] for pair in row["treatments"]) == 0
    for row, table in zip(
        result["contexts"], result["cost_effectiveness"]["contexts"], strict=True
    ):
        assert chosen(table, 30_000) == row["best"]
    for row in result["cost_effectiveness"]["population"][0]["treatments"]:
        truth = 4_000 * int(row["name"][1]) + 2_000 * np.exp(0.45 / 2)
        assert abs(row["cost"]["mean"] - truth) < 4 * row["cost"]["standard_error"] < 1_500


def test_words_stand_where_a_ratio_means_nothing(service):
    """With the costs and effects of Paltiel and others, "Expanded HIV screening in the United
    States", as dampack's "Basic Cost Effectiveness Analysis" gives them, and three made-up rows."""
    points = {
        "status quo": (26_000, 277.25),
        "once": (27_000, 277.57),
        "5 years": (28_020, 277.78),
        "3 years": (28_440, 277.83),
        "annual": (29_440, 277.76),
        "between": (26_900, 277.30),
        "once again": (27_000, 277.57),
        "late": (26_500, 277.25),
    }
    keys = {"contexts": {"age": [50]}, "outputs": ["cost", "qaly"], "deterministic": True}
    session = local_client(service).create_session(
        study(8, 2, **keys) | {"treatments": list(points)}
    )
    empty = session.result(history=True)["cost_effectiveness"]["population"][0]
    assert {row["note"] for row in empty["treatments"]} == {"no data yet"} and not empty["choices"]
    session.run(lambda _, name, seed: {"cost": points[name][0], "qaly": points[name][1] / 12})
    [table] = session.result()["cost_effectiveness"]["contexts"]
    assert [(row["name"], row["icer"] or row["note"]) for row in table["treatments"]] == [
        ("status quo", "the cheapest"),
        ("late", "dominated by status quo"),
        ("between", "extendedly dominated by a mix of status quo and once"),
        ("once", pytest.approx(1000 * 12 / 0.32)),
        ("once again", "the same cost and effect as once"),
        ("5 years", pytest.approx(1020 * 12 / 0.21)),
        ("3 years", pytest.approx(420 * 12 / 0.05)),
        ("annual", "dominated by 3 years"),
    ]


def test_an_unclear_gain_has_no_upper_limit(service):
    session = local_client(service).create_session(study(2, 5, contexts={"age": [50]}))
    qalys = {"t0": iter([10, 11, 12, 13, 14]), "t1": iter([10.1, 11.1, 12.1, 13.1, 14.1])}
    session.run(lambda c, name, seed: simulate(c, name, seed) | {"qaly": next(qalys[name])})
    row = session.result()["cost_effectiveness"]["contexts"][0]["treatments"][1]
    assert row["icer_upper"] is None and row["note"] == "may be no more effective than t0"


@pytest.mark.parametrize("keys", [{}, PAIRED])
def test_the_population_takes_only_the_runs_that_every_context_has_had(tmp_path, keys):
    """Later runs were chosen by the outcomes of earlier ones, which biases their mean."""
    session = finished(tmp_path, 3, 60, strategy={"name": "crs1", "n0": 5}, **keys)
    runs = {}
    for run in session.observations():  # one worker tells them in their order
        own = runs.setdefault(run["treatment"], {}).setdefault(tuple(run["context"].values()), [])
        own.append(run["outputs"]["cost"])
    firsts = {
        name: np.array([own[: min(map(len, pairs.values()))] for own in pairs.values()])
        for name, pairs in runs.items()
    }
    assert sum(first.size for first in firsts.values()) < session.status()["replications"] / 2
    anchor = max(firsts.values(), key=np.size)
    for row in session.result()["cost_effectiveness"]["population"][0]["treatments"]:
        own = firsts[row["name"]]
        shift = anchor.mean() - anchor[:, : own.shape[1]].mean() if keys else 0
        assert row["cost"]["mean"] == pytest.approx(own.mean() + shift)
    [caution] = session.result()["cost_effectiveness"]["cautions"]
    assert "the runs that every context has had" in caution


def test_a_saved_figure_says_where_it_may_disagree_with_the_map(tmp_path):
    def text(name, figure, **keys):
        economics = {"cost": "cost", "effect": "qaly", "threshold": keys.pop("threshold", "wtp")}
        result = finished(tmp_path / name, objective=None, economics=economics, **keys).result()
        return " ".join(label.text for label in drawing_of(result, figure).labels)

    exclude = [{"treatment": "t1", "where": {"age": 70}}]
    assert "It covers the 67%" in text("excluding", "plane", exclude=exclude)
    assert "each context's age" in text("weighing", "thresholds", threshold="wtp * age / 50")
    assert not {"covers", "context's", "winners."} & set(text("plain", "thresholds").split())

"""Estimators as plugins: the study's key decides the map, and a faulty one harms nothing."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import crs_estimators
import crs_strategies
from crs_service.errors import InputError, PluginError
from crs_service.plugin import BaseEstimator, Estimates, Estimator, SharedErrors, hookimpl
from crs_service.plugin.registry import Registry, discover
from crs_service.results.prediction import Predictions
from crs_service.results.result import Result
from tests.estimators.studies import column, result_of
from tests.support import drive, new_session, normal_simulator

MEANS = np.column_stack([np.zeros(20), np.linspace(-3, 3, 20), np.full(20, 5.0)])
GUIDE = Path(__file__).parents[2] / "docs/how-to/estimators.md"


def registry_with(estimate, name="mine", start=BaseEstimator.__init__):
    kind = type("Mine", (BaseEstimator,), {"name": name, "estimate": estimate, "__init__": start})

    class Plugin:
        @hookimpl
        def crs_estimators(self):
            return [kind]

    registry = Registry()
    for plugin, package in ((crs_strategies, "crs"), (crs_estimators, "crs"), (Plugin(), "theirs")):
        registry.add(plugin, package)
    return registry


def finished(registry=None, **keys):
    session = new_session(20, 3, registry=registry, **{"budget": 600, **keys})
    drive(session, normal_simulator(MEANS, 0.2), 50)
    assert session.pause is None and session.summaries.spent == 600
    return session


def contrary(self):
    return Estimates(-self.view.mean, 0.01, np.inf)


@pytest.mark.parametrize("strategy", ["auto", "crs1", "equal", "crs2"])
def test_the_named_estimator_decides_the_map_under_every_strategy(strategy):
    model = {"model": {"design": [{"x": x} for x in range(20)]}} if strategy == "crs2" else {}
    options = {"n0": 5} if strategy == "crs1" else {}
    keys = {"strategy": {"name": strategy, **options}, "estimator": "mine", **model}
    result = result_of(finished(registry_with(contrary), **keys))
    assert result["estimator"] == "mine" and not result["warnings"]
    assert {context["best"] for context in result["contexts"]} == {"t2"}


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ({"strategy": "auto"}, "pooled"),
        ({"strategy": "auto", "model": {}}, "blended"),
        ({"strategy": "auto", "model": {}, "estimator": "pooled"}, "pooled"),
        ({"strategy": "auto", "estimator": "sample-means"}, "sample-means"),
        ({"strategy": "equal"}, "sample-means"),
        ({"strategy": "equal", "estimator": "pooled"}, "pooled"),
        ({"strategy": "crs2", "model": {}}, "least-squares"),
    ],
)
def test_the_result_names_its_estimator(keys, name):
    result = result_of(finished(**keys))
    assert result["estimator"] == name
    assert np.isnan(column(result, "pooled_mean")).all() == (name != "pooled")
    assert [context["best"] for context in result["contexts"]][::19] == ["t1", "t0"]


def test_a_strategy_is_given_the_very_estimates_of_the_result():
    session = finished(strategy="auto")
    assert session.view.estimate(Estimator.POOLED) is Result(session).maps[0].estimate()


def draws(self):
    self.view.rng.random()
    raise SystemExit(3)


@pytest.mark.parametrize(
    ("estimate", "cause"),
    [
        (lambda self: 1 / 0, "ZeroDivisionError"),
        (draws, "SystemExit"),
        (lambda self: self.view.mean, "not Estimates"),
        (lambda self: Estimates(self.view.mean.T, 1.0, 9), "shape"),
        (lambda self: Estimates(self.view.mean, -1.0, 9), "negative"),
        (lambda self: Estimates(self.view.mean + np.inf, 1.0, 9), "infinite"),
        (lambda self: self.view.mean.fill(0), "read-only"),
    ],
)
def test_a_faulty_estimator_is_named_and_the_session_goes_on(estimate, cause):
    session = finished(registry_with(estimate), strategy="auto", estimator="mine")
    state = session.view.rng.bit_generator.state
    result = result_of(session)
    (warning,) = result["warnings"]
    assert "estimator 'mine' of theirs failed in estimate()" in warning and cause in warning
    assert result["estimator"] == "sample-means" and session.view.rng.bit_generator.state == state
    assert column(result, "mean") == pytest.approx(session.view.mean)


def test_faulty_shared_errors_are_named_too():
    class Broken(SharedErrors):
        size, own = 1, None
        at = of_sum = spillover = lambda *arguments: 1 / 0

    registry = registry_with(lambda self: replace(contrary(self), shared=Broken()))
    result = result_of(finished(registry, strategy="auto", estimator="mine"))
    assert "'mine' of theirs failed in shared." in result["warnings"][0]


def test_a_study_is_refused_with_the_reason():
    def refuse(self, view):
        raise InputError("it needs ages")

    with pytest.raises(InputError, match=r"no plugin here offers an estimator 'poled'.*pooled"):
        new_session(estimator="poled")
    with pytest.raises(InputError, match=r"estimator 'blended' cannot run: it needs a model"):
        new_session(estimator="blended")
    with pytest.raises(InputError, match="estimator 'mine' cannot run: it needs ages"):
        new_session(registry=registry_with(contrary, start=refuse), estimator="mine")
    with pytest.raises(PluginError, match="'pooled' is taken"):
        registry_with(contrary, "pooled")


def test_a_certified_choice_stands_whatever_the_estimator_says():
    keys = {"strategy": "auto", "estimator": "mine", "budget": 10**5}
    stop = {"tolerance": 1, "rarest_event": 1}
    session = new_session(2, 3, registry=registry_with(contrary), stop=stop, **keys)
    drive(session, normal_simulator(MEANS[::19], 0.2), 50)
    result = result_of(session)
    assert result["certified"] and [row["best"] for row in result["contexts"]] == ["t1", "t0"]


def test_the_estimator_of_the_guide_runs_as_printed(tmp_path):
    (code,) = re.findall(r"```python\n# neighbours.py\n(.*?)```", GUIDE.read_text("utf-8"), re.S)
    (path := tmp_path / "neighbours.py").write_text(code, "utf-8")
    contexts = {"age": list(range(40, 60))}
    keys = {"strategy": "auto", "estimator": "neighbours", "budget": 600}
    session = new_session(contexts, 3, registry=discover(path), **keys)
    drive(session, normal_simulator(MEANS, 0.2), 50)
    result = Result(session)
    assert result.estimator == "neighbours" and not result.warnings()
    assert (result.best == MEANS.argmin(axis=1)).mean() >= 0.9
    assert Predictions(session, [{"age": 42.5}, {"age": 57.5}]).best.tolist() == [1, 0]

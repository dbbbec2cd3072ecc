"""Certificates on rare events and long tails. docs/benchmarks/stopping.md has the long runs."""

from pathlib import Path

import pytest
from scipy import stats

from benchmarks import hard_cases
from crs_service.lab.comparison import compare
from crs_service.lab.experiment import Choice, Experiment


def measure(problem, options, studies, stop, batch=20, **keys):
    experiment = Experiment(
        Choice(problem, problem, options),
        (Choice("auto", "auto", {}),),
        macro_replications=studies,
        batch=batch,
        study_keys={"stop": stop, **keys},
        plugins=(Path(hard_cases.__file__),),
    )
    return compare(experiment, workers=1)[0]


def assert_holds(row):
    studies = row["macro_replications"]
    assert row["certified"] >= 0.95
    assert studies * row["certified_wrong"] <= stats.binom.ppf(0.95, studies, 0.05)


@pytest.mark.error_rate
@pytest.mark.parametrize("kind", hard_cases.TRAPS)
def test_the_default_stop_holds(kind):
    stop, shared = {"tolerance": hard_cases.TRAPS[kind].tolerance}, kind == "rarely-apart"
    assert_holds(measure("trap", {"kind": kind}, 40, stop, common_random_numbers=shared))


def test_a_stop_for_normal_outputs_does_not():
    stop = {"tolerance": 0.1, "rarest_event": 1}
    assert measure("trap", {"kind": "adverse-event"}, 40, stop)["certified_wrong"] > 0.25


@pytest.mark.error_rate
def test_a_harm_that_one_context_has_shown_is_allowed_for_in_all():
    assert_holds(measure("trap", {"kind": "adverse-event", "contexts": 12}, 6, {"tolerance": 0.3}))


@pytest.mark.error_rate
def test_a_model_that_is_not_vouched_for_hides_no_harmed_subgroup():
    assert_holds(measure("harmed-subgroup", {}, 4, {"tolerance": 0.2}, 100))


@pytest.mark.error_rate
@pytest.mark.parametrize("kind", ["events", "two-point"])
def test_a_range_needs_no_other_assumption(kind):
    assert_holds(measure("non-normal", {"kind": kind}, 40, {"tolerance": 1, "range": [0, 50]}))


@pytest.mark.error_rate
@pytest.mark.parametrize("at_once", [False, True])
def test_it_covers_every_scenario(at_once):
    row = measure("skewed-benefits", {}, 8, {"tolerance": 1}, 100, all_treatments_at_once=at_once)
    assert_holds(row)

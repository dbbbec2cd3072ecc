"""The conformance kit on every strategy that this distribution offers, in each of its forms."""

import pytest

from crs_service.plugin.registry import discover
from crs_service.testing import check_strategy

MODEL = {"model": {"basis": "linear", "design": [{"x": 0}, {"x": 1}, {"x": 3}]}}
STOP = {"stop": {"tolerance": 0.9}}
FORMS = {
    "auto": [({}, {}), ({}, MODEL), ({}, STOP), ({}, MODEL | STOP)],
    "crs2": [({}, MODEL)],
    "equal": [({}, {}), ({"on_design": True}, MODEL)],
    "kn": [({}, STOP)],
    "oam": [({}, {}), ({}, MODEL)],
    "two-stage": [({}, {}), ({}, MODEL), ({}, MODEL | STOP)],
}
CASES = [
    pytest.param(offer.kind, options, study, id="-".join([name, *options, *study]))
    for name, offer in discover().strategies.items()
    if offer.package == "crs-service"
    for options, study in FORMS.get(name, [({}, {})])
]


@pytest.mark.parametrize(("kind", "options", "study"), CASES)
def test_strategy_conforms(kind, options, study):
    check_strategy(kind, options=options, study=study)


@pytest.mark.parametrize("name", ["auto", "crs1", "equal"])
def test_the_kit_resumes_a_study_with_shared_seeds(name):
    kind = discover().strategies[name].kind
    check_strategy(kind, "resume", "replay", study={"common_random_numbers": True})

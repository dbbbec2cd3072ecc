import numpy as np
import pytest

from crs_service.errors import InputError
from crs_service.study.components import Components
from crs_service.study.economics import recognised
from crs_service.study.expression import Expression, written
from crs_service.study.scenarios import Scenarios
from crs_service.study.study import parse_study
from tests.support import study_data

OUTPUTS = "cost", "qaly", "care", "daly", "life years", "a", "b"
SCENARIOS = Scenarios.from_data({"wtp": [20_000, 30_000], "markup": 1.2, "k": [5, 7], "arm": "x"})
VALUES = dict(zip((*OUTPUTS, "price"), np.random.default_rng(0).random(8), strict=True))


def reading(objective, maximize=True, scenarios=SCENARIOS):
    return recognised(objective, maximize, OUTPUTS, ["price"], scenarios)


@pytest.mark.parametrize(
    ("objective", "maximize", "cost", "effect", "threshold"),
    [
        ("wtp * qaly - cost", True, "cost", "qaly", "wtp"),
        ("-cost + qaly*wtp", True, "cost", "qaly", "wtp"),
        ("qaly - cost / wtp", True, "cost", "qaly", "wtp"),
        ("qaly - 1 / wtp * cost", True, "cost", "qaly", "wtp"),
        ("cost - wtp * qaly", False, "cost", "qaly", "wtp"),
        ("-(qaly - cost / wtp)", False, "cost", "qaly", "wtp"),
        ("k * a - b", True, "b", "a", "k"),
        ("30000 * qaly - cost", True, "cost", "qaly", None),
        ("qaly - cost / 2e4", True, "cost", "qaly", None),
        ("cost + wtp * daly", False, "cost", "-daly", "wtp"),
        ("wtp * -daly - cost", True, "cost", "-daly", "wtp"),
        ("wtp * `life years` - cost", True, "cost", "`life years`", "wtp"),
        ("wtp * qaly - cost - care", True, "cost + care", "qaly", "wtp"),
        ("wtp * (qaly - a) - (cost + k * b)", True, "cost + k * b", "qaly - a", "wtp"),
        ("wtp * qaly - wtp * a - price * b", True, "price * b", "qaly - a", "wtp"),
        ("wtp * qaly - price", True, "price", "qaly", "wtp"),
        ("wtp * qaly - care - 1e6 * b + k * a", True, "care + 1000000 * b - k * a", "qaly", "wtp"),
        ("wtp * daly + care + k * b", False, "care + k * b", "-daly", "wtp"),
    ],
)
def test_a_plain_net_benefit_is_recognised(objective, maximize, cost, effect, threshold):
    form = reading(objective, maximize)
    assert (form.cost, form.effect, form.threshold) == (cost, effect, threshold)
    for scenario, price in zip(SCENARIOS, form.thresholds, strict=True):
        whole, c, e = (Expression(text)(VALUES | scenario) for text in (objective, cost, effect))
        benefit = e - c / price if "/" in objective else price * e - c
        assert benefit == pytest.approx(whole if maximize else -whole)


@pytest.mark.parametrize(
    "objective",
    [
        *("qaly", "cost / qaly", "qaly - cost", "wtp * qaly", "wtp * qaly + cost"),
        *("cost - wtp * qaly", "wtp * qaly - 100", "0.5 * qaly - cost", "wtp * qaly - qaly"),
        *("wtp * price - cost", "wtp^2 * qaly - cost", "wtp * qaly - cost / wtp"),
        *("max(wtp * qaly - cost, 0)", "(wtp * qaly - cost) / (1 + wtp)"),
        # Here a price could pass for the threshold.
        *("markup * 30000 * qaly - care - k * b", "markup * 3 * qaly - care - wtp * b"),
        *("-markup * wtp * daly - care - k * b", "markup * wtp * qaly - care + k * b"),
        "age * wtp * qaly - care - k * b",
        # In each of these a factor would enter the ICER.
        *("markup * 30000 * qaly - cost", "markup * wtp * qaly - cost", "wtp * age * qaly - cost"),
        *("30 * qaly - cost / 1000", "(wtp * qaly - cost) / 1000", "wtp * qaly - cost / markup"),
        *("1.2 * qaly - cost / wtp", "qaly - cost / (markup * wtp)", "wtp * (1 + k) * qaly - cost"),
        *("wtp * (qaly + 0.2 * qaly) - cost", "30000 * qaly + 6000 * qaly - cost"),
    ],
)
def test_other_objectives_are_not_taken_for_one(objective):
    assert reading(objective) is None


def test_thresholds_must_make_sense():
    def thresholds(objective, wtp):
        form = reading(objective, scenarios=Scenarios.from_data({"wtp": wtp}))
        return form and form.thresholds

    assert thresholds("wtp * qaly - cost", [0, 10]) == [0, 10]
    assert thresholds("wtp * qaly - cost", [0]) is None
    assert thresholds("wtp * qaly - cost", [-1, 10]) is None
    assert thresholds("qaly - cost / wtp", [0, 10]) is None


def declaring(threshold="severity * wtp", cost="cost + care", effect="qaly", **keys):
    economics = {"cost": cost, "effect": effect, "threshold": threshold}
    usual = {"goal": "maximize", "scenarios": {"severity": [1, 1.5], "wtp": 100}}
    return parse_study(study_data(outputs=list(OUTPUTS), economics=economics, **usual | keys))


def test_declared_economics_give_the_objective_and_the_thresholds():
    study = declaring()
    assert study.objective == "severity * wtp * qaly - cost - care"
    assert study.net_benefit == ("cost + care", "qaly", "severity * wtp", [100, 150])
    assert declaring(30000, goal="minimise").objective == "cost + care - 30000 * qaly"
    assert declaring(30000).net_benefit[2:] == (None, [30000] * 2)
    assert parse_study(study.to_data()) == study


def test_a_factor_that_differs_by_context_is_in_the_objective_alone():
    study = declaring("x * wtp")
    assert study.objective.startswith("x * wtp * qaly") and study.net_benefit.threshold == "wtp"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cost": "costs"}, "'costs' in economics.cost is none of"),
        ({"cost": "cost +"}, r"in \[economics\], 'cost \+' ends"),
        ({"effect": "x"}, "economics.effect uses none"),
        ({"threshold": "qaly"}, "cannot use the simulator's outputs"),
        ({"threshold": "wtp + x"}, "only as a factor"),
        ({"threshold": "-wtp"}, "not be negative"),
        ({"threshold": [1, 2]}, r"list them as wtp under \[scenarios\]"),
        ({"threshold": True}, "economics.threshold should be"),
        ({"cost": "min(cost, cap)", "scenarios": {"cap": [*range(9)]}, "threshold": 1}, "5 indep"),
    ],
)
def test_bad_economics_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        declaring(**keys)


def test_a_treatments_parameter_is_no_threshold():
    treatments = [{"name": name, "price": 2} for name in "ab"]
    economics = {"cost": "cost", "effect": "qaly", "threshold": "price"}
    with pytest.raises(InputError, match="their parameter 'price'"):
        declaring().replace(treatments=treatments, economics=economics)


def random_expression(rng, depth):
    if not depth or rng.random() < 0.2:
        return str(rng.choice(["a", "b", "price", "wtp", "k", "2", "0.5", "1"]))
    left, right = (random_expression(rng, depth - 1) for _ in range(2))
    forms = "{} + {}", "({}) - ({})", "({}) * ({})", "{} * -{}", "({}) / ({})", "min({}, {})"
    return str(rng.choice([*forms, "({})^2 - {}"])).format(left, right)


def test_any_expression_is_the_weighted_sum_of_its_components():
    rng, split = np.random.default_rng(0), 0
    scenarios = Scenarios.from_data({"wtp": [3, -7], "k": 1.5})
    for text in (random_expression(rng, 3) for _ in range(300)):
        expected = np.array([Expression(text)(VALUES | scenario) for scenario in scenarios])
        if not np.isfinite(expected).all():
            continue
        again = Expression(written(Expression(text).tree))
        assert [again(VALUES | scenario) for scenario in scenarios] == pytest.approx(expected), text
        try:
            components = Components([text], scenarios)
        except InputError:
            continue
        values = [
            sum(float(factor) * Expression(term)(VALUES) for term, factor in measures.items())
            for measures in components.measures
        ]
        assert components.weights(text, scenarios) @ values == pytest.approx(expected), text
        split += 1
    assert split > 250


def test_the_components_do_not_depend_on_how_many_thresholds_there_are():
    few, many = (Scenarios.from_data({"wtp": list(range(1, size))}) for size in (2, 200))
    text = "wtp * qaly - care - price * a"
    assert Components([text], few).measures == Components([text], many).measures
    components = Components([text], few)
    assert len(components) == 2
    assert components.weights("2 * (care + a * price)", few).tolist() == [[0, 2]]
    assert components.weights("care", few) is None

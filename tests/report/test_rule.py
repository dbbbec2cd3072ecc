import io
import json
from xml.etree import ElementTree

import numpy as np
import pytest
from rich.console import Console

from crs_service.errors import InputError
from crs_service.layout import words
from crs_service.layout.rule import best_rule
from crs_service.report.rule import Rule
from crs_service.report.terminal import print_rule
from tests.report.shapes import HOSTILE, SHAPES, grid, made_up, without_data


def rule_of(*arguments, **options):
    return Rule(best_rule(*arguments, **options))


def follow(node, context):
    """What a reader of the rule's JSON would give."""
    while "treatment" not in node:
        value = context[node["variable"]]
        holds = value in node["in"] if "in" in node else value <= node["at_most"]
        node = node["then" if holds else "otherwise"]
    return node["treatment"]


def exclude(row, treatment):
    row["treatments"][treatment].update(excluded=True, mean=None, gap=None)
    allowed = [pair for pair in row["treatments"] if pair["mean"] is not None]
    row["best"] = max(allowed, key=lambda pair: pair["mean"])["name"]


def test_a_rule_reads_as_sentences():
    contexts = grid(age=[40, 50, 60, 70], stage=["mild", "moderate", "severe"])
    best = [0 if c["age"] < 55 else 2 if c["stage"] == "moderate" else 1 for c in contexts]
    rule = rule_of(made_up(contexts, ["none", "low", "high"], np.eye(3)[best]))
    assert rule["sentences"] == [
        "If age ≤ 50: none.",
        "If age > 50 and stage is mild or severe: low.",
        "If age > 50 and stage is moderate: high.",
    ]
    assert rule["loss_by_depth"] == pytest.approx([1 / 2, 1 / 6, 0])
    assert rule["agreement"] == pytest.approx(1) and "loses nothing" in str(rule)


def test_two_cuts_of_one_variable_make_a_range():
    doses = [0.1, 0.123456, 0.129999, 0.2, 0.31]
    result = made_up(grid(dose=doses), ["a", "b"], np.eye(2)[[0, 0, 1, 1, 0]])
    assert best_rule(result)["sentences"][1] == "If 0.124 < dose ≤ 0.2: b."


@pytest.mark.parametrize("shape", ["five", "few-patients", "names", "single", "long-line"])
@pytest.mark.parametrize("goal", ["maximize", "minimize"])
def test_the_tree_gives_the_listed_treatments_and_the_stated_loss(shape, goal):
    result = SHAPES[shape]()
    rows, random = result["contexts"], np.random.default_rng(0)
    means = [{pair["name"]: pair["mean"] for pair in row["treatments"]} for row in rows]
    result["goal"] = goal
    for row in rows:
        row["weight"] = random.uniform(0, 3)
        for pair in row["treatments"] if goal == "minimize" else ():
            pair["mean"] *= -1
    rule = json.loads(json.dumps(best_rule(result), allow_nan=False))
    given = [follow(rule["rule"], row["context"]) for row in rows]
    assert given == [each["treatment"] for each in rule["contexts"]]
    losses = [max(mean.values()) - mean[name] for mean, name in zip(means, given, strict=True)]
    assert rule["loss"] == pytest.approx(np.average(losses, weights=[r["weight"] for r in rows]))


def test_weights_and_pooled_estimates_decide():
    result = made_up(grid(age=[1, 2, 3]), ["a", "b"], [[1, 0], [1, 0], [0, 1]])
    assert best_rule(result, 0)["sentences"] == ["For all: a."]
    result["contexts"][2]["weight"] = 3
    assert best_rule(result, 0)["sentences"] == ["For all: b."]
    for row in result["contexts"]:
        row["best"] = "a"
        for pair, pooled in zip(row["treatments"], (0.6, 0.4), strict=True):
            pair["pooled_mean"] = pooled
    assert best_rule(result)["sentences"] == ["For all: a."]


@pytest.mark.parametrize(("first_patient", "loss"), [([1, 0], 0), ([0, 1], 1 / 8)])
def test_a_rule_gains_nothing_from_the_difference_between_scenarios(first_patient, loss):
    means = [first_patient, [0, 9], *[[1, 0], [0, 9]] * 3]
    scenarios = [{"scenario": {"wtp": wtp}} for wtp in (1, 2)]
    result = made_up(grid(age=range(4), wtp=[1, 2]), ["a", "b"], means, scenarios=scenarios)
    rule = rule_of(result, 1)
    assert rule["loss"] == pytest.approx(loss) == rule["one_for_all_loss"]
    assert "keeps" not in str(rule)
    assert "on average over all 2 scenarios" in str(rule_of(result, 0))


def test_an_excluded_treatment_is_never_given():
    result = made_up(grid(age=[1, 2, 3, 4]), ["a", "b"], [[1, 0]] * 4)
    exclude(result["contexts"][3], 0)
    assert best_rule(result, 0)["sentences"] == ["For all: b."]
    assert best_rule(result, 1)["sentences"] == ["If age ≤ 3: a.", "If age > 3: b."]
    exclude(result["contexts"][0], 1)
    with pytest.raises(InputError, match=r"no rule of depth 0 avoids .* a larger depth"):
        best_rule(result, 0)
    assert best_rule(result, 1)["loss_by_depth"] == [None, 0]


def test_what_the_rule_could_not_use_is_said():
    rule = rule_of(without_data(SHAPES["few-patients"](), [3, 4]))
    assert "unordered values: patient" in str(rule) and "want of data: 2 contexts" in str(rule)
    assert "better rule" in str(rule_of(SHAPES["five"](), 3, work=1e5))
    with pytest.raises(InputError, match="no data"):
        best_rule(SHAPES["empty"]())
    for depth in (-1, 5, 1.5, "2"):
        with pytest.raises(InputError, match="from 0 to 4"):
            best_rule(SHAPES["four"](), depth)


def test_labels_stay_text_in_the_terminal_and_the_figure(tmp_path):
    rule = rule_of(SHAPES["hostile"]())
    console = Console(file=io.StringIO(), width=600)
    print_rule(rule, console)
    assert all(sentence in console.file.getvalue() for sentence in rule["sentences"])
    assert "\x1b" not in console.file.getvalue() and words.UNRELIABLE in console.file.getvalue()
    rule.save(tmp_path / "rule.svg")
    root = ElementTree.parse(tmp_path / "rule.svg").getroot()
    assert HOSTILE[0][:9] in "".join(root.itertext()) and not root.findall(".//{*}script")

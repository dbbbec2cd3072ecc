"""The best short rule for a result: a decision tree, its sentences, and what it loses."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from crs_client.types import Result, Scalar
from crs_service.arrays import Bools, Floats, Ints
from crs_service.errors import InputError
from crs_service.layout import words
from crs_service.layout.map_table import MapTable, read_table
from crs_service.layout.variables import Variable
from crs_service.results import trees

DEEPEST = 4
# A question that could list more values than this would be no shorter than the map itself.
_MOST_NAMES = 50


def best_rule(
    result: Result, depth: int = 2, work: float = trees.WORK, table: MapTable | None = None
) -> dict[str, Any]:
    """The tree that loses least against the map, with at most `depth` questions on any path.

    It goes by the estimates that made the map, and by the contexts' weights. It never gives a
    treatment where that is excluded or has no estimate. `work` limits the search, and
    `table` saves reading the result again.

    Raises `InputError` where there are no data, or the exclusions leave no rule of that depth.
    """
    check_depth(depth)
    table = table or read_table(result)
    names, every = list(table.looks), table.variables
    variables = [v for v in every if v.is_numeric or len(v) <= _MOST_NAMES]
    usable = variables or [Variable("", [0] * len(table))]
    codes = np.column_stack([variable.codes for variable in usable])
    shares = table.weights / table.weights.sum()
    losses, mapped = _losses(table, result["goal"], shares)
    found = trees.best_trees(codes, [v.is_numeric for v in usable], losses, depth, work)
    tree, is_proven = found[-1]
    if tree is None:
        raise InputError(
            f"no rule of depth {depth} avoids every treatment that is excluded or has no estimate"
            + (": try a larger depth" if depth < DEEPEST else "")
        )

    def excess(tree: trees.Tree) -> Floats:
        own, full = (losses[np.arange(len(table)), c] for c in (trees.choices(tree, codes), mapped))
        return np.where(mapped >= 0, own - np.where(mapped >= 0, full, 0), 0.0)

    chosen, scenarios = trees.choices(tree, codes), words.scenario_count(result)
    root = _Writer(usable, names, shares, excess(tree)).node(tree, np.ones(len(table), bool))
    return {
        "session": result["session"],
        "depth": depth,
        "treatments": names,
        "rule": root,
        "sentences": [_sentence(conditions, leaf) for conditions, leaf in leaves(root)],
        "loss": float(excess(tree).sum()),
        "loss_by_depth": [None if b.tree is None else float(excess(b.tree).sum()) for b in found],
        "scenarios": scenarios,
        "one_for_all_loss": _one_for_all_loss(losses, mapped, scenarios),
        "agreement": float(min(shares[chosen == mapped].sum(), 1)),
        "optimal": is_proven,
        "warnings": _warnings(result, [v for v in every if v not in variables], mapped, is_proven),
        "contexts": [
            {"context": context, "treatment": names[treatment]}
            for context, treatment in zip(table.contexts, chosen.tolist(), strict=True)
        ],
    }


def check_depth(depth: int) -> None:
    if isinstance(depth, bool) or not isinstance(depth, int) or not 0 <= depth <= DEEPEST:
        raise InputError(f"a rule's depth is a whole number from 0 to {DEEPEST}, and is {depth!r}")


def what_it_loses(rule: Mapping[str, Any]) -> list[str]:
    """What the rule loses, in sentences."""
    loss, single = rule["loss"], rule["one_for_all_loss"]
    if not loss:
        return ["By these estimates the rule loses nothing against the full map."]
    over = words.over_scenarios(rule["scenarios"])
    lines = [
        f"Against the full map it loses an estimated {words.amount(loss)} on average{over}, in the "
        f"objective's units, and chooses alike for {words.share(rule['agreement'])} of the "
        "population."
    ]
    # At depth 0 the two losses are one number, summed in different orders.
    if single and 0 < loss < single and not math.isclose(loss, single):
        apart = ", chosen for each scenario," if over else ""
        lines.append(
            f"One treatment for all{apart} would lose {words.amount(single)}, so the rule keeps "
            f"{words.share(1 - loss / single)} of the map's gain."
        )
    return lines


def leaves(
    node: Mapping[str, Any], path: tuple[tuple[Mapping[str, Any], bool], ...] = ()
) -> Iterator[tuple[list[str], Mapping[str, Any]]]:
    """Each leaf with the conditions that lead to it, one for each variable."""
    if "treatment" in node:
        names = dict.fromkeys(split["variable"] for split, _ in path)
        yield [condition([step for step in path if step[0]["variable"] == n]) for n in names], node
        return
    yield from leaves(node["then"], (*path, (node, True)))
    yield from leaves(node["otherwise"], (*path, (node, False)))


def condition(steps: list[tuple[Mapping[str, Any], bool]]) -> str:
    """The condition on one variable that follows from some splits and their answers."""
    last, answer = steps[-1]
    name = words.plain(last["variable"])
    if "in" in last:
        *most, final = map(words.label, last["in" if answer else "others"])
        return f"{name} is {', '.join(most)} or {final}" if most else f"{name} is {final}"
    bounds = {answer: repr(split["at_most"]).removesuffix(".0") for split, answer in steps}
    above, at_most = bounds.get(False), bounds.get(True)
    if at_most is None:
        return f"{name} > {above}"
    return f"{name} ≤ {at_most}" if above is None else f"{above} < {name} ≤ {at_most}"


def _sentence(conditions: list[str], leaf: Mapping[str, Any]) -> str:
    treatment = words.plain(leaf["treatment"])
    return (
        f"If {' and '.join(conditions)}: {treatment}." if conditions else f"For all: {treatment}."
    )


def _losses(table: MapTable, goal: str, shares: Floats) -> tuple[Floats, Ints]:
    """Each pair's weighted shortfall from its row's best estimate, and the map's own choices."""
    means = table.pairs["mean"] * (1 if goal == "minimize" else -1)
    mapped = table.best.copy()
    mapped[np.isnan(means[np.arange(len(table)), mapped])] = -1
    if (mapped < 0).all():
        raise InputError("there are no data to make a rule from yet")
    means[mapped < 0] = 0.0
    means[table.pairs["excluded"] > 0] = np.nan
    losses = shares[:, None] * (means - np.nanmin(means, axis=1, keepdims=True))
    return np.where(np.isnan(losses), np.inf, losses), mapped


def _one_for_all_loss(losses: Floats, mapped: Ints, scenarios: int) -> float | None:
    """What is lost against the map when each scenario has its own best treatment for everybody.

    One treatment for every scenario would credit the map with the differences between scenarios.
    """
    own = np.where(mapped >= 0, losses[np.arange(len(mapped)), mapped], 0.0)
    excess = (losses - own[:, None]).reshape(-1, scenarios, losses.shape[1])
    loss = float(excess.sum(axis=0).min(axis=1).sum())
    return loss if math.isfinite(loss) else None


def _warnings(result: Result, unused: list[Variable], mapped: Ints, is_proven: bool) -> list[str]:
    found = words.map_notes(result)
    if not is_proven:
        found.append(
            "The search reached its limit, so a slightly better rule of this depth may exist."
        )
    if unused:
        names = ", ".join(words.plain(variable.name) for variable in unused)
        found.append(f"Not asked about, for having over {_MOST_NAMES} unordered values: {names}.")
    if unknown := int((mapped < 0).sum()):
        found.append(f"Left out of the loss, for want of data: {words.count(unknown, 'context')}.")
    return found


class _Writer:
    """Writes a tree in the study's own names and values."""

    def __init__(
        self, variables: list[Variable], treatments: list[str], shares: Floats, losses: Floats
    ) -> None:
        self._variables, self._treatments = variables, treatments
        self._shares, self._losses = shares, losses

    def node(self, tree: trees.Tree, members: Bools) -> dict[str, Any]:
        if not isinstance(tree, trees.Split):
            return {
                "treatment": self._treatments[tree],
                "contexts": int(members.sum()),
                "share": float(self._shares[members].sum()),
                "loss": float(self._losses[members].sum()),
            }
        variable = self._variables[tree.variable]
        goes_left = tree.goes_left[variable.codes]
        sides = [(members & goes_left, tree.left), (members & ~goes_left, tree.right)]
        sides.sort(key=lambda side: variable.codes[side[0]].min())
        first, second = (
            [variable.levels[code] for code in np.unique(variable.codes[side]).tolist()]
            for side, _ in sides
        )
        question: dict[str, Any] = {"in": first, "others": second}
        if variable.is_numeric:
            question = {"at_most": _round_cut(first[-1], second[0])}
        then, otherwise = (self.node(branch, side) for side, branch in sides)
        return {"variable": variable.name, **question, "then": then, "otherwise": otherwise}


def _round_cut(low: Any, high: Any) -> Scalar:
    """`low` if it has few digits, and otherwise the shortest number with low ≤ cut < high."""
    if isinstance(low, int) or float(f"{low:.3g}") == low:
        return low
    for places in range(-math.floor(math.log10(abs(low))), 330):
        for cut in round(low, places), round(round(low, places) + 10.0**-places, places):
            if low <= cut < high:
                return cut
    return low

"""Splits a study's expressions into what a run gives and what a scenario weighs it by.

`wtp * qaly - care - price * doses`, with a price for each treatment, has two *components*: `qaly`
and `care + price * doses`. The objective at any threshold is a weighted sum of those two, and so
are the cost and the effect. A session therefore keeps the joint moments of the components, however
many scenarios there are. A term that cannot be split so, such as `min(cost, cap)`, is one more
component for each value of `cap`.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from crs_service import limits
from crs_service.arrays import Floats
from crs_service.errors import InputError
from crs_service.study.expression import Expression, Node, Tree, leaves, written
from crs_service.study.scenarios import Scenarios

CONSTANT = "1"

# A product of long sums is left as it is, and is then a term that cannot be split.
_MOST_TERMS = 400

_Terms: TypeAlias = dict[tuple[str, str], Fraction]
"""Coefficients by the text of a weight, which has scenario values alone, and that of a measure."""
Measures: TypeAlias = dict[str, Fraction]
"""A sum of expressions that have no scenario value in them, each with its coefficient."""


class Components:
    """A basis for some expressions at all values of the scenarios, as far as they can be split.

    The basis is kept in reduced echelon form and in exact arithmetic, so it does not depend on the
    scenarios' values, and whether an expression lies in its span is never a matter of rounding.
    """

    def __init__(self, expressions: Iterable[str], scenarios: Scenarios) -> None:
        """Raises InputError if there are more than `limits.COMPONENTS`."""
        self._basis: dict[str, Measures] = {}
        for text in expressions:
            for _, measures in _weighted_measures(text, scenarios):
                if rest := self._remainder(measures):
                    self._extend(rest)
        self.measures = list(self._basis.values())

    def __len__(self) -> int:
        return len(self._basis)

    def weights(self, text: str, scenarios: Scenarios) -> Floats | None:
        """Scenarios by components: the expression as a weighted sum of them, if it is one."""
        weights = np.zeros((len(scenarios), len(self)))
        for by_scenario, measures in _weighted_measures(text, scenarios):
            if self._remainder(measures):
                return None
            weights += np.outer(by_scenario, [float(measures.get(key, 0)) for key in self._basis])
        return weights

    def _remainder(self, measures: Measures) -> Measures:
        for pivot, row in self._basis.items():
            measures = _less(measures, measures.get(pivot, Fraction()), row)
        return measures

    def _extend(self, measures: Measures) -> None:
        if len(self._basis) == limits.COMPONENTS:
            raise InputError(
                f"the scenarios change the cost, the effect and the objective in more than "
                f"{limits.COMPONENTS} independent ways"
            )
        pivot = next((key for key in measures if key != CONSTANT), CONSTANT)
        new = {key: value / measures[pivot] for key, value in measures.items()}
        for key, row in self._basis.items():
            self._basis[key] = _less(row, row.get(pivot, Fraction()), new)
        self._basis[pivot] = new


def scenario_values(text: str, scenarios: Scenarios) -> Floats:
    """By scenario, the value of an expression that has no other names."""
    expression, rows = Expression(text), list(scenarios)
    columns = {name: [row[name] for row in rows] for name in expression.names}
    return np.broadcast_to(expression(columns), len(rows))


def expanded(tree: Tree, names: Collection[str]) -> _Terms:
    """The tree as a sum of products. `names` are those of the scenario values."""
    if isinstance(tree, float):
        return {(CONSTANT, CONSTANT): Fraction(tree)}
    if isinstance(tree, Node) and (terms := _expanded_node(tree, names)) is not None:
        return terms
    text = written(tree)
    if all(isinstance(leaf, float) or leaf in names for leaf in leaves(tree)):
        return {(text, CONSTANT): Fraction(1)}
    return {(CONSTANT, text): Fraction(1)}


def _expanded_node(node: Node, names: Collection[str]) -> _Terms | None:
    if node.operation in ("+", "-"):
        total: _Terms = defaultdict(Fraction)
        for operand in node.operands:
            for key, value in expanded(operand, names).items():
                total[key] += -value if node.operation == "-" else value
        return total
    if node.operation not in ("*", "/"):
        return None
    left, right = (expanded(operand, names) for operand in node.operands)
    if node.operation == "/":
        right = _reciprocal(node.operands[1], right, names)
    if len(left) * len(right) > _MOST_TERMS:
        return None
    product: _Terms = defaultdict(Fraction)
    for (weight, measure), value in left.items():
        for (other_weight, other_measure), other in right.items():
            product[_times(weight, other_weight), _times(measure, other_measure)] += value * other
    return product


def _reciprocal(tree: Tree, terms: _Terms, names: Collection[str]) -> _Terms:
    if len(terms) == 1 and all(terms.values()):
        ((texts, value),) = terms.items()
        weight, measure = (text if text == CONSTANT else f"1 / ({text})" for text in texts)
        return {(weight, measure): 1 / value}
    return expanded(Node("^", (tree, Node("-", (1.0,)))), names)


def _times(left: str, right: str) -> str:
    """Each is a product already, so none needs brackets."""
    return " * ".join(sorted(text for text in (left, right) if text != CONSTANT)) or CONSTANT


def _weighted_measures(text: str, scenarios: Scenarios) -> Iterator[tuple[Floats, Measures]]:
    """The expression as a sum of measures, each after its weight in every scenario."""
    rows = list(scenarios)
    groups: dict[tuple[str, tuple[int, ...]], Measures] = defaultdict(lambda: defaultdict(Fraction))
    for (weight, measure), value in expanded(Expression(text).tree, scenarios.names).items():
        tree = Expression(measure).tree
        varying = [name for name in scenarios.names if name in leaves(tree)]
        members = defaultdict(list)
        for index, row in enumerate(rows):
            bound = {name: float(row[name]) for name in varying}
            members[written(tree, bound) if varying else measure].append(index)
        for bound_measure, indexes in members.items():
            groups[weight, tuple(indexes)][bound_measure] += value
    for (weight, among), measures in groups.items():
        by_scenario = scenario_values(weight, scenarios) * np.isin(range(len(rows)), among)
        if not np.isfinite(by_scenario).all():
            raise InputError(f"{weight!r} has no value in some scenario")
        yield by_scenario, {key: value for key, value in measures.items() if value}


def _less(measures: Mapping[str, Fraction], factor: Fraction, other: Measures) -> Measures:
    difference = {
        key: measures.get(key, 0) - factor * other.get(key, 0) for key in {**measures, **other}
    }
    return {key: value for key, value in difference.items() if value}

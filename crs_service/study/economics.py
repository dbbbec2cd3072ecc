"""What a study's cost, effect and threshold are: as it declares them, or as a plain form shows."""

import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
from pydantic import field_validator

from crs_service import limits
from crs_service.errors import InputError
from crs_service.study.components import CONSTANT, expanded, scenario_values
from crs_service.study.expression import (
    Expression,
    Node,
    Tree,
    is_node,
    leaves,
    negated,
    sum_of,
    summands,
    written,
)
from crs_service.study.scenarios import Scenarios
from crs_service.study.validation import Section
from crs_service.tabular.scalars import is_number


class Economics(Section):
    cost: str
    """The cost of one run, as an expression like the objective."""
    effect: str
    """Its effect, of which more is better: `"qaly"`, or `"-daly"`."""
    threshold: str
    """What one unit of effect is worth: a number, or an expression such as `"severity * wtp"`."""

    @field_validator("threshold", mode="before")
    @classmethod
    def _take_a_number(cls, value: object) -> object:
        if isinstance(value, list):
            raise InputError(
                'economics.threshold takes one value. For several, say threshold = "wtp", and list '
                "them as wtp under [scenarios]"
            )
        return repr(value).removesuffix(".0") if is_number(value) else value

    @field_validator("cost", "effect", "threshold")
    @classmethod
    def _check_grammar(cls, text: str) -> str:
        limits.check(
            len(text), limits.ECONOMICS_LENGTH, "characters in an expression of [economics]"
        )
        try:
            Expression(text)
        except InputError as error:
            cause = str(error).replace("the objective", repr(text[:80]))
            raise InputError(f"in [economics], {cause}") from None
        return text

    def objective(self, maximize: bool) -> str:
        """The net monetary benefit, or the net cost where the study minimises."""
        cost, effect, threshold = (
            Expression(text).tree for text in (self.cost, self.effect, self.threshold)
        )
        benefit = Node("*", (threshold, effect))
        gained, lost = (benefit, cost) if maximize else (cost, benefit)
        return written(sum_of([*summands(gained), *map(negated, summands(lost))]))


class NetBenefit(NamedTuple):
    """`cost` and `effect` are expressions. More of the effect is better."""

    cost: str
    effect: str
    threshold: str | None
    """A scenario value, or an expression of some. None where it is a plain number."""
    thresholds: list[float]
    """The threshold of each scenario."""


def declared(economics: Economics, scenarios: Scenarios) -> NetBenefit:
    """A factor of the threshold that differs between contexts is left to the objective, since a
    table of the population has one threshold."""
    text = economics.threshold
    if not set(Expression(text).names) <= set(scenarios.names):
        terms = expanded(Expression(text).tree, scenarios.names)
        if len(terms) > 1 or set(Expression(next(iter(terms))[1]).names) & set(scenarios.names):
            raise InputError(
                "economics.threshold may use a context variable only as a factor with no sum in "
                f'it, as in "severity * wtp", and is {text!r}'
            )
        (((weight, _), factor),) = terms.items()
        number = written(float(factor))
        text = weight if factor == 1 else number if weight == CONSTANT else f"{number} * {weight}"
    thresholds = scenario_values(text, scenarios).tolist()
    if not all(0 <= threshold < float("inf") for threshold in thresholds) or not any(thresholds):
        raise InputError(
            f"economics.threshold must not be negative, infinite or always zero: {text!r} gives "
            f"{', '.join(f'{threshold:g}' for threshold in thresholds[:10])}"
        )
    name = text if Expression(text).names else None
    return NetBenefit(economics.cost, economics.effect, name, thresholds)


def recognised(
    objective: str,
    maximize: bool,
    outputs: Collection[str],
    parameters: Collection[str],
    scenarios: Scenarios,
) -> NetBenefit | None:
    """The objective as λ·E − C or E − C/λ, where nothing but λ scales the effect or the cost.

    Any other factor may be a change of units or a severity weight, and only the user knows which.
    Of several readings, an effect that is gained comes before one that is averted, a scenario value
    before a plain number, and then the larger threshold.
    """
    expression = Expression(objective)
    terms = [term if maximize else negated(term) for term in summands(expression.tree)]
    readings = []
    for threshold, values in _candidates(expression, scenarios):
        rest = [term for term in terms if threshold not in leaves(term)]
        for sign in "*/" if min(values) > 0 else "*":
            scaled = [_without(term, sign, threshold) for term in terms if term not in rest]
            if not rest or None in scaled:
                continue
            inner = [part for parts in scaled for part in parts or ()]
            effect, savings = (inner, rest) if sign == "*" else (rest, inner)
            cost = [negated(term) for term in savings]
            is_gained = not all(is_node(term, "-") for term in effect)
            if _are_plain(cost, effect, outputs, parameters) and not any(
                _may_be_the_effect(term, is_gained, max(values), scenarios) for term in cost
            ):
                name = threshold if isinstance(threshold, str) else None
                merit = is_gained, bool(name), max(values)
                readings.append((merit, NetBenefit(_text(cost), _text(effect), name, values)))
    return max(readings, key=lambda reading: reading[0])[1] if readings else None


def _candidates(
    expression: Expression, scenarios: Scenarios
) -> Iterator[tuple[str | float, list[float]]]:
    for name in scenarios.names:
        values = [scenario[name] for scenario in scenarios]
        if name in expression.names and all(map(is_number, values)):
            numbers = list(map(float, values))
            if min(numbers) >= 0 and any(numbers):
                yield name, numbers
    for number in expression.numbers:
        if number > 1:  # A factor of 1 or less is a weight or a change of units.
            yield number, [number] * len(scenarios)


def _without(term: Tree, sign: str, threshold: str | float) -> list[Tree] | None:
    """The summands of X, where the term is X·λ, λ·X or X/λ, and X has no λ in it."""
    is_negative, factors = _factors(term)
    others = [factor for factor in factors if factor != (sign, threshold)]
    if len(others) != len(factors) - 1 or not others or others[0][0] == "/":
        return None
    rest = others[0][1]
    for operation, factor in others[1:]:
        rest = Node(operation, (rest, factor))
    if threshold in leaves(rest):
        return None
    return [negated(part) if is_negative else part for part in summands(rest)]


def _factors(term: Tree) -> tuple[bool, list[tuple[str, Tree]]]:
    """Whether a product is negated, and each factor but 1 after the sign that joins it."""
    is_negative, factors, waiting = False, [], [("*", term)]
    while waiting:
        sign, tree = waiting.pop()
        if is_node(tree, "-"):
            is_negative = not is_negative
            waiting.append((sign, tree.operands[0]))
        elif is_node(tree, "*", "/"):
            left, right = tree.operands
            waiting += [("*" if sign == tree.operation else "/", right), (sign, left)]
        elif tree != 1:
            factors.append((sign, tree))
    return is_negative, factors


def _are_plain(
    cost: list[Tree], effect: list[Tree], outputs: Collection[str], parameters: Collection[str]
) -> bool:
    """Whether each has a term that stands in its own units, which fixes the units of the ICER."""

    def is_unscaled(term: Tree, names: Collection[str]) -> bool:
        factors = _factors(term)[1]
        return bool(factors) and all(
            sign == "*" and all(leaf in names or leaf == 0 for leaf in leaves(factor))
            for sign, factor in factors
        )

    used = [leaf for term in (*cost, *effect) for leaf in leaves(term)]
    return any(
        is_unscaled(term, [name for name in outputs if used.count(name) == 1])
        and len(_factors(term)[1]) == 1
        for term in effect
    ) and any(not _factors(term)[0] and is_unscaled(term, [*outputs, *parameters]) for term in cost)


def _may_be_the_effect(term: Tree, is_gained: bool, threshold: float, scenarios: Scenarios) -> bool:
    """Whether a term of the cost may as well be the valued effect, and the threshold a mere price.

    So it is in `severity * 30000 * qaly - care - price * doses`, read with `price` as threshold.
    """
    is_saving, factors = _factors(term)
    sizes = [
        np.abs(scenario_values(written(factor), scenarios)).max() ** (1 if sign == "*" else -1)
        for sign, factor in factors
        if all(isinstance(leaf, float) or leaf in scenarios.names for leaf in leaves(factor))
    ]
    is_larger = bool(sizes) and math.prod(sizes) > threshold
    if is_gained:
        return is_saving and is_larger
    return is_larger or len(sizes) > 1 or (is_saving and len(factors) > 1)


def _text(terms: list[Tree]) -> str:
    return written(sum_of(sorted(terms, key=lambda term: is_node(term, "-"))))

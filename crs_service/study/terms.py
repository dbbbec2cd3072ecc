"""The terms of a basis: presets, a closed grammar, and their values. Nothing is run as code.

term   = factor {":" factor}
factor = variable "[" level "]" | "factor(" variable ")"
       | (variable | ("log" | "sqrt" | "exp") "(" variable ")") ["^" number]
"""

import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from crs_service import limits
from crs_service.arrays import Floats
from crs_service.errors import InputError, suggest
from crs_service.study.contexts import Contexts
from crs_service.tabular.scalars import Scalar, is_number, spell, value_key

PRESETS = ("linear", "interactions", "quadratic")

_FUNCTIONS = {"log": np.log, "sqrt": np.sqrt, "exp": np.exp}
_GRAMMAR = "terms look like age, age^2, log(age), sqrt(age), exp(age), factor(age) or age:sex"
# It is far above any real model, and bounds the work on a study from the network.
_FACTORS_IN_A_TERM = 10

LevelsByVariable: TypeAlias = Mapping[str, Sequence[Scalar]]
"""Each variable's distinct values, in order. One that is not all numbers is categorical."""


@dataclass(frozen=True)
class Number:
    """A power of a numeric variable, or of a function of it."""

    variable: str
    function: str | None = None
    power: float = 1

    def __str__(self) -> str:
        base = f"{self.function}({self.variable})" if self.function else self.variable
        return base if self.power == 1 else f"{base}^{self.power:g}"

    def at(self, values: Sequence[Scalar]) -> Floats:
        numbers = np.array(values, np.float64)
        with np.errstate(all="ignore"):
            inner = _FUNCTIONS[self.function](numbers) if self.function else numbers
            result = inner**self.power
        if not (defined := np.isfinite(inner) & np.isfinite(result)).all():
            raise InputError(
                f"the term {str(self)!r} has no finite value where "
                f"{self.variable} is {values[int(defined.argmin())]}"
            )
        return result


@dataclass(frozen=True)
class Indicator:
    """1 where a variable is at one level, and 0 elsewhere."""

    variable: str
    key: tuple[bool, Scalar]

    def __str__(self) -> str:
        return f"{self.variable}[{spell(self.key[1])}]"

    def at(self, values: Sequence[Scalar]) -> Floats:
        return np.array([value_key(value) == self.key for value in values], np.float64)


@dataclass(frozen=True)
class _Category:
    """A whole categorical variable: an indicator for each level but the first."""

    variable: str


Term: TypeAlias = tuple[Number | Indicator, ...]
_Written: TypeAlias = tuple[Number | Indicator | _Category, ...]


def term_name(term: Term) -> str:
    return ":".join(map(str, term))


def preset_terms(preset: str, levels: LevelsByVariable) -> list[Term]:
    """A preset's terms, less those that a variable has too few values to carry."""
    varying = [_plain(name, levels) for name, values in levels.items() if len(values) > 1]
    written: list[_Written] = [(factor,) for factor in varying]
    if preset == "quadratic":
        written += [
            (replace(factor, power=2),)
            for factor in varying
            if isinstance(factor, Number) and len(levels[factor.variable]) > 2
        ]
    if preset != "linear":
        written += itertools.combinations(varying, 2)
    return _expand(written, levels, f"terms in the basis {preset!r}")


def parse_terms(texts: Sequence[str], levels: LevelsByVariable) -> list[Term]:
    pattern = _factor_pattern(levels)
    written: dict[frozenset[object], _Written] = {}
    for text in texts:
        term = _parse_term(text, pattern, levels)
        if frozenset(term) in written:
            raise InputError(f"the basis lists the term {text!r} twice")
        written[frozenset(term)] = term
    # With its margins, a term spans the same whichever level happens to come first.
    complete: dict[frozenset[object], _Written] = {}
    for term in written.values():
        for margin in _margins(term):
            if margin == term or frozenset(margin) not in written:
                complete.setdefault(frozenset(margin), margin)
    return _expand(list(complete.values()), levels, "terms")


def fill(terms: Sequence[Term], contexts: Contexts, out: Floats) -> None:
    """Write the terms' values into `out`, which is contexts by terms."""
    for column, term in zip(out.T, terms, strict=True):
        product = np.ones(len(contexts))
        for factor in term:
            position = contexts.names.index(factor.variable)
            with np.errstate(over="ignore", invalid="ignore"):
                product *= factor.at(contexts.levels[position])[contexts.codes[:, position]]
        column[:] = product


def _plain(variable: str, levels: LevelsByVariable) -> Number | _Category:
    return Number(variable) if all(map(is_number, levels[variable])) else _Category(variable)


def _margins(term: _Written) -> Iterable[_Written]:
    """What is left of a term when some of its categorical variables go, and last the term."""
    options = [[(), (factor,)] if isinstance(factor, _Category) else [(factor,)] for factor in term]
    return filter(None, (sum(kept, ()) for kept in itertools.product(*options)))


def _expand(written: Sequence[_Written], levels: LevelsByVariable, what: str) -> list[Term]:
    def width(factor: object) -> int:
        return len(levels[factor.variable]) - 1 if isinstance(factor, _Category) else 1

    def columns(factor: Number | Indicator | _Category) -> Sequence[Number | Indicator]:
        if isinstance(factor, _Category):
            name = factor.variable
            return [Indicator(name, value_key(level)) for level in levels[name][1:]]
        return [factor]

    widest = max((factor for term in written for factor in term), key=width, default=None)
    if widest and width(widest) > 1:
        what += f" (each of the {width(widest) + 1:,} labels of {widest.variable!r} makes one)"
    limits.check(sum(math.prod(map(width, term)) for term in written), limits.TERMS, what)
    return [term for factors in written for term in itertools.product(*map(columns, factors))]


def _factor_pattern(levels: LevelsByVariable) -> re.Pattern[str]:
    # The variables' own names are the tokens, so they may hold spaces or brackets unquoted.
    names = "|".join(map(re.escape, sorted(levels, key=len, reverse=True)))
    return re.compile(
        rf"""\s*
        (?:(?P<function>log|sqrt|exp|factor)\s*\(\s*)??
        (?P<quote>`?)(?P<variable>{names})(?P=quote)
        (?(function)\s*\))\s*
        (?:\^\s*(?P<power>-?[0-9]{{1,3}}(?:\.[0-9]{{1,6}})?)|\[(?P<level>.*?)\])?
        \s*(?::(?!\s*\Z)|\Z)""",
        re.VERBOSE,
    )


def _parse_term(text: str, pattern: re.Pattern[str], levels: LevelsByVariable) -> _Written:
    factors: list[Number | Indicator | _Category] = []
    position = 0
    while position < len(text):
        if not (found := pattern.match(text, position)):
            raise InputError(f"cannot read the term {text!r}: {_hint(text[position:], levels)}")
        factors.append(_factor(found, levels))
        limits.check(len(factors), _FACTORS_IN_A_TERM, "factors in one term")
        position = found.end()
    if len(set(factors)) < len(factors):
        raise InputError(f"the term {text!r} repeats a factor: write a power as age^2")
    return tuple(factors)


def _factor(found: re.Match[str], levels: LevelsByVariable) -> Number | Indicator | _Category:
    function, variable, power, level = found.group("function", "variable", "power", "level")
    problem = f"cannot use the term {found.string!r}"
    if (function and level is not None) or (function == "factor" and power):
        raise InputError(f"{problem}: {_GRAMMAR}")
    if level is not None:
        known = {spell(value): value for value in levels[variable]}
        if level not in known:
            raise InputError(f"{problem}: {variable} is never {level!r}; {suggest(level, known)}")
        return Indicator(variable, value_key(known[level]))
    if function != "factor" and isinstance(_plain(variable, levels), Number):
        return Number(variable, function, float(power or 1))
    if function != "factor" and (function or power):
        label = next(value for value in levels[variable] if not is_number(value))
        raise InputError(f"{problem}: {variable} holds labels, such as {label!r}, not numbers")
    if len(levels[variable]) == 1:
        raise InputError(f"{problem}: {variable} is the same in every context")
    return _Category(variable)


def _hint(rest: str, levels: LevelsByVariable) -> str:
    if rest.strip() in ("1", "intercept"):
        return "the intercept is implicit, so leave it out"
    word = re.match(r"\s*(?:(?:log|sqrt|exp|factor)\s*\()?[\s`]*(\w[\w .-]*)([)^:`\[]|\Z)", rest)
    if word and (name := word[1].strip()) not in levels:
        return f"there is no context variable {name!r}; {suggest(name, levels)}"
    return _GRAMMAR

"""Functions of the context, from which a smooth surface over the contexts is built.

Each variable has a series of basis functions over its levels, from the smoothest to the roughest: a
constant, a straight line, a bend, and so on. A *feature* is a product of one basis function of each
variable, so the features are the main effects and interactions of an analysis of variance.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from crs_service.plugin import Floats, Ints

# These were set by judgement and by trials on the random problems of docs/benchmarks/pooling.md.
# The most knots of one variable, and the most features of a study.
_KNOTS = 96
_CANDIDATES = 3000
# What is expected before any data: the log of the variance that a variable keeps when it joins an
# interaction, and the power by which variance falls from one of its basis functions to the next.
INTERACTION_PENALTY = -2.5
NUMERIC_DECAY, LABEL_DECAY = 4.0, 2.0
_FIRST_NUMBER = re.compile(r"\d+(\.\d+)?")


class Variable:
    """The basis functions of one context variable, which are orthonormal over its knots.

    They are the natural cubic splines of Demmler and Reinsch. Labels are placed in a row, by the
    numbers in them or else as listed. Where that order means nothing, the fit gives all functions
    the same variance, and the order then has no effect.
    """

    def __init__(self, name: str, levels: Sequence[Any]) -> None:
        self.name = name
        self.is_numeric = not any(isinstance(level, str | bool) for level in levels)
        self._places = {} if self.is_numeric else _places_of(levels)
        self.positions = self.place(levels)
        """Where each level lies."""
        distinct = np.unique(self.positions)
        picked = np.linspace(0, len(distinct) - 1, min(len(distinct), _KNOTS)).round()
        self._knots = distinct[picked.astype(int)]
        self._at_knots = _spline_basis(self._knots)
        self.size = len(self._knots)

    def place(self, values: Sequence[Any]) -> Floats:
        """Halved, so that the distance between any two numbers is finite."""
        if self.is_numeric:
            return np.array(values, np.float64) / 2
        return np.array([self._places[_key(value)] for value in values], np.float64)

    def basis(self, positions: Floats) -> Floats:
        """Functions by positions. Beyond the knots the straight line goes on and the rest stay."""
        basis = np.array([np.interp(positions, self._knots, row) for row in self._at_knots])
        if self.size > 1:
            low, high = self._at_knots[1, [0, -1]]
            reach = (positions - self._knots[0]) / (self._knots[-1] - self._knots[0])
            basis[1] = low + (high - low) * np.clip(reach, -1e6, 1e6)
        return basis


class Features:
    """The candidate features of a study. The first is the constant."""

    def __init__(self, names: Sequence[str], levels: Sequence[Sequence[Any]], codes: Ints) -> None:
        variables = [Variable(*named) for named in zip(names, levels, strict=True)]
        varying = [index for index, variable in enumerate(variables) if variable.size > 1]
        self.variables = [variables[index] for index in varying]
        self.decay = np.array(
            [NUMERIC_DECAY if variable.is_numeric else LABEL_DECAY for variable in self.variables]
        )
        self.orders = _plainest_products(self.variables, self.decay)
        """Features by variables: which of the variable's basis functions is in the feature."""
        self._bases = [variable.basis(variable.positions) for variable in self.variables]
        self._codes = codes[:, varying]

    def at_rows(self, features: Ints, rows: Ints) -> Floats:
        """The values of some features at some of the study's contexts, rows by features."""
        return self._products(features, self._bases, self._codes[rows])

    def at_contexts(self, features: Ints, contexts: Sequence[Mapping[str, Any]]) -> Floats:
        """The same at any contexts whose labels the study has."""
        basis = [
            v.basis(v.place([context[v.name] for context in contexts])) for v in self.variables
        ]
        codes = np.broadcast_to(np.arange(len(contexts))[:, None], (len(contexts), len(basis)))
        return self._products(features, basis, codes)

    def _products(self, features: Ints, basis: list[Floats], codes: Ints) -> Floats:
        values = np.ones((len(features), len(codes)))
        for orders, table, column in zip(self.orders[features].T, basis, codes.T, strict=True):
            involved = np.flatnonzero(orders)
            values[involved] *= table[orders[involved]].take(column, axis=1)
        return values.T


def _key(label: Any) -> tuple[bool, Any]:
    return isinstance(label, bool), label  # or True would be 1


def _places_of(labels: Sequence[Any]) -> dict[tuple[bool, Any], int]:
    """Bands such as "<40", "40-64" and "65+" go by their numbers, however they are listed."""
    numbers = [_FIRST_NUMBER.search(str(label)) for label in labels]
    order = list(range(len(labels)))
    if all(numbers):
        keys = [
            (float(number[0]), not str(label).startswith(("<", "≤", "under")))
            for number, label in zip(numbers, labels, strict=True)
            if number
        ]
        order.sort(key=keys.__getitem__)
    return {_key(labels[index]): place for place, index in enumerate(order)}


def _spline_basis(knots: Floats) -> Floats:
    """Basis functions by knots, each with a mean square of 1."""
    size = len(knots)
    if size == 1:
        return np.ones((1, 1))
    line = (knots - knots[0]) / (knots[-1] - knots[0])
    # Roughness is measured halfway between value and rank, which suits levels such as 1, 10, 100.
    steps = np.diff(line + np.linspace(0, 1, size))
    curvature = np.diff(np.diff(np.eye(size), axis=0) / steps[:, None], axis=0)
    widths = steps[:-1] + steps[1:]
    _, bends = np.linalg.eigh(curvature.T @ (curvature / widths[:, None]))
    basis, _ = np.linalg.qr(np.column_stack([np.ones(size), line, bends[:, 2:]]))
    return np.asarray(basis.T * np.where(basis[-1] < 0, -1, 1)[:, None] * np.sqrt(size))


def _plainest_products(variables: Sequence[Variable], decay: Floats) -> Ints:
    """The products of basis functions that are expected to vary most, in that order."""
    orders, log_variances = np.zeros((1, 0), np.int64), np.zeros(1)
    for variable, power in zip(variables, decay, strict=True):
        # Half the expected decay, so that a rough variable finds its features among them.
        own = np.r_[0.0, INTERACTION_PENALTY - power / 2 * np.log(np.arange(1, variable.size))]
        joint = np.add.outer(log_variances, own).ravel()
        kept = np.argsort(-joint, kind="stable")[:_CANDIDATES]
        orders = np.column_stack([orders[kept // variable.size], kept % variable.size])
        log_variances = joint[kept]
    return orders

"""Arithmetic on named values, read by a closed grammar. Nothing is ever run as code.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | atom [("^" | "**") signed]
atom    = number | name | `any name` | function "(" sum {"," sum} ")" | "(" sum ")"
"""

import math
import re
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from crs_service import limits
from crs_service.errors import InputError, suggest

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d][\w.]*|`[^`]+`)"
    r"|(?P<sign>\*\*|\S)"
)
# Word processors put these in place of the plain signs.
_SPELLINGS = {"**": "^", "−": "-", "–": "-", "×": "*", "·": "*"}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_OF_ONE = {"abs": np.abs, "log": np.log, "exp": np.exp, "sqrt": np.sqrt}
_OF_SEVERAL = {"min": np.minimum, "max": np.maximum}


class _Operation(NamedTuple):
    name: str
    function: Callable[..., Any]
    operands: int


_Step: TypeAlias = float | str | _Operation
_Value = TypeVar("_Value")


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


class Expression:
    """Raises InputError, with the place, for text that the grammar does not allow."""

    def __init__(self, text: str) -> None:
        limits.check(len(text), limits.OBJECTIVE_LENGTH, "characters in the objective")
        self.text = text
        self._postfix = _Parser(text).postfix
        self.names = tuple(dict.fromkeys(s for s in self._postfix if isinstance(s, str)))
        self.numbers = tuple(dict.fromkeys(s for s in self._postfix if isinstance(s, float)))

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """Its value for numbers or arrays, by name. Where it has none, that is NaN or infinite."""
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self._postfix:
                if not isinstance(step, _Operation):
                    stack.append(np.asarray(values[step] if isinstance(step, str) else step, float))
                elif step.operands == 1:
                    stack.append(step.function(stack.pop()))
                else:
                    stack[-step.operands :] = [reduce(step.function, stack[-step.operands :])]
        return stack[0]

    def fold(
        self, leaf: Callable[[str | float], _Value], apply: Callable[[str, list[_Value]], _Value]
    ) -> _Value:
        """Its value in another algebra. `leaf` is given each name and number, and `apply` each
        sign or function's name with the values of its operands."""
        stack: list[_Value] = []
        for step in self._postfix:
            if isinstance(step, _Operation):
                stack[-step.operands :] = [apply(step.name, stack[-step.operands :])]
            else:
                stack.append(leaf(step))
        return stack[0]


class _Parser:
    def __init__(self, text: str) -> None:
        self.postfix: list[_Step] = []
        self._tokens = [_Token("end", "", len(text))] + [
            _Token(str(found.lastgroup), _SPELLINGS.get(found[0], found[0]), found.start())
            for found in reversed(list(_TOKEN.finditer(text)))
        ]
        self._depth = 0
        self._sum()
        if self._tokens[-1].kind != "end":
            raise _unexpected(self._tokens[-1], "one of + - * / ^")

    def _take(self, *signs: str) -> str | None:
        return self._tokens.pop().text if self._tokens[-1].text in signs else None

    def _sum(self) -> None:
        self._chain(self._product, "+", "-")

    def _product(self) -> None:
        self._chain(self._signed, "*", "/")

    def _chain(self, operand: Callable[[], None], *signs: str) -> None:
        operand()
        while sign := self._take(*signs):
            operand()
            self.postfix.append(_Operation(sign, _OPERATORS[sign], 2))

    def _signed(self) -> None:
        limits.check(self._depth, limits.OBJECTIVE_DEPTH, "levels of nesting in the objective")
        self._depth += 1
        if sign := self._take("+", "-"):
            self._signed()
            self.postfix.append(_Operation(sign, np.negative if sign == "-" else np.positive, 1))
        else:
            self._atom()
            if self._take("^"):
                self._signed()
                self.postfix.append(_Operation("^", _OPERATORS["^"], 2))
        self._depth -= 1

    def _atom(self) -> None:
        token = self._tokens.pop()
        if token.kind == "number" and math.isfinite(float(token.text)):
            self.postfix.append(float(token.text))
        elif token.kind == "name" and self._take("("):
            self._call(token.text)
        elif token.kind == "name":
            self.postfix.append(token.text.strip("`"))
        elif token.text == "(":
            self._sum()
            self._close()
        else:
            raise _unexpected(token, "a finite number, a name or a bracket")

    def _call(self, name: str) -> None:
        functions = _OF_ONE | _OF_SEVERAL
        if name not in functions:
            raise InputError(f"the objective has no function {name!r}: {suggest(name, functions)}")
        self._sum()
        operands = 1
        while self._take(","):
            self._sum()
            operands += 1
        self._close()
        if (operands == 1) != (name in _OF_ONE):
            wanted = "one argument" if name in _OF_ONE else "two arguments or more"
            raise InputError(f"{name} in the objective takes {wanted}, and has {operands}")
        self.postfix.append(_Operation(name, functions[name], operands))

    def _close(self) -> None:
        if not self._take(")"):
            raise _unexpected(self._tokens[-1], "a closing bracket")


def _unexpected(token: _Token, wanted: str) -> InputError:
    if token.kind == "end":
        return InputError(f"the objective ends where it needs {wanted}")
    hint = ": write numbers without thousands separators" if token.text == "," else ""
    return InputError(
        f"the objective has {token.text!r} at character {token.position + 1}, "
        f"where it needs {wanted}{hint}"
    )

"""Arithmetic on named values, read by a closed grammar. Nothing is ever run as code.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | atom [("^" | "**") signed]
atom    = number | name | `any name` | function "(" sum {"," sum} ")" | "(" sum ")"
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple, TypeAlias, TypeGuard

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


class Node(NamedTuple):
    """A sign or a function's name, with its operands."""

    operation: str
    operands: tuple["Tree", ...]


Tree: TypeAlias = Node | str | float
"""An expression's syntax tree, whose leaves are names and numbers."""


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

    @property
    def tree(self) -> Tree:
        """A chain of sums is one node, so that the tree is no deeper than the text is nested."""
        stack: list[Tree] = []
        for step in self._postfix:
            if not isinstance(step, _Operation):
                stack.append(step)
            elif step.name in "+-":
                *first, last = stack[-step.operands :]
                terms = [term for tree in first for term in summands(tree)]
                terms += [negated(term) if step.name == "-" else term for term in summands(last)]
                stack[-step.operands :] = [sum_of(terms)]
            else:
                stack[-step.operands :] = [Node(step.name, tuple(stack[-step.operands :]))]
        return stack[0]


def summands(tree: Tree) -> tuple[Tree, ...]:
    return tree.operands if is_node(tree, "+") else (tree,)


def sum_of(terms: Sequence[Tree]) -> Tree:
    return Node("+", tuple(terms)) if len(terms) > 1 else terms[0]


def negated(tree: Tree) -> Tree:
    return tree.operands[0] if is_node(tree, "-") else Node("-", (tree,))


def is_node(tree: Tree, *operations: str) -> TypeGuard[Node]:
    return isinstance(tree, Node) and tree.operation in operations


def leaves(tree: Tree) -> Iterator[str | float]:
    waiting = [tree]
    while waiting:
        if isinstance(tree := waiting.pop(), Node):
            waiting += reversed(tree.operands)
        else:
            yield tree


def written(tree: Tree, values: Mapping[str, float] | None = None) -> str:
    """Text that reads back as the tree, with numbers in place of the names in `values`."""
    if not isinstance(tree, Node):
        leaf = (values or {}).get(tree, tree) if isinstance(tree, str) else tree
        if isinstance(leaf, str):
            return leaf if re.fullmatch(r"[^\W\d][\w.]*", leaf) else f"`{leaf}`"
        return f"({leaf!r})" if leaf < 0 else repr(leaf).removesuffix(".0")

    def operand(part: Tree, *bracketed: str) -> str:
        text = written(part, values)
        return f"({text})" if is_node(part, *bracketed) else text

    match tree:
        case "+", terms:
            first, *rest = (written(term, values) for term in terms)
            return first + "".join(f" - {t[1:]}" if t[0] == "-" else f" + {t}" for t in rest)
        case "-", (part,):
            return "-" + operand(part, "+")
        case "*" | "/" as sign, (left, right):
            return f"{operand(left, '+')} {sign} {operand(right, *_OPERATORS)}"
        case "^", parts:
            return " ^ ".join(operand(part, *_OPERATORS) for part in parts)
    return f"{tree.operation}({', '.join(written(part, values) for part in tree.operands)})"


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

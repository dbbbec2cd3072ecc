"""The table of patient contexts."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from crs_service import limits
from crs_service.arrays import Bools, Ints
from crs_service.errors import InputError, suggest
from crs_service.tabular.scalars import Scalar, is_number, spell, value_key

Context: TypeAlias = dict[str, Scalar]


def check_label(label: object, what: str) -> str:
    if not isinstance(label, str) or not label.strip():
        raise InputError(f"{what} must be text that is not empty, and is {label!r}")
    limits.check(len(label), limits.LABEL_LENGTH, f"characters in {what}")
    if any(character == "\0" or "\ud800" <= character <= "\udfff" for character in label):
        raise InputError(f"{what} holds a character that is not text: {label!r}")
    return label


def check_scalar(value: object, what: str) -> Scalar:
    if isinstance(value, str):
        limits.check(len(value), limits.LABEL_LENGTH, f"characters in {what}")
        return check_label(value, what) if value.strip() else value
    if not isinstance(value, int | float):
        raise InputError(f"{what} must be a number, text, true or false, and is {value!r}")
    if not (-(2**63) <= value < 2**63 if isinstance(value, int) else math.isfinite(value)):
        raise InputError(f"{what} is out of range: {value!r}")
    return value


def describe(context: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value}" for name, value in context.items())


class Contexts:
    """Distinct contexts in order. `codes[j, v]` is context j's index into `levels[v]`."""

    def __init__(
        self, names: Sequence[str], levels: Sequence[list[Scalar]], codes: Ints, is_grid: bool
    ) -> None:
        self.names = tuple(names)
        self.levels = tuple(levels)
        self.codes = codes
        self.is_grid = is_grid

    @classmethod
    def from_grid(cls, grid: Mapping[str, Any], kind: str = "context") -> "Contexts":
        """Every combination of the levels, with the first variable changing slowest."""
        _check_names(list(grid), kind)
        levels = list(map(_as_list, grid.values()))
        shape = [len(values) for values in levels]
        size = math.prod(shape)
        limits.check(size, limits.CONTEXTS, "contexts")
        for name, values in zip(grid, levels, strict=True):
            if not values:
                raise InputError(f"{kind}s.{name} has no values")
            seen = set()
            for value in values:
                key = value_key(check_scalar(value, f"a value of {kind}s.{name}"))
                if key in seen:
                    raise InputError(f"{kind}s.{name} lists {value!r} twice")
                seen.add(key)
        strides = [math.prod(shape[position + 1 :]) for position in range(len(shape))]
        codes = np.arange(size)[:, None] // strides
        codes %= shape
        return cls(list(grid), levels, codes, is_grid=True)

    @classmethod
    def from_rows(cls, rows: Sequence[Mapping[str, Any]], kind: str = "context") -> "Contexts":
        if not rows:
            raise InputError(f"the study has no {kind}s")
        limits.check(len(rows), limits.CONTEXTS, "contexts")
        names = list(rows[0])
        _check_names(names, kind)
        for number, row in enumerate(rows, 1):
            if row.keys() != rows[0].keys():
                check_variables(row, names, f"{kind} {number}")
        levels, codes = [], np.empty((len(rows), len(names)), np.int64)
        for position, name in enumerate(names):
            values, codes[:, position] = _encode([row[name] for row in rows], name, kind)
            levels.append(values)
        contexts = cls(names, levels, codes, is_grid=False)
        if len(contexts._positions) < len(rows):
            contexts._refuse_repeat(kind)
        return contexts

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, index: int) -> Context:
        columns = zip(self.names, self.levels, self.codes[index].tolist(), strict=True)
        return {name: levels[code] for name, levels, code in columns}

    def __iter__(self) -> Iterator[Context]:
        return (dict(zip(self.names, row, strict=True)) for row in self._rows())

    def __eq__(self, other: object) -> bool:
        """The same variables and the same contexts, both in the same order."""
        if not isinstance(other, Contexts):
            return NotImplemented
        if self.names != other.names or len(self) != len(other):
            return False
        if self.is_grid and other.is_grid:
            return self._level_codes == other._level_codes
        return all(
            list(map(value_key, self.column(name))) == list(map(value_key, other.column(name)))
            for name in self.names
        )

    def column(self, name: str) -> list[Scalar]:
        position = self.names.index(name)
        levels = self.levels[position]
        return [levels[code] for code in self.codes[:, position].tolist()]

    def find(self, context: Mapping[str, Scalar]) -> int | None:
        """The index of the context that has these values, if there is one."""
        keys = tuple(value_key(context[name]) for name in self.names)
        if not self.is_grid:
            return self._positions.get(keys)
        index = 0
        for key, codes in zip(keys, self._level_codes, strict=True):
            if key not in codes:
                return None
            index = index * len(codes) + codes[key]
        return index

    def matching(self, condition: Mapping[str, Any]) -> Bools:
        """Which contexts have, for each variable named, its value or one of its list of values."""
        matches = np.ones(len(self), bool)
        for name, wanted in condition.items():
            keys, position = set(map(value_key, _as_list(wanted))), self.names.index(name)
            by_level = np.array([value_key(level) in keys for level in self.levels[position]])
            matches &= by_level[self.codes[:, position]]
        return matches

    def check_variables_of(self, condition: Mapping[str, Any], what: str) -> None:
        for name in condition:
            if name not in self.names:
                hint = suggest(name, self.names)
                raise InputError(f"{what} has an unknown variable {name!r}: {hint}")

    def check_condition(
        self, condition: Mapping[str, Any], what: str, others: Sequence[Context] = ()
    ) -> None:
        """Refuse an unknown variable, or a value that neither these nor the `others` have."""
        self.check_variables_of(condition, what)
        for name, wanted in condition.items():
            levels = [*self.levels[self.names.index(name)], *(other[name] for other in others)]
            check_values(name, _as_list(wanted), levels, what)

    def crossed(self, faster: "Contexts") -> "Contexts":
        """Each of these with each of the others, which change fastest."""
        codes = np.repeat(self.codes, len(faster), axis=0), np.tile(faster.codes, (len(self), 1))
        names, levels = self.names + faster.names, self.levels + faster.levels
        return Contexts(names, levels, np.hstack(codes), self.is_grid and faster.is_grid)

    def to_data(self) -> dict[str, list[Scalar]] | list[Context]:
        """The grid or the rows, as in a study file."""
        return dict(zip(self.names, self.levels, strict=True)) if self.is_grid else list(self)

    def _rows(self) -> Iterator[tuple[Scalar, ...]]:
        return zip(*map(self.column, self.names), strict=True)

    @cached_property
    def _level_codes(self) -> list[dict[tuple[bool, Scalar], int]]:
        return [{value_key(v): code for code, v in enumerate(levels)} for levels in self.levels]

    @cached_property
    def _positions(self) -> dict[tuple[Any, ...], int]:
        return {tuple(map(value_key, row)): index for index, row in enumerate(self._rows())}

    def _refuse_repeat(self, kind: str) -> None:
        for index, context in enumerate(self):
            if (last := self.find(context)) not in (index, None):
                raise InputError(
                    f"{kind}s {index + 1} and {(last or 0) + 1} are the same "
                    f"({describe(context)}): list it once"
                    + (", with a larger weight" if kind == "context" else "")
                )


def check_values(name: str, wanted: Sequence[Any], levels: Sequence[Any], what: str) -> None:
    """Refuse a value of a condition that is none of the variable's levels."""
    known = set(map(value_key, levels))
    for value in (value for value in wanted if value_key(value) not in known):
        hint = suggest(spell(value), dict.fromkeys(map(spell, levels)))
        if is_number(value) and (numbers := [level for level in levels if is_number(level)]):
            hint = f"the nearest is {min((abs(level - value), level) for level in numbers)[1]!r}"
        raise InputError(f"{what} has {name} = {value!r}, which no context has: {hint}")


def check_variables(context: Mapping[str, Any], names: Sequence[str], what: str) -> None:
    """Refuse a context whose variables are not exactly `names`."""
    for name in context:
        if name not in names:
            raise InputError(f"{what} has an unknown variable {name!r}: {suggest(name, names)}")
    for name in names:
        if name not in context:
            raise InputError(f"{what} has no value for {name!r}")


def _as_list(values: Any) -> list[Any]:
    return values if isinstance(values, list) else [values]


def _check_names(names: list[str], kind: str) -> None:
    if not names:
        raise InputError(f"the {kind}s have no variables")
    limits.check(len(names), limits.CONTEXT_VARIABLES, f"{kind} variables")
    for name in names:
        check_label(name, f"a {kind} variable's name")


def _encode(column: list[Any], name: str, kind: str) -> tuple[list[Scalar], list[int]]:
    known: dict[tuple[type, Scalar], int] = {}
    codes = []
    for number, value in enumerate(column, 1):
        if not isinstance(value, int | float | str) or (type(value), value) not in known:
            checked = check_scalar(value, f"{name!r} in {kind} {number}")
            known[type(checked), checked] = len(known)
        codes.append(known[type(value), value])
    return [value for _, value in known], codes

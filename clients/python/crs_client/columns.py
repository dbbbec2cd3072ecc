"""Turns arrays, series and data frames into a study's plain values, or refuses them by name."""

import itertools
from collections.abc import Callable, Hashable, Iterable, Mapping
from os import PathLike
from typing import Any

_ADVICE = "and must be a number, text or a boolean"


def plain_study(
    study: Mapping[str, Any], orders: dict[str, list[Any]], assume: Callable[[str], None]
) -> dict[str, Any]:
    """The study as lists, dicts and Python's own numbers. Raises ValueError.

    `orders` is given the labels of each ordered category, in order, under its column's name.
    `assume` is told of a reading that was chosen where another was possible.
    """
    data = {key: _Converter(key, orders, assume).plain(value, key) for key, value in study.items()}
    if hasattr(study.get("weights"), "reindex"):
        data["weights"] = _weights_by_label(study["weights"], study.get("contexts"), data, assume)
    return data


class _Converter:
    def __init__(
        self, key: str, orders: dict[str, list[Any]], assume: Callable[[str], None]
    ) -> None:
        self._key = key
        self._assume = assume
        self._orders = orders if key in ("contexts", "treatments") else {}

    def plain(self, value: Any, name: str) -> Any:
        if value is None or type(value) in (str, int, float, bool):
            return value
        if isinstance(value, PathLike) or type(value).__name__ == "Interval":  # as of pandas.cut
            return str(value)
        if (columns := columns_of(value)) is not None:
            return self._rows(columns)
        if isinstance(value, Mapping):
            return {key: self._entry(key, part) for key, part in self._named(value.items()).items()}
        if isinstance(value, set | frozenset):
            raise ValueError(
                f"{self._key} holds a set, whose order changes from run to run: use a list"
            )
        dtype = getattr(value, "dtype", None)
        # NumPy gives the finest of these as bare integers.
        if getattr(dtype, "kind", "") in ("M", "m") and not hasattr(value, "iloc"):
            raise ValueError(f"{self._key}: {name!r} holds a {dtype}, {_ADVICE}")
        if labels := self._order_of(value):
            self._orders[name] = labels
        if hasattr(type(value), "to_pylist"):  # Arrow
            value = value.to_pylist()
        if hasattr(value, "tolist"):  # NumPy and pandas
            value = value.tolist()
        if isinstance(value, Iterable) and not isinstance(value, str | bytes):
            return [self.plain(part, name) for part in value]
        return value

    def _entry(self, name: str, value: Any) -> Any:
        if self._key == "treatments" and (loss := _loss_of_labels(value)):
            self._assume(f"the treatments' parameter {name!r} reaches the simulator {loss}")
        return self.plain(value, name)

    def _rows(self, columns: Iterable[tuple[Any, Any]]) -> list[dict[str, Any]]:
        named = self._named(columns)
        cells = {name: self.plain(column, name) for name, column in named.items()}
        rows = [dict(zip(cells, row, strict=True)) for row in zip(*cells.values(), strict=True)]
        for name, column in named.items():
            gaps = column.isna() if hasattr(column, "isna") else [False] * len(rows)
            for number, (row, is_gap) in enumerate(zip(rows, gaps, strict=True), 1):
                place = f"{self._key}, row {number}: {name!r}"
                if not (is_gap or row[name] is None):
                    if not isinstance(row[name], str | int | float):
                        raise ValueError(f"{place} holds a {type(row[name]).__name__}, {_ADVICE}")
                elif self._key == "treatments":  # a parameter that only others have
                    del row[name]
                else:
                    raise ValueError(f"{place} is empty, {_ADVICE}")
        return rows

    def _named(self, items: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
        named: dict[str, Any] = {}
        for name, part in items:
            if str(name) in named:
                raise ValueError(f"{self._key} has two columns named {str(name)!r}")
            named[str(name)] = part
        return named

    def _order_of(self, column: Any) -> list[Any]:
        """Rising numbers need none."""
        labels = [self.plain(label, "") for label in _ordered_categories(column)]
        are_numbers = all(isinstance(label, int | float) for label in labels)
        return [] if are_numbers and labels == sorted(labels) else labels


def _ordered_categories(column: Any) -> Iterable[Any]:
    """Of pandas' ordered categories, Polars' Enum, or Arrow's ordered dictionary."""
    dtype = getattr(column, "dtype", None)
    if hasattr(dtype, "pyarrow_dtype"):
        column = getattr(column, "array", column).__arrow_array__()
    if getattr(getattr(column, "type", None), "ordered", False) is True:
        whole = column.combine_chunks() if hasattr(column, "chunks") else column
        return list(whole.dictionary.to_pylist())
    is_ordered = getattr(dtype, "ordered", False) is True or type(dtype).__name__ == "Enum"
    return getattr(dtype, "categories", ()) if is_ordered else ()


def _loss_of_labels(value: Any) -> str:
    """How a lookup in it would go wrong once it is JSON, and what to give instead."""
    if isinstance(value, Mapping) and not all(isinstance(key, str) for key in value):
        return 'with its keys as text, such as "1". Give them as text, and look them up so'
    if not hasattr(value, "iloc") or list(value.index) == list(range(len(value))):
        return ""
    if hasattr(value, "columns") and None not in value.index.names:
        return ""
    return "as a list, without its index. Give it as a list, or as a dict whose keys are text"


def columns_of(table: Any) -> list[tuple[Any, Any]] | None:
    """Of a pandas, Polars or Arrow table, or of a NumPy array of records."""
    if hasattr(table, "get_columns"):
        return [(column.name, column) for column in table.get_columns()]
    if hasattr(type(table), "column_names"):
        return list(zip(table.column_names, table.columns, strict=True))
    if hasattr(table, "iloc") and hasattr(table, "columns"):
        columns = list(table.items())
        levels = [(n, table.index.get_level_values(at)) for at, n in enumerate(table.index.names)]
        return [
            (name, level.to_series())
            for name, level in levels
            if name is not None
            and not any(n == name and list(c) == list(level) for n, c in columns)
        ] + columns
    if getattr(table, "ndim", 0) == 1 and (names := getattr(table.dtype, "names", None)):
        return [(name, table[name]) for name in names]
    return None


def _weights_by_label(
    weights: Any, contexts: Any, data: Mapping[str, Any], assume: Callable[[str], None]
) -> Any:
    """A pandas Series in the contexts' order. It is labelled by their values or their index."""
    convert, rows = _Converter("weights", {}, assume).plain, data.get("contexts")
    if isinstance(rows, dict):
        grid = [values if isinstance(values, list) else [values] for values in rows.values()]
        rows = [dict(zip(rows, row, strict=True)) for row in itertools.product(*grid)]
    if not (isinstance(rows, list) and rows and all(map(_is_context, rows))):
        return data["weights"]

    def keys(index: Any) -> list[tuple[str, ...]]:
        labels = (convert(label, "its index") for label in index)
        return [tuple(each) if isinstance(each, list) else (each,) for each in labels]

    labels, names = keys(weights.index), list(weights.index.names)
    is_numbered = names == [None] and labels == [(number,) for number in range(len(labels))]
    variables = names if all(name in rows[0] for name in names) else list(rows[0])
    values = [tuple(map(row.get, variables)) for row in rows]
    readings = [] if is_numbered else [values]
    if hasattr(contexts, "iloc"):
        readings.insert(None not in names, keys(contexts.index))
    by_label = dict(zip(labels, data["weights"], strict=True))
    for wanted in readings:
        if wanted == labels:
            break
        if len(by_label) == len(labels) == len(wanted) and by_label.keys() == set(wanted):
            if is_numbered:
                raise ValueError(
                    "`weights` is numbered from 0, and the contexts' index has those numbers in "
                    "another order: give them as the contexts' column `weight`"
                )
            return [by_label[label] for label in wanted]
    else:
        # The rows' numbers may be some of the labels by chance.
        has_row_numbers = hasattr(contexts, "iloc") and contexts.index.dtype.kind == "i"
        telling = [values] if has_row_numbers and contexts.index.name is None else readings
        if not is_numbered and any(not by_label.keys().isdisjoint(each) for each in telling):
            raise ValueError(
                "the labels of `weights` match only some of the contexts: give one for each, or "
                "give a list in the contexts' order"
            )
        if is_numbered and values != labels and by_label.keys() == set(values):
            # pandas gives this index to a list, and since version 3 also to a dict of 0, 1, …
            if type(weights.index).__name__ != "RangeIndex":
                return [by_label[value] for value in values]
            assume(
                "`weights` is numbered from 0, and was taken in the contexts' order. If those "
                f"numbers are values of {variables[0]!r}, give "
                f"weights.rename_axis({variables[0]!r}). If not, give it as a list"
            )
    return data["weights"]


def _is_context(row: Any) -> bool:
    return isinstance(row, dict) and all(isinstance(cell, Hashable) for cell in row.values())

"""Reads a data frame that a simulator returns by its names, wherever they stand."""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

from crs_client.columns import columns_of

REPEATED = "\nrepeated"
"""Stands for the value of a name that was given more than once."""

# The keys under which the host of a function sends a table.
_COLUMNS, _ROW_NAMES = "\ncolumns", "\nrow names"
_NAMES_TREATMENTS = re.compile(r"treatment|strategy|(^|[\W_])arm|intervention|alternative", re.I)


def by_name(pairs: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for name, value in pairs:
        named[str(name)] = REPEATED if str(name) in named else value
    return named


class AnswerTable(NamedTuple):
    columns: list[tuple[str, list[Any]]]
    row_names: Sequence[Any] = ()

    @classmethod
    def of(cls, answer: Any) -> "AnswerTable | None":
        """From a pandas, Polars or Arrow table, or from what a host made of one."""
        if isinstance(answer, dict):
            if _COLUMNS not in answer:
                return None
            return cls(list(map(tuple, answer[_COLUMNS])), answer.get(_ROW_NAMES, ()))
        if isinstance(answer, cls) or not hasattr(answer, "columns"):
            return answer if isinstance(answer, cls) else None
        row_names = []
        if hasattr(answer, "iloc"):  # pandas
            if answer.index.names != [None]:
                answer = answer.reset_index(allow_duplicates=True)
            row_names = list(answer.index)
        if (columns := columns_of(answer)) is None:
            return None
        return cls([(str(name), _cells(column)) for name, column in columns], row_names)

    def split(self, names: Sequence[str], outputs: Collection[str] = ()) -> dict[str, Any]:
        """A smaller table for each row or each column, whichever have these names.

        A column of `outputs` names nothing. Raises ValueError where two readings differ.
        """
        spare = [
            at
            for at, (name, _) in enumerate(self.columns if len(self.columns) > 1 else ())
            if name not in outputs and name not in names
        ]
        texts = [at for at in spare if _is_text(self.columns[at][1])]
        called_so = [
            [at for at in spare if matches(self.columns[at][0])]
            for matches in (_NAMES_TREATMENTS.fullmatch, _NAMES_TREATMENTS.search)
        ]
        by_rows = {at: self._by_rows(names, at) for at in [*spare, None]}
        by_columns = self._by_columns(texts)

        def readings(positions: Iterable[int | None]) -> dict[str, dict[str, Any]]:
            """By where their names stand, which for None is in the row names."""
            return {
                "in its row names" if at is None else f"under {self.columns[at][0]!r}": by_rows[at]
                for at in positions
                if by_rows[at]
            }

        first: list[int | None] = [0] if 0 in spare else []
        if first and by_rows[0].keys() >= {*names}:  # Other numbers may dispute it.
            has_index = list(self.row_names) != list(range(len(self.row_names)))
            first = [*spare, *[None] * has_index]
        ranks = [
            *(readings([at for at in each if at in texts]) for each in called_so),
            readings([*texts, *[None] * _is_text(self.row_names)]),
            {"in its headings": by_columns},
            *(readings(each) for each in called_so),
            readings(first),
        ]
        for rank in ranks:
            if whole := {place: rows for place, rows in rank.items() if rows.keys() >= {*names}}:
                return _undisputed(whole, names)
        for reading in (reading for rank in ranks for reading in rank.values()):
            if reading.keys() & names:
                return reading
        by_position = by_rows[None]
        for at in spare:
            if by_rows[at].keys() >= {*names} and list(by_rows[at]) != list(by_position):
                raise ValueError(
                    f"the simulator's table has numbers under {self.columns[at][0]!r} that could "
                    "name its treatments: if they do, call that column 'treatment', and if not, "
                    "add such a column"
                )
        if by_position.keys() & names and 0 not in texts:
            return by_position
        has_rows = bool(self.columns) and len(self.columns[0][1]) > 1
        labelled = [reading for rank in ranks[:3] for reading in rank.values()]
        return labelled[0] if labelled and has_rows else by_columns

    def _by_rows(self, names: Sequence[str], position: int | None) -> dict[str, Any]:
        labels = self.row_names if position is None else self.columns[position][1]
        others = [column for at, column in enumerate(self.columns) if at != position]
        return by_name(
            (_spelt(label, names), AnswerTable([(name, [cells[row]]) for name, cells in others]))
            for row, label in enumerate(labels)
        )

    def _by_columns(self, texts: list[int]) -> dict[str, Any]:
        labels = self.columns[texts[0]][1] if texts else self.row_names
        return by_name((name, AnswerTable([(name, cells)], labels)) for name, cells in self.columns)


def _undisputed(readings: dict[str, dict[str, Any]], names: Sequence[str]) -> dict[str, Any]:
    (place, first), *others = readings.items()
    for other_place, other in others:
        if any(list(first).index(name) != list(other).index(name) for name in names):
            raise ValueError(
                f"the simulator's table names its rows in one order {place}, and in another "
                f"{other_place}: give the right names in a column called 'treatment'"
            )
    return first


def _cells(column: Any) -> list[Any]:
    return list(column.to_pylist() if hasattr(type(column), "to_pylist") else column.to_list())


def _is_text(cells: Sequence[Any]) -> bool:
    return len(cells) > 0 and all(isinstance(cell, str) for cell in cells)


def _spelt(label: Any, names: Sequence[str]) -> str:
    """The name that a number or a boolean stands for: 2.0 for "2", and true for "TRUE"."""
    if isinstance(label, bool):
        return next((name for name in names if name.lower() == str(label).lower()), str(label))
    if not isinstance(label, int | float):
        return str(label)
    plain = f"{label:.15g}"
    same = (name for name in names if re.fullmatch(r"-?\d+\.?\d*", name) and float(name) == label)
    return plain if plain in names else next(same, plain)

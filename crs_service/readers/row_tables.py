"""Reads a table that has a context, or a scenario, in each row."""

import re
from collections.abc import Collection
from pathlib import Path

from crs_service import limits
from crs_service.errors import InputError
from crs_service.study.contexts import Context, describe
from crs_service.tabular.assumptions import assume
from crs_service.tabular.cells import loose
from crs_service.tabular.scalars import is_number
from crs_service.tabular.table import Table, read_table

_WEIGHT = re.compile(r"weights?( ?(%|\(%\)|\[%\]))?")
_COUNTS = re.compile(
    r"n|count|freq|frequency|population|pop|patients|people|number of (patients|people)"
    r"|wt|wts|wgt|weighting|gewicht(ung)?|poids|peso|.+ weights?"
)
_SHARES = re.compile(r"(\w+ )?(share|proportion|prop|fraction|percent|percentage|pct|%)( .*)?")
_CHANCES = re.compile(r"p|w|prob|probability|prevalence")


def read_contexts(path: Path, labels: Collection[str] = ()) -> list[Context]:
    """One context a row, each with its `weight` if the table has that column."""
    table = read_table(path, ["weight"], literal=labels, limit=limits.CONTEXTS)
    column = weight_column(table)
    rows = table.records(name for name in table.header if name != column)
    if not rows:
        raise InputError(f"{table.name} has weights and no context variable")
    _refuse_repeats(table, rows, "list it once, with a larger weight")
    if column is None:
        _warn_of_weights_by_another_name(table, rows)
        return rows
    for index, weight in enumerate(table.array(column, additive=True, relative=True).tolist()):
        if weight < 0:
            raise table.error(index, f"the weight {weight:g} is below zero")
        rows[index]["weight"] = weight
    return rows


def read_scenarios(path: Path, labels: Collection[str] = ()) -> list[Context]:
    """One scenario a row."""
    table = read_table(path, literal=labels, limit=limits.SCENARIOS)
    rows = table.records()
    _refuse_repeats(table, rows, "list it once")
    return rows


def weight_column(table: Table) -> str | None:
    """The column that says how common each context is: `weight`, `weights` or `weight (%)`."""
    found = [name for name in table.header if _WEIGHT.fullmatch(loose(name))]
    if len(found) > 1:
        raise InputError(
            f"{table.name} has the columns {found[0]!r} and {found[1]!r}: keep one for how common "
            "each context is, and give a variable another name, such as weight_kg"
        )
    return found[0] if found else None


def _refuse_repeats(table: Table, rows: list[Context], advice: str) -> None:
    first: dict[tuple[object, ...], int] = {}
    for index, row in enumerate(rows):
        if (earlier := first.setdefault(tuple(row.values()), index)) != index:
            line = table.lines[earlier]
            raise table.error(index, f"{describe(row)} is on line {line} too: {advice}")


def _warn_of_weights_by_another_name(table: Table, rows: list[Context]) -> None:
    for name in table.header if len(table.header) > 1 else ():
        numbers = [float(row[name]) for row in rows if is_number(row[name])]
        is_whole = any(abs(sum(numbers) / whole - 1) < 0.02 for whole in (1, 100))
        word = loose(name)
        named_so = _COUNTS.fullmatch(word) and not re.search("body|birth", word)
        if numbers and (
            named_so or (is_whole and (_SHARES.fullmatch(word) or _CHANCES.fullmatch(word)))
        ):
            assume(
                f"{table.name}: the column {name!r} is read as a context variable, and all "
                "contexts weigh the same. If it says how common each is, call it 'weight'"
            )

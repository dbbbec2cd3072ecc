"""Which columns of a table of runs hold what.

A long table has a row for each run, and a column `treatment`. A wide one has a column for each
treatment and output.
"""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from crs_service.errors import InputError
from crs_service.study.objective import LONE_OUTPUT
from crs_service.tabular.assumptions import assume
from crs_service.tabular.cells import fold
from crs_service.tabular.table import Table

TREATMENT_COLUMNS = "treatment", "strategy", "arm", "intervention", "alternative"
"""The first of these that is no variable names each row's treatment."""


class RunColumns(NamedTuple):
    """The columns of one run in each row. `treatment` is an index, or a column's name."""

    treatment: int | str
    outputs: list[str]
    seed: str | None


def wide_column(output: str, treatment: str) -> str:
    """As an export names it."""
    return f"{output}_{treatment}"


def treatment_column(table: Table, taken: Collection[str] = ()) -> str | None:
    return next((n for n in TREATMENT_COLUMNS if n in table.header and n not in taken), None)


def has_exported_runs(table: Table) -> bool:
    """Whether it is what `crs export` writes of the observations."""
    return {"number", "origin"} <= {*table.header}


def timing_column(names: Sequence[str]) -> str | None:
    """The last of these that is named as an export names each call's seconds."""
    return next((name for name in reversed(names) if re.fullmatch("(call_)*seconds", name)), None)


def variable_column(table: Table, variable: str, variables: Collection[str]) -> str:
    """An export puts `context_` before a variable that is named like one of its own columns."""
    name = variable
    for _ in variables:
        if (name := f"context_{name}") in table.header and name not in variables:
            return name
    return variable


def find_run_columns(
    table: Table, variables: Collection[str], treatments: Sequence[str], outputs: Sequence[str]
) -> list[RunColumns]:
    """One entry for a long table, and one for each treatment that a wide table has.

    `variables` are the columns of the contexts. Raises `InputError` for a missing column.
    """
    outputs = outputs or [LONE_OUTPUT]
    taken = [*variables, *(name for name in outputs if f"output_{name}" not in table.header)]
    if column := treatment_column(table, taken):
        seed = "seed" if "seed" in table.header and "seed" not in taken else None
        # An export's column for an output that is named like one of its own.
        outputs = [f"output_{n}" if f"output_{n}" in table.header else n for n in outputs]
        for name in outputs:
            if name in variables:
                raise InputError(
                    f"the context variable {name!r} needs another name in a table of runs: "
                    f"call its column 'context_{name}'"
                )
            table.texts(name)
        return [RunColumns(column, list(outputs), seed)]
    free = [name for name in table.header if name not in variables]
    seed = "seed" if "seed" in free else None
    found = []
    for index, treatment in enumerate(treatments):
        names = [_find(free, output, treatment, len(outputs) == 1) for output in outputs]
        if any(names) and None in names:
            output = outputs[names.index(None)]
            example = wide_column(output, treatment)
            raise table.lacks(f"column for {output!r} under {treatment!r}, such as {example!r}")
        if any(names):
            own_seed = _find([n for n in free if n not in names], "seed", treatment, False) or seed
            found.append(RunColumns(index, list(filter(None, names)), own_seed))
    if not found:
        example = wide_column(outputs[0], treatments[0]) if outputs[1:] else treatments[0]
        raise table.lacks(f"column 'treatment', nor one for each treatment, such as {example!r}")
    used = Counter(name for each in found for name in each.outputs)
    if twice := next((name for name in used if used[name] > 1), None):
        raise InputError(f"{table.name}: the column {twice!r} could be that of two treatments")
    if absent := sorted(set(range(len(treatments))) - {each.treatment for each in found}):
        listed = ", ".join(repr(treatments[index]) for index in absent[:9])
        assume(f"{table.name} has no column for {listed}, so it gives no such runs")
    return found


def _find(columns: list[str], output: str, treatment: str, may_be_bare: bool) -> str | None:
    """`cost_statin`, or else `Statin cost`, `cost (statin)`, or what R makes of any of them."""
    spellings = [wide_column(output, treatment), f"{treatment}_{output}"]
    spellings += [treatment] * may_be_bare
    for key in (str, fold, _words):
        wanted = set(map(key, spellings)) - {""}
        if len(found := [column for column in columns if key(column) in wanted]) == 1:
            return found[0]
        if found:
            raise InputError(
                f"the columns {found[0]!r} and {found[1]!r} could both be {spellings[0]!r}"
            )
    return None


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", fold(re.sub(r"^X(?=[\d.])", "", name))))

"""Makes sure that a row of an imported table is one run, and not a step of one or a mean of many.

Only the columns that the study does not use can say otherwise. Where they do, the table is refused.
Where they do not, the result still names them. To declare one as ignored ends both.
"""

import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from crs_service import shell
from crs_service.arrays import Floats, Ints
from crs_service.errors import InputError, listed
from crs_service.tabular import numerals
from crs_service.tabular.assumptions import assume
from crs_service.tabular.cells import words_of
from crs_service.tabular.table import Table

ROW_NAMES_HEADING = "row names"
"""What messages and `--ignore` call a first column that has no heading."""

_RUN = re.compile(
    r"(run|rep|replicat(e|ion)|sim|simulation|trial|sample|draw)( ?(id|no|nr|num|number|index))?"
)
# These number the rows, which may be runs or anything else.
_ROW = "id", "index"
# These number the runs where nothing else does, and may also number a run's steps or patients.
_PART = re.compile(r"(iter|iteration|patient)( ?(id|no|nr|num|number))?")
_MIDDLE = frozenset(["mean", "average", "median"])
_STATISTICS = _MIDDLE | {
    "sd",
    "std",
    "se",
    "var",
    "variance",
    "min",
    "max",
    "count",
    "total",
    "sum",
}
_TIME = re.compile(r"\b(t|(time ?)?steps?|ticks?|time|clock|cycle|period|day|week|month|year)\b")
_SPREAD = re.compile(
    r"\b(sd|stdd?ev|std|se|sem|stderr|var|variance|deviation|standard error|ci|ci95|iqr)\b"
    r"|\b(half ?width|lcl|ucl)\b|\b(lower|upper)( bound| limit)?$|^x?97 5$"
)
_COUNT = re.compile(
    r"n|count|(n ?|num |number of )?(runs|reps|replications|sims|simulations|samples|obs)"
)
# The next two counts are judgements, and a user can overrule them with --ignore.
# Beside so many rows of each pair, a lone `n` or `sd` is likelier an input of the model.
_FEWEST_ROWS_OF_RUNS = 5
# So many steps are seldom all upward by chance, even where they are uneven.
_FEWEST_UNEVEN_STEPS = 12
# Independent outputs pass this with a chance of about one in a billion.
_STANDARD_ERRORS_OF_DEPENDENCE = 6
_MOST_NAMED = 8


def check_rows(
    table: Table, unused: Sequence[str], pairs: Ints, seeds: Ints, values: Floats
) -> list[str]:
    """Returns the columns that may yet mean something. Raises InputError, with what to type.

    `values` has one output of each row.
    """
    named, parts = ([n for n in unused if kind.fullmatch(words_of(n))] for kind in (_RUN, _PART))
    ids = [name for name in unused if name in named or words_of(name) in _ROW]
    _refuse_rows_of_statistics(table, unused, ids + parts)
    runs = _groups(table, ids, pairs, seeds)
    numbers = {name: _numbers(table, name) for name in unused if name not in ids}
    numbers = {name: column for name, column in numbers.items() if len(column)}
    # Where seeds or numbers show several runs of a pair, a spread or a count is each run's own.
    if _groups(table, named, pairs, seeds).max() + 1 == len(np.unique(pairs)):
        _refuse_summaries(table, numbers, len(pairs) / len(np.unique(pairs)))
    _refuse_steps(table, numbers, runs, values)
    goes_on = np.diff(runs[np.argsort(pairs, kind="stable")]) == 0
    if ids and len(set(table.texts(ids[0]))) > 1 and 2 * goes_on.sum() >= len(runs):
        raise InputError(
            f"{table.name}: rows that follow each other have the same {ids[0]!r}, so they may be "
            "parts of one run, and would count as many. Keep one row for each run. If each row is "
            f"a run of its own, say so with {_option(ids)}"
        )
    numbering = ids or parts
    tells_apart = _groups(table, numbering, pairs, seeds).max() + 1 == len(pairs)
    is_plain = tells_apart and all(all(map(_has_digit, table.texts(name))) for name in numbering)
    return [name for name in unused if not (is_plain and name in numbering)]


def note_unused(table: Table, unused: Sequence[str]) -> None:
    assume(
        f"{table.name}: each row was taken for one run of the study's model, whatever it has under "
        f"{listed(map(repr, unused), _MOST_NAMED)}. If that is wrong, undo the import. If it is "
        f"right, import it again with {_option(unused)} to say so"
    )


def _groups(table: Table, columns: Sequence[str], pairs: Ints, seeds: Ints) -> Ints:
    """A number that rows share if no seed, context, treatment or one of these tells them apart."""
    codes = [np.unique(table.texts(name), return_inverse=True)[1] for name in columns]
    keys = np.column_stack([pairs, seeds, *codes])
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()


def _refuse_rows_of_statistics(table: Table, unused: Sequence[str], numbering: list[str]) -> None:
    for name in unused:
        cells = table.texts(name)
        if odd := _names_of_statistics(set(cells), name, numbering):
            row = min(map(cells.index, odd))
            raise table.error(
                row,
                f"{cells[row]!r} under {name!r} looks like a summary of runs, and would count as "
                "one more. Delete such rows. If each row is one run, say so with "
                + _option([name]),
            )


def _names_of_statistics(cells: set[str], column: str, numbering: list[str]) -> set[str]:
    found = {cell for cell in cells if words_of(cell) in _STATISTICS}
    if column in numbering and any(map(str.isdigit, cells)):  # Any word, in any language.
        return found | {cell for cell in cells if cell and not _has_digit(cell)}
    if column in (*numbering, ROW_NAMES_HEADING):
        return found | {cell for cell in cells if _MIDDLE & {*words_of(cell).split()}}
    words = set(map(words_of, found))
    return found if len(words) > 1 and _MIDDLE & words else set()


def _refuse_summaries(table: Table, numbers: dict[str, Floats], rows_a_pair: float) -> None:
    telling = [
        name
        for name, column in numbers.items()
        if _SPREAD.search(words_of(name))
        or (_COUNT.fullmatch(words_of(name)) and not (column <= 1).any())
    ]
    if len(telling) > 1 or (telling and rows_a_pair < _FEWEST_ROWS_OF_RUNS):
        raise InputError(
            f"{table.name} has {listed(map(repr, telling), _MOST_NAMED)}, so a row may sum up "
            "many runs, and would count as one. Import the runs themselves. If each row is one "
            f"run, say so with {_option(telling)}"
        )


def _refuse_steps(table: Table, numbers: dict[str, Floats], runs: Ints, values: Floats) -> None:
    order = np.argsort(runs, kind="stable")
    goes_on = np.diff(runs[order]) == 0
    for name, column in numbers.items() if goes_on.any() else ():
        steps = np.diff(column[order])[goes_on]
        rises = steps[steps > 0]
        # It may start again, where several runs have no numbers.
        if len(rises) < 0.6 * len(steps) or (steps == 0).any():
            continue
        is_even = np.allclose(rises, rises[0])
        if not (is_even or (len(rises) >= max(_FEWEST_UNEVEN_STEPS, 0.9 * len(steps)))):
            continue
        if _TIME.search(words_of(name)) or _follow_each_other(values[order], runs[order], goes_on):
            raise InputError(
                f"{table.name}: {name!r} counts up from row to row, so the rows may be the steps "
                "of a run, and would count as many runs. Keep one row for each run, with its final "
                f"outputs. If each row is a run of its own, say so with {_option([name])}"
            )


def _follow_each_other(values: Floats, runs: Ints, goes_on: np.ndarray) -> bool:
    """Whether a value tends to lie on the same side of its group's mean as the one before it."""
    sides = np.sign(values - (np.bincount(runs, values) / np.bincount(runs))[runs])
    sides -= (np.bincount(runs, sides) / np.bincount(runs))[runs]
    products = (sides[1:] * sides[:-1])[goes_on]
    return bool(products.sum() > _STANDARD_ERRORS_OF_DEPENDENCE * np.sqrt((products**2).sum()))


def _numbers(table: Table, name: str) -> Floats:
    """A date gives its day, and other text nothing. No cell is refused: it may hold anything."""
    cells = table.texts(name)
    for mark in ".,":
        read = numerals.numbers(set(cells), mark)
        if 2 * sum(cell in read for cell in cells) > len(cells):
            return np.array([min(read.get(cell, np.nan), 1e300) for cell in cells], float)
    try:
        return np.array([datetime.fromisoformat(cell).toordinal() for cell in cells], float)
    except ValueError:
        return np.zeros(0)


def _has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))


def _option(names: Sequence[str]) -> str:
    words = (word for name in names[:_MOST_NAMED] for word in ("--ignore", shell.escape(name)))
    return f"`{shell.command(*words)}`"

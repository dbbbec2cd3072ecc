"""Makes sure that a row of an imported table is one run, and not a step of one or a mean of many.

Only the columns that the study does not use can say otherwise. Where they do, the table is refused.
Where they do not, the result still names them. To declare one as ignored ends both.
"""

import re
from collections.abc import Sequence

import numpy as np

from crs_service import shell
from crs_service.arrays import Floats, Ints
from crs_service.errors import InputError
from crs_service.tabular import numerals
from crs_service.tabular.assumptions import assume
from crs_service.tabular.cells import words_of
from crs_service.tabular.table import Table

_RUN = re.compile(
    r"((run|rep|replicat(e|ion)|sim|simulation|trial|sample|draw|patient)"
    r"( ?(id|no|nr|num|number|index))?|id|index)"
)
# It numbers the runs where nothing else does, and may otherwise number their steps.
_ITERATION = re.compile(r"iter(ation)?")
_TIME = re.compile(r"\b(t|(time ?)?steps?|ticks?|time|clock|cycle|period|day|week|month|year)\b")
_SPREAD = re.compile(
    r"\b(sd|stdd?ev|std|se|sem|stderr|var|variance|deviation|standard error|ci|ci95|iqr)\b"
)
_COUNT = re.compile(r"n|count|(n ?|num |number of )?(runs|reps|replications|sims|simulations|obs)")
# So many steps are seldom all upward by chance, even where they are uneven.
_FEWEST_UNEVEN_STEPS = 12
# Independent outputs pass this with a chance of about one in a billion.
_STANDARD_ERRORS_OF_DEPENDENCE = 6


def check_rows(
    table: Table, unused: Sequence[str], pairs: Ints, seeds: Ints, values: Floats
) -> None:
    """`values` has one output of each row. Raises InputError, with what to type."""
    ids = _numbering_runs(unused)
    others = [name for name in unused if name not in ids]
    codes = [np.unique(table.texts(name), return_inverse=True)[1] for name in ids]
    runs = np.unique(np.column_stack([pairs, seeds, *codes]), axis=0, return_inverse=True)[
        1
    ].ravel()
    numbers = {name: read for name in others if (read := _numbers(table, name)) is not None}
    is_one_a_pair = len(np.unique(pairs)) == len(pairs)
    if is_one_a_pair or not seeds.any():
        _refuse_summaries(table, numbers)
    _refuse_steps(table, numbers, runs, values)
    if ids and len(np.unique(codes[0])) > 1 and _share_that_go_on(pairs, runs) >= 0.5:
        raise InputError(
            f"{table.name}: rows that follow each other have the same {ids[0]!r}, so they may be "
            "parts of one run, and would count as many. Keep one row for each run. If each row is "
            f"a run of its own, say so with {_option(ids)}"
        )


def note_unused(table: Table, unused: Sequence[str]) -> None:
    if others := [name for name in unused if name not in _numbering_runs(unused)]:
        assume(
            f"{table.name}: each row was taken for one run of the study's model, whatever it has "
            f"under {_listed(others)}. If that is wrong, undo the import. If it is right, import "
            f"it again with {_option(others)} to say so"
        )


def _numbering_runs(columns: Sequence[str]) -> list[str]:
    ids, iterations = ([n for n in columns if p.fullmatch(words_of(n))] for p in (_RUN, _ITERATION))
    return ids or iterations


def _share_that_go_on(pairs: Ints, runs: Ints) -> float:
    """Of the rows that have the same run as their pair's row before."""
    return float(np.sum(np.diff(runs[np.argsort(pairs, kind="stable")]) == 0) / len(runs))


def _refuse_summaries(table: Table, numbers: dict[str, Floats]) -> None:
    telling = [
        name
        for name, column in numbers.items()
        if _SPREAD.search(words_of(name))
        or (_COUNT.fullmatch(words_of(name)) and not (column <= 1).any())
    ]
    if telling:
        raise InputError(
            f"{table.name} has {_listed(telling)}, so a row may sum up many runs, and would count "
            "as one. Import the runs themselves. If each row is one run, say so with "
            f"{_option(telling)}"
        )


def _refuse_steps(table: Table, numbers: dict[str, Floats], runs: Ints, values: Floats) -> None:
    """`runs` is the same for rows that no seed, run's number, context or treatment tells apart."""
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


def _numbers(table: Table, name: str) -> Floats | None:
    """It refuses nothing, since the column may hold anything."""
    cells = table.texts(name)
    for mark in ".,":
        read = numerals.numbers(set(cells), mark)
        if 2 * sum(cell in read for cell in cells) > len(cells):
            return np.array([min(read.get(cell, np.nan), 1e300) for cell in cells], float)
    return None


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:8])) + (", …" if len(names) > 8 else "")


def _option(names: Sequence[str]) -> str:
    words = (word for name in names[:8] for word in ("--ignore", shell.escape(name)))
    return f"`{shell.command(*words)}`"

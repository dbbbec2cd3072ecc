"""Every pair's mean and variance, from a table of guesses or of pilot runs."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from crs_service import limits
from crs_service.arrays import Bools, Floats, Ints, Records
from crs_service.errors import InputError
from crs_service.readers.pilot import read_outputs, read_seeds
from crs_service.readers.repeats import find_repeats, run_dtype
from crs_service.readers.row_tables import weight_column
from crs_service.readers.run_columns import (
    TREATMENT_COLUMNS,
    has_exported_runs,
    timing_column,
    treatment_column,
    wide_column,
)
from crs_service.study.contexts import Context, describe
from crs_service.study.objective import LONE_OUTPUT
from crs_service.tabular.assumptions import assume
from crs_service.tabular.scalars import value_key
from crs_service.tabular.table import Table, read_table

_SDS = "sd", "standard_deviation", "std", "stdev", "std_dev", "s.d."
_VARIANCES = "variance", "var"
_ERRORS = "standard_error", "se", "std_error", "s.e.", "sem"
_COUNTS = "count", "n", "runs", "replications"
_RUN_LABELS = "number", "seed", "origin", "run", "rep", "replication", "replicate", "iteration"
_EXPECTED = *TREATMENT_COLUMNS, "mean", "value", *_SDS, *_VARIANCES, *_ERRORS, "weight", *_COUNTS
_WIDE_VALUES = wide_column(LONE_OUTPUT, "")


@dataclass(frozen=True, eq=False)
class Guesses:
    """Arrays are contexts by treatments, in the user's own sign."""

    contexts: Sequence[Context]
    treatments: Sequence[str]
    weights: Floats
    means: Floats
    variances: Floats
    runs: Ints | Floats | None = None
    """The replications behind each mean, where the means come from a pilot."""
    excluded: Bools | None = None
    """The pairs that are ruled out, if any are. Their means and variances are 0."""


def read_guesses(path: Path | str) -> Guesses:
    """A row for each pair, with its mean and spread, or a table of pilot runs.

    What `crs export` writes of pairs or of runs will do. Raises `InputError`, naming the line.
    """
    table = read_table(path, [*_EXPECTED, *_RUN_LABELS])
    column = treatment_column(table)
    wide = [name for name in table.header if name.startswith(_WIDE_VALUES)]
    if column is None and len(wide) < 2:
        raise table.lacks(
            "column 'treatment', nor one for each treatment's runs, such as 'value_statin'"
        )
    is_pilot = column is None or ("value" in table.header and "mean" not in table.header)
    own = _RUN_LABELS if is_pilot else _summary_columns(table)
    weight = weight_column(table)
    if column and _is_export(table) and weight in table.header[: table.header.index(column)]:
        weight = None
    variables = _variables(table, column, {column, weight, "value", *own, *wide * (not column)})
    records = table.records(variables) if variables else [{}] * len(table)
    contexts = list({_key(record): record for record in records}.values())
    labels = table.labels(column) if column else [n.removeprefix(_WIDE_VALUES) for n in wide]
    treatments = list(dict.fromkeys(labels))
    if len(treatments) < 2:
        raise InputError(f"{table.name} needs at least two treatments to choose between")
    limits.check(len(contexts) * len(treatments), limits.PAIRS, "pairs")
    named = labels if column else treatments[:1] * len(table)
    pairs = flat_indexes(contexts, treatments, zip(records, named, strict=True))
    weights = _read_weights(table, weight, pairs // len(treatments))
    if not is_pilot:
        return _from_summaries(table, contexts, treatments, weights, pairs)
    runs = _read_runs(table, pairs, ["value"] if column else wide)
    try:
        return summarise(contexts, treatments, weights, runs["pair"], runs["values"][:, 0])
    except InputError as error:
        raise InputError(f"{table.name}: {error}{_variables_note(contexts)}") from None


def _first_of(table: Table, names: Iterable[str]) -> str | None:
    return next((name for name in names if name in table.header), None)


def _summary_columns(table: Table) -> list[str | None]:
    """The mean, its spread and its count. `n` is a count only where a standard error needs one."""
    spreads = [_first_of(table, names) for names in (_SDS, _VARIANCES, _ERRORS)]
    count = _first_of(table, _COUNTS if spreads[2] else _COUNTS[:1])
    if "mean" not in table.header or not (spreads[0] or spreads[1] or (spreads[2] and count)):
        raise InputError(
            f"{table.name} needs the columns 'mean' and either 'sd' or 'variance' (or "
            "'standard_error' with 'count'), or else 'value' with a row for each pilot run. "
            f"It has {', '.join(map(repr, table.header[:20]))}"
        )
    if spreads[0] and spreads[1]:
        raise InputError(f"{table.name} needs either 'sd' or 'variance', and has both")
    return [*spreads, count, "mean", *_RUN_LABELS[:3]]


def _is_export(table: Table) -> bool:
    return "is_best" in table.header or has_exported_runs(table)


def _variables(table: Table, treatment: str | None, taken: Collection[str | None]) -> list[str]:
    """An export of ours has its variables first, and whatever follows them is none."""
    header = table.header
    if treatment and _is_export(table):
        return header[: header.index(treatment)]
    names = [n for n in header if n not in taken and (treatment or not n.startswith("seed_"))]
    timing = timing_column(names)
    if timing and "value" in header[: header.index(timing)]:
        names.remove(timing)
        assume(
            f"{table.name}: the column {timing!r} is taken for how long each run took. If it is a "
            "context variable, move it to the front"
        )
    return names


def _variables_note(contexts: Sequence[Context]) -> str:
    names = ", ".join(map(repr, contexts[0]))
    return f" (the columns {names} are read as context variables: delete any other)" * bool(names)


def _read_runs(table: Table, pairs: Ints, columns: list[str]) -> Records:
    """Of a wide table, `pairs` are those of the first treatment."""
    runs = np.zeros((len(table), len(columns)), run_dtype(1))
    for index, name in enumerate(columns):
        seed = _first_of(table, [name.replace(LONE_OUTPUT, "seed", 1), "seed"])
        own = runs[:, index]
        own["line"], own["pair"], own["seed"] = table.lines, pairs + index, read_seeds(table, seed)
        own["values"][:, 0] = read_outputs(table, name, optional=len(columns) > 1)
    runs = runs[~np.isnan(runs["values"][..., 0])]
    return runs[~find_repeats(lambda: iter([runs]), len(runs), table.name)] if len(runs) else runs


def _from_summaries(
    table: Table, contexts: list[Context], treatments: list[str], weights: Floats, pairs: Ints
) -> Guesses:
    rows = _row_of_each_pair(table, contexts, treatments, pairs)
    sd, variance, error, count, *_ = _summary_columns(table)
    is_ours = "is_best" in table.header
    ours = table.header[table.header.index("is_best") :] if is_ours else []
    excluded = np.zeros(rows.shape, bool)
    if "excluded" in ours:
        excluded = np.array(table.matching("excluded", [False, True]))[rows]

    def read(name: str, signed: bool = False) -> Floats:
        return _read_bounded(table, name, signed, optional=True)[rows]

    spread = variance or sd or error or ""
    means, variances = read("mean", signed=True), read(spread) ** (1 if variance else 2)
    counts = read(count) if count else np.ones(rows.shape)
    if spread == error:  # a standard error is the standard deviation over the root of the count
        variances *= counts
    if "pooled_mean" in ours:
        means = np.where(np.isnan(means), read("pooled_mean", signed=True), means)
    if is_ours:
        variances = _with_typical_variances(table, variances, (counts < 2) & ~excluded)
    for name, numbers in ("mean", means), (count, counts), (spread, variances):
        for pair in np.flatnonzero(np.isnan(numbers) & ~excluded)[:1].tolist():
            problem = f"{name!r} has no value for {_name_pair(contexts, treatments, pair)}"
            raise table.error(rows.flat[pair], f"{problem}: fill it in, or run it more")
    means, variances = np.where(excluded, 0, means), np.where(excluded, 0, variances)
    runs, ruled_out = np.fmax(counts, 1) if count else None, excluded if excluded.any() else None
    return Guesses(contexts, treatments, weights, means, variances, runs, ruled_out)


def _with_typical_variances(table: Table, variances: Floats, unknown: Bools) -> Floats:
    """A session that learns across contexts leaves some pairs with too few runs for their own."""
    known = ~(unknown | np.isnan(variances))
    if not unknown.any() or not known.any(axis=0).all():
        return np.where(unknown, np.nan, variances)
    assume(
        f"{table.name}: {unknown.sum():,} of {unknown.size:,} pairs have fewer than two runs, so "
        "they take the mean variance of their treatment's other pairs"
    )
    return np.where(unknown, variances.mean(axis=0, where=known), variances)


def _key(context: Context) -> tuple[Any, ...]:
    return tuple(map(value_key, context.values()))


def flat_indexes(
    contexts: Sequence[Context], treatments: Sequence[str], pairs: Iterable[tuple[Context, str]]
) -> Ints:
    """Negative for a context that is not among them."""
    rows = {_key(context): row for row, context in enumerate(contexts)}
    columns = {name: column for column, name in enumerate(treatments)}
    flat = (rows.get(_key(context), -1) * len(columns) + columns[name] for context, name in pairs)
    return np.fromiter(flat, np.int64)


def _name_pair(contexts: Sequence[Context], treatments: Sequence[str], pair: int) -> str:
    context, treatment = contexts[pair // len(treatments)], treatments[pair % len(treatments)]
    return f"treatment {treatment}" + (f" at {describe(context)}" if context else "")


def summarise(
    contexts: Sequence[Context],
    treatments: Sequence[str],
    weights: Floats,
    pairs: Ints,
    values: Floats,
    excluded: Bools | None = None,
) -> Guesses:
    """From each run's flat pair index and value. Pairs that are `excluded` need no runs."""
    shape = len(contexts), len(treatments)
    runs = np.bincount(pairs, minlength=shape[0] * shape[1])
    if excluded is not None and excluded.any():
        kept, absent = ~excluded.ravel()[pairs], np.flatnonzero(excluded).repeat(2)
        pairs, values = np.r_[pairs[kept], absent], np.r_[values[kept], np.zeros(len(absent))]
        return replace(summarise(contexts, treatments, weights, pairs, values), excluded=excluded)
    if runs.min() < 2:
        raise InputError(
            "a variance needs at least two runs of every pair, and "
            f"{_name_pair(contexts, treatments, int(runs.argmin()))} has {runs.min()}"
        )
    origins = values[np.unique(pairs, return_index=True)[1]]  # a constant output stays exact
    means = origins + np.bincount(pairs, values - origins[pairs]) / runs
    variances = np.bincount(pairs, (values - means[pairs]) ** 2) / (runs - 1)
    by_pair = means.reshape(shape), variances.reshape(shape), runs.reshape(shape)
    return Guesses(contexts, treatments, weights, *by_pair)


def _row_of_each_pair(
    table: Table, contexts: Sequence[Context], treatments: Sequence[str], pairs: Ints
) -> Ints:
    rows = np.full(len(contexts) * len(treatments), -1)
    for row, pair in enumerate(pairs.tolist()):
        if rows[pair] >= 0:
            raise table.error(row, f"{_name_pair(contexts, treatments, pair)} comes twice")
        rows[pair] = row
    if rows.min() < 0:
        absent = _name_pair(contexts, treatments, int(rows.argmin()))
        raise InputError(f"{table.name} has no row for {absent}{_variables_note(contexts)}")
    return rows.reshape(len(contexts), len(treatments))


def _read_bounded(table: Table, column: str, signed: bool, **manner: bool) -> Floats:
    numbers = table.array(column, **manner)
    for row in np.flatnonzero(numbers < 0)[: not signed].tolist():
        raise table.error(row, f"{column!r} cannot be negative")
    for row in np.flatnonzero(np.abs(numbers) > limits.OUTPUT_MAGNITUDE)[:1].tolist():
        raise table.error(row, f"{column!r} is beyond ±{limits.OUTPUT_MAGNITUDE:g}")
    return numbers


def _read_weights(table: Table, column: str | None, contexts: Ints) -> Floats:
    given = _read_bounded(table, column, False, relative=True) if column else np.ones(len(table))
    weights = given[np.unique(contexts, return_index=True)[1]]
    for row in np.flatnonzero(weights[contexts] != given)[:1].tolist():
        raise table.error(row, "an earlier row gives this context another weight")
    if not weights.any():
        raise InputError(f"the weights in {table.name} are all zero")
    return np.asarray(weights / weights.sum())

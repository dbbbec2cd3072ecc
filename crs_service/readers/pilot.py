"""Reads runs that were made outside a session, in memory that hardly grows with their number."""

import tempfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from crs_client.records import OBSERVATION_COLUMNS
from crs_service import limits
from crs_service.arrays import Bools, Floats, Ints, Records
from crs_service.errors import InputError, suggest
from crs_service.readers.repeats import find_repeats, run_dtype
from crs_service.readers.row_meaning import ROW_NAMES_HEADING, check_rows, note_unused
from crs_service.readers.run_columns import (
    TREATMENT_COLUMNS,
    RunColumns,
    find_run_columns,
    has_exported_runs,
    timing_column,
    variable_column,
    wide_column,
)
from crs_service.study.contexts import Contexts, describe
from crs_service.study.objective import LONE_OUTPUT
from crs_service.study.study import Study
from crs_service.tabular.assumptions import assume
from crs_service.tabular.known_values import KnownValues
from crs_service.tabular.scalars import Scalar, value_key
from crs_service.tabular.table import Table, read_parts

_LARGEST_SEED = 2**31 - 1
# A judgement: about a megabyte of values a message keeps both memory and round trips small.
_PART_VALUES = 100_000


class Pilot:
    """Runs that have been checked, and wait in a temporary file."""

    def __init__(self, file: IO[bytes], outputs: int, treatments: int) -> None:
        self._file = file
        self._dtype = run_dtype(outputs)
        self._part_size = _PART_VALUES // outputs
        self._treatments = treatments
        self._size = 0
        self._repeats: Bools = np.zeros(0, bool)

    def __len__(self) -> int:
        return self._size - int(self._repeats.sum())

    def columns(self) -> Iterator[dict[str, Any]]:
        """In parts, as `Session.add_columns` takes them."""
        for number, runs in enumerate(self._parts()):
            start = number * self._part_size
            runs = runs[~self._repeats[start : start + len(runs)]]
            contexts, treatments = np.divmod(runs["pair"], self._treatments)
            part = {
                "contexts": contexts.tolist(),
                "treatments": treatments.tolist(),
                "seeds": runs["seed"].tolist(),
                "values": runs["values"].ravel().tolist(),
            }
            if not np.isnan(runs["seconds"]).all():
                part["seconds"] = runs["seconds"].tolist()
            yield part

    def _add(self, runs: Records) -> None:
        self._size += len(runs)
        limits.check(self._size, limits.IMPORT_SIZE, "runs in one import")
        self._file.write(runs.tobytes())

    def _parts(self) -> Iterator[Records]:
        step = self._part_size * self._dtype.itemsize
        for start in range(0, self._size * self._dtype.itemsize, step):
            self._file.seek(start)  # two passes may be under way at once
            yield np.frombuffer(self._file.read(step), self._dtype)


@contextmanager
def read_pilot(
    path: Path | str,
    study: Study,
    contexts: Sequence[Mapping[str, Scalar]] | None = None,
    ignored: Collection[str] = (),
) -> Iterator[Pilot]:
    """The runs in a long or a wide table, or an `InputError` that names the first bad line.

    `contexts` are the session's, where its design adds some to the study's. The user has declared
    the `ignored` columns to say nothing of the runs. A run that the table repeats is given once.
    """
    reader = _Reader(study, Contexts.from_rows(contexts) if contexts else study.contexts, ignored)
    with tempfile.TemporaryFile() as file:
        pilot = Pilot(file, len(study.outputs) or 1, len(study.treatments))
        for table in read_parts(path, reader.expected, labels=reader.labels):
            pilot._add(reader.read(table))
        if not pilot._size:
            raise InputError(f"{path} has no runs: its columns of outputs are empty")
        pilot._repeats = find_repeats(pilot._parts, pilot._size, str(path), study.deterministic)
        yield pilot


class _Reader:
    def __init__(self, study: Study, contexts: Contexts, ignored: Collection[str]) -> None:
        self._ignored = ignored
        self._study, self._contexts = study, contexts
        self._excluded = study.excluded(contexts)
        self._treatments = KnownValues(study.treatment_names)
        self._levels = [KnownValues(levels) for levels in contexts.levels]
        # Contexts are told apart one variable at a time, so that no key outgrows an integer.
        self._known: list[Ints] = []
        keys = np.zeros(len(contexts), np.int64)
        for own, levels, codes in zip(contexts.levels, self._levels, contexts.codes.T, strict=True):
            merged = {value_key(level): code for code, level in enumerate(levels.values)}
            codes = np.array([merged[value_key(level)] for level in own])[codes]
            known, keys = np.unique(keys * len(levels.values) + codes, return_inverse=True)
            self._known.append(known)
        self._rows = np.argsort(keys)

        outputs, names = study.outputs or [LONE_OUTPUT], study.treatment_names
        wide = [wide_column(output, name) for output in outputs for name in names]
        self.expected = [*TREATMENT_COLUMNS, "seed", *outputs, *names, *wide, *contexts.names]
        self.expected += [f"context_{name}" for name in contexts.names]
        words = (level for levels in contexts.levels for level in levels if isinstance(level, str))
        self.labels = [*names, *sorted(words)]
        self._variables: list[str] = []
        self._layout: list[RunColumns] = []
        self._unused: list[str] = []
        self._seconds: str | None = None
        self._warned: set[str] = set()

    def read(self, table: Table) -> Records:
        """The runs of one part of the table, in the order of its lines."""
        if not self._layout:
            names, study = self._contexts.names, self._study
            self._variables = [variable_column(table, name, names) for name in names]
            self._layout = find_run_columns(
                table, self._variables, study.treatment_names, study.outputs
            )
            table.head_row_names(ROW_NAMES_HEADING)
            self._unused = self._unused_columns(table)
            if has_exported_runs(table):
                self._seconds = timing_column(self._unused)
                ours = {*OBSERVATION_COLUMNS, self._seconds}
                self._unused = [name for name in self._unused if name not in ours]
        rows = self._find_contexts(table)
        runs = np.concatenate([self._read_runs(table, rows, each) for each in self._layout])
        if self._unused:
            note_unused(table, self._unused)
            self._unused = []  # The first part shows what a row is, and the check is slow.
        return runs[np.argsort(runs["line"], kind="stable")] if self._layout[1:] else runs

    def _unused_columns(self, table: Table) -> list[str]:
        read: set[object] = {*self._variables}
        for columns in self._layout:
            read |= {columns.treatment, columns.seed, *columns.outputs}
        for name in self._ignored:
            if name not in table.header or name in read:
                cause = "the study uses it" if name in read else suggest(name, table.header)
                raise InputError(f"{table.name}: the column {name!r} cannot be ignored: {cause}")
        known = {*read, *self._ignored}
        known |= {name for treatment in self._study.treatments for name in treatment.parameters}
        return [name for name in table.header if name not in known]

    def _find_contexts(self, table: Table) -> Ints:
        keys, found = np.zeros(len(table), np.int64), np.ones(len(table), bool)
        for column, levels, known in zip(self._variables, self._levels, self._known, strict=True):
            if column not in table.header and len(levels.values) == 1:
                continue  # a variable with one value goes without saying
            wanted = keys * len(levels.values) + table.codes(column, levels)
            keys = np.searchsorted(known, wanted) % len(known)
            found &= known[keys] == wanted
        for row in np.flatnonzero(~found)[:1].tolist():
            context = {
                column: levels.values[table.codes(column, levels)[row]]
                for column, levels in zip(self._variables, self._levels, strict=True)
                if column in table.header
            }
            raise table.error(row, f"the study has no context {describe(context)}")
        return self._rows[keys]

    def _read_runs(self, table: Table, rows: Ints, columns: RunColumns) -> Records:
        is_wide = isinstance(columns.treatment, int)
        if isinstance(columns.treatment, str):
            treatments = table.codes(columns.treatment, self._treatments)
        else:
            treatments = np.full(len(table), columns.treatment)
        runs = np.zeros(len(table), run_dtype(len(columns.outputs)))
        runs["line"], runs["pair"] = table.lines, rows * len(self._study.treatments) + treatments
        runs["seed"] = read_seeds(table, columns.seed)
        runs["seconds"] = _read_seconds(table, self._seconds) if self._seconds else np.nan
        for position, name in enumerate(columns.outputs):
            runs["values"][:, position] = read_outputs(table, name, optional=is_wide)
        if self._unused:
            values = np.nan_to_num(runs["values"][:, 0])
            self._unused = check_rows(table, self._unused, runs["pair"], runs["seed"], values)
        is_empty, excluded = np.isnan(runs["values"]), self._excluded[rows, treatments]
        is_absent = is_empty.all(axis=1)
        for row, position in np.argwhere(is_empty & ~is_absent[:, None])[:1].tolist():
            problem = f"{columns.outputs[position]!r} has no value, though the run's others have"
            raise table.error(row, f"{problem}: fill it in, or delete them")
        for row in np.flatnonzero(is_absent & ~excluded).tolist():
            if cell := table.texts(columns.outputs[0])[row]:
                problem = f"{cell} under {columns.outputs[0]!r} is read as no run, here and below"
                self._warn("NA", table.error(row, f"{problem}. Leaving out failures biases means"))
                break
        for row in np.flatnonzero(excluded & ~is_absent)[:1].tolist():
            name, context = self._study.treatment_names[treatments[row]], self._contexts[rows[row]]
            problem = f"the study excludes {name!r} at {describe(context)}"
            self._warn("excluded", table.error(row, f"{problem}, so such runs were left out"))
        return runs[~(is_absent | excluded)]

    def _warn(self, kind: str, warning: InputError) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            assume(warning)


def read_outputs(table: Table, name: str, optional: bool = False) -> Floats:
    """A column with one output of each run. If `optional`, NaN stands for no run."""
    values = table.array(name, optional=optional, additive=True)
    for row in np.flatnonzero(np.abs(values) > limits.OUTPUT_MAGNITUDE)[:1].tolist():
        beyond = f"is beyond ±{limits.OUTPUT_MAGNITUDE:g}"
        raise table.error(row, f"the value {values[row]:g} under {name!r} {beyond}")
    return values


def _read_seconds(table: Table, name: str) -> Floats:
    seconds = table.array(name, optional=True)
    for row in np.flatnonzero((seconds < 0) | (seconds > limits.RUN_SECONDS))[:1].tolist():
        raise table.error(
            row,
            f"{table.texts(name)[row]} under {name!r} cannot be how long a run took: the times "
            "are optional, so the column may be deleted",
        )
    return seconds


def read_seeds(table: Table, name: str | None) -> Ints:
    """0 where a run's seed is not known."""
    if name is None:
        return np.zeros(len(table), np.int64)
    seeds = np.nan_to_num(table.array(name, optional=True))
    for row in np.flatnonzero((seeds < 0) | (seeds > _LARGEST_SEED) | (seeds % 1 > 0))[:1].tolist():
        raise table.error(
            row,
            f"the seed {table.texts(name)[row]} is not a whole number from 1 to {_LARGEST_SEED}: "
            "seeds are optional, so the column may be deleted",
        )
    return seeds.astype(np.int64)

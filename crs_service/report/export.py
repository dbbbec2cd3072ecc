"""Gathers an export, and writes it as CSV or JSON a record at a time, in flat memory."""

import csv
import itertools
import json
import logging
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any, TextIO

import numpy as np

from crs_client import Session, records
from crs_client.records import Record
from crs_service.errors import InputError
from crs_service.layout import words
from crs_service.report.wide import WideRuns
from crs_service.study.changes import overridden
from crs_service.study.contexts import Context, Contexts
from crs_service.study.study import Study, stored_study
from crs_service.tabular.cells import guard

_log = logging.getLogger(__name__)


def export_records(
    session: Session, rows: str, overrides: dict[str, Any]
) -> tuple[list[str], Iterable[Record]]:
    """The columns and records of the "map", the "pairs", the "observations" or the "wide" runs."""
    if rows in ("map", "pairs"):
        make = records.map_records if rows == "map" else records.pair_records
        made = make(session.result(overrides=overrides))
        return list(made[0]), made
    if overrides and (rows == "wide" or not session.shape.outputs):
        raise InputError(f"--set changes nothing in the {rows} export, which has the raw outputs")
    if rows == "wide":
        return _wide(session)
    variables, outputs = records.observation_columns(session.contexts[0], session.shape.outputs)
    columns = [*variables.values(), *records.OBSERVATION_COLUMNS, *outputs.values()]
    columns.append(records.seconds_column([*variables, *outputs]))
    observations = session.observations()
    if overrides:
        study = overridden(stored_study(session.study), overrides)
        observations = _revalued(observations, study, session.contexts)
    return columns, records.observation_records(observations)


def _wide(session: Session) -> tuple[list[str], Iterable[Record]]:
    study = stored_study(session.study)
    wide = WideRuns(study, session.contexts, session.observations())
    if wide.left_out:
        _log.warning(
            f"Only rows with a run of every treatment are written, which leaves out "
            f"{words.count(wide.left_out, 'run')}. The export of observations has them all."
        )
    if not study.common_random_numbers:
        _log.warning("Treatments do not share seeds here, so a row's runs are unrelated.")
    return wide.columns, wide


def write_csv(file: TextIO, columns: Sequence[str], rows: Iterable[Record]) -> int:
    """Text is quoted and numbers are not. Returns the number of records."""
    safe: Callable[[str], str] = (lambda text: guard(words.plain(text))) if file.isatty() else guard
    safe = lru_cache(maxsize=4096)(safe)
    writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(map(safe, columns))
    count = 0
    for count, record in enumerate(rows, 1):  # noqa: B007
        writer.writerow([safe(cell) if type(cell) is str else cell for cell in record.values()])
    return count


def write_json(file: TextIO, rows: Iterable[Record]) -> int:
    """One array, with a record on each line. Returns the number of records."""
    encode = json.JSONEncoder(allow_nan=False).encode
    count = 0
    file.write("[")
    for count, record in enumerate(rows, 1):
        file.write(f"{',' * (count > 1)}\n{encode(record)}")
    file.write("\n]\n")
    return count


def _revalued(
    observations: Iterator[Record], study: Study, contexts: Sequence[Context]
) -> Iterator[Record]:
    """Observations with named outputs, whose `value` is now `study`'s objective in its first
    scenario. `contexts` are the session's."""
    known, objective = (
        Contexts.from_rows(contexts),
        study.build_objective(contexts[len(study.contexts) :]),
    )
    treatments = {name: index for index, name in enumerate(study.treatment_names)}
    while objective and (runs := list(itertools.islice(observations, 10_000))):
        values = objective(
            np.array([known.find(run["context"]) for run in runs]),
            np.array([treatments[run["treatment"]] for run in runs]),
            np.array([[run["outputs"][name] for name in study.outputs] for run in runs]),
        )
        for run, value in zip(runs, values[0].tolist(), strict=True):
            yield run | {"value": value if math.isfinite(value) else None}
    yield from observations

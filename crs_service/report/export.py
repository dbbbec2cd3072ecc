"""Writes records as CSV or JSON, one at a time, so that memory stays flat."""

import csv
import itertools
import json
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import TextIO

import numpy as np

from crs_client.records import Record
from crs_service.layout import words
from crs_service.study.contexts import Context, Contexts
from crs_service.study.study import Study
from crs_service.tabular.cells import guard


def write_csv(file: TextIO, columns: Sequence[str], records: Iterable[Record]) -> int:
    """Text is quoted and numbers are not. Returns the number of records."""
    safe: Callable[[str], str] = (lambda text: guard(words.plain(text))) if file.isatty() else guard
    safe = lru_cache(maxsize=4096)(safe)
    writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(map(safe, columns))
    count = 0
    for count, record in enumerate(records, 1):  # noqa: B007
        writer.writerow([safe(cell) if type(cell) is str else cell for cell in record.values()])
    return count


def write_json(file: TextIO, records: Iterable[Record]) -> int:
    """One array, with a record on each line. Returns the number of records."""
    encode = json.JSONEncoder(allow_nan=False).encode
    count = 0
    file.write("[")
    for count, record in enumerate(records, 1):
        file.write(f"{',' * (count > 1)}\n{encode(record)}")
    file.write("\n]\n")
    return count


def revalued(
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

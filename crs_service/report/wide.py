"""Runs with a column for each treatment and output, as BCEA and dampack take them."""

from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from crs_client.records import Record, variable_columns
from crs_service.arrays import Ints
from crs_service.errors import InputError
from crs_service.readers.run_columns import wide_column
from crs_service.study.contexts import Context, Contexts
from crs_service.study.objective import LONE_OUTPUT
from crs_service.study.study import Study


class WideRuns:
    """A row for each context and seed that all of the context's treatments have run.

    Where treatments do not share seeds, a row has the k-th run of each. Which rows are complete
    does not depend on their own outputs. `contexts` are the session's, and `observations` are as
    its client gives them.
    """

    def __init__(
        self, study: Study, contexts: Sequence[Context], observations: Iterable[Mapping[str, Any]]
    ) -> None:
        self._contexts, self._shared = contexts, study.common_random_numbers
        names, outputs = study.treatment_names, study.outputs or [LONE_OUTPUT]
        own = ["seed"] if self._shared else [wide_column("seed", name) for name in names]
        own += [wide_column(output, name) for output in outputs for name in names]
        if len(set(own)) < len(own):
            twice = max(own, key=own.count)
            raise InputError(f"two columns would be named {twice!r}: export the observations")
        self.columns = [*variable_columns(contexts[0], own).values(), *own]

        known = Contexts.from_rows(contexts)
        rows, treatments, self._seeds, values = _gather(study, known, observations)
        self._values = values.reshape(len(rows), len(outputs))
        seeds = self._seeds * self._shared
        keys = np.column_stack(
            [rows, seeds, _ranks((rows * len(names) + treatments) << 31 | seeds)]
        )
        _, firsts, lines = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        runs = np.full((len(firsts), len(names)), -1)
        runs[lines.ravel(), treatments] = np.arange(len(rows))
        is_complete = ((runs >= 0) | study.excluded(known)[rows[firsts]]).all(axis=1)
        is_complete &= (seeds[firsts] > 0) | (not self._shared)
        order = np.flatnonzero(is_complete)
        order = order[np.lexsort((firsts[order], rows[firsts[order]]))]
        self._rows, self._runs = rows[firsts[order]], runs[order]
        self.left_out = len(rows) - int((self._runs >= 0).sum())
        """How many runs are in no complete row."""

    def __iter__(self) -> Iterator[Record]:
        for row, runs in zip(self._rows, self._runs, strict=True):
            seeds = np.where(runs >= 0, self._seeds[runs], 0).tolist()
            columns = self._values[runs].T.tolist()
            values = [
                v if run >= 0 else None for c in columns for v, run in zip(c, runs, strict=True)
            ]
            known = [max(seeds)] if self._shared else [seed or None for seed in seeds]
            cells = *self._contexts[row].values(), *known, *values
            yield dict(zip(self.columns, cells, strict=True))


def _gather(
    study: Study, contexts: Contexts, observations: Iterable[Mapping[str, Any]]
) -> tuple[Ints, Ints, Ints, Any]:
    """Columns of each run's context, treatment and seed, and its outputs end to end."""
    treatments = {name: index for index, name in enumerate(study.treatment_names)}
    indexes, values = array("q"), array("d")
    for run in observations:
        if (row := contexts.find(run["context"])) is not None:
            indexes.extend((row, treatments[run["treatment"]], run["seed"] or 0))
            values.extend([run["outputs"][name] for name in study.outputs] or [run["value"]])
    rows, columns, seeds = np.array(indexes, np.int64).reshape(-1, 3).T
    return rows, columns, seeds, np.array(values)


def _ranks(keys: Ints) -> Ints:
    """How many earlier entries have the same key."""
    order = np.argsort(keys, kind="stable")
    ranks = np.empty_like(keys)
    ranks[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return ranks

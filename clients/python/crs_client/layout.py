"""The contexts and treatments that the indexes in the service's messages stand for."""

import gc
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import accumulate, repeat
from typing import Any

from crs_client import reading, values
from crs_client.answers import Shape
from crs_client.errors import CrsError
from crs_client.proto import service_pb2 as pb
from crs_client.types import Assignment, Checks, Columns, Context, Finding

# Both are round numbers, not tuned: the assignments in a batch above which garbage collection is
# paused, and the observations in one part of an import.
_MANY = 100
_PART = 100_000
_IMPORTED = "contexts", "treatments", "values", "seeds", "seconds"
_ORIGINS = {pb.ORIGIN_ASKED: "asked", pb.ORIGIN_IMPORTED: "imported"}


class Layout:
    """The indexes of one incarnation of a session.

    It never changes, so a thread can read an answer with the same indexes with which it asked.
    """

    def __init__(self, description: pb.Session) -> None:
        study = description.study
        extra = [values.from_record(context) for context in description.extra_contexts]
        self.incarnation = description.incarnation
        self.study = reading.read_study(study)
        self.contexts = values.from_contexts(study.contexts) + extra
        self.treatments = [treatment.name for treatment in study.treatments]
        at_once = tuple(self.treatments) if study.all_treatments_at_once else ()
        self.shape = Shape(tuple(study.outputs), at_once)
        self._parameters = [values.from_fields(t.parameters) for t in study.treatments]

    def assignments(self, work: pb.Work) -> list[Assignment]:
        at_once, rows, indexes = self.shape.treatments_at_once, work.contexts[:], work.treatments[:]
        names, parameters = ([""], [{}]) if at_once else (self.treatments, self._parameters)
        seeds, ends = work.seeds[:], list(accumulate(work.sizes[:]))
        # Column by column, with no Python for each assignment: a batch may have thousands. The
        # dicts are copies, so that a simulator that changes its arguments spoils no later run.
        fields = zip(
            work.assignment_ids[:],
            map(dict.copy, map(self.contexts.__getitem__, rows)),
            map(names.__getitem__, indexes),
            map(dict.copy, map(parameters.__getitem__, indexes)),
            map(seeds.__getitem__, map(slice, [0, *ends], ends)),
            rows,
            indexes,
            strict=True,
        )
        # Left on, the collector would walk a large program's whole heap every few batches.
        collects = len(rows) > _MANY and gc.isenabled()
        try:
            if collects:
                gc.disable()
            assignments = list(map(tuple.__new__, repeat(Assignment), fields))
        finally:
            if collects:
                gc.enable()
        for assignment in assignments if at_once else ():
            if "exclude" in self.study:
                assignment.excluded = excluded_at(self.study, assignment.context)
            for name, settings in zip(at_once, self._parameters, strict=True):
                if name not in assignment.excluded:
                    assignment.parameters[name] = settings.copy()
        return assignments

    def checks(self, message: pb.GetChecksResponse) -> Checks:
        def findings(messages: Iterable[pb.Finding]) -> list[Finding]:
            return [Finding(m.kind, m.message, m.withholds, m.seed) for m in messages]

        def orders(runs: Sequence[pb.KnownRun]) -> list[Assignment]:
            work = pb.Work(assignment_ids=[0] * len(runs), sizes=[1] * len(runs))
            for run in runs:
                work.contexts.append(run.context)
                work.treatments.append(run.treatment)
                work.seeds.append(run.seed)
            return self.assignments(work)

        outputs = (run.values[:] for run in message.runs)
        return {
            "findings": findings(message.findings),
            "doubts": findings(message.doubts),
            "cleared": findings(message.cleared),
            "version": message.version,
            "files": {file.name: file.digest for file in message.files},
            "runs": list(zip(orders(message.runs), outputs, strict=True)),
            "comparable_runs": message.comparable_runs,
            "has_earlier_runs": message.has_earlier_runs,
            "failed": orders(message.failed),
            "ledger_size": message.ledger_size,
        }

    def observations(self, page: pb.ListObservationsResponse) -> Iterator[dict[str, Any]]:
        names, outputs = self.shape.outputs, iter(page.outputs)
        columns = (
            page.contexts,
            page.treatments,
            page.numbers,
            page.seeds,
            page.values,
            page.origins,
            page.seconds or [math.nan] * len(page.values),  # an earlier release sends none
        )
        for row, treatment, number, seed, value, origin, seconds in zip(*columns, strict=True):
            observation = {
                "context": self.contexts[row],
                "treatment": self.treatments[treatment],
                "number": number,
                "seed": seed or None,
                "value": value if value == value else None,  # NaN: the objective is undefined
                "origin": _ORIGINS[origin],
                "seconds": seconds if seconds == seconds else None,
            }
            if names:
                observation["outputs"] = {name: next(outputs) for name in names}
            yield observation

    def columns(self, observations: Iterable[Mapping[str, Any]]) -> Iterator[Columns]:
        """Turn observations that name their context and treatment into columns of indexes."""
        contexts = {frozenset(c.items()): index for index, c in enumerate(self.contexts)}
        treatments = {name: index for index, name in enumerate(self.treatments)}
        one_run = Shape(self.shape.outputs)
        key = "outputs" if one_run.outputs else "value"
        part: dict[str, list[Any]] = {name: [] for name in _IMPORTED}
        for number, row in enumerate(observations, 1):
            if not (isinstance(row.get("context"), Mapping) and {"treatment", key} <= {*row}):
                message = f"observation {number} needs `context` (a dict), `treatment` and `{key}`"
                raise CrsError(message, "INVALID_ARGUMENT")
            context = contexts.get(frozenset(row["context"].items()))
            treatment = treatments.get(row["treatment"])
            if context is None or treatment is None:
                unknown = "context" if context is None else "treatment"
                message = f"observation {number}: the study has no {unknown} {row[unknown]!r}"
                raise CrsError(message, "INVALID_ARGUMENT")
            try:
                part["values"] += one_run.flatten(row[key]) if one_run.outputs else [row[key]]
            except ValueError as error:
                raise CrsError(f"observation {number}: {error}", "INVALID_ARGUMENT") from None
            part["contexts"].append(context)
            part["treatments"].append(treatment)
            part["seeds"].append(row.get("seed") or 0)
            part["seconds"].append(math.nan if row.get("seconds") is None else row["seconds"])
            if number % _PART == 0:
                yield part
                part = {name: [] for name in part}
        if part["contexts"]:
            yield part


def excluded_at(study: Mapping[str, Any], context: Context) -> tuple[str, ...]:
    """The treatments that the study rules out in a context."""

    def matches(value: object, wanted: object) -> bool:
        options = wanted if isinstance(wanted, list) else [wanted]
        return any(o == value and isinstance(o, bool) == isinstance(value, bool) for o in options)

    return tuple(
        rule["treatment"]
        for rule in study.get("exclude", ())
        if all(matches(context[name], wanted) for name, wanted in rule["where"].items())
    )

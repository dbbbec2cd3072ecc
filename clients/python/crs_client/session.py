"""One session, as a worker or its owner sees it."""

import inspect
import itertools
import json
import os
import secrets
import socket
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, TypeAlias

from crs_client import reading, records, values
from crs_client.errors import CrsError, SessionPausedError
from crs_client.leases import LeaseKeeper
from crs_client.proto import service_pb2 as pb
from crs_client.proto import study_pb2
from crs_client.transport import GrpcTransport, Transport
from crs_client.types import Assignment, Context, Failure, Prediction, Result, SessionStatus

Outputs: TypeAlias = Sequence[float | Failure] | Failure
Answers: TypeAlias = Iterable[tuple[Assignment, Outputs]]

_STATUSES = {
    pb.TELL_STATUS_ACCEPTED: "accepted",
    pb.TELL_STATUS_DUPLICATE: "duplicate",
    pb.TELL_STATUS_SUPERSEDED: "superseded",
}
_LARGEST_OUTPUT = 1e90  # the server refuses more, along with NaN
_ORIGINS = {pb.ORIGIN_ASKED: "asked", pb.ORIGIN_IMPORTED: "imported"}


def study_text(study: Mapping[str, Any]) -> str:
    """The study as JSON, without the key that is local to `crs run`."""

    def plain(value: Any) -> Any:
        if hasattr(value, "tolist"):  # NumPy and pandas
            return value.tolist()
        if isinstance(value, range):
            return list(value)
        raise CrsError(f"the study holds {value!r}, which is not plain data", "INVALID_ARGUMENT")

    if not isinstance(study, Mapping):
        message = f"a study is a dict, not {study!r:.80}: read a study file with tomllib"
        raise CrsError(message, "INVALID_ARGUMENT")
    return json.dumps({key: study[key] for key in study if key != "simulator"}, default=plain)


class Session:
    """Get one from `Client.create_session` or `Client.session`. Threads may share it."""

    name: str
    study: dict[str, Any]
    """The study as the server last described it, shaped like a study file."""
    contexts: list[Context]
    """The study's contexts, followed by any design contexts that are not among them."""
    treatments: list[str]

    def __init__(self, transport: Transport, description: pb.Session) -> None:
        self.name = description.name
        self.worker = f"{socket.gethostname()}:{os.getpid()}"
        """The name under which this worker appears on the dashboard."""
        self.lease_seconds = 0.0
        """The length of the leases that it asks for. 0 means the server's setting."""
        self.assignment_size = 0
        """The most replications in one assignment. 0 means the server's limit."""
        self.finished = False
        """Whether the last ask found the session finished."""
        self._call = transport.call
        self._is_served = isinstance(transport, GrpcTransport)
        self._interrupted: tuple[str, Any] | None = None
        self._leases = LeaseKeeper(self._renew)
        self._request_prefix = secrets.token_hex(8)
        self._request_numbers = itertools.count()
        self._adopt(description)

    def ask(self, n: int = 1, *, wait: bool = True) -> list[Assignment]:
        """Lease up to `n` replications. The leases are renewed until they are told or released.

        Waits while others hold the work, and is empty when the session has finished. It is also
        empty, with `finished` false, where waiting is turned off or where this thread still holds
        assignments: it would be waiting for itself.
        """
        return self._await_work(self._call_for_work("Ask", self._ask_request(n)), n, wait)

    def tell(self, assignment: Assignment, values: Outputs) -> str:
        """Give an output or a Failure for each seed: "accepted", "duplicate" or "superseded"."""
        return self.tell_many([(assignment, values)])[0]

    def fail(self, assignment: Assignment, message: str) -> str:
        """Report that a whole assignment failed. Its replications will be tried again."""
        return self.tell(assignment, Failure(message))

    def tell_many(self, answers: Answers) -> list[str]:
        """Tell several (assignment, values) in one call, and get each one's status."""
        request = pb.TellRequest(session=self.name)
        ids = _pack(answers, request)
        response = self._call("Tell", request)
        self._leases.drop(ids)
        return [_STATUSES[status] for status in response.statuses]

    def tell_and_ask(self, answers: Answers, n: int = 1, *, wait: bool = True) -> list[Assignment]:
        """`tell_many` and then `ask`, in one call."""
        request = pb.TellAndAskRequest(session=self.name, ask=self._ask_request(n))
        ids = _pack(answers, request.tell)
        response = self._call_for_work("TellAndAsk", request)
        self._leases.drop(ids)
        return self._await_work(response, n, wait)

    def release(self, assignments: Iterable[Assignment] | None = None) -> None:
        """Give back these assignments, or all that are held, for others to run."""
        self._release(self._leases.held() if assignments is None else [a.id for a in assignments])

    def run(self, simulate: Callable[[Context, str, int], float], batch: int = 1) -> Result:
        """Work until the session ends. An exception in `simulate` is reported as a failure."""

        def attempt(assignment: Assignment, seed: int) -> float | Failure:
            try:
                value = float(simulate(dict(assignment.context), assignment.treatment, seed))
            except Exception as error:
                return Failure(f"{type(error).__name__}: {error}")
            return (
                value
                if abs(value) <= _LARGEST_OUTPUT
                else Failure(f"the simulator returned {value}")
            )

        _check_signature(simulate)
        work = self.ask(batch)
        try:
            while work:
                answers = [(a, [attempt(a, seed) for seed in a.seeds]) for a in work]
                work = self.tell_and_ask(answers, batch)
        except CrsError:
            self._leases.drop(a.id for a in work)  # the server may be away, so let them expire
            raise
        except BaseException:
            self.release(work)
            raise
        return self.result()

    def status(self) -> SessionStatus:
        request = pb.GetSessionRequest(session=self.name, brief=True)
        return reading.read_status(self._call("GetSession", request).session)

    def result(self, *, history: bool = False) -> Result:
        request = pb.GetResultRequest(session=self.name, history=history)
        return reading.read_result(self._call("GetResult", request).result)

    def records(
        self, kind: Literal["map", "pairs", "observations"] = "map"
    ) -> list[dict[str, Any]]:
        """Flat rows for `pandas.DataFrame`: one a context, a pair or an observation."""
        match kind:
            case "map":
                return records.map_records(self.result())
            case "pairs":
                return records.pair_records(self.result())
            case "observations":
                return list(records.observation_records(self.observations()))
        message = f"there are no {kind!r} records: expected 'map', 'pairs' or 'observations'"
        raise CrsError(message, "INVALID_ARGUMENT")

    def predict(self, contexts: Iterable[Context]) -> list[Prediction]:
        """The model's best treatment for each of these new contexts."""
        contexts = [contexts] if isinstance(contexts, dict) else list(contexts)
        request = pb.PredictRequest(session=self.name, contexts=map(values.to_record, contexts))
        response = self._call("Predict", request)
        return [
            reading.read_prediction(prediction, context, response.treatments)
            for prediction, context in zip(response.predictions, contexts, strict=True)
        ]

    def update(
        self,
        study: Mapping[str, Any] | None = None,
        *,
        budget: int | None = None,
        strategy: str | Mapping[str, Any] | None = None,
        resume: bool = False,
    ) -> list[str]:
        """Apply an edited study, budget or strategy, and return what changed, in words.

        It is refused if someone else has updated the session since `study` was last refreshed.
        """
        request = pb.UpdateSessionRequest(
            session=self.name, revision=self._revision, budget=budget, resume=resume
        )
        if study is not None:
            request.study_text = study_text(study)
        if strategy is not None:
            options = {"name": strategy} if isinstance(strategy, str) else dict(strategy)
            name = options.pop("name", "auto")
            request.strategy.CopyFrom(
                study_pb2.Strategy(name=name, options=values.to_fields(options))
            )
        response = self._call("UpdateSession", request)
        self._adopt(response.session)
        return list(response.changes)

    def refresh(self) -> None:
        """Read `study` and `contexts` from the server again."""
        self._adopt(self._call("GetSession", pb.GetSessionRequest(session=self.name)).session)

    def add_observations(
        self, observations: Iterable[Mapping[str, Any]], *, import_id: str = ""
    ) -> int:
        """Add runs that were never asked for, all or none, and return how many were added.

        Each is a dict of `context` (a dict), `treatment`, `value` and, if known, `seed`. The same
        observations or the same `import_id` a second time add nothing.
        """
        contexts = {frozenset(c.items()): index for index, c in enumerate(self.contexts)}
        treatments = {name: index for index, name in enumerate(self.treatments)}
        request = pb.AddObservationsRequest(
            session=self.name, import_id=import_id, incarnation=self._incarnation
        )
        for number, row in enumerate(observations, 1):
            if not (isinstance(row.get("context"), Mapping) and {"treatment", "value"} <= {*row}):
                message = f"observation {number} needs `context` (a dict), `treatment` and `value`"
                raise CrsError(message, "INVALID_ARGUMENT")
            context = contexts.get(frozenset(row["context"].items()))
            treatment = treatments.get(row["treatment"])
            if context is None or treatment is None:
                key = "context" if context is None else "treatment"
                message = f"observation {number}: the study has no {key} {row[key]!r}"
                raise CrsError(message, "INVALID_ARGUMENT")
            request.contexts.append(context)
            request.treatments.append(treatment)
            request.values.append(row["value"])
            request.seeds.append(row.get("seed") or 0)
        return int(self._call("AddObservations", request).added)

    def observations(self) -> Iterator[dict[str, Any]]:
        """Every observation: its `context`, `treatment`, `number`, `seed`, `value` and `origin`."""
        request = pb.ListObservationsRequest(session=self.name)
        while True:
            page = self._call("ListObservations", request)
            self._know(page.contexts)
            columns = page.contexts, page.treatments, page.numbers, page.seeds, page.values
            for row, treatment, number, seed, value, origin in zip(
                *columns, page.origins, strict=True
            ):
                yield {
                    "context": self.contexts[row],
                    "treatment": self.treatments[treatment],
                    "number": number,
                    "seed": seed or None,
                    "value": value,
                    "origin": _ORIGINS[origin],
                }
            if not page.next_page:
                return
            request.page = page.next_page

    def close(self) -> None:
        """Stop renewing, and give back what is held."""
        self._leases.stop()
        self.release()
        if self._interrupted and self._is_served:  # only its repeat can say what it leased
            ids = self._call_for_work(*self._interrupted).work.assignment_ids
            self._interrupted = None
            self._release(ids[:])

    def _release(self, ids: list[int]) -> None:
        self._leases.drop(ids)
        if ids:
            request = pb.ReleaseLeasesRequest(session=self.name, assignment_ids=ids)
            self._call("ReleaseLeases", request)

    def _call_for_work(self, method: str, request: Any) -> pb.AskResponse:
        try:
            response = self._call(method, request)
        except CrsError:
            raise
        except BaseException:
            self._interrupted = method, request
            raise
        return response if method == "Ask" else response.ask

    def _adopt(self, description: pb.Session) -> None:
        study = description.study
        extra = [values.from_record(context) for context in description.extra_contexts]
        self.study = reading.read_study(study)
        self.contexts = values.from_contexts(study.contexts) + extra
        self.treatments = [treatment.name for treatment in study.treatments]
        self._parameters = [values.from_fields(t.parameters) for t in study.treatments]
        self._revision, self._incarnation = description.revision, description.incarnation

    def _know(self, rows: Sequence[int]) -> None:
        if max(rows, default=0) >= len(self.contexts):  # an update brought new design contexts
            self.refresh()

    def _ask_request(self, n: int) -> pb.AskRequest:
        if n < 1:
            raise CrsError(f"ask for at least 1 replication, not {n}", "INVALID_ARGUMENT")
        return pb.AskRequest(
            session=self.name,
            count=n,
            request_id=f"{self._request_prefix}{next(self._request_numbers):x}",
            worker=self.worker,
            lease_seconds=self.lease_seconds,
            assignment_size=self.assignment_size,
            incarnation=self._incarnation,
        )

    def _await_work(self, response: pb.AskResponse, n: int, wait: bool) -> list[Assignment]:
        while (outcome := response.WhichOneof("outcome")) == "wait":
            self.finished = False
            if response.wait.paused:
                raise SessionPausedError(response.wait.reason, "FAILED_PRECONDITION")
            if not wait or self._leases.held_by_this_thread():
                return []
            time.sleep(response.wait.retry_seconds)
            response = self._call_for_work("Ask", self._ask_request(n))
        self.finished = outcome == "finished"
        return [] if self.finished else self._unpack(response.work)

    def _unpack(self, work: pb.Work) -> list[Assignment]:
        ids, rows, seeds = work.assignment_ids[:], work.contexts[:], work.seeds[:]
        self._leases.hold(ids, work.lease_seconds)
        self._know(rows)
        contexts, names, parameters = self.contexts, self.treatments, self._parameters
        assignments, end = [], 0
        for id_, row, index, size in zip(ids, rows, work.treatments, work.sizes, strict=True):
            start, end = end, end + size
            # Copies, so that a simulator that changes its arguments spoils no later run.
            context, settings = contexts[row].copy(), parameters[index].copy()
            assignments.append(
                Assignment(id_, context, names[index], settings, seeds[start:end], row, index)
            )
        return assignments

    def _renew(self, ids: list[int]) -> Iterable[int]:
        request = pb.RenewLeasesRequest(session=self.name, assignment_ids=ids)
        return list(self._call("RenewLeases", request).lost_assignment_ids)


def _check_signature(simulate: Callable[..., float]) -> None:
    """Otherwise every call would fail, and failures stay in the result for good."""
    try:
        inspect.signature(simulate).bind({}, "", 1)
    except TypeError as error:
        message = f"the simulator must take (context, treatment, seed): {error}"
        raise CrsError(message, "INVALID_ARGUMENT") from None
    except ValueError:  # some compiled functions do not say what they take
        pass


def _pack(answers: Answers, request: pb.TellRequest) -> list[int]:
    """Fill the request's columns, and return the assignments' ids."""
    ids, sizes = [], []
    numbers: list[Any] = []
    for assignment, outputs in answers:
        before = len(numbers)
        if isinstance(outputs, Failure):
            request.failures.add(assignment_id=assignment.id, message=_text(outputs))
        elif isinstance(outputs, (int, float)):
            message = f"give a list with a value for each seed, not {outputs!r}"
            raise CrsError(message, "INVALID_ARGUMENT")
        else:
            for position, output in enumerate(outputs):
                if type(output) is Failure:
                    request.failures.add(
                        assignment_id=assignment.id, message=_text(output), position=position
                    )
                else:
                    numbers.append(output)
        ids.append(assignment.id)
        sizes.append(len(numbers) - before)
    try:
        request.values.extend(numbers)
    except (TypeError, ValueError, OverflowError) as error:
        raise CrsError(f"an output is not a number: {error}", "INVALID_ARGUMENT") from None
    request.assignment_ids.extend(ids)
    request.sizes.extend(sizes)
    return ids


def _text(failure: Failure) -> str:
    """An error may quote a file name that is not valid Unicode."""
    return str(failure.message).encode(errors="backslashreplace").decode()

"""One session, as a worker or its owner sees it."""

import itertools
import json
import os
import secrets
import socket
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, Literal

from crs_client import reading, records, values
from crs_client.answers import Shape
from crs_client.columns import plain_study
from crs_client.errors import CrsError, SessionPausedError
from crs_client.layout import Layout
from crs_client.leases import LeaseKeeper
from crs_client.proto import service_pb2 as pb
from crs_client.proto import study_pb2
from crs_client.telling import Answers, Outputs, Seconds, attempter, pack
from crs_client.transport import GrpcTransport, Transport
from crs_client.types import (
    Assignment,
    Checks,
    Columns,
    Context,
    Discarded,
    Failure,
    Finding,
    Imported,
    Prediction,
    Result,
    SessionStatus,
)

_STATUSES = {
    pb.TELL_STATUS_ACCEPTED: "accepted",
    pb.TELL_STATUS_DUPLICATE: "duplicate",
    pb.TELL_STATUS_SUPERSEDED: "superseded",
}
_LOCAL_KEYS = "simulator", "interpreter", "labels"


def study_text(study: Mapping[str, Any]) -> str:
    """The study as JSON, without the keys that are local to `crs run`."""

    def refuse(value: Any) -> Any:
        raise ValueError(f"the study holds {value!r}, which is not plain data")

    if not isinstance(study, Mapping):
        message = f"a study is a dict, not {study!r:.80}: read a study file with tomllib"
        raise CrsError(message, "INVALID_ARGUMENT")
    sent = {key: study[key] for key in study if key not in _LOCAL_KEYS}
    try:
        return json.dumps(plain_study(sent, {}, warnings.warn), default=refuse)
    except ValueError as error:
        raise CrsError(str(error), "INVALID_ARGUMENT") from None


class Session:
    """One run of a study. Get it from `Client.create_session` or `Client.session`.

    Threads may share it. Every method raises CrsError if the server refuses the call, which has
    then changed nothing, or if the server stays out of reach.
    """

    name: str
    """The session's name."""
    study: dict[str, Any]
    """The study as the server last described it, shaped like a study file."""
    contexts: list[Context]
    """The study's contexts, followed by any design contexts that are not among them."""
    treatments: list[str]
    """The treatments' names, in the study's order."""
    shape: Shape
    """The form of one replication's answer."""

    def __init__(self, transport: Transport, description: pb.Session) -> None:
        self.name = description.name
        self._worker: str | None = None
        self._host = socket.gethostname()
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

    @property
    def worker(self) -> str:
        """The name under which this worker appears on the dashboard."""
        return f"{self._host}:{os.getpid()}" if self._worker is None else self._worker

    @worker.setter
    def worker(self, name: str) -> None:
        self._worker = name

    def ask(self, n: int = 1, *, wait: bool = True) -> list[Assignment]:
        """Lease some replications. The leases are renewed until they are told or released.

        Args:
            n: The most replications to take, over all the assignments.
            wait: Whether to wait while others hold all the work. A thread that still holds
                assignments never waits, since it would be waiting for itself.

        Returns:
            The assignments. The list is empty when the session has finished, and when there is
            no work just now and the call does not wait: `finished` tells the two apart.

        Raises:
            SessionPausedError: The session hands out no work until it is resumed.
        """
        return self._await_work(*self._ask(n), n, wait)

    def tell(self, assignment: Assignment, values: Outputs, seconds: Seconds = None) -> str:
        """Give the outcome of an assignment. It is on disk when this returns.

        Args:
            assignment: One that `ask` gave.
            values: An answer or a `Failure` for each of its seeds, in their order. An answer is a
                number, or a dict of the study's `outputs`. With `all_treatments_at_once` it is a
                dict of those by treatment.
            seconds: How long the simulator took for each seed, with None where that is unknown.

        Returns:
            "accepted"; "duplicate" if it was told before; or "superseded" if another worker
            answered first, after the lease had run out.

        Raises:
            CrsError: INVALID_ARGUMENT names a value that is missing or not finite. The assignment
                is then still held, and can be told again.
        """
        return self.tell_many(
            [(assignment, values) if seconds is None else (assignment, values, seconds)]
        )[0]

    def fail(self, assignment: Assignment, message: str) -> str:
        """Report that a whole assignment failed, and why. Its replications are tried again.

        Returns:
            As `tell`.
        """
        return self.tell(assignment, Failure(message))

    def tell_many(self, answers: Answers) -> list[str]:
        """Tell several assignments, all or none, in one call and one write to disk.

        Args:
            answers: Each is (assignment, values) or (assignment, values, seconds), as for `tell`.

        Returns:
            Each one's status, as from `tell`.
        """
        request = pb.TellRequest(session=self.name)
        ids = pack(answers, self.shape, request)
        response = self._call("Tell", request)
        self._leases.drop(ids)
        return [_STATUSES[status] for status in response.statuses]

    def tell_and_ask(self, answers: Answers, n: int = 1, *, wait: bool = True) -> list[Assignment]:
        """`tell_many(answers)` and then `ask(n, wait=wait)`, in one round trip."""
        layout = self._layout
        request = pb.TellAndAskRequest(session=self.name, ask=self._ask_request(n, layout))
        ids = pack(answers, layout.shape, request.tell)
        response = self._call_for_work("TellAndAsk", request)
        self._leases.drop(ids)
        return self._await_work(response, layout, n, wait)

    def release(self, assignments: Iterable[Assignment] | None = None) -> None:
        """Give back these assignments, or all that are held, for others to run."""
        self._release(self._leases.held() if assignments is None else [a.id for a in assignments])

    def run(self, simulate: Callable[..., Any], batch: int = 1) -> Result:
        """Ask, simulate and tell until the session ends. Each call is timed, for the export.

        Args:
            simulate: Called as `simulate(context, treatment, seed)`, or as `simulate(context,
                seed)` with `all_treatments_at_once`. It gets the treatment's `parameters` too if it
                has an argument of that name. It returns an answer as `tell` takes it. An exception
                in it is reported as a failed replication.
            batch: The replications to ask for at a time. Raise it for a quick simulator.

        Returns:
            The final result.

        Raises:
            SessionPausedError: Too many replications of one pair failed in a row.
        """
        shape, attempt = self.shape, attempter(simulate, self.shape)
        work = self.ask(batch)
        try:
            while work:
                if shape != self.shape:  # the study was edited
                    shape, attempt = self.shape, attempter(simulate, self.shape)
                work = self.tell_and_ask(list(map(attempt, work)), batch)
        except CrsError:
            self._leases.drop(a.id for a in work)  # the server may be away, so let them expire
            raise
        except BaseException:
            self.release(work)
            raise
        return self.result()

    def status(self) -> SessionStatus:
        """How far the session is, without the work of making a result."""
        request = pb.GetSessionRequest(session=self.name, brief=True)
        return reading.read_status(self._call("GetSession", request).session)

    def result(
        self,
        *,
        history: bool = False,
        overrides: Mapping[str, Any] | None = None,
        lazy: bool = False,
    ) -> Result:
        """The decision map as it stands. It can be read at any time.

        Args:
            history: Whether to add how the expected loss and the PCS went as the session ran.
            overrides: Read the same runs under other scenario values, such as {"wtp": 50000}, or
                under another "objective" or "goal". Such a reading is not certified.
            lazy: Whether to make each context's dicts only while they are read. That saves about a
                kilobyte for each context and treatment, but `json` cannot write such a result.
        """
        fields = values.to_fields(overrides or {})
        request = pb.GetResultRequest(session=self.name, history=history, overrides=fields)
        return reading.read_result(self._call("GetResult", request).result, lazy)

    def records(
        self, kind: Literal["map", "pairs", "observations"] = "map"
    ) -> list[dict[str, Any]]:
        """Flat rows for `pandas.DataFrame`, each starting with the context's variables.

        Args:
            kind: "map" for a row for each context, "pairs" for each context and treatment, or
                "observations" for each run.
        """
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
        """The best treatment for patients who need not be among the study's contexts.

        Args:
            contexts: A dict for each, with a value for every variable of the study.

        Returns:
            A prediction for each, from the study's model or by pooling. It warns of extrapolation.

        Raises:
            CrsError: A variable is missing, a label is unknown, or the data are too few.
        """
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
        """Edit the session. Running workers follow.

        Every run is kept, and counts while the study has its context and treatment.

        Args:
            study: The whole edited study, shaped like a study file.
            budget: The new budget, in replications.
            strategy: A strategy's name, or a dict of its `name` and options.
            resume: Whether to lift a pause, and try again the failures that caused it.

        Returns:
            What changed, in words.

        Raises:
            CrsError: A key that is fixed differs, or somebody else has updated the session since
                `study` was last read: call `refresh`.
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
        self._adopt(self._describe())

    def add_observations(
        self, observations: Iterable[Mapping[str, Any]], *, import_id: str = ""
    ) -> int:
        """Add runs that were never asked for, all or none. They spend no budget.

        Args:
            observations: A dict for each run, of `context` (a dict), `treatment`, `value` (or
                `outputs`, a dict) and, if they are known, `seed` and `seconds`.
            import_id: A name by which `discard` can undo the import. By default it is made from
                the runs.

        Returns:
            How many were added: 0 for the same runs, or the same `import_id`, a second time.
        """
        return self.add_columns(self._layout.columns(observations), import_id=import_id)["added"]

    def add_columns(self, parts: Iterable[Columns], *, import_id: str = "") -> Imported:
        """`add_observations` for millions of runs, in bounded memory.

        Args:
            parts: Dicts of lists or arrays, for n runs each: `contexts` and `treatments`, as n
                indexes; `values`, of shape (n,) or (n, outputs); and any `seeds` and `seconds`,
                with 0 and NaN for unknown ones. Nothing counts until the last part is in.
            import_id: As for `add_observations`.
        """
        new_part = partial(
            pb.AddObservationsRequest,
            session=self.name,
            import_id=import_id,
            upload_id=secrets.token_hex(16),
            incarnation=self._layout.incarnation,
        )
        request = new_part()
        for number, part in enumerate(parts):
            if number:
                request.more = True
                self._call("AddObservations", request)
                request = new_part(part=number)
            for name in part.keys() & {"contexts", "treatments", "values", "seeds", "seconds"}:
                column = part[name]
                getattr(request, name).extend(
                    column.ravel().tolist() if hasattr(column, "ravel") else column
                )
        response = self._call("AddObservations", request)
        return {"id": response.import_id, "added": response.added, "duplicate": response.duplicate}

    def discard(
        self,
        *,
        treatment: str = "",
        where: Mapping[str, Any] | None = None,
        failures: bool = False,
        import_id: str = "",
        since: int | None = None,
        reason: str = "",
    ) -> Discarded:
        """Set aside the runs that meet every condition, to be made again on their own seeds.

        Nothing is erased. With no condition, all runs are set aside.

        Args:
            treatment: Only the runs of this treatment.
            where: Only those in contexts that match: a value, or a list of values, by variable.
            failures: Only the replications that failed.
            import_id: Only the runs of this import, which is thereby undone.
            since: Only those added after `status()["ledger_size"]` had this value.
            reason: What the result will say of them.

        Returns:
            How many runs and failures were set aside.
        """
        request = pb.DiscardRunsRequest(
            session=self.name,
            request_id=secrets.token_hex(16),
            treatment=treatment,
            where=values.to_fields(where or {}),
            failures=failures,
            import_id=import_id,
            since=since,
            reason=reason,
        )
        response = self._call("DiscardRuns", request)
        if response.session.revision == self._revision + 1:  # no other update came between
            self._revision += 1
        return {"runs": response.runs, "failures": response.failures}

    def checks(self, runs: int = 0, *, of_each_pair: int = 0, since: int = 0) -> Checks:
        """What is known against the simulator, for a program that checks it as `crs run` does.

        Args:
            runs: The most stored runs to return for repeating. Each comes as an assignment that is
                not for telling, with the values that it gave.
            of_each_pair: Take them from every pair in turn, up to this many of each and a tenth of
                its runs, rounded up.
            since: With `of_each_pair`, the position in the ledger from which runs are considered.
        """
        request = pb.GetChecksRequest(
            session=self.name, runs=runs, of_each_pair=of_each_pair, since=since
        )
        while True:
            response = self._call("GetChecks", request)
            if response.incarnation == self._layout.incarnation:
                rows = [run.context for run in (*response.runs, *response.failed)]
                return self._covering(rows, self._layout).checks(response)
            self.refresh()

    def record_checks(
        self,
        findings: Iterable[Finding] = (),
        *,
        cleared: Iterable[str] = (),
        files: Mapping[str, str] | None = None,
        version: int = 0,
        outputs_differ: bool = False,
        waived: bool | None = None,
    ) -> None:
        """Keep the outcome of checking the simulator with the session.

        Args:
            findings: What speaks against it. A finding stays in the result until it is cleared.
            cleared: The kinds of finding that no longer hold.
            files: A digest of each of the simulator's files, by its name.
            version: One above the current version, to start that version. 0 leaves it.
            outputs_differ: Whether the new version gives other outputs, so that earlier runs are
                no longer offered for repeating.
            waived: Whether the user has turned the checks off. None leaves that as it is.
        """
        request = pb.RecordChecksRequest(
            session=self.name,
            findings=[finding._asdict() for finding in findings],
            cleared=cleared,
            files=[{"name": name, "digest": digest} for name, digest in (files or {}).items()],
            version=version,
            outputs_differ=outputs_differ,
        )
        if waived is not None:
            request.waived = waived
        self._call("RecordChecks", request)

    def observations(self) -> Iterator[dict[str, Any]]:
        """Every run that counts, read from the server a page at a time.

        Yields:
            A dict of `context`, `treatment`, `number`, `seed`, `value`, `origin` and `seconds`
            (None if the call was not timed). In a study with `outputs` it has those too, and
            `value` is the objective in the first scenario.
        """
        layout = Layout(self._describe())
        request = pb.ListObservationsRequest(session=self.name, incarnation=layout.incarnation)
        while True:
            page = self._call("ListObservations", request)
            yield from self._covering(page.contexts, layout).observations(page)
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

    def _describe(self) -> Any:
        return self._call("GetSession", pb.GetSessionRequest(session=self.name)).session

    def _adopt(self, description: pb.Session) -> None:
        self._layout = layout = Layout(description)
        self.study, self.shape, self._revision = layout.study, layout.shape, description.revision
        self.contexts, self.treatments = layout.contexts, layout.treatments

    def _covering(self, rows: Iterable[int], layout: Layout) -> Layout:
        """`layout`, or its successor if an update has added these rows at its end."""
        if max(rows, default=0) < len(layout.contexts):
            return layout
        self.refresh()
        if self._layout.incarnation != layout.incarnation:
            raise CrsError(f"session {self.name!r} was edited meanwhile: try again", "ABORTED")
        return self._layout

    def _ask(self, n: int) -> tuple[pb.AskResponse, Layout]:
        layout = self._layout
        return self._call_for_work("Ask", self._ask_request(n, layout)), layout

    def _ask_request(self, n: int, layout: Layout) -> pb.AskRequest:
        if n < 1:
            raise CrsError(f"ask for at least 1 replication, not {n}", "INVALID_ARGUMENT")
        return pb.AskRequest(
            session=self.name,
            count=n,
            request_id=f"{self._request_prefix}{os.getpid():x}-{next(self._request_numbers):x}",
            worker=self.worker,
            lease_seconds=self.lease_seconds,
            assignment_size=self.assignment_size,
            incarnation=layout.incarnation,
        )

    def _await_work(
        self, response: pb.AskResponse, layout: Layout, n: int, wait: bool
    ) -> list[Assignment]:
        while (outcome := response.WhichOneof("outcome")) == "wait":
            self.finished = False
            if response.wait.study_changed:
                self.refresh()
            elif response.wait.paused:
                raise SessionPausedError(response.wait.reason, "FAILED_PRECONDITION")
            elif not wait or self._leases.held_by_this_thread():
                return []
            else:
                time.sleep(response.wait.retry_seconds)
            response, layout = self._ask(n)
        self.finished = outcome == "finished"
        if self.finished:
            return []
        work = response.work
        self._leases.hold(work.assignment_ids[:], work.lease_seconds)
        return self._covering(work.contexts[:], layout).assignments(work)

    def _renew(self, ids: list[int]) -> Iterable[int]:
        request = pb.RenewLeasesRequest(session=self.name, assignment_ids=ids)
        return list(self._call("RenewLeases", request).lost_assignment_ids)

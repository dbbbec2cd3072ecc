"""The protocol's calls, messages in and messages out. Every transport goes through `call`."""

import re
import secrets
import time
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

from crs_client.proto import result_pb2
from crs_client.proto import service_pb2 as pb
from crs_client.reading import read_strategy
from crs_client.transport import SERVICE
from crs_service import limits
from crs_service.errors import ConflictError, CrsError, InputError, StaleRevisionError
from crs_service.observations.entries import PAGE
from crs_service.plugin.registry import PLUGIN_FAULTS, Registry, describe_fault
from crs_service.service import checks, descriptions, requests, responses, results
from crs_service.service.folder import Folder
from crs_service.service.uploads import Uploads
from crs_service.session import lifecycle
from crs_service.session.imports import Import
from crs_service.session.session import Session, declared_in
from crs_service.study.changes import attaching_differences, changes, fixed_differences
from crs_service.study.study import parse_study


class Service:
    """Safe to call from many threads. A refusal is a CrsError.

    The default clock never jumps and, on most systems, stands still while the machine sleeps.
    """

    def __init__(
        self,
        state: Path,
        registry: Registry,
        lease_seconds: float = limits.DEFAULT_LEASE_SECONDS,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.folder = Folder(state, registry, clock)
        self._registry = registry
        self._lease_seconds = lease_seconds
        self._clock = clock
        self._uploads = Uploads(state)
        self._listed: dict[str, tuple[tuple[int, ...], pb.Session]] = {}
        self._handlers: dict[str, Callable[[Any], Any]] = {
            method.name: getattr(self, re.sub(r"\B([A-Z])", r"_\1", method.name).lower())
            for method in SERVICE.methods
        }

    def call(self, method: str, request: Any) -> Any:
        return self._handlers[method](request)

    def close(self) -> None:
        self.folder.close()

    def reclaim_leases(self, name: str, worker: str | None = None) -> None:
        """Take back a worker's leases, or else all, for a caller who knows the holders are gone."""

        def reclaim(session: Session) -> None:
            live = session.leases.live.items()
            session.release([id_ for id_, (_, terms) in live if worker in (None, terms.worker)])

        self.folder.host(name).run(reclaim)

    def declared(self, name: str) -> dict[str, Any]:
        """The budget and strategy in the last whole study that the session was given."""
        return self.folder.read(name, lambda session: session.declared)

    def create_session(self, request: pb.CreateSessionRequest) -> pb.CreateSessionResponse:
        study = requests.new_study(request)
        # Random high bits keep the workers of a deleted session out of its namesake.
        first_id = (1 + secrets.randbelow(2**21 - 1) << 32) + 1
        build = partial(lifecycle.create, study, self._registry, first_id)
        created = self.folder.create(study.name, build)

        def attach(session: Session) -> pb.Session:
            if differences := attaching_differences(session.study, study):
                loss = (
                    "" if session.summaries.pairs["count"].any() else ", which has no observations"
                )
                is_edit = not fixed_differences(session.study, study)
                advice = "Apply the edit with `crs update`, give it" if is_edit else "Give it"
                raise ConflictError(
                    f"session {study.name!r} was made from another study: in this one "
                    f"{'; '.join(differences)}. {advice} another name, or use `crs delete` on "
                    f"that session{loss}"
                )
            return descriptions.session_message(session, self._clock())

        description = self.folder.host(study.name).run(attach)
        return pb.CreateSessionResponse(session=description, created=created)

    def get_session(self, request: pb.GetSessionRequest) -> pb.GetSessionResponse:
        return pb.GetSessionResponse(session=self._describe(request.session, request.brief))

    def list_sessions(self, request: pb.ListSessionsRequest) -> pb.ListSessionsResponse:
        self._listed = listed = {name: self._list(name) for name in self.folder.names()}
        return pb.ListSessionsResponse(sessions=[session for _, session in listed.values()])

    def _list(self, name: str) -> tuple[tuple[int, ...], pb.Session]:
        try:
            version, known = self.folder.version(name), self._listed.get(name)
            if known and known[0] == version and not self.folder.is_open(name):
                return known
            if busy := self.folder.busy_session(name):  # a slow strategy holds up no listing
                return (), descriptions.progress_message(busy)
            return version, self._describe(name, brief=True)
        except CrsError as error:
            state = result_pb2.SESSION_STATE_UNAVAILABLE
            return (), pb.Session(name=name, state=state, reason=str(error))

    def _describe(self, name: str, brief: bool) -> pb.Session:
        return self.folder.read(
            name, lambda session: descriptions.session_message(session, self._clock(), brief)
        )

    def update_session(self, request: pb.UpdateSessionRequest) -> pb.UpdateSessionResponse:
        data, response = requests.study_data(request), pb.UpdateSessionResponse()
        overrides: dict[str, Any] = {"budget": request.budget} if request.HasField("budget") else {}
        if request.HasField("strategy"):
            overrides["strategy"] = read_strategy(request.strategy)
        edited = None if data is None else parse_study(data)

        def successor(old: Session) -> Session | None:
            study = (edited or old.study).replace(**overrides)
            declared = declared_in(edited) if edited else old.declared
            if differences := fixed_differences(old.study, study):
                raise InputError(
                    f"an update cannot change what is fixed in session {request.session!r}: "
                    f"in this study {'; '.join(differences)}. Give it another name, or start anew "
                    "with `crs run --fresh`, which keeps the old session"
                )
            response.changes.extend(changes(old.study, study))
            if request.resume and old.failure_pause:
                response.changes.append("resumed")
            if not response.changes and (
                declared == old.declared or request.revision != old.revision
            ):
                return None
            if request.revision != old.revision:
                raise StaleRevisionError(
                    f"session {request.session!r} is at revision {old.revision}, not "
                    f"{request.revision}: read it again, then repeat the update"
                )
            session = lifecycle.update(old, study, request.resume, self._clock())
            session.declared = declared
            return session

        self.folder.host(request.session).replace(successor, reload=request.resume)
        response.session.CopyFrom(self._describe(request.session, brief=False))
        return response

    def delete_session(self, request: pb.DeleteSessionRequest) -> pb.DeleteSessionResponse:
        return pb.DeleteSessionResponse(deleted=self.folder.delete(request.session))

    def ask(self, request: pb.AskRequest) -> pb.AskResponse:
        response = pb.AskResponse()
        self.folder.host(request.session).run(self._asking(request, response))
        return response

    def tell(self, request: pb.TellRequest) -> pb.TellResponse:
        response = pb.TellResponse()
        self.folder.host(request.session).run(_telling(request, response))
        return response

    def tell_and_ask(self, request: pb.TellAndAskRequest) -> pb.TellAndAskResponse:
        name = request.session or request.tell.session or request.ask.session
        if not {request.tell.session, request.ask.session} <= {"", name}:
            raise InputError("the tell and the ask name different sessions")
        response = pb.TellAndAskResponse()
        tell, ask = _telling(request.tell, response.tell), self._asking(request.ask, response.ask)

        def both(session: Session) -> None:
            # It raises for another session of this name, and must do so before the tell is kept.
            requests.is_outdated(request.ask.incarnation, session)
            tell(session)
            ask(session)

        self.folder.host(name).run(both)
        return response

    def _asking(
        self, request: pb.AskRequest, response: pb.AskResponse
    ) -> Callable[[Session], None]:
        arguments = requests.ask_arguments(request, self._lease_seconds)

        def ask(session: Session) -> None:
            if requests.is_outdated(request.incarnation, session) and not request.describe:
                # Not an error, so that the tell that came with it stands.
                reason = requests.study_changed(session)
                response.wait.MergeFrom(pb.Wait(reason=reason, paused=True, study_changed=True))
                return
            now = self._clock()
            outcome = session.ask(now=now, **arguments)
            responses.fill_ask_response(response, outcome, session, request.describe, now)

        return ask

    def renew_leases(self, request: pb.RenewLeasesRequest) -> pb.RenewLeasesResponse:
        lost = self.folder.host(request.session).run(
            lambda session: session.leases.renew(request.assignment_ids, self._clock())
        )
        return pb.RenewLeasesResponse(lost_assignment_ids=lost)

    def release_leases(self, request: pb.ReleaseLeasesRequest) -> pb.ReleaseLeasesResponse:
        ids = request.assignment_ids[:]
        self.folder.host(request.session).run(lambda session: session.release(ids))
        return pb.ReleaseLeasesResponse()

    def add_observations(self, request: pb.AddObservationsRequest) -> pb.AddObservationsResponse:
        host, response = self.folder.host(request.session), pb.AddObservationsResponse()
        runs = host.run(partial(requests.imported_runs, request))
        key, pages = (request.session, request.upload_id, request.incarnation), runs.pages
        if in_parts := request.more or request.part:
            pages = self._uploads.add(key, request.part, runs).pages
        if request.more:
            return response

        def prepare(session: Session) -> Iterable[None] | None:
            requests.check_incarnation(request.incarnation, session)
            checked = Import(session, request.import_id, pages)
            response.duplicate = checked.repeats is not None
            response.import_id = checked.batch.id if checked.repeats is None else checked.repeats
            response.added = 0 if response.duplicate else checked.batch.size
            return None if response.duplicate else checked.steps()

        try:
            if in_parts or len(runs.seeds) > PAGE:
                host.run_large(prepare)
            else:
                host.run(lambda session: list(prepare(session) or ()))
        finally:
            self._uploads.drop(key)
        return response

    def discard_runs(self, request: pb.DiscardRunsRequest) -> pb.DiscardRunsResponse:
        selection, response = requests.selection(request), pb.DiscardRunsResponse()

        def successor(old: Session) -> Session | None:
            session = lifecycle.discard(old, selection, self._clock())
            before, after = old.summaries.pairs, (session or old).summaries.pairs
            response.runs = int((before["count"] - after["count"]).sum())
            response.failures = int((before["failed"] - after["failed"]).sum())
            return session

        self.folder.host(request.session).replace(successor, reload=False)
        response.session.CopyFrom(self._describe(request.session, brief=True))
        return response

    def list_observations(self, request: pb.ListObservationsRequest) -> pb.ListObservationsResponse:
        def page(session: Session) -> pb.ListObservationsResponse:
            requests.check_incarnation(request.incarnation, session)
            return responses.observations_page(session, request.page)

        return self.folder.read(request.session, page)

    def get_checks(self, request: pb.GetChecksRequest) -> pb.GetChecksResponse:
        return self.folder.read(request.session, lambda session: checks.describe(session, request))

    def record_checks(self, request: pb.RecordChecksRequest) -> pb.RecordChecksResponse:
        self.folder.host(request.session).run(lambda session: checks.record(session, request))
        return pb.RecordChecksResponse()

    def get_result(self, request: pb.GetResultRequest) -> pb.GetResultResponse:
        with self.folder.detached(request.session, request.history) as session:
            response = pb.GetResultResponse()
            results.result_message(session, request.history, request.overrides, response.result)
        return response

    def predict(self, request: pb.PredictRequest) -> pb.PredictResponse:
        with self.folder.detached(request.session) as session:
            return results.predictions_message(session, request)

    def list_strategies(self, request: pb.ListStrategiesRequest) -> pb.ListStrategiesResponse:
        response = pb.ListStrategiesResponse(problems=self._registry.faults)
        for name, offer in sorted(self._registry.strategies.items()):
            try:
                response.strategies.append(descriptions.strategy_message(offer))
            except PLUGIN_FAULTS as error:
                response.strategies.add(name=name, summary=offer.summary, package=offer.package)
                cause = describe_fault(error)
                response.problems.append(f"the options of {name!r} cannot be listed: {cause}")
        return response


def _telling(request: pb.TellRequest, response: pb.TellResponse) -> Callable[[Session], None]:
    def tell(session: Session) -> None:
        statuses = session.tell(*requests.tell_arguments(request, session))
        response.statuses.extend(statuses)  # type: ignore[arg-type]

    return tell

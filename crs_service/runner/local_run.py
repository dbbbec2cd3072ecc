"""A study that runs in this process: what `crs run` and `crs_service.run` both do."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import quote

import crs_client
from crs_service.plugin.registry import Registry, discover
from crs_service.readers.study_files import StudyFile
from crs_service.runner.options import RunOptions
from crs_service.runner.progress import say
from crs_service.runner.runnables import Runnable
from crs_service.runner.working import work
from crs_service.service.assumptions import keep_assumptions
from crs_service.service.local import local_client
from crs_service.service.service import Service
from crs_service.store.retiring import retire
from crs_service.system import DEFAULT_STATE


@dataclass(frozen=True)
class LocalRun:
    """A session that this process alone writes. Get one from `open_run`."""

    session: crs_client.Session
    service: Service
    study_file: Path | None
    state: Path
    """As the user gave it."""

    def work(self, options: RunOptions, simulator: Runnable) -> None:
        """Run the session to its end. Raises CrsError if it pauses or the simulator is faulty."""
        not_inputs = *options.not_inputs, self.service.folder.path, *filter(None, [self.study_file])
        place = () if self.state == DEFAULT_STATE else ("--state", self.state)
        with ExitStack() as stack:
            if options.dashboard:
                from crs_service.transports.watching import serve_dashboard  # slow to load

                url = stack.enter_context(serve_dashboard(self.service))
                options.say(f"Watch it at {url}/#session={quote(self.session.name)}")
            work(replace(options, not_inputs=not_inputs, place=place), self.session, simulator)


@contextmanager
def open_run(
    file: StudyFile,
    state: Path | None,
    registry: Registry | None = None,
    fresh: bool = False,
    say: Callable[[str], None] = say,
) -> Iterator[LocalRun]:
    """Create the study's session under `state`, or resume it with the study's edits applied.

    Without a `state` the session lasts as long as the `with`. With `fresh`, one that is there
    already is kept under another name.
    """
    name = file.study.name
    with ExitStack() as stack:
        folder = state or Path(stack.enter_context(TemporaryDirectory(prefix="crs-")))
        if fresh and (kept := retire(folder, name)):
            say(f"The earlier session {name!r} is kept as {kept!r}.")
        # Nobody else could take a lease over, so the service's clock stands still and none expires.
        # The path is absolute, since a simulator in this process may change the working folder.
        service = Service(folder.absolute(), registry or discover(), clock=lambda: 0.0)
        client = stack.enter_context(local_client(service))
        if name in service.folder.names():
            service.reclaim_leases(name)
            session = client.session(name)
            _apply_edits(session, file, service.declared(name), say)
            _say_where_it_stands(session, say)
        else:
            session = client.create_session(file.data)
            if state:
                say(f"Starting session {name!r} in {state}.")
            for note in file.notes:
                say(note)
        keep_assumptions(session, file.assumptions)
        yield LocalRun(session, service, file.path, folder)


def _apply_edits(
    session: crs_client.Session,
    file: StudyFile,
    declared: dict[str, Any],
    say: Callable[[str], None],
) -> None:
    # What the file has said all along must not undo a `crs update` that came since.
    kept: dict[str, Any] = {}
    for key, value in ("budget", file.study.budget), ("strategy", file.study.strategy.model_dump()):
        if value == declared[key] and value != session.study[key]:
            kept[key] = session.study[key]
    changes = session.update(file.data, resume=True, **kept)
    if edits := [change for change in changes if change != "resumed"]:
        say(f"The study has changed: {'; '.join(edits)}.")
    if "budget" in kept:
        say(f"Keeping the budget of {kept['budget']:,} from an earlier update.")
    if "strategy" in kept:
        say(f"Keeping the strategy {kept['strategy']['name']} from an earlier update.")


def _say_where_it_stands(session: crs_client.Session, say: Callable[[str], None]) -> None:
    status = session.status()
    if status["state"] == "finished":
        say(
            f"Session {session.name!r} has finished already. To go further, edit the study; to "
            "start anew, use --fresh."
        )
    else:
        done = f"{status['replications']:,} of {status['budget']:,} replications"
        say(f"Resuming session {session.name!r} at {done}.")

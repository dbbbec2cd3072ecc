"""What every kind of simulator offers."""

import copy
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, Self

from crs_client import Assignment, Failure
from crs_client.answers import Shape
from crs_service.simulators.outputs import ONE_NUMBER, Aborted, Outcome
from crs_service.simulators.processes.children import GRACE_SECONDS, Child, Children
from crs_service.simulators.processes.programs import is_file
from crs_service.simulators.sources import with_what_they_load


class Simulator:
    """Travels to a cluster's workers before it has started anything."""

    why_silent: ClassVar[str] = "it may hang"

    def __init__(self, folder: Path, timeout: float | None, shape: Shape = ONE_NUMBER) -> None:
        self.folder = folder.resolve()
        """Its working folder."""
        self.environment: dict[str, str] = {}
        """Variables beside those of this process."""
        self.timeout = timeout
        self.shape = Shape(tuple(shape.outputs), tuple(shape.treatments_at_once))
        self.parameters: Mapping[str, Mapping[str, Any]] = {}
        """Those of each treatment, for a call that serves them all."""
        self.orders: Mapping[str, list[Any]] = {}
        """For each variable or parameter that is an ordered category, its labels in order."""
        self.project = self.folder
        """The study's folder, in which any file may be an input."""
        self.warnings: list[str] = []
        self.passed_over: list[str] = []
        """The numbers that its last run printed beside the one that was taken for its value."""
        self.seconds = math.nan
        """How long its last answer took, without the loading of a process that it keeps."""
        self._home = self.folder
        self._child: Child | None = None

    @property
    def words(self) -> list[str]:
        """How the user named it: a command with its placeholders, or a file and a function."""
        raise NotImplementedError

    def simulate(self, job: Assignment, children: Children) -> Outcome:
        """Run the job's one seed. SimulatorError means that no other job would fare better."""
        raise NotImplementedError

    def files(self) -> list[Path]:
        """The files that its words name, and the source files that those plainly load."""
        named = (self._home / word.rpartition("=")[2] for word in self.words)
        return with_what_they_load(filter(is_file, named), self._home)

    def for_worker(
        self, folder: Path | None = None, environment: Mapping[str, str] | None = None
    ) -> Self:
        """A copy that has started nothing, and will run in `folder` with these added variables."""
        twin = copy.copy(self)
        twin._child, twin.folder = None, folder or self.folder
        twin.environment = {**self.environment, **(environment or {})}
        return twin

    def restart(self, children: Children) -> list[str]:
        """End its process if it keeps one, and return the answers that it left unasked for."""
        child, self._child = self._child, None
        if child is None:
            return []
        child.close_input()
        child.wait(GRACE_SECONDS)
        children.end(child)
        return self.unasked_answers(child)

    def unasked_answers(self, child: Child) -> list[str]:
        """What one of its processes printed after its last answer, and could be taken for one."""
        return []

    def settings(self) -> dict[str, Any]:
        """What the host of a function must know of the study."""
        at_once = bool(self.shape.treatments_at_once)
        depth = at_once + bool(self.shape.outputs)
        return {"at_once": at_once, "depth": depth, "orders": dict(self.orders)}

    def request(self, job: Assignment) -> dict[str, Any]:
        """What it is told of a job."""
        if not self.shape.treatments_at_once:
            which: dict[str, Any] = {"treatment": job.treatment, "parameters": job.parameters}
        else:
            names = [name for name in self.shape.treatments_at_once if name not in job.excluded]
            parameters = {name: self.parameters.get(name, {}) for name in names}
            which = {"treatments": names, "parameters": parameters}
        return {"context": job.context, **which, "seed": job.seeds[0]}

    def _timed_out(self) -> str:
        return f"the simulator gave no answer within the --timeout of {self.timeout:g} s"


def failure(cause: object, child: Child, children: Children) -> Failure:
    """End a process whose state is in doubt, and say why."""
    children.end(child)
    return Aborted(f"{cause}. {child.last_output}")

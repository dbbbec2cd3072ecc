"""What the run loop needs of any kind of workers."""

from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import AbstractContextManager
from pathlib import Path
from typing import NamedTuple, Self

from crs_client import Assignment
from crs_service.runner.copying.digests import Memory
from crs_service.simulators.outputs import Outcome

# A chunk that turns out slow is cut short after this time, so that what is done gets saved. It is
# a judgement of how much work a kill may cost.
LONGEST_CHUNK_SECONDS = 1.0


class ChunkResult(NamedTuple):
    outcomes: list[Outcome]
    """Of a chunk's first jobs. The others were not run."""
    seconds: float
    """For the whole chunk, with any start of a process."""
    call_seconds: Sequence[float] = ()
    """For each outcome, how long the simulator's call took. Empty if the calls were not timed."""
    unasked: Sequence[str] = ()
    """Where a process was ended to make way for a new one: the answers that it gave unasked."""
    passed_over: Sequence[Sequence[str]] = ()
    """In a new process, for each job: the bare numbers that it printed before its value."""


class Workers:
    """Runs chunks of jobs, which are assignments of one seed each. Use it in a `with`."""

    slots = 1
    """How many chunks can run at once."""
    is_cluster = False
    """Whether `slots` may change, and each chunk is costly to send."""
    can_restart = False
    """Whether `afresh` really starts a new process."""
    chunk_seconds = 0.02
    """How long a chunk should take, for the cost of sending it not to matter. A judgement."""
    warnings: Sequence[str] = ()
    """Problems that showed when the simulators were ended."""

    def submit(self, jobs: list[Assignment], afresh: bool = False) -> Future[ChunkResult]:
        """With `afresh`, all of the jobs are run in turn in a process that has run nothing yet."""
        raise NotImplementedError

    def files(self) -> list[Path]:
        """The simulator's source files, as far as they are known."""
        return []

    def folders(self) -> list[Path]:
        """Those in which any file may be an input."""
        return []

    def memory(self) -> Memory | None:
        """What a Python function of this process holds now."""
        return None

    def command(self) -> str:
        """Text that changes when the user names another simulator, and not when a folder moves."""
        return ""

    def refresh(self) -> None:
        """Count the slots again."""

    def last_output(self) -> str:
        """That of a simulator at work, as the end of a message. Empty where it is out of reach."""
        return ""

    def close(self) -> None:
        """End all that still runs."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class CallerProcess(Workers):
    """The function in the caller's own process, of which other workers run copies."""

    left_behind: Sequence[str] = ()
    """What the copies are known to lack."""

    def comparing(self, folder: Path | None) -> AbstractContextManager[None]:
        """Surrounds calls of `run_for_comparison`, which work in `folder` if it is given, and then
        undoes what it can of their effects."""
        raise NotImplementedError

    def run_for_comparison(self, job: Assignment) -> Outcome:
        """Make one run to compare with theirs, silently and within the timeout."""
        raise NotImplementedError

"""Simulated workers, who run a session through its own `ask` and `tell`."""

from collections import deque

from crs_service.lab.outputs import Outputs
from crs_service.session.outcomes import Assignments
from crs_service.session.session import Session


class SimulatedWorkers:
    """Each worker asks for a batch. The oldest batch is told first, and then all who are idle ask
    again, so with W workers a strategy chooses while W − 1 batches are unanswered.
    """

    def __init__(self, session: Session, outputs: Outputs, workers: int, batch: int) -> None:
        self._session = session
        self._outputs = outputs
        self._workers = workers
        self._batch = batch
        self._width = session.design.answer_size
        self._issued = session.summaries.pairs.reshape(-1)["issued"]
        self._out: deque[Assignments] = deque()

    def run(self, budget: int) -> None:
        """Work until the session is finished, or `budget` of its replications are spent."""
        session, summaries, out = self._session, self._session.summaries, self._out
        while True:
            while len(out) < self._workers and (
                left := budget - summaries.spent - summaries.outstanding
            ):
                work = session.ask(min(self._batch, left))
                if not isinstance(work, Assignments):
                    break
                out.append(work)
            session.allocator.raise_fault()
            if not out:
                return
            ids, spans, *_ = out.popleft()
            sizes = [size * self._width for size in spans[:, 2].tolist()]
            session.tell(list(ids), sizes, self._outputs.told(spans, self._issued))
            session.events.clear()  # nothing is stored here

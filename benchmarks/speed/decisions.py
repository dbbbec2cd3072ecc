"""How the time of a decision grows with the number of contexts."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.speed.harness import Finding, Step, output, rates, study
from crs_service.observations.seeds import expand
from crs_service.plugin.registry import discover
from crs_service.session import lifecycle
from crs_service.session.outcomes import Assignments
from crs_service.session.session import Session
from crs_service.study.study import parse_study


def past_first_stage(data: dict[str, Any]) -> Session:
    session = lifecycle.create(parse_study(data), discover())
    while size := min(session.allocator.minimum_budget(), 100_000):
        work = session.ask(size)
        assert isinstance(work, Assignments)
        rows, treatments = divmod(expand(work.spans)[0], len(data["treatments"]))
        values = output(rows, treatments, work.seeds).tolist()
        session.tell(list(work.ids), work.spans[:, 2].tolist(), values)
    return session


def session_round(data: dict[str, Any]) -> Step:
    """One ask and one tell of one replication, on a session in memory."""
    session, treatments = past_first_stage(data), len(data["treatments"])

    def step() -> None:
        work = session.ask(1)
        assert isinstance(work, Assignments)
        row, treatment = divmod(work.spans.item(0), treatments)
        session.tell([work.ids[0]], [1], [output(row, treatment, work.seeds.item(0))])
        session.events.clear()  # they are for the checkpoint

    return step


def measure(folder: Path) -> Iterator[Finding]:
    for name in ("crs1", "auto"):
        rate = rates({f"{m}": session_round(study("a", m, 6, name)) for m in (1000, 10_000)})
        yield Finding(f"`{name}` at 1,000 contexts, µs a decision", 1e6 / rate["1000"])
        yield Finding("… at 10,000, as a multiple", rate["1000"] / rate["10000"], at_most=1.5)

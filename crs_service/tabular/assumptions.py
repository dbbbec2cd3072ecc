"""What a reader assumed where a file left the meaning open."""

import json
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

_LONGEST_SHOWN = 100

_log = logging.getLogger(__name__)
_noted: ContextVar[list[str]] = ContextVar("assumptions")


def assume(reading: object) -> None:
    """Warn of it now, and keep it for the result. It says how to declare otherwise."""
    if str(reading) not in (noted := _noted.get([])):
        _log.warning("%s", reading)
        noted.append(str(reading))


def how_to_keep(cells: Sequence[str]) -> str:
    """Both ways to declare that these cells are labels. The second needs no study."""
    listed = json.dumps([cell[:_LONGEST_SHOWN] for cell in cells], ensure_ascii=False)
    return (
        f"To declare a label, add labels = {listed} to the study, or write the cell as "
        f'="{cells[0][:_LONGEST_SHOWN]}"'
    )


@contextmanager
def noting_assumptions() -> Iterator[list[str]]:
    """A list that receives all that is assumed within the block."""
    noted: list[str] = []
    token = _noted.set(noted)
    try:
        yield noted
    finally:
        _noted.reset(token)

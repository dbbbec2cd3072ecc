"""Errors whose message is meant for the user. Each carries the gRPC status that it travels as."""

import difflib
import itertools
from collections.abc import Iterable


class CrsError(Exception):
    """A refusal that names its cause. Nothing has changed."""

    status = "FAILED_PRECONDITION"


class InputError(CrsError, ValueError):
    """A study, file or request that cannot be used as it is."""

    status = "INVALID_ARGUMENT"


class NotFoundError(CrsError):
    status = "NOT_FOUND"


class ConflictError(CrsError):
    """Something else already stands under that name or id."""

    status = "ALREADY_EXISTS"


class StaleRevisionError(CrsError):
    status = "ABORTED"


class PluginError(CrsError):
    """A plugin is missing, raised, or returned nonsense."""


class InUseError(CrsError):
    """Another process is writing that session."""


class DamagedError(CrsError):
    status = "DATA_LOSS"


class UnavailableError(CrsError):
    """A passing fault, such as a full disk. The same call may succeed later."""

    status = "UNAVAILABLE"


def printable(text: str) -> str:
    """Spell out control characters, so that a label or a message cannot steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def listed(names: Iterable[str], most: int = 5) -> str:
    """The first few, for a message."""
    shown = list(itertools.islice(names, most + 1))
    return ", ".join(shown[:most]) + (", …" if len(shown) > most else "")


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else a list."""
    names = list(known)
    folded = {name.casefold(): name for name in names}
    if nearest := difflib.get_close_matches(word.casefold(), folded, n=1):
        return f"did you mean {folded[nearest[0]]!r}?"
    if not names:
        return "none is expected here"
    return f"expected one of: {listed(names, most=20)}"

"""Keeps what was assumed in reading a file with the session, so that every result repeats it."""

from collections.abc import Sequence

from crs_client import Finding, Session
from crs_service.diagnostics.findings import ASSUMED


def keep_assumptions(session: Session, assumed: Sequence[str], import_id: str = "") -> None:
    """They take the place of the last ones about the study, or about that import."""
    kind = f"{ASSUMED} {import_id}".rstrip()
    if assumed:
        lines = (" ".join(line.splitlines()).removesuffix(".") + "." for line in assumed)
        session.record_checks([Finding(kind, "\n".join(lines), withholds=False)])
    else:
        session.record_checks(cleared=[kind])

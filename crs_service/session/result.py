"""What a session's data say."""

from crs_service.session.session import Session


def current_pcs(session: Session) -> tuple[float, float, float]:
    """Estimates of PCS_E, PCS_M and PCS_A, or NaN where the data give none yet."""
    return (float("nan"),) * 3

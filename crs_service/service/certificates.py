"""Puts a stop's certificate into the protocol's message."""

from crs_client.proto import result_pb2
from crs_service.stopping.rule import Certificate


def certificate_message(certificate: Certificate) -> result_pb2.Certificate:
    """All but its warnings, which join those of the result."""
    return result_pb2.Certificate(
        certified=certificate.certified,
        tolerance=certificate.tolerance,
        confidence=certificate.confidence,
        open_contexts=certificate.open_contexts.tolist(),
        replications_needed=certificate.replications_needed.tolist(),
        total_replications_needed=certificate.total_replications_needed,
        scope=certificate.scope,
        assumes=certificate.assumes,
        blind_spot=certificate.blind_spot,
        notice=certificate.notice,
    )

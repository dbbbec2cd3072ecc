"""Puts results and predictions into the protocol's messages."""

from crs_client.proto import result_pb2
from crs_client.proto import service_pb2 as pb
from crs_service.session.session import Session


def result_message(session: Session, with_history: bool) -> result_pb2.Result:
    raise NotImplementedError


def predictions_message(session: Session, request: pb.PredictRequest) -> pb.PredictResponse:
    raise NotImplementedError

"""Protobuf's JSON mapping, lenient about the shapes that R, MATLAB and Julia give their JSON."""

import json
from typing import Any, TypeVar

from google.protobuf import json_format
from google.protobuf.message import Message

from crs_service.errors import InputError

Request = TypeVar("Request", bound=Message)


def parse(body: bytes, request: Request) -> Request:
    try:
        return json_format.Parse(body or b"{}", request)
    except json_format.ParseError as error:
        raise InputError(str(error)) from None


def render(reply: Message) -> str:
    data: Any = json_format.MessageToDict(reply)
    return json.dumps(data) + "\n"

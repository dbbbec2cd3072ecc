"""What R asks of a result once the run is over: to read it again, its rule, and its report.

R keeps the text of the message that brought it a result, and sends that back. So a rule needs
neither the checkpoint nor the server that the result came from.
"""

import json
from pathlib import Path
from typing import Any

from google.protobuf import json_format
from pydantic import Field

from crs_client import Result, reading, values
from crs_client.proto import result_pb2, service_pb2
from crs_service.layout.rule import best_rule, what_it_loses
from crs_service.plugin.registry import discover
from crs_service.report.files import check_report_path
from crs_service.report.html import write_report
from crs_service.service.local import local_client
from crs_service.service.service import Service
from crs_service.study.validation import Section, validate
from crs_service.transports.json_mapping import render

Message = dict[str, Any]


class _Read(Section):
    name: str
    state: str
    overrides: dict[str, Any] = Field(default_factory=dict)


class _Rule(Section):
    message: str
    depth: Any  # `best_rule` has the words for a wrong one


class _Report(Section):
    message: str
    file: str
    across: str | None = None
    up: str | None = None


def result_message(
    service: Service, name: str, study: dict[str, Any], overrides: dict[str, Any]
) -> Message:
    """The result as the HTTP port gives it, with the history and the study that a report shows."""
    fields = values.to_fields(overrides)
    request = service_pb2.GetResultRequest(session=name, history=True, overrides=fields)
    return {"result": json.loads(render(service.call("GetResult", request).result)), "study": study}


def read(arguments: object) -> Message:
    """For `crs_read()`: a saved session as it stands."""
    request = validate(_Read, arguments)
    service = Service(Path(request.state), discover())
    with local_client(service) as client:
        study = client.session(request.name).study
        return result_message(service, request.name, study, request.overrides)


def rule(arguments: object) -> Message:
    """For `crs_rule()`: the JSON of `crs rule`, and its loss in words."""
    request = validate(_Rule, arguments)
    found = best_rule(_result_in(json.loads(request.message)), request.depth)
    return {"rule": found, "what_it_loses": what_it_loses(found)}


def report(arguments: object) -> Message:
    """For `crs_report()`."""
    request = validate(_Report, arguments)
    message = json.loads(request.message)
    check_report_path(path := Path(request.file))
    write_report(path, _result_in(message), message["study"], request.across, request.up)
    return {}


def _result_in(message: Message) -> Result:
    # A shared server may be of a later release.
    result = result_pb2.Result()
    json_format.ParseDict(message["result"], result, ignore_unknown_fields=True)
    return reading.read_result(result)

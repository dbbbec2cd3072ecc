"""What R asks of a result once the run is over: to read it again, its rule, and its report.

R keeps the text of the message that brought it a result, and sends that back. So a rule needs
neither the checkpoint nor the server that the result came from.
"""

import json
from pathlib import Path
from typing import Any

from pydantic import Field

from crs_client import values
from crs_client.proto import service_pb2
from crs_service.layout import palette
from crs_service.layout.map_table import read_table
from crs_service.layout.rule import best_rule, what_it_loses
from crs_service.layout.rule_drawing import draw_rule, draw_tree
from crs_service.plugin.registry import discover
from crs_service.report import for_r
from crs_service.report.files import check_report_path
from crs_service.report.html import write_report
from crs_service.service.local import local_client
from crs_service.service.service import Service
from crs_service.study.validation import Section, validate
from crs_service.transports.json_mapping import render

Message = dict[str, Any]

# A small result carries its default figures. The R package's plot.R has the same limit, and why.
_MOST_ROWS_WITH_FIGURES = 2_000


class _Read(Section):
    name: str
    state: str
    overrides: dict[str, Any] = Field(default_factory=dict)


class _Rule(Section):
    message: str
    depth: Any  # `best_rule` has the words for a wrong one


class _SavedRule(Section):
    tree: dict[str, Any]
    treatments: list[str]
    best: list[str | None]
    notes: list[str]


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
    result = service.call("GetResult", request).result
    message = {"result": json.loads(render(result)), "study": study}
    if len(result.best) <= _MOST_ROWS_WITH_FIGURES:
        message |= for_r.figures({"message": json.dumps(message), "what": ["map", "gaps"]})
    return message


def read(arguments: object) -> Message:
    """For `crs_read()`: a saved session as it stands."""
    request = validate(_Read, arguments)
    service = Service(Path(request.state), discover())
    with local_client(service) as client:
        study = client.session(request.name).study
        return result_message(service, request.name, study, request.overrides)


def rule(arguments: object) -> Message:
    """For `crs_rule()`: the JSON of `crs rule`, and its loss in words, and its figure."""
    request = validate(_Rule, arguments)
    result = for_r.read_result(json.loads(request.message)["result"])
    found = best_rule(result, request.depth, table=(table := read_table(result)))
    figure = draw_rule(found, table.looks).as_json()
    return {"rule": found, "what_it_loses": what_it_loses(found), "figure": figure}


def draw_saved_rule(arguments: object) -> Message:
    """For `plot()` of a rule that was saved without its figure."""
    rule = validate(_SavedRule, arguments)
    chosen = [index for index, name in enumerate(rule.treatments) if name in rule.best]
    looks = palette.looks_by_name(rule.treatments, chosen)
    return {"figure": draw_tree(rule.tree, looks, rule.notes).as_json()}


def report(arguments: object) -> Message:
    """For `crs_report()`."""
    request = validate(_Report, arguments)
    message = json.loads(request.message)
    check_report_path(path := Path(request.file))
    result = for_r.read_result(message["result"])
    write_report(path, result, message["study"], request.across, request.up)
    return {}

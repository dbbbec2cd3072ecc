"""The report: one HTML file that opens offline. The dashboard's page is built the same way."""

import base64
import hashlib
import html
import json
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any, NamedTuple

import numpy as np

from crs_client.types import Result
from crs_service.layout.figures import drawing_of
from crs_service.layout.page import page_data
from crs_service.report.files import is_page, replacing

_COMPONENTS = "dom", "map", "drawing", "detail", "slider", "economics", "charts", "download", "view"
_DATA = 'id="data">'


class Document(NamedTuple):
    text: str
    policy: str
    """The Content-Security-Policy that allows this page's own script and style, and no other."""


def write_report(
    path: Path,
    result: Result,
    study: Mapping[str, Any],
    x: str | None = None,
    y: str | None = None,
    figure: str = "map",
    where: Mapping[str, Any] | None = None,
) -> None:
    """Write the page, or one figure where the name is a figure's.

    `result` should hold its history, and `study` is the client's `Session.study`. The other
    arguments are those of `drawing_of`.
    """
    if not is_page(path):
        from crs_service.report.figure import figure_of, save_figure  # slow to import

        save_figure(path, figure_of(drawing_of(result, figure, x, y, where)))
        return
    data = page_data(result, study, x, y, with_rule=True)
    page = document(f"{data['session']}: decision map", "report.js")
    before, _, after = page.text.partition(_DATA)
    with replacing(path) as file:
        file.write(f"{before}{_DATA}".encode())
        # The data are written part by part, since a large page's text takes hundreds of megabytes.
        for number, (key, part) in enumerate(data.items()):
            file.write(f'{"," if number else "{"}"{key}":'.encode())
            # With no "<" in it, no label can end the element that holds the data.
            file.write(to_json(part).replace("<", "\\u003c").encode())
        file.write(f"}}{after}".encode())


def document(title: str, main: str, connect: str = "'none'") -> Document:
    """A page of the shared components, started by the script `main`."""
    script = '"use strict";\n' + "\n".join(
        map(_asset, (*(f"{name}.js" for name in _COMPONENTS), main))
    )
    style = _asset("page.css")
    policy = (
        f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; "
        f"img-src data:; connect-src {connect}; base-uri 'none'; form-action 'none'; "
        "require-trusted-types-for 'script'"
    )
    text = Template(_asset("page.html")).substitute(
        title=html.escape(title),
        policy=policy,
        style=style,
        script=script,
    )
    return Document(text, policy)


def to_json(data: object) -> str:
    return json.dumps(data, separators=(",", ":"), allow_nan=False, default=_listed)


def _listed(array: np.ndarray) -> list[Any]:
    """Arrays become lists one at a time, as they are written. NaN becomes null."""
    if array.dtype == float:
        array = np.where(np.isnan(array), np.array(None), array)
    return array.tolist()


def _asset(name: str) -> str:
    return (resources.files(__package__) / "assets" / name).read_text(encoding="utf-8")


def _digest(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"

"""The report: one HTML file that opens offline."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rich.console import Console

from crs_client.types import Result
from crs_service.report.terminal import print_result


def write_report(path: Path, result: Result, study: Mapping[str, Any]) -> None:
    """`result` should hold its history, and `study` is the client's `Session.study`."""
    console = Console(record=True, file=io.StringIO(), width=120)
    print_result(result, console)
    path.write_text(console.export_html(), encoding="utf-8")

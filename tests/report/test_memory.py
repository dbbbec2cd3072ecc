"""A report is made without holding a dict for every context and treatment."""

import tracemalloc

from typer.testing import CliRunner

from crs_service.cli import app
from crs_service.service.local import local_client
from tests.report.health_model import finished
from tests.support import study_data


def test_a_lazy_result_has_the_same_rows(tmp_path, monkeypatch):
    monkeypatch.setattr("crs_client.lazy._CHUNK", 4)
    exclude = [{"treatment": "t1", "where": {"age": 70}}]
    session = finished(tmp_path, 3, 3, exclude=exclude, weights=[1, 2, 3, 4, 5, 6])
    whole, lazy = session.result(), session.result(lazy=True)
    for expected, found in (whole, lazy), (whole["cost_effectiveness"], lazy["cost_effectiveness"]):
        rows, read = expected["contexts"], found["contexts"]
        assert list(read) == rows and read[-1] == rows[-1] and len(read) == len(rows)
        assert all(list(read[part]) == rows[part] for part in (slice(1, 6), slice(1, None, 2)))


def test_a_report_takes_less_memory_than_the_dicts_of_its_result(service, tmp_path):
    client = local_client(service)
    client.create_session(study_data(2, name="small"))
    contexts = {"x": list(range(100)), "y": list(range(50))}
    session = client.create_session(study_data(contexts, 10, budget=10**6))

    def report(name):
        arguments = ["report", name, "--state", tmp_path / "state", "-o", tmp_path / "page.html"]
        assert CliRunner().invoke(app, list(map(str, arguments))).exit_code == 0

    def peak(action, *arguments):
        tracemalloc.start()
        try:
            action(*arguments)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    report("small")  # Imports and compilation are not to be counted.
    assert peak(report, "trial") < peak(session.result)

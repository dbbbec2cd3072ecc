import json
import shutil
from pathlib import Path

import pytest

from crs_service.plugin.registry import discover
from crs_service.service.local import local_client
from crs_service.service.service import Service
from crs_service.store.format import VERSION
from tests.fixtures import eventful_format_2
from tests.fixtures.make_checkpoints import simulate

FIXTURES = Path(__file__).parents[1] / "fixtures"
CHECKPOINTS = sorted(FIXTURES.glob("format-*/*.sqlite"))


def test_every_format_has_its_checkpoints():
    folders = {path.parent.name for path in CHECKPOINTS}
    assert folders == {f"format-{version}" for version in range(1, VERSION + 1)}


@pytest.mark.parametrize("path", CHECKPOINTS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_released_checkpoint_opens_whole_and_resumes(path, tmp_path):
    expected = json.loads((path.parent / "expected.json").read_text())[path.stem]
    shutil.copy(path, tmp_path)
    service = Service(tmp_path, discover())
    with local_client(service) as client:
        session = client.session(path.stem)
        assert [row["value"] for row in session.observations()] == expected["values"]
        assert [pair["count"] for pair in session.records("pairs")] == expected["counts"]
        service.reclaim_leases(path.stem)
        again = session.ask(100)
        assert sorted(seed for a in again for seed in a.seeds) == expected["held"]
        session.release(again)
        result = session.run(simulate, batch=100)
        assert result["state"] == "finished"
        assert [context["best"] for context in result["contexts"]] == ["t0", "t1"]
        asked = [row for row in session.observations() if row["origin"] == "asked"]
        assert len({(row["seed"], row["treatment"]) for row in asked}) == result["replications"]


def is_corrected(name, row):
    """That release left imported runs unpaired, which a model carried to every context. And it
    pooled each scenario by itself."""
    has_imports = (row["age"], row["sex"]) == (60, "f") and name != "at-once"
    return has_imports or name in ("crs2", "pooled")


@pytest.mark.parametrize("name", eventful_format_2.STUDIES)
def test_a_session_with_a_history_reads_and_goes_on_as_its_release_did(name, tmp_path):
    released = json.loads((eventful_format_2.FOLDER / f"{name}.json").read_text())
    found = eventful_format_2.read(name, tmp_path)
    for row, expected in zip(found.pop("pairs"), released.pop("pairs"), strict=True):
        if not is_corrected(name, row):
            assert row == pytest.approx(expected)
            continue
        assert row.keys() == expected.keys()
        assert (row["count"], row["treatment"]) == (expected["count"], expected["treatment"])
        if name == "pooled":
            own = "mean", "standard_error"
            assert [row[key] for key in own] == pytest.approx([expected[key] for key in own])
        else:
            assert row["mean"] == pytest.approx(expected["mean"], abs=expected["standard_error"])
        error = max(row["gap_standard_error"] or 0, expected["gap_standard_error"] or 0)
        assert row["gap"] == pytest.approx(expected["gap"], abs=error)
    if name not in ("crs1", "crs2"):  # Only the paper's rules promise the same choices.
        del found["later_choices"], released["later_choices"]
    assert found == released

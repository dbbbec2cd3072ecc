import json
import re
import shutil
from pathlib import Path

import pytest

from crs_client import CrsError
from crs_service import limits
from crs_service.store.retiring import retire
from tests.support import noise, run_crs, study_data


def test_the_docs_state_every_limit():
    page = (Path(__file__).parents[2] / "docs/reference/limits.md").read_text(encoding="utf-8")
    stated = [int(figure.replace(",", "")) for figure in re.findall(r"\| ([\d,]+) \|", page)]
    actual = [
        value for name, value in vars(limits).items() if name.isupper() and type(value) is int
    ]
    assert sorted(stated) == sorted(actual)


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (study_data({f"v{n}": list(range(100)) for n in range(6)}), "1,000,000,000,000, and the"),
        (study_data(2, 1001), "too many treatments"),
        (study_data(10_000, 1000), "too many pairs"),
        (study_data(100, 1000, common_random_numbers=True), "too many paired differences"),
        (study_data({"x": ["a" * 1001]}), "too many characters"),
        (study_data(budget=10**9), "budget should be less than or equal to 500000000"),
    ],
)
def test_a_study_beyond_a_limit_is_refused(client, study, message):
    with pytest.raises(CrsError, match=message):
        client.create_session(study)


def test_one_session_too_many_is_refused_and_the_others_still_attach(client, monkeypatch):
    monkeypatch.setattr(limits, "SESSIONS", 2)
    for name in "abab":
        client.create_session(study_data(name=name))
    with pytest.raises(CrsError, match="too many sessions"):
        client.create_session(study_data(name="c"))


def nested(levels, opening):
    objective = opening * levels + "20000 * qaly - cost" + ")" * levels
    return study_data(outputs=["cost", "qaly"], objective=objective, goal="maximize")


AT_AND_BEYOND = {
    "brackets": lambda more: nested(40 + more, "("),
    "functions": lambda more: nested(40 + more, "max(0, "),
    "objective": lambda more: study_data(outputs=["a"], objective="a" + " " * (1997 + more) + "+1"),
    "variables": lambda more: study_data({f"v{n}": [1] for n in range(100 + more)}),
    "treatments": lambda more: study_data(1, 1000 + more, budget=10**6),
    "outputs": lambda more: study_data(outputs=[f"y{n}" for n in range(50 + more)], objective="y0"),
    "scenarios": lambda more: study_data(
        outputs=["a"], objective="k * a", scenarios={"k": list(range(1, 201 + more))}
    ),
    "exclusions": lambda more: study_data(
        1001,
        exclude=[{"treatment": "t0", "where": {"x": n}} for n in range(1000 + more)],
        budget=10**6,
    ),
    "terms": lambda more: study_data(
        201,
        budget=10**6,
        model={
            "features": {f"f{n}": [float(x == n) for x in range(201)] for n in range(200 + more)}
        },
    ),
    "design": lambda more: study_data(
        budget=10**6, model={"design": [{"x": x} for x in range(1000 + more)]}
    ),
    "label": lambda more: study_data({"x": ["研" * (1000 + more), "b"]}),
    "budget": lambda more: study_data(budget=500_000_000 + more),
    "name": lambda more: study_data(name="a" * (100 + more)),
    "wide name": lambda more: study_data(name="研" * (100 + more)),
    "widest name": lambda more: study_data(name="𠮷" * (100 + more)),
}


@pytest.mark.parametrize("limit", AT_AND_BEYOND)
def test_a_limit_is_allowed_and_one_more_is_not(client, limit):
    with pytest.raises(CrsError, match=r"the limit is|less than or equal|use up to"):
        client.create_session(AT_AND_BEYOND[limit](1))
    session = client.create_session(AT_AND_BEYOND[limit](0))
    assert session.ask(1) and session.result()["state"] == "running"


def test_a_name_too_long_for_a_file_is_a_name_like_any_other(service, client, tmp_path):
    state, fitting = tmp_path / "state", "研" * 66 + "ab"
    names = [fitting, "研" * 99 + "一", "研" * 99 + "二"]
    for name in names:
        session = client.create_session(study_data(name=name, budget=45))
        session.run(lambda context, treatment, seed: float(noise(seed)))
    assert [status["name"] for status in client.sessions()] == names
    service.close()
    assert (state / f"{fitting}.sqlite").exists()

    run_crs("report", names[1], "--state", state, cwd=tmp_path)
    run_crs("backup", names[1], other := tmp_path / "other", "--state", state)
    (backup,) = other.iterdir()
    shutil.copy(backup, other / "copy.sqlite")
    shutil.copy(state / f"{fitting}.sqlite", other / "trial-0123456789abcdef.sqlite")
    listed = json.loads(run_crs("sessions", "--json", "--state", other).stdout)
    assert [status["name"] for status in listed] == ["copy", "trial-0123456789abcdef", names[1]]
    assert retire(other, names[1]) == "研" * 45 + "-old-1"
    assert not backup.exists()

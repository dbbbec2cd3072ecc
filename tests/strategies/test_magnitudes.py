"""A study in other units makes the same choices, up to the largest output that is allowed."""

import numpy as np
import pytest

from crs_client.reading import read_result
from crs_service.service.results import result_message
from tests.support import drive, new_session, noise, study_data

MODEL = {"model": {}}
TOLERANCE = {"stop": {"tolerance": 0.4}}
STUDIES = [
    *({"strategy": name} for name in ("auto", "crs1", "equal-ocba", "equal-sr", "top-two")),
    *({"strategy": name, **MODEL} for name in ("auto", "crs2", "oam", "two-stage")),
    {"strategy": "auto", "estimator": "pooled"},
    {"strategy": "auto", **TOLERANCE},
    {"strategy": "auto", **TOLERANCE, **MODEL},
    {"strategy": "auto", "stop": {"expected_loss": 0.01}, **MODEL},
    {"strategy": "kn", **TOLERANCE},
]


def outcome(keys, unit):
    def simulate(rows, treatments, seeds):
        draws = noise(seeds) + noise(seeds * (treatments + 2) % (2**31 - 1)) / 2
        return unit * (0.3 * (rows - 2.4) * (treatments - 1) + draws * (1 + rows / 4))

    if "stop" in keys:
        keys = keys | {"stop": {key: unit * value for key, value in keys["stop"].items()}}
    session = new_session(6, 3, **keys)
    drive(session, simulate, batch=30)
    result = read_result(result_message(session, with_history=False))
    choices = [context["best"] for context in result["contexts"]]
    counts = session.view.pairs["count"].tolist()
    figures = [result["pcs"]["all"], result["expected_loss"] / unit]
    return (result["state"], choices, counts), figures


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("paired", [False, True], ids=["independent", "paired"])
@pytest.mark.parametrize("keys", STUDIES, ids=str)
def test_the_unit_changes_nothing(keys, paired):
    keys = keys | {"common_random_numbers": paired}
    choices, figures = outcome(keys, 1.0)
    for unit in 2.0**-266, 2.0**294:  # near 1e-80 and 1e89, and powers of two round nothing
        scaled = outcome(keys, unit)
        assert scaled[0] == choices
        np.testing.assert_allclose(scaled[1], figures, rtol=1e-6)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("paired", [False, True], ids=["independent", "paired"])
def test_the_unit_changes_no_interval_of_an_icer(client, paired):
    def limits(unit):
        def simulate(context, treatment, seed):
            arm = int(treatment[1])
            cost, qaly = np.random.default_rng([seed, arm]).normal([arm**2, arm], 0.5)
            return {"cost": unit * cost, "qaly": unit * qaly}

        study = study_data(1, name=f"unit {unit:.0e}".replace("+", ""), budget=90, strategy="equal")
        study |= {"outputs": ["cost", "qaly"], "objective": "cost - 2 * qaly"}
        result = client.create_session(study | {"common_random_numbers": paired}).run(simulate, 30)
        _, *rows = result["cost_effectiveness"]["contexts"][0]["treatments"]
        return [[row["icer_lower"], row["icer_upper"]] for row in rows]

    usual = limits(1.0)
    assert np.isfinite(usual).all()
    for unit in 2.0**-266, 2.0**294:
        np.testing.assert_allclose(np.array(limits(unit), float), usual, rtol=1e-9)

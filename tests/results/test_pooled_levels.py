"""A pooled cost is its context's own, and not only right in how it differs between treatments."""

import numpy as np
import pytest

from crs_service.plugin.registry import discover
from crs_service.service.local import local_client
from crs_service.service.service import Service

AGES, PRICES = np.arange(30, 78, 2), np.array([0, 2000, 5000])
STUDY = {
    "goal": "maximize",
    "budget": 5000,
    "treatments": [{"name": "abc"[at], "price": int(price)} for at, price in enumerate(PRICES)],
    "contexts": {"age": AGES.tolist()},
    "outputs": ["care", "years", "qaly"],
    "economics": {"cost": "care + share * price * years", "effect": "qaly", "threshold": 30_000},
    "scenarios": {"share": [1, 0.5]},
    "estimator": "pooled",
}


def simulate(age, dose, frailty, need, response):
    """Patients' QALYs vary widely, and the little by which a drug changes them moves the cost."""
    gain = dose * (100 - age) / 100 * (1 + 0.1 * response)
    years = 5 + dose / 4 + 0.5 * need + 0.1 * dose * response
    return 50_000 + 2000 * need - 40_000 * gain, years, (100 - age) / 4 + 3 * frailty + gain


@pytest.fixture
def studied(tmp_path):
    with local_client(Service(tmp_path, discover())) as client:

        def studied(seed, shared_seeds=True):
            rng, rows = np.random.default_rng(seed), []
            for at, age in enumerate(AGES.tolist()):
                # The treatments of a context have unequal numbers of runs, as `auto` leaves them.
                draws = rng.normal(size=(3, 30, 3))
                for dose, count in enumerate(rng.permutation([4, 10, 30])):
                    for run, draw in enumerate(draws[0 if shared_seeds else dose, :count]):
                        outputs = dict(
                            zip(STUDY["outputs"], simulate(age, dose, *draw), strict=True)
                        )
                        where = {"context": {"age": age}, "treatment": "abc"[dose]}
                        seeds = {"seed": 1 + 30 * at + run} if shared_seeds else {}
                        rows.append(where | seeds | {"outputs": outputs})
            keys = {"name": f"s{seed}", "common_random_numbers": shared_seeds}
            session = client.create_session(STUDY | keys)
            session.add_observations(rows)
            return session

        yield studied


def figures(tables, name):
    """Tables by treatments by the mean and its standard error."""
    rows = (sorted(table["treatments"], key=lambda row: row["name"]) for table in tables)
    return np.array([[list(row[name].values()) for row in own] for own in rows])


def test_costs_and_effects_err_as_their_standard_errors_say(studied):
    care, years, effects = simulate(AGES[:, None], np.arange(3), 0, 0, 0)
    truths, scores = {"cost": care + PRICES * years, "effect": effects}, {}
    for seed in range(20):
        tables = studied(seed).result()["cost_effectiveness"]
        for name, truth in truths.items():
            for part, true in ("contexts", truth), ("population", truth.mean(axis=0)):
                found = figures(tables[part][::2], name)
                scores.setdefault((part, name), []).append((found[..., 0] - true) / found[..., 1])
    for (part, name), own in scores.items():
        # Three standard errors of a root mean square, of 480 contexts or of 20 populations.
        margin = 3 / np.sqrt(2 * np.size(own) / 3)
        assert np.sqrt(np.mean(np.square(own))) == pytest.approx(1, abs=margin), (part, name)


@pytest.mark.parametrize("shared_seeds", [False, True])
def test_a_rebate_leaves_the_cost_of_a_treatment_without_a_price(studied, shared_seeds):
    tables = studied(0, shared_seeds).result()["cost_effectiveness"]
    for part in "contexts", "population":
        full, halved = (figures(tables[part][at::2], "cost")[..., 0] for at in range(2))
        np.testing.assert_allclose(halved[:, 0], full[:, 0], rtol=1e-12)
        assert (full[:, 1:] - halved[:, 1:] > 4000).all()


def test_a_prediction_for_a_context_of_the_study_is_its_result(studied):
    session = studied(0)
    rows = session.result()["contexts"][:6:2]
    new, *known = session.predict([{"age": 31}, *({"age": age} for age in AGES[:3].tolist())])
    assert all(own["standard_error"] > 0 for own in new["treatments"])
    for predicted, row in zip(known, rows, strict=True):
        np.testing.assert_allclose(
            [[own["mean"], own["standard_error"]] for own in predicted["treatments"]],
            [[own["pooled_mean"], own["pooled_standard_error"]] for own in row["treatments"]],
        )


@pytest.mark.parametrize("frailty", [0, 1])
@pytest.mark.parametrize("gain", [0, 0.1])
def test_an_effect_whose_differences_vary_by_rounding_alone_leaves_the_cost_be(
    tmp_path, gain, frailty
):
    rng, rows = np.random.default_rng(0), []
    for seed, age in enumerate(np.repeat(AGES, 10).tolist(), 1):
        shared = rng.normal()
        for dose, name in enumerate("abc"):
            qaly = (7 + dose + shared) - dose - (1 - frailty) * shared + gain * dose
            outputs = {"care": 900 * rng.normal(), "years": 1, "qaly": qaly}
            rows.append(
                {"context": {"age": age}, "treatment": name, "seed": seed, "outputs": outputs}
            )
    with local_client(Service(tmp_path, discover())) as client:
        session = client.create_session(STUDY | {"name": "s", "common_random_numbers": True})
        session.add_observations(rows)
        costs = figures(session.result()["cost_effectiveness"]["contexts"][::2], "cost")
    own_error = 900 / np.sqrt(10)
    assert np.sqrt(np.mean((costs[..., 0] - PRICES) ** 2)) < 1.5 * own_error
    assert costs[..., 1].max() < 2 * own_error

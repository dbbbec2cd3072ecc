"""Imported runs that share a seed are paired, and none of them ever counts twice."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

from crs_service.observations import partners
from crs_service.plugin.registry import discover
from crs_service.service.local import local_client
from crs_service.service.service import Service
from tests.support import noise, study_data

PSA = {
    "goal": "maximize",
    "outputs": ["cost", "qaly"],
    "objective": "30000 * qaly - cost",
    "common_random_numbers": True,
    "strategy": "auto",
}


@pytest.fixture
def client(tmp_path):
    with local_client(Service(tmp_path, discover())) as client:
        yield client


def draws(groups, size=200, seed=0, patients=0.0):
    """Groups by treatments by draws by outputs. The draws are skewed, and all groups have them."""
    rng = np.random.default_rng(seed)
    level = rng.exponential(size=(size, 2)) * [900, 0.8]
    gain = [380, 0.018] + rng.exponential(size=(size, 2)) * [20, 0.002]
    own = patients * rng.normal(size=(groups, 2, size, 2)) * [20, 0.002]
    return np.stack([level, level + gain]) + own


def rows_of(values):
    return [
        {
            "context": {"x": group},
            "treatment": f"t{treatment}",
            "seed": 1 + draw,
            "outputs": dict(zip(("cost", "qaly"), values[group, treatment, draw], strict=True)),
        }
        for group, treatment, draw in np.ndindex(values.shape[:3])
    ]


def extra_cost(table):
    return list(table["treatments"][1]["increment"]["cost"].values())


@pytest.mark.parametrize("files", [1, 2, 7])
def test_treatments_are_paired_in_whatever_files_and_order_they_come(client, files):
    values, session = draws(1), client.create_session(study_data(1, 2, **PSA))
    rows = rows_of(values)
    order = np.random.default_rng(0).permutation(400) if files == 7 else range(400)
    for part in np.array_split(order, files):
        session.add_observations(rows[at] for at in part)
    gaps = values[0, 1, :, 0] - values[0, 0, :, 0]
    (table,) = session.result()["cost_effectiveness"]["contexts"]
    assert extra_cost(table) == pytest.approx([gaps.mean(), stats.sem(gaps)])


def test_a_study_that_does_not_pair_them_says_so(client):
    session = client.create_session(study_data(1, 2, **PSA | {"common_random_numbers": False}))
    session.add_observations(rows_of(draws(1)))
    assert "common_random_numbers = true" in session.result()["warnings"][0]


@pytest.mark.parametrize("estimator", ["sample-means", "pooled"])
@pytest.mark.parametrize("patients", [0.0, 3.0])
def test_an_average_over_groups_has_the_error_of_the_draws(client, estimator, patients):
    values, weights = draws(20, patients=patients), np.arange(1.0, 21)
    session = client.create_session(
        study_data(20, 2, **PSA, estimator=estimator, weights=[*weights])
    )
    session.add_observations(rows_of(values))
    by_draw = weights / weights.sum() @ (values[:, 1, :, 0] - values[:, 0, :, 0])
    economics = session.result()["cost_effectiveness"]
    # Pooling adds the draws' error to its own, in which they have a part already.
    within = 1e-6 if estimator == "sample-means" else 0.1
    assert extra_cost(economics["population"][0])[1] == pytest.approx(stats.sem(by_draw), within)
    assert min(extra_cost(table)[1] for table in economics["contexts"]) > 0.9 * 20 / 200**0.5


@pytest.mark.parametrize("shared", [False, True])
def test_the_error_of_the_draws_is_the_same_to_the_last_digit_on_reopening(tmp_path, shared):
    keys = {
        "objective": "wtp * qaly - cost",
        "scenarios": {"wtp": list(range(14_000, 24_000, 500))},
    }
    with local_client(Service(tmp_path, discover())) as client:
        session = client.create_session(
            study_data(9, 2, **PSA | keys | {"common_random_numbers": shared})
        )
        session.add_observations(rows_of(draws(9, 30, patients=1)))
        live = session.result()
    with local_client(Service(tmp_path, discover())) as client:
        assert client.session(session.name).result() == live


def test_a_treatment_with_fewer_draws_is_still_paired_in_the_population(client):
    values, session = draws(6, patients=1.0), client.create_session(study_data(6, 2, **PSA))
    session.add_observations(
        row for row in rows_of(values) if row["treatment"] == "t0" or row["seed"] <= 40
    )
    by_draw = (values[:, 1, :40, 0] - values[:, 0, :40, 0]).mean(axis=0)
    (table,) = session.result()["cost_effectiveness"]["population"]
    assert extra_cost(table) == pytest.approx([by_draw.mean(), stats.sem(by_draw)], rel=0.01)


def test_the_gain_of_a_map_has_the_error_of_the_draws_too(client):
    shared = np.random.default_rng(0).exponential(size=100)
    study = study_data(10, 2, common_random_numbers=True, strategy="equal")
    session = client.create_session(study)
    session.add_observations(
        {
            "context": {"x": x},
            "treatment": f"t{t}",
            "seed": 1 + at,
            "value": t * (1 + 2 * (x % 2)) * (draw + 8 * (x % 2) - 4),
        }
        for x in range(10)
        for t in range(2)
        for at, draw in enumerate(shared)
    )
    error = session.result()["one_for_all"]["standard_error"]
    assert error == pytest.approx(stats.sem(shared) / 2, rel=0.02)


def test_treatments_that_share_only_some_seeds_get_their_true_error(client):
    """The second and the third move together, and have ten seeds in common."""
    rng, gaps, stated = np.random.default_rng(0), [], []
    for trial in range(60):
        level, part = rng.normal(size=(2, 190))
        values = np.array([level, level + part, level + part + 0.1 * rng.normal(size=190)])
        study = study_data(1, name=f"s{trial}", common_random_numbers=True, strategy="equal")
        session = client.create_session(study)
        session.add_observations(
            {
                "context": {"x": 0},
                "treatment": f"t{t}",
                "seed": 1 + at,
                "value": values[t, at] - 5 * (t == 1),
            }
            for t, seeds in enumerate([range(190), range(100), range(90, 190)])
            for at in seeds
        )
        third = session.result()["contexts"][0]["treatments"][2]
        gaps.append(third["gap"])
        stated.append(third["gap_standard_error"])
    assert np.mean(stated) == pytest.approx(np.std(gaps, ddof=1), rel=0.25)


def test_an_export_brings_back_the_treatment_that_was_discarded(client):
    session = client.create_session(study_data(2, 2, budget=80, strategy="equal"))
    before, rows = session.run(simulate, 8), list(session.observations())
    session.discard(treatment="t1")
    assert [session.add_observations(rows) for _ in range(2)] == [40, 0]
    assert session.result()["contexts"] == before["contexts"]


def simulate(context, treatment, seed):
    return float(noise(seed)) + float(noise(1 + seed * (3 + int(treatment[1])) % (2**31 - 1)))


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("part", [slice(None), slice(40, None), slice(None, None, -3)])
def test_a_discarded_export_takes_its_own_place_again(client, shared, part):
    study = study_data(2, 2, budget=80, common_random_numbers=shared, strategy="equal")
    session = client.create_session(study)
    before, rows = session.run(simulate, 8), list(session.observations())
    session.discard()
    session.add_observations(rows[part])
    if len(rows[part]) == 80:
        assert session.result()["contexts"] == before["contexts"]
    session.run(simulate, 8)
    runs = [(row["treatment"], row["seed"]) for row in session.observations()]
    assert len(set(runs)) == len(runs) == 80 + len(rows[part])


def at_once(context, seed, treatments=3):
    return {
        f"t{at}": 9 * float(noise(seed)) + simulate(context, f"t{at}", seed)
        for at in range(treatments)
    }


def pilot_calls():
    return [
        {"context": {"x": x}, "treatment": name, "seed": seed, "value": value}
        for x in range(2)
        for seed in np.random.default_rng(x).integers(1, 2**31, 12).tolist()
        for name, value in at_once({}, seed).items()
    ]


def gaps(result):
    rows = (own for row in result["contexts"] for own in row["treatments"])
    return [[own["gap"], own["gap_standard_error"]] for own in rows]


@pytest.mark.parametrize("discarded", [{"treatment": "t1"}, {"where": {"x": 1}}, {}])
def test_an_export_with_a_pilots_calls_is_paired_again_after_a_discard(client, discarded):
    study = study_data(2, 3, budget=40, all_treatments_at_once=True, strategy="equal")
    session = client.create_session(study)
    session.add_observations(pilot_calls())
    before, rows = session.run(at_once, 8), list(session.observations())
    session.discard(**discarded)
    session.add_observations(rows)
    np.testing.assert_allclose(gaps(session.result()), gaps(before))


@pytest.mark.parametrize("estimator", ["sample-means", "pooled"])
def test_a_treatment_that_comes_after_a_pilot_catches_up_on_the_others_seeds(client, estimator):
    keys = {"all_treatments_at_once": True, "strategy": "equal", "estimator": estimator}
    session = client.create_session(study_data(2, 3, budget=40, **keys))
    # Both contexts have the same twelve draws, which the new treatment lacks.
    session.add_observations(
        [run | {"context": {"x": x}} for run in pilot_calls()[:36] for x in (0, 1)]
    )
    session.run(at_once, 8)
    session.update(study_data(2, 4, budget=80, **keys))
    result = session.run(partial(at_once, treatments=4), 8)
    seeds = {name: set() for name in session.treatments}
    for run in session.observations():
        seeds[run["treatment"]].add(run["seed"])
    assert len(seeds["t3"]) >= 40 and seeds["t3"] <= seeds["t0"]
    # A difference has a deviation of about 1.4, and a run one of 10.
    assert np.max(gaps(result), axis=0)[1] < 0.6


@pytest.mark.parametrize("seeded", [False, True])
@pytest.mark.parametrize("import_id", ["", "pilot"])
def test_a_file_brings_back_just_those_of_its_runs_that_were_discarded(client, seeded, import_id):
    session = client.create_session(study_data(1, 2))
    rows = [
        {"context": {"x": 0}, "treatment": f"t{at % 2}", "value": at, "seed": seeded * (7 + at)}
        for at in range(9)
    ]
    assert session.add_observations(rows, import_id=import_id) == 9
    for treatment, size in ("t0", 5), ("t1", 4), ("", 9):
        session.discard(treatment=treatment)
        assert session.add_observations(rows, import_id=import_id) == size
        assert session.add_observations(rows, import_id=import_id) == 0
        assert sorted(row["value"] for row in session.observations()) == list(range(9))


def test_a_large_import_of_the_sessions_own_runs_is_paired_as_they_were(client, monkeypatch):
    """Pairing then reads entries that the import itself has only just stored."""
    monkeypatch.setattr(partners, "CACHED_VALUES", 2000)
    for module in "session.imports", "service.service":
        monkeypatch.setattr(f"crs_service.{module}.PAGE", 1000)
    study = study_data(1, 2, budget=6000, common_random_numbers=True, strategy="equal")
    first, second = (client.create_session(study | {"name": name}) for name in "ab")
    before = first.run(simulate, 1000)
    second.add_observations(sorted(first.observations(), key=lambda row: row["treatment"]))
    assert second.result()["contexts"] == before["contexts"]

"""The lab on studies with outputs, scenarios, exclusions and all treatments at once."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

from crs_service.lab.comparison import compare
from crs_service.lab.experiment import Choice, Experiment
from crs_service.lab.outputs import Outputs
from crs_service.lab.scores import Truth
from crs_service.lab.workers import SimulatedWorkers
from crs_service.observations.seeds import expand
from crs_service.plugin import Problem
from crs_service.plugin.registry import discover
from crs_service.session import lifecycle
from crs_service.session.outcomes import Assignments
from crs_service.study.study import parse_study
from tests.support import noise, study_data

KEYS = {
    "outputs": ["cost", "qaly"],
    "objective": "wtp * qaly - cost",
    "scenarios": {"wtp": [1, 3]},
    "goal": "maximize",
    "exclude": {"treatment": "t0", "where": {"x": 1}},
    "strategy": "equal",
    "budget": 120,
}


class Priced(Problem):
    name = "priced"

    def simulate(self, contexts, treatments, seeds):
        assert not ((contexts == 1) & (treatments == 0)).any(), "an excluded pair was simulated"
        return np.column_stack([treatments + seeds % 7, contexts + noise(seeds) * treatments])


@pytest.mark.parametrize("at_once", [False, True])
def test_drawing_ahead_gives_the_runs_of_a_real_worker(at_once):
    study, problem = (
        parse_study(study_data(**KEYS, all_treatments_at_once=at_once)),
        Priced({}, None),
    )
    ahead, real = (lifecycle.create(study, discover()) for _ in range(2))
    SimulatedWorkers(ahead, Outputs(problem, study), 1, 7).run(study.budget)
    while isinstance(work := real.ask(7), Assignments):
        values = []
        for pair, seed in zip(
            real.design.pairs(expand(work.spans)[0])[:, 0], work.seeds, strict=True
        ):
            for treatment in range(3) if at_once else [pair % 3]:
                run = np.array([[pair // 3], [treatment], [seed]])
                is_excluded = (pair // 3, treatment) == (1, 0)
                values += [np.nan] * 2 if is_excluded else problem.simulate(*run)[0].tolist()
        real.tell(list(work.ids), (work.spans[:, 2] * real.design.answer_size).tolist(), values)
    assert ahead.summaries.spent == real.summaries.spent == 120
    for own, other in zip(ahead.view.scenarios, real.view.scenarios, strict=True):
        assert own.pairs["count"].sum() == (320 if at_once else 120)
        assert own.pairs.tobytes() == other.pairs.tobytes()


def test_the_truth_has_a_row_for_each_scenario_and_no_excluded_rival():
    study = parse_study(study_data(2, **KEYS, weights=[3, 1]))
    truth = Truth(np.array([[5, 4, 1], [1, 2, 4], [9, 3, 1], [np.nan, 1, 6]]), study)
    assert truth.losses(np.array([1, 2, 1, -1])).tolist() == [1, 0, 0, 5]
    assert truth.weights.tolist() == [3 / 8, 3 / 8, 1 / 8, 1 / 8]


def test_the_manuals_problem_scores_as_the_closed_form_says(tmp_path):
    page = (Path(__file__).parents[2] / "docs/how-to/lab.md").read_text(encoding="utf-8")
    (plugin := tmp_path / "statin.py").write_text(re.search("```python\n(.*?)```", page, re.S)[1])
    problem, strategy = Choice("statin", "statin", {}), Choice("equal", "equal", {})
    [row] = compare(Experiment(problem, (strategy,), (32,), 300, batch=32, plugins=(plugin,)), 1)
    # Each of two treatments has 16 runs, and the gaps are 1,000 and 2,000.
    gaps, errors = np.array([1000, 2000]), np.array([20_000, 50_000]) * 0.2 * np.sqrt(2 / 16)
    wrong = norm.cdf(-gaps / errors)
    assert abs(row["pcs_e"] - (1 - wrong.mean())) < 3.5 * row["pcs_e_se"]
    assert abs(row["loss"] - (wrong * gaps).mean()) < 3.5 * row["loss_se"]
    assert 0.5 < row["stated_pcs_e"] < 1
    assert 0.5 < row["stated_loss"] / row["loss"] < 2

"""The low-level names of the plugin API, used as the released `auto` used them."""

import numpy as np
import pytest

from crs_service.plugin import LEAD, Guarantee, bound_leads, leader_of, track_jumps
from tests.stopping.studies import MEANS, correlated, stop_session
from tests.support import drive


@pytest.mark.parametrize("shared", [False, True])
def test_bound_leads_agrees_with_a_guarantee_that_is_built_from_the_tables(shared):
    session = stop_session(strategy="equal", stop={}, budget=3000, common_random_numbers=shared)
    drive(session, correlated(5 * MEANS, 2.0, 0.5), 600)
    pairs, differences = session.view.pairs, session.view.differences
    guarantee = Guarantee(pairs, differences, 3, None, tolerance=0.05, confidence=0.95)
    levels, leads = guarantee.levels, np.zeros(4, LEAD)
    assert track_jumps(pairs, differences, np.arange(3), levels=levels, scenario=0)
    assert levels.jumps.max() > 0
    leaders, proven = np.array([leader_of(pairs, differences, row) for row in range(3)]), []
    for row, leader in enumerate(leaders):
        counts, span = pairs["run_count"][row], guarantee.span()
        bound_leads(pairs, differences, row, leader, counts, levels, study_span=span, leads=leads)
        np.testing.assert_allclose(leads["lead"], pairs["mean"][row] - pairs["mean"][row, leader])
        proven.append(bool((leads["radius"] <= leads["lead"] + levels.tolerance).all()))
    assert guarantee.met(leaders).tolist() == proven == [True, True, False]  # the last is a tie


def test_a_guarantee_keeps_the_released_names_of_its_parts():
    design = {"basis": "linear", "design": [{"x": 0}, {"x": 2}]}
    (guarantee,) = Guarantee.for_scenarios(stop_session(stop={}, model=design).view)
    terms = guarantee.terms
    assert (terms.awaited, terms.pools_wait, terms.allows_for_jumps) == (0.01, True, True)
    assert guarantee.model.wait().tolist() == [np.ceil(terms.wait(3, 4) / 2)] * 4
    assert guarantee.model.worth == guarantee.model.acquisition_values

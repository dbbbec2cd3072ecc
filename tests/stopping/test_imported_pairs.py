"""The stop and its strategies, where imported runs share their seeds."""

import numpy as np
import pytest

from crs_service.session.imports import Import, Runs
from crs_service.session.outcomes import Finished
from crs_service.stopping.selection import select
from tests.stopping.studies import MEANS, correlated, near_misses, stop_session
from tests.support import drive, new_session

SIMULATE = correlated(MEANS, 1.0, 0.5)
SHARED = {"common_random_numbers": True}
LINE = np.linspace(0, 1, 12)[:, None] * [1, -1, 0] + [0, 1, 1]
DESIGN = {"basis": "linear", "design": [{"x": x} for x in (0, 6, 11)]}


def import_paired(session, simulate, size, rows=None, treatments=None, seed=0, one_table=False):
    """Import `size` runs of each of these pairs, on seeds that a context's treatments share.

    With `one_table`, the contexts share them too.
    """
    view = session.view
    rows, treatments = rows or range(view.n_contexts), treatments or range(view.n_treatments)
    row, treatment, number = (a.ravel() for a in np.meshgrid(rows, treatments, range(size)))
    seeds = 1 + np.random.default_rng(seed).choice(
        2**31 - 2, (view.n_contexts, size), replace=False
    )
    seeds = seeds[0 if one_table else row, number]
    outputs, seconds = simulate(row, treatment, seeds)[:, None], np.full(len(row), np.nan)
    runs = Runs(row * view.n_treatments + treatment, outputs, seeds, seconds)
    list(Import(session, "", runs.pages).steps())
    assert view.differences["count"].max() == size > view.pairs["settled"].max()


@pytest.mark.parametrize("treatments", [None, [1, 2]])
@pytest.mark.parametrize("stop", [{"rarest_event": 1}, {}])
@pytest.mark.parametrize("strategy", ["auto", "kn", "crs1"])
def test_a_strategy_goes_on_to_the_certificate(strategy, stop, treatments):
    session = stop_session(strategy=strategy, stop=stop, **SHARED)
    import_paired(session, SIMULATE, 60, treatments=treatments)
    assert drive(session, SIMULATE, 40) is Finished.CERTIFIED
    chosen = MEANS[np.arange(3), select(session.view, session.allocator)]
    assert (chosen == MEANS.min(axis=1)).all()


@pytest.mark.parametrize(("means", "model"), [(MEANS, None), (LINE, DESIGN)])
def test_they_save_runs(means, model):
    simulate = correlated(means, 1.0, 0.5)
    fresh, helped = (stop_session(means, 0.15, model=model, **SHARED) for _ in range(2))
    import_paired(helped, simulate, 2000, rows=model and [0, 6, 11])
    assert drive(fresh, simulate, 20) is drive(helped, simulate, 20) is Finished.CERTIFIED
    assert helped.view.spent < fresh.view.spent / 4


@pytest.mark.error_rate
@pytest.mark.parametrize(("means", "model"), [(MEANS, None), (LINE, DESIGN)])
def test_imports_do_not_count_toward_the_minimum_sample_size(means, model):
    simulate = correlated(means, 1.0, 0.5)
    session = stop_session(means, 1.0, stop={"rarest_event": 0.05}, model=model, **SHARED)
    rows = [0, 6, 11] if model else [0, 1, 2]
    import_paired(session, simulate, 400, rows)
    least = np.ceil(np.log(0.01 / means.size) / np.log(0.95))
    assert session.stop.certificate().total_replications_needed >= least * 3 * means.shape[1]
    assert drive(session, simulate, 20) is Finished.CERTIFIED
    assert least <= session.view.pairs["settled"][rows].min() < 1.2 * least


@pytest.mark.error_rate
def test_design_contexts_that_share_imported_seeds_are_not_independent_evidence():
    means, wrong, points = near_misses(17, 2), 0, [*range(8), *range(9, 17)]
    model = {"basis": "linear", "design": [{"x": x} for x in points]}
    for seed in range(100):
        session = stop_session(means, 1.0, confidence=0.9, model=model, **SHARED)
        import_paired(session, correlated(means, 10.0, 0.5), 30, points, seed=seed, one_table=True)
        wrong += session.stop.proven_choices()[0, 8] == 0
    assert wrong <= 10


def test_the_forecast_is_the_same_whether_the_differences_were_imported_or_asked_for():
    means = np.array([[0.0, 0.02]])
    simulate = correlated(means, 1.0, 0.5)
    session = stop_session(means, 0.01, **SHARED)
    import_paired(session, simulate, 3000)
    imported = session.stop.certificate().total_replications_needed
    session.summaries.pairs["settled"] = 3000
    assert imported == pytest.approx(session.stop.certificate().total_replications_needed, rel=0.05)


def test_auto_without_a_stop_spends_on_the_context_that_has_no_imports():
    means = np.array([[0.0, 0.0], [0.0, 0.0]])
    simulate = correlated(means, 1.0, 0.5)
    session = new_session(2, 2, strategy="auto", budget=400, **SHARED)
    import_paired(session, simulate, 3000, rows=[0])
    assert drive(session, simulate, 4) is Finished.BUDGET_SPENT
    assert session.view.pairs["settled"][1].sum() > 300

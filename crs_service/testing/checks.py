"""The checks, each a function of the strategy under test."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from crs_service.arrays import Records
from crs_service.errors import InputError
from crs_service.observations.entries import Page
from crs_service.observations.ledger import Ledger
from crs_service.plugin import plain
from crs_service.session import lifecycle
from crs_service.testing.trial import MEANS, NOISY, Lopsided, Outputs, Subject, Trial, require

_PARALLEL: dict[str, Any] = {"batch": 3, "workers": 4}
_EASY = Outputs(MEANS, 0.05)


def _require_same(trial: Trial, reference: Trial, when: str, advice: str) -> None:
    asked, expected = trial.asked, reference.asked
    same = [a == b for a, b in zip(asked, expected, strict=False)]
    first = [*same, False].index(False) + 1
    require(asked == expected, f"{when}, its choices differ from replication {first} on. {advice}")
    require(trial.selection() == reference.selection(), f"{when}, its map differs. {advice}")


def _require_right(trial: Trial, where: str) -> None:
    means, chosen, stop = trial.outputs.means, trial.selection(), trial.session.study.stop
    losses = means[np.arange(len(means)), chosen] - means.min(axis=1)
    require(
        losses.max() <= (stop.tolerance if stop else 0),
        f"{where} it chose {chosen}, and the best are {means.argmin(axis=1).tolist()}. "
        "The smallest mean is best, and every context needs data.",
    )


def budget(subject: Subject) -> None:
    """It keeps to `limit` in batches of any size, and gives a map on its minimum budget."""
    for batch in (1, 7, subject.budget):
        Trial(subject, batch=batch).run().selection()
    if subject.minimum_budget:
        Trial(subject, batch=5, budget=subject.minimum_budget).run().selection()


def budget_dependence(subject: Subject) -> None:
    """It sets `depends_on_budget` if the budget sways its choices."""
    short = Trial(subject)
    if short.session.allocator.strategy and short.session.allocator.strategy.depends_on_budget:
        return
    long = Trial(subject, budget=3 * subject.budget).run(until=len(short.run().asked))
    require(
        long.asked == short.asked,
        "it starts differently on a larger budget. Set `depends_on_budget = True` on the class.",
    )


def raised_budget(subject: Subject) -> None:
    """It carries on when the budget of a finished session is raised."""
    trial = Trial(subject, **_PARALLEL).run()
    was_cut_short = trial.spent_all and not trial.session.study.stop
    trial.update(subject.study(NOISY, budget=2 * subject.budget))
    trial.run().selection()
    require(
        not was_cut_short or trial.session.summaries.spent > subject.budget,
        "it spent nothing of a raised budget. In restore(), allow for a new `view.budget`.",
    )


def parallel_workers(subject: Subject) -> None:
    """It copes with answers in any order, and does not pile workers on to one pair."""
    trial = Trial(subject, budget=subject.budget + 400).run(until=subject.budget - 100)
    before, wanted = len(trial.asked), 400
    while len(trial.asked) < before + wanted and trial.ask(1):
        pass
    require(
        len(trial.asked) < before + wanted or len(set(trial.asked[before:])) > 1,
        f"it gave {wanted} waiting workers the same pair. Count `view.pending` as already run.",
    )
    Trial(subject, **_PARALLEL).run().selection()
    _require_right(Trial(subject, _EASY, batch=2, workers=40).run(), "with 40 workers")


def failures(subject: Subject) -> None:
    """It copes with replications that fail, from the first one on."""
    for outputs in (NOISY, _EASY):
        trial = Trial(subject, outputs, fails=lambda number: number % 5 == 0, **_PARALLEL).run()
        trial.selection()
    _require_right(trial, "with one replication in five failing")


def imported_data(subject: Subject) -> None:
    """It copes with observations that it never asked for, before and during a run."""
    for outputs in (NOISY, _EASY):
        trial = Trial(subject, outputs, **_PARALLEL)
        trial.add_observations(np.repeat([0, 4, 5, 11], [1, 60, 2, 7]))
        trial.run(until=subject.budget // 2)
        trial.add_observations(np.repeat([1, 4, 9], [40, 1, 3]))
        trial.run().selection()
    _require_right(trial, "with imported data")


def swap(subject: Subject) -> None:
    """It takes over another strategy's data and leases, or refuses with InputError."""
    for outputs in (NOISY, _EASY):
        trial = Trial(subject, outputs, strategy=Lopsided.name, **_PARALLEL).run(until=90)
        try:
            trial.update(subject.study(outputs, budget=subject.budget + 100))
        except InputError:
            return
        trial.run().selection()
    _require_right(trial, "after taking over from another strategy")


def determinism(subject: Subject) -> None:
    """The same study and outputs give the same choices."""
    first, second = (Trial(subject, **_PARALLEL).run() for _ in range(2))
    advice = "Draw only from `view.rng`, and keep no state in the class or the module."
    _require_same(second, first, "on a second run", advice)


class _Archive:
    """The runs before a snapshot, as a checkpoint would keep them."""

    def __init__(self, ledger: Ledger) -> None:
        self._pages = list(ledger.pages())

    def pages(self, start: int, end: int) -> Iterator[Page]:
        for page in self._pages:
            if (first := max(start, page.start)) < min(end, page.start + len(page.entries)):
                yield page.part(first, end - first)

    def entries_between(self, first_assignment: int, last_assignment: int) -> list[Records]:
        return [page.entries for page in self._pages]


def _interrupted(subject: Subject, steps_a_snapshot: int, **pool: Any) -> Trial:
    """Open the session anew after every step, from its last snapshot and the events since."""
    trial = Trial(subject, **pool)
    snapshot, steps = plain.pack(trial.session.save()), 0
    events: list[Any] = []
    archive = _Archive(trial.session.ledger)

    def reopen() -> None:
        nonlocal snapshot, archive, steps
        session, steps = trial.session, steps + 1
        events.extend(session.events)
        if steps % steps_a_snapshot == 0:
            snapshot, archive = plain.pack(session.save()), _Archive(session.ledger)
            events.clear()
        session.allocator.raise_fault()
        stored = plain.unpack(snapshot), plain.unpack(plain.pack(events))
        trial.session = lifecycle.reopen(session.study, subject.registry, *stored, archive)

    return trial.run(reopen)


def resume(subject: Subject) -> None:
    """Saving and restoring at any point changes nothing."""
    advice = "save() and restore() must carry all that choose() and observe() change."
    interrupted = _interrupted(subject, 1, **_PARALLEL)
    _require_same(interrupted, Trial(subject, **_PARALLEL).run(), "when it is resumed", advice)


def replay(subject: Subject) -> None:
    """Restoring an older snapshot and making the later calls again changes nothing."""
    advice = "choose() and observe() must follow from the view and the saved state alone."
    interrupted = _interrupted(subject, 5, batch=4)
    _require_same(interrupted, Trial(subject, batch=4).run(), "after a replay", advice)


def changed_is_a_hint(subject: Subject) -> None:
    """Being told of more rows than changed makes no difference."""
    trial = Trial(subject, **_PARALLEL)
    trial.run(trial.session.summaries.mark_all_changed)
    advice = "Use `view.changed` only to refresh what follows from the data."
    _require_same(
        trial, Trial(subject, **_PARALLEL).run(), "when every row is marked changed", advice
    )


def looking_changes_nothing(subject: Subject) -> None:
    """The methods that report may be called at any time, even before there are data."""
    trial = Trial(subject, **_PARALLEL)
    allocator = trial.session.allocator

    def look() -> None:
        for method in ("selection", "certified", "minimum_budget", "estimator", "save"):
            getattr(allocator, method)()

    look()
    advice = "Only choose() and observe() may change the state or draw from `view.rng`."
    _require_same(
        trial.run(look), Trial(subject, **_PARALLEL).run(), "when it is looked at", advice
    )


def shift_and_scale(subject: Subject) -> None:
    """The outputs' origin and unit do not matter, beyond a near-tie that rounding decides."""
    reference = Trial(subject, batch=2).run().session.view.count
    for shift, scale in ((1e9, 1.0), (0.0, 2.0**-30), (0.0, 2.0**30)):
        trial = Trial(subject, replace(NOISY, shift=shift, scale=scale), batch=2).run()
        moved = np.abs(trial.session.view.count - reference).sum()
        require(
            moved <= 10,
            f"with outputs {shift:g} + {scale:g}·y its counts differ by {moved} in all. "
            "Compare gaps with standard errors, never with a constant.",
        )


def zero_variance(subject: Subject) -> None:
    """It copes with outputs that are exact, all the same, or rare events."""
    _require_right(Trial(subject, Outputs(MEANS, 0.0), batch=3).run(), "with no noise")
    Trial(subject, Outputs(np.ones(MEANS.shape), 0.0), batch=3).run().selection()
    rare = Outputs(np.zeros(MEANS.shape), 1.0, noise=lambda draws: np.floor(draws + 0.03))
    Trial(subject, rare, batch=3).run().selection()


def ties(subject: Subject) -> None:
    """Treatments that truly tie do not spoil the rest of the map."""
    means = MEANS[:, [0, 1, 1]]
    for deviation in (0.05, 0.0):
        _require_right(Trial(subject, Outputs(means, deviation), batch=3).run(), "beside ties")


def easy_map(subject: Subject) -> None:
    """It finds a map whose gaps are twenty times the noise."""
    _require_right(Trial(subject, _EASY).run(), "on an easy problem")


def other_studies(subject: Subject) -> None:
    """It runs, or refuses with InputError, one context, shared seeds and uneven weights."""
    variants: list[tuple[Outputs, dict[str, Any]]] = [
        (Outputs(MEANS[:1, :2], 0.05), {}),
        (_EASY, {"common_random_numbers": True}),
        (_EASY, {"weights": [5.0, 1.0, 1.0, 0.5]}),
    ]
    for outputs, keys in variants:
        with suppress(InputError):
            trial = Trial(subject, outputs, **_PARALLEL, **keys)
            _require_right(trial.run(), f"with {keys or 'one context and two treatments'}")


BY_NAME: dict[str, Callable[[Subject], None]] = {
    check.__name__: check
    for check in (
        budget,
        budget_dependence,
        raised_budget,
        parallel_workers,
        failures,
        imported_data,
        swap,
        determinism,
        resume,
        replay,
        changed_is_a_hint,
        looking_changes_nothing,
        shift_and_scale,
        zero_variance,
        ties,
        easy_map,
        other_studies,
    )
}

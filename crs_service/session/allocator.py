"""Stands between a session and its strategy, so that a faulty one can harm nothing."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from crs_service.arrays import Bools, Ints, Records, compiled
from crs_service.errors import InputError, PluginError
from crs_service.estimators.estimator import Estimator
from crs_service.observations.moments import clear_changed, mark_changed
from crs_service.observations.summaries import Settled, Summaries
from crs_service.plugin import plain
from crs_service.plugin.registry import PLUGIN_FAULTS, Registry, describe_fault
from crs_service.plugin.strategy import Strategy
from crs_service.plugin.view import View
from crs_service.session.calls import Levelling
from crs_service.study.study import StrategyChoice
from crs_service.study.validation import validate

Returned = TypeVar("Returned")

_NO_PAIRS = np.empty((0, 2), np.int64)


class Allocator:
    """After a fault the strategy is never called again, and `fault` says why.

    A fault is not saved. The checkpoint keeps the strategy's last sound state, and the calls since
    then, so opening the session again gives a mended plugin an exact second chance.
    """

    def __init__(self, view: View, summaries: Summaries) -> None:
        self.view = view
        self.strategy: Strategy | None = None
        self.fault: str | None = None
        self.observes = False
        self.needs_finisher: Callable[[], bool] = lambda: False
        """The stop's word that it needs runs which the study's strategy may never make."""
        self._finisher: Callable[[], None] | None = None
        self._has_handed_over = False
        self._cause: BaseException | None = None
        self._summaries = summaries
        self._runs_several = summaries.design.answer_shape[0] > 1
        self._rows_on_offer = len(summaries.pairs) if view.model else view.n_contexts
        self._label = "the strategy"
        self._estimator = Estimator.SAMPLE_MEANS

    def start(self, choice: StrategyChoice, registry: Registry) -> None:
        """Build the strategy. Raises if it is missing, or refuses the study or its options."""
        offer = registry.strategy(choice.name)
        self._label = f"strategy {choice.name!r} of {offer.package}"
        try:
            options = validate(offer.kind.Options, choice.options, "strategy")
            self.strategy = offer.kind(self.view, options)
        except InputError as refusal:
            raise InputError(f"strategy {choice.name!r} cannot run: {refusal}") from None
        except PLUGIN_FAULTS as error:
            raise PluginError(f"{self._label} failed to start: {describe_fault(error)}") from error
        if self.view.excluded.any() and not self.strategy.sees_exclusions:
            self.strategy = None
            able = sorted(name for name, o in registry.strategies.items() if o.kind.sees_exclusions)
            raise InputError(
                f"strategy {choice.name!r} cannot see the study's exclusions. "
                f"These can: {', '.join(able)}"
            )
        self.observes = type(self.strategy).observe is not Strategy.observe
        self._finisher = None
        if not offer.kind.finishes_stop and (name := registry.finisher()):
            self._finisher = partial(self.start, StrategyChoice(name=name), registry)

    @property
    def needs_normal_outputs(self) -> bool:
        return bool(self.strategy and self.strategy.needs_normal_outputs)

    def hand_over_if_due(self) -> bool:
        """Put the finisher in the strategy's place, for good, once the stop says so."""
        is_due = self._finisher and self.strategy and self.needs_finisher()
        return bool(is_due and self._hand_over())

    def _hand_over(self) -> bool:
        if self._finisher:
            self._finisher()
            self._has_handed_over = True
            self._summaries.mark_all_changed()
        return self._has_handed_over

    def raise_fault(self) -> None:
        if self.fault:
            raise PluginError(self.fault) from self._cause

    def choose(self, wanted: int) -> Ints:
        """Rows of (context, treatment) for up to `wanted` calls of the simulator, now counted as
        pending. None on a fault."""
        if self._finisher:
            self.hand_over_if_due()
        strategy, summaries = self.strategy, self._summaries
        levelling = Levelling(summaries) if self._runs_several else None
        outstanding = summaries.outstanding
        parts: list[Ints] = []
        try:
            while strategy and wanted:
                chosen = _as_pairs(strategy.choose(wanted), wanted)
                calls = len(chosen)
                if not book(summaries.pairs, summaries.change_log, chosen, self._rows_on_offer):
                    raise PluginError(
                        f"it chose a pair that does not exist or is excluded: {chosen.tolist()[:5]}"
                    )
                if levelling:
                    np.subtract.at(summaries.pairs["pending"], tuple(chosen.T), 1)
                    chosen, calls = levelling.widen(chosen)
                    book(summaries.pairs, summaries.change_log, chosen, self._rows_on_offer)
                if not summaries.measures.is_plain:
                    summaries.note_changes(flat_indexes(chosen, self.view.n_treatments))
                summaries.outstanding += calls
                wanted -= calls
                if not (parts or wanted):
                    return chosen
                if not len(chosen):
                    break
                parts.append(chosen.copy())  # the strategy may use its array again
        except PLUGIN_FAULTS as error:
            self._fail("choose", error)
            for chosen in parts:
                summaries.add_pending(flat_indexes(chosen, self.view.n_treatments), -1)
            summaries.outstanding = outstanding
            return _NO_PAIRS
        return np.concatenate([_NO_PAIRS, *parts])

    def observe(self, settled: Iterable[Settled]) -> None:
        def show(strategy: Strategy) -> None:
            for row, treatment, first_number, outputs in settled:
                indexes = np.full(len(outputs), row * self.view.n_treatments + treatment)
                values = self._summaries.measures(indexes, outputs)[:, 0].copy()
                strategy.observe(row, treatment, first_number, values)

        self._call("observe", show)

    def minimum_budget(self) -> int:
        """In calls of the simulator."""
        runs = self._call("minimum_budget", lambda strategy: int(strategy.minimum_budget())) or 0
        return -(-runs // self._summaries.design.answer_shape[0])

    def estimator(self) -> Estimator:
        """The strategy's estimator or, after a fault, the last one that it named."""

        def checked(strategy: Strategy) -> Estimator:
            estimator = Estimator(strategy.estimator())
            if estimator.needs_model and self.view.model is None:
                raise PluginError(f"it asks for {estimator.value}, and the study has no model")
            return estimator

        self._estimator = self._call("estimator", checked) or self._estimator
        usable = self.view.model or not self._estimator.needs_model
        return self._estimator if usable else Estimator.SAMPLE_MEANS

    def selection(self) -> Ints | None:
        def checked(strategy: Strategy) -> Ints | None:
            selection = self._by_context(strategy.selection(), "iu")
            if selection is None:
                return None
            if not -1 <= selection.min() <= selection.max() < self.view.n_treatments:
                raise PluginError("it selected a treatment that does not exist")
            if (self.view.excluded[np.arange(len(selection)), selection] & (selection >= 0)).any():
                raise PluginError("it selected a treatment that is excluded")
            return selection.astype(np.int64)

        return self._call("selection", checked)

    def certified(self) -> Bools | None:
        return self._call("certified", lambda strategy: self._by_context(strategy.certified(), "b"))

    def save(self) -> dict[str, Any] | None:
        """None after a fault, when there is no sound state to save."""

        def packed(strategy: Strategy) -> bytes:
            state = plain.pack(strategy.save())
            plain.unpack(state)  # a dict with tuples for keys packs, and never unpacks
            return state

        state = {
            "strategy": self._call("save", packed),
            "rng": self.view.rng.bit_generator.state,
            "estimator": self.estimator().value,
        } | ({"handed_over": True} if self._has_handed_over else {})
        return None if self.fault else state

    def restore(self, state: dict[str, Any]) -> None:
        if state.get("handed_over"):
            self._hand_over()
        self.view.rng.bit_generator.state = state["rng"]
        self._estimator = Estimator(state["estimator"])
        self._call("restore", lambda strategy: strategy.restore(plain.unpack(state["strategy"])))

    def _by_context(self, answer: Any, kinds: str) -> Any:
        if answer is None:
            return None
        array = np.asarray(answer)
        if array.shape != (self.view.n_contexts,) or array.dtype.kind not in kinds:
            raise PluginError(f"it returned {answer!r:.80}, not one entry for each context")
        return array

    def _call(self, method: str, call: Callable[[Strategy], Returned]) -> Returned | None:
        try:
            return call(self.strategy) if self.strategy else None
        except PLUGIN_FAULTS as error:
            self._fail(method, error)
            return None

    def _fail(self, method: str, error: BaseException) -> None:
        cause = error if isinstance(error, PluginError | InputError) else describe_fault(error)
        self.fault = f"{self._label} failed in {method}(): {cause}"
        self.strategy, self._cause = None, error


def flat_indexes(chosen: Ints, treatments: int) -> Ints:
    return chosen[:, 0] * treatments + chosen[:, 1]


def _as_pairs(answer: Any, wanted: int) -> Ints:
    chosen = np.asarray(answer)
    if chosen.dtype is _NO_PAIRS.dtype and chosen.shape == (wanted, 2):
        return chosen
    if chosen.ndim and not len(chosen):
        return _NO_PAIRS
    if chosen.ndim != 2 or chosen.shape[1] != 2 or chosen.dtype.kind not in "iu":
        raise PluginError(f"it returned {answer!r:.80}, not a list of (context, treatment) indexes")
    if len(chosen) > wanted:
        raise PluginError(f"it chose {len(chosen)} replications where {wanted} were wanted")
    return chosen.astype(np.int64, copy=False)


@compiled
def book(pairs: Records, change_log: Ints, chosen: Ints, rows: int) -> bool:
    """Count the chosen as pending, and as all that has changed. False if one may not be run."""
    for position in range(len(chosen)):
        row, treatment = chosen[position, 0], chosen[position, 1]
        if not (0 <= row < rows and 0 <= treatment < pairs.shape[1]):
            return False
        if pairs[row, treatment].excluded:
            return False
    clear_changed(change_log)
    for position in range(len(chosen)):
        pairs[chosen[position, 0], chosen[position, 1]].pending += 1
        mark_changed(change_log, chosen[position, 0])
    return True


@compiled
def number(pairs: Records, chosen: Ints, largest: int, spans: Ints) -> int:
    """Give the chosen their replication numbers, in spans of at most `largest` of one pair.

    Returns the number of spans, which follow the order in which their pairs were first chosen.
    """
    count = 0
    # While this runs, a pair with an open span has that span's position in `issued`, negated.
    for position in range(len(chosen)):
        row, treatment = chosen[position, 0], chosen[position, 1]
        pair = pairs[row, treatment]
        first = pair.issued
        if first < 0:
            if spans[~first, 2] < largest:
                spans[~first, 2] += 1
                continue
            first = spans[~first, 1] + largest
        spans[count, 0], spans[count, 1] = row * pairs.shape[1] + treatment, first
        spans[count, 2] = 1
        pair.issued = ~count
        count += 1
    for span in range(count):
        pair = pairs[spans[span, 0] // pairs.shape[1], spans[span, 0] % pairs.shape[1]]
        pair.issued = spans[span, 1] + spans[span, 2]
    return count

"""One run of a study."""

import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from types import MappingProxyType
from typing import Any

import numpy as np

from crs_service import limits
from crs_service.arrays import Bools, Floats, Ints
from crs_service.diagnostics.findings import Checks
from crs_service.estimators.linear import LinearModel
from crs_service.observations.entries import ATTEMPTS, ImportBatch, Origin
from crs_service.observations.id_map import IdMap
from crs_service.observations.ledger import Archive, Ledger
from crs_service.observations.moments import FAILURES_IN_A_ROW
from crs_service.observations.rebuilding import (
    FAILURES_KEPT,
    FailedReplication,
    Rebuilding,
    undefined_objective,
)
from crs_service.observations.sampling import SamplingDesign
from crs_service.observations.seeds import expand, gather, seed_sequence
from crs_service.observations.summaries import Settled, Summaries
from crs_service.plugin.estimation import Estimation
from crs_service.plugin.registry import Registry
from crs_service.plugin.view import View
from crs_service.session.allocator import Allocator, flat_indexes, number
from crs_service.session.answers import CallResult, Failures, check_answers, is_usable
from crs_service.session.calls import new_calls
from crs_service.session.leases import Leases, LeaseTerms, Replication, replications
from crs_service.session.numbering import imported_numbers
from crs_service.session.outcomes import Assignments, Finished, TellStatus, Wait
from crs_service.session.requests import Granted, Requests, pack_spans, unpack_spans
from crs_service.stopping.factory import stopping_rule
from crs_service.study.study import Study

_NO_FAILURES: Failures = MappingProxyType({})


def declared_in(study: Study) -> dict[str, Any]:
    """The parts of a study that an update can also change on their own."""
    return {"budget": study.budget, "strategy": study.strategy.model_dump()}


class Session:
    """Build one with `crs_service.session.lifecycle`.

    A method that raises CrsError has changed nothing. Any other that changes something says so in
    `events`, and `replay` of those on the last `save` rebuilds the session exactly.
    """

    def __init__(
        self,
        id_map: IdMap,
        model: LinearModel | None,
        registry: Registry,
        revision: int = 1,
        first_id: int = 1,
        archive: Archive | None = None,
    ) -> None:
        self.id_map, self.study = id_map, id_map.study
        self.extra_contexts = id_map.extra_contexts
        self.context, self.name_pair = id_map.context, id_map.name_pair
        self.registry = registry
        self.revision = revision
        # What the last whole study said, so that an unedited file undoes no later update.
        self.declared = declared_in(self.study)
        self.incarnations = [first_id >> 32]
        """One for each meaning that indexes have had. The first is the high half of every id."""
        self.design = SamplingDesign(id_map)
        self.ledger = Ledger(self.design, archive)
        self.summaries = Summaries(self.ledger)
        self.view = View(
            self.study,
            self.summaries,
            model,
            np.random.default_rng(seed_sequence(self.study, revision)),
            registry.trusts_model(self.study),
            lambda *arguments: self.estimation.read(*arguments).estimates,
        )
        self.estimation: Estimation = Estimation(self.view, self.summaries, registry)
        self.allocator = Allocator(self.view, self.summaries)
        self.leases = Leases(first_id)
        self.requests = Requests()
        self.checks = Checks(self.ledger, self.summaries)
        self.stop = stopping_rule(
            self.study.stop,
            self.view,
            self.allocator,
            self.checks,
            count_runs=lambda: self.view.spent + sum(self.imports.values()),
            is_starting=lambda: self.allocator.minimum_budget() > 0,
        )
        self.allocator.needs_finisher = self.stop.needs_finisher
        self.imports: dict[str, int] = {}
        """The imported runs that count, by their import's id."""
        self.set_aside: dict[str, int] = {}
        """The runs that do not count, by the reason."""
        self.failures: deque[FailedReplication] = deque(maxlen=FAILURES_KEPT)
        self.history: list[list[float]] = []
        self.events: list[Any] = []
        self.failure_pause: str | None = None
        # The strategy has said that it can choose nothing more from the data as they stand.
        self.strategy_waits = False

    @property
    def incarnation(self) -> int:
        return self.incarnations[-1]

    @property
    def pause(self) -> str | None:
        """Why no work is handed out until the user steps in."""
        return self.allocator.fault or self.failure_pause

    @property
    def held(self) -> int:
        """The replications that workers hold, without those that wait to be handed out again."""
        return self.summaries.outstanding - len(self.leases.waiting)

    @property
    def finished(self) -> Finished | None:
        is_spent = self.summaries.spent >= self.study.budget
        if self.summaries.outstanding:
            return Finished.BUDGET_SPENT if is_spent and not self.held else None
        if reason := self.stop.finished(is_last_chance=is_spent or self.strategy_waits):
            return reason
        if is_spent:
            return Finished.BUDGET_SPENT
        return Finished.STRATEGY_ENDED if self.strategy_waits else None

    def ask(
        self,
        count: int,
        now: float = 0.0,
        lease_seconds: float = math.inf,
        request_id: str = "",
        worker: str = "",
        largest: int = limits.ASSIGNMENT_SIZE,
    ) -> Assignments | Wait | Finished:
        """Lease up to `count` replications, in assignments of at most `largest`.

        Replications that were taken back go first and alone, so that a lone worker that resumes
        has all of its last batch in before the next is chosen.
        """
        leases = self.leases
        leases.last_seen[worker] = now
        if request_id and (granted := self.requests.get(request_id)):
            spans = granted.spans
            ids = range(granted.first_id, granted.first_id + len(spans))
            return Assignments(ids, spans, self.design.seeds_of(spans), granted.lease_seconds)
        if now >= leases.earliest_deadline:
            self.release(leases.expired(now))
        if self.allocator.fault or self.failure_pause:
            return self._no_work()
        summaries, runs = self.summaries, None
        if leases.waiting:
            if (left := self.study.budget - summaries.spent - self.held) <= 0:
                return self._no_work()
            wanted, spans = 0, np.array(leases.next_waiting(min(count, left), largest), np.int64)
            total = int(spans[:, 2].sum())
        else:
            wanted = min(count, self.study.budget - summaries.spent - summaries.outstanding)
            if wanted <= 0 or self.strategy_waits:
                return self._no_work()
            if event := self.stop.look():
                self.events.append(event)
            if self.stop.ends_work():
                return self._no_work()
            chosen = self.allocator.choose(wanted)
            if self.allocator.fault:
                return self._no_work()
            total, numbered = len(chosen), np.empty((len(chosen), 3), np.int64)
            numbered = numbered[: number(summaries.pairs, chosen, largest, numbered)]
            if not summaries.measures.is_plain:
                summaries.note_changes(numbered[:, 0])
            if (spans := new_calls(summaries, numbered, largest)) is not numbered:
                runs, total = pack_spans(numbered), int(spans[:, 2].sum())
            self.strategy_waits = total < wanted
        packed = pack_spans(spans)
        self.events.append(("ask", wanted, packed, request_id, worker, lease_seconds, runs))
        if not total:
            return self._no_work()
        terms = LeaseTerms(worker, lease_seconds, now + lease_seconds, not wanted)
        ids = leases.grant(spans.tolist(), terms)
        if request_id:
            self.requests.prune(leases.live, now)
            self.requests.add(request_id, Granted(ids.start, packed, lease_seconds), now)
        return Assignments(ids, spans, self.design.seeds_of(spans, total), lease_seconds)

    def _no_work(self) -> Wait | Finished:
        if finished := self.finished:
            return finished
        if self.pause:
            return Wait(self.pause, paused=True)
        return Wait(f"{self.held} replications are out")

    def release(self, ids: Sequence[int]) -> None:
        """Take leases back, so that their replications are handed out again."""
        if live := [id_ for id_ in dict.fromkeys(ids) if id_ in self.leases.live]:
            self.leases.lapse(live)
            self.events.append(("release", live))

    def tell(
        self,
        ids: list[int],
        sizes: list[int],
        values: list[float],
        failures: Failures = _NO_FAILURES,
        seconds: Sequence[float] = (),
    ) -> list[TellStatus]:
        """Take `sizes[i]` of the values, in turn, for each `ids[i]`. Sizes add up to the values.

        `seconds` is empty, or has a number for each replication that has values.
        """
        treatments, outputs = self.design.answer_shape
        plain = not failures and treatments == 1 and is_usable(sum(map(abs, values)))
        if plain and (spans := self.leases.take_plain(ids, sizes, outputs)):
            self.events.append(("tell", ids, sizes, values, {}, seconds))
            self.ledger.add(ids, spans, values, seconds)
            self.summaries.spent += (calls := len(values) // outputs)
            self.summaries.outstanding -= calls
            self._record(
                np.array(spans, np.int64).reshape(-1, 3),
                np.array(values, float).reshape(-1, outputs),
            )
            return [TellStatus.ACCEPTED] * len(ids)
        checked = check_answers((ids, sizes, values, seconds), failures, self.leases, self.ledger)
        statuses = [
            self._answer(item) if isinstance(item, CallResult) else item for item in checked
        ]
        self.leases.forget_answered()
        return statuses

    def _record(self, spans: Ints, outputs: Floats) -> None:
        """Take spans of pairs into the statistics, with their runs' outputs."""
        settled = self.summaries.record(spans, outputs, self.allocator.observes)
        if (
            not self.summaries.measures.is_plain
            and self.summaries.pairs["failed"].flat[spans[:, 0]].any()
        ):
            self._note_undefined(expand(spans)[0], outputs, self.design.seeds.of(spans))
        self._after_recording(spans[:, 0], settled)

    def _note_undefined(self, indexes: Ints, outputs: Floats, seeds: Ints) -> None:
        """A run for which the objective is undefined is kept, and counts as a failure meanwhile."""
        is_undefined = np.isnan(self.summaries.measures(indexes, outputs)[:, 0])
        for at in np.flatnonzero(is_undefined & ~np.isnan(outputs[:, 0]))[-FAILURES_KEPT:].tolist():
            message = undefined_objective(outputs[at])
            self.failures.append(FailedReplication(int(indexes[at]), int(seeds[at]), message))

    def _after_recording(self, indexes: Ints, settled: list[Settled]) -> None:
        self.strategy_waits = False
        if self.allocator.observes:
            self.allocator.observe(settled)
        if self.failures and not self.failure_pause:
            self.pause_on_streak(indexes)

    def _answer(self, answer: CallResult) -> TellStatus:
        """Apply an answer that has failures, or whose replications others may have answered."""
        leases, design, (id_, values, messages, seconds) = self.leases, self.design, answer
        self.events.append(("answer", *answer))
        if id_ in leases.live:
            leases.lapse([id_])
        span = leases.lapsed.pop(id_)
        fates = [self._settle(r, at in messages) for at, r in enumerate(replications(span))]
        indexes, numbers = design.runs(calls := np.array([span], np.int64))
        awaited = self.summaries.awaits(indexes, numbers)
        origins = np.where(awaited, design.by_run(np.array(fates)), Origin.SUPERSEDED)
        if (origins == Origin.SUPERSEDED).all():
            return TellStatus.SUPERSEDED
        failed = np.flatnonzero((origins == Origin.FAILED) | (origins == Origin.FAILED_ONCE))
        said = {at: messages[numbers.item(at) - span[1]] for at in failed.tolist()}
        self.ledger.add_mixed(id_, span, values, seconds, origins.tolist(), said)
        self.summaries.spent += int(
            (origins == Origin.ASKED).reshape(span[2], -1).any(axis=1).sum()
        )
        for at in np.flatnonzero(origins == Origin.FAILED).tolist():
            seed = design.by_run(design.seeds_of(calls)).item(at)
            self.failures.append(FailedReplication(indexes.item(at), seed, said[at]))
        if len(places := np.flatnonzero((origins == Origin.ASKED) | (origins == Origin.FAILED))):
            spans, order = gather(indexes[places], numbers[places])
            self._record(spans, np.array(values, float).reshape(len(origins), -1)[places[order]])
        return TellStatus.ACCEPTED

    def _settle(self, replication: Replication, has_failed: bool) -> Origin:
        """Count one attempt at a replication, and say what it amounts to."""
        attempts = self.leases.failures
        if replication not in attempts:
            return Origin.SUPERSEDED
        attempts[replication] += has_failed
        if has_failed and attempts[replication] < ATTEMPTS:
            return Origin.FAILED_ONCE
        self.leases.resolve(replication)
        self.summaries.outstanding -= 1
        return Origin.FAILED if has_failed else Origin.ASKED

    def pause_on_streak(self, indexes: Ints) -> None:
        """Pause if one of these pairs has failed too often in a row."""
        streaks = self.summaries.pairs.reshape(-1)["streak"][indexes]
        for index in indexes[streaks >= FAILURES_IN_A_ROW][:1].tolist():
            own = [failure for failure in self.failures if failure.pair == index]
            self.failure_pause = (
                f"{self.name_pair(index)} failed with {FAILURES_IN_A_ROW} seeds in a row. "
                f"The last failure: {(own or self.failures)[-1].message}"
            )

    def add_imported(
        self,
        batch: Sequence[Any] | None,
        indexes: Ints,
        outputs: Floats,
        seeds: Ints,
        takes_next: Bools,
        own: Ints,
        seconds: Floats,
    ) -> None:
        """Add a page of runs that `imports.Import` has checked. Only the first has the batch."""
        self.events.append(("import", batch, indexes, outputs, seeds, takes_next, own, seconds))
        ledger, summaries = self.ledger, self.summaries
        if batch:
            ledger.batches.append(ImportBatch(*batch))
        name = ledger.batches[-1].id
        self.imports[name] = self.imports.get(name, 0) + len(indexes)
        numbers = imported_numbers(summaries, indexes, seeds, own, takes_next)
        entries, is_numbered = ledger.new_entries(indexes, numbers, seeds, outputs), own >= 0
        is_numbered |= takes_next
        entries["origin"] = np.where(is_numbered, Origin.IMPORTED, Origin.IMPORTED_APART)
        entries["batch"], entries["seconds"] = len(ledger.batches), seconds
        order, start = np.argsort(is_numbered, kind="stable"), len(ledger)
        ledger.add_entries(entries := entries[order])
        settled = summaries.record_entries(
            start, indexes[order], entries, outputs[order], self.allocator.observes
        )
        self._note_undefined(indexes[order], outputs[order], seeds[order])
        self._after_recording(indexes[is_numbered], settled)

    def end_import(self, has_own_seeds: bool) -> None:
        """After the last page of an import that has seeds."""
        self.events.append(("imported", has_own_seeds))
        self.summaries.end_import()
        if has_own_seeds:
            self.queue_unanswered()

    def queue_unanswered(self) -> None:
        """Make the leases agree with the runs: every gap in a pair's numbers is to be filled."""
        summaries = self.summaries
        indexes, numbers = summaries.unanswered()
        summaries.set_pending(indexes)
        self.leases.expect(
            zip(self.design.targets(indexes).tolist(), numbers.tolist(), strict=True)
        )
        summaries.outstanding = len(self.leases.failures)

    def move_seeds_on(self, reached: Ints, first_block: int) -> None:
        """As `Seeds.move_on`."""
        self.events.append(("seeds", reached, first_block))
        self.design.seeds.move_on(reached, first_block)

    def record_checks(self, entry: Mapping[str, Any]) -> None:
        """Take an entry that `checks.check_entry` made."""
        before = self.checks.save(), self.ledger.version
        self.checks.record(entry)
        if (self.checks.save(), self.ledger.version) != before:
            self.events.append(("checks", entry))

    def note_history(self, point: list[float]) -> None:
        self.history.append(point)
        self.events.append(("history", point))

    def replay(self, events: Sequence[Any], now: float) -> None:
        handlers: dict[str, Callable[..., object]] = {
            "ask": partial(self._replay_ask, now),
            "tell": self.tell,
            "answer": lambda *answer: self._answer(CallResult(*answer)),
            "release": self.release,
            "import": self.add_imported,
            "imported": self.end_import,
            "seeds": self.move_seeds_on,
            "checks": self.record_checks,
            "history": self.note_history,
        }
        for kind, *arguments in events:
            if kind in handlers:
                handlers[kind](*arguments)
            else:
                self.stop.replay([kind, *arguments])
        self.leases.forget_answered()
        self.events = []

    def _replay_ask(
        self,
        now: float,
        wanted: int,
        packed: bytes,
        request_id: str,
        worker: str,
        seconds: float,
        packed_runs: bytes | None,
    ) -> None:
        granted, summaries = Granted(self.leases.next_id, packed, seconds), self.summaries
        spans = granted.spans
        if wanted:
            # The strategy chooses again to reach its state, but what was handed out stands.
            runs, outstanding = unpack_spans(packed_runs or packed), summaries.outstanding
            chosen = flat_indexes(self.allocator.choose(wanted), len(self.study.treatments))
            if not np.array_equal(np.sort(chosen), np.sort(expand(runs)[0])):
                summaries.add_pending(chosen, -1)
                summaries.add_pending(runs[:, 0], runs[:, 2])
                summaries.mark_all_changed()
            summaries.issue(runs)
            summaries.outstanding = outstanding + int(spans[:, 2].sum())
            self.strategy_waits = summaries.outstanding - outstanding < wanted
        self.design.seeds_of(spans)  # Blocks of seeds are dealt in the order of first use.
        self.leases.grant(spans.tolist(), LeaseTerms(worker, seconds, now + seconds, not wanted))
        if request_id and packed:
            self.requests.add(request_id, granted, now)

    def dispose(self) -> None:
        """Free the memory now. The parts refer to each other, and would else await a collection."""
        views = *self.view.scenarios, *self.view.outputs.values()
        for part in (*views, self.summaries, self.estimation, self.allocator, self):
            vars(part).clear()

    def save(self) -> dict[str, Any]:
        """Plain data. Its "allocator" is None after a fault, and it is then no snapshot."""
        return {"allocator": self.allocator.save(), **self.save_without_strategy()}

    def save_without_strategy(self) -> dict[str, Any]:
        """Nothing in it changes when the session does."""
        model = self.view.model
        return {
            "revision": self.revision,
            "declared": self.declared,
            "extra_contexts": self.extra_contexts,
            "roster": self.id_map.save(),
            "incarnations": self.incarnations,
            "design": model.design if model else None,
            "ledger": self.ledger.save(),
            "seeds": self.design.seeds.save(),
            "checks": self.checks.save(),
            "history": list(self.history),
            "tables": self.summaries.save(),
            "leases": self.leases.save(),
            "requests": self.requests.save(),
            "imports": dict(self.imports),
            "set_aside": self.set_aside,
            "failures": list(self.failures),
            "failure_pause": self.failure_pause,
            "strategy_waits": self.strategy_waits,
            **self.stop.save(),
        }

    def restore(self, state: Mapping[str, Any], now: float) -> None:
        """Take over all of a saved state but the id map's and the strategy's parts."""
        self.restore_records(state)
        self.restore_progress(state, now)
        self.stop.restore(state)  # an edited session skips this, and looks afresh

    def restore_records(self, state: Mapping[str, Any]) -> None:
        """The part that holds whatever becomes of the study."""
        self.declared, self.incarnations = state["declared"], list(state["incarnations"])
        self.ledger.restore(state["ledger"])
        self.design.seeds.restore(state["seeds"])
        self.checks.restore(state.get("checks"))
        self.history = list(state["history"])

    def restore_progress(self, state: Mapping[str, Any], now: float) -> None:
        """The part that is filed by position, and that the ledger can rebuild."""
        if not (is_current := self.summaries.can_restore(state["tables"])):
            Rebuilding(self.ledger, self.summaries)
        self.summaries.restore(state["tables"])
        self.leases.restore(state["leases"], now)
        if not is_current:
            self.queue_unanswered()
        self.requests.restore(state["requests"], now)
        self.imports, self.set_aside = dict(state["imports"]), dict(state["set_aside"])
        self.failures.extend(FailedReplication(*failure) for failure in state["failures"])
        self.failure_pause = state["failure_pause"]
        self.strategy_waits = state["strategy_waits"]

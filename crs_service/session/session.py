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
from crs_service.observations.entries import ATTEMPTS, Lot, Origin
from crs_service.observations.ledger import Archive, Ledger
from crs_service.observations.moments import FAILURES_IN_A_ROW
from crs_service.observations.rebuilding import (
    FAILURES_KEPT,
    FailedReplication,
    undefined_objective,
)
from crs_service.observations.roster import Roster
from crs_service.observations.seeds import Seeds, expand, gather, seed_sequence
from crs_service.observations.statistics import Settled
from crs_service.observations.summaries import Summaries
from crs_service.plugin.estimation import Estimation
from crs_service.plugin.registry import Registry
from crs_service.plugin.view import View
from crs_service.session.allocator import Allocator, flat_indexes, number
from crs_service.session.answers import Answer, Failures, check_answers, is_usable
from crs_service.session.calls import calls_for, served_by
from crs_service.session.leases import Leases, Replication, Terms, replications
from crs_service.session.outcomes import Finished, TellStatus, Wait, Work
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
        roster: Roster,
        model: LinearModel | None,
        registry: Registry,
        revision: int = 1,
        first_id: int = 1,
        archive: Archive | None = None,
    ) -> None:
        self.roster, self.study = roster, roster.study
        self.extra_contexts = roster.extra_contexts
        self.context, self.name_pair = roster.context, roster.name_pair
        self.registry = registry
        self.revision = revision
        # What the last whole study said, so that an unedited file undoes no later update.
        self.declared = declared_in(self.study)
        self.incarnations = [first_id >> 32]
        """One for each meaning that indexes have had. The first is the high half of every id."""
        self.tables = Summaries(roster)
        rng = np.random.default_rng(seed_sequence(self.study, revision))
        self.view = View(self.study, self.tables, model, rng, registry.trusts_model(self.study))
        for view in (*self.view.scenarios, *self.view.outputs.values()):
            view.estimation = Estimation(view, registry)
        self.allocator = Allocator(self.view, self.tables)
        self.seeds = Seeds(self.study, roster)
        self.leases = Leases(first_id)
        self.requests = Requests()
        self.ledger = Ledger(roster, self.seeds, archive)
        self.checks = Checks(self.ledger, self.tables)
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
        self._sign, self._at_once = self.study.sign, self.study.all_treatments_at_once
        self._width = self.study.answer_width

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
        return self.tables.outstanding - len(self.leases.waiting)

    @property
    def finished(self) -> Finished | None:
        is_spent = self.tables.spent >= self.study.budget
        if self.tables.outstanding:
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
    ) -> Work | Wait | Finished:
        """Lease up to `count` replications, in assignments of at most `largest`.

        Replications that were taken back go first and alone, so that a lone worker that resumes
        has all of its last batch in before the next is chosen.
        """
        leases = self.leases
        leases.last_seen[worker] = now
        if request_id and (granted := self.requests.get(request_id)):
            spans = granted.spans
            ids = range(granted.first_id, granted.first_id + len(spans))
            return Work(ids, spans, self.seeds.of(spans), granted.lease_seconds)
        if now >= leases.earliest_deadline:
            self.release(leases.expired(now))
        if self.allocator.fault or self.failure_pause:
            return self._no_work()
        tables, runs = self.tables, None
        if leases.waiting:
            if (room := self.study.budget - tables.spent - self.held) <= 0:
                return self._no_work()
            wanted, spans = 0, np.array(leases.next_waiting(min(count, room), largest), np.int64)
            total = int(spans[:, 2].sum())
        else:
            outstanding = tables.outstanding
            wanted = min(count, self.study.budget - tables.spent - outstanding)
            if wanted <= 0 or self.strategy_waits:
                return self._no_work()
            if event := self.stop.look():
                self.events.append(event)
            if self.stop.ends_work():
                return self._no_work()
            chosen = self.allocator.choose(wanted)
            if self.allocator.fault:
                return self._no_work()
            total, spans = len(chosen), np.empty((len(chosen), 3), np.int64)
            spans = spans[: number(tables.pairs, chosen, largest, spans)]
            if tables.others:
                tables.issue(spans)
            if self._at_once:
                runs, spans = pack_spans(spans), calls_for(spans, self.study.runs_a_call, largest)
                total = int(spans[:, 2].sum())
                tables.outstanding = outstanding + total
            self.strategy_waits = total < wanted
        packed = pack_spans(spans)
        self.events.append(("ask", wanted, packed, request_id, worker, lease_seconds, runs))
        if not total:
            return self._no_work()
        terms = Terms(worker, lease_seconds, now + lease_seconds, not wanted)
        ids = leases.grant(spans.tolist(), terms)
        if request_id:
            self.requests.prune(leases.live, now)
            self.requests.add(request_id, Granted(ids.start, packed, lease_seconds), now)
        return Work(ids, spans, self.seeds.of(spans, total), lease_seconds)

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
    ) -> list[TellStatus]:
        """Take `sizes[i]` of the values, in turn, for each `ids[i]`. Sizes add up to the values."""
        plain = not (failures or self._at_once) and is_usable(sum(map(abs, values)))
        if plain and (spans := self.leases.take_plain(ids, sizes, self._width)):
            self.events.append(("tell", ids, sizes, values))
            self.ledger.add(ids, spans, values)
            self.tables.spent += (calls := len(values) // self._width)
            self.tables.outstanding -= calls
            self._record(np.array(spans).reshape(-1, 3), np.array(values, np.float64))
            return [TellStatus.ACCEPTED] * len(ids)
        checked = check_answers((ids, sizes, values), failures, self.leases, self.ledger)
        statuses = [self._answer(item) if isinstance(item, Answer) else item for item in checked]
        self.leases.forget_answered()
        return statuses

    def _record(self, spans: Ints, outputs: Floats) -> None:
        """Take the runs' outputs, end to end, into the statistics."""
        tables, observes = self.tables, self.allocator.observes
        if tables.is_plain:
            settled = tables.first.record(spans, outputs if self._sign > 0 else -outputs, observes)
        else:
            values = self._measure(expand(spans)[0], outputs, lambda: self.seeds.of(spans))
            settled = tables.record(spans, values, observes)
        self._after_recording(spans, settled)

    def _measure(self, indexes: Ints, outputs: Floats, seeds: Callable[[], Ints]) -> Floats:
        """A run for which the objective is undefined is kept, and counts as a failure meanwhile."""
        outputs = outputs.reshape(len(indexes), -1)
        values = self.tables.measure(indexes, outputs)
        if len(undefined := np.flatnonzero(np.isnan(values[0]) & ~np.isnan(outputs[:, 0]))):
            for at, seed in zip(undefined.tolist(), seeds()[undefined].tolist(), strict=True):
                message = undefined_objective(outputs[at])
                self.failures.append(FailedReplication(int(indexes[at]), seed, message))
        return values

    def _after_recording(self, spans: Ints, settled: list[Settled]) -> None:
        self.strategy_waits = False
        if self.allocator.observes:
            self.allocator.observe(settled)
        if self.failures and not self.failure_pause:
            self.pause_on_streak(spans[:, 0])

    def _answer(self, answer: Answer) -> TellStatus:
        """Apply an answer that has failures, or whose replications others may have answered."""
        leases, (id_, values, messages) = self.leases, answer
        self.events.append(("answer", *answer))
        if id_ in leases.live:
            leases.lapse([id_])
        span = leases.lapsed.pop(id_)
        fates = [self._settle(r, at in messages) for at, r in enumerate(replications(span))]
        if self._at_once:
            indexes, awaited = served_by(span, self.tables.first)
        else:
            indexes, awaited = np.array(span[:1]), np.ones((span[2], 1), bool)
        origins = np.where(awaited, np.array(fates)[:, None], Origin.SUPERSEDED).ravel()
        if (origins == Origin.SUPERSEDED).all():
            return TellStatus.SUPERSEDED
        width = len(indexes)
        failed = np.flatnonzero((origins == Origin.FAILED) | (origins == Origin.FAILED_ONCE))
        said = {at: messages[at // width] for at in failed.tolist()}
        self.ledger.add_mixed(id_, span, values, origins.tolist(), said)
        self.tables.spent += int((origins == Origin.ASKED).reshape(-1, width).any(axis=1).sum())
        places = np.flatnonzero((origins == Origin.ASKED) | (origins == Origin.FAILED))
        pairs, numbers = indexes[places % width], span[1] + places // width
        for at, pair, failed_number in zip(places.tolist(), pairs.tolist(), numbers, strict=True):
            if at in said:
                seed = self.seeds.of(np.array([[pair, failed_number, 1]])).item()
                self.failures.append(FailedReplication(pair, seed, said[at]))
        if len(places):
            spans, order = gather(pairs, numbers)
            self._record(spans, np.reshape(values, (len(origins), -1))[places[order]].ravel())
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
        self.tables.outstanding -= 1
        return Origin.FAILED if has_failed else Origin.ASKED

    def pause_on_streak(self, indexes: Ints) -> None:
        """Pause if one of these pairs has failed too often in a row."""
        streaks = self.tables.pairs.reshape(-1)["streak"][indexes]
        for index in indexes[streaks >= FAILURES_IN_A_ROW][:1].tolist():
            own = [failure for failure in self.failures if failure.pair == index]
            self.failure_pause = (
                f"{self.name_pair(index)} failed with {FAILURES_IN_A_ROW} seeds in a row. "
                f"The last failure: {(own or self.failures)[-1].message}"
            )

    def add_imported(
        self,
        lot: Sequence[Any] | None,
        indexes: Ints,
        outputs: Floats,
        seeds: Ints,
        numbered: Bools,
    ) -> None:
        """Add a page of runs that `imports.Import` has checked. Only its first page has the lot."""
        self.events.append(("import", lot, indexes, outputs, seeds, numbered))
        ledger, tables = self.ledger, self.tables
        if lot:
            ledger.lots.append(Lot(*lot))
        name = ledger.lots[-1].id
        self.imports[name] = self.imports.get(name, 0) + len(indexes)
        numbers = tables.numbers_for(indexes, numbered, seeds if self._at_once else None)
        entries = ledger.new_entries(indexes, numbers, seeds, outputs)
        entries["origin"] = np.where(numbered, Origin.IMPORTED, Origin.IMPORTED_APART)
        entries["lot"] = len(ledger.lots)
        ledger.add_entries(entries)
        values = self._measure(indexes, outputs, lambda: seeds)
        tables.record_apart(indexes[~numbered], values[:, ~numbered])
        spans, order = gather(indexes[numbered], numbers[numbered])
        settled = tables.record_unasked(
            spans, values[:, numbered][:, order], self.allocator.observes
        )
        self._after_recording(spans, settled)

    def move_seeds_on(self, reached: Ints, first_block: int) -> None:
        """As `Seeds.move_on`."""
        self.events.append(("seeds", reached, first_block))
        self.seeds.move_on(reached, first_block)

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
            "answer": lambda *answer: self._answer(Answer(*answer)),
            "release": self.release,
            "import": self.add_imported,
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
        granted, tables = Granted(self.leases.next_id, packed, seconds), self.tables
        spans = granted.spans
        if wanted:
            # The strategy chooses again to reach its state, but what was handed out stands.
            runs, outstanding = unpack_spans(packed_runs or packed), tables.outstanding
            chosen = flat_indexes(self.allocator.choose(wanted), len(self.study.treatments))
            if not np.array_equal(np.sort(chosen), np.sort(expand(runs)[0])):
                tables.add_pending(chosen, -1)
                tables.add_pending(runs[:, 0], runs[:, 2])
                tables.mark_all_changed()
            tables.issue(runs)
            tables.outstanding = outstanding + int(spans[:, 2].sum())
            self.strategy_waits = tables.outstanding - outstanding < wanted
        self.seeds.of(spans)  # blocks of seeds are dealt in the order of first use
        self.leases.grant(spans.tolist(), Terms(worker, seconds, now + seconds, not wanted))
        if request_id and packed:
            self.requests.add(request_id, granted, now)

    def save(self) -> dict[str, Any]:
        """Plain data. Its "allocator" is None after a fault, and it is then no snapshot."""
        model = self.view.model
        return {
            "revision": self.revision,
            "declared": self.declared,
            "extra_contexts": self.extra_contexts,
            "roster": self.roster.save(),
            "incarnations": self.incarnations,
            "design": model.design if model else None,
            "ledger": self.ledger.save(),
            "seeds": self.seeds.save(),
            "checks": self.checks.save(),
            "history": self.history,
            "allocator": self.allocator.save(),
            "tables": self.tables.save(),
            "leases": self.leases.save(),
            "requests": self.requests.save(),
            "imports": self.imports,
            "set_aside": self.set_aside,
            "failures": list(self.failures),
            "failure_pause": self.failure_pause,
            "strategy_waits": self.strategy_waits,
            **self.stop.save(),
        }

    def restore(self, state: Mapping[str, Any], now: float) -> None:
        """Take over all of a saved state but the roster's and the strategy's parts."""
        self.restore_records(state)
        self.restore_progress(state, now)
        self.stop.restore(state)  # an edited session skips this, and looks afresh

    def restore_records(self, state: Mapping[str, Any]) -> None:
        """The part that holds whatever becomes of the study."""
        self.declared, self.incarnations = state["declared"], list(state["incarnations"])
        self.ledger.restore(state["ledger"])
        self.seeds.restore(state["seeds"])
        self.checks.restore(state.get("checks"))
        self.history = list(state["history"])

    def restore_progress(self, state: Mapping[str, Any], now: float) -> None:
        """The part that is filed by position, and that the ledger can rebuild."""
        self.tables.restore(state["tables"])
        self.leases.restore(state["leases"], now)
        self.requests.restore(state["requests"], now)
        self.imports, self.set_aside = dict(state["imports"]), dict(state["set_aside"])
        self.failures.extend(FailedReplication(*failure) for failure in state["failures"])
        self.failure_pause = state["failure_pause"]
        self.strategy_waits = state["strategy_waits"]
